"""``zfit-semiparam scan``."""

import json
from pathlib import Path

import numpy as np
import pytest
import uproot
from searching import falling, scanned

from zfit_semiparam._cli.main import main

EVENTS = "scan data.root:events --branch m --range 0 1 --workers 1"


@pytest.fixture(autouse=True)
def masses(tmp_path, monkeypatch, rng):
    monkeypatch.chdir(tmp_path)
    masses = np.append(falling(rng, 3000), rng.normal(0.5, 0.02, 50))
    with uproot.recreate("data.root") as file:
        file.mktree("events", {"m": masses, "kind": rng.integers(2, size=len(masses))})
        file["spectrum"] = np.histogram(masses, 100, (0, 1))
    return masses


def run(command):
    assert main([*command.split(), "--json", "out.json"]) == 0
    return json.loads(Path("out.json").read_text())


def test_it_is_the_function(masses, capsys):
    content = run(f"{EVENTS} --width 0.02 --positions 0.3 0.7 --points 3 --cl 0.9 --plot s.png")
    search = scanned(masses, [0.3, 0.5, 0.7], cl=0.9)
    assert content["limits"] == pytest.approx(search.limits)
    found, expected = content["global_significance"], search.global_significance()
    assert found["p_value"] == pytest.approx(expected.p_value, abs=5 * found["p_value_error"])
    assert "from upcrossings" in capsys.readouterr().out
    assert Path("s.png").stat().st_size > 10_000


def test_blind_histogram_with_a_bias_study(capsys):
    content = run(
        "scan data.root:spectrum --relative-width 0.04 --positions 0.5 0.52 --points 2 --blind "
        "--bias-study 5 --plot s.png --workers 1"
    )
    assert "limits" not in content
    assert "local" not in capsys.readouterr().out
    assert len(content["bias_study"]["truths"]) >= 2
    assert Path("s_bias_study.png").exists()


def test_categories_with_a_known_peak():
    content = run(
        f"{EVENTS} --signal voigt --width 0.02 --gamma 0.001 --positions 0.25 0.26 --category kind "
        "--shares 1 1 --known 0.5 0.02 --global-toys 3"
    )
    assert content["values"] == [0.25, 0.26]
    assert "of 3 toys" in content["global_significance"]["from"]


def test_no_valid_position_is_a_failure():
    assert main(f"{EVENTS} --width 0.02 --positions 0.01 0.02".split()) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", "--width or --relative-width"),
        ("--width 0.3", "give --positions"),
        ("--relative-width 0.02", "above zero"),
        ("--width 1e-5", "give --points"),
        ("--width 0.02 --known 3 0.1", "--known 3 lies outside"),
        ("--width 0.02 --blind --global-toys 5", "--blind excludes"),
        ("--width 0.02 --alpha 2", "no parameter alpha"),
    ],
)
def test_bad_options(options, message, capsys):
    assert main(f"{EVENTS} {options}".split()) == 2
    assert message in capsys.readouterr().err
