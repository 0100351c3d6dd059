"""A control that peaks under the signal."""

import numpy as np
import pytest
import zfit
from helpers import UNIT, extended_fit, gauss, peaked, value_and_error, without_fluctuations
from scipy import stats

import zfit_semiparam as sp


def faintly_peaking(rng, n):
    return np.where(rng.random(n) < 0.02, rng.normal(0.35, 0.02, n), rng.random(n))


def test_only_the_safeguard_holds_under_a_faint_peak():
    sizes = {"n_events": 1000, "n_control": 1000, "n_signal": 0, "n_toys": 500}
    plain, guarded = (
        sp.toys(faintly_peaking, gauss(), **sizes, safeguard=choice, seed=1, workers=1)
        for choice in (False, True)
    )
    assert plain.pull_mean.value > 0.5
    assert guarded.pull_mean.value == pytest.approx(0, abs=0.15)
    assert guarded.pull_width.value == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("tau", [0.5, 1, 4])
def test_it_costs_what_subtracting_the_control_does(tau):
    data, control = (without_fluctuations(np.ones_like, n) for n in (20_001, int(20_000 * tau)))
    known = sp.fit(data, gauss(), background=zfit.pdf.Uniform(0, 1, obs=UNIT))
    ratio = (
        sp.fit(data, gauss(), control, safeguard=True).signal_yield_error / known.signal_yield_error
    )
    assert ratio == pytest.approx(np.sqrt(1 + 1 / tau), rel=0.03)


def test_a_visible_peak_turns_it_on_and_both_readings_are_given(rng):
    fit = sp.fit(peaked(rng, 3000, 150), gauss(), peaked(rng, 3000, 150))
    assert fit.valid
    assert abs(fit.significance()) < 3
    for words in ("safeguard is on, since", "If it is background", "leaked signal", "too low"):
        assert words in str(fit)
    assert "safeguard" not in str(sp.fit(peaked(rng, 3000, 150), gauss(), rng.random(3000)))


def test_in_a_users_own_loss(rng):
    data, control = peaked(rng, 2000, 100), rng.random(2000)
    signal = gauss(extended=zfit.Parameter("s", 100))
    background = sp.ProfiledKDE(
        control, obs=UNIT, safeguard=True, focus=signal, extended=zfit.Parameter("b", 2000)
    )
    result = extended_fit(signal, background, zfit.Data(data, obs=UNIT))
    fit = sp.fit(data, gauss(), control, safeguard=True)
    assert value_and_error(result, signal.get_yield()) == pytest.approx(fit.poi, abs=0.3)
    with pytest.raises(sp.SemiparamError, match="focus=signal"):
        sp.ProfiledKDE(control, obs=UNIT, safeguard=True)


@pytest.mark.parametrize("leakage", [0.2, "floating"])
def test_leakage_restores_the_yield(leakage):
    def sample(n_signal):
        return without_fluctuations(
            lambda x: 5000 + n_signal * stats.norm.pdf(x, 0.35, 0.02), 5000 + n_signal
        )

    constraints = []
    if leakage == "floating":
        leakage = zfit.Parameter("leakage", 0.2, 0, 1)
        constraints = [zfit.constraint.GaussianConstraint(leakage, observation=0.2, sigma=0.02)]
    assert sp.fit(sample(1000), gauss(), sample(200)).signal_yield < 850
    fit = sp.fit(sample(1000), gauss(), sample(200), leakage=leakage, constraints=constraints)
    assert fit.signal_yield == pytest.approx(1000, abs=8)
    assert fit.diagnostics().passed
    assert fit.result.params[fit.signals[0].get_yield()]["value"] == pytest.approx(
        fit.signal_yield, abs=2
    )
    study = fit.toys(150, seed=1, workers=1)
    assert study.pull_mean.value == pytest.approx(0, abs=0.25)
    assert study.pull_width.value == pytest.approx(1, abs=0.17)
    assert fit.bootstrap(150, seed=1, workers=1).errors["signal_yield"] == pytest.approx(
        fit.signal_yield_error, rel=0.17
    )
