"""Speed, memory, bias and coverage of us and our peers, on the same toys in one run.

    python benchmarks/peers.py [PYTHON_WITH_ROOT]

Each contender has a process pinned to one core. They take turns, so that a change in the machine's
speed hits all alike. RooFit takes part if an interpreter is given that has it:
``python -m venv root-env && root-env/bin/pip install --pre root numpy``.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

N_EVENTS, N_SIGNAL, N_TOYS, SEED = 1000, 30, 2000, 2026
MEAN, WIDTH = 0.35, 0.02
N_TURNS, TURN_OVER = 5, "turn over"


def steep(rng, n):
    """The paper's case 3."""
    return np.where(rng.random(n) < 0.5, rng.beta(1, 10, n), rng.random(n))


def our_study(method, n_toys):
    import zfit

    import zfit_semiparam as sp

    signal = zfit.pdf.Gauss(MEAN, WIDTH, obs=zfit.Space("x", 0, 1))
    sizes = {"n_events": N_EVENTS, "n_control": N_EVENTS, "n_signal": N_SIGNAL, "n_toys": n_toys}
    return sp.toys(steep, signal, **sizes, method=method, seed=SEED, workers=1, progress=False)


def ours(method):
    import zfit

    import zfit_semiparam as sp

    def run(data, controls):
        """Draws the same toys again, and also fits each without signal; the peers do neither."""
        study = our_study(method, len(data))
        return np.column_stack([study.yields, study.errors])

    kind, obs = sp.TransformedKDE if method == "kde" else sp.ProfiledKDE, zfit.Space("x", 0, 1)
    return run, lambda control: kind(control, obs=obs)


def one_by_one(fit):
    return lambda data, controls: np.array(
        [fit(*pair) for pair in zip(data, controls, strict=True)]
    )


def zfit_kde(name):
    import zfit

    obs = zfit.Space("x", 0, 1)

    def build(control, **options):
        return getattr(zfit.pdf, name)(zfit.Data(control, obs=obs), obs=obs, padding=0.1, **options)

    def fit(data, control):
        size = zfit.Parameter("s", N_SIGNAL, -200, 1000)
        parts = [
            zfit.pdf.Gauss(MEAN, WIDTH, obs=obs, extended=size),
            build(control, extended=zfit.Parameter("b", N_EVENTS, 0, 5000)),
        ]
        result = zfit.minimize.Minuit().minimize(
            zfit.loss.ExtendedUnbinnedNLL(zfit.pdf.SumPDF(parts), zfit.Data(data, obs=obs))
        )
        return (
            (result.params[size]["value"], result.hesse()[size]["error"])
            if result.valid
            else (np.nan, np.nan)
        )

    return one_by_one(fit), build


def template():
    from iminuit import Minuit, cost
    from scipy import stats

    edges = np.linspace(0, 1, 51)

    def peak(edges, size):
        return size * stats.norm.cdf(edges, MEAN, WIDTH)

    def build(control):
        return np.histogram(control, edges)[0]

    def fit(data, control):
        minuit = Minuit(
            cost.Template(build(data), edges, [peak, build(control)]), N_SIGNAL, N_EVENTS
        )
        minuit.limits[0] = None
        minuit.migrad().hesse()
        return (minuit.values[0], minuit.errors[0]) if minuit.valid else (np.nan, np.nan)

    return one_by_one(fit), build


def roofit():
    import ROOT

    ROOT.RooMsgService.instance().setGlobalKillBelow(ROOT.RooFit.FATAL)
    x = ROOT.RooRealVar("x", "x", 0, 1)
    peak = ROOT.RooGaussian("peak", "", x, ROOT.RooFit.RooConst(MEAN), ROOT.RooFit.RooConst(WIDTH))

    def build(control):
        return ROOT.RooKeysPdf(
            "keys",
            "",
            x,
            ROOT.RooDataSet.from_numpy({"x": control}, [x]),
            ROOT.RooKeysPdf.MirrorBoth,
        )

    def fit(data, control):
        keys, size, rest = (
            build(control),
            ROOT.RooRealVar("s", "", N_SIGNAL, -200, 1000),
            ROOT.RooRealVar("b", "", N_EVENTS, 0, 5000),
        )
        model = ROOT.RooAddPdf("model", "", [peak, keys], [size, rest])
        result = model.fitTo(ROOT.RooDataSet.from_numpy({"x": data}, [x]), PrintLevel=-1, Save=True)
        return (size.getVal(), size.getError()) if result.status() == 0 else (np.nan, np.nan)

    return one_by_one(fit), build


# Each with its toys, and the turns over which it shares them out. Ours run them all in every turn.
CONTENDERS = {
    "toys(method='kde')": (lambda: ours("kde"), N_TOYS, 1),
    "RooKeysPdf, mirrored": (roofit, N_TOYS, N_TURNS),
    "toys(method='profiled')": (lambda: ours("profiled"), N_TOYS, 1),
    "iminuit Template, 50 bins": (template, N_TOYS, N_TURNS),
    "zfit KDE1DimFFT, padded": (lambda: zfit_kde("KDE1DimFFT"), 40, N_TURNS),
    "zfit KDE1DimISJ, padded": (lambda: zfit_kde("KDE1DimISJ"), 40, N_TURNS),
}


def memory():
    """Resident MB."""
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 2**20


def take_turn():
    """Hand the core over, and wait to get it back."""
    print(TURN_OVER, flush=True)
    input()


def measure(name, path):
    """In the contender's own process."""
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    set_up, n_toys, n_parts = CONTENDERS[name]
    run, build = set_up()
    with np.load(path) as samples:
        data, controls, large = samples["data"], samples["controls"], samples["large"]
    run(data[:2], controls[:2])
    build(controls[0])
    before, size, results, seconds = memory(), n_toys // n_parts, {}, 0.0
    for turn in range(N_TURNS):
        take_turn()
        first, started = turn % n_parts * size, time.perf_counter()
        results[first] = run(data[first : first + size], controls[first : first + size])
        seconds += time.perf_counter() - started
    after, builds = memory(), []
    take_turn()
    while sum(builds) < 1:
        started = time.perf_counter()
        build(large)
        builds.append(time.perf_counter() - started)
    yields, errors = np.concatenate(list(results.values())).T
    good = np.isfinite(yields)
    yields, errors = yields[good], errors[good]
    covered = np.mean(np.abs(yields - N_SIGNAL) <= errors)
    error = np.sqrt(covered * (1 - covered) / len(yields))
    return {
        "toys": f"{n_toys} ({np.sum(~good)} failed)",
        "toys/s": N_TURNS * size / seconds,
        "build from 1e5 (s)": float(np.median(builds)),
        "memory (MB)": f"{before:.0f} → {after:.0f}",
        "bias/σ": f"{(yields.mean() - N_SIGNAL) / yields.std():+.2f} ± {len(yields) ** -0.5:.2f}",
        "σ": f"{yields.std():.1f}",
        "coverage %": f"{100 * covered:.0f} ± {100 * error:.0f}",
    }


def run_in_turns(path, root_python):
    def proceed(process):
        process.stdin.write("\n")
        process.stdin.flush()

    def wait_for(process):
        if not any(line.strip() == TURN_OVER for line in process.stdout):
            raise SystemExit(f"{process.args[3]} ended early.")

    processes, pipes = {}, {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    for name, (set_up, *_) in CONTENDERS.items():
        if python := root_python if set_up is roofit else sys.executable:
            processes[name] = subprocess.Popen([python, __file__, "--measure", name, path], **pipes)
            wait_for(processes[name])
    for process in N_TURNS * list(processes.values()):
        proceed(process)
        wait_for(process)
    return {
        name: json.loads(process.communicate("\n")[0].splitlines()[-1])
        for name, process in processes.items()
    }


def compare(root_python):
    from common import verdict
    from tabulate import tabulate

    study = our_study("kde", N_TOYS)
    data, controls = zip(*(study.sample(i) for i in range(N_TOYS)), strict=True)
    with tempfile.TemporaryDirectory() as folder:
        path = f"{folder}/samples.npz"
        np.savez(
            path, data=data, controls=controls, large=steep(np.random.default_rng(SEED), 100_000)
        )
        rows = run_in_turns(path, root_python)
    print(
        tabulate(
            [{"": name, **row} for name, row in rows.items()],
            "keys",
            tablefmt="github",
            floatfmt=".3g",
        )
    )
    if keys := rows.get("RooKeysPdf, mirrored"):
        for method, target in (("kde", 30), ("profiled", 10)):
            row = rows[f"toys(method={method!r})"]
            print(
                method,
                verdict("toys over RooKeysPdf", row["toys/s"] / keys["toys/s"], target),
                end=", ",
            )
            print(verdict("build", keys["build from 1e5 (s)"] / row["build from 1e5 (s)"], 5000))


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        print(json.dumps(measure(*sys.argv[2:])))
    else:
        compare(sys.argv[1] if len(sys.argv) > 1 else None)
