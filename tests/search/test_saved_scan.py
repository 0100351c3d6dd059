"""A scan's files from an earlier release."""

import json
import warnings

import numpy as np
import pytest
import zfit
from helpers import REPOSITORY, gauss

import zfit_semiparam as sp


def test_it_keeps_its_rows_and_resumes_with_a_warning(rng, tmp_path):
    *kept, last = (REPOSITORY / "tests" / "saved" / "study-v1-scan.jsonl").read_text().splitlines()
    (path := tmp_path / "scan.jsonl").write_text("\n".join(kept) + "\n")
    data = np.r_[rng.random(500), rng.normal(0.4, 0.02, 100)]
    mean = zfit.Parameter("mean", 0.35)
    options = {"signal": gauss(mean=mean), "over": mean, "values": [0.3, 0.4, 0.8]}
    with pytest.warns(sp.SemiparamWarning) as caught:
        search = sp.scan(data, **options, output=path)
    assert any("are kept" in str(warning.message) for warning in caught)
    saved = [json.loads(line)["rows"][0][5] for line in (*kept[1:], last)]
    assert search.limits[:2].tolist() == saved[:2]
    assert search.limits[2] == pytest.approx(saved[2], rel=0.3)
    assert search.distorted.tolist() == [True, False, False]
    with pytest.raises(sp.SemiparamError, match="holds another study"):
        sp.scan(data[1:], **options, output=path)


def scan_with_toys(folder, n_toys):
    data = np.random.default_rng(1).random(500)
    mean = zfit.Parameter("mean", 0.35)
    options = {"over": mean, "values": [0.3, 0.5], "output": folder / "study-v2-scan.jsonl"}
    search = sp.scan(data, gauss(mean=mean), np.random.default_rng(2).random(500), **options)
    search.global_significance(n_toys, seed=1, output=folder / "study-v2-global.jsonl")
    return search


def test_files_of_version_2_resume(tmp_path):
    """Also fails if a class or a field of the model, which the files digest, is renamed."""
    saved = {}
    for name in ("study-v2-scan.jsonl", "study-v2-global.jsonl"):
        saved[name] = (REPOSITORY / "tests" / "saved" / name).read_text()
        (tmp_path / name).write_text(saved[name])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*another version of the profiled model")
        search = scan_with_toys(tmp_path, 4)
    lines = saved["study-v2-scan.jsonl"].splitlines()[1:]
    assert search.yields.tolist() == [json.loads(line)["rows"][0][0] for line in lines]
    added = (tmp_path / "study-v2-global.jsonl").read_text()
    assert json.loads(added.removeprefix(saved["study-v2-global.jsonl"]))["indices"] == [3]
