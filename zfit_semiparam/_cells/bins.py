"""A histogram's bins as cells of the likelihood."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .quadrature import gauss_points
from .sample import Sample
from .table import Grid, Table, bin_integrals, subdivided
from .transforms import Box, Limits

_MOST_PANELS = {1: 20_000, 2: 100, 3: 16}  # per axis, beyond one to a bin
_STRIDES = np.array([0.6180339887, 0.4142135624, 0.7320508076, 0.2360679775, 0.6457513111])


@dataclass(frozen=True, eq=False)
class Bins:
    """Counts in a product of bins, with the counts of what was left out."""

    edges: tuple[np.ndarray, ...]
    counts: np.ndarray
    """Flat, with the last axis running fastest."""
    variances: np.ndarray | None = None
    """``None`` for plain counts."""
    n_outside: int = 0
    n_not_finite: int = 0
    given_as: str | None = None
    """What a user's histogram held: "counts", "weights" or "density"; ``None`` for our own."""
    blinded: tuple[Limits, ...] = ()
    """The intervals in which a user's histogram had no numbers; their counts are zero."""

    @property
    def n_axes(self) -> int:
        """The number of observables."""
        return len(self.edges)

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of bins along each axis."""
        return tuple(len(edges) - 1 for edges in self.edges)

    @property
    def box(self) -> Box:
        """The range that the bins cover."""
        return tuple((float(edges[0]), float(edges[-1])) for edges in self.edges)

    @property
    def description(self) -> str:
        """What the bins hold and where they lie, for a summary."""
        held = "sums of weights" if self.is_weighted else "counts"
        ranges = " × ".join(f"({lower:.8g}, {upper:.8g})" for lower, upper in self.box)
        origin = ", from a density times their widths" * (self.given_as == "density")
        return f"{held} in {len(self.counts)} bins of {ranges}{origin}"

    @property
    def is_weighted(self) -> bool:
        """Whether the variances differ from the counts."""
        return self.variances is not None

    @property
    def squares(self) -> np.ndarray:
        """Each bin's sum of squared weights."""
        return self.counts if self.variances is None else self.variances

    @functools.cached_property
    def total(self) -> float:
        """The sum of weights."""
        return float(self.counts.sum())

    @property
    def typical_weight(self) -> float:
        """What one effective event weighs."""
        return float(self.squares.sum()) / self.total if self.total > 0 else 1.0

    @property
    def effective_size(self) -> float:
        """The number of unweighted events that would be as precise."""
        return self.total / self.typical_weight

    @property
    def n_events(self) -> int:
        """How many events there are; with weights, only the effective number is known."""
        return round(self.effective_size)

    def units(self) -> np.ndarray:
        """Each bin's variance per unit of count; five typical events steady a sparse bin's."""
        if self.variances is None:
            return np.ones(len(self.counts))
        unit = self.typical_weight
        return (self.variances + 5 * unit**2) / (np.abs(self.counts) + 5 * unit)

    def along(self, axis: int) -> Bins:
        """The projection on one observable."""
        others = tuple(other for other in range(self.n_axes) if other != axis)
        counts, squares = (a.reshape(self.shape).sum(others) for a in (self.counts, self.squares))
        return Bins((self.edges[axis],), counts, squares if self.is_weighted else None)

    def filled_with(self, expected: np.ndarray, rng: np.random.Generator) -> Bins:
        """The same bins with Poisson counts, in events of each bin's own weight."""
        if self.variances is None:
            return replace(self, counts=rng.poisson(expected).astype(float))
        weights = np.full(len(expected), self.typical_weight)
        np.divide(self.variances, np.abs(self.counts), out=weights, where=self.counts != 0)
        events = rng.poisson(np.abs(expected) / weights)
        return replace(
            self, counts=np.sign(expected) * weights * events, variances=weights**2 * events
        )

    def resampled(self, rng: np.random.Generator) -> Bins:
        """A bootstrap replica."""
        return self.filled_with(self.counts, rng)

    def of(self, table: Table) -> np.ndarray:
        """The table's integral over each bin."""
        return table.bin_contents(self.edges).ravel()

    def matrix(self, grid: Grid) -> sparse.csr_array:
        """The map from a table's values to its integral over each bin."""
        return _product([bin_integrals(*pair) for pair in zip(grid.nodes, self.edges, strict=True)])

    def quadrature(self, resolution: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
        """Points, and the map from a function there to its integral over each bin.

        The function may vary over the distance ``resolution`` along each axis.
        """
        nodes, matrices = [], []
        for edges, distance in zip(self.edges, resolution, strict=True):
            distance = max(distance, np.ptp(edges) / _MOST_PANELS[self.n_axes])
            parts = np.ceil(np.diff(edges) / distance).astype(np.intp)
            points, weights = gauss_points(subdivided(edges, parts))
            starts = np.concatenate(([0], parts.cumsum())) * points.shape[1]
            nodes.append(points.ravel())
            matrices.append(sparse.csr_array((weights.ravel(), np.arange(points.size), starts)))
        return Grid(nodes).points, _product(matrices)

    def as_sample(self, most: float = 2e6) -> Sample:
        """About ``most`` points at most, spread evenly over each bin.

        Bin centres would not do: a transform stretches the outer bins over many bandwidths.
        """
        filled = np.flatnonzero(self.counts)
        values, squares = self.counts[filled], self.squares[filled]
        effective = values**2 / squares
        counts = np.maximum(np.rint(effective / max(effective.sum() / most, 1)), 1).astype(np.intp)
        rank = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        offsets = [(rank + 0.5) / np.repeat(counts, counts)]
        offsets += [
            (np.arange(1, len(rank) + 1) * step) % 1 for step in _STRIDES[: self.n_axes - 1]
        ]
        bins = np.unravel_index(np.repeat(filled, counts), self.shape)
        points = [
            edges[i] + offset * np.diff(edges)[i]
            for edges, i, offset in zip(self.edges, bins, offsets, strict=True)
        ]
        weights = np.repeat(values / counts, counts)
        # The multiplicity restores the histogram's own effective size, (Σw)² / Σw².
        multiplicity = float(weights @ weights / self.squares.sum()) if len(weights) else 1.0
        return Sample(
            np.column_stack(points),
            None if (weights == 1).all() else weights,
            1.0 if math.isclose(multiplicity, 1) else multiplicity,
            self.n_outside,
        )

    def merged(self, edges: Sequence[np.ndarray]) -> Bins:
        """Fewer bins, whose edges are those of ours nearest to ``edges``."""
        places = [nearest(*pair) for pair in zip(self.edges, edges, strict=True)]

        def summed(values: np.ndarray) -> np.ndarray:
            values = values.reshape(self.shape)
            for axis, index in enumerate(places):
                below = np.insert(values.cumsum(axis), 0, 0.0, axis)
                values = np.diff(below.take(index, axis), axis=axis)
            return values.ravel()

        return Bins(
            tuple(fine[index] for fine, index in zip(self.edges, places, strict=True)),
            summed(self.counts),
            None if self.variances is None else summed(self.variances),
        )


def nearest(ordered: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The index of the entry of ``ordered`` nearest to each value."""
    return ((ordered[1:] + ordered[:-1]) / 2).searchsorted(values)


def _product(matrices: Sequence[sparse.csr_array]) -> sparse.csr_array:
    return functools.reduce(lambda a, b: sparse.kron(a, b, format="csr"), matrices)
