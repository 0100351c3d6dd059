"""The simulation study of Rolke and López, with the profiled method added."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from .._background.recipe import Recipe
from .._cells.table import Table
from .._cells.transforms import Box, choose_transforms
from .._inference.analysis import Analysis, Category
from .._kernel.estimate import Settings
from .._likelihood.components import Component, Parametric
from .._likelihood.functions import parameter
from .._likelihood.model import ChannelModel, Model
from .cases import CASES, Case, Family
from .experiment import ChannelTruth, Experiment
from .sources import Events, Source, Truth
from .study import run_toys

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
    settings = Settings(case.box, choose_transforms(None, case.box))
    fitted = getattr(case, method) if method in PARAMETRIC else Recipe(settings, method)
    sizes = n_signal, n_events, round(tau * n_events)
    return peak_experiment(case.box, case.signal, case.draw, fitted, *sizes)


def peak_experiment(
    box: Box,
    signal: Table,
    background: Source,
    fitted: Recipe | Family | Table,
    n_signal: float,
    n_events: int,
    n_control: int,
) -> Experiment:
    """One signal of fixed shape, on a background that is estimated, parametric or known."""
    parameters = [(n_signal, -np.inf, np.inf), (n_events - n_signal, -np.inf, np.inf)]
    component: Component = fitted if isinstance(fitted, Table) else signal
    if isinstance(fitted, Family):
        parameters += fitted.parameters
    start, lower, upper = np.array(parameters, dtype=float).T
    if isinstance(fitted, Family):
        own = np.arange(2, len(start))
        steps, bounds = 1e-4 * np.abs(start[own]), (lower[own], upper[own])
        component = Parametric(fitted, own, steps, bounds, box, signal.extent[1])
    names = ("signal_yield_0", "background_yield", *(f"shape_{i}" for i in range(len(start) - 2)))
    channel = ChannelModel(
        (signal,), component, (parameter(0, len(start)),), parameter(1, len(start))
    )
    recipes = {1: fitted} if isinstance(fitted, Recipe) else {}
    controls: dict[int, Truth] = {
        i: Events((background,), (n_control,)) for i, r in recipes.items() if not r.from_sidebands
    }
    return Experiment(
        Analysis(Model((channel,), names, start, (lower, upper)), (Category(box, recipes),)),
        (
            ChannelTruth(
                Events((signal.draw, background), (n_signal, n_events - n_signal)), controls
            ),
        ),
    )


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
