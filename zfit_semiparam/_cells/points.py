"""Events as cells of the likelihood."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .sample import Sample
from .table import Grid, Table


@dataclass(frozen=True, eq=False)
class Points:
    """Places that each stand for some events."""

    points: np.ndarray
    counts: np.ndarray
    squares: np.ndarray
    """Each point's sum of squared weights."""
    typical_weight: float = 1.0
    is_weighted: bool = False

    def of(self, table: Table) -> np.ndarray:
        """The table's density at each point."""
        return table(self.points)

    def matrix(self, grid: Grid) -> sparse.csr_array:
        """The map from a table's values to its density at each point."""
        index, weight = grid.stencil(self.points)
        return sparse.csr_array(
            (weight.T.ravel(), index.T.ravel(), np.arange(0, index.size + 1, len(index))),
            shape=(len(self.points), len(grid.volumes)),
        )

    def quadrature(self, resolution: np.ndarray) -> tuple[np.ndarray, None]:
        """The points themselves: there is nothing to integrate."""
        return self.points, None


def points_of(sample: Sample, n_cells: int, nodes: Sequence[np.ndarray] = ()) -> Points:
    """The points that stand for a sample.

    A large one-dimensional sample is cut into narrow cells, each replaced by two points with its
    mean and variance; the error is of third order in the width of a cell. There are ``n_cells``
    of equal width, as many of equal content, and up to as many along each of ``nodes``.
    """
    sample = sample.ordered
    if sample.n_axes > 1 or len(sample) <= 8 * n_cells:
        counts = np.ones(len(sample)) if sample.weights is None else sample.weights
        points, squares = sample.points, counts * counts
    else:
        edges = [some[:: 1 + len(some) // n_cells] for some in nodes]
        signs = (
            [slice(None)] if sample.weights is None else [sample.weights > 0, sample.weights < 0]
        )
        parts = [_two_per_cell(sample.subset(sign), n_cells, edges) for sign in signs]
        x, counts, squares = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
        points = x[:, None]
    return Points(
        points, counts, squares / sample.multiplicity, sample.typical_weight, sample.is_weighted
    )


def _two_per_cell(sample: Sample, n_cells: int, edges: list[np.ndarray]) -> tuple[np.ndarray, ...]:
    x, weights = sample.points[:, 0], sample.weights
    if not len(x):
        return x, x, x
    # Cells shrink towards both ends, where a density may rise or fall without bound.
    outermost = np.geomspace(1, len(x), 64).astype(np.intp) - 1
    by_value = x.searchsorted(np.concatenate([np.linspace(x[0], x[-1], n_cells), *edges]))
    by_content = np.arange(0, len(x), 1 + len(x) // n_cells)
    starts = np.unique(np.concatenate([by_content, outermost, len(x) - 1 - outermost, by_value]))
    starts = starts[starts < len(x)]
    sizes = np.diff(starts, append=len(x))
    offsets = np.repeat(x[starts], sizes)
    np.subtract(x, offsets, out=offsets)
    if weights is None:
        total = squares = sizes.astype(float)
        weighted = offsets
    else:
        total, squares = (np.add.reduceat(w, starts) for w in (weights, weights * weights))
        weighted = weights * offsets
    mean = np.add.reduceat(weighted, starts) / total
    variance = (
        np.add.reduceat(np.multiply(weighted, offsets, out=offsets), starts) / total - mean**2
    )
    spread = np.sqrt(np.maximum(variance, 0.0))[:, None] * (-1, 1)
    points = ((x[starts] + mean)[:, None] + spread).ravel().clip(x[0], x[-1])
    return points, np.repeat(total / 2, 2), np.repeat(squares / 2, 2)
