"""The analysis with one of the user's parameters held at a value."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import zfit

from .._cells.observed import Observed
from .._exceptions import SemiparamError
from .._inference.analysis import Analysis
from .._likelihood.functions import total
from .._likelihood.model import ChannelModel
from .compiled import independent_parameters
from .densities import component_of
from .functions import function_of, variables_of
from .signals import is_pdf
from .translation import ChannelInput, Translation


class Moving:
    """Channels whose signals follow the parameter ``over``; those that do not are known peaks."""

    def __init__(
        self, channels: Sequence[ChannelInput], over: Any, constraints: Any, poi: Any
    ) -> None:
        if isinstance(over, str):
            pdfs = [signal for channel in channels for signal in channel.signals if is_pdf(signal)]
            by_name = {p.name: p for pdf in pdfs for p in independent_parameters(pdf)}
            if over not in by_name:
                raise SemiparamError(
                    f"No signal has a parameter named {over!r}; they have {list(by_name)}."
                )
            over = by_name[over]
        if not isinstance(over, zfit.Parameter):
            raise SemiparamError(
                f"over must be the zfit.Parameter that moves the signal, not {over!r}."
            )
        self._moves = [[_follows(signal, over) for signal in c.signals] for c in channels]
        if not any(map(any, self._moves)):
            raise SemiparamError(f"No signal's shape depends on {over.name!r}, so nothing moves.")
        if getattr(poi, "name", poi) == over.name:
            raise SemiparamError(f"{over.name!r} is scanned, so it cannot be the poi.")
        self._channels, self._over, self._others = channels, over, (constraints, poi)
        self._first: Translation | None = None
        others = [*(constraints if isinstance(constraints, list | tuple) else [constraints]), poi]
        others += [channel.leakage for channel in channels]
        self._others_move = any(_uses(other, over) for other in others)
        self.name, self.label = over.name, over.label

    @property
    def controls(self) -> list[dict[int, Observed]]:
        """As of a `Translation`, once `analysis` has succeeded."""
        assert self._first is not None
        return self._first.controls

    def require_allowed(self, *values: float) -> None:
        """zfit would silently move a value to the nearest limit."""
        lower, upper = float(self._over.lower), float(self._over.upper)
        if outside := [value for value in values if not lower <= value <= upper]:
            raise SemiparamError(
                f"The value {outside[0]:g} lies outside the limits ({lower:g}, {upper:g}) of "
                f"{self.name!r}; widen them."
            )

    def _translated(self, value: float) -> Analysis:
        """As `fit` would see the channels at this value. The parameter is left as it was."""
        self.require_allowed(value)
        over = self._over
        floating, before = over.floating, over.read_value()
        try:
            over.floating = False
            over.assign(value)
            if self._first is None or self._others_move:
                self._first = Translation(self._channels, *self._others)
                return self._first.analysis
            return self._updated(self._first)
        finally:
            over.assign(before)
            over.floating = floating

    def _updated(self, first: Translation) -> Analysis:
        """Translate again only the shapes and the yields that have changed."""
        model, channels = first.analysis.model, []
        for given, params, old in zip(first.channels, first.yields, model.channels, strict=True):
            *yields, background_yield = (
                function_of(param, first.named) if _uses(param, self._over) else function
                for param, function in zip(params, old.yields, strict=True)
            )
            *signals, background = (
                component_of(part, given.space, first.named) if _follows(part, self._over) else own
                for part, own in zip(given.components, old.components, strict=True)
            )
            channels.append(
                ChannelModel(tuple(signals), background, tuple(yields), background_yield)
            )
        return replace(first.analysis, model=replace(model, channels=tuple(channels)))

    def analysis(self, value: float) -> Analysis:
        """At this value, with the moving signals' yield as the default parameter of interest."""
        analysis = self._translated(value)
        model = analysis.model
        if model.poi is not None or all(map(all, self._moves)):
            return analysis
        pairs = zip(model.channels, self._moves, strict=True)
        poi = total(
            [y for c, own in pairs for y, on in zip(c.signal_yields, own, strict=True) if on]
        )
        if not poi.used.any():
            raise SemiparamError("The yield of the signal that moves is fixed; let it float.")
        return replace(analysis, model=replace(model, poi=poi))


def _follows(signal: Any, over: Any) -> bool:
    return is_pdf(signal) and any(p is over for p in independent_parameters(signal, is_yield=False))


def _uses(owner: Any, over: Any) -> bool:
    return any(variable is over for variable in variables_of(owner))
