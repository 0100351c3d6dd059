"""Data, components and pulls."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import hist
import matplotlib.pyplot as plt
import mplhep
import numpy as np
from hist.intervals import poisson_interval
from scipy import special

from .._density.sample import Sample
from .._density.table import Table
from .._density.transforms import Box, Identity, Transform, finite_forward
from .._exceptions import require_count

_CURVE_POINTS = 600

Component = tuple[str, float, Table]
"""A name, a yield and a density."""


def plot_fit(
    data: Sample,
    components: Sequence[Component],
    box: Box,
    titles: Sequence[str],
    transforms: Sequence[Transform] | None,
    bins: int | None,
    log: bool,
) -> Any:
    """One projection for each observable, with its pulls below.

    The background is the last component.
    """
    figure, panels = plt.subplots(
        2,
        len(box),
        sharex="col",
        squeeze=False,
        height_ratios=(3, 1),
        figsize=(6.4 * len(box) ** 0.85, 5.2),
        layout="constrained",
    )
    for axis, (top, bottom) in enumerate(panels.T):
        transform = Identity() if transforms is None else transforms[axis]
        marginals = [(name, size, table.marginal(axis)) for name, size, table in components]
        values = finite_forward(transform, data.points[:, axis], box[axis])
        edges = _edges(
            values, transform, box[axis], [table for _, _, table in marginals[:-1]], bins
        )
        # The upper limit belongs to the range, but not to hist's last bin.
        values = np.where(
            np.isclose(values, edges[-1], rtol=1e-15, atol=0), (edges[-2] + edges[-1]) / 2, values
        )
        counts = hist.Hist(hist.axis.Variable(edges), storage=hist.storage.Weight()).fill(
            values, weight=data.weights
        )
        errors = (
            np.sqrt(counts.variances())
            if data.weights is not None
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
            titles[axis]
            if isinstance(transform, Identity)
            else f"{type(transform).__name__.lower()} of {_split_unit(titles[axis])[0]}"
        )
        reach = max(3.5, 1.1 * np.abs(pulls).max())
        bottom.set(xlabel=title, ylabel="pull", xlim=(edges[0], edges[-1]), ylim=(-reach, reach))
        top.set_ylabel(f"events / {edges[1] - edges[0]:.3g} {_split_unit(title)[1]}".strip())
        if log:
            top.set(yscale="log", ylim=(0.3 * data.typical_weight, None))
        elif min(size for _, size, _ in components) >= 0:
            top.set_ylim(bottom=0)
    figure.legend(
        *panels[0, 0].get_legend_handles_labels(),
        loc="outside upper center",
        ncols=min(len(components) + 2, 5),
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
