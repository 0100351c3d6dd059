"""The tests behind the diagnostics. A p-value is NaN where a test cannot be made."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from .._cells.bins import Bins
from .._cells.observed import counted, events_of
from .._cells.table import Table
from .._kernel.axis import make_axes
from .fitted import FittedChannel

_FEWEST_EXPECTED = 5
_PEAK_SHARE = 0.9  # of the signal, in the bins that count as the peak


def _equal_bins(
    tables: Sequence[Table], shares: Sequence[float], n_bins: float
) -> list[np.ndarray]:
    """Edges that cut a mixture into about equally likely slices along each axis."""
    n_axes, edges = len(tables[0].grid.shape), []
    levels = np.linspace(0, 1, max(round(n_bins ** (1 / n_axes)), 2) + 1)[1:-1]
    for axis in range(n_axes):
        nodes = np.unique(np.concatenate([table.grid.nodes[axis] for table in tables]))
        marginals = [table.marginal(axis) for table in tables]
        cumulative = sum(
            s * np.interp(nodes, m.grid.nodes[0], m.cumulative())
            for s, m in zip(shares, marginals, strict=True)
        )
        inner = np.unique(np.interp(levels * sum(shares), cumulative, nodes))
        edges.append(np.concatenate((nodes[:1], inner, nodes[-1:])))
    return edges


def _chi_square_p(terms: np.ndarray, freedom: float) -> float:
    return float(special.chdtrc(freedom, terms.sum())) if freedom >= 1 else math.nan


def pearson_terms(bins: Bins, expected: np.ndarray, errors: Any = 0.0) -> np.ndarray:
    """Return the terms of χ², for the bins that expect enough events, give or take ``errors``."""
    units = bins.units()
    full = expected > _FEWEST_EXPECTED * units
    return (bins.counts - expected)[full] ** 2 / (units * expected + errors**2)[full]


def goodness_of_fit(channel: FittedChannel, n_fitted: float) -> float:
    """Pearson's test of the data against a model that has spent ``n_fitted`` degrees of freedom."""
    size = channel.data.effective_size
    n_bins = min(max(2 * size**0.4, 3 * n_fitted), size / 10, max(400, 3 * n_fitted))
    shares, tables = zip(*((max(n, 1e-9), table) for n, table in channel.parts), strict=True)
    bins = counted(channel.data, _equal_bins(tables, shares, n_bins))
    terms = pearson_terms(bins, channel.expected(bins.edges))
    freedom, scale = len(terms) - n_fitted, 1.0
    recipe, control = channel.recipe, channel.control
    if recipe is not None and control is not None and recipe.method == "kde" and freedom >= 1:
        # The estimate's fluctuations, one mode to a kernel's width, are frozen into the model. A
        # scaled χ² with the same mean and variance takes the place of the plain one.
        settings = recipe.settings
        axes = make_axes(events_of(control), settings.box, settings.transforms, settings.bandwidth)
        modes = min(math.prod(np.ptp(a.bulk(math.inf)) / (2 * a.bandwidth) for a in axes), freedom)
        inflation = 1 + size / control.effective_size
        mean = freedom + modes * (inflation - 1)
        scale = (freedom + modes * (inflation**2 - 1)) / mean
        freedom = mean / scale
    return _chi_square_p(terms / scale, freedom)


def agreement(channel: FittedChannel) -> float:
    """A two-sample test away from the peaks, allowing for the signal's tails and any tilt."""
    assert channel.control is not None
    assert channel.recipe is not None
    smaller = min(channel.data.effective_size, channel.control.effective_size)
    n_bins = min(2 * smaller ** (1 / 3), smaller / 10, 60)
    data = counted(channel.data, _equal_bins([channel.background_table], [1.0], n_bins))
    control = counted(channel.control, data.edges)
    background, of_control = data.of(channel.background_table), control.of(channel.control_table)
    away = np.minimum(background, of_control) * smaller > _FEWEST_EXPECTED
    for signal in map(data.of, channel.signal_tables):
        order = np.argsort(-signal)
        away[order[: np.cumsum(signal[order]).searchsorted(_PEAK_SHARE) + 1]] = False
    if away.sum() < 2:
        return math.nan
    tails = sum((n * data.of(table) for n, table in channel.others), 0 * background)[away]
    leaked = sum(size * control.of(table) for size, table in channel.leaked)
    tilt = background[away] / of_control[away]
    first, second = data.counts[away] - tails, (control.counts - leaked)[away] * tilt
    if min(first.sum(), second.sum()) <= 0:
        return 0.0
    first_noise = data.units()[away] / first.sum()
    second_noise = control.units()[away] * tilt / second.sum()
    first_share, second_share = first / first.sum(), second / second.sum()
    noise = first_noise + second_noise
    pooled = (first_share * second_noise + second_share * first_noise) / noise
    variance = np.maximum(pooled, 1 / smaller) * noise + np.abs(tails) * first_noise / first.sum()
    n_tilts = channel.recipe.transfer * data.n_axes
    return _chi_square_p((first_share - second_share) ** 2 / variance, away.sum() - 1 - n_tilts)
