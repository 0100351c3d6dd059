"""A log-density along each observable, and the floating shape that is their product."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._cells.table import Grid, Table, outer, trapezoid_weights
from .._cells.transforms import Box, Limits
from .shape import FloatingShape

_STRAY_EVENTS = 0.5  # what the floor is worth in the sample


class Curve(NamedTuple):
    """A log-density at nodes, and the functions by which it may change under a normal prior."""

    nodes: np.ndarray
    values: np.ndarray
    modes: np.ndarray
    """Of shape (modes, nodes)."""
    prior: np.ndarray
    """The precision matrix."""
    pull: np.ndarray
    """The slope of the prior's negative logarithm at ``values``."""


def _reaching(curve: Curve, limits: Limits) -> tuple[Curve, np.ndarray]:
    """The curve held constant towards an infinite limit, and a factor that falls there."""
    if math.isfinite(limits[1] - limits[0]):
        return curve, np.ones(len(curve.nodes))
    first, last = curve.nodes[[0, -1]]
    far = (last - first) * np.geomspace(0.02, 1e6, 40)
    nodes = np.unique(np.concatenate((first - far, curve.nodes, last + far)).clip(*limits))
    within = nodes.clip(first, last)
    places = curve.nodes.searchsorted(within)
    longer = curve._replace(nodes=nodes, values=curve.values[places], modes=curve.modes[:, places])
    return longer, (1 + np.abs(nodes - within) / (last - first)) ** -2


def product_of(curves: Sequence[Curve], box: Box, size: float) -> FloatingShape:
    """The shape, learnt from ``size`` events and not yet held by any control."""
    reaching = [_reaching(curve, limits) for curve, limits in zip(curves, box, strict=True)]
    grid, factors, floors, bases = Grid([curve.nodes for curve, _ in reaching]), [], [], []
    for axis, ((nodes, values, modes, _, _), broad) in enumerate(reaching):
        factors.append(np.exp(np.maximum(values - values.max(), -150)) * broad**4)
        floors.append(broad / (broad @ trapezoid_weights(nodes)))
        bases.append(along(grid, {axis: modes}))
    base, priors = (
        Table(grid, outer(factors).ravel()).normalised(),
        [curve.prior for curve in curves],
    )
    return FloatingShape(
        base,
        np.concatenate(bases),
        np.zeros(len(base.values)),
        priors[0] if len(priors) == 1 else linalg.block_diag(*priors),
        pull=np.concatenate([curve.pull for curve in curves]),
        floor=outer(floors).ravel() * (_STRAY_EVENTS / max(size, 10)),
    )


def along(grid: Grid, factors: dict[int, np.ndarray]) -> np.ndarray:
    """Every product of one function for each of some axes, of shape (products, all nodes)."""
    if len(grid.shape) == 1:
        return factors[0]
    products = np.ones((1, 1))
    for axis, size in enumerate(grid.shape):
        products = np.kron(products, factors.get(axis, np.ones((1, size))))
    return products
