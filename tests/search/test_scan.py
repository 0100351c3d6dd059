"""A scan is the fit at each position, and says where it is not."""

import json
from concurrent.futures import ThreadPoolExecutor

import hist
import numpy as np
import pytest
import uproot
import zfit
from helpers import UNIT, gauss
from hypothesis import given, settings
from hypothesis import strategies as st
from searching import QUIET, falling, moving, scanned, unwarned

import zfit_semiparam as sp

VALUES = [0.3, 0.5, 0.7]


def assert_agrees(search, i, fit, bands=True):
    assert (search.yields[i], search.errors[i]) == pytest.approx(
        (fit.signal_yield, fit.signal_yield_error), abs=0.02 * fit.signal_yield_error
    )
    assert search.significances[i] == pytest.approx(fit.significance(), abs=0.02)
    found = [search.poi_values[i], search.limits[i], *search.expected_limits[i][: 5 * bands]]
    wanted = [fit.poi.value, fit.upper_limit(), *fit.expected_limits()[: 5 * bands]]
    assert found == pytest.approx(wanted, abs=0.02 * fit.poi.error)


@pytest.mark.parametrize("kind", ["sidebands", "control", "histogram", "safeguard", "weights"])
def test_each_position_is_the_fit_there(rng, kind):
    data = np.append(falling(rng, 20_000), rng.normal(0.5, 0.02, 100))
    control = falling(rng, 30_000) if kind in ("control", "safeguard") else None
    options = {"safeguard": {"safeguard": True}, "weights": {"weights": rng.random(len(data))}}
    options = options.get(kind, {})
    if kind == "histogram":
        data = hist.Hist(hist.axis.Regular(80, 0, 1, name="x")).fill(data)
    search = scanned(data, VALUES, control, **options)
    window = "auto" if control is None else None
    for i, value in enumerate(VALUES):
        assert_agrees(search, i, sp.fit(data, gauss(mean=value), control, window=window, **options))


def test_channels_whose_width_and_efficiency_follow_the_position(rng):
    mass, rate = zfit.Parameter("mass", 0.4, 0, 1), zfit.Parameter("rate", 7.0)
    scale = zfit.Parameter("scale", 1.0, 0.9, 1.1)
    constraint = zfit.constraint.GaussianConstraint(scale, 1.0, sigma=0.01)

    def channel(name, share, **background):
        mean = zfit.ComposedParameter(f"mean_{name}", lambda m, s: m * s, params=[mass, scale])
        width = zfit.ComposedParameter(f"width_{name}", lambda m: share * m, params=[mass])
        size = zfit.ComposedParameter(f"size_{name}", lambda r, m: r * m**2, params=[rate, mass])
        signal = zfit.pdf.Gauss(mean, width, obs=UNIT, extended=size)
        return sp.Channel(falling(rng, 3000), signal, name=name, **background)

    channels = [channel("a", 0.03, window="auto"), channel("b", 0.05, control=falling(rng, 3000))]
    shared = {"poi": rate, "constraints": constraint}
    search = sp.scan(channels, over="mass", values=[0.3, 0.6], **shared, **QUIET)
    assert (float(mass), mass.floating, float(rate)) == (0.4, True, 7.0)
    assert search.yields == pytest.approx(2 * search.poi_values * search.values**2)
    mass.set_value(0.6)
    mass.floating = False
    assert_agrees(search, 1, sp.fit_channels(channels, **shared))


@settings(max_examples=8)
@given(st.integers(0, 1000), st.floats(1e-3, 1e3), st.floats(-50, 50), st.permutations(range(3)))
def test_units_and_order_do_not_matter(seed, unit, origin, order):
    data = falling(np.random.default_rng(seed), 1500)
    signal, mass = moving(0.02 * unit, zfit.Space("x", origin * unit, (origin + 1) * unit))
    values = (origin + np.take(VALUES, order)) * unit
    other = unwarned(sp.scan, (origin + data) * unit, signal, over=mass, values=values, **QUIET)
    plain = scanned(data, VALUES)
    assert other.limits == pytest.approx(plain.limits[order], rel=0.02)
    assert (np.diff(plain.expected_limits) > 0).all()
    assert (plain.limits > np.maximum(plain.yields, 0)).all()


def test_a_position_that_cannot_be_fitted_is_marked(rng):
    with pytest.warns(sp.SemiparamWarning, match="No result at mass = 0.01: .* too near a limit"):
        search = scanned(falling(rng, 2000), [0.01, 0.5, 9.0])
    assert search.valid.tolist() == [False, True, False]
    assert "zero throughout the range" in search.reasons[2]
    assert np.isnan(search.expected_limits[[0, 2]]).all()
    content = json.loads(json.dumps(search.to_dict(), allow_nan=False))
    assert (content["format"], content["format_version"]) == ("zfit_semiparam.scan", 1)
    assert content["limits"] == [None, search.limits[1], None]
    assert "no result" in str(search)
    assert len(search.plot().axes) == 2


def test_a_fit_that_is_not_valid_shows_no_discovery(rng):
    control = rng.random(4000)
    with pytest.warns(sp.SemiparamWarning, match="control sample has no event"):
        search = scanned(rng.random(2000), [0.15, 0.5], control[np.abs(control - 0.5) > 0.1])
    assert not search.valid[1]
    assert np.isnan([search.significances[1], search.limits[1]]).all()


def test_a_limit_beyond_the_yields_own_is_not_shown(rng):
    signal, mass = moving(extended=zfit.Parameter("size", 1, -100, 30))
    with pytest.warns(sp.SemiparamWarning, match="beyond its parameter's own limit of 30"):
        search = sp.scan(falling(rng, 2000), signal, over=mass, values=[0.5], **QUIET)
    assert search.expected_limits[0, 0] < 30
    assert np.isnan(search.expected_limits[0, 4])


def test_a_strong_peak_fakes_nothing_and_can_be_declared(rng):
    data = np.append(falling(rng, 20_000), rng.normal(0.503, 0.02, 1500))
    control, values = falling(rng, 20_000), np.arange(0.2, 0.81, 0.03)
    search = scanned(data, values, control)
    assert search.peaks == pytest.approx([0.503], abs=0.003)
    assert search.significances[10] > 20
    assert_agrees(search, 10, unwarned(sp.fit, data, gauss(mean=0.5), control), bands=False)
    assert search.valid.all()
    assert not search.distorted.any()
    assert "The peak at 0.50" in str(search)
    beside = np.abs(values - 0.5) > 0.05
    assert np.abs(search.significances[beside]).max() < 3
    known = scanned(data, values[beside], control, known=gauss(mean=0.503))
    assert known.valid.all()
    assert np.abs(known.significances).max() < 3
    fit = sp.fit(data, [gauss(mean=0.2), gauss(mean=0.503)], control)
    assert (known.yields[0], known.errors[0]) == pytest.approx(fit.yields[0], abs=0.5)
    assert known.limits[0] == pytest.approx(fit.upper_limit(param="signal_yield_1"), rel=0.01)


def test_bands_run_smoothly_through_strong_peaks(rng):
    background, values = falling(rng, 20_000), np.arange(0.3, 0.7, 0.01)
    peaks = rng.normal(0.42, 0.02, 6000), rng.normal(0.55, 0.02, 1000)
    search = scanned(np.concatenate((background, *peaks)), values)
    assert search.peaks == pytest.approx([0.42, 0.55], abs=0.005)
    median = search.expected_limits[:, 2]
    assert np.abs(np.diff(np.log(median), 2) / 2).max() < 0.03
    assert median == pytest.approx(scanned(background, values).expected_limits[:, 2], rel=0.15)


def test_each_position_uses_the_channels_that_reach_it(rng):
    mass, size = zfit.Parameter("mass", 0.5), zfit.Parameter("size", 10)
    spaces = [zfit.Space("x", *limits) for limits in ((0, 0.7), (0.4, 1))]
    channels = [sp.Channel(falling(rng, 4000), gauss(obs, mass, extended=size)) for obs in spaces]
    with pytest.warns(sp.SemiparamWarning, match="No result at mass = 1.1: .* no channel's range"):
        search = sp.scan(channels, over=mass, values=[0.2, 0.55, 0.85, 1.1], **QUIET)
    mass.floating = False
    for i, used in enumerate((channels[:1], channels, channels[1:])):
        mass.set_value(search.values[i])
        assert_agrees(search, i, sp.fit_channels(used))
    assert search.global_significance() < np.nanmax(search.significances)
    assert search.global_significance(toys=10, seed=1, **QUIET).p_value > 0
    assert search.bias_study({"true": lambda x: np.exp(-x)}, n_toys=5, seed=1, **QUIET).passed


def test_a_blind_scan_reveals_nothing(rng, tmp_path):
    data = np.append(falling(rng, 5000), rng.normal(0.5, 0.02, 500))
    values, path = [0.3, 0.42, 0.5, 0.7], tmp_path / "scan.jsonl"
    blind, seen = scanned(data, values, blind=True, output=path), unwarned(scanned, data, values)
    assert blind.expected_limits[seen.valid] == pytest.approx(seen.expected_limits[seen.valid])
    for name in ("yields", "errors", "poi_values", "significances", "p_values", "limits"):
        assert np.isnan(getattr(blind, name)).all()
        assert name not in blind.to_dict()
    assert seen.peaks
    assert not blind.peaks + blind.problems
    assert "excess" not in str(blind) + blind._repr_html_()
    (panel,) = blind.plot().axes
    assert [line.get_label() for line in panel.lines] == ["expected"]
    rows = [row for line in path.read_text().splitlines()[1:] for row in json.loads(line)["rows"]]
    assert [sum(x is not None for x in row[:-1]) for row in rows] == [5] * 4
    for look in (blind.global_significance, lambda: blind.plot("p_values")):
        with pytest.raises(sp.SemiparamError, match="blind"):
            look()


def test_executors_and_files_change_nothing(rng, tmp_path):
    data, values, path = falling(rng, 1000), np.linspace(0.2, 0.99, 14), tmp_path / "scan.jsonl"
    plain = unwarned(scanned, data, values)
    with ThreadPoolExecutor(2) as executor:
        shared = unwarned(scanned, data, values, executor=executor, output=path)
    assert (
        shared.to_dict()
        == plain.to_dict()
        == unwarned(scanned, data, values, output=path).to_dict()
    )
    with pytest.raises(sp.SemiparamError, match="holds another study"):
        scanned(data, values, width=0.03, output=path)


def test_the_plot_shows_the_arrays(rng):
    search = scanned(falling(rng, 2000), [0.7, 0.3, 0.5])
    limits, p_values = search.plot(label="m [GeV]").axes
    order = [1, 2, 0]
    assert limits.lines[0].get_ydata() == pytest.approx(search.limits[order])
    assert limits.lines[1].get_ydata() == pytest.approx(search.expected_limits[order, 2])
    assert p_values.lines[0].get_ydata() == pytest.approx(search.p_values[order])
    assert [line.get_ydata()[0] for line in p_values.lines[1:3]] == pytest.approx(
        [0.1587, 0.02275], rel=1e-3
    )
    assert p_values.get_xlabel() == "m [GeV]"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"over": 0.5}, "must be the zfit.Parameter"),
        ({"over": "mas"}, "has a parameter named 'mas'"),
        ({"over": zfit.Parameter("other", 1.0)}, "nothing moves"),
        ({"values": []}, "one or more finite"),
        ({"values": [0.5, np.nan]}, "one or more finite"),
        ({"values": range(10**12)}, "1,000,000,000,000 scan positions are too many"),
        ({"values": [1.5]}, "outside the limits"),
        ({"known": [0.4]}, "not its position"),
        ({"cl": 95}, "between 0 and 1"),
        ({"signal": None}, "There is no signal"),
        ({"poi": "mass"}, "cannot be the poi"),
        ({"safeguard": True}, "needs a control"),
    ],
)
def test_bad_input(rng, change, message):
    mass = zfit.Parameter("mass", 0.5, 0, 1)
    options = {"signal": gauss(mean=mass), "over": mass, "values": VALUES, **change}
    with pytest.raises(sp.SemiparamError, match=message):
        sp.scan(rng.random(300), **options)


def test_the_higgs_boson_and_nothing_else(shared):
    data = uproot.open(shared / "spectra" / "atlas_hgg_opendata.root")["data_36fb"]
    signal, mass = moving(1.4, zfit.Space("m", 100, 160))
    search = unwarned(sp.scan, data, signal, over=mass, values=range(106, 155), **QUIET)
    assert search.values[np.nanargmax(search.significances)] == pytest.approx(125, abs=1)
    assert np.nanmax(search.significances[np.abs(search.values - 125) > 3]) < 3
    assert 4 < search.global_significance() < np.nanmax(search.significances) - 0.3
