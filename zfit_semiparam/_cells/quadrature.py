"""Gauss-Legendre integration on panels."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

from .table import subdivided
from .transforms import Limits

_NODES, _WEIGHTS = legendre.leggauss(5)
# The highest Legendre coefficient that a panel's nodes resolve is far above its error.
_ROUGHNESS = _WEIGHTS * legendre.legval(_NODES, [0, 0, 0, 0, 1])
_TOLERANCE = 1e-5
_MOST_ROUNDS = 12
_MOST_PANELS = 50_000


def gauss_points(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The points and the weights, each of shape (panels, points of a panel)."""
    halves = (edges[1:] - edges[:-1])[:, None] / 2
    return edges[:-1, None] + halves * (1 + _NODES), halves * _WEIGHTS


def first_nodes(limits: Limits, count: int) -> np.ndarray:
    """Even nodes or, towards an infinite limit, geometric ones."""
    lower, upper = limits
    if math.isfinite(upper - lower):
        return np.linspace(lower, upper, count)
    reach = np.geomspace(1e-4, 1e8, count)
    origin = next((limit for limit in limits if math.isfinite(limit)), 0.0)
    return np.unique(
        np.clip(np.concatenate((origin - reach, [origin], origin + reach)), lower, upper)
    )


def rough_panels(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Which panels do not resolve a function with these values at their points."""
    total = np.vdot(values, weights)
    if total == 0:  # a narrow peak hides between the points
        return np.ones(len(weights), dtype=bool)
    return np.abs(values @ _ROUGHNESS) * weights[:, 0] > _TOLERANCE * total


def resolving_panels(function: Callable[[np.ndarray], np.ndarray], edges: np.ndarray) -> np.ndarray:
    """Split the panels until they resolve the function."""
    for _ in range(_MOST_ROUNDS):
        points, weights = gauss_points(edges)
        rough = rough_panels(function(points.ravel()).reshape(points.shape), weights)
        if not rough.any() or len(edges) > _MOST_PANELS:
            break
        edges = subdivided(edges, 1 + 3 * rough)
    return edges
