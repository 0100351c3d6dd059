"""Strong peaks, which join the model of the other positions.

A fit at another position would take such a peak for background, and so find a dip next to it and
perhaps an excess beyond.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import optimize

from .._background.spectrum import Known
from .._exceptions import SemiparamError
from .._functions.numbers import constant
from .._inference.solution import Solution
from .._model.channel import Component
from .._model.model import Model
from .._shapes.fixed import Fixed
from .moving import Moving
from .positions import Search

STRONG = 5.0  # local standard deviations, which chance does not reach
OWN_SHAPE = 2.0  # half-widths, within which a position measures the peak itself
_JOINED = "joined peaks"


class Peak(NamedTuple):
    """An excess, fitted where it is highest."""

    value: float
    sigmas: float
    signals: Mapping[str, Known]
    """In each channel, by its name."""


def more_peaks(
    search: Search, sigmas: np.ndarray, moving: Moving, known: Sequence[Peak]
) -> list[Peak]:
    """The known peaks, and each excess that stays strong beside them and the stronger ones."""
    peaks = list(known)
    for index in np.argsort(-np.nan_to_num(sigmas))[: np.sum(sigmas >= STRONG)].tolist():
        if len(beside(search.model(index), peaks)) == len(peaks):
            first = _peak_at(search, search.values[index], peaks, moving)
            if first is not None and first.sigmas >= STRONG:
                peaks.append(_summit(search, first, peaks, moving))
    if len(peaks) > max(len(known), 1):  # the earlier ones were fitted without the later
        for i in [*range(len(peaks))] * 2:
            old = peaks[i]._replace(sigmas=0.0)
            peaks[i] = _summit(search, old, peaks[:i] + peaks[i + 1 :], moving)
    return peaks


def peak_of(solution: Solution, value: float) -> Peak:
    """The tested signals of a fit."""
    model, point = solution.model, solution.point
    signals = {
        fitted.channel.name: point.parts(
            [part for part in fitted.channel.others if part in model.tested]
        )
        for fitted in solution.channels
    }
    return Peak(value, solution.profile.significance(), signals)


def _summit(search: Search, first: Peak, others: Sequence[Peak], moving: Moving) -> Peak:
    """The best fit between the neighbouring positions: a strong peak shows any misplacement."""
    ordered, found = np.unique(search.values), [first]
    place = int(np.abs(ordered - first.value).argmin())
    bounds = ordered[max(place - 1, 0)], ordered[min(place + 1, len(ordered) - 1)]

    def depth(value: float) -> float:
        if (peak := _peak_at(search, value, others, moving)) is None:
            return 0.0
        found.append(peak)
        return -peak.sigmas

    if bounds[0] < bounds[1]:
        options = {"xatol": 0.005 * (bounds[1] - bounds[0])}
        optimize.minimize_scalar(depth, bounds=bounds, options=options)
    return max(found, key=lambda peak: peak.sigmas)


def _peak_at(search: Search, value: float, others: Sequence[Peak], moving: Moving) -> Peak | None:
    try:
        return peak_of(search.fitted(with_peaks(moving.at(value), others)), float(value))
    except SemiparamError:
        return None


def beside(model: Model, peaks: Sequence[Peak], reach: float = OWN_SHAPE) -> list[Peak]:
    """The peaks that lie more than ``reach`` half-widths from this model's signals."""
    start, distances = model.padded(model.start), np.zeros(len(peaks))
    is_seen = np.zeros(len(peaks), bool)
    for channel in model.channels if peaks else ():
        tested = [part.shape for part in channel.others if part in model.tested]
        extents = [shape.table(start[model.slot(shape)]).extent for shape in tested]
        for i, peak in enumerate(peaks):
            for (centre, width), (_, table) in zip(
                extents, peak.signals[channel.name], strict=False
            ):
                distances[i] = max(distances[i], *(np.abs(centre - table.extent[0]) / width))
                is_seen[i] = True
    return [peak for i, peak in enumerate(peaks) if distances[i] > reach or not is_seen[i]]


def with_peaks(model: Model, peaks: Sequence[Peak]) -> Model:
    """The model with these peaks as known components, of fixed shape and yield."""
    channels = []
    for channel in model.channels:
        added = [
            Component(f"peak at {peak.value:.5g}", "known", Fixed(table), constant(n), "", _JOINED)
            for peak in peaks
            for n, table in peak.signals[channel.name]
        ]
        channels.append(replace(channel, components=(*channel.components, *added)))
    return replace(model, channels=tuple(channels)) if peaks else model


def without_peaks(model: Model) -> Model:
    """The reverse of `with_peaks`; the vector stays as it is."""
    channels = (
        replace(channel, components=tuple(c for c in channel.components if c.part_of != _JOINED))
        for channel in model.channels
    )
    return replace(model, channels=tuple(channels))
