"""A fit as a HistFactory workspace, checked against the fit itself."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

from .._cells.bins import Bins
from .._exceptions import warn
from .._inference.solution import Solution
from .._tables import Measured
from .assembly import Assembly
from .binning import binned_channels
from .coordinates import Coordinates
from .histfactory import Workspace

_FINENESS = (1.0, 1.3, 1.7, 2.2, 3.0)  # of our own bins, until they do not move the best fit
# Differences in the best fit or in its error, as shares of our error.
_CLOSE, _TOLERATED = 0.02, 0.04
_DEFICIT = 0.6  # errors below zero, from which a negative bound takes 4% off pyhf's default limit


def workspace_of(
    solution: Solution, poi_name: str, problems: Sequence[str], bins: Any
) -> dict[str, Any]:
    """The workspace, as pyhf takes it, with a warning if its fit differs from ours."""
    ours, coordinates = solution.profile, Coordinates(solution)
    tried = []
    for workspace in _candidates(solution, coordinates, poi_name, bins):
        tried.append(workspace)
        if _difference(solution, workspace) < _CLOSE:
            break
    workspace = min(tried, key=lambda own: max(_difference(solution, own), _CLOSE))
    if problems:
        warn(f"The workspace does not carry the fit's warnings. {' '.join(problems)}")
    if not all(
        coordinates.is_straight(own.events) for c in solution.model.channels for own in c.components
    ):
        warn(
            f"The yields are not linear in {poi_name}, as a workspace's must be. It holds their "
            "tangent at the best fit, so its limits and significance differ from ours."
        )
    if ours.estimate < -_DEFICIT * ours.error:
        warn(
            f"The best fit is negative, so the workspace lets {poi_name} be. For a limit, set its "
            "lower bound to zero, or pyhf's default test statistic gives too tight a one."
        )
    if _difference(solution, workspace) > _TOLERATED:
        value, error, _ = workspace.outcome
        theirs = "may have no minimum" if math.isnan(value) else f"gives {Measured(value, error)}"
        warn(
            f"For {poi_name} the workspace {theirs}, where the fit gives "
            f"{Measured(ours.estimate, ours.error)}. {' '.join(_losses(solution, bins))}"
        )
    return workspace.to_dict()


def _candidates(
    solution: Solution, coordinates: Coordinates, poi: str, bins: Any
) -> Iterator[Workspace]:
    """Workspaces from the plainest on, for as long as the best fit is not yet ours."""
    morphs = solution.model.constrained[solution.model.shape_indices].any()
    for fineness in _FINENESS:
        assembly = Assembly(solution, coordinates, binned_channels(solution, bins, fineness), poi)
        for tangent in (False, True) if morphs else (False,):
            yield (workspace := assembly.workspace(tangent=tangent))
        shift = abs(workspace.outcome.value - solution.profile.estimate)
        if bins is not None or not _has_events(solution) or shift < _CLOSE * solution.profile.error:
            return


def _has_events(solution: Solution) -> bool:
    return not all(isinstance(channel.data, Bins) for channel in solution.channels)


def _difference(solution: Solution, workspace: Workspace) -> float:
    ours, (value, error, _) = solution.profile, workspace.outcome
    if math.isnan(value):
        return math.inf
    return max(abs(value - ours.estimate), abs(error - ours.error)) / ours.error


def _losses(solution: Solution, bins: Any) -> list[str]:
    """What the workspace lacks, likeliest cause first."""
    model, losses = solution.model, []
    if frozen := [model.names[i] for i in model.shape_indices if not model.constrained[i]]:
        losses.append(
            f"A signal's shape cannot float in it, so {', '.join(frozen)} "
            f"{'is' if len(frozen) == 1 else 'are'} frozen at the best fit; a constrained "
            "parameter would be carried."
        )
    if solution.likelihood.is_weighted:
        losses.append("It holds Poisson counts, in which all events weigh the same.")
    if bins is not None or solution.channels[0].data.n_axes > 1:
        losses.append("Its bins lose information; try more with bins=.")
    return losses or [
        "Its shapes are linear in their uncertainties, which is rough where those are large."
    ]
