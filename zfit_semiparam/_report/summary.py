"""A fit's completed record as a table, as a result file, and as the notes on its figure."""

from __future__ import annotations

import copy
import math
import re
from collections.abc import Mapping
from typing import Any

from .. import __version__
from .._tables import Layout, Measured, json_number
from .inputs import ChannelInputs
from .record import ChannelRecord, ComponentRecord, FitRecord

FORMAT = "zfit_semiparam.fit"
FORMAT_VERSION = 3


def fit_layout(record: FitRecord) -> Layout:
    """Lay out the physics parameters, then what went in and what to worry about."""
    inputs = []
    for channel, (_, sentences) in zip(record.channels, record.inputs, strict=True):
        inputs += [f"{channel.name}: {' '.join(sentences)}"] if channel.name else sentences
    if not record.converged:
        return Layout("FIT FAILED", [], [], [*record.problems, *inputs])
    if record.blind:
        return _blind_layout(record, inputs)
    header = ["parameter", "value"]
    rows = [[name, str(value)] for name, value in record.parameters.items()]
    if record.bootstrap:
        header.append("bootstrap error")
        rows = [[name, value, f"± {record.bootstrap['errors'][name]:.3g}"] for name, value in rows]
    title, notes = f"Signal yield: {record.signal_yield}", []
    if record.has_chosen_poi:
        title = f"{record.poi_name}: {record.poi}. {title}"
    if record.failed_assumptions:
        title = f"FIT NOT VALID. {title}"
        notes.append("Significance: withheld, since the fit is not valid.")
    elif record.significance is not None:
        notes.append(f"Significance: {record.significance}.")
    elif record.tests_signal:
        notes.append("Significance: no fit without signal was found.")
    if len(record.channels) > 1 or len(record.channels[0].yields) > 1:
        notes += [f"Yield of {name}: {value}." for name, value in _signal_yields(record).items()]
    for name, (role, events) in record.components.items():
        if role == "known":
            notes.append(f"Known component {name}: {events} events.")
    notes += [*inputs, *(f"WARNING: {warning}" for warning in _warnings(record))]
    return Layout(title, header, rows, notes)


def _blind_layout(record: FitRecord, inputs: list[str]) -> Layout:
    title = f"BLIND. Error of {record.poi_name}: {record.poi.error:.3g}"
    errors = {name: error for name, (_, error) in record.parameters.items()}
    rows = [[name, f"± {error:.3g}"] for name, error in errors.items() if not math.isnan(error)]
    notes = ["The checks that would tell of the signal are made only with blind=False.", *inputs]
    notes += [f"WARNING: {problem}" for problem in record.problems]
    return Layout(
        title if record.valid else f"FIT NOT VALID. {title}", ["parameter", "error"], rows, notes
    )


def figure_notes(record: FitRecord, panel: str) -> list[str]:
    """Return the gist of the warnings that concern the panel with this title.

    A channel's panel leaves out those of other channels; the panel of a sum has them all.
    """
    names = {channel.name for channel in record.channels}
    notes = ["BLIND"] * record.blind + ["FIT NOT VALID"] * bool(record.failed_assumptions)
    for warning in _warnings(record):
        # The longest name, since one channel's may start with another's.
        prefixes = (warning[: colon.start()] for colon in re.finditer(": ", warning))
        subject = max(names.intersection(prefixes), key=len, default=None)
        if subject == panel:
            notes.append(_gist(warning.removeprefix(f"{panel}: ")))
        elif subject is None or panel not in names:
            notes.append(_gist(warning))
    return list(dict.fromkeys(notes))


def _warnings(record: FitRecord) -> list[str]:
    """Return the problems and the failed diagnostics, each once."""
    findings = record.diagnostics.failed if record.diagnostics else []
    return list(dict.fromkeys([*record.problems, *(finding.message for finding in findings)]))


def _gist(message: str) -> str:
    """Return what is wrong, without the advice."""
    return re.split(r"\.\s+(?=[A-Z])|;\s", message)[0].rstrip(".") + "."


def fit_dict(record: FitRecord) -> dict[str, Any]:
    """Return the content of a result file. A single channel's entries are at the top level too."""
    pairs = zip(record.channels, record.inputs, strict=True)
    channels = {channel.key: _channel_dict(channel, inputs) for channel, inputs in pairs}
    first = next(iter(channels.values()))
    content = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "package_version": __version__,
        **(first if len(channels) == 1 else dict.fromkeys(first)),
        "converged": record.converged,
        "valid": record.valid,
        "blind": record.blind,
        "problems": list(record.problems),
        "signal_yield": json_number(record.signal_yield.value),
        "signal_yield_error": json_number(record.signal_yield.error),
        "poi": {"name": record.poi_name, **_measured_dict(record.poi)},
        "yields": {name: _measured_dict(value) for name, value in _signal_yields(record).items()},
        "parameters": {name: _measured_dict(value) for name, value in record.parameters.items()},
        "significance": None if record.significance is None else record.significance.to_dict(),
        "diagnostics": None if record.diagnostics is None else record.diagnostics.to_dict(),
        "bootstrap": record.bootstrap,
        "components": _components_dict(record.components),
        "channels": channels,
    }
    return copy.deepcopy(content)  # the caller may change it


def _channel_dict(channel: ChannelRecord, inputs: ChannelInputs) -> dict[str, Any]:
    return {
        **inputs.entries,
        "signal_yield": json_number(channel.signal_yield.value),
        "signal_yield_error": json_number(channel.signal_yield.error),
        "background_yield": _measured_dict(channel.background_yield),
        "windows": [list(window) for window in channel.windows],
        "safeguard": channel.safeguard,
        "components": _components_dict(channel.components),
    }


def _signal_yields(record: FitRecord) -> dict[str, Measured]:
    return {
        " in ".join(filter(None, (label, channel.name))): value
        for channel in record.channels
        for label, value in zip(channel.signal_labels, channel.yields.values(), strict=True)
    }


def _measured_dict(measured: Measured) -> dict[str, float | None]:
    return {"value": json_number(measured.value), "error": json_number(measured.error)}


def _components_dict(components: Mapping[str, ComponentRecord]) -> dict[str, Any]:
    return {
        name: {"role": role, "events": _measured_dict(events)}
        for name, (role, events) in components.items()
    }
