"""The arrays behind the figure."""

import numpy as np
import pytest
import zfit
from helpers import SQUARE, UNIT, gauss, gauss_2d, histogram_of, peaked, steep
from scipy import stats

import zfit_semiparam as sp


def test_curves_are_the_fitted_pdfs(case_fit):
    curves = case_fit.curves(bins=50)
    inner = np.abs(curves.x - 0.5) < 0.4  # at the ends a kernel estimate is drawn smoothed
    x = zfit.Data(curves.x[inner], obs=UNIT)
    size = case_fit.channels["channel_1"].background_yield.value
    with zfit.param.set_values(list(case_fit.result.params), case_fit.result):
        density = np.asarray(case_fit.background.pdf(x))
    np.testing.assert_allclose(curves.background[inner], 0.02 * size * density, rtol=0.01)
    peak = stats.norm.pdf(curves.x, case_fit.parameters["mean"].value, 0.02)
    np.testing.assert_allclose(
        curves.signals["signal"], 0.02 * case_fit.signal_yield * peak, atol=0.02
    )
    assert curves.binned_fit.sum() == pytest.approx(curves.data.sum(), rel=1e-3)


def test_band_of_a_known_shape_is_its_yields_error(rng):
    fit = sp.fit(peaked(rng, 2000, 100), gauss(), background=zfit.pdf.Uniform(0, 1, obs=UNIT))
    error = fit.channels["channel_1"].background_yield.error
    np.testing.assert_allclose(np.diff(fit.curves(bins=20).binned_band, axis=0), error / 10, 1e-3)


@pytest.mark.parametrize("has_control", [True, False])
def test_band_covers_the_truth(rng, has_control):
    edges, signal, shares = np.linspace(0, 1, 21), gauss(), []
    truth = 1000 * np.diff(edges + stats.beta.cdf(edges, 1, 10))
    for _ in range(80):
        source = {"control": steep(rng, 2000)} if has_control else {"window": (0.29, 0.41)}
        fit = sp.fit(peaked(rng, rng.poisson(2000), 50, steep), signal, **source)
        lower, upper = fit.curves(bins=edges).binned_band
        shares.append(np.mean((lower < truth) & (truth < upper)))
    margin = 2 * stats.sem(shares)
    assert 0.64 - margin < np.mean(shares) < 0.73 + margin


def test_band_reaches_zero_in_an_empty_tail(rng):
    fit = sp.fit(peaked(rng, 5000, 50, lambda r, n: r.beta(1, 12, n)), gauss(), window="auto")
    curves = fit.curves(bins=20)
    assert curves.binned_band[0, -1] < 1e-4
    assert (np.diff([curves.band[0], curves.background, curves.band[1]], axis=0) > -1e-12).all()


def test_uneven_bins_are_kept_and_divided_by_their_widths(rng):
    edges = np.linspace(0, 1, 61) ** 1.5
    data = histogram_of(peaked(rng, 50_000, 500), edges)
    curves = sp.fit(data, gauss(), window="auto").curves(labels="m [GeV]")
    np.testing.assert_array_equal(curves.edges, edges)
    np.testing.assert_allclose(curves.data, data.values() / np.diff(edges))
    np.testing.assert_allclose(
        curves.data_errors[0, 30:], (data.values() ** 0.5 / np.diff(edges))[30:], 1e-3
    )
    np.testing.assert_allclose(curves.background[curves.x > 0.1], 50_000, rtol=0.05)
    assert curves.ylabel == "events / GeV"
    assert 0.7 < curves.pulls.std() < 1.3


def test_weighted_errors(rng):
    data, weights = peaked(rng, 2000, 100), rng.uniform(1, 3, 2100)
    curves = sp.fit(data, gauss(), rng.random(2000), weights=weights).curves(bins=50)
    squares = np.histogram(data, 50, (0, 1), weights=weights**2)[0]
    np.testing.assert_allclose(curves.data_errors, np.sqrt([squares, squares]))
    assert 0.7 < curves.pulls.std() < 1.3


def test_a_peak_within_one_bin_is_drawn_as_its_bin(rng):
    data = np.append(rng.random(2000), rng.normal(0.525, 0.001, 500))
    curves = sp.fit(data, gauss(mean=0.525, width=0.001), rng.random(2000)).curves(bins=20)
    assert curves.fit.max() == pytest.approx(curves.data.max(), rel=0.05)


def test_summed_channels(rng):
    events, edges = peaked(rng, 1000, 50), np.linspace(0, 1, 51)
    binned = histogram_of(peaked(rng, 3000, 50), edges)
    fit = sp.fit_channels(
        [
            sp.Channel(events, gauss(), window=(0.3, 0.42), name="events"),
            sp.Channel(binned, gauss(), window=(0.28, 0.4), name="bins"),
        ]
    )
    summed, parts = fit.curves(summed=True), fit.curves(bins={"events": edges})
    np.testing.assert_array_equal(summed.data, np.histogram(events, edges)[0] + binned.values())
    np.testing.assert_allclose(summed.binned_fit, sum(part.binned_fit for part in parts))
    # The channels share nothing, so their errors add in quadrature.
    widths = [np.diff(own.binned_band, axis=0) for own in (summed, *parts)]
    np.testing.assert_allclose(widths[0], np.hypot(*widths[1:]), rtol=1e-6)
    np.testing.assert_allclose(summed.windows, [(0.28, 0.42)])
    assert [part.channel for part in parts] == ["events", "bins"]


def test_channels_of_different_ranges_are_not_summed(rng):
    spaces = UNIT, zfit.Space("x", 0, 0.8)
    channels = [sp.Channel(peaked(rng, 500, 50), gauss(obs), window="auto") for obs in spaces]
    with pytest.raises(sp.SemiparamError, match="different ranges"):
        sp.fit_channels(channels).curves(summed=True)


def test_each_observable_is_projected(rng):
    data = np.concatenate([rng.beta(1, [3, 1], (1000, 2)), rng.normal(0.35, 0.02, (60, 2))])
    fit = sp.fit(zfit.Data(data, obs=SQUARE), gauss_2d(), rng.beta(1, [3, 1], (1000, 2)))
    panels = fit.curves(bins={"x": 10, "y": 25}, labels={"y": "t (ps)"})
    for curves, values, bins in zip(panels, data.T, (10, 25), strict=True):
        np.testing.assert_array_equal(curves.data, np.histogram(values, bins, (0, 1))[0])
        assert np.abs(curves.pulls).max() < 3.5
    assert panels[1].ylabel == "events / 0.04 ps"
