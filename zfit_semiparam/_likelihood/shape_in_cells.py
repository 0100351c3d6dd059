"""A floating shape in fixed cells, with sums of its derivatives over them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._background.shape import FloatingShape
from .._cells.observed import Cells
from .._cells.points import Points

_BLOCK = 2**14  # cells whose gradients are held at a time


class ShapeInCells:
    """The density is linear between nodes, so sums over cells become sums over the nodes.

    The derivatives are those at the parameters last given to ``density``.
    """

    def __init__(self, shape: FloatingShape, cells: Cells, *, of_control: bool = False) -> None:
        self._basis = np.ascontiguousarray((shape.control_basis if of_control else shape.basis).T)
        self._base, self._volumes = shape.base.values, shape.base.grid.volumes
        self._to_cells = cells.matrix(shape.base.grid)
        self._to_nodes = self._to_cells.T
        self._floor = 0.0 if shape.floor is None else self._to_cells @ shape.floor
        self._share = shape.share_above_floor
        self._pairs = None
        if isinstance(cells, Points) and cells.points.shape[1] == 1:
            weights = self._to_cells.data
            self._pairs = self._to_cells.indices[::2], weights[::2] * weights[1::2]

    def density(self, theta: np.ndarray) -> np.ndarray:
        """The normalised density in the cells."""
        exponent = self._basis.dot(theta)
        values = self._base * np.exp(exponent - exponent[exponent.argmax()])
        masses = values * self._volumes
        total = masses.sum() + 1e-300
        self._masses, self._values = masses / total, values * (self._share / total)
        self._centred = self._basis - self._masses.dot(self._basis)
        self._slopes = self._centred * self._values[:, None]
        return self._to_cells @ self._values + self._floor

    def blocks(self) -> Iterator[slice]:
        """The cells, a manageable number at a time."""
        return (slice(i, i + _BLOCK) for i in range(0, self._to_cells.shape[0], _BLOCK))

    def gradient(self, block: slice) -> np.ndarray:
        """The density's gradient in these cells, of shape (parameters, cells)."""
        whole = self._to_cells.shape[0] <= _BLOCK
        return ((self._to_cells if whole else self._to_cells[block]) @ self._slopes).T

    def sums(
        self, rows: np.ndarray, of_squares: np.ndarray, of_curvature: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Sums over the cells, given coefficients for each.

        The first is the gradient times each of ``rows``. The second is one matrix: the
        gradient's outer square and the density's second derivatives, each with its coefficients.
        """
        coefficients = np.empty((len(of_squares), len(rows) + 2))
        coefficients[:, 0], coefficients[:, 1] = of_squares, of_curvature
        coefficients[:, 2:] = rows.T
        at_nodes, slopes = self._to_nodes @ coefficients, self._slopes
        excess = at_nodes[:, 1] * self._values
        excess -= excess.sum() * self._masses
        if self._pairs is None:
            gradients = ((self.gradient(block), of_squares[block]) for block in self.blocks())
            squares = sum((gradient * factors) @ gradient.T for gradient, factors in gradients)
        else:
            # Between two nodes (a s₀ + b s₁)² = a s₀² + b s₁² - ab (s₁ - s₀)², as a + b = 1.
            excess += at_nodes[:, 0] * self._values**2
            left, products = self._pairs
            steps = slopes[1:] - slopes[:-1]
            squares = (steps.T * -np.bincount(left, of_squares * products, len(steps))).dot(steps)
        return at_nodes[:, 2:].T.dot(slopes), (self._centred.T * excess).dot(
            self._centred
        ) + squares
