"""What TTree::Draw of ROOT 6.40 selects from files that ROOT wrote."""

import csv

import pytest
import uproot
from helpers import SHARED
from ntuples import outcome, values

import zfit_semiparam as sp

ANSWERS = SHARED / "cuts" / "answers.csv"
# Without the file one row remains, for the fixture to skip with its reason.
TABLE = ANSWERS.read_text() if ANSWERS.exists() else "column,cut\nm,"
ROWS = list(csv.DictReader(TABLE.splitlines()))
# ROOT's answer, with a word about events that it weights, skips or passes by accident.
WARNED = {
    "x", "x*(y>0)", "(x>0)+(y>0)", "q==1==b", "pt[idx]>20", "!(pt[1]>20&&x>0)",
    "!(x>0&&pt[1]>20)", "!(n>1&&pt[1]>20)", "pt[0]", "pt[0]+pt[1]", "pt*jpt[0]",
}  # fmt: skip


@pytest.fixture(scope="module")
def tree(shared):
    with uproot.open(shared / "cuts" / "branches.root") as file:
        yield file["t"]


@pytest.mark.parametrize("row", ROWS, ids=lambda row: f"{row['column']} where {row['cut']}")
def test_answer(tree, row):
    found, messages = outcome(tree, row["column"], row["cut"])
    if row["need"] == "answer or say so" and isinstance(found, str):
        assert "ROOT" in found
        assert "Python" in found
        return
    assert len(found) == int(row["rows"])
    assert sum(found) == pytest.approx(float(row["sum"]), rel=1e-6)
    if row["need"] == "answer":
        assert bool(messages) == ((row["cut"] or row["column"]) in WARNED)


def test_weight_in_a_cut(tree):
    with pytest.warns(sp.SemiparamWarning, match="weights="):
        assert values(tree, cut="w*(x>0)") == values(tree, cut="x>0")
    assert sum(values(tree, "w", "x>0")) == pytest.approx(56.93, abs=0.005)


def test_split_objects(shared):
    path = shared / "cuts" / "split.root"
    first = values(path, "mu1.pt")
    assert (len(first), first[0]) == (100, 10.0)
    assert values(path, "mu2/pt")[0] == 50.0
    with pytest.raises(sp.SemiparamError, match=r"'pt' is ambiguous.*'mu1\.pt' or 'mu2\.pt'"):
        values(path, "pt")


def test_members_of_an_object_stored_whole(shared):
    path = shared / "cuts" / "split.root"
    with uproot.open(path) as file:
        assert values(path, "p4.fP.fX") == file["t/p4"].array().fP.fX.tolist()
    with pytest.raises(sp.SemiparamError, match=r"objects.*p4\.fE"):
        values(path, "p4")
    with pytest.raises(sp.SemiparamError, match=r"no branch 'p4\.fQ'"):
        values(path, "p4.fQ")


def test_fixed_array_times_a_number_in_as_many_events(shared):
    assert values(shared / "cuts" / "three.root", "fix*x") == [1, 2, 3, 10, 20, 30, 100, 200, 300]


def test_friend(shared):
    path = shared / "cuts" / "friend.root"
    assert len(values(f"{path}:t", cut="bdt>0.5", friends="fr")) == 50
    with pytest.raises(sp.SemiparamError, match=r"three\.root has 3 entries, but 't' has 100"):
        values(f"{path}:t", friends=shared / "cuts" / "three.root")


@pytest.mark.parametrize(
    "column",
    ["ArrayF64[3]", "evt.ArrayF64[3]", "evt.P3.Py", "P3.Py", "Py", "Length$(StlVecF64)*0+I16"],
)
def test_members_of_a_split_event(shared, column):
    path = shared / "formats" / "uproot-small-evnt-tree-fullsplit.root"
    assert values(path, column) == list(range(100))


@pytest.mark.parametrize(
    ("cut", "same"),
    [
        ("good && y > 0", "x > 0 && y > 0"),
        ("!good", "x <= 0"),
        ("name == 'ee'", 'strstr(str, "e")'),
        ("evt == 36028797018963969", "Entry$ == 1"),
        ("ul >> 63", "Entry$ % 2"),
        ("t.x > 0", "x > 0"),
        ("AnalysisElectronsAuxDyn[0].pt > 20", "pt[0] > 20"),
    ],
)
def test_other_spellings(tree, cut, same):
    assert values(tree, cut=cut) == values(tree, cut=same)
