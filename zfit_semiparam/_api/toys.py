"""Toy studies of any background and signal."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._cells.sample import Sample
from .._cells.transforms import box_of
from .._exceptions import SemiparamError, require_count, silenced, warn
from .._inference.analysis import Analysis
from .._kernel.estimate import MIN_EVENTS
from .._likelihood.components import table_of
from .._toys.experiment import ChannelTruth, Experiment
from .._toys.of_fit import split_signal, with_signal
from .._toys.sources import Events, Generated, Source, Truth, truth_like
from .._toys.study import ToyStudy, run_toys
from .._zfit.data import space_of
from .._zfit.densities import table_of_pdf
from .._zfit.signals import is_pdf, require_range, signal_list
from .._zfit.translation import ChannelInput, Estimated, Translation
from .options import Options, passes_keywords_to


@passes_keywords_to(Options)
def toys(
    background: Any,
    signal: Any,
    *,
    n_events: int,
    n_control: int | None = None,
    n_signal: float | Sequence[float],
    n_toys: int,
    seed: int | np.random.Generator | None = None,
    executor: Any = None,
    workers: int | None = None,
    output: str | os.PathLike[str] | None = None,
    progress: bool = True,
    control: Any = None,
    **options: Any,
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
    method, window, safeguard, bandwidth, adaptive, transform, tails, transfer
        As for `fit`.

    Examples
    --------
    >>> import zfit, zfit_semiparam as sp
    >>> obs = zfit.Space("m", 0, 1)
    >>> truth = zfit.pdf.Exponential(-2.0, obs=obs), zfit.pdf.Gauss(0.35, 0.02, obs=obs)
    >>> sizes = {"n_events": 500, "n_control": 500, "n_signal": 30, "n_toys": 20}
    >>> study = sp.toys(*truth, **sizes, seed=1)
    >>> abs(study.bias.value) < 3 * study.bias.error
    True
    """
    chosen = Options(**options)
    n_events = require_count("n_events", n_events, 1)
    if chosen.window is None:
        n_control = require_count("n_control", n_control, MIN_EVENTS)
    elif n_control or control is not None:
        raise SemiparamError(
            "With a window there is no control sample; leave out n_control and control."
        )
    signals = signal_list(signal)
    space = space_of(signals[0], None)
    for pdf in signals:
        require_range(pdf, space)
    recipe, truth = chosen.recipe(space), _source(background, space)
    with silenced():  # bad settings show at once, not as failed toys
        recipe.bandwidths(Sample(truth(np.random.default_rng(0), 200)))
    translation = Translation(
        [ChannelInput("", space, signals, Estimated(recipe, None, "background"))]
    )
    if translation.has_nested_estimates:
        warn("Toys do not make an estimate again that is nested in another PDF.")
    model, (category,) = translation.analysis.model, translation.analysis.categories
    (channel,), start = model.channels, model.padded(model.start)
    means = split_signal(n_signal, model.yields(channel, start)[:-1]).tolist()
    tables = [table_of(part, start[model.slot(part)]) for part in channel.signals]
    recipe.facing(tables)  # refuses a signal that leaves no sideband
    controls: dict[int, Truth] = {
        number: truth_like(sample, [(sample.total, tables[number])], fixed_size=True)
        for number, sample in translation.controls[0].items()
    }
    if n_control:
        controls[len(signals)] = Events(
            (truth if control is None else _source(control, space),), (n_control,)
        )
    data = Events((*(table.draw for table in tables), truth), (*means, n_events - sum(means)))
    experiment = Experiment(
        Analysis(
            with_signal(model, means, [n_events]), (replace(category, ready_made=frozenset()),)
        ),
        (ChannelTruth(data, controls),),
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
    if is_pdf(background):
        require_range(background, space)
        return table_of_pdf(background, space).draw
    if not callable(background):
        raise SemiparamError(
            "A background is a zfit PDF or a function (rng, n) -> array, not "
            f"{type(background).__name__}."
        )
    return Generated(background, box_of(space))
