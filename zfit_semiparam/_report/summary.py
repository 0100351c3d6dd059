"""A fit as a table and as plain values."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from .. import __version__
from .._cells.bins import Bins
from .._cells.observed import Observed
from .._exceptions import silenced
from .._inference.diagnostics import Diagnostics
from .._inference.fitted import FittedChannel
from .._inference.solution import Solution
from .._tables import Layout, Measured, json_number
from .._toys.bootstrap import BootstrapResult
from .._toys.significance import Significance
from .channel import ChannelFit, ComponentFit, components_of, measured

FORMAT = "zfit_semiparam.fit"
FORMAT_VERSION = 3


@dataclass(frozen=True)
class Summary:
    """All that is said of a fit."""

    solution: Solution
    channels: Sequence[ChannelFit]
    converged: bool
    valid: bool
    is_void: bool
    """Whether the model fails under the signal, so that no significance may be shown."""
    problems: Sequence[str]
    poi_name: str
    parameters: Mapping[str, Measured]
    tests_signal: bool
    """Whether a zero of the parameter of interest means no signal, and so is tested."""
    significance: Significance | None
    diagnostics: Diagnostics | None
    replicas: BootstrapResult | None

    def _totals(self) -> tuple[Measured, Measured]:
        """The signal yield and the parameter of interest."""
        fitted, model = self.solution if self.converged else None, self.solution.model
        return measured(fitted, model.signal_yield), measured(fitted, model.interest)

    def layout(self) -> Layout:
        """The physics parameters, then what went in and what to worry about."""
        inputs = [
            f"{channel.name}: {' '.join(_describe(channel))}"
            if channel.name
            else "\n".join(_describe(channel))
            for channel in self.channels
        ]
        inputs = "\n".join(inputs).splitlines()
        if self.diagnostics is None:
            return Layout("FIT FAILED", [], [], [*self.problems, *inputs])
        replicas, (signal, poi) = self.replicas, self._totals()
        rows = [
            [name, str(value), *([f"± {replicas.errors[name]:.3g}"] if replicas else [])]
            for name, value in self.parameters.items()
        ]
        significance = (
            "no fit without signal was found" if self.significance is None else self.significance
        )
        shown = "withheld, since the fit is not valid" if self.is_void else significance
        notes = [f"Significance: {shown}."] if self.is_void or self.tests_signal else []
        if len(self.channels) > 1 or len(self.channels[0].yields) > 1:
            notes += [f"Yield of {name}: {value}." for name, value in self._yields().items()]
        known = [own for own in components_of(self.channels).values() if own.role == "known"]
        notes += [f"Known component {own.name}: {own.events} events." for own in known]
        problems = dict.fromkeys(map(str, (*self.problems, *self.diagnostics.failed)))
        notes += [*inputs, *(f"WARNING: {problem}" for problem in problems)]
        title = f"Signal yield: {signal}"
        if self.solution.model.poi is not None:
            title = f"{self.poi_name}: {poi}. {title}"
        header = ["parameter", "value", *(["bootstrap error"] if replicas else [])]
        return Layout(f"FIT NOT VALID. {title}" if self.is_void else title, header, rows, notes)

    def _yields(self) -> dict[str, Measured]:
        return {
            " in ".join(filter(None, (name, channel.name))): value
            for channel in self.channels
            for name, value in zip(channel._signal_labels, channel.yields, strict=True)
        }

    def to_dict(self) -> dict[str, Any]:
        """The content of a result file. A single channel's entries stand at the top level too."""
        signal, poi = self._totals()
        channels = {channel.name or "channel_1": _as_dict(channel) for channel in self.channels}
        first = next(iter(channels.values()))
        return {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "package_version": __version__,
            **(first if len(channels) == 1 else dict.fromkeys(first)),
            "converged": self.converged,
            "valid": self.valid,
            "problems": list(self.problems),
            "signal_yield": json_number(signal.value),
            "signal_yield_error": json_number(signal.error),
            "poi": {"name": self.poi_name, **_pair(poi)},
            "yields": {name: _pair(value) for name, value in self._yields().items()},
            "parameters": {name: _pair(value) for name, value in self.parameters.items()},
            "significance": None
            if self.significance is None or self.is_void
            else self.significance.to_dict(),
            "diagnostics": None if self.diagnostics is None else self.diagnostics.to_dict(),
            "bootstrap": self.replicas and self.replicas.to_dict(),
            "components": _components(components_of(self.channels)),
            "channels": channels,
        }


def _pair(value: Measured) -> dict[str, float | None]:
    return {"value": json_number(value.value), "error": json_number(value.error)}


def _components(components: Mapping[str, ComponentFit]) -> dict[str, Any]:
    return {
        name: {"role": own.role, "events": _pair(own.events)} for name, own in components.items()
    }


def _method(fitted: FittedChannel) -> str:
    recipe = fitted.recipe
    return "given" if recipe is None else "window" if recipe.from_sidebands else recipe.method


def _bandwidths(fitted: FittedChannel) -> list[float] | None:
    if fitted.recipe is None or fitted.control is None:
        return None
    with silenced():
        return list(fitted.recipe.bandwidths(fitted.control))


def _counts(observed: Observed) -> dict[str, Any]:
    return {
        "events": observed.n_events,
        "effective_size": observed.effective_size,
        "outside_range": observed.n_outside,
        "not_finite": observed.n_not_finite,
        "bins": len(observed.counts) if isinstance(observed, Bins) else None,
    }


def _as_dict(channel: ChannelFit) -> dict[str, Any]:
    fitted = channel._fitted
    space = fitted.channel.space
    return {
        "method": _method(fitted),
        "signal_yield": json_number(channel.signal_yield),
        "signal_yield_error": json_number(channel.signal_yield_error),
        "background_yield": _pair(channel.background_yield),
        "range": {
            name: [json_number(limit) for limit in limits]
            for name, limits in zip(space.obs, space.box, strict=True)
        },
        "data": _counts(fitted.data),
        "control": None if fitted.control is None else _counts(fitted.control),
        "bandwidth": _bandwidths(fitted),
        "windows": [list(window) for window in channel.windows],
        "safeguard": channel.safeguard,
        "components": _components(channel.components),
    }


def _describe(channel: ChannelFit) -> Iterator[str]:
    fitted = channel._fitted
    yield _describe_sample("Data", fitted.data)
    if fitted.control is not None:
        yield _describe_sample("Control", fitted.control)
    own = fitted.channel.background
    title = "Background" if own.name == "background" else f"Background ({own.name})"
    if (recipe := fitted.recipe) is None:
        yield f"Background: {own.label or own.name}."
    elif recipe.method == "kde":
        bandwidths = ", ".join(f"{h:.3g}" for h in _bandwidths(fitted) or ())
        yield (
            f"{title}: KDE with bandwidth {bandwidths}, taken as exact; the errors leave out "
            "the control's fluctuations."
        )
    else:
        windows = ", ".join(f"({lower:g}, {upper:g})" for lower, upper in recipe.windows)
        parts = ["from the data" if recipe.from_sidebands else "from the control"]
        parts = [f"from the sidebands of {windows}"] if windows else parts
        sharing = [
            c.name for c in fitted.point.model.users[fitted.shape] if c is not fitted.channel
        ]
        parts += ["as a correction to its base"] * (fitted.shape.base is not None)
        parts += [f"shared with {len(sharing)} other channel(s)"] * bool(sharing)
        parts += [f"transfer={recipe.transfer}"] * bool(recipe.transfer)
        parts += ["which holds leaked signal"] * bool(fitted.leaked)
        kind = "smooth curve" if recipe.from_sidebands else "adaptive spline"
        yield f"{title}: {kind} {', '.join(parts)}; its shape parameters are not shown."
        if channel.safeguard:
            why = "" if recipe.safeguard else ", since the control peaks under the signal"
            yield f"The safeguard is on{why}."


def _describe_sample(role: str, observed: Observed) -> str:
    parts = [f"{observed.n_events} events", f"{observed.n_outside} outside the range"]
    if isinstance(observed, Bins):
        parts[0] = f"{observed.total:.10g} events as {observed.description}"
    if observed.is_weighted:
        parts.insert(1, f"effective size {observed.effective_size:.0f}")
    if observed.n_not_finite:
        parts.append(f"{observed.n_not_finite} not finite")
    return f"{role}: {', '.join(parts)}."
