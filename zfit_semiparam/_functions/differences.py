"""Derivatives by finite differences."""

from __future__ import annotations

import abc
import itertools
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


class Density(Dependent, abc.ABC):
    """A function of points and named parameters, which need not be normalised."""

    @abc.abstractmethod
    def __call__(self, points: np.ndarray, values: Values) -> np.ndarray:
        """A row of results for each row of values; a single one if it depends on none."""

    def at(self, points: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The same for rows of values in the order of its own parameters."""
        return self(points, columns(self.names, rows))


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
    """A density, with a step for each of its parameters."""

    density: Density
    steps: np.ndarray
    negligible: float = 0.0
    """The share of the largest result by which a step must change some result to count."""

    @cached_property
    def bounds(self) -> Bounds:
        """The parameters' limits."""
        return bounds_of(self.density.parameters)

    @cached_property
    def _pairs(self) -> list[tuple[int, int]]:
        return list(itertools.combinations(range(len(self.steps)), 2))

    @cached_property
    def _shifts(self) -> np.ndarray:
        single = np.diag(self.steps)
        return np.vstack([single, *(single[i] + single[j] for i, j in self._pairs)])

    def inside(self, values: np.ndarray) -> np.ndarray:
        """Where the differences are taken: zfit would clip a step beyond a parameter's limits."""
        return np.clip(values, self.bounds[0] + self.steps, self.bounds[1] - self.steps)

    def evaluate(self, points: np.ndarray, values: np.ndarray, sums: Any = None) -> Evaluation:
        """The function and its derivatives, mapped by any sparse matrix ``sums``."""
        k, shifts = len(values), self._shifts
        centre = self.inside(values)
        rows = np.vstack([values] * (not np.array_equal(centre, values)) + [centre])
        results = self.density.at(points, np.vstack([rows, centre + shifts, centre - shifts]))
        if sums is not None:
            results = (sums @ results.T).T
        middle, (up, down) = results[len(rows) - 1], np.split(results[len(rows) :], 2)

        changes = up[:k] - down[:k]
        # The derivatives by a parameter without effect would be rounding, and are made exact zeros.
        matters = ~(
            np.abs(changes).max(axis=1, initial=0) < self.negligible * middle.max(initial=0)
        )

        def curvature(coefficients: np.ndarray) -> np.ndarray:
            second = (up + down - 2 * middle) @ coefficients
            matrix = np.diag(second[:k])
            for (i, j), both in zip(self._pairs, second[k:], strict=True):
                matrix[i, j] = matrix[j, i] = (both - second[i] - second[j]) / 2
            return matrix * np.outer(matters / self.steps, matters / self.steps)

        return results[0], changes * (matters / (2 * self.steps))[:, None], curvature
