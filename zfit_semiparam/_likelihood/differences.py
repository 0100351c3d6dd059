"""Derivatives by finite differences."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .newton import Bounds

Rows = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""From points and several rows of parameter values to a row of results for each."""
Curvature = Callable[[np.ndarray], np.ndarray]
"""From a coefficient per result to the sum of their second derivatives."""
Evaluation = tuple[np.ndarray, np.ndarray, Curvature]
"""The results, their gradient (parameters, results), and their curvature."""


@dataclass(frozen=True, eq=False)
class Differenced:
    """Any function of points and some of the named parameters."""

    function: Rows
    indices: np.ndarray
    steps: np.ndarray
    bounds: Bounds

    @cached_property
    def _pairs(self) -> list[tuple[int, int]]:
        return list(itertools.combinations(range(len(self.steps)), 2))

    @cached_property
    def _shifts(self) -> np.ndarray:
        single = np.diag(self.steps)
        return np.vstack([single, *(single[i] + single[j] for i, j in self._pairs)])

    def evaluate(self, points: np.ndarray, values: np.ndarray, sums: Any = None) -> Evaluation:
        """The function and its derivatives, mapped by any sparse matrix ``sums``."""
        k, shifts = len(values), self._shifts
        # zfit clips a parameter at its limits, so the differences are taken just inside.
        centre = np.clip(values, self.bounds[0] + self.steps, self.bounds[1] - self.steps)
        rows = np.vstack([values] * (not np.array_equal(centre, values)) + [centre])
        results = self.function(points, np.vstack([rows, centre + shifts, centre - shifts]))
        if sums is not None:
            results = (sums @ results.T).T
        middle, (up, down) = results[len(rows) - 1], np.split(results[len(rows) :], 2)

        def curvature(coefficients: np.ndarray) -> np.ndarray:
            second = (up + down - 2 * middle) @ coefficients
            matrix = np.diag(second[:k])
            for (i, j), both in zip(self._pairs, second[k:], strict=True):
                matrix[i, j] = matrix[j, i] = (both - second[i] - second[j]) / 2
            return matrix / np.outer(self.steps, self.steps)

        return results[0], (up[:k] - down[:k]) / (2 * self.steps[:, None]), curvature
