"""Toy studies of any background and signal."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._cells.sample import Sample
from .._cells.transforms import box_of
from .._exceptions import SemiparamError, require_count, warn
from .._inference.fitted import Point
from .._kernel.estimate import MIN_EVENTS
from .._shapes.options import Options
from .._toys.experiment import Experiment
from .._toys.of_fit import with_signal
from .._toys.study import ToyStudy, run_toys
from .._toys.truth import Generated, Mixture, Source, plain_events
from .._zfit.background import Background
from .._zfit.channel import Channel
from .._zfit.data import space_of
from .._zfit.densities import table_of_pdf
from .._zfit.keywords import passes_keywords_to
from .._zfit.signals import by_name, is_pdf, require_range
from .._zfit.translation import Translation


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
    known: Any = (),
    base: Any = None,
    constraints: Any = (),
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
        The size of each toy and of its control sample; without one, the window is ``"auto"``.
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
    known
        Extended zfit PDFs that are there anyway, as for `fit`. Their present yields are the truth,
        and are part of ``n_events``.
    base
        As for `Background`.
    constraints, method, window, safeguard, bandwidth, adaptive, transform, tails, transfer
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
    n_events = require_count("n_events", n_events, 1)
    if Options(**options).window is not None:
        if n_control or control is not None:
            raise SemiparamError(
                "With a window there is no control sample; leave out n_control and control."
            )
    elif n_control is not None or control is not None:
        n_control = require_count("n_control", n_control, MIN_EVENTS)
    signals = by_name(signal, "signal").values()
    if not all(map(is_pdf, signals)) or not signals:
        raise SemiparamError("The signal of toys must be a zfit PDF, or a list of them.")
    if not all(is_pdf(pdf) and pdf.is_extended for pdf in by_name(known, "known").values()):
        raise SemiparamError("A known component of toys must be an extended PDF: give extended=.")
    space = space_of(next(iter(signals)), None)
    truth, like = _source(background, space), plain_events(space.n_obs)
    # Bad settings show at once on a first control, not as failed toys.
    first = Sample(truth(np.random.default_rng(0), 200)) if n_control else None
    free = Background(first, base=base, **options)
    translation = Translation({"": Channel(like, signal, free, known=known)}, constraints)
    if translation.has_nested_estimates:
        warn("Toys do not make an estimate again that is nested in another PDF.")
    model = with_signal(translation.model, n_signal, [n_events])
    (channel,), samples = model.channels, translation.samples
    point = Point(model, samples, translation.present(model), is_fitted=False)
    parts = point.parts(channel.others)
    fitted = channel.background.shape
    assert fitted.recipe is not None
    fitted.recipe.with_signal_windows(
        point.around(fitted).signals
    )  # refuses a signal that leaves no sideband
    if (rest := n_events - sum(events for events, _ in parts)) < 0:
        raise SemiparamError(f"The signal and the known components exceed n_events ({n_events}).")
    origins = {channel.sample: Mixture(like, parts, (rest, truth), True)}
    for shape in filter(None, (*(peak.shape for peak in channel.others), fitted.base)):
        learnt = shape.learnt(samples, point.around(shape))
        for name, table in learnt.sources(point.values(learnt)).items():
            origins[name] = Mixture(samples[name], [(samples[name].total, table)], None, True)
    if fitted.control is not None and n_control:
        source = truth if control is None else _source(control, space)
        origins[fitted.control] = Mixture(like, [], (n_control, source), True)
    experiment = Experiment(model.afresh(), origins)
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
