"""What a background that was learnt from the data has taken up at a signal."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import special

from .._background.bumps import Bump
from .._background.cores import top_of
from .._cells.table import Table
from .fitted import FittedChannel
from .peak_search import bumps_in

_CERTAIN = 6.0  # standard deviations of a bump
_LEFT_OVER = 4.5  # likewise, of what the fitted peaks leave of it
_WIDER = 4.0  # the factor over the signal's width, from which a broad bump is the background's
_CONTRAST_EDGES = np.array([-4.5, -3.0, -1.5, 1.5, 3.0, 4.5])  # in a bump's widths
_CONTRAST = np.array([-1.0, 0.0, 1.0, 0.0, -1.0])  # its core less its flanks, which cancels a slope
_SLOPE_EDGES = np.arange(-8.0, 9.0)  # in a signal's widths
_STEP_REACH = 3.1  # widths from the signal
_STEEPER = 0.15  # the slope of the log-density per width, over that further out on both sides


def absorbed_peaks(channel: FittedChannel) -> Iterator[Bump]:
    """Yield each signal's nearest bump of the data, if the fitted peaks hold less than half."""
    axis, alone = channel.peak_axis, [channel.channel]
    limits = channel.channel.space.box[axis]
    peaks = [(size, table.marginal(axis)) for size, table in channel.others]
    bumps = [bump for bump in bumps_in(channel.point, alone, axis) if bump.sigmas > _CERTAIN]
    for signal in channel.signal_tables if bumps else ():
        centre, width = top_of(signal.marginal(axis))
        bump = min(bumps, key=lambda bump: abs(centre - bump.centre) / (bump.width + width))
        if abs(centre - bump.centre) > 2.5 * bump.width + 1.5 * width:
            continue
        if bump.is_broad and bump.width > _WIDER * width:
            continue
        edges = (bump.centre + bump.width * _CONTRAST_EDGES).clip(*limits)
        whole = _CONTRAST @ np.diff(special.ndtr((edges - bump.centre) / bump.width))
        held = sum(size * _CONTRAST @ table.bin_contents([edges]) for size, table in peaks)
        if held < whole * bump.events / 2 and any(
            left.sigmas > _LEFT_OVER and abs(left.centre - bump.centre) < 2 * bump.width
            for left in bumps_in(channel.point, alone, axis, peaks)
        ):
            yield bump


def step_beside(channel: FittedChannel, signal: Table) -> float | None:
    """Return where the background has a step, such as a shoulder's edge, within a signal's reach.

    A smooth background's logarithm has a slope there between those that it has further out.
    """
    axis = channel.peak_axis
    background, (centre, width) = (
        channel.background_table.marginal(axis),
        top_of(signal.marginal(axis)),
    )
    (lower, upper), edges = channel.channel.space.box[axis], centre + width * _SLOPE_EDGES
    if len(edges := edges[(edges >= lower) & (edges <= upper)]) < 6:
        return None
    size = max(channel.background_events / channel.data.typical_weight, 0.0)
    # Some tens of events are needed before a step could move a yield.
    slopes = np.diff(np.log(size * background.bin_contents([edges]) + 20))
    excess = np.abs(slopes - slopes.clip(*np.sort(slopes[[0, -1]])))
    excess[np.abs(edges[1:-1] - centre) > _STEP_REACH * width] = 0.0
    return float(edges[1:-1][excess.argmax()]) if excess.max() > _STEEPER else None
