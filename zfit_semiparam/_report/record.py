"""What is said of a fit, as plain values: no model, no sample and no code.

A result's attributes, its table and its ``to_dict`` all read this record.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._exceptions import SemiparamError
from .._functions.numbers import Function, constant, total
from .._inference.diagnostics import Diagnostics
from .._inference.fitted import FittedChannel
from .._inference.solution import Solution
from .._inference.validity import failed_assumptions
from .._model.channel import Channel, Component
from .._tables import Measured
from .._toys.significance import Significance, asymptotic_significance
from .inputs import ChannelInputs, inputs_of
from .problems import is_valid, no_minimum, problems_of


class ComponentRecord(NamedTuple):
    """A component's role, and its yield in one channel or in all."""

    role: str
    events: Measured


@dataclass(frozen=True)
class ChannelRecord:
    """One channel's yields. A sum of PDFs that was taken apart counts as the one PDF it was."""

    name: str
    observables: Sequence[str]
    signal_yield: Measured
    yields: Mapping[str, Measured]
    """The yield of each signal, by its name."""
    signal_labels: Sequence[str]
    """What a result file calls the signals."""
    background_name: str
    background_yield: Measured
    components: Mapping[str, ComponentRecord]
    windows: Sequence[tuple[float, float]]
    safeguard: bool

    @property
    def key(self) -> str:
        """The name under which a result lists the channel, even if it has none."""
        return self.name or "channel_1"


@dataclass(frozen=True)
class FitRecord:
    """A fit's numbers and verdicts; the numbers of a failed fit are NaN."""

    converged: bool
    valid: bool
    failed_assumptions: Sequence[str]
    """With any of these, no significance may be shown."""
    problems: Sequence[str]
    poi_name: str
    has_chosen_poi: bool
    poi: Measured
    signal_yield: Measured
    parameters: Mapping[str, Measured]
    components: Mapping[str, ComponentRecord]
    channels: Sequence[ChannelRecord]
    nll: float
    covariance: np.ndarray | None
    """Of the parameters, in their order; ``None`` if the fit failed or is blind."""
    blind: bool = False

    # The rest can take longer than the fit, so `completed` adds it only when it is to be shown.
    inputs: Sequence[ChannelInputs] = ()
    diagnostics: Diagnostics | None = None
    tests_signal: bool = False
    """Whether a zero of the parameter of interest means no signal, and so is tested."""
    significance: Significance | None = None
    bootstrap: Mapping[str, Any] | None = None
    """The ``to_dict`` of the latest bootstrap."""


def record_of(solution: Solution, converged: bool, poi_name: str) -> FitRecord:
    """Record a fit. It has not ``converged`` if either our minimiser or the user's has failed."""
    model, fitted = solution.model, solution if converged else None
    failed = failed_assumptions(solution) if converged else []
    return FitRecord(
        converged=converged,
        valid=converged and is_valid(solution, failed),
        failed_assumptions=failed,
        problems=problems_of(solution, failed) if converged else [no_minimum(solution)],
        poi_name=poi_name,
        has_chosen_poi=model.poi is not None,
        poi=_measured(fitted, model.interest),
        signal_yield=_measured(fitted, model.signal_yield),
        parameters={name: _measured(fitted, model.parameter(name)) for name in model.names},
        components=_component_records(fitted, model.components),
        channels=[_channel_record(fitted, channel) for channel in solution.channels],
        nll=float(solution.best.value) if converged else math.nan,
        covariance=solution.covariance.named if converged else None,
    )


def completed(record: FitRecord, solution: Solution, diagnostics: Diagnostics | None) -> FitRecord:
    """Return the record with its inputs, diagnostics and significance."""
    significance, tests_signal = None, record.converged and solution.profile.measures_signal
    if tests_signal and not record.failed_assumptions:
        with contextlib.suppress(SemiparamError):  # the limits leave no fit without signal
            significance = asymptotic_significance(solution, solution.profile)
    return replace(
        record,
        inputs=list(map(inputs_of, solution.channels)),
        diagnostics=diagnostics,
        tests_signal=tests_signal,
        significance=significance,
    )


def _channel_record(solution: Solution | None, fitted: FittedChannel) -> ChannelRecord:
    channel, recipe = fitted.channel, fitted.recipe
    signals, background_name = _signals_by_name(channel), _given_name(channel.background)
    background = [
        part for part in channel.components if background_name in (part.part_of, part.name)
    ]
    labels = [parts[0].label or name for name, parts in signals.items()]
    return ChannelRecord(
        name=channel.name,
        observables=channel.space.obs,
        signal_yield=_total_yield(solution, channel.signals),
        yields={name: _total_yield(solution, parts) for name, parts in signals.items()},
        signal_labels=list(signals) if len(signals) > 1 else labels,
        background_name=background_name,
        background_yield=_total_yield(solution, background),
        components=_component_records(solution, channel.components),
        windows=list(recipe.windows) if recipe else [],
        safeguard=bool(recipe and recipe.guarded),
    )


def _given_name(component: Component) -> str:
    """Return the name of the user's PDF that the component is, or is a part of."""
    return component.part_of or component.name


def _signals_by_name(channel: Channel) -> dict[str, list[Component]]:
    signals: dict[str, list[Component]] = {}
    for signal in channel.signals:
        signals.setdefault(_given_name(signal), []).append(signal)
    return signals


def _component_records(
    solution: Solution | None, components: Iterable[Component]
) -> dict[str, ComponentRecord]:
    """Sum the yields of the components that share a name; a fixed yield has an error of zero."""
    by_name: dict[str, list[Component]] = {}
    for component in components:
        by_name.setdefault(component.name, []).append(component)
    records = {}
    for name, parts in by_name.items():
        events = _total_yield(solution, parts)
        if solution is not None and not any(part.events.parameters for part in parts):
            events = events._replace(error=0.0)
        records[name] = ComponentRecord(parts[0].role, events)
    return records


def _total_yield(solution: Solution | None, components: Sequence[Component]) -> Measured:
    return _measured(solution, total([part.events for part in components] or [constant(0.0)]))


def _measured(solution: Solution | None, function: Function) -> Measured:
    """Return a value with its error; NaN for a fit that failed, and so has no solution."""
    return Measured(math.nan, math.nan) if solution is None else solution.measured(function)
