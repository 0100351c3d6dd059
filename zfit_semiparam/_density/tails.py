"""What the estimate does beyond the bulk of the control sample.

There a sum of Gaussian kernels falls far faster than any real density, so that a signal with
long tails would claim a stray event as a discovery. Safe tails keep the mass that the kernels
put beyond the bulk but make it log-linear in y, and add one event's worth of a broad density.
"""

from __future__ import annotations

import math

import numpy as np

from .axis import Axis
from .table import trapezoid_weights

# Over the last part of the way to a limit the tail is flat in x: an error in its slope would
# otherwise grow into a spike or a zero at the limit.
_FLAT_PART = math.exp(-2)
_REACH = 1e9  # of an unbounded tail, in widths of the bulk

Nodes = tuple[np.ndarray, np.ndarray]
"""Positions in x along one axis, and densities with that axis first."""


def safe_tails(axis: Axis, y: np.ndarray, masses: np.ndarray, bulk: slice, count: int) -> Nodes:
    """Turn masses at even steps in y into densities in x, with ``count`` nodes for each tail."""
    step = y[1] - y[0]
    x = axis.transform.inverse(y[bulk])
    density = (masses[bulk].T * (axis.jacobian(x) / step)).T
    first, last = bulk.start, bulk.stop - 1
    lower = _tail(axis, axis.limits[0], x, masses[first::-1], step, count)
    upper = _tail(axis, axis.limits[1], x[::-1], masses[last:], step, count)
    return np.concatenate((lower[0][::-1], x, upper[0])), np.concatenate(
        (lower[1][::-1], density, upper[1])
    )


def _tail(
    axis: Axis,
    limit: float,
    inward: np.ndarray,
    outward_masses: np.ndarray,
    step: float,
    count: int,
) -> Nodes:
    edge = inward[0]
    mass = np.maximum(outward_masses.sum(axis=0) - outward_masses[0] / 2, 0.0)
    # An exponential that starts at the edge's density and holds this mass has this slope.
    slope = max(outward_masses[0].sum(), 0.0) / step / max(mass.sum(), 1e-300)
    bounded = math.isfinite(limit)
    reach = (limit - edge) * (1 - _FLAT_PART) if bounded else (edge - inward[-1]) * _REACH
    count = count if bounded else 3 * count
    nearest = min(abs((inward[1] - edge) / reach), 1 / count)
    x = edge + reach * nearest ** (np.arange(count, -1, -1) / (count - 1))
    x[0] = edge
    y = axis.transform.forward(x)
    shape = np.exp(axis.transform.log_jacobian(x) - slope * np.abs(y - y[0]))
    if bounded:
        x, shape = np.append(x, limit), np.append(shape, shape[-1])
    shape /= abs(trapezoid_weights(x) @ shape)
    return x[1:], np.multiply.outer(shape[1:], mass)


def literal_tails(axis: Axis, y: np.ndarray, masses: np.ndarray) -> Nodes:
    """Turn masses at even steps in y into densities in x, as they are."""
    lower, upper = axis.limits
    x = axis.transform.inverse(y)
    within = (x > lower) & (x < upper)
    x, density = x[within], (masses[within].T * (axis.jacobian(x[within]) / (y[1] - y[0]))).T
    if math.isfinite(lower):
        x, density = np.append(lower, x), np.concatenate((density[:1], density))
    if math.isfinite(upper):
        x, density = np.append(x, upper), np.concatenate((density, density[-1:]))
    return x, density


def broad_density(axis: Axis, x: np.ndarray) -> np.ndarray:
    """A density at the nodes ``x`` that no signal outlasts: uniform, or Cauchy if unbounded."""
    if math.isfinite(axis.limits[1] - axis.limits[0]):
        return np.full(len(x), 1 / (x[-1] - x[0]))
    lower, upper = axis.transform.inverse(np.array(axis.bulk(math.inf)))
    density = 1 / (1 + ((2 * x - lower - upper) / (upper - lower)) ** 2)
    return density / (density @ trapezoid_weights(x))
