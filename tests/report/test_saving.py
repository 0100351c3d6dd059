"""Saved results reopen whole, and files that are not what they should be are refused."""

import json
import math
import os
import subprocess
import sys

import numpy as np
import pytest
import saved_results
from helpers import REPOSITORY, gauss, peaked
from hypothesis import given
from hypothesis import strategies as st
from saved_results import description_of, fit_of_channels, numbers_of, scan_of_masses

import zfit_semiparam as sp
from zfit_semiparam._report.encoding import decode, encode

SAVED = REPOSITORY / "tests" / "saved"


@pytest.fixture(scope="module")
def fit():
    return sp.fit(peaked(np.random.default_rng(1), 1000, 100), gauss())


@pytest.fixture(scope="module")
def saved(fit, tmp_path_factory):
    fit.save(path := tmp_path_factory.mktemp("saved") / "fit.json")
    return path


def test_results_reopen_in_a_new_process_without_tensorflow(tmp_path):
    results = {tmp_path / "fit": fit_of_channels(), tmp_path / "scan": scan_of_masses()}
    expected = list(map(description_of, results.values()))
    for path, result in results.items():
        result.save(path)
    output = subprocess.check_output([sys.executable, saved_results.__file__, *results])
    assert json.loads(output) == expected


def is_part_of(old, new):
    """Later releases may add keys."""
    if not isinstance(old, dict):
        return old == new
    return all(is_part_of(value, new[key]) for key, value in old.items())


@pytest.mark.parametrize("name", ["result-v1-fit", "result-v1-scan"])
def test_files_of_earlier_releases(name, tmp_path):
    expected = json.loads((SAVED / f"{name}-numbers.json").read_text())
    result = sp.load(SAVED / f"{name}.json")
    assert is_part_of(expected, numbers_of(result))
    assert result.plot().axes
    result.save(tmp_path / "again")
    assert is_part_of(expected, numbers_of(sp.load(tmp_path / "again")))


def test_default_numbers_are_kept_unasked_and_others_once_asked(fit, saved, tmp_path):
    loaded = sp.load(saved)
    assert loaded.interval() == fit.interval()
    assert loaded.upper_limit(0.95) == fit.upper_limit()
    assert repr(loaded.significance()) == repr(fit.significance())
    assert loaded.diagnostics().passed
    limit, curves = fit.upper_limit(toys=40, seed=1, progress=False), fit.curves(bins=7)
    fit.save(tmp_path / "later")
    loaded = sp.load(tmp_path / "later")
    assert loaded.upper_limit(toys=40, seed=1).error == limit.error
    assert loaded.curves(bins=7).data.tolist() == curves.data.tolist()


@pytest.mark.parametrize(
    "call",
    [
        lambda fit: fit.interval(0.9),
        lambda fit: fit.plot(bins=11),
        lambda fit: fit.toys(10),
        lambda fit: fit.sweights(),
        lambda fit: fit.to_pyhf(),
        lambda fit: fit.model,
        lambda fit: fit.components["signal"].pdf,
    ],
)
def test_what_needs_the_model_says_so(saved, call):
    with pytest.raises(sp.SemiparamError, match=r"saved file does not hold"):
        call(sp.load(saved))


def test_a_failed_fit_is_saved_as_failed(rng, tmp_path):
    with pytest.warns(sp.SemiparamWarning, match="no minimum"):
        failed = sp.fit(peaked(rng, 500, 50), [gauss(), gauss()], rng.random(500))
    failed.save(tmp_path / "failed")
    assert repr(sp.load(tmp_path / "failed")) == repr(failed)
    assert math.isnan(sp.load(tmp_path / "failed").nll)


@given(place=st.floats(0, 0.999), cut=st.booleans())
def test_any_cut_or_changed_byte_is_noticed(saved, place, cut):
    text = bytearray(saved.read_bytes())
    start = 0 if cut else text.index(b'"kind"')
    index = start + int(place * (len(text) - start))
    text[index] ^= 1
    (damaged := saved.with_name("damaged")).write_bytes(text[:index] if cut else text)
    with pytest.raises(sp.SemiparamError, match="damaged"):
        sp.load(damaged)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 99}, "upgrade"),
        ({"kind": "os:getcwd"}, "unknown kind"),
        ({"kind": "zfit_semiparam.scan"}, "damaged"),
        ({"format": "zfit_semiparam.fit"}, "not written by a result's save"),
    ],
)
def test_other_files(saved, tmp_path, change, message):
    (tmp_path / "other").write_text(json.dumps(json.loads(saved.read_text()) | change))
    with pytest.raises(sp.SemiparamError, match=message):
        sp.load(tmp_path / "other")


def test_bad_paths(fit, tmp_path):
    (tmp_path / "events.csv").write_text("m\n1\n")
    for path, message in [
        (tmp_path / "events.csv", "not a saved result"),
        (tmp_path / "no" / "folder", "Cannot write"),
        (tmp_path, "not a plain file"),
        (None, "Give the path"),
    ]:
        with pytest.raises(sp.SemiparamError, match=message):
            fit.save(path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["m\n1\n"]
    with pytest.raises(sp.SemiparamError, match="Cannot read"):
        sp.load(tmp_path / "absent")


def test_a_full_disk_leaves_the_earlier_file(fit, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    sp.load(SAVED / "result-v1-scan.json").save(path := tmp_path / "result")
    earlier = path.read_bytes()
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        with pytest.raises(sp.SemiparamError, match="No space"):
            fit.save(path)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [earlier]
    fit.save(path)
    assert sp.load(path).poi == fit.poi


@given(
    st.recursive(
        st.none() | st.booleans() | st.floats() | st.text("ae"),
        lambda inner: (
            st.lists(inner)
            | st.tuples(inner)
            | st.dictionaries(st.sampled_from(["array", "float", "fit"]), inner)
        ),
        max_leaves=8,
    )
)
def test_plain_values_survive_json(value):
    assert repr(decode(json.loads(json.dumps(encode(value), allow_nan=False)))) == repr(value)
