"""Events from CSV, TSV and Parquet."""

import bz2
import csv
import functools
import gzip
import http.server
import lzma
import threading
import tracemalloc
import zipfile

import hypothesis
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import zfit
from hypothesis import strategies as st
from ntuples import values, write_ntuple
from pyarrow import parquet

import zfit_semiparam as sp

OBS = zfit.Space("m", 0, 5000)
CLEAN = "m,q,tag\n1234.5,-1,é\n0.25,1,mm\n3,-1,mm\n"
CUTS = {
    "Q1*Q2 < 0": lambda t: t.Q1 * t.Q2 < 0,
    "Q1 == Q2 && pt1 > 3": lambda t: (t.Q1 == t.Q2) & (t.pt1 > 3),
    "abs(eta1) < 1.2 || abs(eta2) < 1.2": lambda t: (t.eta1.abs() < 1.2) | (t.eta2.abs() < 1.2),
    "sqrt(px1^2 + py1^2) > 5": lambda t: np.hypot(t.px1, t.py1) > 5,
    "Event % 2 == 0": lambda t: t.Event % 2 == 0,
    "(Event & 4) != 0 && !(Q1 > 0)": lambda t: (t.Event & 4 != 0) & (t.Q1 <= 0),
    'Type2 == "G"': lambda t: t.Type2 == "G",
    "2 < M < 4 and not Q1 == Q2": lambda t: (t.M > 2) & (t.M < 4) & (t.Q1 != t.Q2),
    "TMath::Max(pt1, pt2) > 6": lambda t: np.maximum(t.pt1, t.pt2) > 6,
    "Entry$ >= 1500 && (Q1 > 0 ? E1 : E2) > 9": lambda t: (
        (t.index >= 1500) & (np.where(t.Q1 > 0, t.E1, t.E2) > 9)
    ),
}


@pytest.fixture
def save(tmp_path):
    def save(content, name="t.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return str(tmp_path / name)

    return save


def masses(data):
    return data.numpy()[:, 0].tolist()


def test_open_data_are_the_same_as_csv_parquet_and_ttree(shared, tmp_path):
    text = shared / "MuRun2010B_first2000.csv"
    table = pd.read_csv(text).rename(columns=str.strip)
    table.to_parquet(tmp_path / "t.parquet", row_group_size=300)
    columns = {name: np.array(column.tolist()) for name, column in table.items()}
    tree = write_ntuple(tmp_path / "t.root", columns)
    for cut, by_hand in CUTS.items():
        expected = table[by_hand(table) & (table.M <= 100)]
        assert 50 < len(expected) < 1950
        for source in (text, tmp_path / "t.parquet", tree):
            data = sp.read(
                source, zfit.Space("M", 0, 100), cut=cut, weights="1/pt1", columns="Event"
            )
            assert masses(data) == expected.M.tolist()
            assert data.weights.numpy().tolist() == (1 / expected.pt1).tolist()
            assert data.columns["Event"].tolist() == expected.Event.tolist()


SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "old Mac": CLEAN.replace("\n", "\r").rstrip(),
    "decimal commas": SEMICOLONS,
    "thousands": SEMICOLONS.replace("1234", "1.234"),
    "quoted decimal commas": CLEAN.replace("1234.5", '"1234,5"').replace("0.25", '"0,25"'),
    "Excel's hint": "sep=;\n" + SEMICOLONS,
    "spaces": CLEAN.replace(",", " , "),
    "aligned": "     m   q tag\n1234.5  -1   é\n  0.25   1  mm\n     3  -1  mm\n",
    "title": "Run 7, muons,,\n\n" + CLEAN,
    "comments": "# made on 1.2.2020\n" + CLEAN.replace("0.25", "# check\n0.25"),
    "savetxt": "# " + CLEAN.replace(",", " "),
    "units": CLEAN.replace("tag\n", "tag\nGeV,e,-\n"),
    "unit in the name": CLEAN.replace("m,q", "M [MeV],Q"),
    "empty rows": CLEAN.replace("é\n", "é\n\n,,\n") + ",,\n \n",
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "pandas' index": ",m,q,tag\n0,1234.5,-1,é\n1,0.25,1,mm\n2,3,-1,mm\n",
    "R's row names": '"m" "q" "tag"\n"1" 1234.5 -1 "é"\n"2" 0.25 1 "mm"\n"3" 3 -1 "mm"\n',
    "typographic minus": CLEAN.replace("-", "−"),
    "plus signs": CLEAN.replace(",1,", ",+1,"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode("utf-16")),
    "zstd": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_table_as_people_save_it(save, form):
    data = sp.read(save(SAVED[form]), OBS, cut="q < 0", columns=["tag"])
    assert (masses(data), data.columns["tag"].tolist()) == ([1234.5, 3], ["é", "mm"])


def test_code_pages(save):
    path = save(CLEAN.replace("é", "ж").encode("cp1251"))
    assert values(path) == [1234.5, 0.25, 3]
    with pytest.warns(sp.SemiparamWarning, match="read as cp1252; give encoding="):
        sp.read(path, OBS, columns=["tag"])
    assert masses(sp.read(path, OBS, cut='tag == "ж"', encoding="cp1251")) == [1234.5]


@pytest.mark.parametrize(
    "text",
    ["m\n1,5\n2,25\n", "m\n1.5\n2.25", "1.5\n2.25\n", "# m\n1.5e0\n2.25e0\n", "x;m\n1;1,5\n2;2,25"],
)
def test_the_smallest_tables(save, text):
    assert values(save(text)) == [1.5, 2.25]


def test_what_is_ambiguous_names_its_option(save):
    path = save("m;q\n1.234;1\n2.500;1\n")
    with pytest.raises(sp.SemiparamError, match=r"line 2, column 'm': '1\.234'.*decimal="):
        values(path)
    assert masses(sp.read(path, OBS, decimal=",")) == [1234, 2500]
    assert masses(sp.read(path, OBS, decimal=".")) == [1.234, 2.5]
    with pytest.raises(sp.SemiparamError, match="column1 and so on; header="):
        values(path := save("1,2\n3,4\n"))
    assert masses(sp.read(path, OBS, branches={"m": "column2"}, delimiter=",")) == [2, 4]
    with pytest.raises(sp.SemiparamError, match=r"'m' is ambiguous.*column1 or column2"):
        values(save("m,m\n1,2\n"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("0.25", "#DIV/0!"), "line 3, column 'm': '#DIV/0!' is not a number"),
        (CLEAN.replace("1234.5", "about 5"), "line 2, column 'm': 'about 5' is not a number"),
        (CLEAN.replace("0.25", "####"), "line 3, column 'm': '####' is not a number"),
        (CLEAN.replace("0.25", "TRUE"), "line 3, column 'm': 'TRUE' is not a number"),
        ("low,high,n\n0,1,5\n", "if its rows are bins, name the column of contents"),
        (CLEAN.replace("0.25", "2020-01-02"), "line 3, column 'm'"),
        (CLEAN.replace("0.25", "0,25"), "line 3 has 4 cell"),
        ("q,r,m\n3.5,1,-1\n3.6,1", "line 3 has 2 cell"),
        (CLEAN[:-6], "line 4 has 2 cell"),
        (CLEAN.replace("0.25,1,mm", '0.25,1,"mm'), "line 3 has a quote that is not closed"),
        ("m,q\n", "has no entries"),
        ("", "the file is empty"),
        ("<!DOCTYPE html><p>Not found", "web page"),
        (gzip.compress(CLEAN.encode() * 50)[:-20], "truncated or damaged"),
        (b"PAR1" + bytes(100), "not a Parquet file, or is truncated"),
        (bytes(range(256)), "not ROOT, Parquet or text"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(save, content, message):
    with pytest.raises(sp.SemiparamError, match=rf"t\.csv.*{message}"):
        values(save(content))


@pytest.mark.parametrize("minus_one", ["(1)", "1-"])
@pytest.mark.parametrize(("charges", "line"), [("+--+--", 3), ("-+++", 2), ("---", 2)])
def test_a_bookkeepers_minus_is_blamed_on_its_own_line(save, minus_one, charges, line):
    rows = "".join(f"2.5,{minus_one if sign == '-' else 1}\n" for sign in charges)
    with pytest.raises(sp.SemiparamError, match=f"line {line}, column 'q'.*write a minus sign"):
        values(save(f"m,q\n{rows}"), cut="q > 0")


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("row", ["{m},{note},1", "{m},1,{note}"])
def test_rows_between_two_lone_quotes_do_not_vanish_silently(save, row, line_end):
    notes = ["a", "b", '"', "c", '"', "d", "e"]
    lines = ["m,x,y", *(row.format(m=m + 0.5, note=note) for m, note in enumerate(notes))]
    with pytest.warns(sp.SemiparamWarning, match="quotes in lines 4 and 6 make one cell"):
        values(save(line_end.join(lines)))


def test_a_list_without_a_header_may_have_decimal_commas(save):
    path = save("3052,24\n3101,5\n")
    with pytest.raises(sp.SemiparamError, match=r"'3052,24' are read as two columns.*decimal=','"):
        values(path)
    with pytest.warns(sp.SemiparamWarning, match="'3052,24' are read as two columns"):
        values(path, "column1")
    assert masses(sp.read(path, OBS, decimal=",")) == [3052.24, 3101.5]


def test_a_first_cell_that_may_be_a_unit_is_named(save):
    with pytest.warns(sp.SemiparamWarning, match=r"Line 2, \['abc'\], is taken for a part of"):
        assert values(save("m\nabc\n3.5\n")) == [3.5]


def test_archives_and_spreadsheets(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "t.zip", "w") as archive:
        archive.writestr("data/t.csv", CLEAN)
    assert values(path) == [1234.5, 0.25, 3]
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("[Content_Types].xml", "")
    with pytest.raises(sp.SemiparamError, match="save the sheet as CSV"):
        values(path)


def test_a_cell_far_down_is_found(save, monkeypatch):
    monkeypatch.setattr("zfit_semiparam._reading.tables.delimited._BLOCK", 4096)
    rows = "title\r\n\r\nm,q\r\n" + "1.5,1\r\n" * 50_000
    with pytest.raises(sp.SemiparamError, match="line 50004, column 'q': 'one'"):
        values(save(rows + "2.5,one\r\n"), cut="q > 0")
    with pytest.warns(sp.SemiparamWarning, match=r"'q' has 2 cell.*first in line 50004"):
        assert len(values(save(rows + "2.5,\r\n2.5,NA\r\n"), cut="q > 0")) == 50_000


def test_long_integers_truth_values_and_labels_that_look_like_numbers(save):
    path = save("m,id,ok,run\n1,9007199254740993,True,007\n2,18446744073709551615,FALSE,7\n")
    assert values(path, cut="id == 9007199254740993") == values(path, cut="ok") == [1]
    assert values(path, cut='run == "007"') == [1]
    assert sp.read(path, OBS, columns="id").columns["id"].tolist() == [2**53 + 1, 2**64 - 1]


def test_further_columns_stay_aligned(save):
    path = save("m,t,tag\n1,10,a\n9,90,b\n,50,c\n2,,d\n3.5,35,e\n4.5,45,f\n")
    with pytest.warns(sp.SemiparamWarning) as caught:
        data = sp.read(path, zfit.Space("m", 0, 4), columns={"twice": "2*t", "tag": "tag"})
    assert any("'t' has 1 cell(s) without a finite number" in str(one.message) for one in caught)
    assert (masses(data), data.columns["tag"].tolist()) == ([1, 2, 3.5], ["a", "d", "e"])
    np.testing.assert_array_equal(data.columns["twice"], [20, np.nan, 70])


def test_parquet_with_lists_records_and_gaps(tmp_path):
    table = {
        "mu": [[{"pt": 1.0, "q": 1}, {"pt": 2.0, "q": -1}], [], [{"pt": 3.0, "q": 1}]],
        "w": [0.5, None, 2.0],
        "tag": pa.array(["a", "b", "c"]).dictionary_encode(),
        "day": pa.array([1, 2, 3], pa.date32()),
    }
    parquet.write_table(pa.table(table), path := tmp_path / "t.parquet", row_group_size=2)
    data = sp.read(path, OBS, branches={"m": "mu.pt"}, cut="q > 0", columns=["tag"])
    assert (masses(data), data.columns["tag"].tolist()) == ([1, 3], ["a", "c"])
    with pytest.warns(sp.SemiparamWarning, match="'w' has 1 cell.*first in row 2"):
        assert values(path, "Sum$(pt)", "w > 0") == [3, 3]
    with pytest.raises(sp.SemiparamError, match="'day' holds date32"):
        values(path, "day")


def test_a_struct_column(tmp_path):
    parquet.write_table(
        pa.table({"mu": [{"pt": 1.5}, {"pt": 2.5}]}), path := tmp_path / "t.parquet"
    )
    assert values(path, "mu.pt") == values(path, "pt") == [1.5, 2.5]


def test_a_partitioned_folder(tmp_path):
    table = {"m": [1.5, 2.5, 3.5], "year": [2017, 2018, 2018], "tag": ["e e", "e e", "mm"]}
    parquet.write_to_dataset(pa.table(table), tmp_path, partition_cols=["year", "tag"])
    (tmp_path / "_temporary").mkdir()
    parquet.write_table(pa.table({"m": [9.0]}), tmp_path / "_temporary" / "0.parquet")
    data = sp.read(tmp_path, OBS, cut="year > 2017", columns=["tag"])
    assert (masses(data), data.columns["tag"].tolist()) == ([2.5, 3.5], ["e e", "mm"])
    assert values(tmp_path, "year", 'tag == "e e"') == [2017, 2018]


def test_many_files_folders_and_friends(save, tmp_path):
    (tmp_path / "parts").mkdir()
    for part in (1, 2):
        save(f"m\n{part}.5\n", f"{part}.csv")
        parquet.write_table(pa.table({"m": [part]}), tmp_path / "parts" / f"{part}.parquet")
    tree = write_ntuple(tmp_path / "t.root", {"m": np.array([7.0, 8.0])})
    assert values([f"{tmp_path}/*.csv", tmp_path / "parts", tree]) == [1.5, 2.5, 1, 2, 7, 8]
    assert values(tree, cut="score > 0.5", friends=save("score\n0.1\n0.9\n", "bdt.tsv")) == [8]
    with pytest.warns(sp.SemiparamWarning, match="more than once"):
        assert values([tmp_path / "1.csv", f"{tmp_path}/./1.csv"]) == [1.5]


def test_a_url(save, tmp_path):
    save(gzip.compress(CLEAN.encode()), "t.csv.gz")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        folder = f"http://127.0.0.1:{server.server_port}"
        try:
            assert masses(sp.read(f"{folder}/t.csv.gz", OBS)) == [1234.5, 0.25, 3]
            with pytest.raises(
                sp.SemiparamError, match=r"other\.csv cannot be read: it is missing"
            ):
                sp.read(f"{folder}/other.csv", OBS)
        finally:
            server.shutdown()


def test_bins_that_are_read_as_events_warn(save):
    path = save("m,counts\n" + "".join(f"{i + 0.5},{i * i % 17}\n" for i in range(40)))
    with pytest.warns(sp.SemiparamWarning, match="like a spectrum's bins"):
        sp.read(path, OBS)


@hypothesis.settings(max_examples=60)
@hypothesis.given(
    rows=st.lists(
        st.tuples(st.floats(-1e9, 1e9), st.text('ab ,;\n"', max_size=6), st.integers(-5, 5)),
        min_size=1,
        max_size=12,
    ),
    delimiter=st.sampled_from(",;\t|"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC]),
    block=st.integers(8, 200),
)
def test_what_python_writes_comes_back(tmp_path_factory, rows, delimiter, quoting, block):
    path = tmp_path_factory.getbasetemp() / "written.csv"
    with path.open("w", newline="") as file:
        writer = csv.writer(file, delimiter=delimiter, quoting=quoting)
        writer.writerows([("m", "note", "q"), (0.5, "", 0), *rows])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("zfit_semiparam._reading.tables.delimited._BLOCK", block)
        assert values(path, cut="q >= 0") == [0.5, *(m for m, _, q in rows if q >= 0)]


def test_memory_follows_the_selection(save, monkeypatch):
    monkeypatch.setattr("zfit_semiparam._reading.tables.delimited._BLOCK", 2**16)
    peaks = []
    for n_rows in (50_000, 300_000):
        path = save("m,q\n" + "1.234567890123,0\n" * n_rows + "2.5,1\n")
        tracemalloc.start()
        assert values(path, cut="q > 0") == [2.5]
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]
