"""The simulation study of Rolke and López, with the profiled method added."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from tqdm import tqdm

from .._background.recipe import Recipe
from .._cells.space import Space
from .._cells.table import Table
from .._cells.transforms import Box, choose_transforms
from .._functions.densities import External
from .._functions.numbers import itself
from .._functions.parameters import Parameter
from .._kernel.estimate import Settings
from .._model.channel import Channel, Component
from .._model.model import Model
from .._shapes.estimated import Estimated
from .._shapes.fixed import Fixed
from .._shapes.parametric import Parametric
from .._shapes.shape import Shape
from .cases import CASES, Case, Family
from .experiment import Experiment
from .study import run_toys
from .truth import Mixture, Source, plain_events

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
    """Return toys of a fixed signal on a background that is estimated, parametric or known."""
    shape: Shape
    if isinstance(fitted, Family):
        arguments = (itself(Parameter(f"shape_{i}", *p)) for i, p in enumerate(fitted.parameters))
        shape = Parametric(External(fitted, tuple(arguments)), box)
    elif isinstance(fitted, Recipe):
        shape = Estimated(fitted, None if fitted.from_sidebands else "control")
    else:
        shape = Fixed(fitted)
    rest, like = n_events - n_signal, plain_events(len(box))
    sizes = Parameter("signal_yield_0", n_signal), Parameter("background_yield", rest)
    components = (
        Component("signal", "signal", Fixed(signal), itself(sizes[0])),
        Component("background", "background", shape, itself(sizes[1])),
    )
    channel = Channel("", Space(("x", "y", "z")[: len(box)], box), components)
    truth = {channel.sample: Mixture(like, [(n_signal, signal)], (rest, background), True)}
    truth |= dict.fromkeys(shape.samples, Mixture(like, [], (n_control, background), True))
    return Experiment(Model.of([channel], order=sizes), truth)


def run_paper_study(
    plan: Plan,
    cases: Sequence[int],
    folder: str | os.PathLike[str],
    *,
    seed: int = 1,
    **running: Any,
) -> list[dict[str, Any]]:
    """Return a row of statistics for each case, method and setting.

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
