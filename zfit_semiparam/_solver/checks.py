"""The tests behind the diagnostics. A p-value is NaN where a test cannot be made."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from .._density.estimate import Estimate, Settings
from .._density.newton import Minimum
from .._density.profiled import focus_of, profiled_shape
from .._density.sample import Sample
from .._density.shape import FloatingShape
from .._density.sidebands import Bridge, checked_windows
from .._density.table import Table
from .._exceptions import SemiparamError, silenced
from .._tables import Measured
from .likelihood import Likelihood
from .model import yield_floor, yields_only
from .profile import Profile

FIT, AGREEMENT, PURITY = "goodness of fit", "control agrees with data", "control is free of signal"
# Together the three raise a false alarm in less than 5% of sound fits.
_LEVELS = {FIT: 0.004, AGREEMENT: 0.006, PURITY: 0.015}
_FEWEST_EXPECTED = 5
_PEAK_SHARE = 0.9  # of the signal, in the bins that count as the peak
_HALF_WINDOW = 2.5  # in half-widths of the signal


class Check(NamedTuple):
    """A test's outcome.

    For the purity of the control, also the share of it that looks like signal.
    """

    name: str
    p_value: float
    passed: bool
    share: Measured | None = None


def run_checks(
    likelihood: Likelihood,
    best: Minimum,
    data: Sample,
    tables: Sequence[Table],
    control: Estimate | None,
) -> list[Check]:
    """Test a fit whose components are ``tables``.

    ``control`` is the estimate behind the background.
    """
    model = likelihood.model
    yields, background = model.yields(best.x), model.components[-1]
    floating = background if isinstance(background, FloatingShape) else None
    # The number of parameters, less the part of them that the constraints determine.
    n_fitted = float(
        np.trace(likelihood.inverse_hessian(best) @ (best.hessian - likelihood.penalty(best.x)[2]))
    )

    def check(name: str, p_value: float, share: Measured | None = None, tests: int = 1) -> Check:
        return Check(name, p_value, not p_value < _LEVELS[name] / tests, share)

    if control is None:
        return [check(FIT, _goodness_of_fit(data, tables, yields, n_fitted, 0, 1))]
    # An estimate fluctuates in one mode per kernel width; those that do not float are frozen in.
    modes = math.prod(np.ptp(axis.bulk(math.inf)) / (2 * axis.bandwidth) for axis in control.axes)
    modes -= len(floating.basis) if floating else 0
    tau = control.sample.effective_size / data.effective_size
    expected = floating.table(best.x[model.slots[-1]], of_control=True) if floating else tables[-1]
    return [
        check(FIT, _goodness_of_fit(data, tables, yields, n_fitted, modes, tau)),
        check(
            AGREEMENT,
            _agreement(
                data,
                control.sample,
                tables,
                yields,
                expected,
                floating.n_free_tilts if floating else 0,
            ),
        ),
        *(
            check(PURITY, *_contamination(control.sample, control.settings, table), len(tables) - 1)
            for table in tables[:-1]
        ),
    ]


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
        edges.append(
            np.concatenate(
                ([-np.inf], np.unique(np.interp(levels * sum(shares), cumulative, nodes)), [np.inf])
            )
        )
    return edges


def _counted(sample: Sample, edges: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Each bin's sum of weights, and its variance per unit of that sum."""
    weights = np.ones(len(sample)) if sample.weights is None else sample.weights
    sums, squares = (
        np.histogramdd(sample.points, edges, weights=w)[0].ravel()
        for w in (weights, weights * weights)
    )
    unit = sample.typical_weight
    # Five typical events steady the ratio in sparse bins.
    return sums, (squares / sample.multiplicity + 5 * unit**2) / (np.abs(sums) + 5 * unit)


def _chi_square_p(terms: np.ndarray, freedom: float) -> float:
    return float(special.chdtrc(freedom, terms.sum())) if freedom >= 1 else math.nan


def _goodness_of_fit(
    data: Sample,
    tables: Sequence[Table],
    yields: np.ndarray,
    n_fitted: float,
    modes: float,
    tau: float,
) -> float:
    """Pearson's test of the data against the fitted model.

    The fluctuations of a control ``tau`` times as large as the data add to this many ``modes``.
    """
    size = data.effective_size
    n_bins = min(max(2 * size**0.4, 3 * n_fitted), size / 10, 400)
    edges = _equal_bins(tables, np.maximum(yields, 0).tolist(), n_bins)
    observed, unit = _counted(data, edges)
    expected = sum(
        y * table.bin_contents(edges).ravel() for y, table in zip(yields, tables, strict=True)
    )
    full = expected > _FEWEST_EXPECTED * unit
    terms = (observed - expected)[full] ** 2 / (unit * expected)[full]
    freedom, scale = full.sum() - n_fitted, 1.0
    if modes > 0 and freedom >= 1:
        # A scaled chi-square with the same mean and variance takes the place of the plain one.
        modes, inflation = min(modes, freedom), 1 + 1 / tau
        mean = freedom + modes * (inflation - 1)
        scale = (freedom + modes * (inflation**2 - 1)) / mean
        freedom = mean / scale
    return _chi_square_p(terms / scale, freedom)


def _agreement(
    data: Sample,
    control: Sample,
    tables: Sequence[Table],
    yields: np.ndarray,
    control_table: Table,
    n_tilts: int,
) -> float:
    """A two-sample test away from the peaks, allowing for the signal's tails and any tilt."""
    smaller = min(data.effective_size, control.effective_size)
    edges = _equal_bins(tables[-1:], [1.0], min(2 * smaller ** (1 / 3), smaller / 10, 60))
    *signals, background = (table.bin_contents(edges).ravel() for table in tables)
    away = background * smaller > _FEWEST_EXPECTED
    for signal in signals:
        order = np.argsort(-signal)
        away[order[: np.cumsum(signal[order]).searchsorted(_PEAK_SHARE) + 1]] = False
    if away.sum() < 2:
        return math.nan
    tails = (yields[:-1] @ np.array(signals))[away]
    tilt = background[away] / control_table.bin_contents(edges).ravel()[away]
    (first, first_unit), (second, second_unit) = (
        [part[away] for part in _counted(sample, edges)] for sample in (data, control)
    )
    first, second, second_unit = first - tails, second * tilt, second_unit * tilt
    if min(first.sum(), second.sum()) <= 0:
        return 0.0
    first_noise, second_noise = first_unit / first.sum(), second_unit / second.sum()
    pooled = (first / first.sum() * second_noise + second / second.sum() * first_noise) / (
        first_noise + second_noise
    )
    variance = (
        np.maximum(pooled, 1 / smaller) * (first_noise + second_noise)
        + np.abs(tails) * first_noise / first.sum()
    )
    return _chi_square_p(
        (first / first.sum() - second / second.sum()) ** 2 / variance, away.sum() - 1 - n_tilts
    )


def _contamination(control: Sample, settings: Settings, signal: Table) -> tuple[float, Measured]:
    """Look for the fitted peak in the control, on a smooth background.

    Also gives its share of the control.
    """
    size = control.effective_size
    if control.weights is not None or control.multiplicity != 1:
        control = dataclasses.replace(control, weights=control.shares * size)
    try:
        with silenced():
            background = _smooth_background(control, settings, signal)
        model = yields_only([signal], background, [0.0, size])
        model.limits[0][0] = yield_floor(signal, background.base, size)
        likelihood = Likelihood(model, control, cells=1024)
        best = likelihood.best(model.padded(model.start))
        profile = Profile.of_signal(likelihood, best)
        p_value = float(special.ndtr(-profile.significance())) if best.converged else math.nan
    except SemiparamError:
        return math.nan, Measured(math.nan, math.nan)
    return p_value, Measured(profile.estimate / size, profile.error / size)


def _smooth_background(control: Sample, settings: Settings, signal: Table) -> FloatingShape:
    settings = dataclasses.replace(settings, bandwidth="scott", adaptive=False, tails="safe")
    if len(settings.box) == 1:
        lower, centre, upper = focus_of(signal)[0]
        reach = _HALF_WINDOW * (upper - lower) / 2
        outer = np.quantile(control.points, [0.05, 0.95])
        window = (
            max(centre - reach, min(outer[0], lower)),
            min(centre + reach, max(outer[1], upper)),
        )
        return Bridge(control, settings, checked_windows(window, settings.box)).shape()
    # An oversmoothed estimate cannot follow a peak, and its splines restore the broad shape.
    wide = [2 * bandwidth for bandwidth in Estimate(control, settings).bandwidths]
    shape = profiled_shape(Estimate(control, dataclasses.replace(settings, bandwidth=wide)))
    return dataclasses.replace(shape, counts=np.zeros_like(shape.counts))
