"""Strong peaks, and what they do to the positions beside them.

A fit at another position takes such a peak for background, and so finds a dip next to it and
perhaps an excess beyond. Fitting again with the peak in the model shows how much.
"""

from __future__ import annotations

import math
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
_MOST_PEAKS = 6
_OWN_SHAPE = 2.0  # half-widths, within which a position measures the peak itself
_SHIFT = 1.0  # of the significance, from which a position is distorted
_RELATIVE_SHIFT = 0.2
_EVIDENCE = 3.0


class Peak(NamedTuple):
    """An excess, fitted where it is highest."""

    value: float
    sigmas: float
    signals: Mapping[str, Known]
    """In each channel, by its name."""


class Distortions(NamedTuple):
    """The strong peaks, and their effect on each position."""

    peaks: Sequence[Peak]
    corrected: np.ndarray
    """The significance with the other strong peaks in the model."""
    distorted: np.ndarray
    faked: np.ndarray
    """Where they decide whether an excess or a dip passes 3σ."""


def find_distortions(search: Search, sigmas: np.ndarray, moving: Moving) -> Distortions:
    """Put the strongest peak into the model and scan again, until none is left."""
    peaks: list[Peak] = []
    corrected, candidates = sigmas, np.isfinite(sigmas)
    while len(peaks) < _MOST_PEAKS and (strong := candidates & (corrected >= STRONG)).any():
        index = int(np.where(strong, corrected, 0.0).argmax())
        candidates[index] = False
        if (peak := _summit(search, index, peaks, moving)) is None:
            continue
        peaks.append(peak)
        for i, old in enumerate(peaks[:-1]):  # their yields were fitted without the new one
            peaks[i] = _peak_at(search, old.value, peaks[:i] + peaks[i + 1 :], moving) or old
        corrected = np.full(len(sigmas), math.nan)
        for i in np.flatnonzero(np.isfinite(sigmas)).tolist():
            corrected[i], on_peak = _beside(search, i, peaks)
            candidates[i] &= not on_peak
    tolerance = np.maximum(_SHIFT, _RELATIVE_SHIFT * np.abs(corrected))
    distorted = np.isfinite(sigmas) & ~(np.abs(sigmas - corrected) <= tolerance)
    verdicts = [np.where(np.abs(z) > _EVIDENCE, np.sign(z), 0.0) for z in (sigmas, corrected)]
    return Distortions(peaks, corrected, distorted, distorted & (verdicts[0] != verdicts[1]))


def peak_of(solution: Solution, value: float) -> Peak:
    """The tested signals of a fit."""
    model, point = solution.model, solution.point
    signals = {
        own.channel.name: point.parts([part for part in own.channel.others if part in model.tested])
        for own in solution.channels
    }
    return Peak(value, solution.profile.significance(), signals)


def _summit(search: Search, index: int, others: Sequence[Peak], moving: Moving) -> Peak | None:
    """The best fit between the neighbouring positions: a strong peak shows any misplacement."""
    value, ordered = search.values[index], np.unique(search.values)
    place = ordered.searchsorted(value)
    bounds = ordered[max(place - 1, 0)], ordered[min(place + 1, len(ordered) - 1)]
    found = [_peak_at(search, value, others, moving)]

    def depth(value: float) -> float:
        found.append(peak := _peak_at(search, value, others, moving))
        return -peak.sigmas if peak else 0.0

    if bounds[0] < bounds[1]:
        options = {"xatol": 0.005 * (bounds[1] - bounds[0])}
        optimize.minimize_scalar(depth, bounds=bounds, options=options)
    return max(filter(None, found), key=lambda peak: peak.sigmas, default=None)


def _peak_at(search: Search, value: float, others: Sequence[Peak], moving: Moving) -> Peak | None:
    try:
        return peak_of(_fitted_with(search, moving.at(value), others), float(value))
    except SemiparamError:
        return None


def _beside(search: Search, index: int, peaks: Sequence[Peak]) -> tuple[float, bool]:
    """The significance beside the peaks, and whether this position lies on one of them."""
    model = search.model(index)
    others = [peak for peak in peaks if not _lies_on(model, peak)]
    try:
        sigmas = _fitted_with(search, model, others).profile.significance()
    except SemiparamError:
        sigmas = math.nan
    return sigmas, len(others) < len(peaks)


def _lies_on(model: Model, peak: Peak) -> bool:
    start = model.padded(model.start)
    for channel in model.channels:
        tested = [own.shape for own in channel.others if own in model.tested]
        for shape, (_, other) in zip(tested, peak.signals[channel.name], strict=True):
            centre, width = shape.table(start[model.slot(shape)]).extent
            if (np.abs(centre - other.extent[0]) > _OWN_SHAPE * width).any():
                return False
    return True


def _fitted_with(search: Search, model: Model, peaks: Sequence[Peak]) -> Solution:
    """The fit with these peaks as known components, of fixed shape and yield."""
    channels = []
    for channel in model.channels:
        added = [
            Component(f"peak at {peak.value:.5g}", "known", Fixed(table), constant(events))
            for peak in peaks
            for events, table in peak.signals[channel.name]
        ]
        channels.append(replace(channel, components=(*channel.components, *added)))
    return search.fitted(replace(model, channels=tuple(channels)))
