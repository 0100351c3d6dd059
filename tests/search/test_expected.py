"""Expected limits and significances, and limits from toys, against counting experiments."""

import hist
import numpy as np
import pytest
import zfit
from helpers import gauss
from scipy import optimize, stats
from searching import QUIET, falling, level, unwarned

import zfit_semiparam as sp


def on_off(on, off, signal_yield=None, **options):
    """A signal in the first of two bins, on a flat background: the second bin measures it."""
    data = hist.Hist(hist.axis.Regular(2, 0, 1, name="x"))
    data[...] = [on, off]
    signal, flat = gauss(mean=0.25, extended=signal_yield), level()
    return unwarned(sp.fit, data, signal, background=flat, **options)


def deviance(on, off, signal):
    """Of the on/off likelihood, profiled over the background."""

    def half(background):
        return sum(
            m - n + n * np.log(n / m) for n, m in ((on, signal + background), (off, background))
        )

    return 2 * optimize.minimize_scalar(half, bounds=(1e-6, on + off), options={"xatol": 1e-9}).fun


@pytest.mark.parametrize(("on", "off", "cl"), [(30, 20, 0.95), (950, 1000, 0.9)])
def test_expected_limits_of_a_counting_experiment(on, off, cl):
    background = (on + off) / 2

    def cls(signal, band):
        root = np.sqrt(deviance(background, background, signal))
        return stats.norm.cdf(band - root) / stats.norm.cdf(band) - (1 - cl)

    expected = [optimize.brentq(cls, 0.1, 500, args=(band,)) for band in range(-2, 3)]
    assert on_off(on, off).expected_limits(cl) == pytest.approx(expected, rel=2e-3)


def test_expected_significance_of_a_counting_experiment():
    fit = on_off(110, 100)
    assert fit.expected_significance(45) == pytest.approx(np.sqrt(deviance(145, 100, 0)), rel=1e-3)
    assert fit.expected_significance(0) == pytest.approx(0, abs=1e-3)
    with pytest.raises(sp.SemiparamError, match="from zero up"):
        fit.expected_significance(-1)
    with pytest.raises(sp.SemiparamError, match=r"above 0\.5"):
        fit.expected_limits(0.3)


def test_an_uncertain_efficiency_widens_limits_and_leaves_the_significance():
    rate, efficiency = zfit.Parameter("rate", 10), zfit.Parameter("efficiency", 0.5, 0.01, 1)
    size = zfit.ComposedParameter("size", lambda r, e: r * e, params=[rate, efficiency])
    constraint = zfit.constraint.GaussianConstraint(efficiency, 0.5, sigma=0.1)
    fit, plain = on_off(1000, 1000, size, poi=rate, constraints=constraint), on_off(1000, 1000)
    # For a normal estimate, the limit z² = (rate ε)² / (σ² + (rate δ)²) has a closed form.
    error, z = np.sqrt(2000), stats.norm.isf(0.025)
    assert fit.expected_limits()[2] == pytest.approx(
        z * error / np.sqrt(0.25 - 0.01 * z**2), rel=0.01
    )
    assert fit.expected_significance(400) == pytest.approx(
        plain.expected_significance(200), rel=0.01
    )


def test_asimov_data_include_the_control(rng):
    data = falling(rng, 20_000)
    equal, huge = (sp.fit(data, gauss(), falling(rng, n), safeguard=True) for n in (20_000, 10**6))
    ratio = equal.expected_limits()[2] / huge.expected_limits()[2]
    assert ratio == pytest.approx(np.sqrt(2 / 1.02), rel=0.05)


@pytest.mark.parametrize("data", [[], [0.05, 0.7, 0.8, 0.9]])
def test_no_event_under_the_peak_gives_three(rng, data):
    with pytest.warns(sp.SemiparamWarning, match=r"upper_limit\(toys="):
        fit = sp.fit(np.array(data), gauss(), rng.random(500))
    assert fit.upper_limit() == pytest.approx(-np.log(0.05))
    assert fit.upper_limit(toys=40, seed=1, **QUIET) == pytest.approx(-np.log(0.05), abs=0.15)
    assert fit.expected_limits()[:3] == pytest.approx(-np.log(0.05))


def test_toy_limit_is_poissons_without_background():
    data = hist.Hist(hist.axis.Regular(2, 0, 1, name="x"))
    data[...] = [2, 0]
    far = gauss(mean=0.8)
    fit = unwarned(sp.fit, data, gauss(mean=0.25), background=far)
    limit = fit.upper_limit(toys=600, seed=1, **QUIET)
    assert 0 < limit.error < 0.4
    assert limit == pytest.approx(stats.gamma.ppf(0.95, 3), abs=3 * limit.error)


def test_toy_limit_is_the_asymptotic_one_for_many_events():
    fit = on_off(1020, 1000)
    limit = fit.upper_limit(0.9, toys=300, seed=2, **QUIET)
    assert limit == pytest.approx(fit.upper_limit(0.9), abs=3 * limit.error)
    assert limit.error < 0.1 * limit


def test_toy_limits_refuse(rng):
    fit = sp.fit(rng.random(500), gauss(), rng.random(500), weights=rng.uniform(1, 2, 500))
    with pytest.raises(sp.SemiparamError, match="weighted"):
        fit.upper_limit(toys=100)
    with pytest.raises(sp.SemiparamError, match="at least 20"):
        fit.upper_limit(toys=3)
    with pytest.raises(sp.SemiparamError, match="seed would have no effect"):
        fit.upper_limit(seed=1)
