"""Records as plain values for JSON, and back. What JSON lacks is a dict of one tag."""

from __future__ import annotations

import base64
import dataclasses
import io
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._inference.diagnostics import Diagnostics, Finding
from .._inference.impacts import Impact, Impacts
from .._inference.profile_curve import ProfileCurve
from .._plots.curves import Curves
from .._search.toy_limit import ToyLimit
from .._tables import Measured
from .._toys.significance import Significance
from .inputs import ChannelInputs
from .projections import Panel
from .record import ChannelRecord, ComponentRecord, FitRecord
from .scan_record import ScanRecord

# These tags and the classes' fields are the format. A new field needs a default and a new version.
_RECORDS: dict[str, Any] = {
    "channel": ChannelRecord,
    "component": ComponentRecord,
    "curves": Curves,
    "diagnostics": Diagnostics,
    "finding": Finding,
    "fit": FitRecord,
    "impact": Impact,
    "impacts": Impacts,
    "inputs": ChannelInputs,
    "measured": Measured,
    "panel": Panel,
    "profile": ProfileCurve,
    "scan": ScanRecord,
}
_TAGS = {kind: tag for tag, kind in _RECORDS.items()}


def encode(value: Any) -> Any:
    """Return a record, or a container of records, numbers and arrays, as plain values."""
    if type(value) in _TAGS:
        names = getattr(value, "_fields", None) or [f.name for f in dataclasses.fields(value)]
        return {_TAGS[type(value)]: {name: encode(getattr(value, name)) for name in names}}
    match value:
        case Significance():
            return {"significance": encode(value.arguments)}
        case ToyLimit():
            return {"toy_limit": encode([float(value), value.error])}
        case np.ndarray():
            np.save(buffer := io.BytesIO(), value, allow_pickle=False)
            return {"array": base64.b64encode(buffer.getvalue()).decode()}
        case np.generic():
            return encode(value.item())
        case Mapping():
            return {"dict": {key: encode(item) for key, item in value.items()}}
        case tuple():
            return {"tuple": list(map(encode, value))}
        case list():
            return list(map(encode, value))
        case float() if not math.isfinite(value):
            return {"float": str(value)}
    return value


def decode(value: Any) -> Any:
    """Return what `encode` was given."""
    if not isinstance(value, dict):
        return list(map(decode, value)) if isinstance(value, list) else value
    ((tag, content),) = value.items()
    match tag:
        case "significance":
            return Significance(*decode(content))
        case "toy_limit":
            return ToyLimit(*decode(content))
        case "array":
            return np.load(io.BytesIO(base64.b64decode(content)), allow_pickle=False)
        case "tuple":
            return tuple(decode(content))
        case "float":
            return float(content)
    fields = {name: decode(item) for name, item in content.items()}
    return fields if tag == "dict" else _RECORDS[tag](**fields)
