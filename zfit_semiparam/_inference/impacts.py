"""What each systematic uncertainty does to the parameter of interest."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from .._likelihood.likelihood import constraints_alone
from .._tables import Layout, Measured, Report, json_number
from .solution import Solution

BACKGROUND_SHAPE = "background shape"


@dataclass(frozen=True)
class Impact:
    """One source of uncertainty. The background's shape has no pull, and no prefit impacts.

    Attributes
    ----------
    pull, pull_error
        How far the fit moved the parameter from its constraint's centre, and its fitted error,
        both in widths of that constraint.
    down, up
        The change of the parameter of interest when refitted with this one held a fitted error
        below and above its fitted value.
    prefit_down, prefit_up
        The same for a width of the constraint.
    """

    name: str
    down: float
    up: float
    pull: float = math.nan
    pull_error: float = math.nan
    prefit_down: float = math.nan
    prefit_up: float = math.nan


@dataclass(frozen=True, repr=False)
class Impacts(Report):
    """The impacts, largest first. Iterate over them, or look one up by its name."""

    entries: tuple[Impact, ...]
    poi: str
    nominal: Measured

    def __iter__(self) -> Iterator[Impact]:
        return iter(self.entries)

    def __len__(self) -> int:
        return len(self.entries)

    def __getitem__(self, param: Any) -> Impact:
        return {entry.name: entry for entry in self}[getattr(param, "name", param)]

    def to_dict(self) -> dict[str, Any]:
        """Return the impacts as plain values, ready for JSON."""
        return {
            entry.name: {k: json_number(v) for k, v in asdict(entry).items() if k != "name"}
            for entry in self
        }

    def plot(self) -> Any:
        """Draw the pulls beside the impacts; returns the matplotlib figure."""
        from .._plots.studies import plot_impacts

        return plot_impacts([asdict(entry) for entry in self], self.poi)

    def _layout(self) -> Layout:
        rows = [
            [
                entry.name,
                "" if math.isnan(entry.pull) else str(Measured(entry.pull, entry.pull_error)),
                f"{entry.down:+.3g}",
                f"{entry.up:+.3g}",
            ]
            for entry in self
        ]
        header = ["source", "pull", "impact of −1σ", "impact of +1σ"]
        return Layout(f"Impacts on {self.poi} = {self.nominal}", header, rows)


def impacts_of(solution: Solution, poi: str) -> Impacts:
    """Refit with each constrained parameter held off its best value."""
    profile, model = solution.profile, solution.model
    entries = [_of_background(solution)]
    for index, centre, width in zip(*_constraints_alone(solution), strict=True):
        nuisance = solution.profile_of(model.parameter(model.names[index]))
        limits = model.limits[0][index], model.limits[1][index]
        down, up, prefit_down, prefit_up = (
            profile.quantity(
                nuisance.at(float(np.clip(nuisance.estimate + step, *limits))).x[: len(model.names)]
            )[0]
            - profile.estimate
            if math.isfinite(step)
            else math.nan
            for step in (-nuisance.error, nuisance.error, -width, width)
        )
        pull = (nuisance.estimate - centre) / width, nuisance.error / width
        entries.append(Impact(model.names[index], down, up, *pull, prefit_down, prefit_up))
    entries.sort(key=lambda entry: -np.nan_to_num(abs(entry.down) + abs(entry.up)))
    return Impacts(tuple(entries), poi, Measured(profile.estimate, profile.error))


def _constraints_alone(solution: Solution) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The constrained parameters, with the centre and the width that each has without data."""
    model = solution.model
    indices = model.constrained.nonzero()[0]
    if model.constraint is None:
        return indices, indices, indices
    found, covariance = constraints_alone(model, solution.named)
    variances = covariance.diagonal()
    return indices, found.x[indices], np.sqrt(np.where(variances > 0, variances, np.nan))


def _of_background(solution: Solution) -> Impact:
    """The part of the error that would go if the backgrounds' shapes were known."""
    model, indices = solution.model, np.zeros(solution.model.size, dtype=bool)
    for shape in model.users:
        indices[model.slot(shape)] = True
    indices[: len(model.names)] &= ~model.constrained
    covariance = solution.covariance.matrix
    indices &= covariance.diagonal() > 0
    shared = solution.profile.response[indices]
    shift = math.sqrt(
        max(shared @ np.linalg.solve(covariance[np.ix_(indices, indices)], shared), 0)
    )
    return Impact(BACKGROUND_SHAPE, -shift, shift)
