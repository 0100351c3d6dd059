"""Figures of the studies of a fit: toys, bandwidths, profiles and impacts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib.pyplot as plt
import mplhep
import numpy as np
from scipy import special

from .._tables import Measured
from .style import for_font, keep_as_typed, legend_above

METHOD_STYLES = {
    "exact": ("exact parametrisation", "C0", "s"),
    "false": ("false parametrisation", "C3", "v"),
    "kde": ("the paper's KDE", "C2", "^"),
    "profiled": ("profiled spline", "black", "o"),
}


def plot_toys(
    yields: np.ndarray, pulls: np.ndarray, significances: np.ndarray, n_signal: float
) -> Any:
    """Histograms of the three, against what they should be."""
    figure, panels = plt.subplots(1, 3, figsize=for_font(11, 3.4), layout="constrained")
    titles = ("fitted signal yield [events]", "pull: (yield − truth) / error", "significance [σ]")
    for panel, values, title in zip(panels, (yields, pulls, significances), titles, strict=True):
        counts, edges = np.histogram(values, bins=int(np.clip(np.sqrt(len(values)), 5, 40)))
        mplhep.histplot(
            counts, edges, histtype="fill", color="C0", alpha=0.6, label="toys", ax=panel
        )
        panel.margins(0.05, 0.1)
        panel.set(xlabel=title, ylabel="toys per bin")
        if values is pulls or (values is significances and not n_signal):
            ideal = len(values) * np.diff(special.ndtr(edges))
            panel.plot((edges[1:] + edges[:-1]) / 2, ideal, color="black", label="unit normal")
    panels[0].axvline(n_signal, color="firebrick", linestyle="--", label="truth")
    legend_above(figure, panels)
    return figure


def plot_bandwidth_scan(
    bandwidths: np.ndarray, yields: np.ndarray, errors: np.ndarray, nominal: Measured
) -> Any:
    """The refitted yields over the band of the nominal fit."""
    figure, panel = plt.subplots(figsize=for_font(6, 3.8), layout="constrained")
    panel.axhspan(
        nominal.value - nominal.error,
        nominal.value + nominal.error,
        color="C0",
        alpha=0.2,
        linewidth=0,
        label="nominal fit ± error",
    )
    panel.axhline(nominal.value, color="C0")
    panel.errorbar(bandwidths, yields, errors, fmt="o", color="black", label="refit")
    panel.margins(0.08)
    panel.set(xlabel="bandwidth in transformed space", ylabel="signal yield [events]")
    legend_above(figure, [panel])
    return figure


def plot_profile(
    values: np.ndarray, total: np.ndarray, stat: np.ndarray, *, label: str, ax: Any
) -> Any:
    """Draw a profile likelihood with and without the nuisances, and the levels of 1σ to 3σ."""
    panel = ax or plt.subplots(figsize=for_font(6, 4), layout="constrained")[1]
    panel.plot(values, total, color="black", label="all uncertainties")
    panel.plot(values, stat, "--", color="C0", label="nuisances fixed")
    top = 1.2 * np.nanmax([0.5, *total])
    sigmas = np.array([z for z in (1, 2, 3) if z**2 / 2 < top])
    for level in sigmas**2 / 2:
        panel.axhline(level, color="firebrick", linestyle=":", linewidth=0.8)
    side = panel.secondary_yaxis("right")
    side.set_yticks(sigmas**2 / 2, [f"{z}σ" for z in sigmas], color="firebrick")
    side.minorticks_off()
    panel.margins(x=0)
    panel.set(xlabel=label, ylabel="−Δ ln L", ylim=(np.nanmin([0.0, *total]), top))
    panel.legend(loc="upper center", edgecolor="none", frameon=True, framealpha=1)
    keep_as_typed(figure := panel.figure.figure)
    return figure


def plot_cases(
    rows: Sequence[Mapping[str, Any]], x: str, y: str, labels: tuple[str, str], ideal: float | None
) -> Any:
    """Draw a statistic of the paper's study: a panel for each case, a line for each method."""
    cases = sorted({row["case"] for row in rows})
    n_columns = min(len(cases), 3)
    n_rows = -(-len(cases) // n_columns)
    figure, grid = plt.subplots(
        n_rows,
        n_columns,
        figsize=for_font(max(3.4 * n_columns, 8), 2.6 * n_rows + 0.6),
        squeeze=False,
        layout="constrained",
    )
    scale = 100 if "%" in labels[1] else 1
    for case, panel in zip(cases, grid.flat, strict=False):
        for method, (label, colour, marker) in METHOD_STYLES.items():
            chosen = [row for row in rows if (row["case"], row["method"]) == (case, method)]
            values, errors = scale * np.array([row[y] for row in chosen], dtype=float).T
            panel.errorbar(
                [row[x] for row in chosen],
                values,
                errors,
                color=colour,
                marker=marker,
                markersize=3,
                linewidth=1,
                label=label,
            )
        if ideal is not None:
            panel.axhline(ideal, color="0.6", linestyle=":", zorder=0)
        panel.set_title(f"case {case}", fontsize="medium")
    for panel in grid.flat[len(cases) :]:
        panel.set_visible(False)
    figure.supxlabel(labels[0], fontsize="medium")
    figure.supylabel(labels[1], fontsize="medium")
    legend_above(figure, [grid[0, 0]])
    return figure


def plot_impacts(entries: Sequence[Mapping[str, Any]], poi: str) -> Any:
    """A row for each source of uncertainty: its pull, and its impact on the result."""
    figure, (pulls, impacts) = plt.subplots(
        1, 2, sharey=True, figsize=for_font(8, 1.6 + 0.35 * len(entries)), layout="constrained"
    )
    rows, columns = np.arange(len(entries)), {k: [e[k] for e in entries] for k in entries[0]}
    pulls.axvspan(-1, 1, color="0.92", linewidth=0)
    pulls.errorbar(columns["pull"], rows, xerr=columns["pull_error"], fmt="o", color="black")
    reach = max(2.5, 1.2 + np.abs(np.nan_to_num(columns["pull"])).max())
    pulls.set(xlabel="pull [σ of the constraint]", xlim=(-reach, reach))
    pulls.set_yticks(rows, columns["name"])
    pulls.set_ylim(len(entries) - 0.5, -0.5)
    for panel in (pulls, impacts):
        panel.tick_params(axis="y", which="both", length=0)
    for side, label, colour in (("up", "+1σ", "C0"), ("down", "−1σ", "C1")):
        impacts.barh(rows, columns[side], height=0.6, color=colour, alpha=0.8, label=label)
    impacts.use_sticky_edges = False
    impacts.margins(x=0.08)
    impacts.axvline(0, color="black", linewidth=0.8)
    impacts.set_xlabel(f"change of {poi}")
    legend_above(figure, [impacts])
    keep_as_typed(figure)
    return figure
