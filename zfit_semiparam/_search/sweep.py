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
    remarks: dict[int, Remarks] = field(default_factory=dict)

    @property
    def needs_zfit(self) -> bool:
        return self.search.needs_zfit

    @property
    def columns(self) -> list[str]:
        return [*OBSERVED, *EXPECTED, "has_remarks"]

    def describe(self, rng: np.random.Generator) -> dict[str, Any]:
        return {"kind": "scan", "cl": self.cl, "blind": self.blind, **self.search.describe()}

    def old(self, rng: np.random.Generator) -> dict[str, Any]:
        return {"kind": "scan", "cl": self.cl, "blind": self.blind, **self.search.in_version_1()}

    def __call__(self, rngs: Sequence[np.random.Generator]) -> list[list[float]]:
        return [self.row(index_of(rng)) for rng in rngs]

    def row(self, index: int) -> list[float]:
        numbers = dict.fromkeys((*OBSERVED, *EXPECTED), math.nan)
        try:
            remarks = self._examine(self.search.solve(index), numbers)
        except SemiparamError as error:
            remarks = Remarks(str(error))
        self.remarks[index] = remarks
        return [*numbers.values(), float(any(remarks))]

    def _examine(self, solution: Solution, numbers: dict[str, float]) -> Remarks:
        """Enter the numbers that this fit has."""
        profile = solution.profile
        empty = replace(solution, best=profile.at(0.0))
        if self.blind:
            # What the checks say of sidebands would tell where the data have a peak.
            tells = any(c.recipe and c.recipe.from_sidebands for c in solution.channels)
            problems, cautions = [] if tells else validity.failed_assumptions(empty), []
        else:
            measured = (*solution.measured(tested_yield(solution.model)), profile.estimate)
            numbers.update(
                zip(OBSERVED, (*measured, profile.error, profile.significance()), strict=False)
            )
            problems, cautions = validity.failed_assumptions(solution), _at_limits(solution)
        if problems:
            return Remarks(problems[0])
        cautions += validity.cautions(empty) + [ROUGH] * (_background_under(empty) < _FEW_EVENTS)
        without = expected_profile(profile)
        limits = dict(zip(EXPECTED, expected_limits(profile, self.cl, without), strict=True))
        if not self.blind:
            limits["limit"] = upper_limit(profile, self.cl, without)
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
        for own in (own for own in channel.channel.others if own in empty.model.tested):
            signal = empty.point.table(own.shape)
            core = [c + w * np.array([-2, 2]) for c, w in zip(*signal.extent, strict=True)]
            events += channel.expected(core).sum() / channel.data.typical_weight
    return float(events)


def sweep(
    search: Search, cl: float, blind: bool, **running: Any
) -> tuple[dict[str, np.ndarray], list[Remarks]]:
    """A column for each of `OBSERVED` and `EXPECTED`, and the remarks on each position.

    A fit that is not valid still has its significance here, for the caller to withhold.
    """
    task = _Sweep(search, cl, blind)
    rows, _ = repeat(
        task, len(search.values), seed=0, label="scan", in_version_1=task.old, **running
    )
    # Workers and files give back numbers only, so the positions with something to say run again.
    with silenced():
        for index in set(np.flatnonzero(rows[:, -1]).tolist()) - task.remarks.keys():
            again = np.array(task.row(index))
            rows[index, again == math.inf] = math.inf  # JSON has no infinity
    remarks = [task.remarks.get(index, Remarks()) for index in range(len(rows))]
    return dict(zip((*OBSERVED, *EXPECTED), rows.T, strict=False)), remarks
