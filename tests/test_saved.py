"""Files from earlier releases, in ``saved/``, must keep opening with the same content."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import uproot
import zfit
from helpers import UNIT, flat, gauss

import zfit_semiparam as sp
from zfit_semiparam._pdfs.sidebands import SidebandPDF

SAVED = Path(__file__).parent / "saved"


@pytest.mark.parametrize("path", sorted(SAVED.glob("pdf-*.json")), ids=lambda path: path.stem)
def test_pdfs(path):
    content = json.loads(path.read_text())
    kinds = (sp.TransformedKDE, sp.ProfiledKDE, sp.TransformedPDF, SidebandPDF)
    (kind,) = (kind for kind in kinds if kind.__name__ == content["pdf"]["type"])
    pdf = kind.from_dict(content["pdf"])
    np.testing.assert_allclose(
        pdf.ext_pdf(np.array(content["points"])), content["values"], rtol=1e-12
    )
    penalties = [float(constraint.value()) for constraint in pdf.constraints]
    assert penalties == pytest.approx(content["penalties"], rel=1e-9)
    with pytest.raises(sp.SemiparamError, match="upgrade"):
        kind.from_dict({**content["pdf"], "format_version": 99})


def test_study_opens_and_resumes(tmp_path):
    path = shutil.copy(SAVED / "study-v1.jsonl", tmp_path)
    saved = sp.load_toys(path)
    options = {"n_events": 200, "n_control": 200, "n_signal": 20, "n_toys": 6, "seed": 1}
    resumed = sp.toys(flat, gauss(), **options, output=path)
    assert resumed.yields[:4].tolist() == saved.yields.tolist()
    np.testing.assert_allclose(resumed.yields, sp.toys(flat, gauss(), **options).yields, atol=0.01)


def test_result_keeps_its_keys(case_fit):
    def keys(value, prefix=""):
        if not isinstance(value, dict):
            return {prefix}
        return set().union(*(keys(item, f"{prefix}/{key}") for key, item in value.items()))

    saved = json.loads((SAVED / "fit-v1.json").read_text())
    assert keys(saved) <= keys({**case_fit.to_dict(), "bootstrap": None})


def test_another_process_without_the_root_file(tmp_path, rng):
    with uproot.recreate(tmp_path / "control.root") as file:
        file.mktree("t", {"x": rng.beta(1, 2, 500)})
    control = sp.read_root(tmp_path / "control.root", UNIT)
    model = zfit.pdf.SumPDF(
        [sp.TransformedKDE(control), sp.ProfiledKDE(control), gauss()], [0.3, 0.4]
    )
    (tmp_path / "control.root").unlink()
    script = (
        "import sys, zfit, zfit_semiparam; model = zfit.pdf.SumPDF.from_json(sys.stdin.read());"
        "print(model.pdf([0.0, 0.35, 0.9]).numpy().tolist())"
    )
    output = subprocess.check_output(
        [sys.executable, "-c", script], input=model.to_json(), text=True
    )
    assert json.loads(output) == model.pdf([0.0, 0.35, 0.9]).numpy().tolist()
