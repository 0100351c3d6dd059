"""Strong peaks, and what they do to the positions beside them.

A fit at another position takes such a peak for background, and so finds a dip next to it and
perhaps an excess beyond. Fitting again with the peak in the model shows how much.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from .._background.spectrum import Known
from .._exceptions import SemiparamError
from .._inference.analysis import Analysis, Observation
from .._inference.solution import Solution
from .._likelihood.components import table_of
from .._likelihood.functions import constant
from .positions import Search, tested_among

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
    signals: Sequence[Known]
    """In each channel."""


class Distortions(NamedTuple):
    """The strong peaks, and their effect on each position."""

    peaks: Sequence[Peak]
    corrected: np.ndarray
    """The significance with the other strong peaks in the model."""
    distorted: np.ndarray
    faked: np.ndarray
    """Where they decide whether an excess or a dip passes 3σ."""


def find_distortions(
    search: Search, sigmas: np.ndarray, analysis_at: Callable[[float], Analysis]
) -> Distortions:
    """Put the strongest peak into the model and scan again, until none is left."""
    peaks: list[Peak] = []
    corrected, candidates = sigmas, np.isfinite(sigmas)
    while len(peaks) < _MOST_PEAKS and (strong := candidates & (corrected >= STRONG)).any():
        index = int(np.where(strong, corrected, 0.0).argmax())
        candidates[index] = False
        if (peak := _summit(search, index, peaks, analysis_at)) is None:
            continue
        peaks.append(peak)
        for i, old in enumerate(peaks[:-1]):  # their yields were fitted without the new one
            peaks[i] = _peak_at(search, old.value, peaks[:i] + peaks[i + 1 :], analysis_at) or old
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
    signals = tested_among(solution.model, [channel.signals for channel in solution.channels])
    return Peak(value, solution.profile.significance(), signals)


def _summit(
    search: Search, index: int, others: Sequence[Peak], analysis_at: Callable[[float], Analysis]
) -> Peak | None:
    """The best fit between the neighbouring positions: a strong peak shows any misplacement."""
    value, ordered = search.values[index], np.unique(search.values)
    place = ordered.searchsorted(value)
    bounds = ordered[max(place - 1, 0)], ordered[min(place + 1, len(ordered) - 1)]
    found = [_peak_at(search, value, others, analysis_at)]

    def depth(value: float) -> float:
        found.append(peak := _peak_at(search, value, others, analysis_at))
        return -peak.sigmas if peak else 0.0

    if bounds[0] < bounds[1]:
        options = {"xatol": 0.005 * (bounds[1] - bounds[0])}
        optimize.minimize_scalar(depth, bounds=bounds, options=options)
    return max(filter(None, found), key=lambda peak: peak.sigmas, default=None)


def _peak_at(
    search: Search, value: float, others: Sequence[Peak], analysis_at: Callable[[float], Analysis]
) -> Peak | None:
    try:
        return peak_of(_fitted_with(search, analysis_at(value), others), float(value))
    except SemiparamError:
        return None


def _beside(search: Search, index: int, peaks: Sequence[Peak]) -> tuple[float, bool]:
    """The significance beside the peaks, and whether this position lies on one of them."""
    analysis = search.analysis(index)
    others = [peak for peak in peaks if not _lies_on(analysis, peak)]
    try:
        sigmas = _fitted_with(search, analysis, others).profile.significance()
    except SemiparamError:
        sigmas = math.nan
    return sigmas, len(others) < len(peaks)


def _lies_on(analysis: Analysis, peak: Peak) -> bool:
    model = analysis.model
    start = model.padded(model.start)
    tested = tested_among(model, [channel.signals for channel in model.channels])
    for signals, found in zip(tested, peak.signals, strict=True):
        for signal, (_, other) in zip(signals, found, strict=True):
            centre, width = table_of(signal, start[model.slot(signal)]).extent
            if (np.abs(centre - other.extent[0]) > _OWN_SHAPE * width).any():
                return False
    return True


def _fitted_with(search: Search, analysis: Analysis, peaks: Sequence[Peak]) -> Solution:
    """The fit with these peaks as further signals, of fixed shape and yield."""
    model, channels, categories, observations = analysis.model, [], [], []
    for number, (channel, category, observed) in enumerate(
        zip(model.channels, analysis.categories, search.observations, strict=True)
    ):
        added = [signal for peak in peaks for signal in peak.signals[number]]
        yields = (constant(size, len(model.names)) for size, _ in added)
        channels.append(
            replace(
                channel,
                signals=(*(table for _, table in added), *channel.signals),
                signal_yields=(*yields, *channel.signal_yields),
            )
        )
        ready = frozenset(i + len(added) for i in category.ready_made)
        recipes = _renumbered(category.recipes, len(added))
        categories.append(replace(category, recipes=recipes, ready_made=ready))
        observations.append(Observation(observed.data, _renumbered(observed.controls, len(added))))
    model = replace(model, channels=tuple(channels), poi=model.poi or model.signal_yield)
    return replace(search, observations=observations).fitted(Analysis(model, tuple(categories)))


def _renumbered(by_component: dict[int, Any], shift: int) -> dict[int, Any]:
    return {number + shift: entry for number, entry in by_component.items()}
