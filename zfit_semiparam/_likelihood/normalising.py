"""Densities that we normalise ourselves, however narrow their peak."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._cells.quadrature import gauss_points, resolving_panels, rough_panels
from .differences import Rows


@dataclass(frozen=True, eq=False)
class Normalised:
    """A function divided by its integral. All rows of one call must lie close together."""

    function: Rows
    panels: np.ndarray
    """Edges that resolve it at the starting values; they are split further where need be."""

    def __call__(self, points: np.ndarray, rows: np.ndarray) -> np.ndarray:
        nodes, weights = gauss_points(self.panels)
        results = self.function(np.concatenate((points, nodes.reshape(-1, 1))), rows)
        at_points, at_nodes = results[:, : len(points)], results[:, len(points) :]
        if rough_panels(at_nodes[0].reshape(nodes.shape), weights).any():
            nodes, weights = gauss_points(
                resolving_panels(lambda x: self.function(x[:, None], rows[:1])[0], self.panels)
            )
            at_nodes = self.function(nodes.reshape(-1, 1), rows)
        with np.errstate(all="ignore"):  # NaN marks parameters that are not allowed
            return at_points / (at_nodes @ weights.reshape(-1, 1))


@dataclass(frozen=True, eq=False)
class Mixture:
    """A sum of normalised densities, each with a fraction that may depend on the parameters."""

    parts: tuple[Rows, ...]
    fractions: tuple[Rows, ...]

    def __call__(self, points: np.ndarray, rows: np.ndarray) -> np.ndarray:
        shares = np.array([fraction(points[:1], rows) for fraction in self.fractions])
        densities = np.array([part(points, rows) for part in self.parts])
        return (shares * densities).sum(axis=0) / shares.sum(axis=0)


@dataclass(frozen=True, eq=False)
class Product:
    """A product of normalised densities, one for each observable."""

    factors: tuple[Rows, ...]

    def __call__(self, points: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return np.prod([f(points[:, [i]], rows) for i, f in enumerate(self.factors)], axis=0)
