"""Efficiencies, fitted and counted, and what their result hands on."""

import json
import subprocess
import sys

import correctionlib
import correctionlib.schemav2
import hist
import numpy as np
import pytest
import uproot
import zfit
from helpers import REPOSITORY, UNIT, gauss, peaked
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import zfit_semiparam as sp

PT = np.array([20.0, 30, 50, np.inf])


def exact_interval(passed, size):
    return stats.binomtest(passed, size).proportion_ci(0.6827)


def test_separate_shapes_give_the_ratio_of_two_plain_fits(rng):
    passing = peaked(rng, 300, 2000)
    failing = np.r_[rng.random(2000), rng.normal(0.6, 0.03, 500)]
    wide = gauss(mean=0.6, width=0.03)
    result = sp.efficiency(passing, failing, gauss(), failing_signal=wide)
    (a, a_error), (b, b_error) = sp.fit(passing, gauss()).poi, sp.fit(failing, wide).poi
    error = np.hypot(b * a_error, a * b_error) / (a + b) ** 2
    assert result.values == pytest.approx(a / (a + b), abs=0.05 * error)
    assert result.errors == pytest.approx(error, rel=0.02)
    assert np.diff(result.intervals) == pytest.approx(2 * error, rel=0.03)
    assert result[()].poi.value == result.values


@pytest.mark.filterwarnings("ignore::zfit_semiparam.SemiparamWarning")
@pytest.mark.parametrize("n_background", [0, 300])
def test_efficiencies_of_one_and_zero_have_intervals(rng, n_background):
    full, rest = peaked(rng, 100, 500), peaked(rng, n_background, 0)
    one, zero = (sp.efficiency(*s, gauss(float_width=True)) for s in ((full, rest), (rest, full)))
    assert one.valid
    assert one.values == pytest.approx(1, abs=2 * one.errors)
    assert 0.95 < one.intervals[0] < exact_interval(500, 500).low + 1e-4
    assert one.intervals[1] <= 1
    assert zero.intervals == pytest.approx(1 - one.intervals[::-1], abs=1e-3)


@pytest.mark.filterwarnings("ignore::zfit_semiparam.SemiparamWarning")
def test_a_single_event_is_a_valid_cell():
    result = sp.efficiency([0.35], [], gauss(float_width=True))
    assert (result.valid, result.values) == (True, 1)
    assert result.intervals[0] <= exact_interval(1, 1).low + 1e-3


@pytest.mark.filterwarnings("ignore::zfit_semiparam.SemiparamWarning")
def test_real_probes_agree_with_a_parametric_fit(shared):
    obs, source = zfit.Space("M", 60, 120), f"{shared}/cms_probes_2011.root:z"
    samples = [sp.read(source, obs, cut=f"Q1*Q2<0 && iso2 {side} 3") for side in ("<", ">=")]
    core = zfit.pdf.Gauss(zfit.Parameter("mean", 90.8), zfit.Parameter("width", 2.3), obs=obs)
    result = sp.efficiency(*samples, sp.FreeTails(core))
    assert result.values == pytest.approx(0.9821, abs=2 * 0.0018)
    assert result.errors < 2 * 0.0018


@given(st.integers(0, 200), st.integers(0, 200), st.sampled_from([1.0, 0.01, 7.5]))
def test_counts_have_exact_intervals_whatever_they_weigh(passed, failed, weight):
    size = passed + failed + 1
    histograms = [
        hist.new.Reg(1, 0, 1).Weight().fill(np.full(n, 0.5), weight=weight)
        for n in (passed, size - passed)
    ]
    result = sp.efficiency(*histograms, None)
    assert result.values == pytest.approx([passed / size])
    assert result.intervals[0] == pytest.approx(exact_interval(passed, size), abs=1e-8)


def test_counting_sums_over_obs(rng):
    tables = [{"x": rng.uniform(0, 2, n), "pt": rng.uniform(20, 70, n)} for n in (900, 100)]
    axes = hist.axis.Regular(8, 0, 2, name="x"), hist.axis.Variable(PT, name="pt")
    histograms = [hist.Hist(*axes).fill(**table) for table in tables]
    for obs, stop in ((UNIT, 4), (None, 8)):
        a, b = (histogram.values()[:stop].sum(axis=0) for histogram in histograms)
        assert sp.efficiency(*tables, None, obs=obs, by={"pt": PT}).values == pytest.approx(
            a / (a + b)
        )
    assert sp.efficiency(*histograms, None, obs=zfit.Space("x", 0, 2)).values == pytest.approx(
        a / (a + b)
    )
    assert sp.efficiency(*histograms, None).values.shape == (8, 3)
    assert sp.efficiency(*(table["x"] for table in tables), None).values == 0.9


def counted_map(passed, failed):
    histograms = [
        hist.new.Var(PT, name="pt").StrCat(["B", "E"], name="part").Double() for _ in "pf"
    ]
    histograms[0].view()[...], histograms[1].view()[...] = passed, failed
    return sp.efficiency(*histograms, None)


@pytest.fixture
def scale_factors():
    with pytest.warns(sp.SemiparamWarning, match="1 of 6 bins have no value"):
        data = counted_map([[80, 70], [90, 0], [50, 40]], [[20, 30], [10, 0], [0, 10]])
    return data / counted_map(9000, 1000)


def test_scale_factors(scale_factors):
    expected = np.array([[0.8, 0.7], [0.9, np.nan], [1, 0.8]]) / 0.9
    np.testing.assert_allclose(scale_factors.values, expected)
    assert scale_factors.intervals[0, 0] == pytest.approx(
        np.array(exact_interval(80, 100)) / 0.9, abs=5e-4
    )
    assert scale_factors.intervals[2, 0, 1] == pytest.approx(1 / 0.9 + 0.003 / 0.81, abs=2e-4)
    assert "numerator: The bin holds no event" in scale_factors.table()["problems"][3]
    assert "not valid" in [text.get_text() for text in scale_factors.plot().axes[0].texts]
    with pytest.raises(sp.SemiparamError, match="holds no fits"):
        scale_factors[0, 0]


def test_correctionlib_evaluates_the_export(scale_factors):
    with pytest.warns(sp.SemiparamWarning, match="holds NaN"):
        document = scale_factors.to_correctionlib("isolation")
    correctionlib.schemav2.CorrectionSet.model_validate(document)
    text = json.dumps(document, allow_nan=False)
    correction = correctionlib.CorrectionSet.from_string(text)["isolation"]
    lower, upper = np.moveaxis(scale_factors.intervals, -1, 0)
    for variation, expected in (("nominal", scale_factors.values), ("down", lower), ("up", upper)):
        found = [correction.evaluate(np.array([25.0, 30, 900]), part, variation) for part in "BE"]
        np.testing.assert_allclose(np.transpose(found), expected)
    with pytest.raises(RuntimeError, match="below bounds"):
        correction.evaluate(10.0, "B", "nominal")
    with pytest.warns(sp.SemiparamWarning, match="holds NaN"):
        text = json.dumps(scale_factors.to_correctionlib("isolation", flow="clamp"))
    clamped = correctionlib.CorrectionSet.from_string(text)["isolation"]
    assert clamped.evaluate(10.0, "B", "nominal") == pytest.approx(scale_factors.values[0, 0])


def test_uproot_writes_the_histogram(scale_factors, tmp_path):
    with uproot.recreate(tmp_path / "map.root") as file, pytest.warns(sp.SemiparamWarning):
        file["map"] = scale_factors.to_hist()
    with uproot.open(tmp_path / "map.root") as file:
        assert file["map"].classname == "TH2D"
        np.testing.assert_allclose(file["map"].values(), scale_factors.values)
        assert file["map"].errors()[0] == pytest.approx(scale_factors.errors[0])


def pixels(result):
    (figure := result.plot()).canvas.draw()
    return bytes(figure.canvas.buffer_rgba())


def test_a_saved_map_reopens_whole(scale_factors, tmp_path):
    scale_factors.save(tmp_path / "map.json")
    script = (
        "import sys, zfit_semiparam as sp; "
        "print(ascii(str(sp.load(sys.argv[1]))), 'zfit' in sys.modules)"
    )
    printed = subprocess.check_output([sys.executable, "-c", script, tmp_path / "map.json"])
    assert printed.decode().strip() == f"{str(scale_factors)!a} False"
    loaded = sp.load(tmp_path / "map.json")
    assert loaded.to_dict() == scale_factors.to_dict()
    assert pixels(loaded) == pixels(scale_factors)


def test_the_map_of_an_earlier_release_opens():
    path = REPOSITORY / "tests" / "saved" / "result-v1-bins.json"
    loaded, columns = sp.load(path), json.loads(path.read_text())["content"]["columns"]
    assert loaded.valid.tolist() == [[True, True], [True, False]]
    assert loaded.values[1, 0] == columns["value"][2]
    assert loaded.intervals[0, 1].tolist() == [columns["lower"][1], columns["upper"][1]]
    assert loaded.table()["width"][0] == columns["width"][0]
    assert "30 ≤ pt < inf, part = E: The bin holds no event" in str(loaded)
    assert (loaded / loaded).values[0].tolist() == [1, 1]


def test_bad_input(rng):
    first, second = (
        (np.ones((2, 20)), np.array([0, 1, end]), np.linspace(0, 1, 21)) for end in (2, 3)
    )
    events = rng.random(100)
    for arguments, options, message in (
        ((first, second, gauss()), {}, "different bins"),
        ((first, second, None), {}, "different bins"),
        (({"a": events}, {"b": events}, gauss()), {}, "different bins"),
        ((first, first, gauss()), {"by": {"pt": None}}, "leave out by"),
        ((first, first, None), {"failing_signal": gauss()}, "takes no model"),
        ((events, events, gauss()), {"weights": events}, "failing_weights"),
        ((events, events, gauss()), {"known": gauss(extended=5)}, "Leave the yield out"),
        ((events, events, gauss()), {"failing_signal": [gauss(), gauss()]}, "one PDF"),
    ):
        with pytest.raises(sp.SemiparamError, match=message):
            sp.efficiency(*arguments, **options)
    with pytest.raises(sp.SemiparamError, match="different bins"):
        sp.efficiency(first, first, None) / sp.efficiency(second, second, None)
