"""A scan's numbers, with what is not valid withheld."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._exceptions import SemiparamError, silenced
from .._model.model import Model
from .._toys.journal import Journal
from .._toys.version_1 import is_version_1
from .moving import Moving
from .peaks import STRONG, Peak, beside, more_peaks, peak_of
from .positions import Search, checked_values
from .sweep import EXPECTED, ROUGH, Remarks, sweep

_ROUNDS = 3  # of joining peaks; a strong one can hide another
_DISTORTED = 8.0  # half-widths round a peak that has not joined the model


@dataclass(frozen=True, eq=False)
class Outcome:
    """The columns of `sweep`, and all that there is to say of them."""

    search: Search
    moving: Moving
    cl: float
    blind: bool
    columns: dict[str, np.ndarray]
    remarks: Sequence[Remarks]
    sigmas: np.ndarray
    """The significances, also where the fit is not valid. A blind scan must not show them."""
    peaks: Sequence[Peak]
    """Those that joined the model. A blind scan must not show them."""
    distorted: np.ndarray
    """The positions beside a strong excess that did not."""

    def problems(self) -> list[str]:
        """One sentence for each kind of remark, with the positions that it concerns."""
        name = self.moving.name
        kinds: dict[str, tuple[str, list[int]]] = {}
        for index, remarks in enumerate(self.remarks):
            for text in filter(None, (remarks.problem, *remarks.cautions)):
                kind = re.sub(r"[-+.\d]+", "", text)
                kinds.setdefault(kind, (text, []))[1].append(index)
        problems = [
            f"{'No result at' if self.remarks[indices[0]].problem else 'At'} {name} = "
            f"{self._spans(indices)}: {text}"
            for text, indices in kinds.values()
        ]
        if self.distorted.any():
            problems.insert(
                0,
                f"A strong excess that is not in the model may distort the results at {name} = "
                f"{self._spans(np.flatnonzero(self.distorted))}. Add it with known=.",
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
        usable = ~np.isnan(self.columns[EXPECTED[0]])
        if not len(order := [i for i in np.argsort(search.values) if usable[i]]):
            raise SemiparamError("No position has a valid result.")
        picks = np.unique(np.linspace(0, len(order) - 1, count).round().astype(int))
        return search.only([order[i] for i in picks])

    @property
    def highest(self) -> int:
        """The most significant of the valid positions."""
        sigmas = self.sigmas if self.blind else self.columns["significance"]
        if np.isnan(sigmas).all():
            raise SemiparamError("No position has a valid result.")
        return int(np.nanargmax(sigmas))

    def doubts(self, index: int, from_toys: bool) -> list[str]:
        """What weakens the global significance of the excess at this position."""
        doubts, unchecked = [], self.sigmas
        if unchecked[top := np.nanargmax(unchecked)] > max(unchecked[index] + 1, 3):
            doubts.append(
                f"The global significance leaves out a larger excess at {self.moving.name} = "
                f"{self.search.values[top]:.5g}, where the fit is not valid."
            )
        if not from_toys and np.mean([ROUGH in remarks.cautions for remarks in self.remarks]) > 0.5:
            doubts.append("Most positions have too few events for upcrossings; give toys=1000.")
        return doubts


def outcome_of(
    search: Search, moving: Moving, cl: float, blind: bool, *, output: Any = None, **running: Any
) -> Outcome:
    """Fit every position; and again with the strong peaks in the model, if there are any."""
    swept = sweep(search, cl, blind, (), output=output, **running)
    is_final = output is not None and is_version_1(Journal(output))
    peaks: list[Peak] = []
    with silenced():
        for _ in range(0 if is_final else _ROUNDS):
            if len(found := more_peaks(search, swept.sigmas, moving, peaks)) == len(peaks):
                break
            peaks, swept = found, sweep(search, cl, blind, found, **running)
        left = [] if blind else _left_out(search, swept.sigmas, peaks)
        distorted = [
            bool(left) and not remarks.problem and _is_distorted(search.model(index), left)
            for index, remarks in enumerate(swept.remarks)
        ]
    return Outcome(search, moving, cl, blind, *swept, peaks, np.array(distorted))


def _left_out(search: Search, sigmas: np.ndarray, joined: Sequence[Peak]) -> list[Peak]:
    """The strong excesses that lie on none of the joined peaks."""
    left: list[Peak] = []
    for index in np.argsort(-np.nan_to_num(sigmas))[: np.sum(sigmas >= STRONG)].tolist():
        if len(beside(search.model(index), [*joined, *left])) == len(joined) + len(left):
            with contextlib.suppress(SemiparamError):
                left.append(peak_of(search.solve(index), search.values[index]))
    return left


def _is_distorted(model: Model, peaks: Sequence[Peak]) -> bool:
    return len(beside(model, peaks, _DISTORTED)) < len(beside(model, peaks))
