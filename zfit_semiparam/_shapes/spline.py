"""A log-linear shape whose coefficients float, held by a prior and by any control."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .._background.recipe import Recipe
from .._background.shape import FloatingShape
from .._cells.observed import Cells, Observed
from .._cells.points import Points
from .._cells.samples import Samples
from .._cells.table import Table
from .._functions.differences import Derivatives
from .shape import OnCells, Shape, Surroundings

_BLOCK = 2**14  # cells whose gradients are held at a time


@dataclass(frozen=True, eq=False)
class Spline(Shape):
    """A `FloatingShape`, with what it was made from."""

    floating: FloatingShape
    declared: Shape | None = None
    decided: Recipe | None = None
    """The recipe, with the windows and the safeguard that were chosen."""
    observed: Observed | None = None
    """The control that it holds."""
    draft: Any = None
    """What the declared shape needs to revise it."""

    parameters = ()
    runs_in_zfit = False

    @property
    def n_modes(self) -> int:
        return len(self.floating.basis)

    def prior(self, modes: np.ndarray) -> Derivatives:
        ridge, pull = self.floating.ridge, 0.0 if self.floating.pull is None else self.floating.pull
        held = ridge.dot(modes)
        return modes.dot(pull + held / 2), pull + held, ridge

    def penalty(self, modes: np.ndarray) -> Derivatives:
        return self.floating.penalty(modes)

    def table(self, values: np.ndarray) -> Table:
        return self.floating.table(values)

    def on(self, cells: Cells, *, of_control: bool = False) -> OnCells:
        return _SplineOnCells(self.floating, cells, of_control=of_control)

    def without_floor(self) -> Shape:
        return replace(self, floating=replace(self.floating, floor=None))

    @property
    def samples(self) -> tuple[str, ...]:
        return () if self.declared is None else self.declared.samples

    @property
    def control(self) -> str | None:
        return None if self.declared is None else self.declared.control

    @property
    def recipe(self) -> Recipe | None:
        return self.decided

    def sources(self, values: np.ndarray) -> dict[str, Table]:
        if self.control is None:
            return {}
        return {self.control: self.floating.table(values, of_control=True)}

    def learnt(self, samples: Samples, around: Surroundings) -> Shape:
        if self.control is None or (observed := samples[self.control]) is self.observed:
            return self
        return replace(self, floating=self.floating.held_by(observed), observed=observed)

    def afresh(self) -> Shape:
        return self.declared or self


class _SplineOnCells(OnCells):
    """The density is linear between nodes, so sums over cells become sums over the nodes."""

    def __init__(self, shape: FloatingShape, cells: Cells, *, of_control: bool = False) -> None:
        self._basis = shape.control_basis if of_control else shape.basis
        self._base, self._volumes = shape.base.values, shape.base.grid.volumes
        self._cells, self._grid, self._share = cells, shape.base.grid, shape.share_above_floor
        self._floor = 0.0 if shape.floor is None else shape.floor
        # A point on one axis lies between two nodes, which is faster to use than a sparse matrix.
        self._pairs = None
        if isinstance(cells, Points) and cells.points.shape[1] == 1:
            index, weight = self._grid.stencil(cells.points)
            self._pairs = index, weight, weight[0] * weight[1]

    @cached_property
    def _matrix(self) -> sparse.csr_array:
        return self._cells.matrix(self._grid)

    def density(self, values: np.ndarray) -> np.ndarray:
        exponent = values.dot(self._basis)
        values = self._base * np.exp(exponent - exponent[exponent.argmax()])
        values /= values.dot(self._volumes) + 1e-300
        self._masses, self._values = values * self._volumes, values * self._share
        self._centred = self._basis - self._basis.dot(self._masses)[:, None]
        self._slopes = self._centred * self._values
        values = self._values + self._floor
        if self._pairs is None:
            return self._matrix @ values
        ends = values.take(self._pairs[0]) * self._pairs[1]
        return ends[0] + ends[1]

    def _blocks(self) -> Iterator[slice]:
        """The cells, a manageable number at a time."""
        return (slice(i, i + _BLOCK) for i in range(0, len(self._cells.counts), _BLOCK))

    def gradient(self, block: slice) -> np.ndarray:
        whole = block == slice(None) or len(self._cells.counts) <= _BLOCK
        return ((self._matrix if whole else self._matrix[block]) @ self._slopes.T).T

    def sums(self, rows: np.ndarray, of_squares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        slopes, values = self._slopes, self._values
        if self._pairs is None:
            at_nodes, on_diagonal = rows @ self._matrix, np.zeros(1)
            gradients = ((self.gradient(block), of_squares[block]) for block in self._blocks())
            squares = sum((gradient * factors) @ gradient.T for gradient, factors in gradients)
        else:
            index, weight, products = self._pairs
            flat, size = index.ravel(), len(values)
            *others, diagonal = (
                np.bincount(flat, (weight * r).ravel(), size) for r in (*rows, of_squares)
            )
            at_nodes, on_diagonal = np.array(others), diagonal * values * values
            # Between two nodes (a s₀ + b s₁)² = a s₀² + b s₁² - ab (s₁ - s₀)², as a + b = 1.
            steps = slopes[:, 1:] - slopes[:, :-1]
            squares = (steps * -np.bincount(index[0], of_squares * products, size - 1)).dot(steps.T)
        excess = at_nodes[0].dot(values) * self._masses - at_nodes[0] * values + on_diagonal
        return at_nodes.dot(slopes.T), (self._centred * excess).dot(self._centred.T) + squares
