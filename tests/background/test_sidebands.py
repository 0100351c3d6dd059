import numpy as np
import pytest
import zfit
from helpers import UNIT, assert_same_yield, gauss, histogram_of, peaked, steep
from scipy import stats

import zfit_semiparam as sp

WINDOW = (0.29, 0.41)


def test_signal_tails_in_the_sidebands_are_allowed_for(rng):
    peak = stats.cauchy.rvs(0.35, 0.02, 6000, random_state=rng)
    data = np.concatenate([steep(rng, 20_000), peak[(peak > 0) & (peak < 1)][:5000]])
    fit = sp.fit(data, zfit.pdf.Cauchy(0.35, 0.02, obs=UNIT), window=WINDOW)
    assert (
        abs(fit.signal_yield - 5000) < 3 * fit.signal_yield_error < 600
    )  # a fifth of it lies outside
    assert fit.signal_yield + fit.parameters["background_yield"].value == pytest.approx(
        25_000, abs=5
    )


def test_bridge_widens_the_error_as_the_bootstrap_says(rng):
    data = peaked(rng, 2000, 100)
    fit = sp.fit(data, gauss(), window=WINDOW)
    assert (
        fit.signal_yield_error
        > 1.04
        * sp.fit(data, gauss(), background=zfit.pdf.Uniform(0, 1, obs=UNIT)).signal_yield_error
    )
    assert fit.bootstrap(300, seed=1).errors["signal_yield"] == pytest.approx(
        fit.signal_yield_error, rel=0.12
    )
    assert fit.bandwidth_scan(3, n_replicas=10).systematic < fit.signal_yield_error
    loaded = zfit.pdf.SumPDF.from_json(fit.model.to_json())
    np.testing.assert_array_equal(loaded.pdf(data), fit.model.pdf(data))


def test_two_windows(rng):
    data = np.concatenate([peaked(rng, 5000, 300), rng.normal(0.7, 0.02, 150)])
    fit = sp.fit(data, [gauss(), gauss(mean=0.7)], window=[(0.64, 0.76), WINDOW])
    assert all(
        abs(value - truth) < 3 * error
        for (value, error), truth in zip(fit.yields, (300, 150), strict=True)
    )


def test_signal_outside_its_window(rng):
    with pytest.warns(sp.SemiparamWarning, match="inside the window"):
        sp.fit(rng.random(1000), gauss(mean=0.6), window=WINDOW)


def test_blind_prediction_ignores_the_window(rng):
    data = peaked(rng, 2000, 500)
    hidden = data[(data < WINDOW[0]) | (data > WINDOW[1])]
    assert sp.expected_background(data, WINDOW, obs=UNIT) == sp.expected_background(
        hidden, WINDOW, obs=UNIT
    )


def test_blind_prediction_has_unit_pulls(rng):
    truth = 3000 * (0.06 + 0.5 * np.diff(stats.beta.cdf(WINDOW, 1, 10))[0])
    values, errors = np.array(
        [sp.expected_background(steep(rng, 3000), WINDOW, obs=UNIT) for _ in range(400)]
    ).T
    assert abs(values.mean() - truth) < 0.3 * values.std()
    assert ((values - truth) / errors).std() == pytest.approx(1, abs=0.1)


def test_automatic_window_follows_the_signal(rng):
    data = peaked(rng, 5000, 500)
    (window,) = sp.fit(data, gauss(), window="auto").channels["channel_1"].windows
    assert window == pytest.approx(WINDOW, abs=1e-3)
    fit = sp.fit(data, gauss(mean=0.38, float_mean=True), window="auto")
    assert fit.channels["channel_1"].windows == [pytest.approx(WINDOW, abs=0.01)]


def test_a_peak_in_a_sideband_does_not_pull_the_bridge():
    def beside_z(rng, n):
        return np.where(rng.random(n) < 0.5, rng.normal(0.19, 0.036, n), rng.random(n))

    signal = gauss(mean=0.5, width=0.018)
    study = sp.toys(
        beside_z, signal, n_events=300, n_signal=0, n_toys=400, window="auto", seed=1, workers=1
    )
    assert np.mean(study.significances) == pytest.approx(0, abs=0.25)
    assert np.std(study.significances) == pytest.approx(1, abs=0.12)


def test_a_threshold_just_beside_the_window():
    def phase_space(rng, n):
        return rng.beta(1.5, 1, n)

    sizes = {"n_events": 20_000, "n_signal": 0, "n_toys": 150}
    study = sp.toys(phase_space, gauss(mean=0.07), **sizes, window="auto", seed=1, workers=1)
    assert study.pull_mean.value == pytest.approx(0, abs=0.25)


def test_a_nearly_empty_sideband():
    def falling(rng, n):
        return rng.exponential(0.05, n)

    study = sp.toys(
        falling, gauss(), n_events=5000, n_signal=0, n_toys=100, window="auto", seed=1, workers=1
    )
    assert study.n_failed == 0
    assert study.significances.max() < 3.5


@pytest.mark.parametrize("binned", [False, True])
def test_a_window_that_has_moved_costs_no_precision(rng, binned):
    data = peaked(rng, 200_000, 3000)
    data = histogram_of(data, np.linspace(0, 1, 101)) if binned else data
    still, moved = (
        sp.fit(data, gauss(mean=start, float_mean=True), window="auto") for start in (0.35, 0.36)
    )
    assert_same_yield(moved, still, 0.2)
