"""Data, components and pulls."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import mplhep
import numpy as np
from hist.intervals import poisson_interval
from scipy import special

from .._cells.bins import Bins
from .._cells.observed import Observed, counted
from .._cells.table import Table
from .._cells.transforms import Identity, Limits, Transform, finite_forward
from .._exceptions import require_count
from .._reading.histograms import to_hist

_CURVE_POINTS = 600

Component = tuple[str, float, Table]
"""A name, a yield and a density."""


class Projection(NamedTuple):
    """One observable of one channel."""

    data: Observed
    components: Sequence[Component]
    """The background is the last."""
    limits: Limits
    title: str
    transform: Transform
    heading: str


def plot_fit(projections: Sequence[Projection], bins: int | None, log: bool) -> Any:
    """Each projection with its pulls below, up to four in a row."""
    n_columns = min(len(projections), 4)
    n_rows = -(-len(projections) // n_columns)
    figure, grid = plt.subplots(
        2 * n_rows,
        n_columns,
        squeeze=False,
        height_ratios=(3, 1) * n_rows,
        figsize=(6.4 * n_columns**0.85, 5.2 * n_rows),
        layout="constrained",
    )
    pairs = list(zip(grid[::2].flat, grid[1::2].flat, strict=True))
    for panel in np.ravel(pairs[len(projections) :]):
        panel.set_visible(False)
    for (top, bottom), (data, marginals, limits, name, transform, heading) in zip(
        pairs, projections, strict=False
    ):
        top.sharex(bottom)
        top.tick_params(labelbottom=False)
        top.set_title(heading)
        if isinstance(data, Bins):
            transform, binned = Identity(), data
            if bins is not None:
                binned = counted(
                    data, [np.unique(counted(data, [np.linspace(*data.box[0], bins + 1)]).edges[0])]
                )
            (edges,) = binned.edges
        else:
            values = finite_forward(transform, data.points[:, 0], limits)
            edges = _edges(
                values, transform, limits, [table for _, _, table in marginals[:-1]], bins
            )
            sums, squares = (
                np.histogram(
                    values, edges, weights=None if data.weights is None else data.weights**power
                )[0]
                for power in (1, 2)
            )
            binned = Bins((edges,), sums.astype(float), squares)
        counts = to_hist(binned)
        errors = (
            np.sqrt(counts.variances())
            if data.is_weighted
            else np.abs(poisson_interval(counts.values()) - counts.values())
        )
        mplhep.histplot(
            counts.values(),
            edges,
            yerr=errors,
            histtype="errorbar",
            color="black",
            markersize=5,
            label="data",
            ax=top,
        )
        _draw_curves(top, marginals, transform, edges)
        expected: Any = sum(
            size * table.bin_contents([transform.inverse(edges)]) for _, size, table in marginals
        )
        pulls = _pulls(counts.values(), expected, data.typical_weight)
        bottom.axhspan(-2, 2, color="0.92", linewidth=0)
        mplhep.histplot(pulls, edges, histtype="fill", color="0.45", ax=bottom)
        title = (
            name
            if isinstance(transform, Identity)
            else f"{type(transform).__name__.lower()} of {_split_unit(name)[0]}"
        )
        reach = max(3.5, 1.1 * np.abs(pulls).max())
        bottom.set(xlabel=title, ylabel="pull", xlim=(edges[0], edges[-1]), ylim=(-reach, reach))
        top.set_ylabel(f"events / {edges[1] - edges[0]:.3g} {_split_unit(title)[1]}".strip())
        if log:
            top.set(yscale="log", ylim=(0.3 * data.typical_weight, None))
        elif min(size for _, size, _ in marginals) >= 0:
            top.set_ylim(bottom=0)
    figure.legend(
        *grid[0, 0].get_legend_handles_labels(),
        loc="outside upper center",
        ncols=min(len(projections[0].components) + 2, 5),
        frameon=False,
    )
    return figure


def _split_unit(title: str) -> tuple[str, str]:
    found = re.fullmatch(r"(.*?)\s*\[(.+)\]", title)
    return (found[1], found[2]) if found else (title, "")


def _edges(
    values: np.ndarray,
    transform: Transform,
    limits: tuple[float, float],
    signals: Sequence[Table],
    bins: int | None,
) -> np.ndarray:
    """Even bins over the range or, where that is unbounded, over all but the outermost events."""
    ends = transform.forward(np.array(limits))
    peaks = finite_forward(transform, [table.quantiles([0.16, 0.84]) for table in signals], limits)
    lower, upper = np.where(
        np.isfinite(ends), ends, np.quantile(np.append(values, peaks), [0.002, 0.998])
    )
    if bins is None:
        bins = 10 * round(
            np.clip(
                min(3.5 * (upper - lower) / np.ptp(peaks, axis=1).min(), len(values) / 15), 20, 100
            )
            / 10
        )
    return np.linspace(lower, upper, require_count("bins", bins, 1) + 1)


def _draw_curves(
    panel: Any, marginals: Sequence[Component], transform: Transform, edges: np.ndarray
) -> None:
    """The background is averaged over a bin's width: next to a limit it resolves single events."""
    centres, width = np.linspace(edges[0], edges[-1], _CURVE_POINTS), edges[1] - edges[0]
    curves = []
    for number, (_, size, table) in enumerate(marginals, 1):
        reach = width / 2 if number == len(marginals) else width / 50
        middle = np.clip(centres, edges[0] + reach, edges[-1] - reach)
        below, above = (
            np.interp(transform.inverse(middle + side), table.grid.nodes[0], table.cumulative())
            for side in (-reach, reach)
        )
        curves.append(size * (above - below) * width / (2 * reach))
    panel.plot(centres, sum(curves), color="C0", linewidth=2, label="fit")
    panel.plot(centres, curves[-1], color="C1", linestyle="--", label=marginals[-1][0])
    for number, ((name, _, _), curve) in enumerate(zip(marginals[:-1], curves, strict=False)):
        panel.fill_between(
            centres, curve, color=f"C{number + 2}", alpha=0.5, linewidth=0, label=name
        )


def _pulls(observed: np.ndarray, expected: np.ndarray, unit: float) -> np.ndarray:
    """Signed roots of the Poisson deviance, which stay near normal in sparse bins."""
    observed, expected = np.maximum(observed / unit, 0), np.maximum(expected / unit, 1e-3)
    return np.sign(observed - expected) * np.sqrt(2 * np.abs(special.kl_div(observed, expected)))
