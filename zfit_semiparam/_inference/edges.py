"""Edges of the background at a window, across which the sidebands tell nothing."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._background.holes import overlapping
from .._cells.observed import counted
from .._cells.transforms import Limits
from .fitted import FittedChannel

_SHARPEST_BEND = 1.5  # of the background's logarithm, across a window and its rim
_RIM = 0.25  # of a window's width, on either side
_WIDE_RIM = 0.7  # within which the background must not fall away, as at an endpoint
_STRIPS = 8  # across a window and its rim
_STEEPEST_STEP = 5.0  # the factor between adjacent strips
_MISSING_EVENTS = 12.0  # expected in an empty end of the range
_BROAD = 0.2  # of the range
_TREND_BINS = 48

_Trend = Callable[[np.ndarray], np.ndarray]


def is_unbridgeable(channel: FittedChannel, window: Limits) -> bool:
    """Whether the background ends or bends sharply in or next to this window.

    A broad window on a steep spectrum holds bends and steps that are only its overall trend.
    """
    (limits,), (holes,), (lower, upper) = channel.channel.space.box, channel.holes, window
    near, wide = (
        (max(lower - rim, limits[0]), min(upper + rim, limits[1]))
        for rim in (_RIM * (upper - lower), _WIDE_RIM * (upper - lower))
    )

    def has_edge(trend: _Trend | None) -> bool:
        bends = *np.abs(_bulges(channel, near, near, trend)), *_bulges(channel, wide, window, trend)
        return (
            max(bends) > _SHARPEST_BEND
            or _steps(channel, near, trend)
            or _ends(channel, window, wide, trend)
        )

    if overlapping(holes, *near):
        return True
    is_broad = upper - lower > _BROAD * (limits[1] - limits[0])
    return has_edge(None) and (not is_broad or has_edge(_trend(channel)))


def _size(channel: FittedChannel) -> float:
    return max(channel.background_events / channel.data.typical_weight, 0.0)


def _trend(channel: FittedChannel) -> _Trend:
    """The effective events between edges, by a cubic through the background's logarithm."""
    table, size = channel.background_table, _size(channel) + 4
    first, last = table.quantiles([1 / size, 1 - 1 / size])
    edges = np.linspace(first, last, _TREND_BINS + 1)
    logs = np.log((size * table.bin_contents([edges]) + 0.1) / np.diff(edges))
    cubic = np.polynomial.Polynomial.fit((edges[1:] + edges[:-1]) / 2, logs, 3)
    return lambda x: np.exp(cubic((x[1:] + x[:-1]) / 2).clip(-50, logs.max())) * np.diff(x)


def _bulges(
    channel: FittedChannel, near: Limits, within: Limits, trend: _Trend | None
) -> np.ndarray:
    """How far the background's logarithm lies above its chord across ``near``, at places within."""
    edges = np.linspace(*near, 13)
    # Below an event or so, nothing is known of a bend and none matters.
    logs = np.log1p(_size(channel) * channel.background_table.bin_contents([edges]))
    if trend is not None:
        logs -= np.log1p(trend(edges))
    inside = (edges[1:] > within[0]) & (edges[:-1] < within[1])
    return (logs - np.linspace(logs[0], logs[-1], len(logs)))[inside]


def _steps(channel: FittedChannel, near: Limits, trend: _Trend | None) -> bool:
    """Whether the data here have a step, such as an endpoint, that no signal explains."""
    (limits,), strip = channel.channel.space.box, (near[1] - near[0]) / _STRIPS
    for offset in np.arange(4) / 4:
        edges = near[0] + strip * (np.arange(-1, _STRIPS + 2) + offset)
        bins = counted(channel.data, [edges[(edges >= limits[0]) & (edges <= limits[1])]])
        events, even = np.maximum(bins.counts, 0.0) / bins.units(), (trend or np.diff)(*bins.edges)
        signal = (
            sum(max(size, 0.0) * bins.of(table) for size, table in channel.others) / bins.units()
        )
        most, least = events + 2, events - 1.5 * signal - 2 * np.sqrt(events)
        for high, low in ((slice(-1), slice(1, None)), (slice(1, None), slice(-1))):
            if (least[high] * even[low] > _STEEPEST_STEP * most[low] * even[high]).any():
                return True
    return False


def _ends(channel: FittedChannel, window: Limits, wide: Limits, trend: _Trend | None) -> bool:
    """Whether the data stop short beside the window, where the background would go on."""
    nodes, below = channel.background_table.grid.nodes[0], channel.background_table.cumulative()
    width = window[1] - window[0]
    for edge, end, step in ((window[0], wide[0], -width), (window[1], wide[1], width)):
        before, inside = _size(channel) * np.abs(
            np.diff(np.interp(edge - step * np.arange(2, -1, -1), nodes, below))
        )
        bins = counted(channel.data, [np.linspace(min(edge, end), max(edge, end), 2 * _STRIPS + 1)])
        (edges,), inward = bins.edges, slice(None, None, -1 if step > 0 else 1)
        distances = ((edges[1:] + edges[:-1]) / 2 - edge) / step + 0.5
        onward = inside * min(inside / (before + 1), 1.0) ** distances * np.diff(edges) / width
        if trend is not None:
            onward = np.minimum(onward, trend(edges))
        if onward[inward][bins.squares[inward].cumsum() == 0].sum() > _MISSING_EVENTS:
            return True
    return False
