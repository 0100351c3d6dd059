"""Free tails, the check of a signal's shape, and shape parameters without effect."""

import warnings

import numpy as np
import pytest
import zfit
from helpers import UNIT, gauss, histogram_of
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

import zfit_semiparam as sp
from zfit_semiparam._cells.bins import Bins
from zfit_semiparam._functions import warping
from zfit_semiparam._inference import signal_shape
from zfit_semiparam._shapes.tailed import Tailed
from zfit_semiparam._zfit.densities import parametric
from zfit_semiparam._zfit.functions import Variables

# zfit warns once of its own deprecated call, which pytest.warns passes on as ours.
pytestmark = pytest.mark.filterwarnings("ignore:rect_limits:DeprecationWarning")

EDGES, X = np.linspace(0, 1, 201), np.linspace(0, 1, 2001)
MODES = np.random.default_rng(1).normal(0.3, 0.5, warping.N_MODES)


def spectrum(rng, peak, n=10_000, weight=None):
    events = np.r_[rng.random(5000), 0.35 + 0.02 * peak.rvs(n, random_state=rng)]
    return histogram_of(events, EDGES, None if weight is None else weight(len(events)))


def floating():
    return gauss(float_mean=True, float_width=True)


def shape_finding(fit):
    (finding,) = (own for own in fit.diagnostics() if own.name == "signal shape")
    return finding


@given(st.lists(st.floats(-3, 3), min_size=warping.N_MODES, max_size=warping.N_MODES))
def test_any_tails_keep_one_peak(modes):
    t = np.linspace(-30, 30, 601)
    warped = warping.warped(t, np.array(modes))
    assert (np.diff(warped) > 0).all()
    assert warped[300] == 0


@pytest.mark.parametrize("moves", [False, True])
def test_the_gradient_is_that_of_the_density(moves):
    shape = Tailed(parametric(floating(), UNIT, Variables()), (0.0, 1.0), moves)
    values = np.r_[0.36, 0.022, MODES, [0.2, -0.1][: 2 * moves]]
    on_bins, steps = shape.on(Bins((EDGES,), EDGES[1:])), 1e-6 * np.eye(len(values))
    expected = [(on_bins.density(values + s) - on_bins.density(values - s)) / 2e-6 for s in steps]
    np.testing.assert_allclose(on_bins.density(values), shape.table(values).bin_contents([EDGES]))
    for ours, theirs in zip(on_bins.gradient(slice(None)), expected, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-3 * np.abs(theirs).max() + 1e-9)


def test_it_is_an_ordinary_pdf():
    pdf = sp.FreeTails(core := floating(), extended=zfit.Parameter("size", 5))
    np.testing.assert_allclose(pdf.pdf(X), core.pdf(X), rtol=1e-3, atol=1e-9)
    core.params["mu"].set_value(0.4)
    zfit.param.set_values(list(pdf.params.values()), MODES)
    density = pdf.pdf(X).numpy()
    below = integrate.cumulative_trapezoid(density, X, initial=0)
    assert (density.min() >= 0, X[density.argmax()]) == (True, pytest.approx(0.4))
    assert (below[-1], below[700]) == pytest.approx(
        (1, float(pdf.integrate((0, 0.35))[0])), abs=2e-4
    )
    assert stats.kstest(pdf.sample(3000).numpy()[:, 0], lambda x: np.interp(x, X, below))[1] > 1e-3
    for twin in (sp.FreeTails.from_json(pdf.to_json()), pdf.copy()):
        np.testing.assert_allclose(twin.ext_pdf(X), 5 * density, rtol=1e-6)
    for core in (X, pdf):
        with pytest.raises(sp.SemiparamError, match=r"wrap sp\.Template|free already"):
            sp.FreeTails(core)


def test_a_wrong_background_pdf_is_named_as_a_suspect(rng):
    data = histogram_of(np.r_[rng.beta(2, 3, 50_000), rng.normal(0.35, 0.02, 3000)], EDGES)
    with pytest.warns(sp.SemiparamWarning) as caught:
        sp.fit(data, gauss(), background=zfit.pdf.Uniform(0, 1, obs=UNIT))
    assert any("wrong PDF for the background" in str(own.message) for own in caught)
    assert shape_finding(sp.fit(data, gauss())).passed


def test_zfits_own_fit_agrees(rng):
    data = np.r_[rng.random(1000), 0.35 + 0.02 * rng.standard_t(3, 2000)]
    pdf = sp.FreeTails(floating())
    fit = sp.fit(data, pdf, background=zfit.pdf.Uniform(0, 1, obs=UNIT))
    assert any(abs(param.value()) > 0.1 for param in pdf.params.values())
    assert isinstance(fit.result.loss, zfit.loss.ExtendedUnbinnedNLL)
    found = fit.result.params[fit.signals[0].get_yield()]["value"]
    assert found == pytest.approx(fit.signal_yield, abs=0.1 * fit.signal_yield_error)


@pytest.mark.parametrize(
    ("peak", "advice"),
    [
        (stats.norm(0.3), "higher position.*let its position float"),
        (stats.norm(0, 0.8), "smaller width.*let its width float"),
    ],
)
def test_a_fixed_shape_is_told_what_to_free(rng, peak, advice):
    with pytest.warns(sp.SemiparamWarning, match=advice):
        fit = sp.fit(spectrum(rng, peak, 3000), gauss())
    assert not shape_finding(fit).passed


def test_the_score_is_the_likelihood_ratio_and_weights_do_not_fool_it(rng):
    data, flat = spectrum(rng, stats.norm(0.04), 3000), zfit.pdf.Uniform(0, 1, obs=UNIT)
    weighted = spectrum(rng, stats.norm(0.04), 3000, lambda n: rng.exponential(30, n))
    for sample in (data, weighted):
        with warnings.catch_warnings(action="ignore"):
            fixed, free = (sp.fit(sample, gauss(float_mean=f), background=flat) for f in (0, 1))
        solution, (mean, error) = fixed._solution, free.parameters["mean"]
        (sigmas,) = signal_shape._sigmas(solution, [solution.model.tested[0].shape]).values()
        assert sigmas[0] == pytest.approx((mean - 0.35) / error, rel=0.06)


def test_a_background_that_peaks_under_the_z_warns(shared):
    obs = zfit.Space("M", 70, 110)
    data = sp.read_root(shared / "cms_zee_2011.root", obs, cut="Q1*Q2<0").numpy()[:, 0]
    mass, width = zfit.Parameter("mass", 91, 80, 100), zfit.Parameter("width", 2, 0.1, 10)
    core = zfit.pdf.Voigt(mass, width, 1.25, obs=obs)
    with pytest.warns(sp.SemiparamWarning, match="background peaks under the signal"):
        sp.fit(histogram_of(data, np.linspace(70, 110, 101)), sp.FreeTails(core))


def test_a_faint_signal_costs_no_check(rng, monkeypatch):
    monkeypatch.delattr(signal_shape, "_sigmas")
    assert np.isnan(shape_finding(sp.fit(spectrum(rng, stats.t(4), 30), gauss())).p_value)


def test_free_tails_round_a_template_in_fits_toys_and_exports(rng):
    simulated = 0.35 + 0.02 * special.ndtri((np.arange(3000) + 0.5) / 3000)
    core = sp.Template(simulated, UNIT, smear=zfit.Parameter("smear", 0.005, 0, 0.1))
    data, pdf = spectrum(rng, stats.t(4, 0, 1.1)), sp.FreeTails(core)
    fit = sp.fit(data, pdf)
    assert fit.signal_yield == pytest.approx(10_000, abs=3 * fit.signal_yield_error)
    contents = float(fit.model.ext_integrate((0.2, 0.28))[0])
    assert contents == pytest.approx(data[0.2j:0.28j].sum(), rel=0.1)
    assert fit.to_pyhf()["channels"]  # it would warn if its own fit differed from ours
    assert abs(fit.toys(4, seed=1, workers=1).bias.value) < 3 * fit.signal_yield_error


def test_toys_take_the_present_tails_for_the_truth():
    pdf, flat = sp.FreeTails(gauss()), zfit.pdf.Uniform(0, 1, obs=UNIT)
    sizes = {"n_events": 6000, "n_signal": 1000, "n_toys": 4, "seed": 1, "workers": 1}
    light = sp.toys(flat, pdf, **sizes)
    pdf.params["tail_0"].set_value(2.0)
    assert sp.toys(flat, pdf, **sizes).errors.mean() > 1.1 * light.errors.mean()


def test_a_tail_that_is_not_there_spoils_no_fit(rng):
    at_limit = 0
    for _ in range(4):
        tails = [
            zfit.Parameter(name, *values)
            for side in "lr"
            for name, values in ((f"alpha_{side}", (1.5, 0.5, 5)), (f"n_{side}", (3, 1.1, 50)))
        ]
        data = spectrum(rng, stats.norm())
        fit = sp.fit(data, zfit.pdf.DoubleCB(*floating().params.values(), *tails, obs=UNIT))
        assert fit.signal_yield == pytest.approx(10_000, abs=3 * fit.signal_yield_error)
        assert fit.valid
        at_limit += any(param.at_limit for param in tails)
    assert at_limit


def test_a_limit_that_binds_still_does(rng):
    narrow = zfit.pdf.Gauss(0.35, zfit.Parameter("width", 0.01, 0.005, 0.015), obs=UNIT)
    with pytest.warns(sp.SemiparamWarning, match="'width' sits at a limit"):
        assert not sp.fit(spectrum(rng, stats.norm()), narrow).valid
