"""The model of an efficiency: one signal, of which a share passes and the rest fails."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._exceptions import SemiparamError
from .._functions.numbers import Function, constant, itself, product, total
from .._functions.parameters import Parameter
from .._model.channel import Channel
from .._model.model import Model

EFFICIENCY = "efficiency"
CHANNELS = ("passing", "failing")
ROLES = ("passing sample", "failing sample")


def efficiency_model(model: Model, *, has_one_signal: bool) -> Model:
    """Tie the signal yields of a passing and a failing channel to an efficiency in (0, 1).

    The passing signals' yields become those of both channels together.
    """
    passing, failing = model.channels
    if EFFICIENCY in model.names:
        raise SemiparamError(f"The name {EFFICIENCY!r} is taken; give that parameter another.")
    passes = itself(Parameter(EFFICIENCY, 0.5, 0.0, 1.0))
    fails = total([constant(1.0), total([passes], -1.0)])
    signals = [replace(part, events=_from_zero(part.events)) for part in passing.signals]
    failing_signals = signals
    if not has_one_signal:
        size = total([part.events for part in signals])
        failing_signals = [
            replace(part, events=product(size, share))
            for part, share in zip(failing.signals, _shares(failing), strict=True)
        ]
    channels = []
    for channel, parts, share in ((passing, signals, passes), (failing, failing_signals, fails)):
        scaled = [replace(part, events=product(part.events, share)) for part in parts]
        rest = [part for part in channel.components if part.role != "signal"]
        channels.append(replace(channel, components=(*scaled, *rest)))
    _require_separate_yields(passing, failing)
    constraints = [model.constraint] if model.constraint else []
    return replace(Model.of(channels, constraints, passes.parameters), poi=passes)


def _from_zero(events: Function) -> Function:
    """A yield that cannot go negative, where a share of it would mean nothing."""
    if not events.is_parameter:
        return events
    (size,) = events.parameters
    return itself(replace(size, lower=max(size.lower, 0.0)))


def _shares(channel: Channel) -> list[Function]:
    """The share of each signal in their sum, which must have a single yield."""
    for name in channel.signals[0].events.names:
        shares = [part.events.fixing({name: 1.0}) for part in channel.signals]
        whole = total(shares)
        value, slope, _ = whole(np.array([parameter.start for parameter in whole.parameters]))
        if np.allclose([value - 1, *slope], 0.0):
            return shares
    raise SemiparamError(
        "The efficiency sets the failing signal's yield: give one PDF without a yield, such as a "
        "SumPDF with fractions."
    )


def _require_separate_yields(*channels: Channel) -> None:
    first, second = (
        [part.events for part in channel.components if part.role != "signal"]
        for channel in channels
    )
    names = {name for events in first for name in events.names}
    if any(not events.names or names.intersection(events.names) for events in second):
        raise SemiparamError(
            "A known component has a yield, which passing and failing events cannot both have. "
            "Leave the yield out, and each gets its own."
        )
