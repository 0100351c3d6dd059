"""The data, the fit and the background's band, above pulls or the subtracted data."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib.pyplot as plt
import mplhep
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogFormatter

from .._exceptions import SemiparamError
from .curves import Curves
from .style import is_an_experiments, keep_as_typed, labeller, points

_MOST_COLUMNS = 3
_MARGIN = 0.04  # of the axes' height, between the data and whatever is above them
_LABEL_WIDTH, _LABEL_LINES = 0.5, 3.0  # of the corner that is kept for an experiment's label
_LEAST_SHARE = 0.3  # of the axes' height, that the data keep


def plot_fit(
    panels: Sequence[Curves],
    notes: Sequence[Sequence[str]],
    lower: str | None,
    log: bool,
    ax: Any,
    experiment: str | Mapping[str, Any] | None,
) -> Any:
    """Draw each panel with its notes, in a new figure or in the axes ``ax``."""
    if lower not in ("auto", "pulls", "subtracted", None):
        raise SemiparamError(f"lower must be 'pulls', 'subtracted' or None, not {lower!r}.")
    label = None if experiment is None else labeller(experiment)
    pairs = _new_axes(len(panels), lower) if ax is None else _given_axes(ax, len(panels), lower)
    for curves, (top, bottom) in zip(panels, pairs, strict=True):
        _draw_spectrum(top, curves, log)
        if bottom is not None:
            (_draw_subtracted if lower == "subtracted" else _draw_pulls)(bottom, curves)
            top.tick_params(which="both", labelbottom=False)
        for panel in filter(None, (top, bottom)):
            _frame(panel, curves)
        (bottom or top).set_xlabel(curves.xlabel)
    figure = pairs[0][0].figure.figure  # the whole one, should the axes be in a subfigure
    keep_as_typed(figure)
    figure.draw_without_rendering()  # settles the layout, in which all that follows is measured
    for curves, panel_notes, (top, _) in zip(panels, notes, pairs, strict=True):
        if label is not None:
            label(ax=top)
        _make_room(top, curves, panel_notes)
    if ax is None:
        plt.sca(pairs[0][0])  # where mplhep's functions will draw
    return figure


def _new_axes(count: int, lower: str | None) -> list[tuple[Any, Any]]:
    n_rows = -(-count // _MOST_COLUMNS)
    n_columns, ratios = -(-count // n_rows), (3, 1) if lower else (3,)
    width, height = plt.rcParams["figure.figsize"]
    _, grid = plt.subplots(
        len(ratios) * n_rows,
        n_columns,
        squeeze=False,
        height_ratios=ratios * n_rows,
        figsize=(width * n_columns, height * n_rows * (1.15 if lower else 1.0)),
        layout="constrained",
    )
    tops = list(grid[:: len(ratios)].flat)
    bottoms = list(grid[1::2].flat) if lower else [None] * len(tops)
    for unused in filter(None, (*tops[count:], *bottoms[count:])):
        unused.remove()
    pairs = list(zip(tops, bottoms, strict=True))[:count]
    for top, bottom in pairs if lower else ():
        top.sharex(bottom)
    return pairs


def _given_axes(ax: Any, count: int, lower: str | None) -> list[tuple[Any, Any]]:
    axes = np.array(ax, dtype=object)
    sizes = {"auto": (count, 2 * count), None: (count,)}.get(lower, (2 * count,))
    if axes.size not in sizes or not all(isinstance(panel, Axes) for panel in axes.flat):
        raise SemiparamError(
            f"With lower={lower!r} this plot needs {' or '.join(map(str, sizes))} matplotlib "
            f"axes, as from plt.subplots({sizes[-1] // count}, {count}), not {ax!r}."
        )
    if axes.size == count:
        return [(top, None) for top in axes.flat]
    as_pairs = axes.shape == (count, 2) and count != 2
    return [(top, bottom) for top, bottom in (axes if as_pairs else axes.reshape(2, count).T)]


def _frame(panel: Any, curves: Curves) -> None:
    if curves.log_x:
        panel.set_xscale("log")
        if curves.edges[-1] < 100 * curves.edges[0]:  # too few powers of ten to read a mass off
            panel.xaxis.set_major_formatter(LogFormatter(minor_thresholds=(2, 0.5)))
            panel.xaxis.set_minor_formatter(LogFormatter(minor_thresholds=(2, 0.5)))
    panel.set_xlim(curves.edges[0], curves.edges[-1])


def _draw_windows(panel: Any, curves: Curves) -> list[Any]:
    style = {"color": "0.45", "linestyle": ":", "linewidth": _line_width(0.7), "label": "window"}
    return [panel.axvline(edge, **style) for edge in np.ravel(curves.windows)]


def _line_width(share: float) -> float:
    return share * plt.rcParams["lines.linewidth"]


def _centres(curves: Curves) -> np.ndarray:
    lower, upper = curves.edges[:-1], curves.edges[1:]
    return np.sqrt(lower * upper) if curves.log_x else (lower + upper) / 2


def _draw_points(panel: Any, curves: Curves, heights: np.ndarray, shown: Any = slice(None)) -> Any:
    size = 0.65 * min((60 / len(heights)) ** 0.5, 1.0)
    centres = _centres(curves)
    to_edges = np.abs([curves.edges[:-1] - centres, curves.edges[1:] - centres])
    return panel.errorbar(
        centres[shown],
        heights[shown],
        curves.data_errors[:, shown],
        None if np.ptp(curves.scale) == 0 else to_edges[:, shown],
        fmt="o",
        color="black",
        markersize=size * plt.rcParams["lines.markersize"],
        markeredgewidth=0,
        elinewidth=_line_width(size),
        capsize=0,
        zorder=3,
        label="data",
    )


def _draw_band(panel: Any, x: np.ndarray, band: np.ndarray) -> Any:
    return panel.fill_between(
        x, *band, color="C1", alpha=0.35, linewidth=0, label="background ± 1σ"
    )


def _draw_spectrum(panel: Any, curves: Curves, log: bool) -> None:
    x, filled = curves.x, curves.data > 0
    handles, labels = panel.get_legend_handles_labels()  # of what the user has drawn there
    entries = dict(zip(labels, handles, strict=True))
    entries["data"] = _draw_points(panel, curves, curves.data, filled if log else slice(None))
    (entries["fit"],) = panel.plot(x, curves.fit, color="C0", label="fit", zorder=2.2)
    (line,) = panel.plot(x, curves.background, "--", color="C1", label="background", zorder=2.3)
    entries[f"{curves.background_name} ± 1σ"] = (_draw_band(panel, x, curves.band), line)
    below = curves.background
    for number, (name, curve) in enumerate(curves.known.items(), 2 + len(curves.signals)):
        style = {"color": f"C{number}", "alpha": 0.45, "linewidth": 0, "label": name}
        entries[name] = panel.fill_between(x, below, below := below + curve, **style)
    for number, (name, curve) in enumerate(curves.signals.items()):
        entries[curves.signal_name or name] = panel.fill_between(
            x, curve, color=f"C{number + 2}", alpha=0.5, linewidth=0, label=name
        )
    for line in _draw_windows(panel, curves):
        entries["window"] = line
    panel.legend(
        entries.values(),
        entries.keys(),
        title="\n".join(filter(None, (curves.channel, curves.selection))) or None,
        loc="upper right",
        frameon=False,
        borderpad=0.3,
        borderaxespad=1.0,
        alignment="left",
    )
    panel.set_ylabel(curves.ylabel)
    highest = _heights(curves)[1].max()
    if log:
        # Curves fall to nothing in a tail, so the data alone set the lower end.
        lowest = (curves.data[filled] if filled.any() else curves.scale).min()
        panel.set(yscale="log", ylim=(0.4 * lowest, max(highest, lowest)))
    else:
        lowest = np.nanmin([0.0, *curves.data, *(curve.min() for curve in curves.signals.values())])
        panel.set_ylim(1.1 * lowest, highest)


def _draw_pulls(panel: Any, curves: Curves) -> None:
    panel.axhspan(-2, 2, color="0.92", linewidth=0, zorder=0)
    pulls = np.nan_to_num(curves.pulls)  # a blind fit has none under the signal
    mplhep.histplot(pulls, curves.edges, histtype="fill", color="0.45", ax=panel)
    _draw_windows(panel, curves)
    reach = max(3.5, 1.1 * np.abs(pulls).max())
    panel.set_ylim(-reach, reach)
    panel.set_ylabel("pull", loc="center")


def _draw_subtracted(panel: Any, curves: Curves) -> None:
    excess, signal = curves.data - curves.binned_background, curves.fit - curves.background
    _draw_band(panel, curves.x, curves.band - curves.background)
    panel.axhline(0, color="C1", linestyle="--")
    panel.plot(curves.x, signal, color="C0")
    _draw_points(panel, curves, excess)
    _draw_windows(panel, curves)
    ends = np.concatenate((excess - curves.data_errors[0], excess + curves.data_errors[1], signal))
    ends = ends[np.isfinite(ends)]
    margin = 0.08 * np.ptp(ends) or 1.0
    panel.set_ylim(ends.min() - margin, ends.max() + margin)
    panel.set_ylabel("data − bkg.", loc="center")


def _heights(curves: Curves) -> tuple[np.ndarray, np.ndarray]:
    """Places along the axis, and the top of the data or of the model there."""
    of_data = np.nan_to_num(curves.data + curves.data_errors[1])
    # A band can open wide where there are no events, and may then leave the axes.
    of_band = np.minimum(curves.band[1], 1.5 * curves.background.max())
    return (
        np.concatenate((curves.edges[:-1], curves.edges[1:], curves.x)),
        np.concatenate((of_data, of_data, np.maximum(curves.fit, of_band))),
    )


def _make_room(panel: Any, curves: Curves, notes: Sequence[str]) -> None:
    """Add the notes, and raise the upper limit until no legend or text covers anything."""
    to_axes = panel.transAxes.inverted()

    def extent(artist: Any) -> np.ndarray:
        return artist.get_window_extent().transformed(to_axes).extents

    legend = extent(panel.get_legend())
    boxes = [box for text in panel.texts if text.get_text() and 0.5 < (box := extent(text))[1] < 1]
    width, height = panel.bbox.size * 72 / panel.figure.dpi
    if is_an_experiments() and not panel.texts:
        depth = _LABEL_LINES * points("axes.labelsize") / height
        boxes.append(np.array([0.0, 1 - min(depth, 0.25), _LABEL_WIDTH, 1.0]))
    elif overlapping := [box[1] for box in boxes if box[2] > legend[0] and box[3] > legend[1]]:
        panel.get_legend().set_bbox_to_anchor((0, 0, 1, min(overlapping)))
        legend = extent(panel.get_legend())
    if notes:
        size = 0.8 * points("legend.fontsize")
        columns = max(int((legend[0] - 1.5 * _MARGIN) * width / (0.55 * size)), 20)
        note = panel.text(
            _MARGIN,
            min((box[1] for box in boxes), default=1.0) - 0.025,
            "\n".join(textwrap.fill(note.replace(" = ", "="), columns) for note in notes),
            transform=panel.transAxes,
            color="firebrick",
            fontsize=size,
            va="top",
            parse_math=False,
            in_layout=False,
        )
        boxes.append(extent(note))
    boxes.append(legend)
    x, y = _heights(curves)
    bottom = panel.get_ylim()[0]
    across, up = (panel.transData + to_axes).transform(np.c_[x, np.maximum(y, bottom)]).T
    stretch = max(
        up[(left - 0.02 < across) & (across < right + 0.02)].max(initial=0.0)
        / max(floor - _MARGIN, _LEAST_SHARE)
        for left, floor, right, _ in (*boxes, np.array([0.0, 1 - _MARGIN, 1.0, 1.0]))
    )
    panel.set_ylim(bottom, (panel.transAxes - panel.transData).transform((0, stretch))[1])
    for line in (line for line in panel.lines if line.get_label() == "window"):
        place = (panel.transData + to_axes).transform((line.get_xdata()[0], bottom))[0]
        floors = [floor for left, floor, right, _ in boxes if left - 0.02 < place < right + 0.02]
        line.set_ydata([0, min(floors, default=1.0)])
