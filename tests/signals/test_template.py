"""Templates as zfit PDFs, and in fits, scans, toys and exports."""

import json

import dill
import numpy as np
import pytest
import zfit
from helpers import REPOSITORY, UNIT, assert_same_yield, gauss, histogram_of, peaked
from scipy import special, stats

import zfit_semiparam as sp

X = np.linspace(0.2, 0.55, 36)


def exact(mean=0.35, width=0.02, n=20_000):
    """A Gaussian sample without fluctuations."""
    return mean + width * special.ndtri((np.arange(n) + 0.5) / n)


def sliding(mass, **options):
    return sp.Template({m: exact(m, m / 20) for m in (0.6, 0.2, 0.4)}, UNIT, over=mass, **options)


def assert_gaussian(pdf, mean, width):
    truth = stats.norm(mean, width)
    np.testing.assert_allclose(pdf.pdf(X), truth.pdf(X), atol=0.004 * truth.pdf(mean))


@pytest.mark.parametrize(("shift", "smear"), [(0, 0), (0.03, 0), (-0.01, 0.015), (0, 0.06)])
def test_it_shifts_and_smears(shift, smear):
    pdf = sp.Template(exact(), UNIT, shift=shift, smear=smear)
    truth = stats.norm(0.35 + shift, np.hypot(0.02, smear))
    assert_gaussian(pdf, truth.mean(), truth.std())
    assert float(pdf.integrate((0.3, 0.36))[0]) == pytest.approx(
        truth.cdf(0.36) - truth.cdf(0.3), abs=1e-3
    )
    assert stats.kstest(pdf.sample(2000).numpy()[:, 0], truth.cdf).pvalue > 1e-3


def test_events_beyond_the_range_move_into_it():
    pdf = sp.Template(exact(0.0), UNIT, shift=0.35)
    assert_gaussian(pdf, 0.35, 0.02)


def test_it_slides_and_refuses_to_extrapolate(rng):
    mass = zfit.Parameter("mass", 0.33)
    pdf, data = sliding(mass), rng.random(500)
    assert_gaussian(pdf, 0.33, 0.33 / 20)
    mass.set_value(0.7)
    for use in (
        lambda: pdf.pdf(X),
        lambda: sp.fit(data, pdf),
        lambda: sp.scan(data, pdf, over=mass, values=[0.7, 0.8]),
    ):
        with pytest.raises(sp.SemiparamError, match=r"mass = 0\.7 lies outside the templates"):
            use()


def test_a_zfit_loss_finds_what_ours_finds(rng):
    shift, smear = zfit.Parameter("shift", 0, -0.1, 0.1), zfit.Parameter("smear", 0.01, 0, 0.1)
    pdf = sp.Template(exact(n=10**5), UNIT, shift=shift, smear=smear)
    data = rng.normal(0.36, 0.025, 2000)
    loss = zfit.loss.UnbinnedNLL(pdf, zfit.Data(data, obs=UNIT))
    result = zfit.minimize.Minuit(gradient="zfit", tol=1e-5).minimize(loss)
    assert list(result.params) == [shift, smear]
    assert 0.35 + float(shift.value()) == pytest.approx(data.mean(), abs=5e-5)
    assert np.hypot(0.02, smear.value()) == pytest.approx(data.std(), abs=5e-5)
    assert result.hesse()[shift]["error"] == pytest.approx(data.std() / 2000**0.5, rel=0.03)
    binned = pdf.to_binned(zfit.Space("x", binning=zfit.binned.RegularBinning(20, 0, 1, name="x")))
    expected = np.diff(stats.norm(data.mean(), data.std()).cdf(np.linspace(0, 1, 21)))
    np.testing.assert_allclose(binned.rel_counts(), expected, atol=2e-3)


def test_a_fit_recovers_shift_and_smearing_like_a_gaussian(rng):
    data = np.r_[rng.random(3000), rng.normal(0.36, 0.025, 1500)]
    shift, smear = zfit.Parameter("shift", 0, -0.1, 0.1), zfit.Parameter("smear", 0, 0, 0.1)
    flat = zfit.pdf.Uniform(0, 1, obs=UNIT)
    fit = sp.fit(data, sp.Template(exact(), UNIT, shift=shift, smear=smear), background=flat)
    formula = sp.fit(data, gauss(float_mean=True, float_width=True), background=flat)
    assert fit.valid
    assert_same_yield(fit, formula, 0.05)
    mean, width = formula.parameters["mean"], formula.parameters["width"]
    assert fit.parameters["shift"] == pytest.approx((mean.value - 0.35, mean.error), abs=5e-5)
    assert np.hypot(0.02, smear.value()) == pytest.approx(width.value, abs=1e-4)


def test_a_small_simulation_widens_the_error_in_zfits_loss_too(rng):
    data, simulated = peaked(rng, 20_000, 3000), rng.normal(0.35, 0.02, 100)
    data, flat = data[::4], zfit.pdf.Uniform(0, 1, obs=UNIT)
    fit, bare, formula = (
        sp.fit(data, signal, background=flat)
        for signal in (sp.Template(simulated, UNIT), simulated, gauss())
    )
    assert_same_yield(bare, fit, 1e-6)
    assert fit.signal_yield_error > 1.05 * formula.signal_yield_error
    (twin,) = fit.signals
    assert isinstance(twin, sp.Template)
    assert fit.result.params[twin.get_yield()]["value"] == pytest.approx(fit.signal_yield, abs=1)
    error = fit.result.hesse([twin.get_yield()], name="minuit")[twin.get_yield()]["error"]
    assert error == pytest.approx(fit.signal_yield_error, rel=0.03)
    for replicas in (fit.bootstrap(40, seed=1, workers=1), sp.bootstrap(fit.result, 12, workers=1)):
        assert replicas.errors["signal_yield"] == pytest.approx(error, rel=0.6)
    study = fit.toys(40, seed=1, workers=1)
    assert study.pull_width.value == pytest.approx(1, abs=0.35)


def test_a_floating_mass_and_a_scan_match_the_formula(rng):
    mass = zfit.Parameter("mass", 0.38)
    data = histogram_of(np.r_[rng.random(5000), rng.normal(0.4, 0.02, 500)], np.linspace(0, 1, 101))
    width = zfit.ComposedParameter("width", lambda m: m / 20, params=[mass], unpack_params=True)
    signals = sliding(mass), zfit.pdf.Gauss(mass, width, obs=UNIT)
    fit, formula = (sp.fit(data, signal) for signal in signals)
    assert_same_yield(fit, formula, 0.1)
    assert fit.parameters["mass"] == pytest.approx(formula.parameters["mass"], abs=2e-4)
    assert fit.signals[0].pdf(X).numpy().argmax() == 20
    ours, theirs = (sp.scan(data, s, over=mass, values=[0.2, 0.3, 0.55]) for s in signals)
    np.testing.assert_allclose(ours.expected_limits, theirs.expected_limits, rtol=0.02)


def test_it_serves_as_a_known_component_a_base_and_a_part_of_a_sum(rng):
    data = np.r_[rng.beta(2, 3, 5000), rng.normal(0.7, 0.03, 500), rng.normal(0.35, 0.02, 300)]
    data, reflection = histogram_of(data, np.linspace(0, 1, 101)), exact(0.7, 0.03)
    base = sp.Background(base=sp.Template(rng.beta(2, 3, 20_000), UNIT))
    fit = sp.fit(data, gauss(), known={"other": sp.Template(reflection, UNIT)}, background=base)
    events = fit.components["other"].events
    assert fit.valid
    assert events.value == pytest.approx(500, abs=3 * events.error)
    assert fit.signal_yield == pytest.approx(300, abs=3 * fit.signal_yield_error)
    assert fit.to_pyhf()["channels"][0]["samples"]
    share = zfit.Parameter("share", 0.5, 0, 1)
    both = sp.fit(data, zfit.pdf.SumPDF([sp.Template(reflection, UNIT), gauss()], share))
    assert both.signal_yield == pytest.approx(800, abs=3 * both.signal_yield_error)
    total = float(both.model.ext_integrate((0.6, 0.8))[0])
    assert total == pytest.approx(data[0.6j:0.8j].sum(), rel=0.05)


def test_toys_redraw_the_simulation():
    peak = sp.Template(exact(n=300), UNIT)
    flat = zfit.pdf.Uniform(0, 1, obs=UNIT)
    study = sp.toys(flat, peak, n_events=1000, n_signal=200, n_toys=20, seed=1, workers=1)
    assert abs(study.bias.value) < 3 * study.bias.error


def test_zfits_histogram_pdf_is_a_template(rng):
    simulated = histogram_of(exact(), np.linspace(0, 1, 101))
    data, size = peaked(rng, 2000, 300), zfit.Parameter("size", 10)
    reference = sp.fit(data, gauss())
    assert_same_yield(sp.fit(data, zfit.pdf.HistogramPDF(simulated)), reference, 0.1)
    fit = sp.fit(data, zfit.pdf.HistogramPDF(simulated, extended=size))
    assert fit.parameters["size"].value == pytest.approx(reference.signal_yield, rel=0.02)


def test_bad_input_is_named(rng):
    mass, events = zfit.Parameter("mass", 0.3), exact(n=200)
    for message, sample, options in [
        ("too few events", events[:5], {}),
        ("no shape", np.full(200, 0.3), {}),
        ("need over=", {0.3: events, 0.4: events}, {}),
        ("two or more samples", events, {"over": mass}),
        ("zfit parameter", {0.3: events, 0.4: events}, {"over": "mass"}),
        ("own keys", {0.3: events, 0.4: events}, {"over": mass, "weights": events}),
        ("cannot be negative", events, {"smear": -1}),
        ("finite number", events, {"shift": np.nan}),
    ]:
        with pytest.raises(sp.SemiparamError, match=message):
            sp.Template(sample, UNIT, **options)
    with pytest.warns(sp.SemiparamWarning, match="only 50 effective events"):
        sp.Template(exact(n=50), UNIT)


def test_a_sample_that_is_cut_through_its_peak_warns():
    samples = {0.0: np.abs(exact(0.0, n=500)), 0.2: exact(0.2, n=500)}
    with pytest.warns(sp.SemiparamWarning, match="template at mass = 0 ends within its peak"):
        sp.Template(samples, UNIT, over=zfit.Parameter("mass", 0.1))


@pytest.mark.parametrize("name", ["template", "free-tails"])
def test_saved_files_open(name):
    content = json.loads((REPOSITORY / "tests" / "saved" / f"signal-v1-{name}.json").read_text())
    kind = getattr(sp, content["pdf"]["type"])
    pdf = kind.from_dict(content["pdf"])
    np.testing.assert_allclose(pdf.ext_pdf(content["points"]), content["values"], rtol=1e-6)
    with pytest.raises(sp.SemiparamError, match="upgrade"):
        kind.from_dict({**content["pdf"], "format_version": 99})


def test_it_is_saved_and_copied():
    mass, size = zfit.Parameter("mass", 0.33), zfit.Parameter("size", 7)
    pdf = sliding(mass, shift=zfit.Parameter("shift", 0.01), smear=0.01, extended=size, label="H")
    for twin in (sp.Template.from_json(pdf.to_json()), dill.loads(dill.dumps(pdf)), pdf.copy()):
        np.testing.assert_allclose(twin.ext_pdf(X), pdf.ext_pdf(X), rtol=1e-9, atol=1e-12)
        assert {p.name for p in twin.get_params()} == {"mass", "shift", "size"}
        assert twin.label == "H"
