"""The channels that one call describes: one, or one for each category of a histogram."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from .._exceptions import SemiparamError, warn
from .._reading.containers import by_category, is_numpy_histogram
from .channel import Channel
from .signals import pdf_list


def channels_of(
    data: Any, signal: Any, control: Any, options: dict[str, Any]
) -> dict[str, Channel]:
    """Return the channels by name. A control or template with a category axis is split too."""
    if (categories := by_category(data)) is None:
        channel = Channel(data, signal, control, **options)
        return {channel.name or "": channel}
    signals = pdf_list(list(signal.values()) if isinstance(signal, Mapping) else signal)
    if len(categories) > 1 and any(getattr(pdf, "is_extended", False) for pdf in signals):
        warn(
            "The signal has a yield, so every category is taken to hold that many events. Leave it "
            "out for a yield in each, or give each sp.Channel its share in fit_channels."
        )
    given = {"signal": signal, "control": control, **options}
    prefix, channels = given.pop("name", None), {}
    for category, sample in categories.items():
        name = f"{prefix}_{category}" if prefix else category
        parts = {key: _part(value, category, key) for key, value in given.items()}
        channels[name] = Channel(sample, name=name, **parts)
    return channels


def _part(given: Any, category: str, role: str) -> Any:
    if type(given) is dict:
        return {name: _part(value, category, role) for name, value in given.items()}
    if role in ("signal", "known") and type(given) in (list, tuple):
        return given if is_numpy_histogram(given) else [_part(x, category, role) for x in given]
    if (parts := by_category(given)) is None:
        return given
    if category not in parts:
        raise SemiparamError(f"{role} has the categories {list(parts)}, but not {category!r}.")
    return parts[category]
