import json
import os
import subprocess
import sys

import numpy as np
import pytest
import uproot
from helpers import peaked
from scipy import stats

from zfit_semiparam._cli import study
from zfit_semiparam._cli.main import main
from zfit_semiparam._toys.paper import Plan

BASE = "fit data.root --branch m --range 0 1 --mean 0.35 --width 0.02"


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch, rng):
    monkeypatch.chdir(tmp_path)
    columns = {
        "data.root": {
            "m": peaked(rng, 1000, 150),
            "wide": np.r_[
                rng.random(150), 0.35 + 0.02 * stats.cauchy.rvs(size=1000, random_state=rng)
            ],
        },
        "control.root": {"m": rng.random(1000), "wide": rng.random(1000)},
    }
    for name, branches in columns.items():
        with uproot.recreate(name) as file:
            file.mktree("events", branches)


def run(command):
    assert main([*command.split(), "--json", "out.json"]) == 0
    with open("out.json") as file:
        return json.load(file)


def in_new_process(*arguments):
    environment = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(("TF_", "ZFIT_", "MPL"))
    }
    return subprocess.run(
        [sys.executable, *arguments], capture_output=True, text=True, env=environment, check=False
    )


def test_demo_is_quiet_and_writes_a_ttree(tmp_path):
    done = in_new_process("-m", "zfit_semiparam", "demo", "--json", "demo.json")
    assert (done.returncode, done.stderr) == (0, "")
    assert "Signal yield" in done.stdout
    assert uproot.open("demo/case_study.root").classnames() == {"events;1": "TTree"}
    assert (tmp_path / "demo" / "case_study.png").stat().st_size > 10_000
    content = json.loads((tmp_path / "demo.json").read_text())
    assert abs(content["signal_yield"] - 50) < 3 * content["signal_yield_error"]


def test_the_command_never_imports_tensorflow():
    commands = [
        f"{BASE} --control-cut mm>0",
        f"{BASE} --control control.root --signal doublecb --fix n,n-right --upper-limit --toys 3",
        "scan data.root --branch m --range 0 1 --width 0.02 --points 3 --plot scan.png",
    ]
    script = (
        "import sys; from zfit_semiparam._cli.main import main;"
        f"print([main(own.split()) for own in {commands}], 'tensorflow' in sys.modules)"
    )
    done = in_new_process("-c", script)
    assert done.stdout.endswith("[2, 0, 0] False\n")
    assert done.stderr.count("error:") == 1


def test_a_flag_without_effect_is_named(capsys):
    assert main(f"{BASE} --control control.root --simulated-weights w".split()) == 0
    assert "--simulated-weights has no effect" in capsys.readouterr().err


def test_all_inference(tmp_path):
    content = run(
        f"{BASE} --control control.root --fix width --interval --upper-limit 0.9 --bootstrap 20 "
        "--bandwidth-scan "
        "--diagnostics --toys 5 --significance-toys 5 --search 0.3 0.4 --plot fit.png --transfer 1"
    )
    assert (
        content["interval"]["lower"]
        < content["signal_yield"]
        < content["interval"]["upper"]
        < content["upper_limit"]["value"]
    )
    assert (
        set(content["parameters"])
        == set(content["bootstrap"]["errors"])
        == {"signal_yield", "mean", "background_yield"}
    )
    assert content["toy_significance"]["p_value"] == pytest.approx(1 / 6)
    assert {path.name for path in tmp_path.glob("*.png")} == {
        "fit.png",
        "fit_bandwidth_scan.png",
        "fit_toys.png",
    }


@pytest.mark.parametrize(
    "signal",
    [
        "crystalball --fix alpha n --alpha 4",
        "doublecb --alpha 4 --alpha-right 4 --fix alpha,n,alpha-right,n-right",
    ],
)
def test_crystal_balls_without_tails_are_gaussian(signal):
    common = f"{BASE} --control control.root --method kde"
    assert run(f"{common} --signal {signal}")["signal_yield"] == pytest.approx(
        run(common)["signal_yield"], abs=0.5
    )


def test_voigtian_takes_the_full_width():
    content = run(
        "fit data.root --branch wide --range 0 1 --control control.root --signal voigt --mean "
        "0.35 --width 0.002 --gamma 0.03 --fix width"
    )
    assert content["parameters"]["gamma"]["value"] == pytest.approx(0.04, rel=0.15)


def test_limit_from_toys():
    content = run(
        f"{BASE} --window auto --mean 0.7 --fix mean width --upper-limit --limit-toys 100"
    )
    limit, expected = content["upper_limit"]["value"], content["upper_limit"]["expected"]
    assert content["upper_limit"]["toys"] == 100
    assert 0.5 * expected[0] < limit < 1.5 * expected[-1]


def test_window_and_blind():
    assert run(f"{BASE} --window 0.29 0.41")["signal_yield"] == pytest.approx(150, abs=60)
    assert run("fit data.root --branch m --range 0 1 --window 0.29 0.41 --blind")[
        "expected_background"
    ]["value"] == pytest.approx(120, abs=45)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--control control.root --window 0.3 0.4", "either a control"),
        ("--control nowhere.root", "No file matches"),
        ("--control control.root --fix gamma", "no parameter gamma"),
        ("--control control.root --signal voigt", "needs --gamma"),
        ("--control control.root --mean 3", "outside the range"),
        ("--control control.root --plot no/fit.png", "folder does not exist"),
        ("--control control.root --bandwidth best", "bandwidth must"),
        ("--control-cut m<0.004", "too few events"),
        ("--window 0.3 0.4 --blind --plot a.png", "--blind"),
        ("--window 0.3 0.4 --range 1 0", "LO < HI"),
        ("--control control.root --json data.root", "ROOT file"),
    ],
)
def test_user_errors(capsys, options, message):
    assert main(f"{BASE} {options}".split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("error: ")
    assert message in line


def test_study(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(study, "QUICK", Plan(200, 4, (1, 4), (5,)))
    assert main(["study", "--quick", "--null-toys", "6", "--signals", "10", "30"]) == 0
    rows = json.loads((tmp_path / "study" / "summary.json").read_text())["rows"]
    assert len(rows) == 6 * 4 * 4
    exact = [row["bias"][0] for row in rows if row["method"] == "exact"]
    assert abs(np.mean(exact)) < 3
    assert len(list((tmp_path / "study").glob("*.png"))) == 4
    assert "profiled" in capsys.readouterr().out


def test_automatic_window_before_the_source():
    content = run(f"fit --window auto {BASE[4:]} --fix mean width")
    assert content["windows"] == [pytest.approx([0.29, 0.41], abs=1e-3)]
    assert run(f"fit --window 0.29 0.41 {BASE[4:]} --fix mean width")[
        "signal_yield"
    ] == pytest.approx(content["signal_yield"], abs=0.5)


def test_safeguard_and_leakage():
    plain, guarded, leaking = (
        run(f"{BASE} --control control.root {options}")
        for options in ("", "--safeguard", "--leakage 0.2")
    )
    assert (plain["safeguard"], guarded["safeguard"]) == (False, True)
    assert guarded["signal_yield_error"] > plain["signal_yield_error"]
    assert leaking["signal_yield"] > plain["signal_yield"]


def test_histograms(rng, capsys):
    edges = np.linspace(0, 1, 201)
    with uproot.recreate("h.root") as file:
        file["data"] = np.histogram(uproot.open("data.root:events")["m"].array(library="np"), edges)
        file["signal"] = np.histogram(rng.normal(0.35, 0.02, 50_000), edges)
    events = run(f"{BASE} --control control.root --fix mean width")
    for signal in ("--mean 0.35 --width 0.02 --fix mean width", "--simulated h.root:signal"):
        content = run(f"fit h.root:data --branch m --control control.root {signal}")
        assert (content["data"]["bins"], content["range"]) == (200, {"m": [0, 1]})
        assert content["signal_yield"] == pytest.approx(events["signal_yield"], abs=2)
    assert run("fit h.root:data --window 0.29 0.41 --blind")["expected_background"]["error"] < 20
    for options, message in (
        ("h.root:data --cut m>0", "takes no cut"),
        ("data.root", "needs --branch"),
        ("h.root:dta", "closest"),
    ):
        assert main(f"fit {options} --window auto --mean 0.35 --width 0.02".split()) == 2
        assert message in capsys.readouterr().err


def test_categories(rng, capsys):
    mass = np.r_[peaked(rng, 500, 100), peaked(rng, 4000, 50)]
    with uproot.recreate("two.root") as file:
        file.mktree("events", {"m": mass, "cat": np.repeat([7, 2], [600, 4050])})
    common = f"{BASE.replace('data', 'two')} --window auto --fix mean"
    free = run(f"{common} --category cat --separate width --fix width")
    assert [c["data"]["events"] for c in free["channels"].values()] == [4050, 600]
    alone = run(f"{common} --cut cat==7 --fix width")
    assert free["channels"]["cat_7"]["signal_yield"] == pytest.approx(
        alone["signal_yield"], abs=0.1
    )
    shared = run(f"{common} --category cat --shares 1 2 --separate width --plot fit.png")
    assert shared["channels"]["cat_7"]["signal_yield"] == pytest.approx(
        shared["signal_yield"] * 2 / 3
    )
    assert {"width_cat_2", "width_cat_7"} <= set(shared["parameters"])
    assert main(f"{common} --category m".split()) == 2
    assert "takes 4650 values" in capsys.readouterr().err


def test_a_fit_that_is_not_valid_fails_the_command(capsys):
    hole = "--control control.root --control-cut abs(m-0.35)>0.1 --fix mean width --upper-limit"
    assert main(f"{BASE} {hole}".split()) == 1
    output = capsys.readouterr().out
    assert output.startswith("FIT NOT VALID")
    assert "upper limit" not in output
