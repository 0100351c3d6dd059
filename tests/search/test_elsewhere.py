"""The global p-value, against fields whose maximum is known and against brute force."""

import numpy as np
import pytest
import uproot
import zfit
from helpers import gauss
from scipy import stats
from searching import QUIET, falling, level, scanned, unwarned

import zfit_semiparam as sp
from zfit_semiparam._search.elsewhere import Elsewhere, exceedance


@pytest.mark.parametrize("height", [1.0, 2.5, 4.0, 8.0, 50.0])
def test_independent_and_equal_positions(rng, height):
    local = stats.norm.logsf(height)
    independent = np.log(20) + local if height > 5 else np.log(1 - stats.norm.cdf(height) ** 20)
    for correlation, expected in ((np.eye(20), independent), (np.ones((20, 20)), local)):
        log_p, error = exceedance(correlation, height, rng)
        assert log_p == pytest.approx(expected, abs=3 * error + 0.02)


def test_a_smooth_field_follows_rices_formula(rng):
    x = np.linspace(0, 30, 151)
    log_p, error = exceedance(np.exp(-0.5 * (x[:, None] - x) ** 2), 4.5, rng)
    rice = stats.norm.sf(4.5) + 30 / (2 * np.pi) * np.exp(-(4.5**2) / 2)
    assert log_p == pytest.approx(np.log(rice), abs=3 * error + 0.05)


def test_correlations_are_the_overlaps_of_the_signals(rng):
    values, flat = np.array([0.4, 0.42, 0.46, 0.8]), level()
    search = scanned(rng.random(10_000), values, background=flat)
    loadings = np.array([own.loadings for own in Elsewhere(search._outcome.search)._responses])
    # Fitting the background's yield takes each signal's integral out of the overlap.
    overlaps = stats.norm.pdf(values[:, None] - values, scale=0.02 * np.sqrt(2)) - 1
    assert loadings @ loadings.T == pytest.approx(overlaps / overlaps[0, 0], abs=0.02)


@pytest.mark.parametrize("n_control", [0, 1000])
def test_upcrossings_agree_with_toys(rng, n_control):
    data = np.append(falling(rng, 1000), rng.normal(0.5, 0.02, 15))
    control = falling(rng, n_control) if n_control else None
    search = scanned(data, np.arange(0.3, 0.71, 0.025), control)
    quick, toys = search.global_significance(), search.global_significance(200, seed=1, **QUIET)
    assert quick.p_value == pytest.approx(toys.p_value, abs=3 * toys.p_value_error)
    assert quick.p_value > 2 * search.p_values.min()
    assert 0 < quick.p_value_error < 0.1 * quick.p_value
    assert search.to_dict()["global_significance"] == toys.to_dict()


def test_toys_that_skip_positions_miss_no_maximum(rng):
    search = unwarned(scanned, falling(rng, 150), np.arange(0.2, 0.8, 0.04), falling(rng, 300))
    elsewhere, truth = search._elsewhere, search._outcome.search.solve(3)
    counts = []
    for elsewhere.is_normal in (True, False):  # the second fits every position
        counts.append(elsewhere.from_toys(1.5, truth, 40, seed=1, **QUIET).p_value)
    assert 0.1 < counts[0] == counts[1] < 0.9


def test_a_floating_position_is_searched_as_a_scan_is(rng):
    data, control = np.append(falling(rng, 1000), rng.normal(0.35, 0.02, 25)), falling(rng, 1000)
    fit = sp.fit(data, gauss(float_mean=True), control)
    found = fit.significance(search=(0.27, 0.43), toys=200, seed=1, **QUIET)
    expected = scanned(data, np.linspace(0.27, 0.43, 18), control).global_significance()
    assert not found.local
    assert found.p_value == pytest.approx(expected.p_value, abs=3 * found.p_value_error + 0.005)


def test_a_free_width_needs_toys(rng):
    width = zfit.Parameter("width", 0.02, 0.01, 0.04)
    data = np.append(falling(rng, 500), rng.normal(0.5, 0.02, 60))
    search = scanned(data, [0.5], falling(rng, 500), width=width)
    assert not search._elsewhere.is_normal


def test_no_dijet_resonance(shared):
    data = uproot.open(shared / "spectra" / "atlas_dijet_139fb.root")["data"]
    mass = zfit.Parameter("mass", 2000)
    width = zfit.ComposedParameter("width", lambda m: 0.05 * m, params=[mass])
    signal = zfit.pdf.Gauss(mass, width, obs=zfit.Space("m", 1100, 8208))
    values = np.geomspace(1450, 6500, 25)
    search = unwarned(sp.scan, data, signal, over=mass, values=values, **QUIET)
    assert search.global_significance() < 2
    study = search.bias_study(values=[1500], n_toys=10, inject=0, seed=1, **QUIET)
    assert any("dijet" in name for name in study.truths)
    assert study.passed
