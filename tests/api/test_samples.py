"""The samples that users bring."""

import awkward as ak
import hist
import numpy as np
import pandas as pd
import pytest
import uproot
import zfit
from helpers import SQUARE, UNIT, gauss, peaked, steep

import zfit_semiparam as sp

KINDS = pytest.mark.parametrize("kind", [sp.TransformedKDE, sp.ProfiledKDE])
METHODS = pytest.mark.parametrize("method", ["kde", "profiled"])
X = np.linspace(0, 1, 41)


def breit_wigner(obs=UNIT):
    return zfit.pdf.Cauchy(0.35, 0.02, obs=obs)


@METHODS
def test_values_on_limits_and_rounded(rng, method):
    data, control = peaked(rng, 2000, 80), rng.random(2000)
    reference = sp.fit(data, breit_wigner(), control, method=method)
    edges = np.array([0.0, 1.0] * 3)
    for changed in [
        (np.r_[edges, data[6:]], np.r_[edges, control[6:]]),
        (np.r_[edges, data[6:]], control),
        (data.astype(np.float32), control.astype(np.float32)),
        (data.round(2), control.round(2)),
    ]:
        fit = sp.fit(changed[0], breit_wigner(), changed[1], method=method)
        assert (fit.to_dict()["data"]["events"], fit.to_dict()["control"]["events"]) == (2080, 2000)
        assert abs(fit.signal_yield - reference.signal_yield) < 0.25 * reference.signal_yield_error


@KINDS
@pytest.mark.filterwarnings("ignore:tails would change")
@pytest.mark.parametrize("tails", ["safe", "literal"])
def test_finite_at_the_limits_and_zero_outside(rng, kind, tails):
    density = kind(rng.random(2000), obs=UNIT, tails=tails).pdf([-0.1, 0, 1, 1.1, np.inf]).numpy()
    assert np.isfinite(density).all()
    assert list(density[[0, 3, 4]]) == [0, 0, 0]


@METHODS
def test_far_event_is_no_signal(rng, method):
    data, control = np.r_[rng.random(1000), 1 - 1e-9], rng.random(2000)
    without = sp.fit(data[:-1], breit_wigner(), control, method=method).significance()
    assert sp.fit(data, breit_wigner(), control, method=method).significance() == pytest.approx(
        without, abs=0.1
    )
    assert sp.fit(data, breit_wigner(), control, method="kde", tails="literal").significance() > 4


@KINDS
@pytest.mark.parametrize(
    ("hole", "named"),
    [
        ((0.29, 0.41), r"\(0\.2[89]\d*, 0\.41"),
        ((0.6, 1), r"\(0\.59\d*, 1\)"),
        ((0, 0.1), r"\(0, 0\.10"),
    ],
)
def test_hole_is_named(rng, kind, hole, named):
    control = rng.random(2000)
    with pytest.warns(sp.SemiparamWarning, match=named + ".*window="):
        kind(control[(control < hole[0]) | (control > hole[1])], obs=UNIT)


def test_fading_tail_is_no_hole_unless_the_signal_sits_there(rng):
    control = rng.exponential(0.02, 2000)
    sp.TransformedKDE(control, obs=UNIT)  # any warning fails the test
    with pytest.warns(sp.SemiparamWarning, match="extrapolation"):
        sp.fit(np.r_[rng.exponential(0.02, 500), 0.35, 0.36], gauss(), control)


@METHODS
def test_units_do_not_matter(rng, method):
    data, control = peaked(rng, 1000, 50), rng.random(2000)
    fits = []
    for scale, shift in [(1, 0), (1000, 5000), (1e-6, -3e-6)]:
        obs = zfit.Space("x", shift, shift + scale)
        signal = gauss(obs, 0.35 * scale + shift, 0.02 * scale, float_mean=True)
        fit = sp.fit(data * scale + shift, signal, control * scale + shift, method=method)
        fits.append((fit.signal_yield, fit.signal_yield_error))
    np.testing.assert_allclose(fits, [fits[0]] * 3, rtol=2e-3)


def test_left_out_events_are_counted(rng):
    data = np.r_[peaked(rng, 500, 50), np.nan, np.inf, 2, 3, 4]
    with pytest.warns(sp.SemiparamWarning, match="Left out 2 event"):
        fit = sp.fit(data, gauss(), rng.random(2000))
    assert "550 events, 3 outside the range, 2 not finite" in str(fit)


@KINDS
@pytest.mark.parametrize(
    ("control", "message"),
    [
        ([], "too few events: 0"),
        ([0.5], "too few events: 1"),
        (X[:5], "too few events: 5"),
        ([0.3] * 50, "are equal"),
    ],
)
def test_degenerate_control(kind, control, message):
    with pytest.raises(sp.SemiparamError, match=message):
        kind(control, obs=UNIT)


@KINDS
@pytest.mark.parametrize("share", [0.8, 0.99])
def test_zero_interquartile_range(rng, kind, share):
    with pytest.warns(sp.SemiparamWarning, match="interquartile range is zero"):
        kde = kind(np.where(rng.random(2000) < share, 0.5, rng.random(2000)), obs=UNIT)
    assert kde.bandwidth > 0
    assert np.isfinite(kde.pdf(X)).all()


def test_only_relative_weights_matter_and_errors_use_the_effective_size(rng):
    data, control, weights = (
        peaked(rng, 2000, 100),
        rng.random(2000),
        rng.exponential(size=2000) ** 2,
    )
    first, second = (
        sp.fit(data, gauss(), control, control_weights=weights * scale) for scale in (1, 1e-4)
    )
    assert (second.signal_yield, second.signal_yield_error) == pytest.approx(
        (first.signal_yield, first.signal_yield_error), rel=1e-4
    )
    effective, ratios = round(weights.sum() ** 2 / (weights**2).sum()), []
    for control in rng.random((10, 2000)):
        weighted = sp.fit(data, gauss(), control, control_weights=weights)
        ratios.append(weighted.poi.error / sp.fit(data, gauss(), control[:effective]).poi.error)
    assert np.mean(ratios) == pytest.approx(1, abs=0.06)


@KINDS
def test_negative_weights(rng, kind):
    control = rng.random(2000)
    with pytest.warns(sp.SemiparamWarning, match="clipped"):
        kde = kind(control, obs=UNIT, weights=np.where(control > 0.85, -0.5, 1.0))
    assert kde.pdf(X).numpy().min() >= 0
    with pytest.raises(sp.SemiparamError, match="sum must be positive"):
        kind(control, obs=UNIT, weights=np.where(control > 0.4, -1.0, 1.0))


@pytest.mark.parametrize(
    "container",
    [
        list,
        lambda x: x.astype(int),
        lambda x: x[:, None],
        pd.Series,
        lambda x: pd.DataFrame({"x": x, "other": 0}),
        ak.Array,
        lambda x: ak.unflatten(x, [100, 0, 200]),
        lambda x: ak.zip({"x": x}),
        lambda x: {"x": x},
    ],
)
def test_containers(rng, container):
    obs, values = zfit.Space("x", 0, 1000), rng.integers(1, 1000, 300).astype(float)
    np.testing.assert_allclose(
        sp.TransformedKDE(container(values), obs=obs).pdf(X * 1000),
        sp.TransformedKDE(values, obs=obs).pdf(X * 1000),
    )


@pytest.mark.parametrize("container", [ak.Array, list, lambda x: pd.Series(x, dtype="Float64")])
def test_missing_values(rng, container):
    values = rng.random(200)
    with pytest.warns(sp.SemiparamWarning, match="Left out 1 event"):
        kde = sp.TransformedKDE(container([*values.tolist(), None]), obs=UNIT)
    np.testing.assert_allclose(kde.pdf(X), sp.TransformedKDE(values, obs=UNIT).pdf(X))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"data": X}, "range is unknown"),
        ({"data": "file.root", "obs": UNIT}, "sp.read"),
        ({"data": X, "obs": SQUARE}, "shape"),
        ({"data": X, "obs": UNIT, "weights": X[1:]}, "40 weights"),
        ({"data": {"a": X, "b": X}, "obs": UNIT}, "no column 'x'"),
    ],
)
def test_unusable_containers(arguments, message):
    with pytest.raises(sp.SemiparamError, match=message):
        sp.TransformedKDE(**arguments)


def test_histogram_as_control(rng, tmp_path):
    data, control = peaked(rng, 5000, 200, steep), steep(rng, 5000)
    histogram = hist.new.Reg(300, 0, 1, name="x").Double().fill(control)
    with uproot.recreate(tmp_path / "h.root") as file:
        file["h"] = histogram
    reference = sp.fit(data, gauss(), control)
    scaled = hist.new.Reg(300, 0, 1).Weight().fill(control, weight=0.01)
    for binned in (histogram, uproot.open(tmp_path / "h.root")["h"], scaled):
        fit = sp.fit(data, gauss(), binned)
        assert fit.signal_yield == pytest.approx(
            reference.signal_yield, abs=0.05 * reference.signal_yield_error
        )
        assert fit.signal_yield_error == pytest.approx(reference.signal_yield_error, rel=0.01)
    assert sp.TransformedKDE(histogram).space == UNIT
    with pytest.warns(sp.SemiparamWarning, match="coarse"):
        sp.TransformedKDE(histogram[::30j])


def test_very_full_and_two_dimensional_histograms(rng):
    full = hist.new.Reg(200, 0, 1, name="x").Double()
    full[:] = 1e7 * (0.5 + full.axes[0].centers)
    np.testing.assert_allclose(sp.ProfiledKDE(full).pdf(X[2:-2]), 0.5 + X[2:-2], rtol=2e-3)
    points = rng.beta([2, 5], 3, (5000, 2))
    binned = (
        hist.new.Reg(100, 0, 1, name="y")
        .Reg(100, 0, 1, name="x")
        .Double()
        .fill(x=points[:, 0], y=points[:, 1])
    )
    centre = np.quantile(points, [0.3, 0.5, 0.7], axis=0)
    np.testing.assert_allclose(
        sp.TransformedKDE(binned, obs=SQUARE).pdf(centre),
        sp.TransformedKDE(points, obs=SQUARE).pdf(centre),
        rtol=0.02,
    )


def test_outermost_events_do_not_move_the_knots(rng):
    for _ in range(3):
        data, control = peaked(rng, 2000, 80), rng.random(2000)
        before, after = (sp.fit(data, gauss(), c) for c in (control, np.r_[control, 0.0, 1.0]))
        assert abs(after.signal_yield - before.signal_yield) < 0.05 * before.signal_yield_error
