"""One category of a fit."""

from __future__ import annotations

import math
import numbers
from typing import Any

from .._cells.bins import Bins
from .._cells.observed import Observed, require_events
from .._exceptions import SemiparamError
from .._reading.arrays import to_control, to_observed
from .._reading.histograms import warn_if_coarse
from .._zfit.data import space_of
from .._zfit.signals import is_pdf, require_range, signal_list
from .._zfit.translation import ChannelInput, Estimated
from .options import Options, passes_keywords_to


class Channel:
    """One category for `fit_channels`, with its own data, observable, range and background.

    Parameters
    ----------
    name
        What the results call it; by default ``channel_1``, ``channel_2``, …
    data, signal, control, leakage, background, obs, weights, control_weights, options
        As for `fit`. Channels share whichever zfit parameters their PDFs share.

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
        leakage: Any = 0,
        background: Any = None,
        obs: Any = None,
        weights: Any = None,
        control_weights: Any = None,
        **options: Any,
    ) -> None:
        chosen = Options(**options)
        if is_pdf(control) and background is None:
            control, background = None, control
        if sum(choice is not None for choice in (control, chosen.window, background)) != 1:
            raise SemiparamError(
                "Give exactly one of a control sample, window=(lo, hi) or 'auto', and "
                "background=pdf."
            )
        if control is None and control_weights is not None:
            raise SemiparamError("control_weights need a control sample.")
        if not (
            hasattr(leakage, "value")
            or (isinstance(leakage, numbers.Real) and 0 <= float(leakage) < math.inf)
        ):
            raise SemiparamError(
                f"leakage must be a zfit parameter or a number from zero up, not {leakage!r}."
            )
        signals = signal_list(signal)
        space = space_of(next(filter(is_pdf, (*signals, background)), data), obs)
        recipe = chosen.recipe(space)
        self.name = None if name is None else str(name)
        self._data = to_observed(data, space, weights)
        require_events(self._data, 0, "data")
        for pdf in (*filter(is_pdf, signals), *([] if background is None else [background])):
            require_range(pdf, space)
        simulated = Options(chosen.method)
        signals = [
            s
            if is_pdf(s)
            else _estimated(simulated, to_control(s, space, "signal"), space, "signal")
            for s in signals
        ]
        if control is not None:
            sample = to_control(control, space, "control sample", control_weights)
            background = _estimated(chosen, sample, space, "background")
        elif background is None:
            background = Estimated(recipe, None, "background")
        else:
            chosen.require_defaults(
                *("safeguard", "transfer", "bandwidth", "adaptive", "transform", "tails"),
                because="have no effect on a ready-made background; give them to its constructor",
            )
        self._input = ChannelInput("", space, signals, background, leakage)


def _estimated(options: Options, control: Observed, space: Any, label: str) -> Estimated:
    recipe = options.recipe(space)
    if recipe.method == "profiled":
        recipe.check(control)
    elif isinstance(control, Bins):
        warn_if_coarse(control, space.obs)
    return Estimated(recipe, control, label)
