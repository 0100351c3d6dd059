"""Limits and local p-values along a scan."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from scipy import special

from .style import for_font, keep_as_typed, legend_above

_GREEN, _YELLOW = "#00cc00", "#ffcc00"
_WIDE_RANGE = 8.0  # of the median limits, from which their scale is logarithmic
_MOST_SIGMAS = 37.0  # beyond it a p-value underflows
_MOST_LINES = 7


class ScanCurves(NamedTuple):
    """Arrays by rising position."""

    values: np.ndarray
    significances: np.ndarray
    limits: np.ndarray
    expected: np.ndarray
    valid: np.ndarray
    distorted: np.ndarray


def plot_scan(curves: ScanCurves, what: str, titles: tuple[str, str], log: bool | None) -> Any:
    """The limits, the p-values, or one above the other."""
    heights = {"both": [3.0, 2.0], "limits": [3.4], "p_values": [3.0]}[what]
    figure, grid = plt.subplots(
        len(heights),
        sharex=True,
        squeeze=False,
        height_ratios=heights,
        figsize=for_font(7, sum(heights) + 0.9),
        layout="constrained",
    )
    panels = grid[:, 0]
    if what != "p_values":
        _draw_limits(panels[0], curves, titles[1], log)
    if what != "limits":
        _draw_p_values(panels[-1], curves)
    for panel in panels:
        _shade(panel, curves.values, ~curves.valid, "no valid result", facecolor="0.88")
        marked = curves.distorted & curves.valid
        _shade(panel, curves.values, marked, "distorted by a peak", facecolor="none", hatch="///")
        panel.margins(x=0, y=0.05)
    panels[-1].set_xlabel(titles[0])
    legend_above(figure, [panels[0]], 3)
    keep_as_typed(figure)
    return figure


def _lone(numbers: np.ndarray) -> list[bool]:
    """The points that no line would show."""
    finite = np.pad(np.isfinite(numbers), 1)
    return (finite[1:-1] & ~finite[:-2] & ~finite[2:]).tolist()


def _draw_limits(panel: Any, curves: ScanCurves, title: str, log: bool | None) -> None:
    x, bands = curves.values, curves.expected.T
    if np.isinf(bands).any():  # an unbounded band runs off the top
        top = 3 * bands[np.isfinite(bands)].max(initial=1e-300)
        bands = np.minimum(bands, top)
    if np.isfinite(curves.limits).any():
        panel.plot(x, curves.limits, "k.-", markevery=_lone(curves.limits), label="observed")
    panel.plot(x, bands[2], "k_--", linewidth=1, markevery=_lone(bands[2]), label="expected")
    for reach, colour in ((1, _GREEN), (2, _YELLOW)):
        lower, upper, lone = bands[2 - reach], bands[2 + reach], _lone(bands[2])
        panel.fill_between(x, lower, upper, color=colour, lw=0, zorder=-reach, label=f"±{reach}σ")
        panel.vlines(x[lone], lower[lone], upper[lone], color=colour, lw=5, zorder=-reach)
    median = bands[2][np.isfinite(bands[2])]
    if log is None:
        log = bool(len(median)) and median.max() > _WIDE_RANGE * median.min()
    panel.set(ylabel=title, **({"yscale": "log"} if log else {"ylim": (0, None)}))


def _draw_p_values(panel: Any, curves: ScanCurves) -> None:
    sigmas = np.minimum(curves.significances, _MOST_SIGMAS)
    panel.plot(curves.values, special.ndtr(-sigmas), "k.-", markevery=_lone(sigmas))
    highest = min(max(math.ceil(np.nanmax(sigmas)), 3), int(_MOST_SIGMAS))
    step = math.ceil(highest / _MOST_LINES)
    levels = np.arange(step, highest + 1, step)
    for level in levels:
        panel.axhline(special.ndtr(-level), color="firebrick", linestyle=":", linewidth=0.8)
    panel.set(yscale="log", ylim=(special.ndtr(-highest - 0.3), 1.5), ylabel="local p-value")
    side = panel.secondary_yaxis("right")
    side.set_yticks(special.ndtr(-levels), [f"{level}σ" for level in levels], color="firebrick")
    side.minorticks_off()


def _shade(panel: Any, x: np.ndarray, marked: np.ndarray, label: str, **style: Any) -> None:
    edges = np.concatenate((x[:1], (x[1:] + x[:-1]) / 2, x[-1:]))
    changes = np.flatnonzero(np.diff(marked, prepend=False, append=False))
    for number, (start, stop) in enumerate(changes.reshape(-1, 2)):
        name = None if number else label
        panel.axvspan(edges[start], edges[stop], edgecolor="0.6", lw=0, label=name, **style)
