"""Minima on limits, samples that are not what they seem, and results that must not jump."""

import warnings

import hist
import numpy as np
import pytest
import uproot
import zfit
from helpers import UNIT
from scipy import optimize, stats

import zfit_semiparam as sp
from zfit_semiparam._likelihood.newton import minimise


def peak(width=0.02, **options):
    return zfit.pdf.Gauss(0.5, width, obs=UNIT, **options)


def composed(name, function, *params):
    return zfit.ComposedParameter(name, function, params=params, unpack_params=True)


def quietly(function, *arguments, **options):
    with warnings.catch_warnings(action="ignore", category=sp.SemiparamWarning):
        return function(*arguments, **options)


@pytest.mark.parametrize("n_background", [0, 3, 100])
@pytest.mark.parametrize("as_histogram", [False, True])
def test_a_peak_with_next_to_no_background(rng, n_background, as_histogram):
    data = np.append(rng.normal(0.5, 0.02, 10**6), rng.random(n_background))
    fit = quietly(sp.fit, np.histogram(data, 200, (0, 1)) if as_histogram else data, peak())
    assert fit.valid
    assert (fit.signal_yield, fit.signal_yield_error) == pytest.approx((1e6, 1000), abs=20)


@pytest.mark.parametrize("truth", [0.0, 0.002, 0.998, 1.0])
def test_an_efficiency_on_its_limit_has_an_interval(rng, truth):
    for _ in range(3):
        size, efficiency = zfit.Parameter("size", 1500), zfit.Parameter("efficiency", 0.9, 0, 1)
        yields = (
            composed("passing", lambda n, e: n * e, size, efficiency),
            composed("failing", lambda n, e: n * (1 - e), size, efficiency),
        )
        n_passing, channels = rng.binomial(2000, truth), []
        for n, flat, events in zip((n_passing, 2000 - n_passing), (1000, 60), yields, strict=True):
            data = np.append(rng.normal(0.5, 0.05, n), rng.random(flat))
            channels.append(sp.Channel(np.histogram(data, 60, (0, 1)), peak(0.05, extended=events)))
        fit = quietly(sp.fit_channels, channels, poi=efficiency)
        lower, upper = quietly(fit.interval)
        assert fit.valid
        assert 0 <= lower <= fit.poi.value <= upper <= 1
        # Counting the background under the emptier peak gives the scale.
        noise = np.sqrt(0.2 * (60 if truth > 0.5 else 1000)) / 2000
        assert 0.2 * noise < upper - lower < 4 * noise
        assert fit.poi.value == pytest.approx(truth, abs=4 * noise)


@pytest.mark.parametrize("factor", [1.0, 1.3])
def test_no_event_under_a_composed_yield(rng, factor):
    strength, pull = zfit.Parameter("strength", 1), zfit.Parameter("pull", 0)
    events = composed("events", lambda mu, k: 4 * mu * factor**k, strength, pull)
    constraint = zfit.constraint.GaussianConstraint(pull, 0.0, sigma=1.0)
    arguments = np.array([0.08, 0.15, 0.83]), peak(0.01, extended=events), rng.random(500)
    fit = quietly(sp.fit, *arguments, poi=strength, constraints=constraint)
    # The chance of no event, averaged over the constraint, is 5% at the limit.
    exact = optimize.brentq(
        lambda mu: stats.norm.expect(lambda k: np.exp(-4 * mu * factor**k), lb=-8, ub=8) - 0.05,
        0,
        5,
    )
    assert fit.upper_limit() == pytest.approx(exact, rel=0.01)
    assert fit.expected_limits().min() == pytest.approx(exact, rel=0.01)


def test_a_minimisation_ends():
    calls = []

    def ever_falling(x):
        calls.append(x)
        return -x[0], -np.ones(1), np.ones((1, 1))

    assert not minimise(ever_falling, np.zeros(1)).converged
    assert len(calls) < 250


def test_a_failed_fit_names_what_the_data_cannot_determine(rng):
    # The second component has no events, so nothing tells where it lies.
    place = zfit.Parameter("place", 0.2, 0.1, 0.3)
    absent = zfit.pdf.Gauss(place, 0.02, obs=UNIT, extended=0.0)
    data = np.append(rng.random(1000), rng.normal(0.5, 0.02, 200))
    with pytest.warns(sp.SemiparamWarning, match=r"do not determine \['place'\]"):
        fit = sp.fit(data, peak(), known=absent, poi=place)
    assert not fit.valid


def test_a_peak_with_a_dip_is_refused_and_its_remedy_works(rng):
    excess, dip = rng.normal(0.55, 0.03, 40_000), rng.normal(0.47, 0.03, 30_000)
    with pytest.raises(sp.SemiparamError, match="two signals, with composed yields"):
        sp.Template(np.append(excess, dip), UNIT, weights=np.repeat([1, -1], [40_000, 30_000]))
    edges, net = np.linspace(0, 1, 101), zfit.Parameter("net", 100)
    shares = [np.diff(stats.norm.cdf(edges, mean, 0.03)) for mean in (0.55, 0.47)]
    data = rng.poisson(10_000 + 4000 * shares[0] - 3000 * shares[1]), edges
    signals = [
        sp.Template(excess, UNIT, extended=composed("excess", lambda n: 4 * n, net)),
        sp.Template(dip, UNIT, extended=composed("dip", lambda n: -3 * n, net)),
    ]
    fit = sp.fit(data, signals, poi=net)
    assert fit.poi.value == pytest.approx(1000, abs=3 * fit.poi.error)
    assert fit.poi.error < 200


def test_a_signal_pdf_that_is_negative_voids_the_fit(rng):
    class Interfering(zfit.pdf.ZPDF):
        _N_OBS, _PARAMS = 1, ()

        @zfit.supports()
        def _unnormalized_pdf(self, x, params):
            t = (x[0] - 0.5) / 0.03
            return (1 + t) * zfit.z.numpy.exp(-(t**2) / 2)

    with pytest.warns(sp.SemiparamWarning, match="two signals with composed yields"):
        assert not sp.fit(rng.random(5000), Interfering(obs=UNIT)).valid


def test_weights_that_cancel_leave_a_template_empty_there(rng):
    x = np.linspace(0, 1, 2001)
    for _ in range(20):
        events = np.append(rng.normal(0.5, 0.03, 3000), rng.random(1000))
        weights = np.append(np.ones(3000), rng.choice([-1, 1], 1000))
        sample = hist.new.Reg(50, 0, 1).Weight().fill(events, weight=weights)
        density = sp.Template(sample, UNIT).pdf(x).numpy()
        assert density[np.abs(x - 0.5) > 0.15].sum() < 0.04 * density.sum()


def test_rounded_events_are_named_where_they_matter(rng):
    data, control = (np.round(rng.random(200_000) * 120) / 120 for _ in range(2))
    for others in ([control], []):
        with pytest.warns(sp.SemiparamWarning, match="rounded to steps of 0.00833"):
            assert not sp.fit(data, peak(0.4 / 120), *others).valid
    assert sp.fit(data, peak(2 / 120), control).valid


def test_equal_weights_change_nothing(rng):
    data = np.append(rng.random(20_000), rng.normal(0.5, 0.025, 400))
    control, results = rng.random(20_000), []
    for weights in (None, np.ones(len(data)), 1 + 1e-3 * rng.random(len(data))):
        shape = zfit.Parameter("mean", 0.5, 0.4, 0.6), zfit.Parameter("width", 0.025, 0.005, 0.1)
        fit = quietly(sp.fit, data, zfit.pdf.Gauss(*shape, obs=UNIT), control, weights=weights)
        results.append((fit.signal_yield, fit.signal_yield_error, fit.significance()))
    assert np.array(results[1:]) == pytest.approx(np.array(results[:1] * 2), rel=0.005)


def test_data_sharper_than_the_simulation(rng):
    smear = zfit.Parameter("smear", 0.01, 0, 0.1)
    data = np.append(rng.random(3000), rng.normal(0.5, 0.016, 5000))
    with pytest.warns(sp.SemiparamWarning, match="sharper than the simulation") as caught:
        sp.fit(data, sp.Template(rng.normal(0.5, 0.02, 50_000), UNIT, smear=smear))
    assert "float" not in str(caught[0].message)


def test_likely_mistakes_are_named(rng):
    data = np.append(rng.random(2000), rng.normal(0.5, 0.02, 200))
    own = [{"control": data}, {"control": np.histogram(data, 100, (0, 1))}]
    for options in (*own, {"background": sp.ProfiledKDE(data, obs=UNIT)}):
        with pytest.warns(sp.SemiparamWarning, match="same events as the data"):
            assert not sp.fit(data, peak(), **options).valid
    with pytest.warns(sp.SemiparamWarning, match="All 2200 events lie outside") as caught:
        sp.fit(1000 + data, peak())
    assert "toys" not in str(caught[0].message)
    with pytest.warns(sp.SemiparamWarning, match="bin contents"):
        sp.fit(rng.poisson(130, 60), zfit.pdf.Gauss(125, 1.5, obs=zfit.Space("m", 100, 160)))


@pytest.mark.parametrize(
    ("call", "nearest"),
    [
        (lambda: sp.fit([0.5], peak(), safegaurd=True), "safeguard"),
        (lambda: sp.fit([0.5], peak(), constraint=[]), "constraints"),
        (lambda: sp.Channel([0.5], peak(), weight=[1]), "weights"),
        (lambda: sp.Background(windows="auto"), "window"),
        (lambda: sp.scan([0.5], peak(), over="m", values=[1], worker=1), "workers"),
        (lambda: sp.toys(None, None, ntoys=1), "n_toys"),
    ],
)
def test_a_misspelt_option_names_the_nearest(call, nearest):
    with pytest.raises(sp.SemiparamError, match=f"nearest is '{nearest}'") as caught:
        call()
    assert isinstance(caught.value, TypeError)


def test_the_psi_2s_moves_smoothly_with_the_range(shared):
    source, sigmas = f"{shared}/cms_dimuon_2010.root:events", []
    for lower in (3.376, 3.377, 3.378, 3.379, 3.380):
        obs = zfit.Space("M", lower, 4.35)
        data, control = (sp.read(source, obs, cut=cut) for cut in ("Q1*Q2<0", "Q1*Q2>0"))
        sigmas.append(sp.fit(data, zfit.pdf.Gauss(3.68, 0.04, obs=obs), control).significance())
    assert np.ptp(sigmas) < 0.4


def test_the_dijet_limit_moves_smoothly_with_the_range(shared):
    counts, edges = uproot.open(shared / "spectra/atlas_dijet_139fb.root")["data"].to_numpy()
    signals = {
        i: zfit.pdf.Gauss(3000, 150, obs=zfit.Space("m", *edges[[i, -1]])) for i in range(4, 11)
    }
    limits = [sp.fit((counts[i:], edges[i:]), pdf).upper_limit() for i, pdf in signals.items()]
    assert np.ptp(limits) < 0.12 * np.mean(limits)
