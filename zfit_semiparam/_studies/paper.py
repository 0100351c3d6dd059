"""The simulation study of Rolke and López, with the profiled method added."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from .._density.estimate import Settings
from .._density.profiled import focus_of
from .._density.transforms import choose_transforms
from .._inference.toy_study import run_toys
from .._solver.experiment import Experiment, Rebuild, Recipe
from .._solver.model import Model, yields_only
from .cases import CASES, Case, Family

N_EVENTS = 1000
PARAMETRIC = ("exact", "false")
ALL_METHODS = (*PARAMETRIC, "kde", "profiled")


@dataclasses.dataclass(frozen=True)
class Plan:
    """How many toys to run, and where."""

    null_toys: int
    signal_toys: int
    taus: tuple[float, ...]
    signals: tuple[int, ...]


FULL = Plan(25_000, 2_500, (0.5, 1, 2, 4), tuple(range(5, 51, 5)))
QUICK = Plan(200, 100, (1, 4), (10, 30, 50))


def case_experiment(
    case: Case, method: str, n_signal: float, tau: float = 1, n_events: int = N_EVENTS
) -> Experiment:
    """The toy experiment of one case, with the signal's shape fixed."""
    signal = case.signal
    model = yields_only([signal], signal, [n_signal, n_events - n_signal])
    rebuilds = {}
    if method in PARAMETRIC:
        model = _with_family(model, getattr(case, method))
    else:
        recipe = Recipe(
            Settings(case.box, choose_transforms(None, case.box)), method, focus=(focus_of(signal),)
        )
        rebuilds[1] = Rebuild(recipe, case.draw, round(tau * n_events))
    return Experiment(model, (signal.draw, case.draw), (n_signal,), n_events, rebuilds, {0: signal})


def _with_family(model: Model, family: Family) -> Model:
    parameters = {f"shape_{i}": parameter for i, parameter in enumerate(family.parameters)}
    steps = 1e-4 * np.abs([start for start, _, _ in family.parameters])
    return model.with_parametric(1, family, parameters, steps)


def run_paper_study(
    plan: Plan,
    cases: Sequence[int],
    folder: str | os.PathLike[str],
    *,
    seed: int = 1,
    **running: Any,
) -> list[dict[str, Any]]:
    """One row of statistics for each case, method and setting.

    What ``folder`` holds is not run again.
    """
    settings = [(0, tau) for tau in plan.taus] + [(n_signal, 1) for n_signal in plan.signals]
    jobs = [
        (case, method, *setting) for case in cases for method in ALL_METHODS for setting in settings
    ]
    rows = []
    for case, method, n_signal, tau in tqdm(jobs, desc="study", delay=2):
        # A parametric fit has no use for the control, so one run serves every τ.
        size = 1 if method in PARAMETRIC else tau
        study = run_toys(
            case_experiment(CASES[case], method, n_signal, size),
            plan.signal_toys if n_signal else plan.null_toys,
            seed=((seed * 10 + case) * 100 + n_signal) * 100 + round(10 * size),
            output=Path(folder) / f"case{case}-{method}-signal{n_signal}-tau{size:g}.jsonl",
            progress=False,
            **running,
        )
        rows.append({"case": case, "method": method, "tau": tau, **study.to_dict()})
    return rows
