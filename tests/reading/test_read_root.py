import awkward as ak
import numpy as np
import pytest
import uproot
import zfit
from ntuples import KINDS, write_ntuple

import zfit_semiparam as sp
from zfit_semiparam._reading import events

M = zfit.Space("m", 0, 1)
FLAT = {
    "m": np.array([0.1, 0.2, 0.3, 0.4]),
    "q": np.array([2, 2, 1, 2], np.uint8),
    "z": np.array([1, -1, 1, 1], np.int32),
}
JAGGED = {
    "m": ak.Array([[0.1, 0.2], [], [0.3], [0.4, 0.5, 1.5]]),
    "pt": ak.Array([[5.0, 30], [], [40], [50, 1, 60]]),
    "other": ak.Array([[1.0], [2, 3], [], [4]]),
    "w": np.array([1.0, 2, 3, 4]),
}


@pytest.fixture(params=KINDS)
def write(request, tmp_path):
    def write(columns, name="events.root", tree="t"):
        return write_ntuple(tmp_path / name, columns, request.param, tree)

    return write


def read(source, obs=M, **options):
    return sp.read_root(source, obs, **options).numpy()[:, 0].tolist()


@pytest.mark.parametrize(
    "cut",
    [
        "(q==2)&(z>0)",
        "q==2 && z>0",
        "q==2 and z>0",
        "q==2 && fabs(z-1) < std::sqrt(0.5)",
        "q==2 && TMath::Abs(z-1)<0.5",
        "!(q!=2 || z<0)",
        "not (q < 2) and np.abs(z - 1) < 0.5",
        "~(q==1) & (z>0)",
        "1 < q + z - 1 < 3",
        "-q^2 < -3 && z>0",
        "(q & 2) != 0 and z > 0",
        "q - 3 == -1 && z == 1",
        "q*z\n== 2",
        "(q==2) + (z>0) == 2",
        "q/4 == 0.5 && cos(TMath::Pi()*(z+1)/2) < 0",
        "max(q, z) == 2 && TMath::Min(q, z) == 1",
    ],
)
def test_cuts(write, cut):
    assert read(write(FLAT) + ":t", cut=cut) == [0.1, 0.4]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cut": "q==2 & (z>0)"}, "precedence"),
        ({"cut": "q==2 & z>0"}, "precedence"),
        ({"cut": "q==7"}, "'q==7' selects none"),
        ({"cut": "qq==2"}, "no branch 'qq'; the closest are 'q'"),
        ({"branches": {"m": "M"}}, "no branch 'M'.*'m'"),
        ({"branches": {"m": "1000*m"}}, "units"),
        ({"branches": {"n": "m"}}, "must map"),
        ({"cut": "q=2"}, "neither"),
        ({"cut": "0<m<0.3 && z>0"}, "a < x && x < b"),
        ({"cut": "sqrt(m, m) > 0"}, "takes 1"),
        ({"cut": "tau > 0"}, "no branch 'tau'"),
    ],
)
def test_bad_selections(write, options, message):
    with pytest.raises(sp.SemiparamError, match=message):
        read(write(FLAT), **options)


@pytest.mark.parametrize(
    "cut",
    [
        '__import__("os").getcwd()',
        "open('{}', 'w')",
        "m.tofile('{}')",
        "(lambda: 1)()",
        "[x for x in m]",
        "m.__class__",
    ],
)
def test_expressions_are_never_run(write, tmp_path, cut):
    with pytest.raises(sp.SemiparamError, match="Cannot use the expression"):
        read(write(FLAT), cut=cut.format(tmp_path / "trace"))
    assert not (tmp_path / "trace").exists()


def test_jagged_candidates(write):
    path = write(JAGGED)
    data = sp.read_root(path, M, cut="pt > 20 && w != 3", weights="w * pt")
    assert data.numpy()[:, 0].tolist() == [0.2, 0.4]
    assert list(data.weights) == [30, 200]
    assert read(path, branches={"m": "m[1]"}, cut="Length$(m) > 1") == [0.2, 0.5]
    assert read(path, branches={"m": "w / 10"}, cut="Sum$(pt > 20) > 0 && pt[0] > 10") == [0.3, 0.4]
    assert read(path, cut="other[0] > 3 or w == 3") == [0.3, 0.4, 0.5]
    with pytest.raises(sp.SemiparamError, match="counted several times"):
        read(path, branches={"m": "w / 10"}, cut="pt > 20")


def test_two_observables_and_chunks(write, monkeypatch):
    monkeypatch.setattr(events, "_CHUNK", 3)
    data = sp.read_root(
        write(FLAT), M * zfit.Space("s", 0, 10), branches={"s": "q + z"}, cut="z > 0"
    )
    assert data.numpy().tolist() == [[0.1, 3], [0.3, 2], [0.4, 3]]


def test_only_needed_branches_are_read(write, rng):
    path = write({"m": rng.random(1000), "ballast": rng.random((1000, 300))})
    with uproot.open(path) as file:
        sp.read_root(file, M)
        assert file.file.source.num_requested_bytes < 100_000


def test_not_finite_values_are_counted(write):
    with pytest.warns(sp.SemiparamWarning, match="Left out 2 event"):
        assert read(write({"m": np.array([0.1, np.nan, np.inf, 5])})) == [0.1]


def test_many_files(write, tmp_path):
    paths = [
        write(FLAT, "run 1: a.root", "dir/t"),
        write({"m": np.array([0.9])}, "run2.root", "dir/t"),
    ]
    with uproot.recreate(tmp_path / "run3.root") as file:
        file.mktree("dir/t", {"m": float})
    everything = [0.1, 0.2, 0.3, 0.4, 0.9]
    assert read(f"{tmp_path}/run*.root:dir/t") == read(tmp_path / "run*.root") == everything
    with uproot.open(paths[1]) as file:
        assert read([paths[0] + ":dir/t", file["dir/t"]]) == everything
    with pytest.warns(sp.SemiparamWarning, match="read once"):
        assert read([*paths, paths[0]]) == everything


def test_newest_cycle_only(tmp_path):
    with uproot.recreate(tmp_path / "cycles.root") as file:
        file.mktree("t", {"m": np.array([0.1])})
        file.mktree("t", {"m": np.array([0.1, 0.2])})
    with uproot.open(tmp_path / "cycles.root") as file:
        assert file.keys() == ["t;1", "t;2"]
    assert read(tmp_path / "cycles.root") == [0.1, 0.2]


def test_bad_sources(write, tmp_path):
    good = write(FLAT, tree="events")
    (tmp_path / "text.root").write_text("m\n0.1\n" * 100)
    (tmp_path / "cut.root").write_bytes((tmp_path / "events.root").read_bytes()[:-100])
    for source, message in [
        (good + ":event", "no tree 'event'; the closest are 'events'"),
        (f"{tmp_path}/evnt*.root", r"evnt\*\.root.*'events.root'"),
        ([good, write({"n": FLAT["m"]}, "lacks.root")], "lacks.root.*no branch 'm'"),
        ([good, tmp_path / "text.root"], "text.root.*not a ROOT file"),
        ([good, tmp_path / "cut.root"], "cut.root.*truncated"),
    ]:
        with pytest.raises(sp.SemiparamError, match=message):
            read(source)


@pytest.mark.parametrize(
    ("source", "obs", "cut", "entries"),
    [
        ("uproot-Zmumu-zstd.root:events", ("M", 60, 120), "Q1*Q2<0", 2004),
        ("uproot-HZZ.root:events", ("Muon_E", 20, 200), "Muon_Charge>0 && NMuon>=2", 1293),
        ("Run2012BC_*.root:Events", ("Muon_pt", 5, 100), "abs(Muon_eta)<1.2", 1288),
    ],
)
def test_files_written_by_root(shared, source, obs, cut, entries):
    weights = "EventWeight" if "HZZ" in source else None
    data = sp.read_root(f"{shared}/formats/{source}", zfit.Space(*obs), cut=cut, weights=weights)
    assert data.num_entries == entries
    assert float(data.samplesize) == pytest.approx(9.29868 if weights else entries, rel=1e-5)
