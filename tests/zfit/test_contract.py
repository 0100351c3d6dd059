"""Everything that a zfit user does with a PDF, for each of ours."""

import copy
import itertools

import dill
import numpy as np
import pytest
import zfit
from helpers import SQUARE, UNIT, extended_fit, gauss, gauss_2d, value_and_error
from hepstats.hypotests import Discovery
from hepstats.hypotests.calculators import AsymptoticCalculator, FrequentistCalculator
from hepstats.hypotests.parameters import POI
from hepstats.splot import compute_sweights
from scipy import integrate, stats

import zfit_semiparam as sp

CONTROL = np.random.default_rng(3).beta(2, 3, (400, 2))
RNG = np.random.default_rng(4)
EVENTS = np.concatenate([RNG.beta(2, 3, 500), RNG.normal(0.35, 0.02, 60)])


@pytest.fixture(params=["TransformedKDE", "ProfiledKDE", "SidebandPDF", "TransformedPDF"])
def make(request):
    def make(obs=UNIT, **options):
        control = CONTROL[:, : obs.n_obs]
        if request.param == "SidebandPDF":
            norm = options.pop("norm", None)
            data, signal = (EVENTS, gauss()) if obs is UNIT else (CONTROL, gauss_2d())
            pdf = sp.SidebandPDF(data, signal, **options)
            return pdf if norm is None else pdf.copy(norm=norm)
        if request.param != "TransformedPDF":
            return getattr(sp, request.param)(control, obs=obs, **options)
        # On (1, e) the logarithm lands on (0, 1), so that the same checks serve.
        wide = zfit.Space(obs.obs, lower=[1] * obs.n_obs, upper=[np.e] * obs.n_obs)
        return sp.TransformedPDF(sp.TransformedKDE(np.exp(control), obs=wide), sp.Log(0), **options)

    return make


def part(pdf, lower, upper):
    return zfit.Space(pdf.obs, lower=[lower] * pdf.n_obs, upper=[upper] * pdf.n_obs)


def quadrature(pdf, lower=1e-9, upper=1 - 1e-9):
    x = np.linspace(lower, upper, 20_001)
    return integrate.simpson(pdf.pdf(x), x=x)


X = np.linspace(0.05, 0.95, 19)


def peak_and_data(pdf, weights=None, name="n_signal"):
    return gauss(pdf.space, extended=zfit.Parameter(name, 50, -100, 1000)), zfit.Data(
        EVENTS, obs=pdf.space, weights=weights
    )


def yielded(make, name="n_background"):
    return make(extended=zfit.Parameter(name, 450, 0, 5000))


def test_evaluation(make):
    pdf = make(extended=250.0, name="mine", label="Mine")
    density = pdf.pdf(X).numpy()
    np.testing.assert_allclose(density, stats.beta.pdf(X, 2, 3), atol=0.35)
    np.testing.assert_allclose(pdf.log_pdf(X), np.log(density), atol=1e-12)
    np.testing.assert_allclose(pdf.ext_pdf(X), 250 * density)
    np.testing.assert_allclose(pdf.ext_log_pdf(X), np.log(250 * density))
    assert (pdf.name, pdf.label) == ("mine", "Mine")


def test_integrals_and_other_norms(make):
    pdf = make()
    inner, share = part(pdf, 0.2, 0.6), quadrature(pdf, 0.2, 0.6)
    assert quadrature(pdf) == pytest.approx(1, abs=1e-5)
    assert float(pdf.integrate(inner)[0]) == pytest.approx(share, rel=1e-6)
    assert float(pdf.analytic_integrate(inner, norm=inner)[0]) == pytest.approx(1)
    assert float(pdf.integrate(inner + part(pdf, 0.7, 0.8))[0]) == pytest.approx(
        share + quadrature(pdf, 0.7, 0.8), rel=1e-6
    )
    np.testing.assert_allclose(pdf.pdf(X, norm=inner), pdf.pdf(X) / share, rtol=1e-6)
    np.testing.assert_allclose(make(norm=inner).log_pdf(X), np.log(pdf.pdf(X) / share), atol=1e-6)


def test_sampling(make):
    pdf = make(extended=300.0)
    edges = np.linspace(0.2, 0.8, 13)
    counts = np.histogram(pdf.sample(20_000, limits=part(pdf, 0.2, 0.8)).numpy(), edges)[0]
    expected = np.array([quadrature(pdf, *pair) for pair in itertools.pairwise(edges)])
    assert stats.chisquare(counts, 20_000 * expected / expected.sum()).pvalue > 1e-3
    assert 230 < pdf.sample().num_entries < 370
    sampler = pdf.create_sampler(50)
    before = sampler.numpy()
    sampler.resample()
    assert sampler.numpy().shape == before.shape == (50, 1)
    assert not np.isin(sampler.numpy(), before).any()


def test_seed_governs_sampling(make):
    pdf, samples = make(), []
    for seed in (5, 5, 6):
        zfit.settings.set_seed(seed)
        samples.append(pdf.sample(5).numpy().tolist())
    assert samples[0] == samples[1] != samples[2]


def test_copies(make):
    pdf = make()
    extended = pdf.create_extended(zfit.Parameter("n", 7))
    assert not pdf.is_extended
    for twin in (
        extended,
        extended.copy(name="twin"),
        copy.deepcopy(extended),
        dill.loads(dill.dumps(extended)),
    ):
        np.testing.assert_allclose(twin.ext_pdf(X), 7 * pdf.pdf(X), rtol=1e-12)
    assert list(extended.get_params(is_yield=False)) == list(pdf.get_params())


def test_truncated(make):
    pdf = make()
    truncated = pdf.to_truncated(part(pdf, 0.22, 0.62))
    expected = np.where((X > 0.22) & (X < 0.62), pdf.pdf(X) / quadrature(pdf, 0.22, 0.62), 0)
    np.testing.assert_allclose(truncated.pdf(X), expected, rtol=1e-5)


def test_binned(make):
    pdf = yielded(make)
    signal, data = peak_and_data(pdf)
    space = pdf.space.with_binning(40)
    assert float(pdf.to_binned(space).counts()[10]) == pytest.approx(
        450 * quadrature(pdf, 0.25, 0.275), rel=1e-5
    )
    model = zfit.pdf.SumPDF([signal, pdf]).to_binned(space)
    loss = zfit.loss.ExtendedBinnedNLL(model, data.to_binned(space), constraints=pdf.constraints)
    result = zfit.minimize.Minuit().minimize(loss)
    assert result.valid
    assert result.params[signal.get_yield()]["value"] == pytest.approx(60, abs=35)


def test_two_dimensions(make):
    pdf = make(SQUARE)
    first, second = pdf.obs
    y = np.linspace(1e-9, 1 - 1e-9, 4001)
    expected = [
        integrate.simpson(pdf.pdf(np.column_stack([np.full_like(y, x), y])), x=y)
        for x in (0.3, 0.6)
    ]
    np.testing.assert_allclose(
        pdf.create_projection_pdf(obs=pdf.space.with_obs(first)).pdf([0.3, 0.6]),
        expected,
        rtol=2e-3,
    )
    quarter = float(pdf.integrate(part(pdf, 1e-9, 0.5))[0])
    assert pdf.to_binned(pdf.space.with_binning([2, 4])).rel_counts().numpy()[
        0, :2
    ].sum() == pytest.approx(quarter, rel=1e-5)
    sample = pdf.sample(5000)
    assert np.mean((sample[first] < 0.5) & (sample[second] < 0.5)) == pytest.approx(
        quarter, abs=0.03
    )
    np.testing.assert_array_equal(type(pdf).from_json(pdf.to_json()).pdf(sample), pdf.pdf(sample))


def test_product(make):
    pdf, other = make(), gauss(zfit.Space("t", 0, 1), width=0.2)
    product = zfit.pdf.ProductPDF([pdf, other])
    np.testing.assert_allclose(
        product.pdf(zfit.Data(np.column_stack([X, X]), obs=[*pdf.obs, "t"])),
        pdf.pdf(X) * other.pdf(X),
    )
    assert product.sample(10).numpy().shape == (10, 2)


def test_minimisers_errors_and_fractions(make):
    pdf = yielded(make)
    signal, data = peak_and_data(pdf)
    result = extended_fit(signal, pdf, data)
    value, error = value_and_error(result, signal.get_yield())
    assert abs(value - 60) < 2.5 * error
    minos = result.errors(signal.get_yield())[0][signal.get_yield()]
    assert (minos["upper"] - minos["lower"]) / 2 == pytest.approx(error, rel=0.03)
    hessian = result.loss.hessian(list(result.params))
    assert np.linalg.inv(hessian)[0, 0] ** 0.5 == pytest.approx(error, rel=0.01)
    signal.get_yield().set_value(30)
    assert zfit.minimize.ScipyLBFGSB().minimize(result.loss).params[signal.get_yield()][
        "value"
    ] == pytest.approx(value, abs=0.1 * error)
    fraction, plain = zfit.Parameter("fraction", 0.1, 0, 1), make()
    loss = zfit.loss.UnbinnedNLL(
        zfit.pdf.SumPDF([gauss(plain.space), plain], fraction), data, constraints=plain.constraints
    )
    assert 560 * zfit.minimize.Minuit().minimize(loss).params[fraction]["value"] == pytest.approx(
        value, abs=0.1 * error
    )


def test_simultaneous_and_weighted(make):
    first, second = yielded(make), yielded(make, "n_other")
    signal, data = peak_and_data(first)
    alone, error = value_and_error(extended_fit(signal, first, data), signal.get_yield())
    models = [zfit.pdf.SumPDF([signal, pdf]) for pdf in (first, second)]
    loss = zfit.loss.ExtendedUnbinnedNLL(
        models,
        [data, data.with_weights(np.ones(560))],
        constraints=first.constraints + second.constraints,
    )
    result = zfit.minimize.Minuit(gradient="zfit").minimize(loss)
    assert result.params[signal.get_yield()]["value"] == pytest.approx(alone, abs=0.05 * error)
    assert result.hesse(weightcorr="sumw2")[signal.get_yield()]["error"] == pytest.approx(
        error / 2**0.5, rel=0.02
    )


def test_eager_and_graph_agree_and_follow_a_sampler(make):
    pdf = make()
    sampler = pdf.create_sampler(100)
    loss = zfit.loss.UnbinnedNLL(pdf, sampler)
    for _ in range(2):
        expected = -np.log(pdf.pdf(sampler.numpy())).sum()
        assert float(loss.value()) == pytest.approx(expected)
        with zfit.run.set_graph_mode(False):
            assert float(loss.value()) == pytest.approx(expected)
        sampler.resample()


def test_serialisation(make):
    pdf = make(extended=zfit.Parameter("n", 7), label="Mine", norm=(0.1, 0.9))
    for param in pdf.get_params(is_yield=False):
        param.set_value(0.3)
    for loaded in (type(pdf).from_dict(pdf.to_dict()), type(pdf).from_json(pdf.to_json())):
        np.testing.assert_array_equal(loaded.ext_pdf(X), pdf.ext_pdf(X))
        assert (loaded.label, len(loaded.constraints)) == ("Mine", len(pdf.constraints))
    model = zfit.pdf.SumPDF([gauss(pdf.space, extended=zfit.Parameter("s", 3)), yielded(make)])
    np.testing.assert_array_equal(zfit.pdf.SumPDF.from_json(model.to_json()).pdf(X), model.pdf(X))
    np.testing.assert_array_equal(
        zfit.hs3.loads(zfit.hs3.dumps(model))["distributions"]["SumPDF"].pdf(X), model.pdf(X)
    )


def test_hepstats(make):
    pdf = yielded(make)
    signal, data = peak_and_data(pdf)
    minimizer, n_signal = zfit.minimize.Minuit(gradient="zfit"), signal.get_yield()
    result = extended_fit(signal, pdf, data, minimizer)
    fitted = float(n_signal.value())
    assert compute_sweights(result.loss.model[0], data)[n_signal].sum() == pytest.approx(
        fitted, rel=0.01
    )
    _, sigmas = Discovery(AsymptoticCalculator(result, minimizer), POI(n_signal, 0)).result(
        printlevel=0
    )
    assert sigmas == pytest.approx(
        sp.fit(data, gauss(pdf.space), background=make()).significance(), rel=0.01
    )
    toys = FrequentistCalculator(result, minimizer, ntoysnull=3)
    assert toys.pvalue(POI(n_signal, 0), onesideddiscovery=True)[0][0] == 0


def test_hepstats_expected_limits():
    pdf = sp.ProfiledKDE(CONTROL[:, 0], obs=UNIT, extended=zfit.Parameter("n_background", 450))
    signal, data = peak_and_data(pdf)
    minimizer, n_signal = zfit.minimize.Minuit(gradient="zfit"), signal.get_yield()
    limit = sp.fit(data, gauss(), CONTROL[:, 0]).upper_limit()
    calculator = AsymptoticCalculator(
        extended_fit(signal, pdf, data, minimizer), minimizer, asimov_bins=40
    )
    with_signal, without = calculator.pvalue(POI(n_signal, limit), POI(n_signal, 0))
    assert with_signal[0] / without[0] == pytest.approx(0.05, abs=0.003)
