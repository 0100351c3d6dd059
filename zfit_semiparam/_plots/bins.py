"""Values in bins of other variables, and the pages of their fits."""

from __future__ import annotations

import itertools
import os
import re
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.colors import LogNorm, Normalize
from matplotlib.patches import Rectangle

from .._cells.bins import Bins
from .._cells.observed import Observed
from .._exceptions import SemiparamError
from .._tables import Measured
from .curves import Curves
from .fit import plot_fit
from .style import for_font, keep_as_typed, points

_MOST_TICKS, _MOST_NUMBERS = 16, 80  # labelled bins along an axis, and cells that show their value
_MOST_MAPS = 36
_PAGE_ROWS, _PAGE_COLUMNS = 2, 2


def plot_bins(
    axes: Sequence[Any],
    values: np.ndarray,
    errors: np.ndarray,
    intervals: np.ndarray,
    quantity: str,
    log: bool,
    ax: Any,
) -> Any:
    """Draw points along one axis, or maps of the first two. Each has a name, edges and labels."""
    further = list(np.ndindex(values.shape[2:]))
    if len(further) > _MOST_MAPS:
        raise SemiparamError(f"{len(further)} maps are too many for a figure; use to_hist().")
    if ax is None:
        n_columns = min(len(further), 3)
        n_rows = -(-len(further) // n_columns)
        size = for_font(6.8 * n_columns, 4.6 * n_rows)
        figure = plt.figure(figsize=size, layout="constrained")
        ax = [figure.add_subplot(n_rows, n_columns, i + 1) for i in range(len(further))]
    if len(panels := np.ravel(ax)) != len(further):
        raise SemiparamError(f"This plot needs {len(further)} matplotlib axes, not {len(panels)}.")
    if len(axes) < 2:
        _draw_points(panels[0], axes, values.ravel(), intervals.reshape(-1, 2))
        panels[0].set(ylabel=quantity, yscale="log" if log else "linear")
    else:
        norm = (LogNorm if log else Normalize)()
        norm.autoscale(np.ma.masked_invalid(values))
        for panel, index in zip(panels, further, strict=True):
            mesh = _draw_map(panel, axes, values[:, :, *index], errors[:, :, *index], norm)
            panel.set_title(", ".join(a.describe(i) for a, i in zip(axes[2:], index, strict=True)))
        panels[0].figure.colorbar(mesh, ax=list(panels), label=quantity)
    keep_as_typed(figure := panels[0].figure.figure)
    return figure


def _mark_bins(side: Any, axis: Any) -> np.ndarray:
    """Give every bin the same room, so that narrow ones can be read, and return their edges."""
    step = -(-len(axis) // _MOST_TICKS)
    if axis.labels:
        names = list(map(str, axis.labels[::step]))
        is_crowded = side.axis_name == "x" and sum(map(len, names)) > 50
        side.set_ticks(np.arange(0.5, len(axis), step), names, rotation=90 * is_crowded)
    else:
        side.set_ticks(np.arange(0, len(axis) + 1, step), [f"{e:.4g}" for e in axis.edges[::step]])
    side.set_ticks([], minor=True)
    side.set_label_text("" if axis.name == "name" else axis.name)
    return np.arange(len(axis) + 1.0)


def _draw_points(panel: Any, axes: Sequence[Any], values: np.ndarray, ends: np.ndarray) -> None:
    edges = np.array([0.0, 1.0])
    if not axes:
        panel.set_xticks([])
    elif axes[0].labels or not np.isfinite(edges := np.array(axes[0].edges)).all():
        edges = _mark_bins(panel.xaxis, axes[0])
    else:
        panel.set_xlabel(axes[0].name)
    centres, halves = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
    size = min((30 / len(values)) ** 0.5, 1.0)
    style = {"markersize": 5 * size, "elinewidth": 1.2 * size}
    panel.errorbar(centres, values, np.abs(ends.T - values), halves, fmt="o", **style)
    if (failed := np.isnan(values)).any():
        places = centres[failed], np.full(failed.sum(), 0.03)
        style = {"color": "firebrick", "transform": panel.get_xaxis_transform()}
        panel.plot(*places, "x", label="not valid", **style)
        panel.legend(frameon=False)
    panel.set_xlim(edges[0], edges[-1])


def _draw_map(
    panel: Any, axes: Sequence[Any], values: np.ndarray, errors: np.ndarray, norm: Any
) -> Any:
    x, y = _mark_bins(panel.xaxis, axes[0]), _mark_bins(panel.yaxis, axes[1])
    mesh = panel.pcolormesh(x, y, np.ma.masked_invalid(values).T, norm=norm, cmap="viridis")
    size = points("legend.fontsize") * min(0.9, 7 / values.shape[0], 7 / values.shape[1])
    for (i, j), value in np.ndenumerate(values):
        text, colour = "not valid", "firebrick"
        if np.isnan(value):
            panel.add_patch(Rectangle((i, j), 1, 1, fill=False, hatch="//", color="0.8", lw=0))
        else:
            text = str(Measured(value, errors.item(i, j))).replace(" ± ", "\n± ")
            shade = np.ma.filled(norm(value), 1.0)
            colour = "white" if shade < 0.6 else "black"
        if values.size <= _MOST_NUMBERS:
            panel.text(i + 0.5, j + 0.5, text, ha="center", va="center", color=colour, size=size)
    return mesh


class BinFigure(NamedTuple):
    """One bin on a page: each channel's curves and yield or, without a fit, its data."""

    title: str
    problems: Sequence[str]
    curves: Sequence[Curves | Sequence[Curves]] = ()
    yields: Sequence[Measured] = ()
    data: Sequence[Observed | None] = ()


def write_pages(path: str | os.PathLike[str], figures: Iterable[BinFigure]) -> None:
    """Write a PDF file; a bin's passing and failing events stand side by side."""
    if Path(path).suffix.lower() != ".pdf" or not Path(path).parent.is_dir():
        raise SemiparamError(f"The fits need a .pdf file in a folder that exists, not {path}.")
    panels = (panel for figure in figures for panel in _panels(figure))
    with PdfPages(path) as pages:
        while page := list(itertools.islice(panels, _PAGE_ROWS * _PAGE_COLUMNS)):
            pages.savefig(figure := _draw_page(page))
            plt.close(figure)


def _panels(figure: BinFigure) -> list[tuple[str, Any, list[str]]]:
    """The title, the content and the gist of the warnings of each of a bin's panels."""
    notes = [re.split(r"\.\s+(?=[A-Z])|;\s", text)[0].rstrip(".") + "." for text in figure.problems]
    panels: list[tuple[str, Any, list[str]]] = []
    for given, events in zip(figure.curves, figure.yields, strict=True):
        for curves in [given] if isinstance(given, Curves) else given:
            others = tuple({"passing: ", "failing: "} - {f"{curves.channel}: "})
            heading = f"{curves.channel}: {events}" if curves.channel else ""
            shown = [note for note in notes if not note.startswith(others)]
            panels.append((figure.title, replace(curves, channel=heading), shown))
    return panels or [(figure.title, data, notes) for data in figure.data]


def _draw_page(page: Sequence[tuple[str, Any, list[str]]]) -> Any:
    figure = plt.figure(figsize=for_font(12, 9))
    margins = {"left": 0.07, "right": 0.98, "bottom": 0.06, "top": 0.95}
    grid = figure.add_gridspec(_PAGE_ROWS, _PAGE_COLUMNS, hspace=0.25, wspace=0.18, **margins)
    fits = []
    for number, (title, content, notes) in enumerate(page):
        place = grid[number]
        if isinstance(content, Curves):
            rows = place.subgridspec(2, 1, height_ratios=(3, 1), hspace=0.05)
            top, bottom = figure.add_subplot(rows[0]), figure.add_subplot(rows[1])
            fits.append((content, notes, top, bottom))
        else:
            _draw_without_fit(top := figure.add_subplot(place), content, notes)
        top.set_title(title, size="medium", parse_math=False)
    if fits:
        curves, all_notes, tops, bottoms = zip(*fits, strict=True)
        plot_fit(curves, all_notes, "pulls", False, [*tops, *bottoms], None)
    return figure


def _draw_without_fit(panel: Any, data: Observed | None, notes: Sequence[str]) -> None:
    if data is None:
        panel.set(xticks=[], yticks=[])
    elif isinstance(projected := data.along(0), Bins):
        panel.stairs(projected.counts, projected.edges[0], color="black")
    else:
        weights = projected.weights
        panel.hist(projected.points[:, 0], 50, weights=weights, histtype="step", color="black")
    panel.margins(y=0.4)
    text = "\n".join(textwrap.fill(note, 70) for note in notes) or "The bin holds no event."
    style = {"va": "top", "color": "firebrick", "size": "small", "parse_math": False}
    panel.text(0.03, 0.97, text, transform=panel.transAxes, **style)
