"""Are the errors and p-values right? Toys with a fixed signal shape.

python benchmarks/calibration.py [section ...]
"""

import dataclasses
import sys

import numpy as np
from common import (
    BREIT_WIGNER,
    BUMPY,
    CASES,
    WIDE_GAUSS,
    experiment,
    run_sections,
    study_of,
    verdict,
)

SHAPES = {
    **{f"case {case}": {"case": case} for case in range(1, 6)},
    "flat, Breit-Wigner": {"case": 4, "signal": BREIT_WIGNER},
    "flat, width 0.08": {"case": 4, "signal": WIDE_GAUSS},
}


def run(n_toys, **settings):
    return study_of(experiment(**settings), n_toys)


def report(label, study, *, coverage=(66, 71), bias=0.15):
    figures = [
        verdict("coverage %", 100 * study.coverage.value, *coverage),
        verdict("bias/σ", study.bias.value / study.spread.value, -bias, bias),
        f"σ {study.spread.value:.4g}, failed {study.n_failed} of {len(study.yields)}",
    ]
    if not study.n_signal:
        figures.insert(
            0, verdict("false positives %", 100 * study.rejection_rate().value, 0.6, 1.5)
        )
    print(f"{label}, {study.n_signal:g} signal: " + ", ".join(figures), flush=True)


def other_signals():
    """Profiled, 1,000 events. `zfit-semiparam study` does this for the paper's cases."""
    for name, shape in SHAPES.items():
        if "signal" not in shape:
            continue
        for tau in (0.5, 1, 4):
            study = run(5000, method="profiled", n_signal=0, tau=tau, **shape)
            report(f"{name}, τ={tau}", study, bias=0.25 if tau < 1 else 0.15)


def small_control():
    """Profiled, 5,000 events and a control of 500."""
    for case in range(1, 6):
        study = run(5000, case=case, method="profiled", n_signal=0, n_events=5000, tau=0.1)
        report(f"case {case}", study, bias=0.25)


def large():
    """Profiled, 100,000 events."""
    for name, shape in SHAPES.items():
        report(name, run(5000, method="profiled", n_signal=0, n_events=100_000, **shape))


def efficiency():
    """The yield's spread over that with the true shape; without signal, where it is worst."""
    for case in range(1, 6):
        exact = experiment(case, "exact", 0)
        family, truth = exact.model.components[1], exact.model.start[None, 2:]
        known = dataclasses.replace(
            family,
            function=lambda x, _, f=family.function, p=truth: f(x, p),
            indices=np.empty(0, int),
        )
        model = experiment(case, "kde", 0).model.with_component(1, known)
        ideal = study_of(dataclasses.replace(exact, model=model), 5000)
        ratio = (
            run(5000, case=case, method="profiled", n_signal=0).spread.value / ideal.spread.value
        )
        print(
            f"case {case}:", verdict("ratio", ratio, upper=1.25 if case == 1 else 1.15), flush=True
        )


def bumpy():
    """A background with a bump of its own."""
    for n_signal in (0, 30):
        report(
            "bumpy",
            run(5000, case=4, method="profiled", n_signal=n_signal, background=BUMPY.draw),
            bias=0.3,
        )


def tails():
    """The plain KDE on a flat background, with a Breit-Wigner signal model and no signal."""
    for kind in ("safe", "literal"):
        settings = experiment(4, "kde", 0).rebuilds[1].recipe.settings
        settings = dataclasses.replace(settings, tails=kind)
        study = run(
            20_000, case=4, method="kde", n_signal=0, signal=BREIT_WIGNER, settings=settings
        )
        passed = 100 * np.mean(study.significances > 5)
        print(
            f"{kind}:",
            verdict("% past 5σ", passed, upper=0.1 if kind == "safe" else np.inf),
            f"failed {study.n_failed}",
        )


def tilted(case):
    """The control of a case, tilted by 30% from 0 to 1 (to 5 in case 5)."""

    def draw(rng, n):
        x = CASES[case].draw(rng, int(1.4 * n) + 100)
        along = np.minimum(x[:, 0] / (5 if case == 5 else 1), 1)
        return x[rng.random(len(x)) * 1.15 < 0.85 + 0.3 * along][:n]

    return draw


def transfer():
    """A control tilted by 30%, 1,000 events."""
    report(
        "case 4, transfer=0", run(5000, case=4, method="profiled", n_signal=0, control=tilted(4))
    )
    for tau in (1, 0.5, 4):
        for name, shape in SHAPES.items():
            study = run(
                5000,
                method="profiled",
                n_signal=0,
                tau=tau,
                control=tilted(shape["case"]),
                transfer=1,
                **shape,
            )
            report(f"{name}, τ={tau}, transfer=1", study, bias=0.25 if tau < 1 else 0.15)


def transfer_large():
    """A control tilted by 30%, 100,000 events."""
    for name, shape in SHAPES.items():
        study = run(
            5000,
            method="profiled",
            n_signal=0,
            n_events=100_000,
            control=tilted(shape["case"]),
            transfer=1,
            **shape,
        )
        report(f"{name}, transfer=1", study)


def window():
    """Sidebands in place of a control."""
    for n_events, n_signal, n_toys in ((1000, 30, 5000), (100_000, 300, 1000)):
        for case in range(2, 6):
            study = run(
                n_toys,
                case=case,
                method="profiled",
                n_signal=n_signal,
                n_events=n_events,
                windows=((0.29, 0.41),),
            )
            report(f"case {case}, {n_events} events", study, coverage=(64, 73), bias=0.3)


if __name__ == "__main__":
    sections = [other_signals, small_control, large, efficiency, bumpy, tails, window]
    run_sections([*sections, transfer, transfer_large], sys.argv[1:])
