"""What is said of a scan, as plain values."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .._cells.bins import Bins
from .._search.outcome import Outcome


@dataclass(frozen=True, eq=False)
class ScanRecord:
    """A scan's numbers and verdicts. That of a blind scan holds nothing observed."""

    name: str
    label: str
    """Of the parameter that moves the signal."""
    poi_name: str
    cl: float
    blind: bool
    values: np.ndarray
    columns: Mapping[str, np.ndarray]
    reasons: Sequence[str]
    peaks: Sequence[float]
    distorted: np.ndarray
    problems: Sequence[str]
    inputs: Sequence[str]


def scan_record_of(outcome: Outcome, poi_name: str) -> ScanRecord:
    """Record a scan."""
    moving, samples = outcome.moving, outcome.search.samples
    return ScanRecord(
        name=moving.name,
        label=moving.label,
        poi_name=poi_name,
        cl=outcome.cl,
        blind=outcome.blind,
        values=outcome.search.values,
        columns=outcome.columns,
        reasons=[remarks.problem for remarks in outcome.remarks],
        peaks=[] if outcome.blind else [peak.value for peak in outcome.peaks],
        distorted=outcome.distorted,
        problems=outcome.problems(),
        inputs=[
            channel.about(f"Data: {data.description}.")
            for channel in moving.model.channels
            if isinstance(data := samples[channel.sample], Bins)
        ],
    )
