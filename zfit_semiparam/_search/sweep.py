"""The fit, the test and the limits at every position."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .._exceptions import SemiparamError, silenced
from .._inference import validity
from .._inference.limits import BANDS, expected_limits, expected_profile, upper_limit
from .._inference.profile import UNBOUNDED
from .._inference.solution import Solution
from .._toys.repeat import index_of, repeat
from .peaks import Peak, beside, with_peaks, without_peaks
from .positions import Search, tested_yield

OBSERVED = ("yield", "error", "poi", "poi_error", "significance", "limit")
EXPECTED = tuple(f"expected_limit{band:+.0f}" for band in BANDS)

_FEW_EVENTS = 5.0
ROUGH = (
    "Fewer than five background events lie under the signal, so the asymptotic p-value and limits "
    "are rough: check them with global_significance(toys=) and a fit's upper_limit(toys=)."
)


class Remarks(NamedTuple):
    """What is said of one position."""

    problem: str = ""
    """Why it has no result."""
    cautions: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class _Sweep:
    """A task whose repetitions are the positions."""

    search: Search
    cl: float
    blind: bool
    peaks: Sequence[Peak]
    remarks: dict[int, Remarks] = field(default_factory=dict)
    sigmas: dict[int, float] = field(default_factory=dict)
    """The significances, which the rows of a blind scan must not hold."""

    @property
    def needs_zfit(self) -> bool:
        return self.search.needs_zfit

    @property
    def columns(self) -> list[str]:
        return [*OBSERVED, *EXPECTED, "has_remarks"]

    def __call__(self, rngs: Sequence[np.random.Generator]) -> list[list[float]]:
        return [self.row(index_of(rng)) for rng in rngs]

    def row(self, index: int) -> list[float]:
        numbers = dict.fromkeys((*OBSERVED, *EXPECTED), math.nan)
        try:
            remarks = self._examine(index, numbers)
        except SemiparamError as error:
            remarks = Remarks(str(error))
        self.remarks[index] = remarks
        return [*numbers.values(), float(any(remarks))]

    def _examine(self, index: int, numbers: dict[str, float]) -> Remarks:
        """Enter the numbers that this position has."""
        model = self.search.model(index)
        whole = solution = self.search.fitted(with_peaks(model, self.peaks))
        empty = replace(whole, best=whole.profile.at(0.0))
        if not self.blind and len(others := beside(model, self.peaks)) < len(self.peaks):
            # On a peak the signal takes its place, on the background that was learnt beside it.
            shapes = with_peaks(model.with_shapes(whole.learnt.__getitem__), others)
            solution = self.search.fitted(shapes)
        profile = solution.profile
        self.sigmas[index] = profile.significance()
        if self.blind:
            # What the checks say of sidebands would tell where the data have a peak.
            tells = any(c.recipe and c.recipe.from_sidebands for c in whole.channels)
            problems, cautions = [] if tells else validity.failed_assumptions(empty), []
        else:
            measured = (*solution.measured(tested_yield(solution.model)), profile.estimate)
            numbers.update(
                zip(OBSERVED, (*measured, profile.error, self.sigmas[index]), strict=False)
            )
            problems, cautions = validity.failed_assumptions(whole), _at_limits(solution)
        if problems:
            return Remarks(problems[0])
        cautions += validity.cautions(empty) + [ROUGH] * (_background_under(empty) < _FEW_EVENTS)
        # The bands are those of the background alone, and so run smoothly through any peak.
        bare = without_peaks(whole.model) if self.peaks else None
        without = expected_profile(whole.profile, model=bare)
        limits = dict(zip(EXPECTED, expected_limits(whole.profile, self.cl, without), strict=True))
        if not self.blind:
            limits["limit"] = upper_limit(profile, self.cl, None if self.peaks else without)
        end = profile.reach[1] * (1 - 1e-9)
        if math.isinf(end) and math.inf in limits.values():
            cautions.append(UNBOUNDED)
        elif max(limits.values()) >= end:
            cautions.append(
                f"An upper limit lies beyond its parameter's own limit of {end:.6g}, and is left "
                "out. Widen that limit."
            )
        numbers.update({name: limit for name, limit in limits.items() if limit <= end})
        return Remarks("", cautions)


def _at_limits(solution: Solution) -> list[str]:
    """Of the limits that the user has set; the floor under an emptied peak is ours."""
    model = solution.declared
    return [
        f"The parameter {name!r} sits at a limit, so the error is unreliable."
        for name in model.at_limit(solution.best.x)
    ]


def _background_under(empty: Solution) -> float:
    """The effective events within two half-widths of the signals, in a fit without them."""
    events = 0.0
    for channel in empty.channels:
        for peak in (peak for peak in channel.channel.others if peak in empty.model.tested):
            signal = empty.point.table(peak.shape)
            core = [c + w * np.array([-2, 2]) for c, w in zip(*signal.extent, strict=True)]
            events += channel.expected(core).sum() / channel.data.typical_weight
    return float(events)


class Swept(NamedTuple):
    """An entry for each position."""

    columns: dict[str, np.ndarray]
    """For each of `OBSERVED` and `EXPECTED`; NaN where a position has a problem."""
    remarks: list[Remarks]
    sigmas: np.ndarray
    """The significances, also where the fit is not valid or the scan is blind."""


def sweep(search: Search, cl: float, blind: bool, peaks: Sequence[Peak], **running: Any) -> Swept:
    """Fit, test and limit every position, with these peaks in the model."""
    task, count = _Sweep(search, cl, blind, peaks), len(search.values)
    identity = search.identity("scan", cl=cl, blind=blind)
    rows, _ = repeat(task, count, identity, seed=0, label="scan", **running)
    # Workers and files give back numbers only, so the positions with something to say run again.
    with silenced():
        for index in set(np.flatnonzero(rows[:, -1] + blind).tolist()) - task.remarks.keys():
            again = np.array(task.row(index))
            rows[index, again == math.inf] = math.inf  # JSON has no infinity
    remarks = [task.remarks.get(index, Remarks()) for index in range(count)]
    columns = dict(zip((*OBSERVED, *EXPECTED), rows.T, strict=False))
    hidden = np.array([task.sigmas.get(index, math.nan) for index in range(count)])
    sigmas = hidden if blind else columns["significance"].copy()
    for name in ("significance", "limit", *EXPECTED):
        columns[name][[bool(remark.problem) for remark in remarks]] = math.nan
    return Swept(columns, remarks, sigmas)
