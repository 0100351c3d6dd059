"""The command's flags for free tails and for shapes from simulation."""

import json
import subprocess
import sys

import numpy as np
import pytest
import uproot
from helpers import histogram_of

from zfit_semiparam._cli.main import main

EVENTS = "--branch m --range 0 1"
MASSES = "--simulated 0.3=at_30.root 0.5=at_50.root"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("signals"), np.random.default_rng(1)
    events = {
        "tails": np.r_[rng.random(3000), 0.4 + 0.02 * rng.standard_t(3, 5000)],
        "moved": np.r_[rng.random(3000), rng.normal(0.32, 0.025, 2000)],
        "mixed": np.r_[
            rng.beta(2, 3, 4000), rng.normal(0.3, 0.015, 300), rng.normal(0.5, 0.025, 600)
        ],
        "flat": rng.random(3000),
        "base": rng.beta(2, 3, 20_000),
        "at_30": rng.normal(0.3, 0.015, 20_000),
        "at_50": rng.normal(0.5, 0.025, 20_000),
    }
    for name, values in events.items():
        with uproot.recreate(folder / f"{name}.root") as file:
            file.mktree("events", {"m": values, "year": np.arange(len(values)) % 2})
    with uproot.recreate(folder / "histograms.root") as file:
        for name in ("at_30", "at_50"):
            file[name] = histogram_of(events[name], np.linspace(0, 1, 201))
    return folder


@pytest.fixture(autouse=True)
def _in_folder(folder, monkeypatch):
    monkeypatch.chdir(folder)


def run(command, status=0):
    assert main([*command.split(), *EVENTS.split(), "--json", "out.json"]) == status
    with open("out.json") as file:
        return json.load(file)


def assert_within_errors(found, truth):
    assert found["value"] == pytest.approx(truth, abs=3 * found["error"])


def test_free_tails(capsys):
    command = "fit tails.root --mean 0.4 --width 0.02"
    assert "--free-tails" in run(command)["problems"][0]
    assert "With free tails it is" in capsys.readouterr().out
    for more in ("", "--category year"):
        result = run(f"{command} --free-tails {more}")
        assert not result["problems"]
        assert_within_errors(result["poi"], 5000)


def test_shift_and_smear_float_or_are_fixed_or_constrained():
    command = "fit moved.root --simulated at_30.root"
    assert "shift and smear" in " ".join(run(command, 1)["problems"])
    found = run(f"{command} --shift 0 --smear 0.01")["parameters"]
    for name, truth in {"signal_yield": 2000, "shift": 0.02, "smear": 0.02}.items():
        assert_within_errors(found[name], truth)
    held = run(f"{command} --shift 0.02 --fix shift --smear 0.02 --constrain smear 1e-3")
    assert "shift" not in held["parameters"]
    expected = (found["smear"]["error"] ** -2 + 1e6) ** -0.5
    assert held["parameters"]["smear"]["error"] == pytest.approx(expected, rel=0.1)
    apart = run(f"{command} --shift 0 --smear 0.01 --category year --separate shift --shares 1 1")
    assert_within_errors(apart["parameters"]["shift_year_1"], 0.02)


def test_a_mass_floats_between_templates():
    assert_within_errors(
        run(f"fit moved.root {MASSES} --mean 0.33 --smear 0.01")["parameters"]["mean"], 0.32
    )


def test_known_and_base():
    result = run(
        "fit mixed.root --simulated at_30.root --known-simulated Z at_50.root --base base.root"
    )
    assert_within_errors(result["components"]["Z"]["events"], 600)
    assert_within_errors(result["poi"], 300)


def test_a_scan_of_templates_is_that_of_the_formula(folder):
    command = "scan flat.root --blind --positions 0.4 0.4 --points 1 --workers 1"
    histograms = "--simulated 0.3=histograms.root:at_30 0.5=histograms.root:at_50"
    formula, *templates, smeared = (
        run(f"{command} {signal}")["expected_limits"][0][2]
        for signal in (
            "--width 0.02",
            MASSES,
            histograms,
            f"{MASSES} --smear 0.02 --constrain smear 0.002",
        )
    )
    assert templates == pytest.approx([formula] * 2, rel=0.02)
    assert smeared > 1.15 * formula
    values = run(f"scan flat.root {MASSES} --workers 1 --hepdata hepdata")["values"]
    assert (values[0], values[-1], len(values)) == (0.3, 0.5, pytest.approx(22, abs=2))
    assert (folder / "hepdata" / "submission.yaml").exists()


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (f"scan flat.root {MASSES} --positions 0.3 0.6", "mean = 0.6 lies outside the templates"),
        (f"fit flat.root {MASSES} --mean 0.2", "mean = 0.2 lies outside the templates"),
        (f"fit flat.root {MASSES}", "needs --mean"),
        (f"fit flat.root {MASSES} base.root --mean 0.4", "either plain sources"),
        ("scan flat.root --simulated at_30.root", "two or more masses"),
        ("scan flat.root --width 0.02 --constrain mean 1", "follows the scan"),
        ("fit flat.root --mean 0.4 --width 0.02 --shift 0", "no parameter shift"),
        ("fit flat.root --mean 0.4 --width 0.02 --constrain width x", "positive uncertainty"),
        ("fit flat.root --simulated at_30.root --smear -1", "--smear must lie"),
    ],
)
def test_refusals(command, message, capsys):
    assert main([*command.split(), *EVENTS.split()]) == 2
    assert message in capsys.readouterr().err


def test_none_of_it_needs_tensorflow():
    command = f"fit moved.root {EVENTS} {MASSES} --mean 0.33 --smear 0.01 --free-tails"
    script = (
        "import sys; from zfit_semiparam._cli.main import main;"
        f"sys.exit(main({command.split()}) or 'tensorflow' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
