"""The whole fit in one call."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from .._exceptions import SemiparamError
from .._inference.procedure import solve
from .._limits import require_size
from .._report.result import SemiparamFit
from .._search.blinding import blinded_intervals
from .._toys.repeat import one_thread
from .._zfit.categories import channels_of
from .._zfit.channel import Channel, blinded
from .._zfit.keywords import passes_keywords_to
from .._zfit.objects import ZfitObjects
from .._zfit.translation import Translation


@passes_keywords_to(Channel)
def fit(
    data: Any,
    signal: Any,
    control: Any = None,
    *,
    poi: Any = None,
    constraints: Any = (),
    minimizer: Any = None,
    blind: Any = False,
    **options: Any,
) -> SemiparamFit:
    """Fit signal and background to the data by extended maximum likelihood.

    The background is learnt from the data themselves, unless one of ``control``, ``window`` and
    ``background`` says otherwise. As in any zfit fit, the parameters are left at their fitted
    values.

    Parameters
    ----------
    data
        Events, as ``zfit.Data`` or a NumPy, awkward or pandas object; or a histogram, as
        ``hist.Hist``, a TH1, ``np.histogram``'s pair or zfit's ``BinnedData``. A category axis
        gives a channel for each category.
    signal
        A zfit PDF, simulated events or a histogram to estimate one from, or a list of these. One
        without a yield is given one that may go negative.
    control
        A background-only sample, as events or a histogram with any binning.
    window
        ``(lo, hi)`` round the peak, or a list of these, whose events then have no say in the
        background's structure. With ``"auto"`` their say fades smoothly towards each signal.
    background
        A `Background`, or a zfit PDF to use as the background, parametric or one of ours. A
        ``SumPDF`` that holds one of ours is taken apart into components.
    known
        Components that are there anyway, beside the free background: a list, or a dict by name,
        of PDFs or simulated samples. One without a yield is given a floating one. They never count
        as signal, and the control is taken to hold none of them.
    name
        What results and exports call the only channel.
    method
        ``"profiled"`` includes the uncertainty of each estimated shape in the errors.
        ``"kde"`` is the paper's method, which takes the shapes as exact.
    safeguard
        Whether the background may hold any amount of the signal's own shape, in control and data
        alike. It covers a peak too faint for the control to show; one that shows turns it on.
    leakage
        The control's signal events for each one in the data, as a number or a zfit parameter.
    poi
        The parameter that tests, intervals and limits refer to; by default the total signal yield.
    constraints
        zfit constraints, such as on an efficiency or the signal's width.
    minimizer
        A zfit minimiser to do the fit. It starts where our Newton solver ends.
    blind
        Whether to give only errors, expected limits and the plot of the sidebands. The parameters
        then keep their starting values. ``(lo, hi)`` also ignores the data there, as in `scan`.
    obs
        The range; by default the signal's.
    weights, control_weights
        A weight per event, or a column's name, for containers that carry none.
    transfer, bandwidth, adaptive, transform, tails
        For the background: as for `ProfiledKDE`, or with ``method="kde"`` `TransformedKDE`.

    Examples
    --------
    >>> import numpy as np, zfit, zfit_semiparam as sp
    >>> rng, obs = np.random.default_rng(1), zfit.Space("m", 0, 1)
    >>> peak = zfit.pdf.Gauss(0.35, 0.02, obs=obs)
    >>> data = np.r_[rng.random(1000), rng.normal(0.35, 0.02, 100)]
    >>> fit = sp.fit(data, peak, control=rng.random(1000))
    >>> abs(fit.signal_yield - 100) < 2 * fit.signal_yield_error, fit.significance() > 5
    (True, True)
    """
    return fit_named(
        channels_of(data, signal, control, options), poi, constraints, minimizer, blind
    )


def fit_channels(
    channels: Iterable[Channel],
    *,
    poi: Any = None,
    constraints: Any = (),
    minimizer: Any = None,
    blind: Any = False,
) -> SemiparamFit:
    """Fit several categories in one likelihood.

    Parameters
    ----------
    channels
        Each a `Channel`. They share whichever zfit parameters their PDFs share, and a yield may be
        any function of those.
    poi, constraints, minimizer, blind
        As for `fit`.

    Examples
    --------
    >>> import numpy as np, zfit, zfit_semiparam as sp
    >>> rng, obs = np.random.default_rng(1), zfit.Space("m", 0, 1)
    >>> size = zfit.Parameter("size", 10)
    >>> peak = zfit.pdf.Gauss(0.35, 0.02, obs=obs, extended=size)
    >>> years = [np.r_[rng.random(n), rng.normal(0.35, 0.02, 100)] for n in (500, 2000)]
    >>> fit = sp.fit_channels([sp.Channel(data, peak, window="auto") for data in years], poi=size)
    >>> round(fit.poi.value, -2), list(fit.channels)
    (100.0, ['channel_1', 'channel_2'])
    """
    return fit_named(by_name(channels), poi, constraints, minimizer, blind)


def by_name(channels: Iterable[Channel]) -> dict[str, Channel]:
    """The channels, checked and named."""
    listed = list(channels) if isinstance(channels, Iterable) else []
    if not listed or not all(isinstance(channel, Channel) for channel in listed):
        raise SemiparamError("Give a list of one or more sp.Channel(data, signal, control).")
    require_size("channels", len(listed))
    names = [channel.name or f"channel_{i + 1}" for i, channel in enumerate(listed)]
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise SemiparamError(f"Several channels are named {repeated}; give each its own name.")
    if len(set(map(id, listed))) < len(listed):
        raise SemiparamError("A channel is given twice, which would count its events twice.")
    return dict(zip(names, listed, strict=True))


def fit_named(
    channels: Mapping[str, Channel],
    poi: Any = None,
    constraints: Any = (),
    minimizer: Any = None,
    blind: Any = False,
) -> SemiparamFit:
    """Fit channels by their names; a single one may have an empty name."""
    hidden = None
    if (intervals := blinded_intervals(blind)) is not None:
        if minimizer is not None:
            raise SemiparamError(
                "A blind fit takes no minimizer, which would set your parameters to the result."
            )
        copies, hidden = zip(*(blinded(c, intervals) for c in channels.values()), strict=True)
        channels = dict(zip(channels, copies, strict=True))
    with one_thread:
        translation = Translation(channels, constraints, poi)
        solution = solve(translation.model, translation.samples)
        zfit_objects = ZfitObjects(translation, solution) if hidden is None else None
        poi_name = getattr(poi, "name", poi)
        return SemiparamFit(solution, zfit_objects, poi_name, minimizer, hidden=hidden)
