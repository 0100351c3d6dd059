"""The step that all exports of a fit share: from its model to what other tools can hold."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol, TypeVar

import numpy as np

from .._cells.bins import Bins
from .._cells.observed import Cells
from .._exceptions import warn
from .._inference.solution import Solution
from .._likelihood.likelihood import Likelihood
from .._tables import Measured
from .binning import BinnedChannel, binned_channels
from .coordinates import Coordinates

REACH = 10.0  # errors, from a free parameter to the limits that we give it
_FINENESS = (1.0, 1.3, 1.7, 2.2, 3.0)  # of our own bins, until they do not move the best fit
_DEFICIT = 0.6  # errors below zero, from which a negative bound takes 4% off a limit


class Approximation(Protocol):
    """One approximation of a fit that an export could write."""

    @property
    def outcome(self) -> Measured:
        """The parameter of interest when it is refitted; NaN if there is no minimum."""


C = TypeVar("C", bound=Approximation)


@dataclass(frozen=True, eq=False)
class Exported:
    """A fit in bins, coordinates and limits that suit any format, and the account of what is lost.

    ``bins`` are the user's, and ``problems`` the fit's own warnings.
    """

    solution: Solution
    poi_name: str
    problems: Sequence[str]
    bins: Any = None

    @cached_property
    def coordinates(self) -> Coordinates:
        """The free and the constrained parameters."""
        return Coordinates(self.solution)

    @property
    def poi(self) -> str:
        """The name of the parameter of interest; the only signal's yield has one of its own."""
        model, coordinates = self.solution.model, self.coordinates
        is_pivot = model.poi is None and model.interest.is_parameter
        return model.names[coordinates.free[0]] if is_pivot else self.poi_name

    @property
    def excess(self) -> float:
        """How many errors the best fit lies from zero, where a test will hold it."""
        ours = self.solution.profile
        return abs(ours.estimate) / ours.error * self.coordinates.scales_yields

    def closest(
        self,
        approximations: Callable[[list[BinnedChannel]], Iterable[C]],
        close: float,
        *,
        with_controls: bool = False,
    ) -> C:
        """Return the first approximation, from the coarsest bins on, whose best fit and error are
        ours within the share ``close`` of the error; else the nearest one."""
        ours, tried = self.solution.profile, []
        is_given = self.bins is not None or all(
            isinstance(channel.data, Bins) and not (with_controls and channel.control)
            for channel in self.solution.channels
        )
        for fineness in _FINENESS[:1] if is_given else _FINENESS:
            channels = binned_channels(self.solution, self.bins, fineness, with_controls)
            for approximation in approximations(channels):
                if self._difference(approximation.outcome) < close:
                    return approximation
                tried.append(approximation)
            if abs(approximation.outcome.value - ours.estimate) < close * ours.error:
                break  # more bins would not mend the error
        return min(tried, key=lambda approximation: self._difference(approximation.outcome))

    def refitted(self, channels: Sequence[BinnedChannel], cells: Sequence[Cells]) -> Measured:
        """Our own fit of these channels in these cells, with all counts taken as Poisson."""
        model = replace(self.solution.model, channels=tuple(channel.model for channel in channels))
        likelihood = Likelihood(model, cells)
        best = likelihood.minimum(self.solution.best.x)
        if not best.converged:
            return Measured(math.nan, math.nan)
        value, slope, _ = model.quantity(model.interest)(best.x[: len(model.names)])
        variance = slope @ likelihood.inverse_hessian(best).named @ slope
        return Measured(float(value), math.sqrt(variance) if variance > 0 else math.nan)

    def _difference(self, outcome: Measured) -> float:
        ours, (value, error) = self.solution.profile, outcome
        if math.isnan(value + error):
            return math.inf
        return max(abs(value - ours.estimate), abs(error - ours.error)) / ours.error

    def limits(self, channels: Sequence[BinnedChannel]) -> np.ndarray:
        """Return limits for each free factor, which hold the fit and zero and empty no bin."""
        solution, coordinates, rows = self.solution, self.coordinates, []
        best = coordinates.named(coordinates.values, solution.named)
        at_best = [channel.expected_at(best) for channel in channels]
        in_yields = np.array([channel.in_yields for channel in channels])
        for i, (value, error) in enumerate(
            zip(coordinates.values, coordinates.errors, strict=True)
        ):
            step = error * (np.arange(len(coordinates.free)) == i)
            moved = coordinates.named(coordinates.values + step, solution.named)
            changed = np.flatnonzero(in_yields[:, moved != best].any(axis=1)).tolist()
            fitted = np.concatenate([[], *(at_best[c] for c in changed)])
            shifted = np.concatenate([[], *(channels[c].expected_at(moved) for c in changed)])
            slope = (shifted - fitted) / error
            rising = (slope > 0) & (fitted > 0)
            emptying = value - (fitted[rising] / slope[rising]).min(initial=np.inf)
            lower = min(max(min(value, 0.0) - REACH * error, 0.9 * emptying), value, 0.0)
            upper = max(value, 0.0) + REACH * error
            if i:  # it may have to take over the events of a signal that is tested at zero
                upper += 2 * fitted[rising].sum() / (slope[rising].sum() or np.inf)
            allowed = [side[coordinates.free[i]] for side in solution.model.limits]
            least, most = allowed if i else solution.profile.reach
            rows.append((max(lower, min(least, value)), min(upper, max(most, value))))
        return np.array(rows)

    def warn_of_losses(
        self, noun: str, outcome: Measured, tolerated: float, causes: Sequence[str] = ()
    ) -> None:
        """Say where the export, which is called ``noun``, gives another result than the fit.

        The best fit and its error may differ by the share ``tolerated`` of the error.
        """
        ours = self.solution.profile
        if self.problems:
            warn(f"The {noun} does not carry the fit's warnings. {' '.join(self.problems)}")
        if (difference := self._difference(outcome)) <= tolerated:
            return
        causes = list(causes)
        if self.solution.likelihood.is_weighted:
            causes.append("It holds Poisson counts, in which all events weigh the same.")
        if self.bins is not None or any(
            channel.data.n_axes > 1 for channel in self.solution.channels
        ):
            causes.append("Its bins lose information; try more with bins= (--export-bins).")
        rough = "It follows the uncertainties to first order, which is rough where those are large."
        theirs, apart = f"gives {outcome}", f", {difference:.0%} of the error apart"
        if math.isinf(difference):
            theirs, apart = "may have no minimum", ""
        warn(
            f"For {self.poi_name} the {noun} {theirs}, where the fit gives "
            f"{Measured(ours.estimate, ours.error)}{apart}. {' '.join(causes) or rough}"
        )

    def warn_of_deficit(self, tool: str) -> None:
        """Warn of a negative best fit, for a tool whose limit depends on the lower bound."""
        ours = self.solution.profile
        if ours.estimate < -_DEFICIT * ours.error and ours.measures_signal:
            warn(
                f"The best fit is negative, so the workspace lets {self.poi_name} be. For a limit, "
                f"set its lower bound to zero, or {tool}'s default test statistic gives too tight "
                "a one."
            )
