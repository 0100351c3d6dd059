"""Natural cubic splines along one axis, and where their knots go."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg.lapack import dpbsv

from .axis import Axis
from .bandwidth import plug_in_bandwidth, select_bandwidth

RIDGE_WIDTH = 2.0  # of the prior on the log-density at a knot
_SMOOTH = 0.95  # plug-in over Scott's bandwidth for featureless shapes
_OUTER_EVENTS = 5  # beyond the first and the last knot
_EVENTS_PER_INTERVAL = 8
_NEGLIGIBLE = 0.003
_LINEAR_REACH = 2.0  # in intervals; beyond it a spline is constant, so that a tail cannot blow up


def resolution_of(axis: Axis, n_axes: int = 1) -> float:
    """The distance in y over which the shape floats freely.

    Twice Scott's bandwidth for a smooth control, and less for one with structure.
    The measure of structure is global. Adding knots where the control deviates locally would
    select on the very fluctuations that the errors must cover, and makes them too small.
    """
    scott = select_bandwidth("scott", axis.column)
    ratio = plug_in_bandwidth(axis.column) / scott
    factor = min(2.0, max(2 * (ratio / _SMOOTH) ** 4, 1.2), 2.2 * ratio)
    # Fluctuations of the kernel sum that are finer than this would escape the errors.
    return min(factor * select_bandwidth("scott", axis.column, n_axes), 2 * axis.bandwidth)


def place_knots(axis: Axis, spacing: float, most: int = 120) -> np.ndarray:
    """Knots ``spacing`` apart in y, counted outwards from the median.

    Counted from the outermost events, they would all move when one of those does. They thin
    out where the control has few events, and where the transform has stretched a negligible
    part of both the range and the sample.
    """
    column = axis.column
    lower, upper = axis.bulk(_OUTER_EVENTS)
    median = min(max(column.quantile(0.5), lower), upper)
    spacing = min(max(spacing, (upper - lower) / 10_000), (upper - lower) / 3)
    below, above = math.ceil((median - lower) / spacing), math.ceil((upper - median) / spacing)
    y = median + spacing * np.arange(-below, above + 1)
    x = axis.transform.inverse(y)
    levels = column.levels_at(y)
    shares = levels[1:] - levels[:-1]
    matters = np.maximum(shares, (x[1:] - x[:-1]) / (x[-1] - x[0])) / _NEGLIGIBLE
    worth = np.minimum(shares * (column.size / _EVENTS_PER_INTERVAL), matters).clip(1e-3, 1)
    progress = np.concatenate(([0.0], worth.cumsum()))
    progress = (progress - progress[below]) / max(progress[-1] / most, 1)
    first, last = np.interp((lower, upper), y, progress)
    inner = np.interp(np.arange(math.ceil(first + 0.5), math.floor(last - 0.5) + 1), progress, y)
    return np.concatenate(([lower], inner, [upper]))


def knot_bends(knots: np.ndarray) -> np.ndarray:
    """The matrix from a natural spline's values at its knots to its second derivatives there."""
    gaps, unit = knots[1:] - knots[:-1], np.eye(len(knots))
    chords = (unit[1:] - unit[:-1]) / gaps[:, None]
    bends = np.zeros(unit.shape)
    if len(knots) > 2:
        bands = np.array((gaps[:-1] / 6, (gaps[:-1] + gaps[1:]) / 3))
        bends[1:-1] = dpbsv(bands, chords[1:] - chords[:-1])[1]
    return bends


def cardinal_splines(
    knots: np.ndarray, y: np.ndarray, bends: np.ndarray | None = None
) -> np.ndarray:
    """For each knot, the natural spline that is one there and zero at the others.

    Shape (knots, points). ``bends`` saves computing ``knot_bends`` again.
    """
    # SciPy's CubicSpline gives the same, but its set-up alone would be a fifth of a toy's time.
    gaps = knots[1:] - knots[:-1]
    bends = knot_bends(knots) if bends is None else bends
    reach = _LINEAR_REACH * gaps.min()
    y = y.clip(knots[0] - reach, knots[-1] + reach)
    cell = knots[1:-1].searchsorted(y)
    right = (y - knots[cell]) / gaps[cell]
    shares = np.array((1 - right, right))
    # Beyond the outer knots the cubic term is dropped, which continues the spline in a line.
    inside = np.maximum(shares, 0)
    linear, cubic = np.zeros((2, len(knots), len(y)))
    places = (np.array((cell, cell + 1)), np.arange(len(y)))
    linear[places] = shares
    cubic[places] = (inside * inside * inside - shares) * (gaps * gaps / 6)[cell]
    return linear + bends.T @ cubic


def free_splines(knots: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The splines less the middle one: their sum is constant, which normalising cancels."""
    return np.delete(cardinal_splines(knots, y), len(knots) // 2, axis=0)
