"""The stretching of a peak's flanks, for NumPy and TensorFlow alike (``xp`` is either).

A peak with free tails is core(y), where y follows x at the centre but, further out, at a rate of
its own on either side. A lower rate makes the tail heavier and a higher one lighter, so a peak
without tails is no special case.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import linalg

# A saved FreeTails holds its modes only, so a change of the next three needs a new format version.
_KNEES = np.array([1.5, 2.5, 4.0, 7.0, 14.0])  # in widths; between them the rate is about constant
# At these rates a Gaussian falls like 1/t², the heaviest tail that is a peak's and no pedestal.
FLOOR = 0.7 / np.array([2.0, 3.2, 5.3, 10.0, 20.0])
# Each mode lowers the logarithm of the rate from one knee on. Its prior leaves that almost free.
_STEP = 3.5
LOG_RATES = _STEP * np.tri(5)

N_MODES = 2 * LOG_RATES.shape[1]
_NODES = 640
_POWER = 4  # of the density, whose mean and variance then see the peak and not its tails


def nodes_round(centre: Any, width: Any, limits: Any, xp: Any = np) -> tuple[Any, Any]:
    """Nodes across a range that are dense at a peak, and their weights in an integral."""
    first, last = (xp.arcsinh(xp.clip((x - centre) / width, -1e9, 1e9)) for x in limits)
    nodes = centre + width * xp.sinh(first + (last - first) * np.linspace(0, 1, _NODES))
    padded = xp.concatenate((nodes[:1], nodes, nodes[-1:]))
    return nodes, (padded[2:] - padded[:-2]) / 2


def place_of(x: Any, weights: Any, density: Any, xp: Any = np) -> tuple[Any, Any]:
    """A peak's centre and width, which for a Gaussian are its own."""
    shares = weights * (density / xp.max(density)) ** _POWER
    shares = shares / xp.sum(shares)
    centre = xp.sum(shares * x)
    return centre, xp.sqrt(_POWER * xp.sum(shares * (x - centre) ** 2))


def place_gradient(
    x: np.ndarray, weights: np.ndarray, density: np.ndarray, gradient: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The gradients of a peak's centre and width, given its density's gradient."""
    (centre, width), lowered = place_of(x, weights, density), weights * density ** (_POWER - 1)
    changes = gradient * (_POWER * lowered / (lowered @ density))
    return changes @ (x - centre), changes @ (_POWER * (x - centre) ** 2 - width**2) / (2 * width)


def _stretches(t: Any, xp: Any = np) -> tuple[Any, Any]:
    """How far ``t`` has gone from each knee to the next, and the slope of its way up to each.

    Both are of shape (knees, points).
    """
    softness = 1 + xp.square(xp.square(t / _KNEES[:, None]))
    shares = 1 / xp.sqrt(xp.sqrt(softness))
    reached = t * shares
    return xp.concatenate((reached[1:], t[None])) - reached, shares / softness


def _rates(modes: Any, xp: Any = np) -> Any:
    """The stretching rate beyond each knee, on the left and the right: of shape (2, knees)."""
    return FLOOR + (1 - FLOOR) * xp.exp(-xp.matmul(xp.reshape(modes, (2, -1)), LOG_RATES.T))


def warped(t: Any, modes: Any, xp: Any = np) -> Any:
    """Where the core is read for these distances from its centre, both in widths."""
    gains = xp.matmul(_rates(modes, xp) - 1, _stretches(t, xp)[0])
    return t + xp.where(t < 0, gains[0], gains[1])


def warped_with_slopes(t: np.ndarray, modes: np.ndarray) -> tuple[np.ndarray, ...]:
    """`warped`, its derivative by ``t``, and its gradient by the modes."""
    (gone, slopes), is_right = _stretches(t), t >= 0
    rates = _rates(modes).T[:, is_right.astype(np.intp)]
    by_t = 1 + ((rates - 1) * np.diff(slopes, axis=0, append=1.0)).sum(axis=0)
    by_modes = -LOG_RATES.T @ ((rates - FLOOR[:, None]) * gone)
    by_modes = np.vstack((by_modes * ~is_right, by_modes * is_right))
    return t + ((rates - 1) * gone).sum(axis=0), by_t, by_modes


def warped_curvature(by_modes: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The second derivatives of `warped` by the modes, summed with these weights.

    Two modes of one side act together wherever the outer one does.
    """
    outer = np.maximum.outer(*[np.arange(len(_KNEES))] * 2)
    return -_STEP * linalg.block_diag(*(row[outer] for row in (by_modes @ weights).reshape(2, -1)))
