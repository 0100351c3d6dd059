"""HEPData's validator accepts our submissions, and we read what its library writes."""

import warnings

import numpy as np
import pytest
import yaml
import zfit
from exported_fits import product
from helpers import gauss, peaked
from zfit.constraint import GaussianConstraint

import zfit_semiparam as sp


def scanned(values, strength=None, **options):
    mass, data = zfit.Parameter("mass", 0.5), peaked(np.random.default_rng(3), 2000, 50)
    signal = gauss(mean=mass, extended=strength)
    with warnings.catch_warnings(action="ignore", category=sp.SemiparamWarning):
        return sp.scan(data, signal, over=mass, values=values, workers=1, progress=False, **options)


@pytest.fixture(scope="module")
def search():
    return scanned([0.6, 0.35, 0.5])


def accepted(path):
    """The index and the tables. The schemas are the validator's own, so it fetches nothing."""
    module = pytest.importorskip("hepdata_validator.full_submission_validator")
    validator = module.FullSubmissionValidator(autoload_remote_schemas=False)
    with warnings.catch_warnings(action="ignore", category=ResourceWarning):  # it closes no file
        is_valid = validator.validate(directory=str(path.parent))
    assert is_valid, [str(own) for listed in validator.get_messages().values() for own in listed]
    index = list(yaml.safe_load_all(path.read_text()))
    return index, [
        yaml.safe_load((path.parent / own["data_file"]).read_text()) for own in index[1:]
    ]


def values(column):
    return [cell["value"] for cell in column["values"]]


def test_a_submission_holds_the_scan(search, tmp_path):
    search.global_significance()
    path = search.to_hepdata(
        tmp_path / "new",
        label="$m_{γγ}$ [GeV]",
        poi_label="σ × B",
        poi_units="fb",
        keywords={"cmenergies": np.int64(13000), "phrases": ["Diphoton", "Search"]},
    )
    index, (limits, p_values) = accepted(path)
    (masses,), (observed, expected) = limits.values()
    assert masses["header"] == {"name": "$m_{γγ}$", "units": "GeV"}
    assert observed["header"] == {"name": "σ × B", "units": "fb"}
    assert values(masses) == [0.35, 0.5, 0.6]
    order = [1, 2, 0]
    assert values(observed) == pytest.approx(search.limits[order], rel=1e-5)
    for cell, band in zip(expected["values"], search.expected_limits[order], strict=True):
        one, two = (error["asymerror"] for error in cell["errors"])
        sides = [two["minus"], one["minus"], 0, one["plus"], two["plus"]]
        assert np.add(cell["value"], sides) == pytest.approx(band, rel=1e-5)
    found = values(p_values["dependent_variables"][0])
    assert found == pytest.approx(search.p_values[order], rel=1e-5)
    assert "Global significance" in index[2]["description"]
    assert index[1]["keywords"][0] == {"name": "cmenergies", "values": [13000]}


def test_a_blind_one_leaves_nothing_observed_in_the_folder(search, tmp_path):
    search.to_hepdata(tmp_path)
    _, (limits,) = accepted(scanned([0.35, 0.5], blind=True).to_hepdata(tmp_path))
    assert len(limits["dependent_variables"]) == 1
    assert not any("bserved" in path.read_text() for path in tmp_path.iterdir())


def test_missing_positions_and_unbounded_bands(tmp_path):
    mu, efficiency = zfit.Parameter("mu", 1.0), zfit.Parameter("efficiency", 1.0)
    options = {"poi": mu, "constraints": GaussianConstraint(efficiency, 1.0, sigma=0.4)}
    search = scanned([0.5, 1.5], product("events", 50, mu, efficiency), **options)
    assert search.valid.tolist() == [True, False]
    assert np.isinf(search.expected_limits[0]).tolist() == [False, False, False, True, True]
    index, (limits, _) = accepted(search.to_hepdata(tmp_path))
    unbounded, missing = limits["dependent_variables"][1]["values"]
    assert missing == {"value": "-"}
    assert [error["asymerror"]["plus"] for error in unbounded["errors"]] == ["", ""]
    assert "no result at 1.5" in index[1]["description"]
    assert "infinite at 0.5" in index[1]["description"]


@pytest.mark.parametrize("text", ["1e5", "null", "a: b\n---\n- !!python/object c # ../d"])
def test_labels_stay_text(search, tmp_path, text):
    index, (limits, _) = accepted(search.to_hepdata(tmp_path, label=text, units=text, comment=text))
    assert limits["independent_variables"][0]["header"] == {"name": text, "units": text}
    assert index[0]["comment"].startswith(text)


def test_bad_input(search, tmp_path):
    for options, message in (
        ({"keywords": {"energy": 13}}, "cmenergies"),
        ({"keywords": {"phrases": "x" * 200}}, "at most 128"),
        ({"units": 3}, "must be text"),
    ):
        with pytest.raises(sp.SemiparamError, match=message):
            search.to_hepdata(tmp_path, **options)
    assert not list(tmp_path.iterdir())
    (tmp_path / "notes.txt").touch()
    with pytest.warns(sp.SemiparamWarning, match="notes.txt"):
        search.to_hepdata(tmp_path)


def test_a_spectrum_that_hepdata_lib_wrote(rng, tmp_path):
    library = pytest.importorskip("hepdata_lib")
    edges = np.linspace(100, 160, 31)
    counts = rng.poisson(3e5 * np.exp(-edges[:-1] / 30))
    mass = library.Variable("$m$", is_independent=True, is_binned=True, units="GeV")
    mass.values = list(zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True))
    for name, width in (("Events", 1.0), ("Events / GeV", 2.0)):
        column = library.Variable(name, is_independent=False, is_binned=False)
        column.values = (counts / width).tolist()
        errors = library.Uncertainty("stat")
        errors.values = (np.sqrt(counts) / width).tolist()
        column.add_uncertainty(errors)
        table = library.Table("spectrum")
        table.add_variable(mass)
        table.add_variable(column)
        table.write_yaml(str(tmp_path))
        spectrum = sp.read(tmp_path / "spectrum.yaml")
        np.testing.assert_array_equal(spectrum.axes[0].edges, edges)
        np.testing.assert_allclose(spectrum.values(), counts, rtol=1e-4)
        np.testing.assert_allclose(spectrum.variances(), counts, rtol=1e-3)
