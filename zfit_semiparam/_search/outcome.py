"""A scan's numbers, with what is not valid withheld."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._exceptions import SemiparamError, silenced
from .moving import Moving
from .neighbours import Distortions, Peak, find_distortions
from .positions import Search, checked_values
from .sweep import EXPECTED, ROUGH, Remarks, sweep


@dataclass(frozen=True, eq=False)
class Outcome:
    """The columns of `sweep`, and all that there is to say of them."""

    search: Search
    moving: Moving
    cl: float
    blind: bool
    columns: dict[str, np.ndarray]
    remarks: Sequence[Remarks]
    distortions: Distortions

    def problems(self) -> list[str]:
        """One sentence for each kind of remark, with the positions that it concerns."""
        name = self.moving.name
        kinds: dict[str, tuple[str, list[int]]] = {}
        for index, remarks in enumerate(self.remarks):
            for text in filter(None, (remarks.problem, *remarks.cautions)):
                kind = re.sub(r"[-+.\d]+", "", text)
                kinds.setdefault(kind, (text, []))[1].append(index)
        problems = [
            f"{'No result at' if self.remarks[own[0]].problem else 'At'} {name} = "
            f"{self._spans(own)}: {text}"
            for text, own in kinds.values()
        ]
        peaks, corrected, distorted, _ = self.distortions
        if distorted.any():
            where = ", ".join(f"{peak.value:.5g} ({peak.sigmas:.1f}σ)" for peak in peaks)
            problems.insert(
                0,
                f"A strong peak at {name} = {where} distorts the results at "
                f"{self._spans(np.flatnonzero(distorted))}, by up to "
                f"{np.nanmax(np.abs(corrected - self.columns['unchecked']), initial=0):.1f}σ. "
                "Add it with known=, and scan again.",
            )
        return problems

    def _spans(self, indices: Any) -> str:
        values = self.search.values
        ranks = np.sort(np.argsort(np.argsort(values))[indices])
        runs = np.split(np.sort(values)[ranks], np.flatnonzero(np.diff(ranks) > 1) + 1)
        return ", ".join(f"{r[0]:.5g}" + (f" to {r[-1]:.5g}" if len(r) > 1 else "") for r in runs)

    def at(self, values: Iterable[float] | None, count: int) -> Search:
        """The search at other values; by default at ``count`` of its own, evenly spread."""
        search = self.search
        if values is not None:
            checked = checked_values(values)
            return replace(search, values=checked, models=list(map(self.moving.at, checked)))
        usable = ~np.isnan(self.columns[EXPECTED[0]]) | self.distortions.faked
        if not len(order := [i for i in np.argsort(search.values) if usable[i]]):
            raise SemiparamError("No position has a valid result.")
        picks = np.unique(np.linspace(0, len(order) - 1, count).round().astype(int))
        return search.only([order[i] for i in picks])

    def excesses(self) -> tuple[int, Sequence[Peak]]:
        """The most significant position, and the strong peaks. A blind scan must not show them."""
        sigmas, peaks = self.columns["significance"], self.distortions.peaks
        if self.blind:
            sigmas = np.array([self._unblinded(i) for i in range(len(sigmas))])
            peaks = find_distortions(self.search, sigmas, self.moving).peaks
        if np.isnan(sigmas).all():
            raise SemiparamError("No position has a valid result.")
        return int(np.nanargmax(sigmas)), peaks

    def doubts(self, index: int, from_toys: bool) -> list[str]:
        """What weakens the global significance of the excess at this position."""
        doubts, unchecked = [], self.columns["unchecked"]
        if unchecked[top := np.nanargmax(unchecked)] > max(unchecked[index] + 1, 3):
            doubts.append(
                f"The global significance leaves out a larger excess at {self.moving.name} = "
                f"{self.search.values[top]:.5g}, where the fit is not valid."
            )
        if not from_toys and np.mean([ROUGH in own.cautions for own in self.remarks]) > 0.5:
            doubts.append("Most positions have too few events for upcrossings; give toys=1000.")
        return doubts

    def _unblinded(self, index: int) -> float:
        try:
            return self.search.solve(index).profile.significance()
        except SemiparamError:
            return math.nan


def outcome_of(search: Search, moving: Moving, cl: float, blind: bool, **running: Any) -> Outcome:
    """Fit every position, and check it against the strong peaks."""
    columns, remarks = sweep(search, cl, blind, **running)
    columns["unchecked"] = columns["significance"].copy()
    with silenced():
        distortions = find_distortions(search, columns["unchecked"], moving)
    for index in np.flatnonzero(distortions.faked).tolist():
        remarks[index] = Remarks(
            remarks[index].problem
            or "A strong peak nearby fakes or hides an excess or a dip; add it with known=."
        )
    withheld = np.array([bool(own.problem) for own in remarks])
    for name in ("significance", "limit", *EXPECTED):
        columns[name][withheld] = math.nan
    return Outcome(search, moving, cl, blind, columns, remarks, distortions)
