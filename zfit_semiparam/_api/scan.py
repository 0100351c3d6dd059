"""A whole search in one call."""

from __future__ import annotations

import numbers
import os
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from tqdm import tqdm

from .._exceptions import SemiparamError, silenced
from .._inference.analysis import Analysis, Observation
from .._inference.limits import require_limit_level
from .._report.scan import Scan
from .._search.outcome import outcome_of
from .._search.positions import Search, checked_values
from .._toys.repeat import one_thread
from .._zfit.moving import Moving
from .._zfit.signals import signal_list
from .channel import Channel
from .fit import by_name
from .options import passes_keywords_to


@passes_keywords_to(Channel)
def scan(
    data: Any,
    signal: Any = None,
    control: Any = None,
    *,
    over: Any,
    values: Iterable[float],
    blind: bool = False,
    known: Any = (),
    cl: float = 0.95,
    poi: Any = None,
    constraints: Any = (),
    executor: Any = None,
    workers: int | None = None,
    output: str | os.PathLike[str] | None = None,
    progress: bool = True,
    **options: Any,
) -> Scan:
    """Move the signal through some positions; at each, fit it, test it and set limits.

    A position that cannot be fitted is marked with its reason, and the others go on. All
    parameters are left as they were.

    Parameters
    ----------
    data
        Events or a histogram, as for `fit`; or a list of `Channel`, with no ``signal``.
    signal
        A zfit PDF that depends on ``over``. Its width and its yield may do so too, through composed
        parameters.
    control
        A background-only sample. Without one, each position has its own sidebands.
    over
        The zfit parameter that moves the signal, or its name.
    values
        The positions.
    blind
        Whether to give the expected limits only.
    known
        Peaks that are there anyway, as a PDF or a list of them. One without a yield is given a
        floating one. In a `Channel`, any signal that does not depend on ``over`` is such a peak.
    cl
        The confidence level of the limits.
    poi, constraints, options
        As for `fit`. The default parameter of interest is the yield of the signals that move.
    executor, workers, output, progress
        As for `toys`.

    Returns
    -------
    Scan

    Examples
    --------
    >>> import numpy as np, zfit, zfit_semiparam as sp
    >>> rng = np.random.default_rng(1)
    >>> data = np.append(rng.uniform(100, 160, 5000), rng.normal(125, 1.5, 100))
    >>> mass = zfit.Parameter("mass", 125)
    >>> peak = zfit.pdf.Gauss(mass, 1.5, obs=zfit.Space("m", 100, 160))
    >>> search = sp.scan(data, peak, over=mass, values=range(110, 151, 5))
    >>> float(search.values[search.significances.argmax()])
    125.0
    """
    require_limit_level(cl)
    channels = _channels(data, signal, control, known, options)
    inputs = [replace(channel._input, name=name) for name, channel in channels.items()]
    moving = Moving(inputs, over, constraints, poi)
    positions = checked_values(values)
    moving.require_allowed(*positions)
    analyses: list[Analysis | str] = []
    with one_thread:
        for value in tqdm(positions, desc="signals", delay=2, leave=False, disable=not progress):
            try:
                with silenced():
                    analyses.append(moving.analysis(value))
            except SemiparamError as error:
                analyses.append(str(error))
        if all(isinstance(analysis, str) for analysis in analyses):
            raise SemiparamError(f"At {moving.name} = {positions[0]:g}: {analyses[0]}")
        pairs = zip(channels.values(), moving.controls, strict=True)
        observations = [Observation(channel._data, controls) for channel, controls in pairs]
        search = Search.of(positions, analyses, observations)
        running = {"executor": executor, "workers": workers, "output": output, "progress": progress}
        outcome = outcome_of(search, moving.analysis, cl, bool(blind), **running)
    return Scan(outcome, inputs, moving.name, moving.label, getattr(poi, "name", poi))


def _channels(
    data: Any, signal: Any, control: Any, known: Any, options: dict[str, Any]
) -> dict[str, Channel]:
    known = [] if known is None else list(known) if isinstance(known, list | tuple) else [known]
    if any(isinstance(peak, numbers.Real) for peak in known):
        raise SemiparamError("known takes each peak's PDF, not its position.")
    listed = data if isinstance(data, list | tuple) else [data]
    if listed and isinstance(listed[0], Channel):
        if signal is not None or control is not None or known or options:
            raise SemiparamError(
                "With channels, give the signal, the known peaks, the control and fit's options "
                "to each sp.Channel."
            )
        named = by_name(listed)
        return {"": listed[0]} if len(named) == 1 and not listed[0].name else named
    if all(given is None for given in (control, options.get("window"), options.get("background"))):
        options = {**options, "window": "auto"}
    return {"": Channel(data, [*signal_list(signal), *known], control, **options)}
