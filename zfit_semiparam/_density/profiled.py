"""The directions in which a kernel estimate may float."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy import linalg

from .._exceptions import SemiparamError
from .axis import Axis
from .estimate import Estimate
from .shape import FloatingShape, node_counts
from .splines import RIDGE_WIDTH, free_splines, place_knots, resolution_of
from .table import Grid, Table, outer
from .waves import waves

MODEL_VERSION = 2  # rises whenever the same control would give another floating shape
_TILT_WIDTH = 100.0  # in effect free
# A tilt may be a line, its inverse or its exponential. For 30% across the range they differ by
# 0.01 in the next power, which a large sample resolves; so that power floats a little too.
_NEXT_POWER_WIDTH = 0.04
_FOCUS_WIDTH = 1.25  # in bandwidths
_KNOTS = {2: 24, 3: 12}
NODES_PER_KNOT = 12
_NODES = {2: (32, 128), 3: (28, 44)}  # per axis, at 1,000 events and at most
_JOINT_KNOTS = {2: 7, 3: 4}

Focus = np.ndarray
"""A signal's 16%, 50% and 84% quantiles, of shape (axes, 3)."""


def focus_of(signal: Table) -> Focus:
    """Where a signal lies."""
    return np.array(
        [signal.quantiles([0.16, 0.5, 0.84], axis) for axis in range(len(signal.grid.shape))]
    )


def require_transfer(transfer: object) -> None:
    """Refuse any tilt but none, linear and quadratic."""
    if transfer not in (0, 1, 2):
        raise SemiparamError(
            f"transfer must be 0 (none), 1 (linear) or 2 (quadratic), not {transfer!r}."
        )


def profiled_shape(
    estimate: Estimate, transfer: int = 0, focus: Sequence[Focus] = ()
) -> FloatingShape:
    """Let an estimate float along splines, held by its control sample."""
    require_transfer(transfer)
    axes = estimate.axes
    spacings = [resolution_of(axis, len(axes)) for axis in axes]
    base = _coarsened(estimate, spacings)
    if len(axes) == 1:
        basis, ridge = waves(axes[0], base, spacings[0])
    else:
        basis = _joint_functions(axes, spacings, base.grid, focus)
        ridge = np.eye(len(basis)) / RIDGE_WIDTH**2
    counts = node_counts(base, estimate.sample)
    if not transfer:
        return FloatingShape(base, basis, counts, ridge)
    tilts = _tilts(axes, base.grid, int(transfer) + 1)
    widths = np.repeat([_TILT_WIDTH, _NEXT_POWER_WIDTH], [len(tilts) - len(axes), len(axes)])
    ridge = linalg.block_diag(ridge, np.diag(widths**-2))
    return FloatingShape(base, np.vstack([basis, *tilts]), counts, ridge, len(tilts), len(axes))


def _coarsened(estimate: Estimate, spacings: Sequence[float]) -> Table:
    """The basis is stored at every node, so keep few; θ absorbs the little that this loses."""
    axes, table = estimate.axes, estimate.table
    if len(axes) == 1:
        return table.at_nodes(
            [axes[0].nodes_apart(table.grid.nodes[0], spacings[0] / NODES_PER_KNOT)]
        )
    fewest, most = _NODES[len(axes)]
    return table.thinned(
        min(round(fewest * max(estimate.sample.effective_size / 1000, 1) ** (1 / 6)), most)
    )


def _product(grid: Grid, factors: dict[int, np.ndarray]) -> np.ndarray:
    return outer([factors.get(axis, np.ones(size)) for axis, size in enumerate(grid.shape)]).ravel()


def _joint_functions(
    axes: Sequence[Axis], spacings: Sequence[float], grid: Grid, focus: Sequence[Focus]
) -> np.ndarray:
    """Fine splines per axis, coarse ones for each pair, and a bump under each signal."""
    n_axes = len(axes)
    ys = [axis.to_y(nodes) for axis, nodes in zip(axes, grid.nodes, strict=True)]
    knots = [
        place_knots(axis, spacing, _KNOTS[n_axes])
        for axis, spacing in zip(axes, spacings, strict=True)
    ]
    functions, coarse = [], []
    for number, (axis, fine, y) in enumerate(zip(axes, knots, ys, strict=True)):
        functions += [_product(grid, {number: spline}) for spline in free_splines(fine, y)]
        levels = np.linspace(0.03, 0.97, min(max(round(len(fine) / 2.5), 3), _JOINT_KNOTS[n_axes]))
        joint = np.unique([axis.column.quantile(level) for level in levels])
        coarse.append(free_splines(joint if len(joint) > 1 else fine[[0, -1]], y))
    for first, second in itertools.combinations(range(n_axes), 2):
        pairs = itertools.product(coarse[first], coarse[second])
        functions += [_product(grid, {first: a, second: b}) for a, b in pairs]
    for quantiles in focus:
        bumps = {}
        for number, (axis, y) in enumerate(zip(axes, ys, strict=True)):
            lower, centre, upper = axis.to_y(quantiles[number])
            width = math.hypot((upper - lower) / 2, _FOCUS_WIDTH * axis.bandwidth)
            bumps[number] = np.exp(-0.5 * ((y - centre) / width) ** 2)
        functions.append(_product(grid, bumps))
    return np.array(functions)


def _tilts(axes: Sequence[Axis], grid: Grid, order: int) -> list[np.ndarray]:
    """Powers of each observable, scaled to (-1, 1) over its range, or else the control's."""
    scaled = []
    for axis, x in zip(axes, grid.nodes, strict=True):
        extent = axis.transform.inverse(axis.column.ordered[[0, -1]])
        lower, upper = np.where(np.isfinite(axis.limits), axis.limits, extent)
        scaled.append(np.clip((2 * x - lower - upper) / (upper - lower), -1, 1))
    return [
        _product(grid, {number: x**power})
        for power in range(1, order + 1)
        for number, x in enumerate(scaled)
    ]
