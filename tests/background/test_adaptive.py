"""The background model of a control sample."""

import numpy as np
import pytest
import zfit
from helpers import UNIT, gauss, steep, without_fluctuations
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import zfit_semiparam as sp
from zfit_semiparam._toys.cases import CASES

X = np.linspace(0, 1, 2001)


def test_a_line_a_thousandth_of_the_range_wide_is_resolved(rng):
    kde = sp.ProfiledKDE(np.r_[rng.random(45_000), rng.normal(0.613, 0.001, 5000)], obs=UNIT)
    near = 0.613 + 0.001 * np.linspace(-2, 2, 9)
    np.testing.assert_allclose(kde.pdf(near), 0.9 + 0.1 * stats.norm.pdf(near, 0.613, 0.001), 0.1)
    np.testing.assert_allclose(kde.pdf(X[abs(X - 0.613) > 0.03]), 0.9, rtol=0.07)


def test_a_smooth_spectrum_costs_little_precision_and_does_not_wiggle(rng):
    truth = stats.truncexpon(3, scale=1 / 3)
    data, control = truth.rvs((2, 100_000), random_state=rng)
    fit = sp.fit(data, gauss(), control)
    known = sp.fit(data, gauss(), background=zfit.pdf.Exponential(-3.0, obs=UNIT))
    assert 1 < fit.signal_yield_error / known.signal_yield_error < 1.2
    np.testing.assert_allclose(fit.background.pdf(X), truth.pdf(X), rtol=0.06)


def test_a_fall_over_six_decades_with_an_empty_tail(rng):
    kde = sp.ProfiledKDE(rng.exponential(1 / 25, 3_000_000), obs=UNIT)
    x = np.linspace(0, 0.4, 21)
    np.testing.assert_allclose(kde.pdf(x), 25 * np.exp(-25 * x), rtol=0.15)
    assert 0 < kde.pdf(X[X > 0.7]).numpy().max() < 25e-6


def test_an_endpoint_inside_the_range(rng):
    with pytest.warns(sp.SemiparamWarning, match="no event with x in"):
        kde = sp.ProfiledKDE(0.8 * rng.beta(1, 1.5, 50_000), obs=UNIT)
    x = np.linspace(0, 0.76, 39)
    np.testing.assert_allclose(kde.pdf(x), stats.beta.pdf(x, 1, 1.5, scale=0.8), rtol=0.08)
    assert float(kde.integrate(zfit.Space("x", 0.81, 1))[0]) < 1e-4


def test_a_few_events_of_which_two_nearly_coincide(rng):
    for control in rng.random((20, 12)):
        control[0] = control[1] + 1e-6
        assert sp.ProfiledKDE(control, obs=UNIT).pdf(X).numpy().min() > 0


def test_weights_count_place_by_place(rng):
    """Each control event under the peak stands for fifty, so little is known there."""

    def pull():
        control = rng.random(20_000)
        under = abs(control - 0.35) < 0.15
        keep = ~under | (rng.random(20_000) < 0.02)
        weights = np.where(under, 50.0, 1.0)
        fit = sp.fit(rng.random(20_000), signal, control[keep], control_weights=weights[keep])
        return fit.signal_yield / fit.signal_yield_error

    signal = gauss()
    assert np.std([pull() for _ in range(150)]) == pytest.approx(1, abs=0.15)


@settings(max_examples=15)
@given(
    seed=st.integers(0, 2**32 - 1),
    size=st.sampled_from([12, 100, 3000]),
    a=st.floats(1, 20),
    b=st.floats(1, 20),
)
def test_any_control_gives_a_positive_density_with_its_mean(seed, size, a, b):
    control = np.random.default_rng(seed).beta(a, b, size)
    density = sp.ProfiledKDE(control, obs=UNIT).pdf(X).numpy()
    assert density.min() > 0
    assert integrate.trapezoid(density, X) == pytest.approx(1, abs=2e-3)
    mean = integrate.trapezoid(X * density, X)
    assert mean == pytest.approx(control.mean(), abs=stats.sem(control) + 0.25 / size)


def test_a_control_far_smaller_than_the_data():
    sizes = {"n_events": 4000, "n_control": 400, "n_signal": 0, "n_toys": 1000}
    study = sp.toys(CASES[1].draw, gauss(), **sizes, seed=1, workers=1)
    assert study.pull_width.value == pytest.approx(1, abs=0.08)
    assert study.n_failed == 0


@pytest.mark.parametrize("power", [-1, 1])
def test_the_form_of_a_tilt_does_not_matter(power):
    """The exponential of a line alone would be off by 0.15 errors."""
    flat = without_fluctuations(np.ones_like, 100_000)
    tilted = without_fluctuations(lambda x: (0.85 + 0.3 * x) ** power, 100_000)
    fit = sp.fit(flat, gauss(), tilted, transfer=1)
    assert abs(fit.signal_yield) < 0.07 * fit.signal_yield_error


@pytest.mark.parametrize("transfer", [0, 1, 2])
def test_a_rebuilt_copy_keeps_its_tilts(rng, transfer):
    kde = sp.ProfiledKDE(rng.random(100), obs=UNIT, transfer=transfer)
    assert kde.copy(bandwidth=0.5)._shape.n_free_tilts == transfer


def test_constraint_is_the_controls_likelihood(rng):
    control = steep(rng, 2000)
    kde = sp.ProfiledKDE(control, obs=UNIT)
    params, changes = list(kde.params.values()), []
    for shift in (0, rng.normal(size=len(params))):
        theta = np.array([float(p.value()) for p in params]) + shift
        prior = theta @ (kde._shape.pull + kde._shape.ridge @ theta / 2)
        with zfit.param.set_values(params, theta):
            changes.append(
                (float(kde.constraints[0].value()) - prior, -np.log(kde.pdf(control)).sum())
            )
    constraint, direct = np.diff(changes, axis=0)[0]
    assert constraint == pytest.approx(direct, rel=0.05)
    assert constraint > 1
