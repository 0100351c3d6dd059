"""Any zfit PDF as the signal."""

import gc
import weakref

import numpy as np
import pytest
import zfit
from helpers import UNIT, assert_same_yield, gauss, peaked
from scipy import integrate, stats

import zfit_semiparam as sp
from zfit_semiparam._functions.formulae import FORMULAE
from zfit_semiparam._zfit.densities import table_of_pdf


@pytest.mark.parametrize(
    ("kind", "arguments"),
    [
        ("Gauss", (0.9, 0.1)),
        ("Cauchy", (0.35, 0.02)),
        ("Voigt", (0.35, 0.02, 0.01)),
        ("CrystalBall", (0.35, 0.02, 1.2, 3.0)),
        ("CrystalBall", (0.35, 0.02, -0.7, 8.0)),
        ("DoubleCB", (0.35, 0.02, 1.2, 3.0, 1.7, 6.0)),
        ("BifurGauss", (0.35, 0.02, 0.05)),
    ],
)
def test_our_density_is_zfits(kind, arguments):
    pdf, x = getattr(zfit.pdf, kind)(*arguments, obs=UNIT), np.linspace(0, 1, 20_001)
    theirs = pdf.pdf(x, norm=False).numpy()
    theirs /= integrate.simpson(theirs, x=x)
    np.testing.assert_allclose(
        table_of_pdf(pdf, UNIT)(x[:, None]), theirs, atol=1e-4 * theirs.max()
    )


@pytest.mark.parametrize("formula", FORMULAE, ids=lambda formula: formula.zfit_class)
def test_each_formula_has_zfits_arguments(rng, formula):
    values = rng.uniform(1.1, 2, len(formula.zfit_parameters))
    obs, x = zfit.Space("x", -4, 6), np.linspace(-4, 6, 101)
    pdf = getattr(zfit.pdf, formula.zfit_class)(*values, obs=obs)
    ratios = pdf.pdf(x, norm=False).numpy() / table_of_pdf(pdf, obs)(x[:, None])
    np.testing.assert_allclose(ratios, ratios[0], rtol=1e-3)


@pytest.mark.parametrize("floating", [False, True])
def test_a_narrow_voigtian_is_normalised(rng, floating):
    obs = zfit.Space("m", 2, 12)
    data = np.r_[rng.uniform(2, 12, 100_000), rng.normal(3.0969, 0.003, 300)]
    control, reference = (
        rng.uniform(2, 12, 100_000),
        gauss(obs, 3.0969, 0.003, float_width=floating),
    )
    voigt = zfit.pdf.Voigt(3.0969, reference.params["sigma"], 1e-7, obs=obs)
    fit = sp.fit(data, voigt, control)
    assert_same_yield(fit, sp.fit(data, reference, control), 0.02)
    assert fit.signal_yield == pytest.approx(300, abs=3 * fit.signal_yield_error)
    assert fit.result.params[fit.signals[0].get_yield()]["value"] == pytest.approx(
        fit.signal_yield, abs=1
    )


class FromScipy(zfit.pdf.ZPDF):
    _PARAMS = ("mean",)

    def _unnormalized_pdf(self, x):
        return zfit.z.numpy.asarray(
            stats.norm.pdf(x["x"].numpy(), float(self.params["mean"].value()), 0.02)
        )


def test_cached_and_eager_signals(rng):
    data, control = peaked(rng, 1000, 100), rng.random(1000)
    reference = sp.fit(data, gauss(float_mean=True), control)
    assert_same_yield(
        sp.fit(data, zfit.pdf.CachedPDF(gauss(float_mean=True)), control), reference, 0.01
    )
    with zfit.run.set_graph_mode(False), zfit.run.set_autograd_mode(False):
        signal = FromScipy(UNIT, mean=zfit.Parameter("mean", 0.35, 0.3, 0.4))
        assert_same_yield(sp.fit(data, signal, control), reference, 0.01)


def test_a_fit_keeps_nothing_alive(rng):
    signal = gauss(float_mean=True)
    fit = sp.fit(peaked(rng, 1000, 100), signal, rng.random(1000))
    held = [weakref.ref(fit), weakref.ref(fit._solution.likelihood), weakref.ref(signal)]
    del fit, signal
    gc.collect()
    assert [reference() for reference in held] == [None] * 3
