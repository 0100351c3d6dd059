"""Empty intervals in a sample that chance cannot explain."""

from __future__ import annotations

import math

import numpy as np

from .._exceptions import warn
from .transforms import Limits

_NEIGHBOURS = 30
_FALSE_ALARM = 1e-4
_NARROWEST = 1e-3  # of the sample's extent; rounding leaves narrower gaps
_ABRUPT = 0.4  # a tail that fades thins out to well below this share of its inner density


def find_holes(x: np.ndarray, limits: Limits) -> list[Limits]:
    """Gaps far wider than the spacing of the distinct values next to them, widest first."""
    x = np.unique(x)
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
    edge, inner = max(k // 3, 2), min(5 * k, len(x) // 2)
    # Fewer neighbours cannot tell an abrupt end from a tail that fades.
    for limit, inward in zip(limits, (x, x[::-1]) if k >= 10 else (), strict=False):
        empty, outer = abs(inward[0] - limit), abs(inward[k] - inward[0])
        outer_gap = max(outer / k, abs(inward[edge] - inward[0]) / edge)
        inner_gap = abs(inward[inner] - inward[k]) / (inner - k)
        if max(threshold * outer, narrowest) < empty < math.inf and inner_gap > _ABRUPT * outer_gap:
            holes.append((min(limit, inward[0]), max(limit, inward[0])))
    return sorted(holes, key=lambda hole: hole[0] - hole[1])


def warn_of_holes(x: np.ndarray, limits: Limits, name: str, role: str = "control sample") -> None:
    """Name the empty intervals, since the estimate dips there and a fit reads that as signal."""
    if holes := find_holes(x, limits):
        intervals = " and ".join(f"({lower:.5g}, {upper:.5g})" for lower, upper in holes[:3])
        warn(
            f"The {role} has no event with {name} in {intervals}. As a background, its estimate "
            "dips there, "
            "which can fake a signal. For mass sidebands, fit the whole data with "
            "fit(data, signal, window=(lo, hi)); otherwise narrow the range."
        )
