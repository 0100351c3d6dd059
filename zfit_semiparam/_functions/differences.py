"""Derivatives by finite differences."""

from __future__ import annotations

import abc
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .parameters import Bounds, Dependent, bounds_of

Values = Mapping[str, np.ndarray]
"""By each parameter's name, a column of its values, of shape (rows, 1)."""

Derivatives = tuple[float, np.ndarray, Any]
"""Value, gradient and Hessian. An infinite value marks a point that is not allowed."""

Curvature = Callable[[np.ndarray], np.ndarray]
"""From a coefficient per result to the sum of their second derivatives."""
Evaluation = tuple[np.ndarray, np.ndarray, Curvature]
"""The results, their gradient (parameters, results), and their curvature."""
Differentiator = Callable[[np.ndarray, np.ndarray], Evaluation]
"""From points and one row of parameter values to a density with its derivatives."""


class Density(Dependent, abc.ABC):
    """A function of points and named parameters, which need not be normalised."""

    @abc.abstractmethod
    def __call__(self, points: np.ndarray, values: Values) -> np.ndarray:
        """Return the density at the points for each row of values; one row if it is fixed."""

    def at(self, points: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return the density at the points for rows of values in the order of its parameters."""
        return self(points, columns(self.names, rows))

    def differentiator(self, steps: np.ndarray, negligible: float = 0.0) -> Differentiator:
        """Return the function that gives its derivatives; the arguments are `Differenced`'s."""
        return Differenced(self, steps, negligible).evaluate


def columns(names: tuple[str, ...], rows: np.ndarray) -> Values:
    """Rows of parameter values, by name."""
    return {name: rows[:, i : i + 1] for i, name in enumerate(names)}


def normalised(results: np.ndarray, gradient: np.ndarray, curvature: Curvature) -> Evaluation:
    """All results but the last, divided by that, with their derivatives."""
    norm, slope = max(results[-1], 1e-300), gradient[:, -1]
    density = results[:-1] / norm
    by_values = (gradient[:, :-1] - slope[:, None] * density) / norm

    def of_ratio(weights: np.ndarray) -> np.ndarray:
        mixed = np.outer(by_values @ weights, slope)
        return (curvature(np.append(weights, -density @ weights)) - mixed - mixed.T) / norm

    return density, by_values, of_ratio


@dataclass(frozen=True, eq=False)
class Differenced:
    """Finite differences of a density, with a step for each of its parameters."""

    density: Density
    steps: np.ndarray
    negligible: float = 0.0
    """The share of the largest result by which a step must change some result to count."""

    @cached_property
    def bounds(self) -> Bounds:
        """The parameters' limits."""
        return bounds_of(self.density.parameters)

    @cached_property
    def _pairs(self) -> tuple[np.ndarray, ...]:
        return np.triu_indices(len(self.steps), 1)

    @cached_property
    def _shifts(self) -> np.ndarray:
        """No step; a step up in each parameter and in each pair; and the same steps down."""
        single, (first, second) = np.diag(self.steps), self._pairs
        up = np.vstack([single, single[first] + single[second]])
        return np.vstack([np.zeros(len(self.steps)), up, -up])

    @cached_property
    def _inner_bounds(self) -> Bounds:
        return self.bounds[0] + self.steps, self.bounds[1] - self.steps

    def inside(self, values: np.ndarray) -> np.ndarray:
        """Where the differences are taken: zfit would clip a step beyond a parameter's limits."""
        return np.minimum(np.maximum(values, self._inner_bounds[0]), self._inner_bounds[1])

    def evaluate(self, points: np.ndarray, values: np.ndarray, sums: Any = None) -> Evaluation:
        """The function and its derivatives, mapped by any sparse matrix ``sums``."""
        k, count, centre = len(values), len(self._shifts) // 2, self.inside(values)
        rows = centre + self._shifts
        if (centre != values).any():
            rows = np.vstack([values, rows])
        results = self.density.at(points, rows)
        if sums is not None:
            results = (sums @ results.T).T
        middle = len(rows) - len(self._shifts)
        up, down = results[middle + 1 :][:count], results[middle + 1 + count :]

        changes, scales = up[:k] - down[:k], 1 / self.steps
        if self.negligible:
            # The derivatives by a parameter without effect would be rounding; make them zero.
            least = self.negligible * results[middle].max(initial=0)
            scales[np.abs(changes).max(axis=1, initial=0) < least] = 0.0

        def curvature(coefficients: np.ndarray) -> np.ndarray:
            second, (i, j) = (up + down - 2 * results[middle]) @ coefficients, self._pairs
            matrix = np.diag(second[:k])
            matrix[i, j] = matrix[j, i] = (second[k:] - second[i] - second[j]) / 2
            return matrix * (scales[:, None] * scales)

        return results[0], changes * (scales / 2)[:, None], curvature
