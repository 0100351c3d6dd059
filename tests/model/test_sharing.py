"""Channels that share a background."""

import numpy as np
import pytest
import zfit
from helpers import UNIT, assert_same_yield, gauss, peaked, steep

import zfit_semiparam as sp


def scaled(name, function, *params):
    return zfit.ComposedParameter(name, function, params=list(params), unpack_params=True)


def halves(data, **options):
    size = zfit.Parameter("size", 100)
    peak = gauss(extended=scaled("half", lambda size: size / 2, size))
    return sp.fit_channels([sp.Channel(half, peak, **options) for half in np.split(data, 2)])


@pytest.fixture
def data(rng):
    return rng.permutation(peaked(rng, 9700, 300, steep))


@pytest.mark.parametrize("given", ["control twice", "Background", "ProfiledKDE", "no control"])
def test_a_split_sample_gives_the_unsplit_fit(data, rng, given):
    control = None if given == "no control" else steep(rng, 1000)
    options = {
        "control twice": lambda: {"control": control},
        "ProfiledKDE": lambda: {"background": sp.ProfiledKDE(control, obs=UNIT)},
    }.get(given, lambda: {"background": sp.Background(control)})()
    whole, split = sp.fit(data, gauss(), control), halves(data, **options)
    assert_same_yield(split, whole, 0.02)
    assert split.components["background"].events.value == pytest.approx(9700, abs=150)
    assert split.toys(20, seed=1).errors.mean() == pytest.approx(split.signal_yield_error, rel=0.1)


def test_one_control_with_other_options_is_refused(data, rng):
    control = steep(rng, 1000)
    channels = [sp.Channel(data[i::2], gauss(), control, transfer=i) for i in range(2)]
    with pytest.raises(sp.SemiparamError, match="count it twice"):
        sp.fit_channels(channels)


def test_sharing_needs_one_range(data):
    shared, other = sp.Background(), zfit.Space("x", 0, 0.9)
    channels = [sp.Channel(data, gauss(obs), background=shared) for obs in (UNIT, other)]
    with pytest.raises(sp.SemiparamError, match="same range"):
        sp.fit_channels(channels)


def test_an_efficiency_is_measured_and_not_discovered(rng):
    size, efficiency = zfit.Parameter("size", 1000), zfit.Parameter("efficiency", 0.5)
    passing = scaled("passing", lambda n, e: n * e, size, efficiency)
    failing = scaled("failing", lambda n, e: n * (1 - e), size, efficiency)
    shared = sp.Background()
    channels = [
        sp.Channel(peaked(rng, 2000, n), gauss(extended=own), background=shared)
        for n, own in ((1600, passing), (400, failing))
    ]
    fit = sp.fit_channels(channels, poi=efficiency)
    assert abs(fit.poi.value - 0.8) < 3 * fit.poi.error < 0.04
    assert "σ" not in str(fit)
    assert fit.to_dict()["significance"] is None


def test_a_sparse_channel_hardly_moves_the_result(rng):
    obs, strength = zfit.Space("m", 100, 160), zfit.Parameter("mu", 1)
    full, sparse = (
        gauss(obs, 125, 2, extended=scaled(f"n{n}", lambda mu, n=n: n * mu, strength))
        for n in (50, 5)
    )
    data = 100 + rng.exponential(30, 20_000)
    slope = zfit.pdf.Exponential(-1 / 30, obs=obs)
    first = sp.Channel(data, full)
    second = sp.Channel(np.array([103.0, 110, 148]), sparse, background=slope)
    alone, both = (sp.fit_channels(own, poi=strength) for own in ([first], [first, second]))
    assert both.valid
    # It has no event under the peak, so it can only object to a signal.
    assert both.poi.value > min(alone.poi.value, 0.0) - 0.3 * alone.poi.error
    assert both.channels["channel_2"].curves().fit.min() >= 0


def test_many_channels_agree_with_the_mean_of_their_own_fits(rng):
    size = zfit.Parameter("size", 30)
    samples = [(peaked(rng, 1000, 30), rng.random(1000)) for _ in range(40)]
    fit = sp.fit_channels([sp.Channel(d, gauss(extended=size), c) for d, c in samples], poi=size)
    assert fit._solution.likelihood._is_sparse
    singles = [sp.fit(data, gauss(), control) for data, control in samples]
    error = np.mean([own.signal_yield_error for own in singles]) / np.sqrt(40)
    mean = np.mean([own.signal_yield for own in singles])
    assert fit.poi == pytest.approx((mean, error), abs=0.25 * error)
    assert fit.upper_limit() == pytest.approx(fit.poi.value + 1.645 * fit.poi.error, rel=0.01)
