"""Intervals with floating shapes, limits, the bootstrap, the diagnostics and simulated signals.

python benchmarks/inference.py [section ...]
"""

import dataclasses
import sys

import numpy as np
from common import BUMPY, CASES, SEED, experiment, run_sections, study_of, verdict
from scipy import stats

import zfit_semiparam as sp
from zfit_semiparam._kernel.estimate import Estimate
from zfit_semiparam._cells.sample import Sample
from zfit_semiparam._cells.table import Grid, Table
from zfit_semiparam._toys.repeat import repeat
from zfit_semiparam._inference.checks import run_checks
from zfit_semiparam._likelihood.components import density_of
from zfit_semiparam._toys.experiment import Rebuild
from zfit_semiparam._inference.limits import upper_limit
from zfit_semiparam._inference.profile import Profile

NODES = Grid([np.linspace(0, 1, 1001)])


class Task:
    """A function of one random generator, in the form that the runner repeats."""

    needs_zfit = False

    def __init__(self, function):
        self.function = function

    def __call__(self, rngs):
        return [self.function(rng) for rng in rngs]


def each(n_toys, function):
    return repeat(Task(function), n_toys, seed=SEED, progress=False)[0]


def gaussian(points, values):
    mean, width = values.T[:, :, None]
    return np.exp(-0.5 * ((points[:, 0] - mean) / width) ** 2) / (width * np.sqrt(2 * np.pi))


def with_floating_gaussian(base):
    parameters = {"mean": (0.35, 0.25, 0.45), "width": (0.02, 0.004, 0.1)}
    model = base.model.with_parametric(0, gaussian, parameters, np.full(2, 2e-5))
    return dataclasses.replace(base, model=model)


def solve(toy, drawn):
    likelihood = toy.likelihood(drawn)
    return likelihood, likelihood.fit(likelihood.model.padded(likelihood.model.start))


def tables_at(model, x):
    densities = [
        density_of(component, x[slot])
        for component, slot in zip(model.components, model.slots, strict=True)
    ]
    return [d if isinstance(d, Table) else Table(NODES, d(NODES.points)) for d in densities]


def limit(likelihood, best):
    return upper_limit(
        Profile.of_signal(likelihood, best), lambda x: tables_at(likelihood.model, x), 0.95
    )


def floating():
    """Profile intervals with position and width floating: case 3, 100 signal events, 1,000 toys."""
    toy = with_floating_gaussian(experiment(3, "profiled", 100))
    truths = {"yield": (0, 100), "position": (2, 0.35), "width": (3, 0.02)}

    def covered(rng):
        likelihood, best = solve(toy, toy.draw(rng))
        if not best.converged:
            return [np.nan] * 4
        intervals = [
            (Profile(likelihood, best, np.eye(len(best.x))[i]).interval(0.6827), truth)
            for i, truth in truths.values()
        ]
        return [
            *(lower <= truth <= upper for (lower, upper), truth in intervals),
            limit(likelihood, best) >= 100,
        ]

    rows = each(1000, covered)
    *intervals, limits = 100 * np.nanmean(rows, axis=0)
    print(
        *(
            verdict(f"{name} %", share, 64, 72)
            for name, share in zip(truths, intervals, strict=True)
        ),
        sep=", ",
    )
    print(verdict("95% upper limit covers %", limits, 94), f"failed {np.isnan(rows[:, 0]).sum()}")


def limits():
    """Coverage of the 95% CLs limit with a fixed shape: case 3, 1,000 toys."""
    for n_events, n_signal in ((1000, 15), (1000, 30), (100, 5)):
        toy = experiment(3, "profiled", n_signal, n_events=n_events)
        found = each(1000, lambda rng, toy=toy: [limit(*solve(toy, toy.draw(rng)))])
        print(
            f"{n_signal} in {n_events}:",
            verdict("covers %", 100 * np.mean(found >= n_signal), 94),
            flush=True,
        )


def small_samples():
    """Profiled, case 3 with few events: 5,000 toys."""
    for n_events in (50, 200):
        null = study_of(experiment(3, "profiled", 0, n_events=n_events), 5000)
        toy = experiment(3, "profiled", 10, n_events=n_events)
        rows = each(
            1000,
            lambda rng, toy=toy: Profile.of_signal(*solve(toy, toy.draw(rng))).interval(0.6827),
        )
        print(
            f"{n_events} events: false positives {null.rejection_rate().percent()}, "
            f"{null.n_at_limit} at the yield's limit, {null.n_failed} failed;",
            "with 10 signal events interval() covers "
            f"{100 * np.mean((rows[:, 0] < 10) & (rows[:, 1] > 10)):.1f}%",
            flush=True,
        )


def diagnostics():
    """False alarms on clean toys with 30 signal events."""

    def alarms(toy, rng):
        points, controls = drawn = toy.draw(rng)
        likelihood, best = solve(toy, drawn)
        control = Estimate(Sample(controls[1]), toy.rebuilds[1].recipe.settings)
        failed = [
            not check.passed
            for check in run_checks(
                likelihood, best, Sample(points), tables_at(likelihood.model, best.x), control
            )
        ]
        return [any(failed), *failed]

    settings = {
        f"case {case}": (2000 if case < 6 else 500, experiment(case, "profiled", 30))
        for case in CASES
    }
    settings["case 3, kde"] = 1000, experiment(3, "kde", 30)
    settings["bumpy"] = 1000, experiment(4, "profiled", 30, background=BUMPY.draw)
    settings["case 3, 100,000 events"] = 300, experiment(3, "profiled", 30, n_events=100_000)
    for name, (n_toys, toy) in settings.items():
        rates = 100 * each(n_toys, lambda rng, toy=toy: alarms(toy, rng)).mean(axis=0)
        print(
            f"{name}, {n_toys} toys:",
            verdict("any %", rates[0], upper=5),
            "fit, agreement, purity:",
            rates[1:].round(1),
            flush=True,
        )


def simulated_signal():
    """A signal KDE from 5,000 events on a fitted exponential, 200 signal events in 2,000."""
    base = experiment(2, "exact", 200, n_events=2000)
    for method in ("profiled", "kde"):
        recipe = experiment(2, method, 0).rebuilds[1].recipe
        toy = dataclasses.replace(base, rebuilds={0: Rebuild(recipe, base.sources[0], 5000)})
        study = study_of(toy, 3000)
        print(
            f"{method}:",
            verdict("bias/σ", study.bias.value / study.spread.value, -0.2, 0.2),
            f"coverage {study.coverage.percent()}, failed {study.n_failed}",
            flush=True,
        )


def bootstrap_against_toys(signal, method, n_toys, n_refitted):
    study = sp.toys(
        CASES[3].draw,
        signal(),
        n_events=1000,
        n_control=1000,
        n_signal=50,
        n_toys=n_toys,
        method=method,
        seed=SEED,
        progress=False,
    )
    fits = (
        sp.fit(data, signal(), control, method=method)
        for data, control in map(study.sample, range(n_refitted))
    )
    errors = [fit.bootstrap(200, seed=i, progress=False).errors for i, fit in enumerate(fits)]
    for name in sorted(set(study.parameters) - {"background_yield"}):
        spread = np.nanstd(study.parameters[name])
        hesse = np.nanmedian(study.parameter_errors[name])
        ratios = np.array([error[name] for error in errors]) / spread
        print(
            f"{method} {name}: median Hesse error {hesse:.3g},",
            f"spread {spread:.3g}, failed {study.n_failed}; bootstrap error over spread:",
            verdict("mean", ratios.mean(), 0.9, 1.1),
            f"± {stats.sem(ratios):.2f},",
            verdict("median", np.median(ratios), 0.9, 1.1),
            flush=True,
        )


def peak_at(mean):
    import zfit

    return zfit.pdf.Gauss(mean, 0.02, obs=zfit.Space("x", 0, 1))


def bootstrap():
    """Bootstrap errors of 20 toys against the spread of 5,000: case 3, 50 signal events."""
    for method in ("kde", "profiled"):
        bootstrap_against_toys(lambda: peak_at(0.35), method, 5000, 20)


def case_study():
    """The same with a floating position (30 and 3,000 toys). The paper has 9.8 and 0.005."""
    import zfit

    for method in ("kde", "profiled"):
        bootstrap_against_toys(
            lambda: peak_at(zfit.Parameter("mean", 0.35, 0.25, 0.45)), method, 3000, 30
        )


if __name__ == "__main__":
    sections = [floating, limits, small_samples, diagnostics, simulated_signal]
    run_sections([*sections, bootstrap, case_study], sys.argv[1:])
