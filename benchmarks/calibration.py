"""Are the errors and p-values right? Toys with a fixed signal shape.

python benchmarks/calibration.py [section ...]

TOYS sets the number of toys in a row (2,000), and WORKERS that of processes.
"""

import dataclasses
import os
import sys

import numpy as np
from backgrounds import BACKGROUNDS, signal_table
from common import SEED, run_sections, verdict
from scipy import special

from zfit_semiparam._background.recipe import Recipe
from zfit_semiparam._cells.transforms import choose_transforms
from zfit_semiparam._exceptions import silenced
from zfit_semiparam._inference.validity import failed_assumptions
from zfit_semiparam._kernel.estimate import Settings
from zfit_semiparam._toys.cases import CASES
from zfit_semiparam._toys.experiment import Experiment
from zfit_semiparam._toys.paper import case_experiment, peak_experiment
from zfit_semiparam._toys.repeat import generator, one_thread
from zfit_semiparam._toys.study import run_toys, share

N_TOYS = int(os.environ.get("TOYS", 2000))
WORKERS = int(os.environ["WORKERS"]) if "WORKERS" in os.environ else None
WITH_CONTROL = {"false_positives": (0.5, 1.7), "coverage": (65, 72), "bias": 0.2}
FROM_SIDEBANDS = {"false_positives": (0, 1.8), "coverage": (64, 73), "bias": np.inf}


@dataclasses.dataclass(frozen=True)
class Row:
    """A background, its number of events, and the signal's position and width."""

    background: str
    n_events: int
    centre: float = 0.35
    width: float = 0.02
    kind: str = "Gauss"
    tau: float = 1

    def __str__(self):
        extra = f", τ={self.tau:g}" * (self.tau != 1) + f", {self.kind}" * (self.kind != "Gauss")
        return f"{self.background}, {self.n_events}, ({self.centre:g}, {self.width:g}){extra}"

    def experiment(self, n_signal=0, *, known=False, control=None, tails="safe", **recipe):
        shape = BACKGROUNDS[self.background]
        settings = Settings(shape.box, choose_transforms(None, shape.box), tails=tails)
        signal = signal_table(shape.box, self.centre, self.width, self.kind)
        fitted = shape.table if known else Recipe(settings, **recipe)
        n_control = round(self.tau * self.n_events)
        toy = peak_experiment(
            shape.box, signal, shape.draw, fitted, n_signal, self.n_events, n_control
        )
        if control is None:
            return toy
        tilted = dataclasses.replace(toy.truth["control"], generated=(n_control, control.draw))
        return Experiment(toy.model, {**toy.truth, "control": tilted})


PEAKING = [Row("peaking", n, 0.5) for n in (1000, 10_000, 100_000)]
DIPHOTON, DIJET = Row("diphoton", 100_000, 125, 1.7), Row("dijet", 100_000, 2, 0.08)
FAR_DIJET, SHOULDER = Row("dijet", 100_000, 4, 0.16), Row("shoulder", 3000, 5280, 20)
ARGUS = Row("ARGUS", 2000, 5.279, 0.0027)
PAPER = [Row(f"case {number}", 1000) for number in range(1, 6)]
OTHER_SIGNALS = [Row("case 4", 1000, kind="Breit-Wigner"), Row("case 4", 1000, width=0.08)]


def study_of(toy, n_toys=N_TOYS):
    with silenced():
        return run_toys(toy, n_toys, seed=SEED, workers=WORKERS, progress=False)


def report(label, study, targets=WITH_CONTROL, ideal=None, widest=np.inf, extra=()):
    n, spread, bias = len(study.yields), study.spread.value, targets["bias"]
    figures = [
        verdict(
            "coverage %",
            100 * study.coverage.value,
            *targets["coverage"],
            100 * study.coverage.error,
        ),
        verdict("bias/σ", study.bias.value / spread, -bias, bias, n**-0.5),
    ]
    if not study.n_signal:
        value, error = 100 * np.array(study.rejection_rate())
        figures.insert(0, verdict("false positives %", value, *targets["false_positives"], error))
    if ideal is not None:
        # Both studies fit the same data, so their ratio is more precise than either.
        good = np.isfinite(study.yields + ideal.yields)
        ratio = study.yields[good].std() / ideal.yields[good].std()
        error = ratio * np.sqrt(
            (1 - np.corrcoef(study.yields[good], ideal.yields[good])[0, 1] ** 2) / n
        )
        figures.append(verdict("spread", ratio, upper=widest, error=error))
    figures += [*extra, verdict("failed %", 100 * study.n_failed / n, upper=0.5)]
    print(f"{label}, {study.n_signal:.3g} signal: " + ", ".join(figures), flush=True)


def measure(row, targets=WITH_CONTROL, *, widest=np.inf, inject=False, flags=False, **recipe):
    """Without signal and, with ``inject``, with three errors' worth."""
    toy = row.experiment(**recipe)
    study, extra = study_of(toy), []
    if flags:
        with silenced(), one_thread:
            solutions = (toy.solve(generator(SEED, i)) for i in range(min(N_TOYS, 500)))
            extra = [
                f"flagged % {100 * np.mean([bool(failed_assumptions(s)) for s in solutions]):.3g}"
            ]
    report(row, study, targets, study_of(row.experiment(known=True)), widest, extra)
    if inject:
        n_signal = round(3 * np.nanmedian(study.errors))
        report(row, study_of(row.experiment(n_signal, **recipe)), targets)


def hard_control():
    """Hard backgrounds, with a control as large as the data."""
    measure(
        PEAKING[0],
        {"false_positives": (0, 4), "coverage": (0, 100), "bias": 9},
        inject=True,
        flags=True,
    )
    rows = [
        *PEAKING[1:],
        Row("shoulder", 3000, 5170, 20),
        SHOULDER,
        ARGUS,
        Row("turn-on", 10_000, 70, 4),
    ]
    for row in rows:
        measure(row, inject=True, flags=True)
    for row in (DIJET, FAR_DIJET, DIPHOTON):
        measure(row, widest=1.2, inject=True, flags=True)


def safeguard():
    """safeguard=True, on a background that peaks under the signal."""
    for name in ("peaking", "faint peak"):
        for row in PEAKING:
            measure(
                dataclasses.replace(row, background=name), widest=1.5, inject=True, safeguard=True
            )


def hard_sidebands():
    """window='auto'. The flagged share is that of the first 500 toys."""
    rows = [Row("diphoton", n, 125, 1.7) for n in (100, 2000)]
    rows += [
        DIPHOTON,
        DIJET,
        FAR_DIJET,
        SHOULDER,
        Row("turn-on", 10_000, 90, 4),
        Row("beside Z", 100, 125, 2),
    ]
    for row in rows:
        widest = {DIPHOTON: 1.25, DIJET: 1.35}.get(row, np.inf)
        measure(row, FROM_SIDEBANDS, widest=widest, flags=True, auto_window=True)
    anything = {"false_positives": (0, 100), "coverage": (0, 100), "bias": np.inf}
    for options in ({"auto_window": True}, {"windows": ((5.266, 5.292),)}):
        measure(ARGUS, anything, flags=True, **options)
    ended = dataclasses.replace(ARGUS, background="ARGUS to its end")
    measure(ended, FROM_SIDEBANDS, flags=True, auto_window=True)


def paper():
    """The paper's backgrounds with a control, also with other signals and in two dimensions."""
    for row in (*PAPER, *OTHER_SIGNALS):
        measure(
            row,
            widest={"case 1": 1.25}.get(row.background, 1.15) if row in PAPER else np.inf,
            inject=True,
        )
    for n_signal in (0, 30):
        exact = study_of(case_experiment(CASES[6], "exact", n_signal))
        report("case 6", study_of(case_experiment(CASES[6], "profiled", n_signal)), ideal=exact)


def sizes():
    """The paper's backgrounds with other sizes of data and control."""
    for n_events, tau in ((1000, 0.5), (1000, 4), (5000, 0.1), (100_000, 1)):
        for row in PAPER:
            row = dataclasses.replace(row, n_events=n_events, tau=tau)
            report(row, study_of(row.experiment()))


def structured():
    """Further structured backgrounds, with a control."""
    for row in (
        Row("bumpy", 1000),
        Row("wavy", 3000, 0.56),
        Row("beside a line", 10_000, 0.5, 0.005),
    ):
        measure(row)


def transfer():
    """transfer=1, with a control tilted by 30%."""
    for n_events in (1000, 100_000):
        for row in PAPER[:4]:
            row = dataclasses.replace(row, n_events=n_events)
            tilted = BACKGROUNDS[row.background].times(lambda x: 0.85 + 0.3 * x)
            report(row, study_of(row.experiment(control=tilted, transfer=1)))


def paper_sidebands():
    """window='auto' on the paper's backgrounds."""
    for n_events, n_signal in ((1000, 30), (100_000, 300)):
        for row in PAPER[1:]:
            row = dataclasses.replace(row, n_events=n_events)
            report(row, study_of(row.experiment(n_signal, auto_window=True)), FROM_SIDEBANDS)


def kernel_tails():
    """The plain KDE on a flat background, with a Breit-Wigner signal model and no signal."""
    for tails in ("safe", "literal"):
        study = study_of(OTHER_SIGNALS[0].experiment(method="kde", tails=tails), 10 * N_TOYS)
        print(f"{tails}: % past 5σ {100 * np.mean(study.significances > 5):.3g}", flush=True)


def far_tail():
    """A million toys of case 2, 1,000 events with a control and no signal."""
    study = study_of(PAPER[1].experiment(), 500 * N_TOYS)
    for sigmas in (2, 3, 4):
        passed = study.significances > sigmas
        value, error = np.array(share(passed)) / special.ndtr(-sigmas)
        print(
            f"{passed.sum()} past {sigmas}σ:",
            verdict("over the nominal rate", value, 1 / 1.5, 1.5, error),
        )
    print(f"failed {study.n_failed} of {len(study.yields)}")


if __name__ == "__main__":
    sections = [hard_control, safeguard, hard_sidebands, paper, sizes, structured, transfer]
    run_sections([*sections, paper_sidebands, kernel_tails, far_tail], sys.argv[1:])
