"""A whole search in one call."""

from __future__ import annotations

import functools
import os
from collections.abc import Iterable
from typing import Any

from .._exceptions import SemiparamError
from .._report.scan import Scan, scan_of
from .._search.blinding import blinded_intervals
from .._search.moving import Moving
from .._zfit.categories import channels_of
from .._zfit.channel import Channel, blinded, parameter_among
from .._zfit.keywords import passes_keywords_to
from .._zfit.objects import tabulate_pdf
from .._zfit.translation import Translation
from .fit import by_name


@passes_keywords_to(Channel)
def scan(
    data: Any,
    signal: Any = None,
    control: Any = None,
    *,
    over: Any,
    values: Iterable[float],
    blind: Any = False,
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
        Whether to give the expected limits only. ``(lo, hi)``, or a list of these, also says where
        the data are blinded: whatever they hold there is ignored, as are bins that are NaN.
    known
        Components that are there anyway, as for `fit`. A signal that does not depend on ``over``
        is one too.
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
    channels = _channels(data, signal, control, known, options)
    if (intervals := blinded_intervals(blind)) is not None:
        channels = {name: blinded(channel, intervals)[0] for name, channel in channels.items()}
    over = parameter_among(channels.values(), over)
    translation = Translation(channels, constraints, poi, scanned=over)
    running = {"executor": executor, "workers": workers, "output": output, "progress": progress}
    return scan_of(
        Moving(translation.model, over.name, over.label),
        translation.samples,
        values,
        functools.partial(tabulate_pdf, translation.spaces),
        getattr(poi, "name", poi),
        cl=cl,
        blind=intervals is not None,
        **running,
    )


def _channels(
    data: Any, signal: Any, control: Any, known: Any, options: dict[str, Any]
) -> dict[str, Channel]:
    listed = data if isinstance(data, list | tuple) else [data]
    if listed and isinstance(listed[0], Channel):
        if signal is not None or control is not None or known not in (None, (), []) or options:
            raise SemiparamError(
                "With channels, give the signal, the known peaks, the control and fit's options "
                "to each sp.Channel."
            )
        named = by_name(listed)
        return {"": listed[0]} if len(named) == 1 and not listed[0].name else named
    return channels_of(data, signal, control, {"known": known, **options})
