"""The commands for yields and efficiencies in bins."""

import json
import subprocess
import sys
from pathlib import Path

import correctionlib
import hist
import numpy as np
import pandas as pd
import pytest
import uproot
from helpers import gauss

import zfit_semiparam as sp
from zfit_semiparam._cli.main import main

PEAK = "--mean 0.35 --width 0.02 --fix mean width"
EVENTS = "probes.csv --branch x --range 0 1"
BY = {"pt": [0, 1, 3]}


@pytest.fixture(autouse=True)
def probes(tmp_path, monkeypatch, rng):
    monkeypatch.chdir(tmp_path)
    x = np.r_[rng.normal(0.35, 0.02, 2000), rng.random(3000)]
    passes = rng.random(5000) < np.repeat([0.8, 0.3], [2000, 3000])
    table = pd.DataFrame({"x": x, "pt": rng.uniform(0, 3, 5000), "tight": passes.astype(int)})
    table["sign"] = np.r_[np.full(2000, -1), rng.choice([-1, 1], 3000)]
    table.to_csv("probes.csv", index=False)
    table.to_parquet("probes.parquet")
    with uproot.recreate("maps.root") as file:
        for name, part in (("passing", table[passes]), ("failing", table[~passes])):
            file[name] = hist.new.Var(BY["pt"]).Reg(50, 0, 1).Double().fill(part.pt, part.x)
    return table


def values(command, status=0):
    assert main([*command.split(), "--json", "result.json"]) == status
    return json.loads(Path("result.json").read_text())["columns"]["value"]


def test_yields_and_their_files(probes):
    outputs = "--csv table.csv --root map.root --correctionlib map.json --name jpsi --plot map.png"
    found = values(f"bins {EVENTS} {PEAK} --by pt 0 1 3 {outputs} --plot-fits fits.pdf --save s")
    assert sp.load("s").values.tolist() == found
    assert found == pytest.approx(sp.fit_bins(probes, gauss(), by=BY).values)
    assert pd.read_csv("table.csv").value.tolist() == pytest.approx(found)
    with uproot.open("map.root") as file:
        assert file["jpsi"].values().tolist() == found
    correction = correctionlib.CorrectionSet.from_file("map.json")["jpsi"]
    assert correction.evaluate(2.0, "nominal") == pytest.approx(found[1])
    assert Path("fits.pdf").read_bytes().startswith(b"%PDF")


def test_a_control_is_binned_as_the_data_are(probes):
    found = values(f"bins {EVENTS} {PEAK} --by pt 0 1 3 --cut sign<0 --control-cut sign>0")
    data, control = probes[probes.sign < 0], probes[probes.sign > 0]
    assert found == pytest.approx(sp.fit_bins(data, gauss(), control, by=BY).values)


def test_efficiencies_of_events_and_of_histograms(probes):
    samples = probes[probes.tight == 1], probes[probes.tight == 0]
    fitted = values(f"efficiency {EVENTS} {PEAK} --by pt 0 1 3 --passing tight==1")
    assert fitted == pytest.approx(sp.efficiency(*samples, gauss(), by=BY).values)
    signal = probes[:2000]
    assert fitted == pytest.approx(signal.tight.groupby(signal.pt >= 1).mean().tolist(), abs=0.03)
    maps = "efficiency maps.root:passing --failing maps.root:failing"
    assert values(f"{maps} --range 0 1 {PEAK}") == pytest.approx(fitted, abs=0.005)
    shares = probes.tight.groupby(probes.pt >= 1).mean().tolist()
    assert values(f"{maps} --branch yaxis --count") == pytest.approx(shares)


def test_a_shared_and_a_separate_parameter():
    signal = "--mean 0.35 --width 0.02 --shared mean --separate width"
    values(
        f"efficiency {EVENTS} --by sign --cut sign<0 --passing tight {signal} --resume run.jsonl"
    )
    columns = json.loads(Path("result.json").read_text())["columns"]
    assert columns["width_passing"] != columns["width_failing"]
    assert columns["mean"] == pytest.approx([0.35], abs=0.002)
    assert Path("run.jsonl").exists()


def test_a_failed_bin_is_the_exit_status_and_tensorflow_is_not_loaded():
    command = (
        f"efficiency probes.parquet --branch x --range 0 1 --passing tight {PEAK} --by pt 0 3 4"
    )
    script = (
        "import sys; from zfit_semiparam._cli.main import main; "
        f"print(main({command.split()}), 'tensorflow' in sys.modules)"
    )
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert "1 of 2 bins are valid" in printed
    assert printed.endswith("1 False\n")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (f"bins {EVENTS} --by pt 3 1", "increasing order"),
        (f"bins {EVENTS} --by pt sign", "'sign' is no edge"),
        (f"bins {EVENTS} --by eta 0 1", "eta"),
        (f"bins {EVENTS} --root maps.root", "needs a new file"),
        ("bins maps.root:passing", "which of the axes"),
        ("bins maps.root:passing --range 0 1 --by pt", "takes no --by"),
        (f"efficiency {EVENTS} --failing maps.root:failing", "both be events"),
    ],
)
def test_bad_input(command, message, capsys):
    assert main(f"{command} {PEAK}".split()) == 2
    assert message in capsys.readouterr().err
