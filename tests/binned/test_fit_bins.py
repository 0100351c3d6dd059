"""Yields in bins: the forms of the data, borrowing, sharing, failures and resuming."""

import json
from concurrent.futures import ThreadPoolExecutor

import hist
import numpy as np
import pandas as pd
import pytest
import zfit
from helpers import UNIT, gauss
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import zfit_semiparam as sp
from zfit_semiparam._binned.borrowing import Lenders, predict
from zfit_semiparam._binned.slicing import slice_all
from zfit_semiparam._cells.space import Space

EDGES = np.linspace(0, 1, 81)


def counts(rng, n_signal, n_background, mean=0.35, width=0.02):
    peak = np.diff(special.ndtr((EDGES - mean) / width))
    return rng.poisson(n_signal * peak + n_background / 80)


def stacked(rows):
    histogram = hist.new.Var(EDGES, name="x").Reg(len(rows), 0, len(rows), name="pt").Double()
    histogram.view()[...] = np.transpose(rows)
    return histogram


def floating():
    return gauss(float_mean=True, float_width=True)


@pytest.fixture(scope="module")
def events():
    rng = np.random.default_rng(3)
    x = np.r_[rng.normal(0.35, 0.02, 1200), rng.random(3000)]
    return {"x": x, "pt": rng.uniform(0, 3, len(x)), "era": rng.choice(["B", "A"], len(x))}


def test_each_bin_is_the_plain_fit_of_its_events(events):
    result = sp.fit_bins(pd.DataFrame(events), gauss(), by={"pt": [0, 1, 3], "era": None})
    assert result.intervals.shape == (2, 2, 2)
    chosen = (events["pt"] >= 1) & (events["era"] == "A")
    plain = sp.fit(events["x"][chosen], gauss())
    assert (result.values[1, 0], result.errors[1, 0]) == pytest.approx(plain.poi)
    assert result.intervals[1, 0] == pytest.approx(plain.interval(), abs=0.01 * plain.poi.error)
    assert result[1, "A"].poi == result[-1, 0].poi == pytest.approx(plain.poi)
    row = pd.DataFrame(result.table()).iloc[2]
    assert (row.pt_lower, row.pt_upper, row.era, row.problems) == (1, 3, "A", "")
    assert row.significance == pytest.approx(plain.significance())
    assert row.signal_over_background == pytest.approx(0.954 * 1200 / (0.08 * 3000), rel=0.25)


def test_histograms_and_dicts_agree(rng):
    rows = [counts(rng, n, 1000) for n in (300, 900)]
    named = sp.fit_bins({"z": (rows[0], EDGES), "a": (rows[1], EDGES)}, gauss())
    assert named["a"].signal_yield == named.values[1] > named.values[0]
    unnamed = np.array(rows), np.array([10.0, 20, 40]), EDGES
    for data in (stacked(rows), unnamed):
        assert sp.fit_bins(data, gauss()).values == pytest.approx(named.values)
    assert sp.fit_bins((rows[0], EDGES), gauss()).values.shape == ()


@given(st.lists(st.floats(-1, 4) | st.just(np.nan), min_size=1, max_size=30))
@pytest.mark.filterwarnings("ignore:.*lie in no bin")
def test_events_are_binned_as_hist_does(pt):
    pt = np.array([*pt, 1.0, 3.0])
    data = {"x": np.linspace(0, 1, len(pt)), "pt": pt}
    _, samples = slice_all({"data": data}, Space.of(UNIT), {"pt": [0, 1, 3]})
    expected = hist.new.Var([0, 1, 3]).Double().fill(pt, weight=data["x"]).values()
    assert [sample.points.sum() for sample in samples["data"]] == pytest.approx(expected)


def test_weak_bins_borrow_and_strong_ones_keep_their_shapes(rng):
    widths = np.linspace(0.015, 0.03, 8)
    sizes = [5000, 5000, 5000, 0, 5000, 5000, 25, 5000]
    rows = [counts(rng, n, 2 * n, width=w) for n, w in zip(sizes, widths, strict=True)]
    result = sp.fit_bins(stacked(rows), signal := floating())
    table = result.table()
    assert [parameter.value() for parameter in signal.params.values()] == [0.35, 0.02]
    assert result.valid.all()
    assert np.flatnonzero(table["borrowed"]).tolist() == [6]
    assert table["width"][6] == pytest.approx(widths[6], rel=0.05)
    assert result[6].signal_yield == result.values[6]
    assert result.values[7] == pytest.approx(sp.fit((rows[7], EDGES), floating()).signal_yield)
    assert result.values[3] == 0
    assert result.intervals[3] == pytest.approx([0, stats.gamma.ppf(0.84135, 1)], rel=1e-4)


def test_without_a_strong_bin_their_sum_lends(rng):
    rows = [counts(rng, 30, 300, width=0.012) for _ in range(6)]
    table = sp.fit_bins(stacked(rows), floating()).table()
    assert table["valid"].all()
    assert table["borrowed"].all()
    assert table["width"] == pytest.approx(0.012, rel=0.5)


@pytest.mark.parametrize("scatter", [0.0, 0.3])
def test_the_borrowed_prior_covers(rng, scatter):
    pulls, widths, positions = [], [], np.arange(30)[:, None]
    for _ in range(300):
        truths = 5 + rng.normal(0, 0.02) * np.arange(31) + rng.normal(0, scatter, 31)
        measured = truths[:30] + rng.normal(0, 0.05, 30)
        mean, width = predict(Lenders(positions, measured, np.full(30, 0.05), 1.0), np.array([30]))
        pulls.append((mean - truths[30]) / width)
        widths.append(width)
    assert 0.6 < np.std(pulls) < 1.15
    assert np.median(widths) == pytest.approx(scatter, abs=0.06)


def test_shared_parameters_are_those_of_one_joint_fit(rng):
    rows = [counts(rng, n, 1000, width=w) for n, w in ((400, 0.018), (900, 0.022), (40, 0.02))]

    def declared():
        width = zfit.Parameter("width", 0.02, 0.005, 0.1)
        constraint = zfit.constraint.GaussianConstraint(width, 0.019, sigma=0.001)
        return zfit.pdf.Gauss(0.35, width, obs=UNIT), constraint

    signal, constraint = declared()
    result = sp.fit_bins(stacked(rows), signal, shared="width", constraints=constraint)
    signal, constraint = declared()
    channels = [sp.Channel((row, EDGES), signal) for row in rows]
    joint = sp.fit_channels(channels, constraints=constraint)
    (width, error), (values, errors) = joint.parameters["width"], np.transpose(joint.yields)
    assert result.table()["width"] == pytest.approx(width, abs=0.1 * error)
    assert result.table()["width_error"] == pytest.approx(error, rel=0.03)
    assert (np.abs(result.values - values) < 0.1 * errors).all()
    assert result.errors == pytest.approx(errors, rel=0.03)


def test_each_bin_has_its_own_signal_and_control(rng):
    means = {"low": 0.3, "high": 0.6}
    data = {name: (counts(rng, 800, 1000, mean), EDGES) for name, mean in means.items()}
    controls = {name: (counts(rng, 0, 3000), EDGES) for name in reversed(means)}

    def signal(name):
        return zfit.pdf.Gauss(zfit.Parameter(f"mean_{name}", means[name]), 0.02, obs=UNIT)

    result = sp.fit_bins(data, {name: signal(name) for name in means}, controls)
    plain = sp.fit(data["high"], signal("high"), controls["high"])
    assert result.values[1] == pytest.approx(plain.signal_yield)
    assert result.table()["mean"] == pytest.approx([0.3, 0.6], abs=0.005)


def test_poi_chooses_the_values(rng):
    rows = [counts(rng, 3000, 1000, mean) for mean in (0.34, 0.36)]
    result = sp.fit_bins(stacked(rows), gauss(float_mean=True), poi="mean")
    assert result.values == pytest.approx([0.34, 0.36], abs=0.002)


def test_a_failed_bin_costs_the_others_nothing(rng, tmp_path):
    rows = np.array([counts(rng, 300, 1000) for _ in range(3)], dtype=float)
    expected = sp.fit_bins(stacked(rows), gauss()).values
    rows[1, 20] = np.nan
    with pytest.warns(sp.SemiparamWarning, match="1 of 3 bins have no value. 1 ≤ pt < 2: .* NaN"):
        result = sp.fit_bins(stacked(rows), gauss())
    np.testing.assert_array_equal(result.values, [expected[0], np.nan, expected[2]])
    assert result.valid.tolist() == [True, False, True]
    assert "NOT VALID" in str(result)
    result.plot_fits(tmp_path / "fits.pdf")
    assert (tmp_path / "fits.pdf").read_bytes().count(b"/Type /Page ") == 1


def test_a_cut_off_run_resumes_on_an_executor_to_the_same_numbers(rng, tmp_path):
    data, path = stacked([counts(rng, n, 300) for n in [600] * 11 + [15]]), tmp_path / "bins.jsonl"
    whole = sp.fit_bins(data, gauss(float_mean=True), output=path).to_dict()
    lines = path.read_text().splitlines(keepends=True)
    path.write_text("".join(lines[:2]) + lines[2][:30])
    with ThreadPoolExecutor(1) as executor:
        resumed = sp.fit_bins(data, gauss(float_mean=True), output=path, executor=executor)
    assert json.dumps(resumed.to_dict()) == json.dumps(whole)
    with pytest.raises(sp.SemiparamError, match="another study"):
        sp.fit_bins(data + data, gauss(float_mean=True), output=path)


def test_events_in_no_bin_are_counted(events):
    outside = int((events["pt"] >= 0.5).sum())
    with pytest.warns(sp.SemiparamWarning, match=rf"^{outside} event\(s\) of the data lie in no"):
        sp.fit_bins(events, gauss(), by={"pt": [0, 0.5]})
    histogram = hist.new.Var(EDGES, name="x").Var([0, 0.5], name="pt").Double()
    with pytest.warns(sp.SemiparamWarning, match=rf"^{outside} event\(s\) of the data lie in no"):
        sp.fit_bins(histogram.fill(events["x"], events["pt"]), gauss())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": {"pt": [0, 2, 1]}}, "increasing order"),
        ({"by": {"pt": 5}}, "two or more numbers"),
        ({"by": {"eta": None}}, "no column 'eta'"),
        ({"by": {"era": [0, 1]}}, "holds text"),
        ({"by": {"pt": [5, 6]}}, "None of the 4200 events"),
        ({"by": ["pt"]}, "must be a dict"),
        ({}, "need by="),
        ({"by": {"x": None, "pt": None}}, "the limit is 1,000,000"),
        ({"by": {"era": None}, "shared": ["width"]}, "not a floating parameter"),
        ({"by": {"era": None}, "shared": ["signal_yield"]}, "use fit_channels"),
        ({"by": {"era": None}, "known": {"A": gauss()}}, r"none for \['B'\]"),
    ],
)
def test_bad_input(events, options, message):
    with pytest.raises(sp.SemiparamError, match=message):
        sp.fit_bins(events, gauss(), **options)
