"""Everything that an analysis has observed."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from .bins import Bins
from .observed import Observed, counted, events_of
from .sample import Sample

_Result = TypeVar("_Result")


class Samples(Mapping[str, Observed]):
    """Data, controls and simulations, by the names that a model has for them."""

    def __init__(self, samples: Mapping[str, Observed]) -> None:
        self._samples = dict(samples)
        self._derived: dict[tuple[tuple[str, ...], Hashable], Any] = {}

    def __getitem__(self, name: str) -> Observed:
        return self._samples[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._samples)

    def __len__(self) -> int:
        return len(self._samples)

    def once(self, names: Sequence[str], key: Hashable, derive: Callable[[], _Result]) -> _Result:
        """What is derived from the samples of these names, kept for the next fit of them."""
        if (entry := (tuple(names), key)) not in self._derived:
            self._derived[entry] = derive()
        return self._derived[entry]

    def adding(self, more: Mapping[str, Observed]) -> Samples:
        """With further events in some samples; what was derived from the others is kept."""
        samples = Samples(
            {**self, **{name: joined(self[name], events) for name, events in more.items()}}
        )
        samples._derived = {k: v for k, v in self._derived.items() if more.keys().isdisjoint(k[0])}
        return samples

    def pooled(self, names: Sequence[str]) -> Observed:
        """Several samples of one range as one."""
        if len(names) == 1:
            return self[names[0]]
        # Events can be counted in bins, and fine bins in coarse ones, but not the other way.
        samples = sorted(map(self.__getitem__, names), key=_fineness)
        return self.once(names, "pooled", lambda: functools.reduce(joined, samples))


def _fineness(observed: Observed) -> float:
    return len(observed.counts) if isinstance(observed, Bins) else np.inf


def joined(first: Observed, second: Observed) -> Observed:
    """Two samples as one, in the form of the first."""
    is_weighted = first.is_weighted or second.is_weighted
    if isinstance(first, Bins):
        if isinstance(second, Bins) and all(map(np.array_equal, first.edges, second.edges)):
            bins = second
        else:
            bins = counted(events_of(second), first.edges)
        variances = first.squares + bins.squares if is_weighted else None
        return replace(first, counts=first.counts + bins.counts, variances=variances)
    parts = first, events_of(second)
    weights = [np.ones(len(part)) if part.weights is None else part.weights for part in parts]
    return Sample(
        np.concatenate([part.points for part in parts]),
        np.concatenate(weights) if is_weighted else None,
    )
