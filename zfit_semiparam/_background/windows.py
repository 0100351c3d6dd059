"""The windows that the sidebands must bridge."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._cells.bins import Bins
from .._cells.observed import Observed, counted
from .._cells.table import Table
from .._cells.transforms import Box, Limits
from .._exceptions import SemiparamError
from .cores import core_of, is_cut_at_peak

Windows = tuple[Limits, ...]

_WIDTHS = 3.0  # of a signal's core, on either side of its centre
_NARROWEST_SIDEBAND = 0.05  # of its window, unless it holds some events
_FEWEST_EVENTS = 10


def checked_windows(window: Any, box: Box) -> Windows:
    """One ``(lo, hi)`` or several, as ordered intervals strictly inside the range."""
    if len(box) > 1:
        raise SemiparamError("A window needs a single observable; in two, leave it out.")
    try:
        intervals = np.array(window, dtype=float, ndmin=2)
        windows = tuple(sorted((lower, upper) for lower, upper in intervals.tolist()))
    except (TypeError, ValueError):
        raise SemiparamError(
            f"A window is a pair (lo, hi), a list of pairs or 'auto', not {window!r}."
        ) from None
    edges = [box[0][0], *itertools.chain.from_iterable(windows), box[0][1]]
    if not all(a < b for a, b in itertools.pairwise(edges)):
        raise SemiparamError(
            f"The window {window!r} must have lo < hi, overlap no other, and leave a sideband on "
            f"both sides within the range {box[0]}."
        )
    return windows


def windows_round(signals: Sequence[Table], box: Box) -> Windows:
    """Where the signals hide the background, within the range; windows that overlap are joined."""
    joined: list[Limits] = []
    ((first, last),), cores = box, [core_of(signal) for signal in signals]
    for signal, (centre, _) in zip(signals, cores, strict=True):
        if is_cut_at_peak(signal):
            raise SemiparamError(
                f"The signal at {centre:.5g} is too near a limit of the range {box[0]}: it has not "
                "fallen to half its height there. Widen the range, or give a control sample."
            )
    for lower, upper in sorted((c - _WIDTHS * w, c + _WIDTHS * w) for c, w in cores):
        if joined and lower <= joined[-1][1]:
            lower, upper = joined[-1][0], max(upper, joined.pop()[1])
        joined.append((max(lower, first), min(upper, last)))
    return tuple(joined)


def sidebands_of(data: Observed, windows: Windows, limits: Limits) -> tuple[Observed, Windows]:
    """The data outside the windows, and the windows, which grow to a histogram's whole bins."""
    if isinstance(data, Bins):
        (edges,) = data.edges
        slack = 1e-6 * np.diff(edges).min()
        windows = tuple(
            (
                float(edges[edges.searchsorted(lower + slack) - 1]),
                float(edges[edges.searchsorted(upper - slack)]),
            )
            for lower, upper in windows
        )
    first, last = windows[0], windows[-1]
    for side, window, band in (
        ("below", first, (limits[0], first[0])),
        ("above", last, (last[1], limits[1])),
    ):
        if band[1] - band[0] < _NARROWEST_SIDEBAND * (window[1] - window[0]) and (
            counted(data, [np.array(band)]).effective_size < _FEWEST_EVENTS
        ):
            raise SemiparamError(
                f"The sideband {side} the window ({window[0]:.5g}, {window[1]:.5g}) is too narrow "
                "to bridge it from. Widen the range."
            )
    if isinstance(data, Bins):
        outside = _outside((edges[1:] + edges[:-1]) / 2, windows)
        variances = None if data.variances is None else data.variances * outside
        return replace(data, counts=data.counts * outside, variances=variances), windows
    return data.ordered.subset(_outside(data.ordered.points[:, 0], windows)), windows


def _outside(x: np.ndarray, windows: Windows) -> np.ndarray:
    return np.all([(x <= lower) | (x >= upper) for lower, upper in windows], axis=0)
