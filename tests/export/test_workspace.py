"""pyhf, which shares no code with us, finds our result in the workspace."""

import json
import subprocess
import sys

import numpy as np
import pytest
import zfit
from exported_fits import MAIN, OTHERS, product, three_channels
from helpers import SQUARE, gauss, gauss_2d, histogram_of, peaked, steep
from zfit.constraint import GaussianConstraint

import zfit_semiparam as sp

pyhf = pytest.importorskip("pyhf")


@pytest.fixture(autouse=True)
def _minuit():
    pyhf.set_backend("numpy", "minuit")


def model_and_data(spec):
    workspace = pyhf.Workspace(json.loads(json.dumps(spec, allow_nan=False)))
    return (model := workspace.model()), workspace.data(model)


def best_fit(spec):
    """From a start well off the stored one, which is the best fit."""
    model, data = model_and_data(spec)
    start, poi = model.config.suggested_init(), model.config.poi_index
    start[poi] += 0.1 * (model.config.suggested_bounds()[poi][1] - start[poi])
    return pyhf.infer.mle.fit(data, model, start, return_uncertainties=True, tolerance=0.01)[poi]


def assert_same_result(fit, spec):
    assert tuple(best_fit(spec)) == pytest.approx(tuple(fit.poi), abs=0.05 * fit.poi.error)
    model, data = model_and_data(spec)
    pyhf.set_backend("numpy", "scipy")
    limit, poi = fit.upper_limit(), model.config.poi_index
    start, bounds = model.config.suggested_init(), model.config.suggested_bounds()
    start[poi], bounds[poi] = max(start[poi], 0), (0, bounds[poi][1])
    below, above = (
        pyhf.infer.hypotest(share * limit, data, model, start, bounds) for share in (0.95, 1.05)
    )
    assert below > 0.05 > above


@pytest.mark.parametrize("make", MAIN + OTHERS)
def test_pyhf_finds_our_result(make, rng):
    fit = make(rng)
    assert_same_result(fit, fit.to_pyhf())


@pytest.mark.parametrize("make", MAIN)
def test_cabinetry_and_the_way_to_root(make, rng, tmp_path):
    cabinetry = pytest.importorskip("cabinetry")
    from pyhf import readxml, writexml

    fit = make(rng)
    spec, expected = fit.to_pyhf(), pytest.approx(tuple(fit.poi), abs=0.05 * fit.poi.error)
    model, data = cabinetry.model_utils.model_and_data(spec)
    result, poi = cabinetry.fit.fit(model, data), model.config.poi_index
    assert (result.bestfit[poi], result.uncertainty[poi]) == expected

    (tmp_path / "config").mkdir()
    top = tmp_path / "top.xml"
    top.write_bytes(writexml.writexml(spec, tmp_path / "config", tmp_path, "fit"))
    assert tuple(best_fit(readxml.parse(top, tmp_path))) == expected
    for root_file, _ in readxml.__FILECACHE__.values():
        root_file.close()
    readxml.clear_filecache()


def test_a_deficit_keeps_its_sign_and_its_limit(rng):
    data = rng.random(3000)
    kept = rng.random(3000) > 0.4 * np.exp(-0.5 * ((data - 0.35) / 0.02) ** 2)
    fit = sp.fit(data[kept], gauss(), rng.random(3000))
    with pytest.warns(sp.SemiparamWarning, match="lower bound to zero"):
        assert_same_result(fit, fit.to_pyhf())


def test_the_shape_uncertainty_is_in_the_modifiers(rng):
    fit = sp.fit(peaked(rng, 5000, 50, steep), gauss(width=0.04), steep(rng, 1000))
    spec = pyhf.Workspace(fit.to_pyhf())
    assert best_fit(spec)[1] == pytest.approx(fit.signal_yield_error, rel=0.05)
    assert best_fit(spec.prune(modifier_types=["histosys"]))[1] < 0.8 * fit.signal_yield_error


def test_a_constraint_keeps_its_name_and_width(rng):
    spec = three_channels(rng).to_pyhf()
    assert spec["measurements"][0]["config"]["poi"] == "mu"
    for channel, n_signal in zip(spec["channels"], (30, 50, 80), strict=True):
        signal = channel["samples"][0]
        assert sum(signal["data"]) == pytest.approx(n_signal)
        (systematic,) = (m for m in signal["modifiers"] if m["type"] == "normsys")
        assert systematic["name"] == "lumi_"
        assert systematic["data"] == pytest.approx({"lo": 0.9, "hi": 1.1})


def test_programs_find_the_names_of_version_0_2(rng):
    def names(fit):
        workspace = pyhf.Workspace(fit.to_pyhf())
        config = workspace.model(measurement_name="measurement").config
        starts = dict(zip(config.par_names, config.suggested_init(), strict=True))
        return set(config.samples), {n: v for n, v in starts.items() if "_shape_" not in n}

    data = np.append(peaked(rng, 950, 80), rng.normal(0.6, 0.02, 80))
    fit = sp.fit(data, [gauss(), gauss(mean=0.6)], rng.random(1000))
    samples, starts = names(fit)
    assert {name.split("_times_")[0] for name in samples} == {"signal_1", "signal_2", "background"}
    # The total takes the place of one of the two yields.
    (further,) = set(starts) - {"signal_yield", "background_yield_scale"}
    ours = fit.parameters[further]
    assert starts[further] == pytest.approx(ours.value, abs=0.05 * ours.error)

    for first, second in (("ee", "pt__high"), (None, None)):
        channels = [
            sp.Channel(peaked(rng, 950, 80), gauss(), rng.random(1000), name=name)
            for name in (first, second)
        ]
        _, starts = names(sp.fit_channels(channels))
        assert f"background_yield_{second or 'channel_2'}_scale" in starts
        assert sum(name.endswith("_scale") for name in starts) == 2


def test_programs_find_the_spelling_of_version_0_2(rng):
    channels = [
        sp.Channel(peaked(rng, 950, 80), gauss(), rng.random(1000), name=name)
        for name in ("B+", "B-", "ψ(2S)")
    ]
    workspace = pyhf.Workspace(sp.fit_channels(channels).to_pyhf())
    assert set(workspace.channels) == {"B", "B_", "p2S"}
    assert {name for name in workspace.model().config.par_names if name.endswith("_scale")} == {
        "background_yield_B__scale",
        "background_yield_B___scale",
        "background_yield___2S__scale",
    }


def test_signs_keep_the_channels_of_a_combination_apart(rng):
    def exported(name):
        events = zfit.Parameter("events", 80)
        signal = gauss().create_extended(events)
        fit = sp.fit(peaked(rng, 950, 80), signal, rng.random(1000), name=name, poi=events)
        return pyhf.Workspace(fit.to_pyhf())

    both = pyhf.Workspace.combine(exported("B+"), exported("B-"), join="outer")
    assert set(both.channels) == {"B_plus", "B_minus"}


def test_empty_tail_leaves_the_nominal_background_positive(rng):
    data = histogram_of(
        peaked(rng, 10**5, 50, lambda r, n: r.beta(2, 16, n)), np.linspace(0, 1, 81)
    )
    fit = sp.fit(data, gauss(), window="auto")
    spec = fit.to_pyhf()
    assert min(spec["channels"][0]["samples"][1]["data"]) > 0
    assert_same_result(fit, spec)


def test_bins(rng):
    data = peaked(rng, 950, 50)
    fit = sp.fit(data, gauss(), rng.random(1000))
    edges = np.r_[np.arange(0, 0.25, 0.01), np.linspace(0.25, 0.45, 201), np.linspace(0.46, 1, 28)]
    for bins in (1000, edges, {"channel_1": edges}):
        expected = np.histogram(data, 1000 if np.isscalar(bins) else edges, (0, 1))
        assert fit.to_pyhf(bins)["observations"][0]["data"] == expected[0].tolist()
    with pytest.warns(sp.SemiparamWarning, match="bins lose information"):
        fit.to_pyhf(5)


def test_a_histogram_keeps_its_bins(rng):
    data = histogram_of(peaked(rng, 950, 50), np.linspace(0, 1, 101))
    fit = sp.fit(data, gauss(), window="auto")
    assert fit.to_pyhf()["observations"][0]["data"] == data.values().tolist()
    with pytest.raises(sp.SemiparamError, match="cannot be split"):
        fit.to_pyhf(200)
    with pytest.raises(sp.SemiparamError, match=r"no edge at 0\.333"):
        fit.to_pyhf([0, 0.333, 1])


@pytest.mark.parametrize(
    ("bins", "message"),
    [
        (0, "whole number"),
        ("auto", "whole number"),
        ([0.5], "list of edges"),
        ([0, 0.6, 0.4, 1], "increasing"),
        ([0, 0.5, 2], "beyond the fit's range"),
        ({"barrel": 10}, "barrel"),
    ],
)
def test_bad_bins(case_fit, bins, message):
    with pytest.raises(sp.SemiparamError, match=message):
        case_fit.to_pyhf(bins)


def test_two_observables(rng):
    data = np.concatenate([rng.random((1000, 2)), rng.normal(0.35, 0.02, (60, 2))])
    fit = sp.fit(zfit.Data(data, obs=SQUARE), gauss_2d(), rng.random((1000, 2)))
    edges = np.r_[0, np.linspace(0.28, 0.42, 5), 1]
    with pytest.warns(sp.SemiparamWarning, match="bins lose information"):
        spec = fit.to_pyhf({"x": edges, "y": 2})
    expected = np.histogram2d(*data.T, [edges, [0, 0.5, 1]])[0]
    assert spec["observations"][0]["data"] == expected.ravel().tolist()
    assert sum(fit.to_pyhf()["observations"][0]["data"]) == len(data)


def test_a_frozen_shape_warns_only_if_it_changes_the_error(rng):
    data, sample = peaked(rng, 3000, 300), rng.random(3000)
    fit = sp.fit(data, gauss(float_width=True), sample)
    with pytest.warns(sp.SemiparamWarning, match="width is frozen") as caught:
        value, error = best_fit(fit.to_pyhf())
    assert error < 0.95 * fit.signal_yield_error
    assert f"gives {value:.0f} ± {error:.0f}," in str(caught[0].message)
    fit = sp.fit(data, gauss(float_mean=True), sample)
    assert best_fit(fit.to_pyhf())[1] == pytest.approx(fit.signal_yield_error, rel=0.05)


def test_what_cannot_be_carried_is_said(rng):
    data, sample = peaked(rng, 1000, 100), rng.random(1000)
    with pytest.raises(sp.SemiparamError, match="changes a shape"):
        sp.fit(data, gauss(float_mean=True), sample, poi="mean").to_pyhf()
    coupling = zfit.Parameter("coupling", 1.0, 0, 5)
    squared = zfit.ComposedParameter("events", lambda g: 100 * g * g, params=[coupling])
    with pytest.warns(sp.SemiparamWarning, match="not linear in coupling"):
        sp.fit(data, gauss(extended=squared), sample, poi=coupling).to_pyhf()
    with pytest.raises(sp.SemiparamError, match="negative contents"):
        sp.fit(data, gauss(), sample, weights=np.where(rng.random(1100) < 0.1, -1, 1)).to_pyhf(900)
    with pytest.warns(sp.SemiparamWarning, match="five events"):
        few = sp.fit([0.1, 0.34, 0.35, 0.7], gauss(), sample)
    with pytest.warns(sp.SemiparamWarning, match="does not carry the fit's warnings"):
        few.to_pyhf()


def test_pyhf_is_optional():
    script = "import sys, zfit_semiparam._export.histfactory; sys.exit('pyhf' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


@pytest.mark.filterwarnings("ignore:.*The data want")  # the channels are made to disagree
def test_two_workspaces_combine_to_the_joint_fit(rng):
    strength, lumi = zfit.Parameter("mu", 1.0), zfit.Parameter("lumi", 1.0)
    first, second = (product(f"yield_{n}", n, strength, lumi) for n in (40, 90))
    data = np.append(peaked(rng, 3000, 130), rng.normal(0.7, 0.02, 300))
    channels = [
        sp.Channel(peaked(rng, 800, 25), gauss(extended=first), rng.random(800), name="ee"),
        sp.Channel(data, gauss(extended=second), known=[gauss(mean=0.7)], name="μμ"),
    ]
    options = {"poi": strength, "constraints": GaussianConstraint(lumi, 1.0, sigma=0.1)}
    alone = [pyhf.Workspace(sp.fit_channels([own], **options).to_pyhf()) for own in channels]
    joint = sp.fit_channels(channels, **options).poi
    found = best_fit(pyhf.Workspace.combine(*alone, join="outer"))
    assert tuple(found) == pytest.approx(tuple(joint), abs=0.05 * joint.error)
