"""Names and layouts, in a file that ROOT wrote from write_layouts.py."""

import numpy as np
import pytest
import uproot
from ntuples import KINDS, LAYOUTS, values, write_ntuple

import zfit_semiparam as sp

TREE = f"{LAYOUTS}:t"


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        ("mu1.pt", [10, 11, 12]),
        ("mu2.pt * mu2.q", [-50, -51, -52]),
        ("event.best.pt", [90, 91, 92]),
        ("best.pt", [90, 91, 92]),
        ("array[3]", [0, 1, 2]),
        ("whole.pt", [10, 11, 12]),
        ("list.k", [0, 7, 14]),
        ("fixed", [0.5, 0, 0.5, 1, 0.5, 2]),
        ("pairs", [10, -1, 20, -1, 21, -1]),
        ("pairs[][0]", [10, 20, 21]),
        ("v[n]", [0.5, 1.5, 2.5]),
        ("2 * doubled", [4, 8, 12]),
    ],
)
def test_column(column, expected):
    assert values(TREE, column) == expected


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ("pt", r"'pt' is ambiguous.*'event\.best\.pt' or 'mu1\.pt' or 'mu2\.pt'"),
        ("whole", r"holds objects.*whole\.pt"),
        ("mu1", r"holds objects.*mu1\.pt"),
        ("whole.Pt()", r"methods such as 'whole\.Pt' are not called"),
        ("uneven.varying", r"uproot cannot read the branch 'uneven\.varying' \(leaf-list with"),
        ("circle", "alias 'circle' is defined by itself"),
        ("broken", r"no branch 'gone' \(in the alias 'broken'\)"),
    ],
)
def test_refusal(column, message):
    with pytest.raises(sp.SemiparamError, match=rf"layouts\.root: .*{message}"):
        values(TREE, column)


def test_computed_index_into_a_vector_beside_a_list():
    with pytest.warns(sp.SemiparamWarning, match="std::vector by a computed index"):
        assert values(TREE, "fixed", "v[n] > 2") == [0.5, 2]


def test_friends_in_the_same_file():
    with uproot.open(TREE) as tree:
        assert values(tree, "id", friends="plain") == [2, 1, 0]
    with pytest.raises(sp.SemiparamError, match="BuildIndex"):
        values(TREE, "id", friends="indexed")


@pytest.mark.parametrize("kind", KINDS)
def test_friend_of_another_length(kind, tmp_path):
    friend = write_ntuple(tmp_path / "bdt.root", {"bdt": np.ones(4)}, kind)
    with pytest.raises(sp.SemiparamError, match=r"bdt\.root has 4 entries, but 't' has 3"):
        values(TREE, friends=friend)


@pytest.mark.parametrize("kind", KINDS)
def test_fixed_array_times_a_number_in_as_many_events(kind, tmp_path):
    columns = {"fix": np.tile([1.0, 2, 3], (3, 1)), "x": np.array([1.0, 10, 100])}
    path = write_ntuple(tmp_path / "three.root", columns, kind)
    assert values(path, "fix*x") == [1, 2, 3, 10, 20, 30, 100, 200, 300]


def test_an_rntuple_of_root_6_40():
    """Uproot reads it from 5.7.2 on."""
    path = LAYOUTS.with_name("rntuple.root")
    assert (values(path), values(path, "v[1]", "m > 1")) == ([0.5, 1.5, 2.5], [-1.5, -2.5])
