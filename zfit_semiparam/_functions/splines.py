"""A floating shape whose coefficients are named parameters, as in a product with other PDFs.

It has dozens of coefficients, too many for finite differences.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._background.shape import FloatingShape
from .._cells.points import Points
from .differences import Density, Differentiator, Evaluation, Values, columns
from .numbers import Function, rows_of


@dataclass(frozen=True, eq=False)
class _OfCoefficients(Density):
    shape: FloatingShape
    coefficients: tuple[Function, ...]
    """Each is a parameter of its own, or a constant."""

    @cached_property
    def _is_free(self) -> np.ndarray:
        return np.array([bool(coefficient.parameters) for coefficient in self.coefficients])

    def _row(self, values: np.ndarray) -> np.ndarray:
        return rows_of(self.coefficients, columns(self.names, values[None]))[0]


class SplineDensity(_OfCoefficients):
    """The normalised density of a floating shape."""

    def __call__(self, points: np.ndarray, values: Values) -> np.ndarray:
        return np.array(
            [self.shape.table(row)(points) for row in rows_of(self.coefficients, values)]
        )

    def differentiator(self, steps: np.ndarray, negligible: float = 0.0) -> Differentiator:
        return self._evaluate

    def _evaluate(self, points: np.ndarray, values: np.ndarray) -> Evaluation:
        shape, basis = self.shape, self.shape.basis[self._is_free]
        table, ones = shape.table(self._row(values)), np.ones(len(points))
        interpolation = Points(points, ones, ones).matrix(table.grid)
        floating = table.values - (0.0 if shape.floor is None else shape.floor)
        masses = floating * table.grid.volumes / shape.share_above_floor
        centred = basis - (basis @ masses)[:, None]

        def curvature(weights: np.ndarray) -> np.ndarray:
            at_nodes = (weights @ interpolation) * floating
            return (centred * (at_nodes - at_nodes.sum() * masses)) @ centred.T

        gradient = (interpolation @ (centred * floating).T).T
        return interpolation @ table.values, gradient, curvature


class SplinePenalty(_OfCoefficients):
    """The negative log-likelihood of a floating shape's control and prior, at any point."""

    def __call__(self, points: np.ndarray, values: Values) -> np.ndarray:
        return np.array(
            [[self.shape.penalty(row)[0]] for row in rows_of(self.coefficients, values)]
        )

    def differentiator(self, steps: np.ndarray, negligible: float = 0.0) -> Differentiator:
        return self._evaluate

    def _evaluate(self, points: np.ndarray, values: np.ndarray) -> Evaluation:
        value, gradient, hessian = self.shape.penalty(self._row(values))
        hessian = hessian[np.ix_(self._is_free, self._is_free)]
        return np.array([value]), gradient[self._is_free, None], lambda w: w[0] * hessian
