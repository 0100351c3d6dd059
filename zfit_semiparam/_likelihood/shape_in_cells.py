"""A floating shape in fixed cells, with sums of its derivatives over them."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from .._background.shape import FloatingShape
from .._cells.observed import Cells
from .._cells.points import Points

_BLOCK = 2**14  # cells whose gradients are held at a time


class ShapeInCells:
    """The density is linear between nodes, so sums over cells become sums over the nodes.

    The derivatives are those at the parameters last given to ``density``.
    """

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

    def density(self, theta: np.ndarray) -> np.ndarray:
        """The normalised density in the cells."""
        exponent = theta.dot(self._basis)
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

    def blocks(self) -> Iterator[slice]:
        """The cells, a manageable number at a time."""
        return (slice(i, i + _BLOCK) for i in range(0, len(self._cells.counts), _BLOCK))

    def gradient(self, block: slice) -> np.ndarray:
        """The density's gradient in these cells, of shape (parameters, cells)."""
        whole = len(self._cells.counts) <= _BLOCK
        return ((self._matrix if whole else self._matrix[block]) @ self._slopes.T).T

    def sums(self, rows: np.ndarray, of_squares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Sums over the cells, given coefficients for each.

        The first is the gradient times each of ``rows``. The second is one matrix: the gradient's
        outer square times ``of_squares``, less the second derivatives times the first row.
        """
        slopes, values = self._slopes, self._values
        if self._pairs is None:
            at_nodes, own = rows @ self._matrix, np.zeros(1)
            gradients = ((self.gradient(block), of_squares[block]) for block in self.blocks())
            squares = sum((gradient * factors) @ gradient.T for gradient, factors in gradients)
        else:
            index, weight, products = self._pairs
            flat, size = index.ravel(), len(values)
            *others, diagonal = (
                np.bincount(flat, (weight * r).ravel(), size) for r in (*rows, of_squares)
            )
            at_nodes, own = np.array(others), diagonal * values * values
            # Between two nodes (a s₀ + b s₁)² = a s₀² + b s₁² - ab (s₁ - s₀)², as a + b = 1.
            steps = slopes[:, 1:] - slopes[:, :-1]
            squares = (steps * -np.bincount(index[0], of_squares * products, size - 1)).dot(steps.T)
        excess = at_nodes[0].dot(values) * self._masses - at_nodes[0] * values + own
        return at_nodes.dot(slopes.T), (self._centred * excess).dot(self._centred.T) + squares
