"""A smooth factor between the control and the data's background."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._cells.transforms import Box
from .shape import FloatingShape

_TILT_WIDTH = 100.0  # in effect free
# A tilt may be a line, its inverse or its exponential. For 30% across the range they differ by
# 0.01 in the next power, which a large sample resolves; so that power floats a little too.
_NEXT_POWER_WIDTH = 0.04


def with_transfer(shape: FloatingShape, box: Box, order: int) -> FloatingShape:
    """Add powers of each observable, scaled to (-1, 1) over its range or else the control's."""
    if not order:
        return shape
    stray = 0.5 / max(shape.counts.sum(), 10)
    bulk = [shape.base.quantiles([stray, 1 - stray], axis) for axis in range(len(box))]
    lower, upper = np.where(np.isfinite(box), box, bulk).T
    scaled = ((2 * shape.base.grid.points - lower - upper) / (upper - lower)).clip(-1, 1).T
    tilts = np.concatenate([scaled**power for power in range(1, order + 2)])
    widths = np.repeat([_TILT_WIDTH, _NEXT_POWER_WIDTH], [order * len(box), len(box)])
    return replace(
        shape.with_functions(tilts, widths), n_transfer=len(tilts), n_held_tilts=len(box)
    )
