"""What went into a channel's fit, as plain values and in words."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

from .._background.windows import Windows
from .._cells.bins import Bins
from .._cells.observed import Observed
from .._exceptions import silenced
from .._inference.fitted import FittedChannel
from .._tables import json_number


class ChannelInputs(NamedTuple):
    """A channel's samples and its background's method."""

    entries: dict[str, Any]
    """The channel's entries in a result file that concern its inputs."""
    sentences: list[str]


def inputs_of(fitted: FittedChannel, *, blind: bool = False) -> ChannelInputs:
    """Describe a channel's samples and its background's method.

    If ``blind``, leave out the number of events, which tells the signal, and the windows.
    """
    space, recipe, control = fitted.channel.space, fitted.recipe, fitted.control
    with silenced():
        bandwidths = None if recipe is None or control is None else list(recipe.bandwidths(control))
    entries = {
        "method": "given" if not recipe else "window" if recipe.from_sidebands else recipe.method,
        "range": {
            name: [json_number(limit) for limit in limits]
            for name, limits in zip(space.obs, space.box, strict=True)
        },
        "data": None if blind else _sample_entries(fitted.data),
        "control": None if control is None else _sample_entries(control),
        "bandwidth": bandwidths,
    }
    samples = {"Data": None if blind else fitted.data, "Control": control}
    sentences = [_describe_sample(role, s) for role, s in samples.items() if s is not None]
    windows = () if blind else fitted.windows
    sentences += _describe_background(fitted, bandwidths or [], windows)
    return ChannelInputs(entries, sentences)


def _sample_entries(sample: Observed) -> dict[str, Any]:
    return {
        "events": sample.n_events,
        "effective_size": sample.effective_size,
        "outside_range": sample.n_outside,
        "not_finite": sample.n_not_finite,
        "bins": len(sample.counts) if isinstance(sample, Bins) else None,
    }


def _describe_sample(role: str, sample: Observed) -> str:
    parts = [f"{sample.n_events} events", f"{sample.n_outside} outside the range"]
    if isinstance(sample, Bins):
        parts[0] = f"{sample.total:.10g} events as {sample.description}"
    if sample.is_weighted:
        parts.insert(1, f"effective size {sample.effective_size:.0f}")
    if sample.n_not_finite:
        parts.append(f"{sample.n_not_finite} not finite")
    return f"{role}: {', '.join(parts)}."


def _describe_background(
    fitted: FittedChannel, bandwidths: list[float], windows: Windows
) -> Iterator[str]:
    background = fitted.channel.background
    title = "Background" if background.name == "background" else f"Background ({background.name})"
    if (recipe := fitted.recipe) is None:
        yield f"Background: {background.label or background.name}."
    elif recipe.method == "kde":
        yield (
            f"{title}: KDE with bandwidth {', '.join(f'{h:.3g}' for h in bandwidths)}, taken as "
            "exact; the errors leave out the control's fluctuations."
        )
    else:
        where = ", ".join(f"({lower:g}, {upper:g})" for lower, upper in windows)
        parts = ["from the data" if recipe.from_sidebands else "from the control"]
        parts = [f"from the sidebands of {where}"] if where else parts
        n_others = len(fitted.point.model.users[fitted.shape]) - 1
        parts += ["as a correction to its base"] * (fitted.shape.base is not None)
        parts += [f"shared with {n_others} other channel(s)"] * bool(n_others)
        parts += [f"transfer={recipe.transfer}"] * bool(recipe.transfer)
        parts += ["which holds leaked signal"] * bool(fitted.leaked)
        kind = "smooth curve" if recipe.from_sidebands else "adaptive spline"
        yield f"{title}: {kind} {', '.join(parts)}; its shape parameters are not shown."
        if recipe.guarded:
            why = "" if recipe.safeguard else ", since the control peaks under the signal"
            yield f"The safeguard is on{why}."
