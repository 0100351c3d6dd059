"""Files from earlier releases, in ``saved/``, must keep opening with the same content."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
import uproot
import zfit
from helpers import REPOSITORY, UNIT, flat, gauss

import zfit_semiparam as sp

SAVED = REPOSITORY / "tests" / "saved"
STUDY = {"n_events": 200, "n_control": 200, "n_signal": 20, "n_toys": 6, "seed": 1}


@pytest.mark.parametrize("path", sorted(SAVED.glob("pdf-*.json")), ids=lambda path: path.stem)
def test_pdfs(path):
    content = json.loads(path.read_text())
    kinds = (sp.TransformedKDE, sp.ProfiledKDE, sp.TransformedPDF, sp.SidebandPDF)
    (kind,) = (kind for kind in kinds if kind.__name__ == content["pdf"]["type"])
    pdf = kind.from_dict(content["pdf"])
    np.testing.assert_allclose(
        pdf.ext_pdf(np.array(content["points"])), content["values"], rtol=1e-12
    )
    penalties = [float(constraint.value()) for constraint in pdf.constraints]
    assert penalties == pytest.approx(content["penalties"], rel=1e-9)
    with pytest.raises(sp.SemiparamError, match="upgrade"):
        kind.from_dict({**content["pdf"], "format_version": 99})


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_saved_pdf_remembers_its_transfer(version):
    content = json.loads((SAVED / f"pdf-v{version}-profiled.json").read_text())
    assert sp.ProfiledKDE.from_dict(content["pdf"])._arguments()["transfer"] == 1


def test_study_opens_and_resumes(tmp_path):
    """Also fails if a control's model changes without a new MODEL_VERSION and a file for it."""
    path = shutil.copy(SAVED / "study-v2-model5.jsonl", tmp_path)
    saved = sp.load_toys(path)
    resumed = sp.toys(flat, gauss(), **STUDY, output=path)
    assert resumed.yields[:4].tolist() == saved.yields.tolist()
    np.testing.assert_allclose(resumed.yields, sp.toys(flat, gauss(), **STUDY).yields, atol=0.01)


@pytest.mark.parametrize(
    "name", ["study-v1.jsonl", "study-v1-model2.jsonl", "study-v1-model3.jsonl"]
)
def test_study_of_an_earlier_model_resumes_with_a_warning(tmp_path, name):
    path = shutil.copy(SAVED / name, tmp_path)
    saved, fresh = sp.load_toys(path), sp.toys(flat, gauss(), **STUDY)
    with pytest.warns(sp.SemiparamWarning, match="another version of the profiled model"):
        resumed = sp.toys(flat, gauss(), **STUDY, output=path)
    assert resumed.yields.tolist() == [*saved.yields, *fresh.yields[4:]]
    with pytest.raises(sp.SemiparamError, match=r"differs in seed, samples\."):
        sp.toys(flat, gauss(), **{**STUDY, "seed": 2}, output=path)


def test_studies_from_sidebands_resume(tmp_path):
    """Also fails if the model changes without a new MODEL_VERSION and a file for it."""
    options = {"n_events": 500, "n_signal": 20, "n_toys": 6, "seed": 1, "window": "auto"}
    fresh = sp.toys(flat, gauss(), **options)
    path = shutil.copy(SAVED / "study-v2-model5-sidebands.jsonl", tmp_path)
    resumed = sp.toys(flat, gauss(), **options, output=path)
    np.testing.assert_allclose(resumed.yields, fresh.yields, atol=0.01)
    for name in ("study-v1-model3-sidebands.jsonl", "study-v2-model4-sidebands.jsonl"):
        saved = sp.load_toys(path := shutil.copy(SAVED / name, tmp_path))
        with pytest.warns(sp.SemiparamWarning, match="another version of the profiled model"):
            resumed = sp.toys(flat, gauss(), **options, output=path)
        assert resumed.yields.tolist() == [*saved.yields, *fresh.yields[4:]]


def saved_rows(path):
    return [row for line in path.read_text().splitlines()[1:] for row in json.loads(line)["rows"]]


@pytest.fixture
def samples():
    """The data, the control and the simulation of the saved replicas and the saved scan."""
    rng = np.random.default_rng(1)
    data = np.r_[rng.beta(1, 2, 1000), rng.normal(0.35, 0.02, 60)]
    return data, rng.beta(1, 2, 2000), rng.normal(0.35, 0.02, 5000)


@pytest.mark.parametrize("version", [1, 2])
def test_replicas_of_an_earlier_model_resume_with_a_warning(tmp_path, samples, version):
    saved = SAVED / f"study-v{version}-replicas-sidebands.jsonl"
    options = {"seed": 1, "output": shutil.copy(saved, tmp_path)}
    with pytest.warns(sp.SemiparamWarning, match="another version of the profiled model"):
        replicas = sp.fit(samples[0], gauss()).bootstrap(8, **options)
    assert replicas.samples[:6].tolist() == saved_rows(saved)
    with pytest.raises(sp.SemiparamError, match="differs in entries"):
        sp.fit(samples[0][1:], gauss()).bootstrap(8, **options)


def test_replicas_of_an_unchanged_model_are_held_to_their_data(tmp_path, samples):
    saved, (data, control, _) = SAVED / "study-v1-replicas-control.jsonl", samples
    options = {"seed": 1, "output": shutil.copy(saved, tmp_path)}
    replicas = sp.fit(data, gauss(), control).bootstrap(8, **options)
    assert replicas.samples[:6].tolist() == saved_rows(saved)
    with pytest.raises(sp.SemiparamError, match="differs in minimum"):
        sp.fit(0.99 * data, gauss(), control).bootstrap(8, **options)


def test_a_scan_beside_a_simulated_peak_keeps_its_rows(tmp_path, samples):
    saved, (data, control, simulated) = SAVED / "study-v1-scan-simulated.jsonl", samples
    mean = zfit.Parameter("m", 0.6, 0.5, 0.8)
    options = {"over": mean, "values": [0.6, 0.7], "output": shutil.copy(saved, tmp_path)}
    with pytest.warns(sp.SemiparamWarning, match="are kept"):
        search = sp.scan(data, [gauss(mean=mean), simulated], control, **options)
    assert search.yields.tolist() == [row[0] for row in saved_rows(saved)]


def keys(value, prefix=""):
    if not isinstance(value, dict):
        return {prefix}
    return set().union(*(keys(item, f"{prefix}/{key}") for key, item in value.items()))


def test_scan_keeps_its_keys(rng):
    search = sp.scan(rng.random(500), gauss(float_mean=True), over="mean", values=[0.3, 0.4])
    search.global_significance()
    assert keys(json.loads((SAVED / "scan-v1.json").read_text())) <= keys(search.to_dict())


@pytest.mark.parametrize("version", [1, 2, 3])
def test_result_keeps_its_keys(case_fit, version):
    saved = json.loads((SAVED / f"fit-v{version}.json").read_text())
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
