"""The kinds of component in a model."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._density.newton import Bounds
from .._density.shape import FloatingShape
from .._density.table import Table

Curvature = Callable[[np.ndarray], np.ndarray]
"""From a coefficient per event to the sum of the density's second derivatives."""
Evaluation = tuple[np.ndarray, np.ndarray, Curvature]
"""Density (events), its gradient (parameters, events), and its curvature."""


@dataclass(frozen=True, eq=False)
class Parametric:
    """Any function of some of the named parameters, differentiated by finite differences."""

    function: Callable[[np.ndarray, np.ndarray], np.ndarray]
    """From points and several rows of parameter values to a row of results for each."""
    indices: np.ndarray
    steps: np.ndarray
    bounds: Bounds

    def evaluate(self, points: np.ndarray, values: np.ndarray) -> Evaluation:
        """The function and its derivatives at these parameter values."""
        k = len(values)
        if not k:
            return (
                self.function(points, values[None])[0],
                np.empty((0, len(points))),
                lambda _: np.empty((0, 0)),
            )
        # zfit clips a parameter at its limits, so the differences are taken just inside.
        centre = np.clip(values, self.bounds[0] + self.steps, self.bounds[1] - self.steps)
        pairs = list(itertools.combinations(range(k), 2))
        single = np.diag(self.steps)
        shifts = np.vstack([single, *(single[i] + single[j] for i, j in pairs)])
        results = self.function(
            points, np.vstack([values, centre, centre + shifts, centre - shifts])
        )
        up, down = results[2 : 2 + len(shifts)], results[2 + len(shifts) :]

        def curvature(coefficients: np.ndarray) -> np.ndarray:
            second = (up + down - 2 * results[1]) @ coefficients
            matrix = np.diag(second[:k])
            for (i, j), both in zip(pairs, second[k:], strict=True):
                matrix[i, j] = matrix[j, i] = (both - second[i] - second[j]) / 2
            return matrix / np.outer(self.steps, self.steps)

        return results[0], (up[:k] - down[:k]) / (2 * self.steps[:, None]), curvature


Component = Table | Parametric | FloatingShape
Density = Callable[[np.ndarray], np.ndarray]


def density_of(component: Component, values: np.ndarray) -> Density:
    """The component's density with its own parameters at these values."""
    if isinstance(component, Parametric):
        return lambda points: component.function(points, values[None])[0]
    return component.table(values) if isinstance(component, FloatingShape) else component


def starting_density(component: Component, named: np.ndarray) -> Density:
    """The component's density before the fit, given the values of the named parameters."""
    if isinstance(component, Parametric):
        return density_of(component, named[component.indices])
    return component.base if isinstance(component, FloatingShape) else component
