"""The README, the manual and the tutorials run as written."""

import io
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import urllib.error
import urllib.request

import nbclient
import nbformat
import numpy as np
import pytest
import uproot
import zfit
from helpers import REPOSITORY

import zfit_semiparam as sp
from zfit_semiparam._cli.main import main

PAGES = [REPOSITORY / "README.md", *sorted((REPOSITORY / "docs").glob("*.md"))]
TUTORIALS = REPOSITORY / "tutorials"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.fixture
def _beside_an_ntuple(tmp_path, monkeypatch, rng):
    monkeypatch.chdir(tmp_path)
    mass = np.r_[rng.normal(3.686, 0.04, 200), rng.uniform(3, 5, 4000)]
    charge = np.r_[np.full(200, -1), rng.choice([-1, 1], 4000)]
    with uproot.recreate("dimuon.root") as file:
        file.mktree("events", {"M": mass, "Q1": np.ones_like(charge), "Q2": charge})


@pytest.mark.usefixtures("_beside_an_ntuple")
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_examples(page, tmp_path):
    (tmp_path / "example.py").write_text("\n".join(blocks(page, "python")), encoding="utf-8")
    assert {"sp", "Shape"} & runpy.run_path("example.py", run_name="__main__").keys()


@pytest.mark.usefixtures("_beside_an_ntuple")
def test_command_example():
    (command,) = blocks(REPOSITORY / "docs" / "command-line.md", "bash")
    assert main(shlex.split(command.replace("\\\n", ""))[1:]) == 0


def test_manual_builds_without_warnings(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "sphinx", "-W", "-q", REPOSITORY / "docs", tmp_path], check=True
    )
    assert "Abramson" in (tmp_path / "api.html").read_text(encoding="utf-8")


def test_readme_links_exist():
    for target in re.findall(r"\]\((?!http)([^)#]+)", PAGES[0].read_text(encoding="utf-8")):
        assert (REPOSITORY / target).exists()


@pytest.mark.parametrize("path", sorted(TUTORIALS.glob("*.ipynb")), ids=lambda p: p.stem)
def test_notebook(path, tmp_path, monkeypatch, request):
    def count_plots(notebook):
        outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
        return sum("image/png" in output.get("data", ()) for output in outputs)

    if "cms" in path.name:
        shutil.copy(TUTORIALS / "open_data.py", tmp_path)
        ntuple = request.getfixturevalue("shared") / "cms_dimuon_2010.root"
        monkeypatch.setenv("ZFIT_SEMIPARAM_DIMUON", str(ntuple))
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(path, as_version=4)
    saved_plots = count_plots(notebook)
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": str(tmp_path)}}).execute()
    assert count_plots(notebook) == saved_plots >= 4
    assert path.stat().st_size < 200_000


@pytest.fixture
def open_data(monkeypatch):
    monkeypatch.delenv("ZFIT_SEMIPARAM_DIMUON", raising=False)
    return runpy.run_path(str(TUTORIALS / "open_data.py"))


def dimuons(path):
    data = sp.read(path, zfit.Space("M", 0, 200), columns=["Q1", "Q2"])
    return np.column_stack([data["M"], *data.columns.values()])


def test_the_published_table_is_read(open_data, shared, tmp_path, monkeypatch):
    csv = shared / "MuRun2010B_first2000.csv"
    monkeypatch.setenv("ZFIT_SEMIPARAM_DIMUON", str(csv))
    expected = np.loadtxt(csv, delimiter=",", skiprows=1, usecols=(20, 10, 19))
    np.testing.assert_allclose(dimuons(open_data["dimuon_file"](tmp_path)), expected)


@pytest.mark.parametrize(
    "content",
    [
        b"Q1,Q2,M \n1,-1,3.5\n",
        "M;Q1;Q2\r\n3.5;1;-1\r\n".encode("utf-16"),
        b"\xef\xbb\xbfM,Q1,Q2\n3.5, 1, -1\n,,\n",
    ],
)
def test_what_a_mock_download_brings_is_read(open_data, tmp_path, monkeypatch, content):
    monkeypatch.setattr(urllib.request, "urlopen", lambda *_, **__: io.BytesIO(content))
    assert dimuons(open_data["dimuon_file"](tmp_path)).tolist() == [[3.5, 1, -1]]


def test_failed_download_says_what_to_fetch(open_data, tmp_path, monkeypatch):
    def offline(*_, **__):
        raise urllib.error.URLError("no network")

    monkeypatch.setattr(urllib.request, "urlopen", offline)
    with pytest.raises(RuntimeError, match=r"Fetch .*MuRun2010B\.csv by hand"):
        open_data["dimuon_file"](tmp_path)
    assert not list(tmp_path.iterdir())
    (tmp_path / "MuRun2010B.csv").write_text("M,Q1,Q2\n3.5,1,-1\n3.6,1")
    with pytest.raises(sp.SemiparamError, match="line 3"):
        dimuons(open_data["dimuon_file"](tmp_path))
