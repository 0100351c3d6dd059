"""Counts of a log-linear background and of other components, and their likelihood near a point."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

LEVEL_WIDTH = 100.0  # of the prior on the log-density's constant; in effect free
_TINY = 1e-100


class PoissonGLM(NamedTuple):
    """Its coefficients are those of the functions, then those of the additions."""

    counts: np.ndarray
    masses: np.ndarray
    """The weights of a quadrature over each cell, of shape (points in a cell, cells)."""
    functions: np.ndarray
    """At those points, of shape (functions, points in a cell, cells). The last is constant."""
    held: np.ndarray
    """The other components' counts, before any additions."""
    additions: np.ndarray
    """Of shape (additions, cells). Their coefficients are unit normals."""

    def expecting(self, point: np.ndarray) -> Expectation:
        """What these coefficients expect."""
        size = len(self.functions)
        exponent = point[:size].dot(self.functions.reshape(size, -1)).reshape(self.masses.shape)
        heights = np.exp(np.minimum(np.maximum(exponent, -200), 200))
        background = (heights * self.masses).sum(axis=0) + _TINY
        others = self.held + point[size:].dot(self.additions)
        # A deficit never quite empties a cell.
        left = background / (background - np.minimum(others, 0.0))
        total = background * left + np.maximum(others, 0.0) + _TINY
        return Expectation(point, heights, left, total)

    def cost(self, new: Expectation, old: Expectation) -> float:
        """The change of the negative log-likelihood."""
        return float((new.total - old.total).sum() - self.counts.dot(np.log(new.total / old.total)))

    def rows(self, expected: Expectation) -> np.ndarray:
        """The counts' slope by each coefficient, and last their residuals, over their noise."""
        _, heights, left, total = expected
        size, noise = len(self.functions), np.sqrt(total)
        rows = np.empty((size + len(self.additions) + 1, len(total)))
        weights = heights * self.masses * (left * (2 - left) / noise)
        np.einsum("fpc,pc->fc", self.functions, weights, out=rows[:size])
        np.multiply(self.additions, left * left / noise, out=rows[size:-1])
        rows[-1] = self.counts / noise - noise
        return rows


class Expectation(NamedTuple):
    """The counts that some coefficients expect."""

    point: np.ndarray
    heights: np.ndarray
    """The background's density at the quadrature's points."""
    left: np.ndarray
    """The share of the background that a deficit leaves in each cell."""
    total: np.ndarray
