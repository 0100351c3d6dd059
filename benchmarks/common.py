"""What the benchmarks share: shapes beyond the paper's, and the printing of verdicts."""

import dataclasses
import os
import platform
import time

import numpy as np
from scipy import stats

from zfit_semiparam._density.table import Grid, Table
from zfit_semiparam._inference.toy_study import run_toys
from zfit_semiparam._studies.cases import CASES
from zfit_semiparam._studies.paper import case_experiment

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
os.environ.setdefault("ZFIT_DISABLE_TF_WARNINGS", "1")

SEED = 2026
X = np.linspace(0, 1, 4001)


def table(values):
    return Table(Grid([X]), values).normalised()


BREIT_WIGNER = table(stats.cauchy(0.35, 0.02).pdf(X))
WIDE_GAUSS = table(stats.norm(0.35, 0.08).pdf(X))
BUMPY = table(0.85 * stats.truncexpon(2, scale=0.5).pdf(X) + 0.15 * stats.norm(0.22, 0.06).pdf(X))


def experiment(
    case,
    method,
    n_signal,
    tau=1,
    n_events=1000,
    *,
    signal=None,
    background=None,
    control=None,
    **recipe,
):
    """One of the paper's experiments, with any of its parts replaced."""
    base = case_experiment(CASES[case], method, n_signal, tau, n_events)
    signal, background = signal or base.model.components[0], background or base.sources[1]
    rebuilds = {
        number: dataclasses.replace(
            rebuild,
            source=control or background,
            recipe=dataclasses.replace(rebuild.recipe, **recipe),
        )
        for number, rebuild in base.rebuilds.items()
    }
    model = dataclasses.replace(base.model, components=(signal, base.model.components[1]))
    return dataclasses.replace(
        base, model=model, sources=(signal.draw, background), rebuilds=rebuilds, floors={0: signal}
    )


def study_of(toy, n_toys):
    return run_toys(toy, n_toys, seed=SEED, progress=False)


def verdict(name, value, lower=-np.inf, upper=np.inf):
    """A figure, marked if it misses its target."""
    return f"{name} {value:.3g}" + (
        "" if lower <= value <= upper else f" (MISSES {lower:g}..{upper:g})"
    )


def timed(function, *args, **kwargs):
    """Seconds taken, and the result."""
    started = time.perf_counter()
    result = function(*args, **kwargs)
    return time.perf_counter() - started, result


def run_sections(sections, argv):
    """Run the sections named on the command line, or all of them."""
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    by_name = {section.__name__: section for section in sections}
    for name in argv or by_name:
        print(f"\n== {name}: {by_name[name].__doc__}", flush=True)
        by_name[name]()
