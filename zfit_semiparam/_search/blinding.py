"""Data whose blinded intervals hold what the sidebands expect there, for expected limits."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from .._background.bridge import shape_of_sidebands
from .._background.holes import holes_in
from .._background.windows import Windows, checked_windows, sidebands_of
from .._cells.bins import Bins
from .._cells.observed import Observed, require_events
from .._cells.sample import Sample
from .._cells.samples import joined
from .._cells.table import Table
from .._cells.transforms import Box
from .._exceptions import SemiparamError, warn
from .._kernel.estimate import MIN_EVENTS
from .._shapes.options import Options


def blinded_intervals(blind: Any) -> Windows | None:
    """Return the intervals of ``blind=``: none for ``True``, and ``None`` if it is not blind."""
    if blind is None or (np.isscalar(blind) and not isinstance(blind, str)):
        return () if blind else None
    try:
        pairs = [(lower, upper) for lower, upper in np.array(blind, float, ndmin=2).tolist()]
    except (TypeError, ValueError):
        pairs = []
    if not pairs or not all(lower < upper for lower, upper in pairs):
        raise SemiparamError(
            f"blind must be True, False, a pair (lo, hi) or a list of pairs, not {blind!r}."
        )
    return tuple(pairs)


def intervals_to_fill(data: Observed, box: Box, intervals: Windows) -> Windows:
    """Return the blinded intervals in the range and the bins without a number; else any holes."""
    if len(box) > 1:
        if intervals:
            raise SemiparamError("blind=(lo, hi) needs a single observable.")
        return ()
    if isinstance(data, Bins):
        box, intervals = data.box, (*intervals, *data.blinded)
    ((first, last),) = box
    inside = tuple((lower, upper) for lower, upper in intervals if lower < last and upper > first)
    return inside or _empty_intervals(data, box)


def filled(data: Observed, box: Box, intervals: Windows) -> Observed:
    """Return the data with the sidebands' expectation in the `intervals_to_fill`.

    An expected limit rests on a fit of the background alone, and what the sidebands expect does
    not pull that fit.
    """
    if not (intervals := intervals_to_fill(data, box, intervals)):
        return data
    ((first, last),) = box = data.box if isinstance(data, Bins) else box
    if any(lower <= first or upper >= last for lower, upper in intervals):
        raise SemiparamError(
            f"A blinded interval of {intervals} reaches the end of the range {box[0]}, so no "
            "sideband tells the background in it. Change the range."
        )
    windows = checked_windows(united(intervals), box)
    sidebands, windows = sidebands_of(data, windows, box[0])
    require_events(sidebands, MIN_EVENTS, "sample outside the blinded intervals")
    recipe = Options(window=windows).recipe(box, has_control=False)
    density = shape_of_sidebands(sidebands, recipe).base
    shares = [density.bin_contents([np.array(window)])[0] for window in windows]
    total = sidebands.total / (1 - sum(shares))
    if isinstance(sidebands, Bins):
        return _filled_bins(sidebands, total * sidebands.of(density), windows)
    for window, share in zip(windows, shares, strict=True):
        sidebands = joined(sidebands, _quantile_events(density, window, total * share, data))
    return sidebands


def _empty_intervals(data: Observed, box: Box) -> Windows:
    """Holes inside the range, which would otherwise pass for a dip of the background."""
    holes = [hole for hole in holes_in(data, box)[0] if box[0][0] < hole[0] < hole[1] < box[0][1]]
    if isinstance(data, Bins):  # a hole is found between points, which lie inside the filled bins
        (edges,) = data.edges
        holes = [(edges[edges >= lower][0], edges[edges <= upper][-1]) for lower, upper in holes]
    if holes := [(float(lower), float(upper)) for lower, upper in holes if lower < upper]:
        where = ", ".join(f"({lower:.6g}, {upper:.6g})" for lower, upper in holes)
        warn(
            f"The data have no event in {where}, which is taken to be blinded. Say so with "
            "blind=(lo, hi) or --blinded LO HI."
        )
    return tuple(holes)


def united(intervals: Iterable[tuple[float, float]]) -> Windows:
    """Return the intervals in order, joined where they overlap."""
    joined: list[tuple[float, float]] = []
    for lower, upper in sorted(intervals):
        if joined and lower <= joined[-1][1]:
            lower, upper = joined[-1][0], max(upper, joined.pop()[1])
        joined.append((lower, upper))
    return tuple(joined)


def _filled_bins(sidebands: Bins, expected: np.ndarray, windows: Windows) -> Bins:
    (edges,) = sidebands.edges
    centres = (edges[1:] + edges[:-1]) / 2
    hidden = np.any([(lower < centres) & (centres < upper) for lower, upper in windows], axis=0)
    units = np.interp(centres, centres[~hidden], sidebands.units()[~hidden])
    variances = np.where(hidden, units * expected, sidebands.squares)
    return replace(
        sidebands,
        counts=np.where(hidden, expected, sidebands.counts),
        variances=variances if sidebands.is_weighted else None,
        blinded=(),
    )


def _quantile_events(
    density: Table, window: tuple[float, float], total: float, like: Observed
) -> Sample:
    """Events at even quantiles of the density in the window, which weigh as the data do."""
    count = round(total / like.typical_weight)
    points = density.within((window,)).quantiles((np.arange(count) + 0.5) / max(count, 1))
    weights = np.full(count, like.typical_weight) if like.is_weighted else None
    return Sample(points.reshape(-1, 1), weights)
