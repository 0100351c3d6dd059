"""Covariance, profiles and contours, against iminuit on a likelihood written out here."""

import warnings

import numpy as np
import pytest
import zfit
from helpers import UNIT, gauss, peaked
from iminuit import Minuit
from scipy import stats

import zfit_semiparam as sp

RNG = np.random.default_rng(1)
DATA = np.r_[RNG.normal(0.35, 0.02, 50), RNG.exponential(0.5, 600) % 1]


def nll(size, efficiency, width, slope, rest):
    peak = size * efficiency * stats.norm.pdf(DATA, 0.35, width)
    background = rest * slope * np.exp(slope * DATA) / np.expm1(slope)
    constraint = ((efficiency - 0.8) / 0.12) ** 2 / 2
    return size * efficiency + rest - np.log(peak + background).sum() + constraint


def minimised(function, **start):
    minuit = Minuit(function, **start, width=0.02, slope=-2, rest=600, efficiency=0.8)
    minuit.errordef, minuit.strategy, minuit.tol = 0.5, 2, 1e-3
    minuit.limits["width"] = 0.002, 0.1
    return minuit.migrad().hesse()


@pytest.fixture(scope="module")
def minuit():
    return minimised(nll, size=60)


@pytest.fixture(scope="module")
def fit():
    start = {"size": 60, "efficiency": 0.8, "width": 0.02, "slope": -2, "rest": 600}
    size, efficiency, width, slope, rest = (zfit.Parameter(*item) for item in start.items())
    seen = zfit.ComposedParameter(
        "seen", lambda n, e: n * e, params=[size, efficiency], unpack_params=True
    )
    return sp.fit(
        DATA,
        gauss(width=width, extended=seen),
        background=zfit.pdf.Exponential(slope, UNIT, extended=rest),
        poi=size,
        constraints=zfit.constraint.GaussianConstraint(efficiency, 0.8, sigma=0.12),
    )


def rises(minuit, names, points):
    """Minuit's minimum with these parameters fixed at each point, above its best."""
    found = []
    for point in points:
        held = Minuit(minuit.fcn._fcn, **minuit.values.to_dict())
        held.errordef, held.errors, held.limits = 0.5, minuit.errors, minuit.limits
        for name, value in zip(names, np.atleast_1d(point), strict=True):
            held.fixto(name, value)
        found.append(held.migrad().fval - minuit.fval)
    return np.array(found)


def test_covariance(fit, minuit):
    expected = np.array(minuit.covariance)
    errors = np.sqrt(expected.diagonal())
    assert (
        abs((fit.covariance(minuit.parameters) - expected) / np.outer(errors, errors)).max() < 0.01
    )
    assert np.sqrt(fit.covariance().diagonal()) == pytest.approx(
        [error for _, error in fit.parameters.values()]
    )
    assert fit.nll == pytest.approx(minuit.fval + np.log(0.12 * np.sqrt(2 * np.pi)), abs=0.01)


@pytest.mark.parametrize("name", ["size", "width"])
def test_profile(fit, minuit, name):
    profile = fit.profile(name)
    assert profile.delta_nll[[0, -1]] == pytest.approx(4.65, abs=0.1)
    expected = rises(minuit, [name], profile.values[::3])
    np.testing.assert_allclose(profile.delta_nll[::3], expected, rtol=0.01, atol=0.002)


def test_profile_without_nuisances(fit, minuit):
    profile, best = fit.profile(values=[30, 50, 90]), minuit.values
    points = [(value, best["efficiency"], best["slope"]) for value in profile.values]
    expected = rises(minuit, ["size", "efficiency", "slope"], points)
    np.testing.assert_allclose(profile.delta_nll_stat, expected, rtol=0.01, atol=0.002)
    drawn = [line.get_ydata().tolist() for line in profile.plot().axes[0].lines[:2]]
    assert drawn == [profile.delta_nll.tolist(), profile.delta_nll_stat.tolist()]


@pytest.mark.parametrize("cl", [0.6827, 0.95])
def test_contour(fit, minuit, cl):
    points = fit.contour("size", "width", cl)
    assert points[0].tolist() == points[-1].tolist()
    found = rises(minuit, ["size", "width"], points[::4])
    np.testing.assert_allclose(found, stats.chi2.ppf(cl, 2) / 2, rtol=0.01)


def test_a_composed_parameter_is_like_a_floating_one(fit):
    def by_product(seen, efficiency, width, slope, rest):
        return nll(seen / efficiency, efficiency, width, slope, rest)

    minuit, profile = minimised(by_product, seen=50), fit.profile("seen")
    assert fit.covariance(["seen"]).item() == pytest.approx(minuit.errors["seen"] ** 2, rel=0.01)
    expected = rises(minuit, ["seen"], profile.values[::6])
    np.testing.assert_allclose(profile.delta_nll[::6], expected, rtol=0.01, atol=0.002)
    found = rises(minuit, ["seen", "efficiency"], fit.contour("seen", "efficiency")[::5])
    np.testing.assert_allclose(found, 1.148, rtol=0.01)


def test_the_backgrounds_shape_is_a_nuisance_and_weights_change_only_the_unit(rng):
    data, names = peaked(rng, 3000, 200), ["signal_yield", "background_yield"]
    fit, doubled = (sp.fit(data, gauss(), weights=w) for w in (None, np.full(len(data), 2.0)))
    profile = fit.profile(values=fit.interval())
    assert profile.delta_nll == pytest.approx(0.5, abs=0.005)
    assert (profile.delta_nll_stat > 0.52).all()
    assert doubled.profile(values=2 * profile.values).delta_nll == pytest.approx(0.5, abs=0.02)
    np.testing.assert_allclose(doubled.contour(*names), 2 * fit.contour(*names), rtol=0.01)


def test_a_limit_cuts_the_profile_and_the_contour(rng):
    signal = gauss(extended=zfit.Parameter("size", 20, 0, 1000))
    fit = sp.fit(peaked(rng, 1000, 25), signal, rng.random(2000))
    assert fit.profile().values[0] == pytest.approx(0, abs=1e-9)
    with pytest.warns(sp.SemiparamWarning, match="NaN at 1 of 2"):
        assert np.isnan(fit.profile(values=[-5, 5]).delta_nll).tolist() == [True, False]
    with pytest.warns(sp.SemiparamWarning, match="cut off"):
        points = fit.contour("size", "background_yield", 0.9999)
    assert points[:, 0].min() == pytest.approx(0, abs=1e-6)


def test_a_better_minimum_is_warned_of(rng):
    """The fit is on the weaker of two peaks."""
    data = np.r_[peaked(rng, 1000, 60), rng.normal(0.6, 0.02, 150)]
    flat = zfit.pdf.Uniform(0, 1, UNIT)
    with warnings.catch_warnings(action="ignore"):  # that the model misses the other peak
        fit = sp.fit(data, gauss(mean=zfit.Parameter("mean", 0.35)), background=flat)
    mean = fit.parameters["mean"].value
    assert mean == pytest.approx(0.35, abs=0.02)
    with pytest.warns(sp.SemiparamWarning, match="better minimum near mean = 0.6"):
        assert fit.profile("mean", [mean, 0.5, 0.6]).delta_nll[-1] < -10


def test_two_sided_significance(rng):
    data = rng.random(2000)
    fit = sp.fit(
        data[(abs(data - 0.35) > 0.02) | (rng.random(2000) < 0.8)], gauss(), rng.random(9000)
    )
    one, two = fit.significance(), fit.significance(two_sided=True)
    assert two == -one > 0
    assert two.p_value == pytest.approx(stats.chi2.sf(one**2, 1))
    toys = fit.significance(two_sided=True, toys=100, seed=1, progress=False)
    assert toys.p_value == pytest.approx(two.p_value, abs=0.02 + 3 * toys.p_value_error)
    assert toys == pytest.approx(stats.norm.isf(toys.p_value / 2))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.covariance("size"), "list of parameters"),
        (lambda fit: fit.covariance(["mass"]), "not a floating parameter"),
        (lambda fit: fit.profile(values=[np.nan]), "finite numbers"),
        (lambda fit: fit.contour("size", "size"), "vary separately"),
        (lambda fit: fit.contour("size", "width", 95), "between 0 and 1"),
        (lambda fit: fit.significance(two_sided=True, search=True), "excess only"),
    ],
)
def test_bad_calls(fit, call, message):
    with pytest.raises(sp.SemiparamError, match=message):
        call(fit)
