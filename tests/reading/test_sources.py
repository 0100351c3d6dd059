"""Paths, URLs, friends and histograms."""

import http.server
import re
import shutil
import threading

import hist
import numpy as np
import pytest
import uproot
from ntuples import KINDS, LAYOUTS, values, write_ntuple

import zfit_semiparam as sp
from zfit_semiparam._cli.main import main
from zfit_semiparam._reading.sources import distinct_sources
from zfit_semiparam._reading.spectra import read_spectrum

FOUR = {"m": np.array([0.0, 1, 2, 3])}


@pytest.mark.parametrize("kind", KINDS)
def test_a_file_in_two_spellings_is_read_once(kind, tmp_path):
    path = write_ntuple(tmp_path / "a.root", FOUR, kind)
    (tmp_path / "link.root").hardlink_to(path)
    with uproot.open(path) as file:
        for again in (f"{path}:t", f"{path}:/t;1", f"file://{path}", tmp_path / "l*", file["t"]):
            with pytest.warns(sp.SemiparamWarning, match="read once"):
                assert values([path, again]) == [0, 1, 2, 3]
    copy = shutil.copy(path, tmp_path / "copy.root")
    assert values([path, copy], "Entry$ + 10 * Entries$", "LocalEntry$ == 1") == [81, 85]


@pytest.mark.parametrize("scheme", ["", "file://", "simplecache::file://"])
def test_name_that_goes_on_after_root(scheme, tmp_path):
    path = write_ntuple(tmp_path / "DAOD.pool.root.1", FOUR, tree="dir/tree")
    source = f"{scheme}{path}:dir/tree"
    with uproot.open(source) as tree:
        assert values(source) == tree["m"].array().tolist()


@pytest.mark.parametrize(
    ("url", "file", "tree"),
    [
        ("root://host:1094//DAOD.pool.root.1:tree", "root://host:1094//DAOD.pool.root.1", "tree"),
        ("https://host:8443/a.ROOT: /dir//t", "https://host:8443/a.ROOT", "dir/t"),
        ("https://host:8443/a.root?token=b:c", "https://host:8443/a.root?token=b:c", None),
        ("zip://a.root:t::https://host/b.zip", "zip://a.root::https://host/b.zip", "t"),
    ],
)  # fmt: skip
def test_urls_are_split_without_being_opened(url, file, tree):
    (source,) = distinct_sources(url)
    assert (source.file, source.tree) == (file, tree)


class Ranges(http.server.BaseHTTPRequestHandler):
    """Serves ``server.content``, and hangs up halfway through any range that holds ``drop_at``."""

    def log_message(self, *_):
        pass

    def do_HEAD(self):
        content = self.server.content
        if not self.path.endswith("/events.root"):
            self.send_error(404)
            return b""
        asked = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        start, stop = (int(asked[1]), int(asked[2]) + 1) if asked else (0, len(content))
        body = content[start:stop]
        self.send_response(206 if asked else 200)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Content-Range", f"bytes {start}-{start + len(body) - 1}/{len(content)}")
        self.end_headers()
        return body[: len(body) // 2] if start <= self.server.drop_at < stop else body

    def do_GET(self):
        self.wfile.write(self.do_HEAD())


@pytest.fixture
def server():
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Ranges) as server:
        server.drop_at, server.url = -1, f"http://127.0.0.1:{server.server_port}/events.root"
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        yield server
        server.shutdown()
        thread.join()


@pytest.mark.parametrize("kind", KINDS)
def test_http(kind, server, tmp_path, rng, monkeypatch):
    monkeypatch.setattr("zfit_semiparam._reading.events._CHUNK", 500)
    baskets, path = rng.random((4, 5000)), tmp_path / "events.root"
    with uproot.recreate(path, compression=None) as file:
        (file.mktree if kind == "TTree" else file.mkrntuple)("t", {"m": baskets[0]})
        for basket in baskets[1:]:
            file["t"].extend({"m": basket})
    server.content = path.read_bytes()
    assert values(f"{server.url}:t", cut="m > 0.5") == baskets[baskets > 0.5].tolist()
    with pytest.warns(sp.SemiparamWarning, match="read once"):
        assert len(values([path, server.url])) == baskets.size
    with pytest.raises(sp.SemiparamError, match=r"/other\.root cannot be read: it is missing"):
        values(server.url.replace("events", "other"))

    in_last_basket = baskets[-1, 2500:2501].astype(">f8" if kind == "TTree" else "<f8").tobytes()
    server.drop_at = server.content.index(in_last_basket)
    with pytest.raises(sp.SemiparamError, match=f"{server.url} cannot be read.*connection"):
        values(server.url)
    server.drop_at, server.content = -1, server.content[:-100]
    with pytest.raises(sp.SemiparamError, match=f"{server.url}.*truncated"):
        values(server.url)


@pytest.mark.parametrize("kind", KINDS)
def test_friends_in_other_files(kind, tmp_path):
    for run in range(2):
        write_ntuple(tmp_path / f"run{run}.root", {"m": FOUR["m"] + 4 * run, "id": np.ones(4)})
        scores = {"bdt": np.roll([1.0, 0, 0, 0], run), "id": np.zeros(4)}
        write_ntuple(tmp_path / f"bdt{run}.root", scores, kind)
    runs, scores = f"{tmp_path}/run*.root", f"{tmp_path}/bdt*.root:t"
    assert values(runs, cut="bdt > 0.5", friends=scores) == [0, 5]
    for named in ({"mva": scores}, f"mva={scores}", [f"mva={scores}"]):
        assert values(runs, cut="mva.bdt > mva.id && t.id == 1", friends=named) == [0, 5]
    (tmp_path / "text.root").write_text("m\n" * 200)
    for cut, friends, message in [
        ("id", {"mva": scores}, r"'id' is ambiguous: it may be 'mva\.id' or 't\.id'"),
        ("id", scores, "give each friend a name"),
        ("bdt", tmp_path / "bdt0.root", r"1 file\(s\) for the 2"),
        ("bdt", [[tmp_path / "bdt0.root", tmp_path / "text.root"]], r"^\S*text\.root cannot be"),
        ("bdt", "scores", r"run0\.root: there is no tree 'scores'"),
        ("bdt", {"a.b": scores}, "plain words"),
    ]:
        with pytest.raises(sp.SemiparamError, match=message):
            values(runs, cut=cut, friends=friends)


def test_friends_on_the_command_line(tmp_path, rng, capsys):
    path = write_ntuple(tmp_path / "data.root", {"m": rng.random(900)})
    friend = write_ntuple(tmp_path / "bdt.root", {"bdt": np.arange(900) % 3})
    command = ["fit", path, "--branch", "m", "--range", "0", "1", "--friend", f"mva={friend}"]
    blind = ["--window", "0.4", "0.6", "--blind"]
    assert main([*command, "--cut", "mva.bdt == 0", *blind]) == 0
    expected = float(re.search(r"\): ([\d.]+)", capsys.readouterr().out)[1])
    assert expected == pytest.approx(300 * 0.2, rel=0.4)
    for control, message in [
        ([], "'bdt == 7' selects none"),
        (["--control", path], "no branch 'bdt'"),
        (["--control", path, "--control-friend", friend], "'bdt == 7' selects none"),
    ]:
        assert (
            main(
                [*command, "--mean", "0.5", "--width", "0.1", "--control-cut", "bdt == 7", *control]
            )
            == 2
        )
        assert message in capsys.readouterr().err


def test_histograms(tmp_path):
    line = hist.Hist.new.Variable([0, 1, 3]).Weight().fill([0.5, 2, 2], weight=[1, 2, 3])
    cube = hist.Hist.new.Reg(2, 0, 1).Reg(3, 0, 1).Reg(4, 0, 1).Double().fill(0.1, 0.1, 0.1)
    for name, other in (("a", line), ("b", line[:1])):
        with uproot.recreate(tmp_path / f"{name}.root") as file:
            file["dir/line"], file["cube"], file["other"] = line, cube, other
            file.mktree("t", FOUR)
            file.mkrntuple("ntuple", FOUR)
            file["mixed"] = line if name == "a" else FOUR
            file["counts"] = line if name == "a" else np.histogram([2], [0, 1, 3])
    path = f"{tmp_path}/a.root"
    found = read_spectrum(f"{path}:dir/line")
    assert found.axes[0].edges.tolist() == [0, 1, 3]
    assert (found.values().tolist(), found.variances().tolist()) == ([1, 5], [1, 13])
    assert read_spectrum(f"{path}:cube").values().shape == (2, 3, 4)
    added = read_spectrum(f"{tmp_path}/*.root:counts")
    assert (added.values().tolist(), added.variances().tolist()) == ([1, 6], [1, 14])
    assert read_spectrum(f"{tmp_path}/*.root:cube").values()[0, 0, 0] == 2
    assert read_spectrum(f"{LAYOUTS}:counts").variances().tolist() == [0, 2]
    assert read_spectrum(f"{path}:ntuple") is None
    assert read_spectrum(f"{path}:t") is None
    assert read_spectrum(path) is None
    (tmp_path / "text").write_text("m\n" * 200)
    for source, message in [
        (f"{path}:cub", r"a\.root: there is no tree or histogram 'cub'; the closest are 'cube'"),
        (f"{tmp_path}/*.root:other", r"b\.root: 'other' has other bins"),
        (f"{tmp_path}/*.root:mixed", r"b\.root: 'mixed' is a tree, but a histogram in"),
        (f"{LAYOUTS}:profile", r"layouts\.root: 'profile' is a TProfile"),
        (f"{tmp_path}/text:h", "text: it has no column of contents"),
        (f"{tmp_path}/c.root:h", "No file matches"),
    ]:
        with pytest.raises(sp.SemiparamError, match=message):
            read_spectrum(source)
