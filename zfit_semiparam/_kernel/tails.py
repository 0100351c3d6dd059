"""What the estimate does beyond the bulk of the control sample.

There a sum of Gaussian kernels falls far faster than any real density, so that a signal with
long tails would claim a stray event as a discovery. Safe tails keep the mass that the kernels
put beyond the bulk but make it log-linear in y, and add one event's worth of a broad density.
"""

from __future__ import annotations

import functools
import math

import numpy as np

from .._cells.table import trapezoid_weights
from .axis import TransformedAxis

# Over the last part of the way to a limit the tail is flat in x: an error in its slope would
# otherwise grow into a spike or a zero at the limit.
_FLAT_FRACTION = math.exp(-2)
_REACH = 1e9  # of an unbounded tail, in widths of the bulk

Nodes = tuple[np.ndarray, np.ndarray]
"""Positions in x along one axis, and densities with that axis first."""


def safe_tails(
    axis: TransformedAxis, y: np.ndarray, masses: np.ndarray, bulk: slice, count: int
) -> Nodes:
    """Turn masses at even steps in y into densities in x, with ``count`` nodes for each tail."""
    step, (lower, upper) = float(y[1] - y[0]), axis.limits
    inner = axis.transform.inverse(y[bulk])
    below, above = _tail_nodes(lower, inner, count), _tail_nodes(upper, inner[::-1], count)
    # Each tail starts on the bulk's outermost node.
    x = np.concatenate((below[:0:-1], inner, above[1:]))
    jacobian, first, last = axis.jacobian(x), len(below) - 1, len(x) - len(above)
    y = axis.transform.forward(np.concatenate((below, above)))
    left = _exponential_tail(
        lower, below, y[: len(below)], jacobian[first::-1], masses[bulk.start :: -1], step
    )
    right = _exponential_tail(
        upper, above, y[len(below) :], jacobian[last:], masses[bulk.stop - 1 :], step
    )
    density = (masses[bulk].T * (jacobian[first : last + 1] / step)).T
    return np.concatenate((left[0][::-1], inner, right[0])), np.concatenate(
        (left[1][::-1], density, right[1])
    )


def _tail_nodes(limit: float, inward: np.ndarray, count: int) -> np.ndarray:
    """Return nodes from the edge of the bulk towards ``limit``, in growing steps."""
    edge, bounded = float(inward[0]), math.isfinite(limit)
    reach = (limit - edge) * (1 - _FLAT_FRACTION) if bounded else (edge - inward[-1]) * _REACH
    count = count if bounded else 3 * count
    nearest = min(abs((inward[1] - edge) / reach), 1 / count)
    x = edge + reach * nearest ** _node_exponents(count)
    x[0] = edge
    return x


@functools.cache
def _node_exponents(count: int) -> np.ndarray:
    return np.arange(count, -1, -1) / (count - 1)


def _exponential_tail(
    limit: float,
    x: np.ndarray,
    y: np.ndarray,
    jacobian: np.ndarray,
    outward_masses: np.ndarray,
    step: float,
) -> Nodes:
    """Return an exponential tail in y that holds the kernels' mass beyond the bulk."""
    mass = np.maximum(outward_masses.sum(axis=0) - outward_masses[0] / 2, 0.0)
    # An exponential that starts at the edge's density and holds this mass has this slope.
    slope = max(outward_masses[0].sum(), 0.0) / step / max(mass.sum(), 1e-300)
    shape = jacobian * np.exp(math.copysign(slope, y[0] - y[-1]) * (y - y[0]))
    if math.isfinite(limit):
        x, shape = np.concatenate((x, (limit,))), np.concatenate((shape, shape[-1:]))
    area = abs((x[1:] - x[:-1]).dot(shape[1:] + shape[:-1])) / 2
    return x[1:], np.multiply.outer(shape[1:], mass / area)


def literal_tails(axis: TransformedAxis, y: np.ndarray, masses: np.ndarray) -> Nodes:
    """Turn masses at even steps in y into densities in x, keeping the kernels' own tails."""
    lower, upper = axis.limits
    x = axis.transform.inverse(y)
    within = (x > lower) & (x < upper)
    x, density = x[within], (masses[within].T * (axis.jacobian(x[within]) / (y[1] - y[0]))).T
    if math.isfinite(lower):
        x, density = np.append(lower, x), np.concatenate((density[:1], density))
    if math.isfinite(upper):
        x, density = np.append(x, upper), np.concatenate((density, density[-1:]))
    return x, density


def broad_density(axis: TransformedAxis, x: np.ndarray) -> np.ndarray:
    """Return a density with longer tails than any signal: uniform, or Cauchy if unbounded."""
    if math.isfinite(axis.limits[1] - axis.limits[0]):
        return np.full(len(x), 1 / (x[-1] - x[0]))
    lower, upper = axis.transform.inverse(np.array(axis.bulk(math.inf)))
    density = 1 / (1 + ((2 * x - lower - upper) / (upper - lower)) ** 2)
    return density / (density @ trapezoid_weights(x))
