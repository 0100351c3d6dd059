import numpy as np
import pytest
import zfit
from helpers import (
    SQUARE,
    UNIT,
    assert_same_yield,
    extended_fit,
    flat,
    gauss,
    gauss_2d,
    naive_kde,
    peaked,
    steep,
    value_and_error,
)
from scipy import optimize, stats

import zfit_semiparam as sp


def two_peaks(rng):
    return np.concatenate([peaked(rng, 3000, 200), rng.normal(0.7, 0.02, 100)])


def test_case_study_has_the_papers_errors(case_fit):
    assert case_fit.valid
    assert case_fit.result.valid
    assert abs(case_fit.signal_yield - 50) < 2.5 * case_fit.signal_yield_error
    # The paper's error leaves out the control's fluctuations, which add up to a fifth.
    widened = 1.1 if case_fit.to_dict()["method"] == "profiled" else 1
    assert case_fit.signal_yield_error == pytest.approx(9.8 * widened, rel=0.15)
    assert case_fit.parameters["mean"].error == pytest.approx(0.005, rel=0.3)


def test_errors_and_intervals_are_minuits(case_fit):
    result = case_fit.result
    physics = [case_fit.signals[0].get_yield(), case_fit.signals[0].params["mu"]]
    fresh = zfit.minimize.Minuit(tol=1e-5, gradient="zfit").minimize(result.loss)
    minos = fresh.errors(physics)[0]
    for param in physics:
        value, error = value_and_error(fresh, param)
        assert case_fit.parameters[param.name] == pytest.approx((value, error), abs=0.02 * error)
        expected = (value + minos[param]["lower"], value + minos[param]["upper"])
        assert case_fit.interval(param=param) == pytest.approx(expected, abs=0.02 * error)
    result.update_params()


def test_papers_likelihood_by_hand(rng):
    """The mixture, its maximum and its likelihood ratio, from the naive sum and SciPy."""
    data, control = peaked(rng, 970, 30, steep), steep(rng, 1000)
    fit = sp.fit(data, gauss(), control, method="kde", tails="literal")
    background, signal = (
        naive_kde(data, control, fit.background.bandwidth),
        stats.norm.pdf(data, 0.35, 0.02),
    )
    best = optimize.minimize_scalar(
        lambda a: -np.log((1 - a) * background + a * signal).sum(), bounds=(0, 0.2)
    )
    assert fit.signal_yield == pytest.approx(1000 * best.x, abs=0.1)
    assert fit.significance() == pytest.approx(
        np.sqrt(2 * (-np.log(background).sum() - best.fun)), abs=0.01
    )
    assert fit.significance().p_value == pytest.approx(stats.norm.sf(fit.significance()))
    assert not fit.significance().local


def test_large_samples_are_compressed_faithfully(rng):
    data, control = peaked(rng, 80_000, 500, steep), steep(rng, 80_000)
    fit = sp.fit(data, gauss(), control, method="kde")
    signal = gauss(extended=zfit.Parameter("s", 400))
    result = extended_fit(
        signal,
        sp.TransformedKDE(control, obs=UNIT, extended=zfit.Parameter("b", 8e4)),
        zfit.Data(data, obs=UNIT),
    )
    value, error = value_and_error(result, signal.get_yield())
    assert (fit.signal_yield, fit.signal_yield_error) == pytest.approx(
        (value, error), abs=0.01 * error
    )
    assert np.mean(fit.interval()) == pytest.approx(value, abs=0.02 * error)


def test_deficit_gives_a_negative_yield_and_a_positive_limit(rng):
    data = rng.random(2000)
    data = data[rng.random(2000) > 0.35 * np.exp(-0.5 * ((data - 0.35) / 0.02) ** 2)]
    fit = sp.fit(data, gauss(), rng.random(4000))
    assert fit.signal_yield < -fit.signal_yield_error
    assert fit.significance() < 0 < fit.upper_limit() < 2 * fit.signal_yield_error


def test_upper_limit_in_the_gaussian_regime(rng):
    fit = sp.fit(peaked(rng, 50_000, 30), gauss(), rng.random(50_000))
    value, error = fit.signal_yield, fit.signal_yield_error
    assert fit.upper_limit(0.9) == pytest.approx(
        value + error * stats.norm.ppf(1 - 0.1 * stats.norm.cdf(value / error)), rel=0.02
    )
    assert fit.interval(0.95) == pytest.approx(
        (value - 1.96 * error, value + 1.96 * error), abs=0.04 * error
    )


def test_no_event_under_the_peak(rng):
    data = rng.random(40)
    with pytest.warns(sp.SemiparamWarning, match="sits at a limit"):
        fit = sp.fit(data[np.abs(data - 0.35) > 0.12], gauss(), rng.random(2000))
    assert fit.converged
    assert not fit.valid
    assert 1.5 < fit.upper_limit() < 4  # three for a pure counting experiment


def test_parameter_at_a_limit(rng):
    signal = zfit.pdf.Gauss(0.35, zfit.Parameter("width", 0.005, 0.002, 0.008), obs=UNIT)
    with pytest.warns(sp.SemiparamWarning, match="'width' sits at a limit"):
        assert "WARNING" in str(
            sp.fit(peaked(rng, 1000, 300), signal, rng.random(1000), method="kde")
        )


def test_result_outlives_changes_to_the_parameters(rng):
    width = zfit.Parameter("width", 0.02, floating=False)
    signal = zfit.pdf.Gauss(zfit.Parameter("mean", 0.35, 0.3, 0.4), width, obs=UNIT)
    data, control = peaked(rng, 1000, 80), rng.random(1000)
    first, second = (sp.fit(data, signal, control, method="kde") for _ in range(2))
    expected = first.interval()
    width.set_value(0.1)
    signal.params["mu"].set_value(0.31)
    assert second.interval() == pytest.approx(expected, rel=1e-3)
    assert (float(width.value()), float(signal.params["mu"].value())) == (0.1, 0.31)
    assert not signal.is_extended


def test_weighted_data(rng):
    data, control, weights = peaked(rng, 2000, 150), rng.random(2000), rng.uniform(0.2, 1.8, 2150)
    plain, scaled = (
        sp.fit(data, gauss(), control),
        sp.fit(data, gauss(), control, weights=np.full(2150, 0.01)),
    )
    assert (100 * scaled.signal_yield, 100 * scaled.signal_yield_error) == pytest.approx(
        (plain.signal_yield, plain.signal_yield_error), rel=0.02
    )
    assert scaled.significance() == pytest.approx(plain.significance(), rel=0.02)
    assert 100 * scaled.upper_limit() == pytest.approx(plain.upper_limit(), rel=0.02)
    fit = sp.fit(data, gauss(), control, weights=weights)
    assert fit.bootstrap(300, seed=1).errors["signal_yield"] == pytest.approx(
        fit.signal_yield_error, rel=0.12
    )


def test_several_peaks_sharing_a_width(rng):
    width = zfit.Parameter("width", 0.03, 0.005, 0.1)
    fit = sp.fit(
        two_peaks(rng),
        [zfit.pdf.Gauss(mean, width, obs=UNIT) for mean in (0.35, 0.7)],
        rng.random(3000),
    )
    for (value, error), truth in zip(fit.yields, (200, 100), strict=True):
        assert abs(value - truth) < 3 * error
    assert fit.signal_yield == pytest.approx(sum(value for value, _ in fit.yields))
    assert fit.significance() > fit.significance(param="signal_yield_2") > 3
    assert np.ptp(fit.interval()) / 2 == pytest.approx(fit.signal_yield_error, rel=0.02)
    assert fit.upper_limit() > fit.signal_yield + fit.signal_yield_error


def test_composed_yield_and_own_constraint(rng):
    data, control = peaked(rng, 1000, 100), rng.random(1000)
    rate, width = zfit.Parameter("rate", 1.0), zfit.Parameter("width", 0.02, 0.005, 0.1)
    signal = zfit.pdf.Gauss(
        0.35, width, obs=UNIT, extended=zfit.ComposedParameter("n", lambda r: 40 * r, params=[rate])
    )
    fit = sp.fit(
        data,
        signal,
        control,
        constraints=zfit.constraint.GaussianConstraint(width, observation=0.02, sigma=1e-4),
    )
    fixed = sp.fit(data, gauss(), control)
    assert (fit.signal_yield, fit.signal_yield_error) == pytest.approx(
        (fixed.signal_yield, fixed.signal_yield_error), rel=5e-3
    )
    assert 40 * fit.parameters["rate"].value == pytest.approx(fit.signal_yield)
    assert fit.significance() == pytest.approx(fixed.significance(), rel=5e-3)
    cubed = zfit.ComposedParameter("n", lambda r: 10 * r**3, params=[rate])
    curved = sp.fit(data, gauss(extended=cubed), control)
    assert_same_yield(curved, fixed, 0.01)
    assert curved.interval() == pytest.approx(fixed.interval(), rel=2e-3)


def test_composite_signal_and_scipy_minimiser(rng):
    data, control = peaked(rng, 1000, 100), rng.random(1000)
    fit = sp.fit(
        data,
        zfit.pdf.SumPDF([gauss(), gauss()], 0.3),
        control,
        method="kde",
        minimizer=zfit.minimize.ScipyLBFGSB(),
    )
    assert fit.signal_yield == pytest.approx(
        sp.fit(data, gauss(), control, method="kde").signal_yield, abs=0.1
    )


@pytest.mark.parametrize("method", ["kde", "profiled"])
def test_signal_from_simulation(rng, method):
    data = peaked(
        rng, 1800, 200, lambda rng, n: stats.truncexpon.rvs(2, scale=0.5, size=n, random_state=rng)
    )
    simulated = rng.normal(0.35, 0.02, 5000)
    exact, fit = (
        sp.fit(
            data,
            signal,
            background=zfit.pdf.Exponential(zfit.Parameter("slope", -1), obs=UNIT),
            method=method,
        )
        for signal in (gauss(), simulated)
    )
    assert fit.signal_yield == pytest.approx(exact.signal_yield, abs=0.3 * exact.signal_yield_error)
    assert fit.parameters["slope"].value == pytest.approx(-2, abs=0.3)
    assert fit.bandwidth_scan(3, n_replicas=5).systematic < 0.3 * fit.signal_yield_error


def test_transfer_absorbs_a_tilt(rng):
    data, control = flat(rng, 50_000), rng.random(70_000)
    control = control[rng.random(70_000) < 0.7 + 0.3 * control]
    rigid, tilted = (sp.fit(data, gauss(), control, transfer=order) for order in (0, 1))
    assert [finding.name for finding in rigid.diagnostics().failed] == [
        "goodness of fit",
        "control agrees with data",
    ]
    assert "transfer=1" in str(rigid)
    assert tilted.diagnostics().passed
    assert (
        rigid.signal_yield - tilted.signal_yield
        > tilted.signal_yield_error
        > abs(tilted.signal_yield) / 3
    )


def test_two_dimensions(rng):
    data = np.concatenate([rng.beta(1, [3, 2], (1000, 2)), rng.normal(0.35, 0.02, (60, 2))])
    fit = sp.fit(zfit.Data(data, obs=SQUARE), gauss_2d(), rng.beta(1, [3, 2], (1000, 2)))
    assert abs(fit.signal_yield - 60) < 3 * fit.signal_yield_error
    assert fit.diagnostics().passed
    assert [panel.get_xlabel() for panel in fit.plot().axes[2:]] == ["x", "y"]
    assert fit.bootstrap(100, seed=1).errors["signal_yield"] == pytest.approx(
        fit.signal_yield_error, rel=0.25
    )
    assert fit.upper_limit() == pytest.approx(fit.interval(0.9)[1], rel=0.01)
    assert fit.bandwidth_scan(2, n_replicas=3).bandwidths.shape == (2, 2)


def test_three_dimensions(rng):
    space = SQUARE * zfit.Space("z", 0, 1)
    signal = zfit.pdf.ProductPDF([gauss(space.with_obs(name), width=0.05) for name in space.obs])
    fit = sp.fit(
        np.concatenate([rng.random((2000, 3)), rng.normal(0.35, 0.05, (100, 3))]),
        signal,
        rng.random((2000, 3)),
    )
    assert abs(fit.signal_yield - 100) < 3 * fit.signal_yield_error < 45
    assert len(fit.plot(space="transformed").axes) == 6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": (0.3, 0.4)}, "exactly one"),
        ({"method": "spline"}, "method must be"),
        ({"method": "kde", "transfer": 1}, "transfer needs"),
        ({"transfer": 3}, "transfer must be"),
        ({"control": None, "window": "auto", "safeguard": True}, "safeguard needs"),
        ({"control": None, "window": "auto", "leakage": 0.1}, "leakage needs"),
        ({"control": None, "window": "auto", "signal": gauss(mean=0.02)}, "too near a limit"),
        ({"leakage": -0.1}, "leakage must"),
        ({"poi": "mass"}, "not a floating parameter"),
        ({"control": None, "window": (0, 0.4)}, "both sides"),
        ({"control": None, "window": (0.3, 0.999)}, "sideband above"),
        ({"obs": zfit.Space("x", 0, 0.9)}, "the fit is on"),
        ({"data": zfit.Data(np.array([0.3]), obs=zfit.Space("x", 0.2, 1))}, "data covers"),
        ({"signal": gauss(extended=5.0)}, "yield is fixed"),
        ({"signal": gauss(mean=50.0)}, "zero throughout"),
        ({"signal": []}, "no signal"),
    ],
)
def test_bad_calls(rng, options, message):
    with pytest.raises(sp.SemiparamError, match=message):
        sp.fit(
            **{"data": rng.random(200), "signal": gauss(), "control": rng.random(200), **options}
        )
