"""A floating shape at fixed events, with sums of its derivatives over them."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from .._density.shape import FloatingShape


class ShapeAtEvents:
    """The density is linear between nodes, so sums over events become sums over the few nodes.

    The derivatives are those at the parameters last given to ``density``.
    """

    def __init__(self, shape: FloatingShape, points: np.ndarray) -> None:
        self._basis, self._base = np.ascontiguousarray(shape.basis.T), shape.base
        self._index, self._weight = index, weight = shape.base.grid.stencil(points)
        self._to_nodes = sparse.csc_array(
            (weight.T.ravel(), index.T.ravel(), np.arange(0, index.size + 1, len(index))),
            shape=(len(self._basis), len(points)),
        )

    @cached_property
    def _to_events(self) -> sparse.csr_array:
        return self._to_nodes.T

    def density(self, theta: np.ndarray) -> np.ndarray:
        """The normalised density at the events."""
        exponent, volumes = self._basis @ theta, self._base.grid.volumes
        values = self._base.values * np.exp(exponent - exponent.max())
        values /= values @ volumes
        self._values, self._centred = values, self._basis - (values * volumes) @ self._basis
        self._slopes = self._centred * values[:, None]
        return np.einsum("ce,ce->e", values.take(self._index), self._weight)

    def gradient(self) -> np.ndarray:
        """The density's gradient, of shape (parameters, events)."""
        return (self._to_events @ self._slopes).T

    def sums(
        self, rows: np.ndarray, of_squares: np.ndarray, of_curvature: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Sums over the events, given coefficients for each.

        The first is the gradient times each of ``rows``. The second is one matrix: the
        gradient's outer square and the density's second derivatives, each with its coefficients.
        """
        coefficients = np.empty((len(of_squares), len(rows) + 2))
        coefficients[:, 0], coefficients[:, 1] = of_squares, of_curvature
        coefficients[:, 2:] = rows.T
        at_nodes, slopes = self._to_nodes @ coefficients, self._slopes
        excess = at_nodes[:, 1] - (at_nodes[:, 1] @ self._values) * self._base.grid.volumes
        if len(self._index) == 2:
            # Between two nodes (a s₀ + b s₁)² = a s₀² + b s₁² - ab (s₁ - s₀)², as a + b = 1.
            excess += at_nodes[:, 0] * self._values
            products = of_squares * self._weight[0] * self._weight[1]
            vectors = slopes[1:] - slopes[:-1]
            factors = -np.bincount(self._index[0], products, len(vectors))
        else:
            vectors, factors = self.gradient().T, of_squares
        matrix = (self._centred.T * excess) @ slopes + (vectors.T * factors) @ vectors
        return at_nodes[:, 2:].T @ slopes, matrix
