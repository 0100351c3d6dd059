"""The floating shape in one dimension: smooth waves, held the more firmly the faster they are.

Free splines alone are stiffer between their knots than at them, so a peak's bias and error would
depend on where the knots happen to fall. Close knots with a soft cut on the frequency treat every
place alike, and let a large data sample correct what a small control gets wrong in detail.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg.lapack import dsygv

from .._exceptions import SemiparamError
from .axis import Axis
from .splines import RIDGE_WIDTH, cardinal_splines, knot_bends, place_knots
from .table import Table

_KNOT_SPACING = 0.6  # in units of the resolution
_STEEPNESS = 12  # the power of the frequency with which the prior grows
_FROZEN = 10  # a wave whose prior outweighs the control by this factor is left out
_MOST_WAVES = 120


def waves(axis: Axis, base: Table, resolution: float) -> tuple[np.ndarray, np.ndarray]:
    """The waves at the nodes of ``base``, and the precision matrix of their prior.

    The prior weighs as much as the control on a wave whose half-length in y is ``resolution``.
    """
    knots = place_knots(axis, _KNOT_SPACING * resolution, round(_MOST_WAVES / _KNOT_SPACING))
    y, masses = axis.to_y(base.grid.nodes[0]), base.values * base.grid.volumes
    # The splines sum to a constant, which normalising cancels, so the middle one is left out.
    free, bends = np.arange(len(knots)) != len(knots) // 2, knot_bends(knots)
    splines, bends = cardinal_splines(knots, y, bends)[free], bends[:, free]
    centred = splines - (splines @ masses)[:, None]
    size, ridge = axis.column.size, RIDGE_WIDTH**-2
    information = size * (centred * masses) @ centred.T + ridge * np.eye(len(splines))
    # Between knots the second derivative is a line, with this mean and this change.
    below = size * np.interp(knots, y, masses.cumsum())
    events = below[1:] - below[:-1]
    mean, change = (bends[1:] + bends[:-1]) / 2, bends[1:] - bends[:-1]
    roughness = (mean.T * events) @ mean + (change.T * (events / 12)) @ change
    # A wave's roughness per unit of information is the fourth power of its frequency.
    quartics, mixing, failed = dsygv(roughness, information)
    if failed:
        raise SemiparamError("The control sample does not determine a shape that could float.")
    priors = (np.maximum(quartics, 0) * (resolution / math.pi) ** 4) ** (_STEEPNESS / 4)
    count = min(int(priors.searchsorted(_FROZEN)), _MOST_WAVES)
    mixing = mixing[:, :count]
    return mixing.T @ splines, ridge * mixing.T @ mixing + np.diag(priors[:count])
