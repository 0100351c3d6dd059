"""Intervals, limits, channels, the bootstrap and the diagnostics, in toys.

python benchmarks/inference.py [section ...]
"""

import sys
import warnings

import numpy as np
import zfit
from calibration import N_TOYS, Row, study_of
from common import SEED, run_sections, verdict
from scipy import stats

import zfit_semiparam as sp
from zfit_semiparam._cells.sample import Sample
from zfit_semiparam._cells.samples import Samples
from zfit_semiparam._exceptions import silenced
from zfit_semiparam._inference.diagnostics import diagnose
from zfit_semiparam._inference.limits import upper_limit
from zfit_semiparam._inference.procedure import solve
from zfit_semiparam._inference.validity import failed_assumptions
from zfit_semiparam._toys.cases import CASES
from zfit_semiparam._toys.experiment import remeasured
from zfit_semiparam._toys.paper import case_experiment
from zfit_semiparam._toys.repeat import generator, one_thread
from zfit_semiparam._toys.study import share
from zfit_semiparam._zfit.translation import Translation

UNIT = zfit.Space("x", 0, 1)


def each(n_toys, function):
    with silenced(), one_thread:
        return np.array([function(generator(SEED, i)) for i in range(n_toys)])


def percent(name, passed, lower=-np.inf, upper=np.inf):
    value, error = 100 * np.array(share(passed))
    return verdict(f"{name} %", value, lower, upper, error)


def holds(interval, truth):
    return interval[0] <= truth <= interval[1]


def events(rng, case, n_background, n_signal, width=0.02):
    background = CASES[case].generate(rng, rng.poisson(n_background))
    return np.r_[background, rng.normal(0.35, width, rng.poisson(n_signal))]


def floating():
    """Profile intervals with position and width floating: case 3, 100 signal events, 1,000 toys."""
    mean, width = (
        zfit.Parameter("mean", 0.35, 0.25, 0.45),
        zfit.Parameter("width", 0.02, 0.004, 0.1),
    )
    signal = zfit.pdf.Gauss(mean, width, obs=UNIT)

    def covered(rng):
        zfit.param.set_values([mean, width], [0.35, 0.02])
        fit = sp.fit(events(rng, 3, 900, 100), signal, events(rng, 3, 1000, 0))
        truths = ((None, 100), (mean, 0.35), (width, 0.02))
        return [
            *(holds(fit.interval(param=p), truth) for p, truth in truths),
            fit.upper_limit() >= 100,
        ]

    *intervals, limits = each(N_TOYS // 2, covered).T
    print(
        *(
            percent(name, own, 64, 72)
            for name, own in zip(("yield", "position", "width"), intervals, strict=True)
        ),
        percent("95% limit", limits, 94),
        sep=", ",
    )


def limits():
    """Coverage of the 95% CLs limit with a fixed shape: case 3, 1,000 toys."""
    for n_events, n_signal in ((1000, 15), (1000, 30), (100, 5)):
        toy = Row("case 3", n_events).experiment(n_signal)
        found = each(N_TOYS // 2, lambda rng, toy=toy: upper_limit(toy.solve(rng).profile, 0.95))
        print(f"{n_signal} in {n_events}:", percent("covers", found >= n_signal, 94), flush=True)


def small_samples():
    """Case 3 with few events."""
    for n_events in (50, 200):
        row = Row("case 3", n_events)
        null, toy = study_of(row.experiment()), row.experiment(10)
        covered = each(
            N_TOYS // 2, lambda rng, toy=toy: holds(toy.solve(rng).profile.interval(0.6827), 10)
        )
        print(
            f"{n_events} events: false positives {null.rejection_rate().percent()}, "
            f"{null.n_at_limit} at the yield's limit, {null.n_failed} failed;",
            percent("with 10 signal events interval() covers", covered),
            flush=True,
        )


def three_channels(leakage):
    """Two controls of unlike size and one pair of sidebands, with an efficiency known to 10%."""
    rate, efficiency = zfit.Parameter("rate", 1), zfit.Parameter("efficiency", 1, 0.2, 2)
    # The case, its background and signal events, the signal's width, and the control's size.
    settings = [(3, 1000, 60, 0.02, 1000), (2, 4000, 120, 0.03, 2000), (4, 300, 20, 0.01, 0)]
    signals = [
        zfit.pdf.Gauss(
            0.35,
            width,
            obs=UNIT,
            extended=zfit.ComposedParameter(
                f"n{size}",
                lambda p, size=size: size * p[0] * p[1],
                params=[rate, efficiency],
                unpack_params=False,
            ),
        )
        for _, _, size, width, _ in settings
    ]
    constraint = zfit.constraint.GaussianConstraint(efficiency, observation=1, sigma=0.1)

    def draw(rng):
        for case, n_background, n_signal, width, n_control in settings:
            sizes = (n_background, n_signal), (n_control, leakage * n_signal * bool(n_control))
            yield [Sample(events(rng, case, *pair, width)[:, None]) for pair in sizes]

    # Translating from zfit once, and not in each toy, saves most of the time.
    first = {
        str(i): sp.Channel(data, signal, control, leakage=leakage)
        if len(control)
        else sp.Channel(data, signal, window="auto")
        for i, (signal, (data, control)) in enumerate(
            zip(signals, draw(generator(0, 0)), strict=True)
        )
    }
    model = Translation(first, constraint, rate).model

    def covered(rng):
        samples = {}
        for channel, (data, control) in zip(model.channels, draw(rng), strict=True):
            samples |= {channel.sample: data, channel.background.shape.control: control}
        solution = solve(remeasured(model, rng), Samples(samples))
        return holds(solution.profile.interval(0.6827), 1), bool(failed_assumptions(solution))

    covers, flagged = each(N_TOYS, covered).T
    print(percent("the rate's interval covers", covers, 66, 71), percent("not valid", flagged))


def channels():
    """A rate shared by three unlike channels."""
    three_channels(0)


def leakage():
    """The same with 20% leakage into each control."""
    three_channels(0.2)


def diagnostics():
    """False alarms on sound toys with 30 signal events; 500 toys a row."""

    def alarms(toy, rng):
        solution = toy.solve(rng)
        return not diagnose(solution).passed, bool(failed_assumptions(solution))

    toys = {f"case {n}": case_experiment(CASES[n], "profiled", 30) for n in CASES}
    toys["case 3, kde"] = case_experiment(CASES[3], "kde", 30)
    toys["case 3, 100,000 events"] = Row("case 3", 100_000).experiment(30)
    for name, toy in toys.items():
        failed, void = each(N_TOYS // 4, lambda rng, toy=toy: alarms(toy, rng)).T
        print(
            f"{name}:",
            percent("any check fails", failed, upper=5),
            percent("not valid", void),
            flush=True,
        )


def simulated_signal():
    """A signal from 5,000 simulated events on a fitted exponential, 200 signal events in 2,000."""
    background = zfit.pdf.Exponential(zfit.Parameter("slope", -1), obs=UNIT)
    for method in ("profiled", "kde"):

        def pull(rng, method=method):
            fit = sp.fit(
                events(rng, 2, 1800, 200),
                rng.normal(0.35, 0.02, 5000),
                background=background,
                method=method,
            )
            return (fit.signal_yield - 200) / fit.signal_yield_error

        pulls = each(N_TOYS // 4, pull)
        print(
            f"{method}:",
            verdict("pull", pulls.mean(), -0.2, 0.2),
            percent("coverage", abs(pulls) < 1),
            flush=True,
        )


def case_study():
    """The paper's, whose errors are 9.8 and 0.005: bootstraps of 20 toys against the spread."""
    sizes = {"n_events": 1000, "n_control": 1000, "n_signal": 50, "n_toys": N_TOYS}

    def signal():
        return zfit.pdf.Gauss(zfit.Parameter("mean", 0.35, 0.25, 0.45), 0.02, obs=UNIT)

    running = {"seed": SEED, "progress": False, "workers": 1}
    for method in ("kde", "profiled"):
        study = sp.toys(CASES[3].draw, signal(), **sizes, method=method, **running)
        fits = (
            sp.fit(data, signal(), control, method=method)
            for data, control in map(study.sample, range(20))
        )
        errors = [fit.bootstrap(100, **{**running, "seed": i}).errors for i, fit in enumerate(fits)]
        for name in ("signal_yield", "mean"):
            spread = np.nanstd(study.parameters[name])
            hesse = np.nanmedian(study.parameter_errors[name])
            ratios = np.array([error[name] for error in errors]) / spread
            print(
                f"{method} {name}: median Hesse error {hesse:.3g},",
                f"spread {spread:.3g}, failed {study.n_failed};",
                verdict("bootstrap over spread", ratios.mean(), 0.9, 1.1, stats.sem(ratios)),
                flush=True,
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore", sp.SemiparamWarning)
    sections = [channels, leakage, floating, limits, small_samples, diagnostics, simulated_signal]
    run_sections([*sections, case_study], sys.argv[1:])
