"""One category of a fit."""

from __future__ import annotations

import copy
import numbers
from collections.abc import Iterable
from typing import Any

import zfit

from .._background.windows import Windows
from .._cells.observed import require_data
from .._cells.transforms import box_of
from .._exceptions import SemiparamError
from .._reading.arrays import to_observed
from .._search.blinding import filled, intervals_to_fill
from .._shapes.options import Options
from .background import Background, checked_leakage
from .compiled import independent_parameters
from .data import space_of
from .keywords import passes_keywords_to
from .signals import by_name, checked_part, is_pdf, require_range


class Channel:
    """One category for `fit_channels`, with its own data, observable, range and background.

    Parameters
    ----------
    name
        What the results call it; by default ``channel_1``, ``channel_2``, …
    data, signal, control, known, leakage, background, obs, weights, control_weights, options
        As for `fit`. Channels share whichever zfit parameters their PDFs share, and the
        shape of a `Background` or a control that they are both given.

    Examples
    --------
    >>> import numpy as np, zfit, zfit_semiparam as sp
    >>> rng, obs = np.random.default_rng(1), zfit.Space("m", 0, 1)
    >>> peak = zfit.pdf.Gauss(0.35, 0.02, obs=obs)
    >>> data = np.r_[rng.random(1000), rng.normal(0.35, 0.02, 100)]
    >>> barrel = sp.Channel(data, peak, rng.random(1000), name="barrel", safeguard=True)
    >>> sp.fit_channels([barrel]).channels["barrel"].safeguard
    True
    """

    @passes_keywords_to(Options)
    def __init__(
        self,
        data: Any,
        signal: Any,
        control: Any = None,
        *,
        name: str | None = None,
        known: Any = (),
        leakage: Any = 0,
        background: Any = None,
        obs: Any = None,
        weights: Any = None,
        control_weights: Any = None,
        **options: Any,
    ) -> None:
        chosen = Options(**options)
        if (is_pdf(control) or isinstance(control, Background)) and background is None:
            control, background = None, control
        if sum(choice is not None for choice in (control, chosen.window, background)) > 1:
            raise SemiparamError(
                "Give exactly one of a control sample, window=(lo, hi) or 'auto', and "
                "background=; with none of them the window is 'auto'."
            )
        if control is None and control_weights is not None:
            raise SemiparamError("control_weights need a control sample.")
        signals, others = by_name(signal, "signal"), by_name(known, "known")
        if not signals:
            raise SemiparamError(
                "There is no signal: give a zfit PDF, a simulated sample, or a list of them."
            )
        if isinstance(known, numbers.Real) or (
            isinstance(known, list | tuple) and any(isinstance(own, numbers.Real) for own in known)
        ):
            raise SemiparamError("known takes each component's PDF, not its position.")
        base = getattr(background, "_base", background)
        space = space_of(
            next(filter(is_pdf, (*signals.values(), *others.values(), base)), data), obs
        )
        if background is None:
            background = Background(control, control_weights=control_weights, **options)
        else:
            chosen.require_defaults(
                *("safeguard", "transfer", "bandwidth", "adaptive", "transform", "tails"),
                because="have no effect on a ready-made background; give them to its constructor",
            )
        self.name = None if name is None else str(name)
        self._space, self._background = space, background
        self._method, self._leakage = chosen.method, checked_leakage(leakage)
        self._data = to_observed(data, space, weights)
        require_data(self._data)
        self._signals = {key: checked_part(own, space, "signal") for key, own in signals.items()}
        self._known = {
            key: checked_part(own, space, f"component {key!r}") for key, own in others.items()
        }
        if not isinstance(background, Background):
            require_range(background, space)
            return
        if chosen.method not in ("profiled", background._options.method):
            raise SemiparamError("Give method= to the Background itself.")
        if self._leakage is not None and background._leakage is not None:
            raise SemiparamError("leakage is given to both the channel and its Background.")
        self._leakage = background._leakage if self._leakage is None else self._leakage
        self._method = background._options.method
        background._in_range(space)


def blinded(channel: Channel, intervals: Windows) -> tuple[Channel, Windows]:
    """Return a copy whose blinded data are what the sidebands expect, and where they are so."""
    changed, box = copy.copy(channel), box_of(channel._space)
    if replaced := intervals_to_fill(channel._data, box, intervals):
        changed._data = filled(channel._data, box, replaced)
    return changed, replaced


def parameter_among(channels: Iterable[Channel], over: Any) -> Any:
    """The zfit parameter that is to move the signals, given as itself or by its name."""
    if isinstance(over, str):
        pdfs = filter(is_pdf, (own for channel in channels for own in channel._signals.values()))
        named = {param.name: param for pdf in pdfs for param in independent_parameters(pdf)}
        if over not in named:
            raise SemiparamError(
                f"No signal has a parameter named {over!r}; they have {list(named)}."
            )
        return named[over]
    if not isinstance(over, zfit.Parameter):
        raise SemiparamError(
            f"over must be the zfit.Parameter that moves the signal, not {over!r}."
        )
    return over
