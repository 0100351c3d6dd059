"""A scan's file from an earlier release."""

import json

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
