"""Every flag of the command has a test; those that no other file covers are tested here."""

import ast
import json
import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pyarrow.csv
import pyarrow.parquet
import pytest
import uproot
import yaml
import zfit
from helpers import REPOSITORY, gauss, peaked

import zfit_semiparam as sp
from zfit_semiparam._cli import fit, study
from zfit_semiparam._cli.arguments import build_parser
from zfit_semiparam._cli.main import main
from zfit_semiparam._toys.paper import Plan

PEAK = "--mean 0.35 --width 0.02 --fix mean width"
EVENTS = "fit data.root --branch m --range 0 1"
BASE = f"{EVENTS} {PEAK}"
MASS = zfit.Space("m", 0, 1)


def flags_given(source):
    """Those in a file's strings, but for docstrings and the tests of an error's ``message``."""

    def strings(node):
        is_function = isinstance(node, ast.FunctionDef)
        if is_function and "message" in {own.arg for own in node.args.args}:
            return
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            yield node.value
        elif not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):
            for child in ast.iter_child_nodes(node):
                yield from strings(child)

    return set(re.findall(r"(?<!\S)--[a-z][\w-]*", " ".join(strings(ast.parse(source)))))


def test_every_flag_has_a_test():
    parser = build_parser()
    (commands,) = (own.choices for own in parser._actions if own.dest == "command")
    actions = (action for own in (parser, *commands.values()) for action in own._actions)
    flags = {action.option_strings[-1] for action in actions if action.option_strings}
    sources = (path.read_text(encoding="utf-8") for path in REPOSITORY.glob("tests/**/test_*.py"))
    given = [flags_given(source) for source in sources if "_cli.main import main" in source]
    assert len(flags) > 50
    assert sorted(flags.difference(*given)) == []


def test_a_mere_mention_is_no_test():
    source = '"--a"\n@mark("x --b")\ndef test(message): pass\ndef test(): run(f"{x} --c=1")  # --d'
    assert flags_given(source) == {"--c"}


@pytest.fixture(autouse=True)
def samples(tmp_path, monkeypatch, rng):
    monkeypatch.chdir(tmp_path)
    masses = {"data": peaked(rng, 1000, 150), "control": rng.random(1000)}
    masses["simulated"] = np.append(rng.normal(0.35, 0.02, 1000), rng.normal(0.45, 0.02, 1000))
    columns = {}
    for name, m in masses.items():
        columns[name] = {"m": m, "w": rng.uniform(0.5, 1.5, len(m)), "cat": np.arange(len(m)) % 2}
        with uproot.recreate(f"{name}.root") as file:
            file.mktree("events", columns[name])
    with plt.rc_context():
        yield columns


def run(command, *words):
    assert main([*command.split(), *words, "--json", "out.json"]) == 0
    return json.loads(Path("out.json").read_text())


def measured(command):
    content = run(command)
    return content["signal_yield"], content["signal_yield_error"]


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--weights w", {"weights": "data"}),
        ("--control-weights w", {"control_weights": "control"}),
        ("--method kde --adaptive", {"method": "kde", "adaptive": True}),
        ("--method kde --tails literal", {"method": "kde", "tails": "literal"}),
        ("--method kde --bandwidth 0.1", {"method": "kde", "bandwidth": 0.1}),
    ],
)
def test_they_are_the_function_s_options(samples, flags, options):
    options = {k: samples[v]["w"] if k.endswith("weights") else v for k, v in options.items()}
    expected = sp.fit(samples["data"]["m"], gauss(MASS), samples["control"]["m"], **options).poi
    command = f"{BASE} --control control.root --method {options.get('method', 'profiled')}"
    assert measured(f"{command} {flags}") == pytest.approx(tuple(expected), rel=1e-6)
    assert measured(command) != pytest.approx(tuple(expected), rel=1e-6)


def test_weights_of_a_simulation():
    found = measured(f"{EVENTS} --simulated simulated.root --simulated-weights m<0.4")
    assert found[0] == pytest.approx(measured(BASE)[0], abs=0.5 * found[1])


def test_powers_of_the_tails(samples):
    tails = "--signal doublecb --n 2 --n-right 7 --fix alpha n alpha-right n-right"
    signal = zfit.pdf.DoubleCB(0.35, 0.02, 1.5, 2.0, 1.5, 7.0, MASS)
    expected = sp.fit(samples["data"]["m"], signal).poi
    assert measured(f"{BASE} {tails} mean width") == pytest.approx(tuple(expected), rel=1e-4)


def test_the_look_of_the_plot(monkeypatch):
    figures = []
    monkeypatch.setattr(fit, "save_plot", lambda _, figure: figures.append(figure))
    command = f"{BASE} --control control.root --plot fit.png"
    run(command)
    run(f"{command} --plot-space transformed")
    fonts = list(plt.rcParams["font.sans-serif"])
    run(f"{command} --panel subtracted --log --style ATLAS --label", "M [GeV]")
    plain, transformed, styled = (figure.axes for figure in figures)
    assert transformed[0].get_xlim()[0] < -1 < plain[0].get_xlim()[0]
    assert (plain[0].get_yscale(), styled[0].get_yscale()) == ("linear", "log")
    assert plain[1].get_ylim()[1] < 10 < styled[1].get_ylim()[1]  # pulls, and events
    assert styled[1].get_xlabel() == "M [GeV]"
    assert plt.rcParams["font.sans-serif"] != fonts


def test_exports(samples):
    run(f"{BASE} --pyhf pyhf.json --hs3 hs3.json --datacard new/card")
    expected = sp.fit(samples["data"]["m"], gauss(MASS))
    workspace, document = (json.loads(Path(n).read_text()) for n in ("pyhf.json", "hs3.json"))
    assert workspace["observations"] == expected.to_pyhf()["observations"]
    assert document["data"] == expected.to_hs3()["data"]
    best = re.search(r"r = (\S+)", Path("new/card/datacard.txt").read_text())
    assert float(best[1]) == pytest.approx(expected.signal_yield, abs=0.03 * expected.poi.error)


def test_the_bins_of_exports(samples):
    run(f"{BASE} --pyhf pyhf.json --hs3 hs3.json --datacard card --export-bins 400")
    workspace, document = (json.loads(Path(n).read_text()) for n in ("pyhf.json", "hs3.json"))
    with uproot.open("card/shapes.root") as file:
        counts = file["channel_1/data_obs"].values().tolist()
    assert counts == workspace["observations"][0]["data"] == document["data"][0]["contents"]
    assert counts == np.histogram(samples["data"]["m"], 400, (0, 1))[0].tolist()


def test_a_scan_s_submission():
    scan = "scan data.root --branch m --range 0 1 --width 0.02 --positions 0.6 0.7 --points 2"
    content = run(f"{scan} --workers 1 --hepdata limits --label", "m [GeV]")
    (masses,), (observed, _) = yaml.safe_load(Path("limits/limits.yaml").read_text()).values()
    assert masses["header"] == {"name": "m", "units": "GeV"}
    found = [cell["value"] for cell in observed["values"]]
    assert found == pytest.approx(content["limits"], rel=1e-5)


@pytest.mark.parametrize("name", ["weights.root", "weights.parquet", "weights.csv"])
def test_sweights(samples, name):
    content = run(f"{BASE} --category cat --branch 2*m/2 --sweights {name}")
    if name.endswith("root"):
        with uproot.open(name) as file:
            table = file["sweights"].arrays().to_list()
    else:
        read = pyarrow.csv.read_csv if name.endswith("csv") else pyarrow.parquet.read_table
        table = read(name).to_pylist()
    for i, (category, channel) in enumerate(content["channels"].items()):
        rows = [row for row in table if row["category"] == category]
        assert [row["p2_m_2"] for row in rows] == samples["data"]["m"][i::2].tolist()
        weights = np.array([row["sweight_signal"] for row in rows])
        assert weights.sum() == pytest.approx(channel["signal_yield"], rel=0.02)
        assert weights[np.abs(samples["data"]["m"][i::2] - 0.35) < 0.01].min() > 0.5


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (f"{BASE} --sweights data.root", "needs a new file"),
        (f"{BASE} --sweights weights.txt", "must end in"),
        (f"fit spectrum.root {PEAK} --sweights weights.csv", "needs events"),
        (f"{BASE} --sweights weights.csv --blind --window 0.3 0.4", "--blind"),
        (f"{BASE} --hs3 a.json --blind --window 0.3 0.4", "--blind"),
        (f"{BASE} --hs3 a.json --pyhf a.json", "same file name"),
        (f"{BASE} --datacard data.root/card", "is a file"),
        ("scan spectrum.root --width 0.02 --hepdata data.root", "is a file"),
        (f"{BASE} --export-bins 50", "needs --pyhf"),
        (f"{BASE} --style nobody", "no style"),
    ],
)
def test_bad_outputs_are_refused_before_the_fit(samples, capsys, command, message):
    with uproot.recreate("spectrum.root") as file:
        file["m"] = np.histogram(samples["data"]["m"], 100, (0, 1))
    assert main(command.split()) == 2
    printed = capsys.readouterr()
    assert (printed.out, message in printed.err) == ("", True)


def test_tables(samples):
    counts, edges = np.histogram(samples["data"]["m"], 100, (0, 1))
    rows = zip(edges, edges[1:], 0 * counts, 100 * counts, 100 * np.sqrt(counts), strict=False)
    lines = ["таблица 1 2 3", "от;до;фон;данные;шум", *(";".join(map(str, row)) for row in rows)]
    Path("table.csv").write_text("\n".join(lines).replace(".", ","), encoding="cp1251")
    layout = "--delimiter ; --decimal , --encoding cp1251 --header 2"
    columns = "--edges от до --values данные --errors шум --contents density"
    expected = sp.fit((counts, edges), gauss(MASS)).poi
    found = measured(f"fit table.csv {PEAK} {layout} {columns}")
    assert found == pytest.approx(tuple(expected), rel=1e-4)


def test_a_study_on_a_cluster_is_the_local_one(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(study, "QUICK", Plan(12, 2, (1,), (20,)))  # the first ten are local
    monkeypatch.setattr(plt.Figure, "savefig", lambda *_, **__: None)

    def rows(output, flags):
        assert main(f"study --quick --cases 2 --output {output} {flags}".split()) == 0
        return json.loads(Path(output, "summary.json").read_text())["rows"]

    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, processes=False, **options
    ) as cluster:
        remote = rows("remote", f"--seed 5 --scheduler {cluster.scheduler_address}")
        assert sum(own.state.executed_count for own in cluster.workers.values()) > 0
    assert {row["case"] for row in remote} == {2}
    assert remote == rows("local", "--seed 5 --workers 1") != rows("other", "--seed 6 --workers 1")


@pytest.mark.parametrize(
    ("words", "printed"), [("--version", sp.__version__), ("fit --help", "FILE")]
)
def test_help_and_version(capsys, words, printed):
    with pytest.raises(SystemExit, match="0"):
        main(words.split())
    assert printed in capsys.readouterr().out
