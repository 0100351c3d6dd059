import numpy as np
import pytest
import tensorflow as tf
import zfit
from helpers import UNIT, extended_fit, gauss, peaked

import zfit_semiparam as sp
from zfit_semiparam._zfit.replicas import LossReplicas


def gaussian_result(rng, extended):
    x, mean = rng.normal(0.5, 0.05, 400), zfit.Parameter("mean", 0.5, 0, 1)
    model = zfit.pdf.Gauss(
        mean, 0.05, obs=UNIT, extended=zfit.Parameter("n", 380) if extended else None
    )
    loss = (zfit.loss.ExtendedUnbinnedNLL if extended else zfit.loss.UnbinnedNLL)(
        model, zfit.Data(x, obs=UNIT)
    )
    return x, mean, zfit.minimize.Minuit().minimize(loss)


@pytest.mark.parametrize("extended", [False, True])
def test_any_zfit_fit(rng, extended):
    x, mean, result = gaussian_result(rng, extended)
    replicas = sp.bootstrap(result, 400, seed=1)
    assert replicas.errors[mean] == pytest.approx(x.std() / 20, rel=0.1)
    assert replicas.interval(mean) == pytest.approx(
        x.mean() + np.array([-1, 1]) * x.std() / 20, abs=6e-4
    )
    assert replicas.covariance.shape == (1 + extended,) * 2
    assert "bootstrap" in str(result)
    assert result.params[mean]["bootstrap"]["error"] == pytest.approx(replicas.errors["mean"])
    if extended:
        assert replicas.errors["n"] == pytest.approx(20, rel=0.1)


def test_control_is_resampled(rng):
    """With a small control its fluctuation is large, and the plain KDE's Hesse error misses it."""
    fit = sp.fit(peaked(rng, 10_000, 300), gauss(), rng.random(300), method="kde")
    study = fit.toys(400, seed=1)
    assert study.spread.value > 1.5 * fit.signal_yield_error
    assert fit.bootstrap(200, seed=1).errors["signal_yield"] == pytest.approx(
        study.spread.value, rel=0.25
    )
    assert "bootstrap error" in str(fit)


def test_both_estimates_are_resampled(rng):
    data = zfit.Data(np.r_[rng.random(1000), rng.beta(5, 5, 3000)], obs=UNIT)
    errors = []
    for n_simulated in (50_000, 200):
        signal = sp.TransformedKDE(
            rng.beta(5, 5, n_simulated), obs=UNIT, extended=zfit.Parameter("s", 3000)
        )
        background = sp.TransformedKDE(
            rng.random(50_000), obs=UNIT, extended=zfit.Parameter("b", 1000)
        )
        errors.append(sp.bootstrap(extended_fit(signal, background, data), 60, seed=1).errors["b"])
    assert errors[1] > 1.3 * errors[0]


def test_quick_refits_are_those_of_zfits_minimiser(case_fit):
    quick = sp.bootstrap(case_fit.result, 3, seed=3)
    slow = sp.bootstrap(
        case_fit.result, 3, seed=3, minimizer=zfit.minimize.Minuit(tol=1e-5, gradient="zfit")
    )
    np.testing.assert_allclose(
        quick.samples[:, 0], slow.samples[:, 0], atol=0.03 * case_fit.signal_yield_error
    )


def test_nothing_changes_even_after_an_interrupt(case_fit, monkeypatch):
    result = case_fit.result

    def state():
        values = [float(param.value()) for param in result.params]
        return (
            values,
            float(result.loss.value()),
            case_fit.background.pdf(np.array([0.35])).numpy().tolist(),
        )

    def interrupt(self, loss, params):
        params[0].assign(1.0)
        raise KeyboardInterrupt

    before = state()
    assert np.array_equal(*(sp.bootstrap(result, 5, seed=1).samples for _ in range(2)))
    monkeypatch.setattr(zfit.minimize.Minuit, "minimize", interrupt)
    with pytest.raises(KeyboardInterrupt):
        sp.bootstrap(result, 5, minimizer=zfit.minimize.Minuit())
    assert state() == before


def test_graph_is_traced_once(case_fit, monkeypatch):
    calls = []
    original = type(case_fit.background)._unnormalized_pdf
    monkeypatch.setattr(
        type(case_fit.background),
        "_unnormalized_pdf",
        lambda *a: calls.append(tf.executing_eagerly()) or original(*a),
    )
    sp.bootstrap(case_fit.result, 30, seed=1)
    assert calls == [False]


def test_failures_are_counted(rng, monkeypatch):
    refit = LossReplicas._refit
    monkeypatch.setattr(
        LossReplicas,
        "_refit",
        lambda self, rng: [np.nan] if rng.random() < 0.2 else refit(self, rng),
    )
    with pytest.warns(sp.SemiparamWarning, match="refits failed"):
        replicas = sp.bootstrap(gaussian_result(rng, False)[2], 50, seed=1)
    assert 0 < replicas.n_failed == 50 - len(replicas.samples)


def test_workers_and_resuming_give_the_same(rng, tmp_path):
    fit = sp.fit(peaked(rng, 300, 40), gauss(float_mean=True), rng.random(100))
    serial = fit.bootstrap(24, seed=1, workers=1)
    fit.bootstrap(4, seed=1, output=tmp_path / "replicas.jsonl")
    np.testing.assert_array_equal(
        fit.bootstrap(24, workers=2, output=tmp_path / "replicas.jsonl").samples, serial.samples
    )


def test_refusals(rng):
    width = zfit.Parameter("width", 0.02, floating=False)
    fit = sp.fit(
        peaked(rng, 300, 40), zfit.pdf.Gauss(0.35, width, obs=UNIT), rng.random(300), method="kde"
    )
    before = fit.bootstrap(10, seed=1).samples
    width.set_value(0.04)
    np.testing.assert_array_equal(fit.bootstrap(10, seed=1).samples, before)
    with pytest.raises(sp.SemiparamError, match="has changed"):
        sp.bootstrap(fit.result, 10)
    with pytest.raises(sp.SemiparamError, match="FitResult of an unbinned fit"):
        sp.bootstrap(fit.model)
