"""Known components and bases, wherever a fit goes."""

import json

import numpy as np
import pytest
import zfit
from helpers import UNIT, assert_same_yield, gauss, histogram_of, without_fluctuations
from iminuit import Minuit
from scipy import stats

import zfit_semiparam as sp


def reflected(rng, n_signal=0):
    parts = rng.beta(1, 2, 5000), rng.normal(0.45, 0.06, 300), rng.normal(0.4, 0.02, n_signal)
    return np.concatenate(parts)


def reflection():
    size = zfit.Parameter("n_reflection", 300)
    constraint = zfit.constraint.GaussianConstraint(size, observation=300, sigma=30)
    return gauss(mean=0.45, width=0.06, extended=size, name="reflection"), constraint


@pytest.fixture(scope="module")
def fit():
    rng, (known, constraint) = np.random.default_rng(3), reflection()
    data, control = reflected(rng), rng.beta(1, 2, 5000)
    return sp.fit(data, gauss(mean=0.4), control, known=[known], constraints=constraint)


def test_a_known_component_is_no_signal(fit):
    roles = {name: own.role for name, own in fit.components.items()}
    assert roles == {"signal": "signal", "reflection": "known", "background": "background"}
    assert fit.valid
    assert abs(fit.significance()) < 3
    assert not fit.channels["channel_1"].safeguard
    events, error = fit.components["reflection"].events
    assert abs(events - 300) < 3 * error < 90
    assert sum(own.events.value for own in fit.components.values()) == pytest.approx(5300, abs=30)
    assert fit.components["reflection"].pdf.is_extended


def test_names_reach_the_summary_the_file_and_the_plot(fit):
    assert "Known component reflection" in str(fit)
    assert json.loads(json.dumps(fit.to_dict()))["components"]["reflection"]["role"] == "known"
    assert "reflection" in [text.get_text() for text in fit.plot().axes[0].get_legend().get_texts()]


def test_studies_keep_the_known_component(fit):
    study = fit.toys(30, n_signal=0, seed=1)
    assert study.errors.mean() == pytest.approx(fit.signal_yield_error, rel=0.1)
    assert study.parameters["n_reflection"].mean() == pytest.approx(300, abs=40)
    assert fit.bootstrap(40, seed=1).errors["n_reflection"] == pytest.approx(27, rel=0.35)
    assert fit.impacts()["n_reflection"].up < 0
    assert fit.bias_study({"true": lambda x: 1 - x}, n_toys=10, seed=1).passed


def test_a_formula_and_a_known_component_agree_with_iminuit(rng):
    data, (known, constraint) = reflected(rng, 100), reflection()
    background = zfit.pdf.Exponential(zfit.Parameter("slope", -2), obs=UNIT)
    fit = sp.fit(data, gauss(mean=0.4), background=background, known=known, constraints=constraint)

    def cost(s, r, b, slope):
        density = s * stats.norm.pdf(data, 0.4, 0.02) + r * stats.norm.pdf(data, 0.45, 0.06)
        density += b * slope * np.exp(slope * data) / np.expm1(slope)
        return s + r + b - np.log(density).sum() + ((r - 300) / 30) ** 2 / 2

    minuit = Minuit(cost, 100, 300, 5000, -2)
    minuit.errordef, minuit.tol = Minuit.LIKELIHOOD, 1e-4
    minuit.migrad().hesse()
    assert (fit.signal_yield, fit.signal_yield_error) == pytest.approx(
        (minuit.values["s"], minuit.errors["s"]), abs=0.01 * minuit.errors["s"]
    )


def test_a_sum_that_holds_our_pdf_is_taken_apart(rng):
    data, control, (known, constraint) = reflected(rng, 100), rng.beta(1, 2, 5000), reflection()
    plain = sp.fit(data, gauss(mean=0.4), control, known=known, constraints=constraint)
    ours = sp.ProfiledKDE(control, obs=UNIT, extended=zfit.Parameter("n_rest", 5000))
    summed = zfit.pdf.SumPDF([ours, known])
    fit = sp.fit(data, gauss(mean=0.4), background=summed, constraints=constraint)
    assert_same_yield(fit, plain, 0.02)
    assert fit.components["reflection"].role == "known"


def test_known_components_may_be_fixed_or_simulated(rng):
    data, control = reflected(rng, 100), rng.beta(1, 2, 5000)
    fixed = gauss(mean=0.45, width=0.06, extended=300.0)
    fit = sp.fit(data, gauss(mean=0.4), control, known={"fixed": fixed})
    assert fit.components["fixed"].events == (300, 0)
    simulated = histogram_of(rng.normal(0.45, 0.06, 10**5), np.linspace(0, 1, 101))
    exact, fit = (
        sp.fit(data, gauss(mean=0.4), control, known={"reflection": own})
        for own in (gauss(mean=0.45, width=0.06), simulated)
    )
    assert_same_yield(fit, exact, 0.15)


def test_with_nothing_more_the_window_is_auto(rng):
    data = reflected(rng)[:5000]
    assert_same_yield(sp.fit(data, gauss()), sp.fit(data, gauss(), window="auto"), 1e-9)


def test_the_window_follows_a_faint_peak():
    peak = without_fluctuations(lambda x: stats.norm.pdf(x, 0.38, 0.02), 50)
    fit = sp.fit(np.r_[without_fluctuations(np.ones_like, 5000), peak], gauss(float_mean=True))
    assert fit.channels["channel_1"].windows == [pytest.approx((0.32, 0.44), abs=0.01)]


def threshold(x):
    return np.sqrt(np.maximum(x - 0.3, 0.0))


@pytest.mark.parametrize("has_control", [False, True])
def test_a_base_carries_a_threshold_under_the_peak(has_control):
    background = without_fluctuations(lambda x: threshold(x) * np.exp(-2 * x), 20_000)
    peak = without_fluctuations(lambda x: stats.norm.pdf(x, 0.31, 0.02), 500)
    simulated = histogram_of(without_fluctuations(threshold, 10**6), np.linspace(0, 1, 501))
    free = sp.Background(background if has_control else None, base=simulated, name="continuum")
    fit = sp.fit(np.r_[background, peak], gauss(mean=0.31), background=free)
    assert fit.valid
    assert abs(fit.signal_yield - 500) < 0.3 * fit.signal_yield_error
    shape = np.ravel(fit.components["continuum"].pdf.pdf(np.array([0.1, 0.5, 0.9])))
    assert shape[0] < 1e-3 * shape[1]
    assert shape[2] / shape[1] == pytest.approx(np.sqrt(3) * np.exp(-0.8), rel=0.03)


def test_a_bases_parameters_float(rng):
    data = np.r_[rng.normal(0.6, 0.05, 5000), rng.normal(0.5, 0.01, 200)]
    base = gauss(mean=0.58, width=0.05, float_mean=True)
    control = rng.normal(0.6, 0.05, 5000)
    fit = sp.fit(data, gauss(mean=0.5, width=0.01), background=sp.Background(control, base=base))
    assert "mean" in fit.parameters
    assert abs(fit.signal_yield - 200) < 3 * fit.signal_yield_error < 100
    assert fit.toys(10, seed=1).n_failed == 0


class Threshold(zfit.pdf.ZPDF):
    _N_OBS, _PARAMS = 1, ("start",)

    def _unnormalized_pdf(self, x):
        return zfit.z.numpy.sqrt(zfit.z.numpy.maximum(x.unstack_x() - self.params["start"], 0))


def test_a_floating_threshold_does_not_depend_on_its_start(rng):
    data = np.r_[0.3 + 0.7 * rng.beta(1.5, 2, 4000), rng.normal(0.36, 0.015, 300)]
    data, start = histogram_of(data, np.linspace(0, 1, 201)), zfit.Parameter("start", 0.3)
    free = sp.Background(base=Threshold(obs=UNIT, start=start))
    near = sp.fit(data, gauss(mean=0.36, width=0.015), background=free)
    start.set_value(0.27)
    far = sp.fit(data, gauss(mean=0.36, width=0.015), background=free)
    assert_same_yield(far, near, 0.15)
    assert abs(far.parameters["start"].value - 0.3) < 3 * far.parameters["start"].error < 0.005


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"known": [gauss(name="a"), gauss(mean=0.6, name="a")], "signal": {"a 1": gauss()}},
            "named",
        ),
        ({"known": {"background": gauss(mean=0.6)}}, "named"),
        ({"known": [0.6]}, "not its position"),
        ({"background": sp.Background(), "window": "auto"}, "exactly one"),
        ({"background": sp.Background(), "transfer": 1}, "constructor"),
    ],
)
def test_bad_components(rng, options, message):
    with pytest.raises(sp.SemiparamError, match=message):
        sp.fit(**{"data": rng.random(200), "signal": gauss(), **options})
