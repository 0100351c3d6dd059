"""A given shape times a smooth correction.

b(x) = base(x; φ) c(x; θ) / Z(φ, θ)
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from .._background.recipe import Recipe
from .._cells.bins import Bins
from .._cells.observed import Cells
from .._cells.samples import Samples
from .._cells.table import Grid, Table, subdivided
from .._functions.differences import Curvature, Derivatives, Evaluation
from .shape import Evaluated, OnCells, Shape, Surroundings
from .spline import Spline

_PIECES = {1: 384, 2: 24, 3: 8}  # per axis at least, within each of which c is taken as constant


@dataclass(frozen=True, eq=False)
class Corrected(Shape):
    """Its values are those of the given shape, then the correction's modes."""

    given: Shape
    correction: Spline

    @property
    def n_modes(self) -> int:
        return self.given.n_modes + self.correction.n_modes

    @cached_property
    def steps(self) -> np.ndarray:
        return self.given.steps

    def prior(self, modes: np.ndarray) -> Derivatives:
        of_base, others = np.split(modes, [self.given.n_modes])
        first, second = self.given.penalty(of_base), self.correction.prior(others)
        gradient = np.concatenate((first[1], second[1]))
        return first[0] + second[0], gradient, linalg.block_diag(first[2], second[2])

    def table(self, values: np.ndarray) -> Table:
        of_base, modes = np.split(values, [self.given.size])
        return self.given.table(of_base).times(self.correction.table(modes))

    def on(self, cells: Cells, *, of_control: bool = False) -> OnCells:
        nodes = self.correction.floating.base.grid.nodes
        whole = _BaseTimesCorrection(self, _pieces(nodes), of_control)
        inside, sums = cells, None
        if isinstance(cells, Bins):
            inside = _pieces(nodes, cells)
            sums = _sums(inside, cells)
        numerator = _BaseTimesCorrection(self, inside, of_control)

        def evaluate(values: np.ndarray) -> Evaluation:
            top, bottom = numerator(values), whole(values)
            norm, slope = bottom.values.sum(), bottom.gradient.sum(axis=1)
            density, gradient = top.values / norm, top.gradient / norm
            if sums is not None:
                density, gradient = sums @ density, (sums @ gradient.T).T
            gradient -= np.outer(slope / norm, density)

            def curvature(weights: np.ndarray) -> np.ndarray:
                mixed = np.outer(gradient @ weights, slope)
                of_norm = bottom.curvature(np.full(len(bottom.values), density @ weights))
                spread = weights if sums is None else weights @ sums
                return (top.curvature(spread) - of_norm - mixed - mixed.T) / norm

            return density, gradient, curvature

        return Evaluated(evaluate)

    @property
    def samples(self) -> tuple[str, ...]:
        return self.correction.samples

    @property
    def control(self) -> str | None:
        return self.correction.control

    @property
    def holds_control(self) -> bool:
        return False

    @property
    def recipe(self) -> Recipe | None:
        return self.correction.recipe

    @property
    def base(self) -> Shape:
        return self.given

    def sources(self, values: np.ndarray) -> dict[str, Table]:
        of_base, modes = np.split(values, [self.given.size])
        of_control = self.correction.sources(modes).items()
        corrected = {name: self.given.table(of_base).times(table) for name, table in of_control}
        return {**self.given.sources(of_base), **corrected}

    def learnt(self, samples: Samples, around: Surroundings) -> Shape:
        return replace(self, given=self.given.learnt(samples, around))

    def afresh(self) -> Shape:
        return self.correction.afresh()


def _pieces(nodes: tuple[np.ndarray, ...], within: Bins | None = None) -> Bins:
    """Empty bins between the nodes, as fine as the correction needs, that divide ``within``."""
    edges = [
        subdivided(axis_nodes, -(-_PIECES[len(nodes)] // len(axis_nodes))) for axis_nodes in nodes
    ]
    if within is not None:
        pairs = zip(edges, within.edges, strict=True)
        edges = [np.union1d(fine.clip(given[0], given[-1]), given) for fine, given in pairs]
    return Bins(tuple(edges), np.zeros(np.prod([len(axis_edges) - 1 for axis_edges in edges])))


def _centres(bins: Bins) -> np.ndarray:
    return Grid([(edges[1:] + edges[:-1]) / 2 for edges in bins.edges]).points


def _sums(pieces: Bins, bins: Bins) -> sparse.csr_array:
    """The map from the pieces to the bins that they divide."""
    pairs = zip(bins.edges, _centres(pieces).T, strict=True)
    rows = np.ravel_multi_index([edges[1:-1].searchsorted(x) for edges, x in pairs], bins.shape)
    shape = len(bins.counts), len(rows)
    return sparse.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), shape=shape)


class _Unnormalised(NamedTuple):
    values: np.ndarray
    gradient: np.ndarray
    curvature: Curvature


class _BaseTimesCorrection:
    """base · c in cells across which c hardly changes."""

    def __init__(self, shape: Corrected, cells: Cells, of_control: bool) -> None:
        floating, self._n_own = shape.correction.floating, shape.given.size
        points = _centres(cells) if isinstance(cells, Bins) else cells.points
        index, weight = floating.base.grid.stencil(points)
        basis = floating.control_basis if of_control else floating.basis
        self._base, self._start = shape.given.on(cells), floating.base(points)
        self._basis = (basis[:, index] * weight).sum(axis=1)

    def __call__(self, values: np.ndarray) -> _Unnormalised:
        n, basis = self._n_own, self._basis
        factor = self._start * np.exp(values[n:] @ basis)
        product = self._base.density(values[:n]) * factor
        by_base = self._base.gradient(slice(None)) * factor
        gradient = np.vstack((by_base, basis * product))

        def curvature(weights: np.ndarray) -> np.ndarray:
            matrix = np.empty((len(values),) * 2)
            matrix[:, n:] = (gradient * weights) @ basis.T
            matrix[n:, :n] = matrix[:n, n:].T
            matrix[:n, :n] = -self._base.sums((weights * factor)[None], 0 * weights)[1]
            return matrix

        return _Unnormalised(product, gradient, curvature)
