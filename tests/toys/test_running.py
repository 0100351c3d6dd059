"""Executors, and studies that are saved and resumed."""

import json
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import tensorflow as tf
import zfit
from distributed import Client, LocalCluster
from helpers import UNIT, gauss

import zfit_semiparam as sp
from zfit_semiparam._toys.cases import CASES
from zfit_semiparam._toys.paper import case_experiment
from zfit_semiparam._toys.study import run_toys


def study(n_toys=60, signal=None, **options):
    settings = {"n_events": 300, "n_control": 300, "n_signal": 30, "seed": 5, **options}
    return sp.toys(lambda rng, n: rng.beta(1, 2, n), signal or gauss(), n_toys=n_toys, **settings)


def assert_identical(first, second):
    for name in ("yields", "errors", "significances"):
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name))


def test_results_depend_on_the_seed_alone():
    serial = study(workers=1)
    assert_identical(study(workers=2), serial)
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn")) as pool:
        assert_identical(study(executor=pool), serial)
    np.testing.assert_array_equal(study(7).yields, serial.yields[:7])
    assert not np.isin(study(seed=6).yields, serial.yields).any()
    unseeded = study(5, seed=None)
    assert_identical(study(5, seed=unseeded.seed), unseeded)


class OnlyInTensorFlow(zfit.pdf.ZPDF):
    """A peak with an operation that has no stand-in in NumPy."""

    _N_OBS, _PARAMS = 1, ("mean",)

    @zfit.supports()
    def _unnormalized_pdf(self, x, params):
        return tf.math.bessel_i0e(((x[0] - params["mean"]) / 0.02) ** 2) ** 8


def test_floating_signal_on_threads_but_never_forked():
    mean = zfit.Parameter("mean", 0.35, 0.25, 0.45)
    peak = OnlyInTensorFlow(obs=UNIT, mean=mean)
    with ThreadPoolExecutor(2) as pool:
        assert_identical(study(24, peak, executor=pool), study(24, peak, workers=1))
    with (
        ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("fork")) as pool,
        pytest.raises(sp.SemiparamError, match="deadlocks"),
    ):
        study(24, peak, executor=pool)


def test_dask_with_a_worker_killed(tmp_path):
    output, killed = tmp_path / "toys.jsonl", []
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        victim = next(iter(client.run(os.getpid).values()))

        def kill_once_under_way():
            deadline = time.monotonic() + 120
            while time.monotonic() < deadline and not (
                output.exists() and len(output.read_bytes().splitlines()) > 4
            ):
                time.sleep(0.01)
            os.kill(victim, signal.SIGKILL)
            killed.append(len(sp.load_toys(output).yields))

        killer = threading.Thread(target=kill_once_under_way)
        killer.start()
        distributed = study(800, executor=client, output=output)
        killer.join()
        assert not any(client.run(lambda: "tensorflow" in sys.modules).values())
    assert killed[0] < 800
    assert_identical(distributed, study(800, workers=1))


def test_resuming_after_a_kill(tmp_path):
    output = tmp_path / "toys.jsonl"
    script = (
        "from zfit_semiparam._toys.study import run_toys; from "
        "zfit_semiparam._toys.paper import *;"
        "run_toys(case_experiment(CASES[3], 'kde', 10), 3000, seed=1, workers=1, "
        f"output={str(output)!r})"
    )
    with subprocess.Popen([sys.executable, "-c", script]) as process:
        while process.poll() is None and not (
            output.exists() and len(output.read_bytes().splitlines()) > 5
        ):
            time.sleep(0.01)
        process.kill()
    output.write_bytes(output.read_bytes()[:-20])  # as if killed in mid-write
    assert 10 < len(sp.load_toys(output).yields) < 3000
    experiment = case_experiment(CASES[3], "kde", 10)
    resumed = run_toys(experiment, 3000, workers=1, output=output)
    assert_identical(resumed, run_toys(experiment, 3000, seed=1, workers=1))
    assert_identical(sp.load_toys(output), resumed)
    saved = [
        index
        for line in output.read_text().splitlines()[1:]
        for index in json.loads(line)["indices"]
    ]
    assert sorted(saved) == list(range(3000))


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 6},
        {"n_signal": 31},
        {"method": "kde"},
        {"bandwidth": 0.3},
        {"signal": gauss(width=0.021)},
    ],
)
def test_another_study_is_not_mixed_in(tmp_path, change):
    study(3, output=tmp_path / "toys.jsonl")
    with pytest.raises(sp.SemiparamError, match="another study"):
        study(3, output=tmp_path / "toys.jsonl", **change)


def test_a_full_disk_names_the_file_and_how_to_resume(tmp_path):
    output = tmp_path / "toys.jsonl"
    script = (
        "import resource, signal; from zfit_semiparam._toys.paper import *;"
        "signal.signal(signal.SIGXFSZ, signal.SIG_IGN);"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000));"
        f"run_toys(case_experiment(CASES[3], 'kde', 10), 300, workers=1, output={str(output)!r})"
    )
    done = subprocess.run([sys.executable, "-B", "-c", script], capture_output=True, text=True)
    last = done.stderr.splitlines()[-1]
    assert str(output) in last
    assert "resume" in last
    resumed = run_toys(case_experiment(CASES[3], "kde", 10), 300, workers=1, output=output)
    assert np.isfinite(resumed.yields).sum() == 300


def test_foreign_and_damaged_files_are_left_alone(tmp_path):
    output = tmp_path / "toys.jsonl"
    study(5, output=output)
    good = output.read_text()
    for text, message in [
        ("notes", "not a study file"),
        (good.replace("rows", "r", 1), "line 2"),
        (good.replace('"version": 2', '"version": 3'), "upgrade"),
    ]:
        output.write_text(text)
        with pytest.raises(sp.SemiparamError, match=message):
            study(5, output=output)
        assert output.read_text() == text
    output.write_bytes(good.replace("\n", "\r\n").encode("utf-8-sig").rstrip())
    assert_identical(study(8, output=output), study(8))
    assert len(sp.load_toys(output).yields) == 8
