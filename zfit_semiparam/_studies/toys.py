"""Toy studies of any background and signal."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import zfit

from .._density.estimate import MIN_EVENTS, Settings, require_grid
from .._density.profiled import focus_of, require_transfer
from .._density.sample import Sample
from .._density.sidebands import checked_windows
from .._density.transforms import box_of, choose_transforms
from .._exceptions import SemiparamError, require_count, silenced
from .._inference.signals import require_range, signal_list, split_signal, translate_with_yields
from .._inference.toy_study import ToyStudy, run_toys
from .._pdfs import TransformedKDE
from .._pdfs.compiled import CompiledPDF, values_of
from .._reading.arrays import space_of
from .._solver.experiment import Rebuild, Recipe, require_method
from .._solver.sources import Generated, Source


def toys(
    background: Any,
    signal: Any,
    *,
    n_events: int,
    n_control: int | None = None,
    n_signal: float | Sequence[float],
    n_toys: int,
    method: str = "profiled",
    seed: int | np.random.Generator | None = None,
    executor: Any = None,
    workers: int | None = None,
    output: str | os.PathLike[str] | None = None,
    progress: bool = True,
    control: Any = None,
    window: Any = None,
    bandwidth: Any = "scott",
    adaptive: bool = False,
    transform: Any = None,
    tails: str = "safe",
    transfer: int = 0,
) -> ToyStudy:
    """Repeat the whole of `fit` on simulated data, each time with a fresh control sample.

    Parameters
    ----------
    background
        The true background: a zfit PDF, or a function ``(rng, n) -> array`` of ``n`` events.
        Events outside the signal's range are drawn again.
    signal
        A zfit PDF, or a list of them. The parameters' present values are the truth, and those
        that float are fitted. They are left as they were.
    n_events, n_control
        The size of each toy and of its control sample.
    n_signal
        The mean of the binomial number of signal events in a toy; or one mean per signal.
    n_toys
        The number of toys.
    seed
        The results depend on this alone, not on how the work is shared out.
    executor
        A ``concurrent.futures`` executor or a Dask ``Client``.
    workers
        Without an executor, the number of local processes. By default all cores, if that pays.
    output
        A file to save to as the study goes. Running again resumes from it.
    progress
        Whether a long study shows a progress bar.
    control
        What the control sample follows, if not ``background``.
    method, window, bandwidth, adaptive, transform, tails, transfer
        As for `fit`.
    """
    require_method(method)
    require_transfer(transfer)
    n_events = require_count("n_events", n_events, 1)
    if window is None:
        n_control = require_count("n_control", n_control, MIN_EVENTS)
    elif n_control or control is not None:
        raise SemiparamError(
            "With a window there is no control sample; leave out n_control and control."
        )
    if (method != "profiled" and (transfer or window is not None)) or (
        transfer and window is not None
    ):
        raise SemiparamError(
            "transfer and window each need method='profiled', and exclude one another."
        )
    signals = signal_list(signal)
    space = space_of(signals[0], None)
    for pdf in signals:
        require_range(pdf, space)
    require_grid(space.n_obs, tails)
    box = box_of(space)
    settings = Settings(box, choose_transforms(transform, box), bandwidth, adaptive, tails)
    truth = _source(background, space)

    # A first estimate shows up bad settings at once, and holds the background's place in the model.
    with silenced():
        first = TransformedKDE(
            Sample(truth(np.random.default_rng(0), 200)),
            obs=space,
            bandwidth=bandwidth,
            transform=transform,
        )
    translation = translate_with_yields(
        signals, first, space, signal_start=1.0, background_start=n_events
    )
    start = values_of(translation.parameters)
    experiment = translation.experiment(
        start, split_signal(n_signal, translation.model.yields(start)[:-1]).tolist(), n_events
    )
    focus = tuple(focus_of(table) for table in translation.starting_tables[:-1])
    recipe = Recipe(
        settings, method, transfer, focus, () if window is None else checked_windows(window, box)
    )
    rebuild = Rebuild(recipe, truth if control is None else _source(control, space), n_control or 0)
    experiment = dataclasses.replace(
        experiment,
        sources=(*experiment.sources[:-1], truth),
        rebuilds={**experiment.rebuilds, len(signals): rebuild},
    )
    return run_toys(
        experiment,
        n_toys,
        seed=seed,
        executor=executor,
        workers=workers,
        output=output,
        progress=progress,
    )


def _source(background: Any, space: Any) -> Source:
    if isinstance(background, zfit.pdf.BasePDF):
        require_range(background, space)
        return CompiledPDF(background, space).table().draw
    if not callable(background):
        raise SemiparamError(
            "A background is a zfit PDF or a function (rng, n) -> array, not "
            f"{type(background).__name__}."
        )
    return Generated(background, box_of(space))
