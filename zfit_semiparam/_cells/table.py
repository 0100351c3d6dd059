"""Densities that are linear between nodes, so that integrals and sampling are exact."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .transforms import Box

Stencil = tuple[np.ndarray, np.ndarray]
"""Flat node indices and their weights, each of shape (corners of a cell, points)."""

_LANDMARKS = {1: 128, 2: 12, 3: 6}  # per axis


def corner_stencil(
    cells: Sequence[np.ndarray], fractions: Sequence[np.ndarray], shape: Sequence[int]
) -> Stencil:
    """Combine each axis's cell and position within it into multilinear weights."""
    index, weight = np.array((cells[0], cells[0] + 1)), np.array((1 - fractions[0], fractions[0]))
    for cell, fraction, size in zip(cells[1:], fractions[1:], shape[1:], strict=True):
        index = index * size + cell
        index = np.concatenate((index, index + 1))
        weight = np.concatenate((weight * (1 - fraction), weight * fraction))
    return index, weight


def hat_integrals(nodes: np.ndarray, lower: Any, upper: Any, xp: Any = np) -> Any:
    """Each node's weight in the integral from ``lower`` to ``upper``.

    ``xp`` may be TensorFlow's NumPy.
    """
    widths = np.diff(nodes)
    start = xp.clip((lower - nodes[:-1]) / widths, 0.0, 1.0)
    stop = xp.clip((upper - nodes[:-1]) / widths, 0.0, 1.0)
    right = (stop * stop - start * start) * (widths / 2)
    left = (stop - start) * widths - right
    return xp.concatenate(
        [left[..., :1], left[..., 1:] + right[..., :-1], right[..., -1:]], axis=-1
    )


def bin_integrals(nodes: np.ndarray, edges: np.ndarray) -> sparse.csr_array:
    """Each node's weight in the integral over each bin, of shape (bins, nodes)."""
    cuts = np.union1d(nodes, edges).clip(max(nodes[0], edges[0]), min(nodes[-1], edges[-1]))
    middles, widths = (cuts[1:] + cuts[:-1]) / 2, np.diff(cuts)
    index, weight = Grid([nodes]).stencil(middles[:, None])
    bins = np.tile(edges[1:-1].searchsorted(middles), 2)
    return sparse.csr_array(
        ((weight * widths).ravel(), (bins, index.ravel())), shape=(len(edges) - 1, len(nodes))
    )


def trapezoid_weights(nodes: np.ndarray) -> np.ndarray:
    """Each node's weight in the integral over all nodes."""
    padded = np.concatenate((nodes[:1], nodes, nodes[-1:]))
    return (padded[2:] - padded[:-2]) / 2


def outer(factors: Sequence[np.ndarray]) -> np.ndarray:
    """The product of one function per axis, at all nodes."""
    return functools.reduce(np.multiply.outer, factors)


class Grid:
    """A product of increasing nodes per axis, in the original observables."""

    def __init__(self, nodes: Sequence[np.ndarray]) -> None:
        self.nodes = tuple(nodes)
        self.shape = tuple(map(len, nodes))

    @functools.cached_property
    def volumes(self) -> np.ndarray:
        """Each node's weight in the total integral, flat."""
        return outer([trapezoid_weights(nodes) for nodes in self.nodes]).ravel()

    @property
    def points(self) -> np.ndarray:
        """All nodes, of shape (nodes, axes)."""
        if len(self.nodes) == 1:
            return self.nodes[0][:, None]
        return np.stack(np.meshgrid(*self.nodes, indexing="ij"), axis=-1).reshape(
            -1, len(self.shape)
        )

    def stencil(self, points: np.ndarray) -> Stencil:
        """How to interpolate at these points; the weights are zero outside the grid."""
        cells, fractions, outside = [], [], []
        for nodes, x in zip(self.nodes, points.T, strict=True):
            position = np.interp(x, nodes, np.arange(len(nodes), dtype=float), left=-1, right=-1)
            if len(x) and not position[position.argmin()] >= 0:  # argmin finds NaN too
                outside.append(~(position >= 0))
                position[outside[-1]] = 0.0
            cells.append(np.minimum(position.astype(np.intp), len(nodes) - 2))
            fractions.append(position - cells[-1])
        index, weight = corner_stencil(cells, fractions, self.shape)
        for mask in outside:
            weight[:, mask] = 0.0
        return index, weight


@dataclass(frozen=True, eq=False)
class Table:
    """A density given by its values at the nodes of a grid, and zero outside it."""

    grid: Grid
    values: np.ndarray
    """Flat, in the order of ``grid.points``."""

    def __call__(self, points: np.ndarray) -> np.ndarray:
        if len(self.grid.shape) == 1:
            return np.interp(points[:, 0], self.grid.nodes[0], self.values, left=0.0, right=0.0)
        index, weight = self.grid.stencil(points)
        return (self.values[index] * weight).sum(axis=0)

    @functools.cached_property
    def peak(self) -> tuple[np.ndarray, float]:
        """The highest node, as one point, and the density there."""
        index = np.unravel_index(self.values.argmax(), self.grid.shape)
        return np.array(
            [[nodes[i] for nodes, i in zip(self.grid.nodes, index, strict=True)]]
        ), float(self.values.max())

    def normalised(self) -> Table:
        """The same shape with an integral of one."""
        return Table(self.grid, self.values / self.values.dot(self.grid.volumes))

    def on(self, grid: Grid) -> Table:
        """The same density read off at other nodes."""
        return Table(grid, self(grid.points))

    def times(self, other: Table) -> Table:
        """The product with a smoother density, normalised."""
        grid = self.grid
        if len(grid.shape) == 1:
            grid = Grid([np.union1d(grid.nodes[0], other.grid.nodes[0])])
        return Table(grid, self(grid.points) * other(grid.points)).normalised()

    def within(self, box: Box) -> Table:
        """The same density, cut to a box."""
        pairs = zip(self.grid.nodes, box, strict=True)
        return self.on(Grid([np.unique(np.clip(nodes, *limits)) for nodes, limits in pairs]))

    def marginal(self, axis: int) -> Table:
        """The projection on one axis."""
        if len(self.grid.shape) == 1:
            return self
        nodes = self.grid.nodes[axis]
        masses = np.moveaxis((self.values * self.grid.volumes).reshape(self.grid.shape), axis, 0)
        return Table(
            Grid([nodes]), masses.reshape(len(nodes), -1).sum(axis=1) / trapezoid_weights(nodes)
        )

    def cumulative(self) -> np.ndarray:
        """The integral of a one-dimensional table up to each node."""
        cells = np.diff(self.grid.nodes[0]) * (self.values[1:] + self.values[:-1]) / 2
        return np.concatenate(([0.0], np.cumsum(cells)))

    def quantiles(self, levels: Any, axis: int = 0) -> np.ndarray:
        """Quantiles along one axis, to within a cell."""
        cumulative = self.marginal(axis).cumulative()
        return np.interp(levels, cumulative / cumulative[-1], self.grid.nodes[axis])

    def bin_contents(self, edges: Sequence[np.ndarray]) -> np.ndarray:
        """The integral over each bin of a histogram with these edges."""
        if len(edges) == 1:
            nodes, x = self.grid.nodes[0], edges[0].clip(*self.grid.nodes[0][[0, -1]])
            left = nodes[1:].searchsorted(x)
            heights = self.values[left] + np.interp(x, nodes, self.values)
            below = self._integrals[left] + (x - nodes[left]) * heights / 2
            return np.maximum(below[1:] - below[:-1], 0.0)
        contents = self.values.reshape(self.grid.shape)
        for nodes, axis_edges in zip(self.grid.nodes, edges, strict=True):
            weights = bin_integrals(nodes, axis_edges).toarray()
            contents = np.tensordot(contents, weights, axes=(0, 1))
        return contents

    @functools.cached_property
    def _integrals(self) -> np.ndarray:
        return self.cumulative()

    def below(self, x: np.ndarray) -> np.ndarray:
        """Return the integral of a one-dimensional table up to each of ``x``, to within a cell."""
        return np.interp(x, self.grid.nodes[0], self._integrals)

    @functools.cached_property
    def extent(self) -> tuple[np.ndarray, np.ndarray]:
        """The centre and the half-width of the central 68% along each axis."""
        lower, upper = np.transpose(
            [self.quantiles([0.1587, 0.8413], axis) for axis in range(len(self.grid.shape))]
        )
        return (lower + upper) / 2, (upper - lower) / 2

    def landmarks(self) -> Grid:
        """Points across the density, rounded so that every processor finds the same."""
        count, nodes = _LANDMARKS[len(self.grid.shape)], []
        levels = (np.arange(count) + 0.382) / count  # none that a symmetry singles out
        for axis, (axis_nodes, width) in enumerate(
            zip(self.grid.nodes, self.extent[1], strict=True)
        ):
            step = 2.0 ** (np.log2(width).round() - 8)
            rounded = step * (self.quantiles(levels, axis) / step).round()
            nodes.append(np.unique(rounded.clip(axis_nodes[0], axis_nodes[-1])))
        return Grid(nodes)

    def fingerprint(self) -> Any:
        """Integrals, which hardly depend on where exactly the nodes lie."""
        nodes = self.landmarks().nodes
        return nodes, 1 + self.bin_contents(nodes)  # so that an empty bin's noise is rounded away

    @functools.cached_property
    def _cumulative_masses(self) -> np.ndarray:
        masses = np.cumsum(self.values * self.grid.volumes)
        return masses / masses[-1]

    def draw(self, rng: np.random.Generator, n: int) -> np.ndarray:
        """Sample ``n`` points: pick a node by its mass, then a place in the triangle around it."""
        picked = self._cumulative_masses.searchsorted(rng.random(n), side="right")
        points = np.empty((n, len(self.grid.shape)))
        for axis, index in enumerate(np.unravel_index(picked, self.grid.shape)):
            nodes = self.grid.nodes[axis]
            left, right = nodes.take(index - 1, mode="clip"), nodes.take(index + 1, mode="clip")
            points[:, axis] = rng.triangular(left, nodes[index], right)
        return points

    def draw_within(self, rng: np.random.Generator, n: int, box: Box) -> np.ndarray:
        """Sample ``n`` points inside a box."""
        covers = all(
            lower <= x[0] and x[-1] <= upper
            for x, (lower, upper) in zip(self.grid.nodes, box, strict=True)
        )
        return (self if covers else self.within(box)).draw(rng, n)


def subdivided(edges: np.ndarray, parts: Any) -> np.ndarray:
    """The edges, with each interval cut into this many equal parts (one number, or one each)."""
    places = np.concatenate(([0], np.broadcast_to(parts, len(edges) - 1).cumsum()))
    return np.interp(np.arange(places[-1] + 1), places, edges)
