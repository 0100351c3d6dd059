"""Empty intervals in a sample that chance cannot explain."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .._cells.observed import Observed, events_of
from .._cells.sample import in_order
from .._cells.transforms import Box, Limits

_NEIGHBOURS = 30
_FALSE_ALARM = 1e-4
_NARROWEST = 1e-3  # of the sample's extent; rounding leaves narrower gaps
_ABRUPT = 0.22  # the ratio in _ends_abruptly is near 0.1 after a cut, and above 0.4 in a tail


def find_holes(x: np.ndarray, limits: Limits) -> list[Limits]:
    """Gaps far wider than the spacing of the distinct values next to them, widest first."""
    x = in_order(x)  # np.unique would sort a sorted control again, a quarter of a build's time
    x = x[np.diff(x, prepend=-np.inf) > 0]
    k = min(_NEIGHBOURS, (len(x) - 1) // 5)
    if k < 2:
        return []
    # A gap exceeds t times the span of k neighbouring gaps with probability (1 + t)^-k.
    threshold = (len(x) / _FALSE_ALARM) ** (1 / k) - 1
    narrowest = _NARROWEST * (x[-1] - x[0])
    gaps = np.diff(x)
    wide = np.flatnonzero(gaps > narrowest)
    wide = wide[(wide >= k) & (wide < len(gaps) - k)]
    spans = np.maximum(x[wide] - x[wide - k], x[wide + 1 + k] - x[wide + 1])
    holes = [(x[i], x[i + 1]) for i in wide[gaps[wide] > threshold * spans]]
    for limit, inward in zip(limits, (x, x[::-1]), strict=True):
        empty, outer = abs(inward[0] - limit), abs(inward[k] - inward[0])
        if max(threshold * outer, narrowest) < empty < math.inf and _ends_abruptly(inward, limit):
            holes.append((min(limit, inward[0]), max(limit, inward[0])))
    return sorted(holes, key=lambda hole: hole[0] - hole[1])


def _ends_abruptly(inward: np.ndarray, limit: float) -> bool:
    """Tell a cut from a tail that fades.

    If the density falls as any power of the distance d to the limit, j log(d[j+1] / d[j]) is the
    same on average for every rank j. After a cut it starts small and grows with j.
    """
    distances = np.abs(inward[: min(200, len(inward) // 2)] - limit)
    if len(distances) < 40:
        return False
    scaled = np.arange(1, len(distances)) * np.diff(np.log(distances))
    return bool(
        scaled[: len(scaled) // 12 + 3].mean() < _ABRUPT * scaled[len(scaled) // 3 :].mean()
    )


def holes_in(observed: Observed, box: Box) -> list[list[Limits]]:
    """The empty intervals along each axis."""
    columns = (events_of(observed.along(axis), 1e5).ordered for axis in range(len(box)))
    return [find_holes(c.points[:, 0], limits) for c, limits in zip(columns, box, strict=True)]


def overlapping(holes: list[Limits], lower: float, upper: float) -> list[Limits]:
    """A hole that only grazes the interval is harmless."""
    return [h for h in holes if min(h[1], upper) - max(h[0], lower) > 0.05 * (upper - lower)]


def describe_holes(holes: Sequence[Limits], name: str, role: str) -> str:
    """Name the empty intervals, since the estimate dips there and a fit reads that as signal."""
    intervals = " and ".join(f"({lower:.5g}, {upper:.5g})" for lower, upper in holes[:3])
    return (
        f"The {role} has no event with {name} in {intervals}. As a background, its estimate "
        "dips there, which can fake a signal. For mass sidebands, fit the whole data with "
        "fit(data, signal, window=(lo, hi)); otherwise narrow the range."
    )
