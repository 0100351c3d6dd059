"""sWeights, against hepstats and against refits."""

import tracemalloc
import warnings

import hist
import numpy as np
import pyarrow.csv
import pyarrow.parquet
import pytest
import uproot
import zfit
from helpers import UNIT, gauss, histogram_of
from hepstats.splot import compute_sweights
from hypothesis import given, settings
from hypothesis import strategies as st

import zfit_semiparam as sp

EDGES = [0, 0.5, 1, 2, 5]


def events(rng, n_signal=1000, n_background=3000):
    mass = np.r_[rng.normal(0.5, 0.05, n_signal), rng.beta(1, 1.5, n_background)]
    time = np.r_[rng.exponential(1.5, n_signal), rng.exponential(0.5, n_background)]
    order = rng.permutation(len(mass))
    return mass[order], time[order]


def peak(**options):
    return gauss(mean=0.5, width=0.05, **options)


def mean_of(values):
    return lambda weights: np.average(values, weights=weights)


@pytest.fixture(scope="module")
def unfolded():
    mass, time = events(np.random.default_rng(5))
    fit = sp.fit(mass, peak(float_mean=True, float_width=True))
    return mass, time, fit, fit.sweights()


def test_fixed_shapes_give_hepstats_weights(rng):
    mass = np.r_[rng.normal(0.5, 0.05, 1000), rng.exponential(1 / 1.5, 4000) % 1]
    fit = sp.fit(mass, peak(), background=zfit.pdf.Exponential(-1.5, obs=UNIT))
    theirs = compute_sweights(fit.model, zfit.Data(mass, obs=UNIT))
    for name, component in fit.components.items():
        np.testing.assert_allclose(
            fit.sweights()[name], theirs[component.pdf.get_yield()], atol=1e-6
        )


@settings(max_examples=5)
@given(seed=st.integers(0, 2**32 - 1), is_weighted=st.booleans())
def test_weights_follow_the_events_as_given_and_sum_to_the_yield(seed, is_weighted):
    rng = np.random.default_rng(seed)
    mass, control = rng.permutation(np.r_[events(rng)[0], -1.0, 7.0]), rng.beta(1, 1.5, 2000)
    own = rng.uniform(0.5, 3, len(mass)) if is_weighted else None
    fit = sp.fit(mass, peak(), control, weights=own)
    weights, inside = fit.sweights(), (mass > 0) & (mass < 1)
    np.testing.assert_allclose(
        sum(weights.values()), inside * (1 if own is None else own), atol=0.01
    )
    assert (weights.signal[abs(mass - 0.5) < 0.02] > 0).all()
    assert (weights.signal[inside & (abs(mass - 0.5) > 0.2)] < 0).all()
    total, error = weights.estimate(np.sum)
    assert total == pytest.approx(fit.signal_yield, abs=0.02 * error)
    assert error == pytest.approx(fit.signal_yield_error, rel=0.08)


def test_errors_are_those_of_refits_with_each_event_varied(rng):
    mass, time = events(rng, 60, 90)
    slope = zfit.Parameter("slope", -1.0)
    model = peak(float_mean=True, float_width=True), zfit.pdf.Exponential(slope, obs=UNIT)

    def contents(own):
        weights = sp.fit(mass, model[0], background=model[1], weights=own).sweights()
        return np.histogram(time, EDGES, weights=weights.signal)[0]

    weights = sp.fit(mass, model[0], background=model[1]).sweights()
    _, covariance = weights.histogram(time, EDGES)
    steps = 0.2 * np.eye(150)
    effects = np.array([(contents(1 + step) - contents(1 - step)) / 0.4 for step in steps])
    np.testing.assert_allclose(covariance, effects.T @ effects, atol=0.01 * covariance.max())


def test_a_statistic_has_the_histograms_errors(unfolded):
    _, time, _, weights = unfolded
    histogram, covariance = weights.histogram(time, EDGES)
    value, error = weights.estimate(lambda w: np.histogram(time, EDGES, weights=w)[0])
    np.testing.assert_allclose(histogram.values(), value)
    np.testing.assert_allclose(histogram.variances(), covariance.diagonal())
    np.testing.assert_allclose(error, np.sqrt(covariance.diagonal()), rtol=0.08)
    assert histogram.sum(flow=True).value == pytest.approx(weights.signal.sum())


@pytest.mark.parametrize("bins", [7, hist.axis.Regular(7, 0, 30, flow=False)])
def test_bins_by_number_or_axis_lose_no_event(unfolded, bins):
    _, time, _, weights = unfolded
    histogram, covariance = weights.histogram(time, bins, component="background")
    assert histogram.values().sum() == pytest.approx(weights["background"].sum())
    assert covariance.shape == (7, 7)


def test_a_variable_that_follows_the_mass_is_warned_of(unfolded):
    mass, time, _, weights = unfolded
    following = time * (0.7 + 0.6 * mass)
    assert weights.independence(following) < 1e-3 < weights.independence(time)
    with pytest.warns(sp.SemiparamWarning, match="not independent"):
        weights.histogram(following, EDGES)
    with pytest.warns(sp.SemiparamWarning, match="not independent"):
        weights.estimate(mean_of(following))


def test_a_peak_whose_width_follows_the_variable_is_warned_of(rng):
    time = np.r_[rng.exponential(1.5, 1500), rng.exponential(0.5, 3000)]
    widths = 0.05 * np.minimum(0.6 + 0.27 * time[:1500], 2.2)
    mass = np.r_[rng.normal(0.5, widths), rng.beta(1, 1.5, 3000)]
    with warnings.catch_warnings(action="ignore"):  # the sum of all widths has heavier tails
        weights = sp.fit(mass, peak(float_width=True)).sweights()
    for call in (lambda: weights.fit(decay(), time), lambda: weights.estimate(mean_of(time))):
        with pytest.warns(sp.SemiparamWarning, match="not independent.*fit_bins"):
            call()


def decay(upper=100, **options):
    rate = zfit.Parameter("rate", -1.0, -10, -0.01)
    return zfit.pdf.Exponential(rate, zfit.Space("t", 0, upper), **options)


def test_the_second_fit_is_the_weighted_mean_of_an_exponential(unfolded):
    _, time, fit, weights = unfolded
    pdf = decay(extended=zfit.Parameter("size", 500.0))
    result = weights.fit(pdf, time)
    value, error = weights.estimate(lambda w: -1 / np.average(time, weights=w), n_replicates=4096)
    assert result.parameters["rate"] == pytest.approx((value, error), abs=0.02 * error)
    assert result.parameters["size"] == pytest.approx(fit.poi, abs=0.05 * fit.poi.error)
    assert float(pdf.get_yield().value()) == result.parameters["size"].value
    assert result.covariance(["rate"]).item() == pytest.approx(error**2, rel=0.04)
    assert "rate" in repr(result)


def test_the_second_fit_in_two_observables_a_range_and_with_a_constraint(unfolded, rng):
    _, time, _, weights = unfolded
    angle, alone = rng.normal(0.5, 0.1, len(time)), weights.fit(decay(3), time)
    assert alone.n_outside == (time > 3).sum()
    assert abs(alone.parameters["rate"].value + 1 / 1.5) < 3 * alone.parameters["rate"].error
    centre = zfit.Parameter("centre", 0.4)
    both = zfit.pdf.ProductPDF([decay(3), gauss(mean=centre, width=0.1)])
    free = weights.fit(both, {"x": angle, "t": time}).parameters
    assert free["rate"] == pytest.approx(alone.parameters["rate"], rel=0.01)
    tight = zfit.constraint.GaussianConstraint(centre, 0.5, sigma=1e-4)
    held = weights.fit(both, np.c_[time, angle], constraints=tight).parameters
    assert held["centre"] == pytest.approx((0.5, 1e-4), rel=0.01)


def test_a_histograms_memory_does_not_grow_as_events_times_bins(unfolded):
    _, time, _, weights = unfolded
    weights.histogram(time, 2)
    tracemalloc.start()
    weights.histogram(time, 200)
    _, most = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert most < 8 * len(time) * 200


def test_channels_are_unfolded_alone_or_together(rng):
    samples, shared, signal = [events(rng), events(rng)], sp.Background(), peak(float_width=True)
    fit = sp.fit_channels([sp.Channel(mass, signal, shared) for mass, _ in samples])
    alone = [channel.sweights() for channel in fit.channels.values()]
    assert fit.sweights().signal.tolist() == [w for own in alone for w in own.signal]
    for own, channel in zip(alone, fit.channels.values(), strict=True):
        assert own.estimate(np.sum).error == pytest.approx(channel.signal_yield_error, rel=0.08)
    value, error = fit.sweights().estimate(mean_of(np.concatenate([t for _, t in samples])))
    assert abs(value - 1.5) < 3 * error < 0.25


@pytest.mark.parametrize(
    ("name", "read"),
    [
        ("w.root", lambda path: uproot.open(path)["sweights"].arrays(library="np")),
        ("w.parquet", pyarrow.parquet.read_table),
        ("w.csv", pyarrow.csv.read_csv),
    ],
)
def test_weights_are_written_beside_the_events(unfolded, tmp_path, name, read):
    mass, _, _, weights = unfolded
    weights.write(tmp_path / name, {"m": mass})
    table = read(tmp_path / name)
    assert np.array(table["m"]).tolist() == mass.tolist()
    assert np.array(table["sweight_signal"]).tolist() == weights.signal.tolist()
    with pytest.raises(sp.SemiparamError, match="exists"):
        weights.write(tmp_path / name)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda w, t: w.histogram(t[1:], 5), "one entry for each of the 4000"),
        (lambda w, t: w.histogram(np.r_[np.nan, t[1:]], 5), "1 of the values are NaN"),
        (lambda w, t: w.histogram(t, [2, 1]), "bins must be"),
        (lambda w, t: w.estimate(np.sum, component="psi"), "no component 'psi'"),
        (lambda w, t: w.estimate(lambda w: np.nan), "must be finite"),
        (lambda w, t: w.fit(np.exp, t), "zfit PDF"),
        (lambda w, t: w.fit(gauss(), t), "no floating parameter"),
        (lambda w, t: w.fit(decay(), {"x": t}), "no column"),
        (lambda w, t: w.fit(decay(), t - 200), "do not sum to more than zero"),
        (lambda w, t: w.write("weights.txt"), "must end in"),
    ],
)
def test_bad_calls(unfolded, call, message):
    with pytest.raises(sp.SemiparamError, match=message):
        call(unfolded[3], unfolded[1])


def test_a_histogram_has_no_sweights(rng):
    fit = sp.fit(histogram_of(events(rng)[0], np.linspace(0, 1, 41)), peak())
    with pytest.raises(sp.SemiparamError, match="need events"):
        fit.sweights()
