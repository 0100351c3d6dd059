"""What a user declares in zfit is what is fitted."""

import numpy as np
import pytest
import zfit
from helpers import extended_fit, gauss, histogram_of, peaked, value_and_error

import zfit_semiparam as sp


def test_fractions_apply_to_parts_normalised_on_their_own_ranges(rng):
    wide, narrow = zfit.Space("x", 0, 10), zfit.Space("x", 4, 6)
    parts = [zfit.pdf.Gauss(5.0, width, obs=wide) for width in (0.05, 1.5)]
    signal = zfit.pdf.SumPDF(parts, 0.5, obs=narrow, norm=narrow)
    peak = np.r_[rng.normal(5, 0.05, 5000), rng.normal(5, 1.5, 5000)]
    peak = peak[abs(peak - 5) < 1]
    flat = zfit.pdf.Uniform(4, 6, obs=narrow)
    fit = sp.fit(np.r_[peak, rng.uniform(4, 6, 5000)], signal, background=flat)
    assert abs(fit.signal_yield - len(peak)) < 3 * fit.signal_yield_error


def test_no_term_of_a_constraint_is_lost_beside_a_sharper_one(rng):
    obs, results = zfit.Space("m", 3000, 3200), []
    data = np.r_[rng.uniform(3000, 3200, 3000), rng.normal(3096.9, 10.5, 1000)]
    for is_joint in (True, False):
        mass, theta = zfit.Parameter("mass", 3096.9), zfit.Parameter("theta", 0.0)
        width = zfit.ComposedParameter("width", lambda t: 10 + 0.3 * t, params=theta)
        terms = [(mass, 3096.9, 0.006), (theta, 0.0, 1.0)]
        constraints = [
            zfit.constraint.GaussianConstraint(params, observation=centres, sigma=widths)
            for params, centres, widths in (
                [map(list, zip(*terms, strict=True))] if is_joint else terms
            )
        ]
        fit = sp.fit(
            data, zfit.pdf.Gauss(mass, width, obs), window=(3050, 3145), constraints=constraints
        )
        results.append(fit.parameters["theta"])
    assert results[0] == pytest.approx(results[1], abs=1e-3)
    assert results[0].error < 1


def test_a_steep_exponential_far_from_zero(rng):
    obs = zfit.Space("m", 5200, 5300)
    data = np.r_[5200 + rng.exponential(1 / 0.15, 2000), rng.normal(5250, 3, 100)]
    slope, data = zfit.Parameter("slope", -0.15), zfit.Data(data, obs=obs)
    background = zfit.pdf.Exponential(slope, obs=obs, extended=zfit.Parameter("b", 2000))
    signal = gauss(obs, 5250, 3, extended=zfit.Parameter("s", 100))
    reference = value_and_error(extended_fit(signal, background, data), slope)
    fit = sp.fit(data, signal, background=background)
    assert fit.parameters["slope"] == pytest.approx(reference, abs=0.02 * reference[1])


def test_only_the_band_that_an_efficiency_leaves_open_is_infinite(rng):
    mu, efficiency = zfit.Parameter("mu", 1), zfit.Parameter("efficiency", 1)
    size = zfit.ComposedParameter(
        "n", lambda m, e: 100 * m * e, params=[mu, efficiency], unpack_params=True
    )
    constraint = zfit.constraint.GaussianConstraint(efficiency, observation=1, sigma=0.3)
    position, data = zfit.Parameter("position", 0.35), rng.random(5000)
    options = {"poi": mu, "constraints": constraint}
    moving = gauss(mean=position, extended=size)
    with pytest.warns(sp.SemiparamWarning, match="infinite"):
        (scanned,) = sp.scan(data, moving, over=position, values=[0.35], **options).expected_limits
    fit = sp.fit(data, gauss(extended=size), **options)
    with pytest.warns(sp.SemiparamWarning, match="infinite"):
        limits = fit.expected_limits()
    assert np.isfinite(limits).tolist() == [True, True, True, True, False]
    assert scanned == pytest.approx(limits, rel=0.02)


@pytest.mark.parametrize("option", [{"adaptive": True}, {"tails": "literal"}])
def test_an_option_without_effect_is_named(rng, option):
    with pytest.warns(sp.SemiparamWarning, match=next(iter(option))):
        assert sp.fit(peaked(rng, 500, 50), gauss(), rng.random(500), **option).valid


@pytest.mark.parametrize("cause", ["histograms", "leakage"])
def test_replicas_with_a_minimiser_name_what_stops_them(rng, cause):
    data, leakage = peaked(rng, 500, 50), 0.1 * (cause == "leakage")
    data = histogram_of(data, np.linspace(0, 1, 41)) if cause == "histograms" else data
    fit = sp.fit(data, gauss(), rng.random(500), leakage=leakage)
    with pytest.raises(sp.SemiparamError, match=f"cannot express .*{cause}"):
        fit.bootstrap(5, minimizer=zfit.minimize.Minuit())


def test_toys_have_weights_like_the_datas(rng):
    data = peaked(rng, 4000, 300)
    weights = rng.exponential(1 + data)
    fit = sp.fit(data, gauss(), rng.random(4000), weights=weights)
    study = fit.toys(100, seed=1)
    assert study.errors.mean() == pytest.approx(fit.signal_yield_error, rel=0.1)
    assert abs(study.pull_width.value - 1) < 3 * study.pull_width.error
    assert abs(study.pull_mean.value) < 3 * study.pull_mean.error
