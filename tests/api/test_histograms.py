"""Histograms as data."""

import hist
import numpy as np
import pytest
import uproot
import zfit
from helpers import SQUARE, UNIT, assert_same_yield, gauss, gauss_2d, histogram_of, peaked, steep
from scipy import stats

import zfit_semiparam as sp

FINE = np.linspace(0, 1, 501)


@pytest.mark.parametrize("source", ["control", "binned control", "window"])
def test_a_fine_histogram_equals_its_events(rng, source):
    data, control = peaked(rng, 20_000, 400, steep), steep(rng, 20_000)
    options = {"window": "auto"} if source == "window" else {"control": control}
    reference = sp.fit(data, gauss(float_mean=True), **options)
    if source == "binned control":
        options = {"control": histogram_of(control, np.linspace(0, 1, 334) ** 1.2)}
    fit = sp.fit(histogram_of(data, FINE), gauss(float_mean=True), **options)
    assert_same_yield(fit, reference, 0.05)
    assert fit.diagnostics().passed


def test_every_kind_of_histogram(rng, tmp_path):
    data = histogram_of(peaked(rng, 3000, 200), FINE[::5])
    with uproot.recreate(tmp_path / "h.root") as file:
        file["h"] = data
    reference = sp.fit(data, gauss(), window="auto")
    with uproot.open(tmp_path / "h.root") as file:
        for other in (file["h"], zfit.data.BinnedData.from_hist(data)):
            assert_same_yield(sp.fit(other, gauss(), window="auto"), reference, 1e-6)


def test_wide_uneven_bins_that_hold_millions_are_integrated_over():
    edges = np.linspace(0, 1, 31) ** 1.5
    data = hist.Hist(hist.axis.Variable(edges, name="x"))
    data[:] = np.rint(
        np.diff(1e8 * stats.expon.cdf(edges, scale=0.1) + 1e5 * stats.norm.cdf(edges, 0.35, 0.02))
    )
    fit = sp.fit(data, gauss(float_mean=True), window="auto")
    assert fit.signal_yield == pytest.approx(1e5, abs=0.1 * fit.signal_yield_error)
    assert fit.parameters["mean"].value == pytest.approx(0.35, abs=1e-4)


def test_errors_toys_replicas_and_zfits_result(rng):
    fit = sp.fit(histogram_of(peaked(rng, 3000, 100), FINE[::10]), gauss(), rng.random(3000))
    study = fit.toys(200, seed=1, workers=1)
    assert study.pull_width.value == pytest.approx(1, abs=0.15)
    assert study.sample(0)[0].size == 52
    assert fit.bootstrap(200, seed=1, workers=1).errors["signal_yield"] == pytest.approx(
        fit.signal_yield_error, rel=0.15
    )
    size = fit.signals[0].get_yield()
    minos = fit.result.errors(size)[0][size]
    assert np.array(fit.interval()) - fit.signal_yield == pytest.approx(
        [minos["lower"], minos["upper"]], rel=0.02
    )


def test_weighted_bins_use_their_variances(rng):
    data, control, weights = peaked(rng, 5000, 300), rng.random(5000), rng.exponential(0.01, 5300)
    reference = sp.fit(data, gauss(), control, weights=weights)
    assert_same_yield(sp.fit(histogram_of(data, FINE, weights), gauss(), control), reference, 0.05)


def test_a_simulated_histogram_as_the_signal(rng):
    data, control = histogram_of(peaked(rng, 3000, 300), FINE), rng.random(3000)
    simulated = histogram_of(rng.normal(0.35, 0.02, 100_000), FINE[::2], 1e-3)
    assert_same_yield(sp.fit(data, simulated, control), sp.fit(data, gauss(), control), 0.05)


def test_two_observables(rng):
    data, control = (
        np.r_[rng.random((5000, 2)), rng.normal(0.35, 0.02, (100, 2))],
        rng.random((5000, 2)),
    )
    binned = hist.new.Reg(150, 0, 1, name="y").Reg(150, 0, 1, name="x").Double().fill(*data.T[::-1])
    reference = sp.fit(data, gauss_2d(), control, obs=SQUARE)
    assert_same_yield(sp.fit(binned, gauss_2d(), control), reference, 0.1)


def test_contents_that_are_not_counts(rng):
    data = histogram_of(peaked(rng, 3000, 100), FINE[::10])
    density = data.copy()
    density[:] = data.density()
    for other in (density, data * 0.37):
        with pytest.raises(sp.SemiparamError, match="not counts"):
            sp.fit(other, gauss(), window="auto")


def test_ranges_that_miss_the_edges(rng):
    data = histogram_of(peaked(rng, 3000, 100), FINE[::10])
    fit = sp.fit(data, gauss(zfit.Space("x", 0.11, 0.9)), window="auto")
    assert "counts in 39 bins of (0.12, 0.9)" in str(fit)
    assert_same_yield(fit, sp.fit(data, gauss(zfit.Space("x", 0.12, 0.9)), window="auto"), 0.05)
    with pytest.raises(sp.SemiparamError, match="covers x in"):
        sp.fit(data, gauss(zfit.Space("x", 0, 2)), window="auto")


def test_blind_prediction(rng):
    events = steep(rng, 20_000)
    value, error = sp.expected_background(events, (0.3, 0.4), obs=UNIT)
    assert sp.expected_background(histogram_of(events, FINE), (0.3, 0.4)) == pytest.approx(
        (value, error), abs=0.1 * error
    )
