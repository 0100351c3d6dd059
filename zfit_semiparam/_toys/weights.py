"""Weights for toy events, like those of the real events near them."""

from __future__ import annotations

import numpy as np

from .._cells.sample import Sample
from .._cells.table import Table

_PER_SLICE, _MOST_SLICES = 100, 200
_CANCELLED = 0.2  # the share of the absolute weights below which a slice's sum means little


class WeightsLike:
    """The weights of a sample, in slices of equal content along its first observable."""

    def __init__(self, sample: Sample) -> None:
        assert sample.weights is not None
        order = np.argsort(sample.points[:, 0])
        self._weights, count = sample.weights[order], len(order)
        n_slices = min(max(count // _PER_SLICE, 1), _MOST_SLICES)
        starts = np.arange(n_slices) * count // n_slices
        sizes = np.diff(starts, append=count)
        sums, scales = (np.add.reduceat(w, starts) for w in (self._weights, abs(self._weights)))
        # A slice whose weights cancel draws from the whole sample instead.
        is_sound = sums > _CANCELLED * scales
        self._edges = sample.points[order[starts[1:]], 0]
        self._starts, self._sizes = starts * is_sound, np.where(is_sound, sizes, count)
        self._means = np.where(is_sound, sums / sizes, sample.total / count)

    def unweighted(self, total: float, table: Table) -> tuple[float, Table]:
        """The number and the density of the events that, once weighted, give this density."""
        values = table.values / self._means[self._edges.searchsorted(table.grid.points[:, 0])]
        return total * (values @ table.grid.volumes), Table(table.grid, values)

    def draw(self, rng: np.random.Generator, points: np.ndarray) -> np.ndarray:
        """A weight for each point."""
        slices = self._edges.searchsorted(points[:, 0])
        return self._weights[self._starts[slices] + rng.integers(self._sizes[slices])]
