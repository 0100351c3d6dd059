"""Spectra from HEPData and from plain tables of bins."""

import csv
import runpy

import hist
import hypothesis
import numpy as np
import pandas as pd
import pytest
import yaml
import zfit
from helpers import REPOSITORY
from hypothesis import strategies as st

import zfit_semiparam as sp
from zfit_semiparam._reading.containers import as_histogram

EDGES = np.r_[np.arange(100, 120, 2), np.arange(120, 130, 0.5), np.arange(130, 161, 2)]
WIDTHS = np.diff(EDGES)
COUNTS = np.random.default_rng(1).poisson(300 * WIDTHS).astype(float)
HEPDATA = """#: table_doi: 10.0/made.up
#: description: A description that goes on,
over 2 lines, with 1.5 commas
#: keyword reactions: P P --> X

#: REGION,,,barrel
m [GEV],m [GEV] LOW,m [GEV] HIGH,Events,stat +,stat -,sys +,sys -
0.5,0,1,4,2,-2,10%,-10%
1.5,1,2,1,1,-1,10%,-10%
3.5,3,4,9,3,-3,10%,-10%

#: REGION,,,endcap
m [GEV],m [GEV] LOW,m [GEV] HIGH,Events,stat +,stat -
0.5,0,1,2.5,20%,-20%
1.5,1,2,-,0,0
3.5,3,4,1e-05,1e-05,-1e-05
"""


@pytest.fixture
def save(tmp_path):
    def save(content, name="t.csv"):
        if isinstance(content, dict):
            content = pd.DataFrame(content).to_csv(index=False, float_format="%.6g")
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return str(tmp_path / name)

    return save


def parts(spectrum):
    assert isinstance(spectrum, hist.Hist)
    return (
        spectrum.axes[0].edges.tolist(),
        spectrum.values().tolist(),
        spectrum.variances().tolist(),
    )


def held(spectrum):
    return as_histogram(spectrum).given_as


@pytest.mark.parametrize(
    ("name", "kind", "n_bins"),
    [
        ("pentaquarks_all", "counts", 546),
        ("pentaquarks_weighted", "weights", 546),
        ("tcc", "weights", 58),
    ],
)
def test_published_tables_as_csv_and_as_yaml(shared, save, name, kind, n_bins):
    path = shared / "tables" / f"lhcb_{name}.csv"
    lines = [line for line in path.read_text().splitlines() if line[:1].isdigit()]
    rows = np.array(list(csv.reader(lines)), dtype=float)
    spectrum = sp.read(path)
    assert (held(spectrum), len(spectrum.axes[0])) == (kind, n_bins)  # though headed as densities
    places = spectrum.axes[0].index(rows[:, 0])
    assert spectrum.values()[places].tolist() == rows[:, 3].tolist()
    assert spectrum.variances()[places] == pytest.approx(rows[:, 4] ** 2, rel=1e-4)
    assert not np.delete(spectrum.values(), places).any()
    bins = [{"low": low, "high": high} for low, high in rows[:, 1:3].tolist()]
    entries = [
        {"value": value, "errors": [{"label": "stat", "symerror": error}]}
        for value, error in rows[:, 3:5].tolist()
    ]
    table = {
        "independent_variables": [{"header": {"name": "m"}, "values": bins}],
        "dependent_variables": [{"header": {"name": "DN/DM"}, "values": entries}],
    }
    assert parts(sp.read(save(yaml.safe_dump(table), "t.yaml"))) == parts(spectrum)


@pytest.mark.parametrize(
    "change",
    [
        str,
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace(",", ";").replace(".5", ",5").encode("utf-8-sig"),
        lambda text: "\n".join(line + "," * (7 - line.count(",")) for line in text.splitlines()),
    ],
    ids=["as served", "UTF-16", "decimal commas", "padded by a spreadsheet"],
)
def test_hepdata_with_several_variables(save, change):
    path = save(change(HEPDATA))
    with pytest.raises(sp.SemiparamError, match=r"several.*REGION barrel.*REGION endcap.*values="):
        sp.read(path)
    assert parts(sp.read(f"{path}:barrel")) == ([0, 1, 2, 3, 4], [4, 1, 0, 9], [4, 1, 0, 9])
    with pytest.warns(sp.SemiparamWarning, match="no finite number, the first in line 15"):
        endcap = sp.read(path, zfit.Space("mass", 0, 4), values="endcap")
    assert parts(endcap)[1:] == ([2.5, 0, 0, 1e-5], [0.25, 0, 0, pytest.approx(1e-10)])
    assert (endcap.axes[0].name, endcap.axes[0].label) == ("mass", "m [GEV]")


def test_yaml_is_data_and_its_numbers_are_numbers(save, tmp_path):
    text = """
independent_variables:
- header: {name: m}
  values: [{value: 010}, {value: 011}]
dependent_variables:
- header: {name: N}
  values:
  - {value: 3e-05, errors: [{label: stat, asymerror: {plus: 3e-05, minus: -1e-05}}]}
  - {value: 2.5, errors: [{label: lumi, symerror: 1}, {label: stat, symerror: 20%}]}
"""
    edges, values, variances = parts(sp.read(save(text, "t.yaml")))
    assert (edges, values) == ([9.5, 10.5, 11.5], [3e-5, 2.5])
    assert variances == pytest.approx([4e-10, 0.25])
    call = f"!!python/object/apply:os.mkdir ['{tmp_path}/made']"
    for content, message in [
        (text.replace("2.5", call), "does not follow HEPData's format"),
        (text.replace(", {value: 011}", ""), "'m' has 1 values, but 'N' has 2"),
        (text.replace("2.5", "two"), "entry 2, column 'N': 'two' is not a number"),
        (text.replace("\n  - ", "\n\t- "), "spaces, not tabs"),
        ("comment: x\n---\ndata_file: a.yaml\n", r"lists the tables \['a.yaml'\]"),
        ("dependent_variables: " + "[" * 100_000, "nest"),
    ]:
        with pytest.raises(sp.SemiparamError, match=message):
            sp.read(save(content, "t.yaml"))
    assert not (tmp_path / "made").exists()


CENTRES = (EDGES[1:] + EDGES[:-1]) / 2
LIMITS = {"from": EDGES[:-1], "to": EDGES[1:]}


@pytest.mark.parametrize(
    ("table", "kind"),
    [
        ({**LIMITS, "dN/dm": COUNTS}, "counts"),
        ({**LIMITS, "sumw": COUNTS, "sumw2": COUNTS}, "counts"),
        ({"m": CENTRES, "n": COUNTS}, "counts"),
        ({"m": CENTRES[::-1], "n": COUNTS[::-1]}, "counts"),
        ({"bin": range(45), "centre": CENTRES, **LIMITS, "n": COUNTS}, "counts"),
        ({**LIMITS, "n": COUNTS, "error": np.round(COUNTS**0.5, 1)}, "counts"),
        ({**LIMITS, "events": COUNTS / WIDTHS, "error": COUNTS**0.5 / WIDTHS}, "density"),
        ({**LIMITS, "events": 5 * COUNTS / WIDTHS, "error": 5 * COUNTS**0.5 / WIDTHS}, "density"),
        ({**LIMITS, "events": COUNTS / WIDTHS}, "density"),
        ({"err": COUNTS**0.5, "n": COUNTS, "high": EDGES[1:], "low": EDGES[:-1]}, "counts"),
        (
            {"Sigma m": CENTRES, "Sigma m low": EDGES[:-1], "Sigma m high": EDGES[1:], "n": COUNTS},
            "counts",
        ),
    ],
)
def test_plain_tables(save, table, kind):
    spectrum = sp.read(save(table))
    assert parts(spectrum) == (EDGES.tolist(), COUNTS.tolist(), COUNTS.tolist())
    assert held(spectrum) == kind


def test_a_spectrometers_rounded_energies_give_even_bins(save, rng):
    channels, counts = np.arange(2000), rng.poisson(20, 2000)
    energies = 0.7 + 0.18283 * channels + 2e-8 * channels**2
    table = {"Channel": channels, "Energy (keV)": energies.round(2), "Counts": counts}
    text = "Live time (s),600\n\n" + pd.DataFrame(table).to_csv(index=False)
    with pytest.raises(sp.SemiparamError, match=r"each of \['Channel', 'Energy.*edges="):
        sp.read(path := save(text))
    for spectrum in (
        sp.read(path, edges="energy"),
        sp.read(path, zfit.Space("Energy", 0, 9), values="counts"),
    ):
        assert spectrum.values().tolist() == counts.tolist()
        assert spectrum.axes[0].centers == pytest.approx(energies, abs=1e-3)
        assert np.abs(np.diff(spectrum.axes[0].widths)).max() < 1e-6


def test_several_columns_several_files_and_parquet(save, tmp_path):
    table = {**LIMITS, "data": COUNTS, "mc": 0.3 * COUNTS, "mc_err": 0.4 * COUNTS**0.5}
    pd.DataFrame(table).to_parquet(other := tmp_path / "t.parquet")
    with pytest.raises(sp.SemiparamError, match=r"name one of \['data', 'mc'\] with values="):
        sp.read(path := save(table))
    assert sp.read([path, other], values="data").values().tolist() == (2 * COUNTS).tolist()
    with pytest.warns(sp.SemiparamWarning, match="'mc_err' is taken by its name for the stat"):
        mc = sp.read(path, values="mc")
    assert (held(mc), mc.variances()) == ("weights", pytest.approx(0.16 * COUNTS, rel=1e-4))
    with pytest.raises(sp.SemiparamError, match="takes no branches, cut"):
        sp.read(path, values="mc", errors="mc_err", cut="data > 0")


def test_what_the_errors_leave_open_the_user_settles(save):
    path = save({**LIMITS, "y": 0.3 * COUNTS / WIDTHS, "dy": 0.4 * COUNTS**0.5 / WIDTHS})
    with pytest.raises(sp.SemiparamError, match=r"looks like a density.*contents='density'"):
        sp.read(path)
    density = sp.read(path, errors="dy", contents="density")
    assert density.values() == pytest.approx(0.3 * COUNTS, rel=1e-5)
    as_weights = sp.read(path, errors="dy", contents="weights")
    assert sp.read(as_weights).values() == pytest.approx(0.3 * COUNTS / WIDTHS, rel=1e-5)
    with pytest.raises(sp.SemiparamError, match="no errors, and its values are not counts"):
        sp.read(save({**LIMITS, "counts": COUNTS / 7}))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("low,high,n\n0,1,5\n1,2,x\n2,3,4\n", "line 3, column 'n': 'x' is not a number"),
        ("low,high,n\n0,1,5\n0.5,2,3\n", "overlaps"),
        ("low,high,n\n0,1,5\n0,1,3\n", "line 3, column 'low' repeats the bin"),
        ("x,n\n1,5\n2,9\n2,9\n3,4\n4,7\n", "line 4, column 'x' repeats the bin of line 3"),
        ("x,n\n1,9\n2,8\n3,7\n4,6\n2,8\n", "line 6, column 'x' repeats the bin of line 3"),
        ("x,n\n-3,5\n-2,9\n(1),3\n0,7\n", r"line 4, column 'x': '\(1\)'.*minus sign"),
        ("x,n,err\n1,1-,1\n2,9,3\n3,4,2\n", "line 2, column 'n': '1-'.*minus sign"),
        ('x,n,note\n1,5,a\n2,9,"\n3,4,b\n4,7,"\n5,1,c\n', "quotes in lines 3 and 5"),
        ("x,n\n1,5\n2.3,9\n2.9,3\n5.6,7\n", "do not tell the bins' edges"),
        ("m,pt\n3.1,5\n2.2,9\n2.9,3\n", "To read events, name the observable"),
        ("low,high,n\n0,1,5\n1e9,1000000001,3\n", "bins are too many"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(save, text, message):
    with pytest.raises(sp.SemiparamError, match=message):
        sp.read(save(text))


def test_rows_left_out_among_full_bins_are_not_taken_for_empty(save):
    table = pd.DataFrame({**LIMITS, "n": COUNTS}).drop([3, 4])
    with pytest.warns(sp.SemiparamWarning, match="2 bin.* from 106 on have no row"):
        assert np.flatnonzero(np.isnan(sp.read(save(dict(table))).values())).tolist() == [3, 4]


def test_edges_are_guessed_from_uneven_centres_only_with_a_warning(save, rng):
    edges, counts = np.geomspace(1100, 8000, 61).round(), rng.poisson(100, 60)
    given = sp.read(save({"lower edge": edges, "n": [*counts, None]}))
    assert given.axes[0].edges.tolist() == edges.tolist()
    with pytest.warns(sp.SemiparamWarning, match="taken to lie halfway"):
        guessed = sp.read(save({"m": (edges[1:] + edges[:-1]) / 2, "n": counts}))
    assert guessed.axes[0].edges == pytest.approx(edges, rel=2e-3)


@pytest.mark.parametrize(
    "name",
    [
        "Energy low gain",
        r"$m(X \to \mu\mu)$",
        r"$p_{\max}$",
        "m(Sigma pi)",
        "m(K± π)",
        "time (min)",
    ],
)
def test_a_word_inside_a_heading_gives_no_role(save, name):
    path = save({name: [101, 103, 105, 107], "n": [9, 4, 16, 1], "err": [3, 2, 4, 1]})
    for options in ({}, {"values": "n"}):
        assert parts(sp.read(path, **options))[:2] == ([100, 102, 104, 106, 108], [9, 4, 16, 1])


@pytest.mark.parametrize(
    ("name", "side", "first"),
    [("m_low", "lower", 101), ("left edge [GeV]", "lower", 101), ("upper edge", "upper", 99)],
)
def test_edges_that_are_guessed_from_a_heading_are_announced(save, name, side, first):
    with pytest.warns(sp.SemiparamWarning, match=f"taken by its name for the bins' {side} edges"):
        spectrum = sp.read(save({name: [101, 103, 105], "n": [9, 4, 16]}))
    assert spectrum.axes[0].edges.tolist() == [*range(first, first + 7, 2)]


def test_a_plain_tables_systematic_error_is_left_out(save):
    with pytest.warns(sp.SemiparamWarning, match=r"statistical, only \['syst_err'\]"):
        spectrum = sp.read(save({**LIMITS, "n": COUNTS, "syst_err": 0.02 * COUNTS}))
    assert spectrum.variances().tolist() == COUNTS.tolist()


@hypothesis.given(
    n_bins=st.integers(60, 480),
    missing=st.sets(st.integers(1, 19).map(lambda row: 3 * row - 1), max_size=3),
)
@hypothesis.example(n_bins=450, missing={20, 21, 300})
@hypothesis.example(n_bins=200, missing={36, 57, 59})  # every centre is rounded by half a digit
def test_rounded_centres_with_missing_rows(tmp_path_factory, n_bins, missing):
    rows = [row for row in range(n_bins) if row not in missing]
    path = tmp_path_factory.getbasetemp() / "rounded.csv"
    path.write_text("x,n\n" + "".join(f"{(i + 0.5) / n_bins:.3f},{1 + i % 2}\n" for i in rows))
    spectrum = sp.read(path)
    assert spectrum.axes[0].edges == pytest.approx(np.linspace(0, 1, n_bins + 1), abs=3e-4)
    assert np.ptp(spectrum.axes[0].widths) < 1e-8
    assert np.flatnonzero(spectrum.values() == 0).tolist() == sorted(missing)


def test_bins_that_become_twice_as_wide_are_no_grid_with_missing_rows(save):
    edges = np.r_[10:30:2, 30:71:4]
    table = pd.DataFrame({"m": (edges[1:] + edges[:-1]) / 2, "n": [3, 1] * 10})
    assert sp.read(save(dict(table))).axes[0].edges.tolist() == edges.tolist()
    with pytest.raises(sp.SemiparamError, match="do not tell the bins' edges"):
        sp.read(save(dict(table.drop([3]))))


def test_two_independent_variables(save):
    rows = "".join(f"{x},{x + 1},{y},{y + 2},{x + 5 * y}\n" for x in (0, 1, 2) for y in (0, 2))
    spectrum = sp.read(save("x LOW,x HIGH,y LOW,y HIGH,N\n" + rows))
    assert spectrum.values().tolist() == [[0, 10], [1, 11], [2, 12]]


@hypothesis.settings(max_examples=60)
@hypothesis.given(
    seed=st.integers(0, 10**6),
    unit=st.sampled_from([1e-3, 1.0, 1e3]),
    rate=st.sampled_from([3, 100, 10_000]),
    is_even=st.booleans(),
    is_density=st.booleans(),
)
def test_counts_come_back_from_any_table(tmp_path_factory, seed, unit, rate, is_even, is_density):
    rng = np.random.default_rng(seed)
    edges = unit * (100 + np.cumsum(np.full(31, 2.5) if is_even else rng.integers(1, 9, 31) / 4))
    counts, scale = rng.poisson(rate, 30), np.diff(edges) if is_density else 1
    table = {"lo": edges[:-1], "hi": edges[1:], "y": counts / scale, "stat": counts**0.5 / scale}
    path = tmp_path_factory.getbasetemp() / "bins.csv"
    pd.DataFrame(table).to_csv(path, index=False, float_format="%.6g")
    assert parts(sp.read(path)) == (pytest.approx(edges), counts.tolist(), counts.tolist())


@pytest.fixture(scope="module")
def published(shared):
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(REPOSITORY / "benchmarks")
        benchmark = runpy.run_path(str(REPOSITORY / "benchmarks" / "reading.py"))
    with pytest.warns(sp.SemiparamWarning, match="so weak that 'width4440'"):
        return benchmark, benchmark["pentaquarks"]()


BROADEST = pytest.mark.xfail(
    reason="0.62 of the reference's error from it, as docs/reading.md says"
)


@pytest.mark.parametrize(
    "name",
    [
        *(f"mass{m}" for m in (4312, 4440, 4457)),
        "width4312",
        "width4457",
        pytest.param("width4440", marks=BROADEST),
    ],
)
def test_pentaquarks_agree_with_the_parametric_fit(published, name):
    benchmark, fit = published
    value, error = benchmark["PENTAQUARKS"][name]
    assert fit.valid
    assert fit.parameters[name].value == pytest.approx(value, abs=error / 2)


def test_the_tetraquark_agrees_with_the_parametric_fit(published):
    with pytest.warns(sp.SemiparamWarning, match="base is zero"):
        assert published[0]["tetraquark"]().signal_yield == pytest.approx(104, abs=13)
