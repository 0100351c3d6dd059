"""What a sample holds beside the background, and how far that hides the background."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._cells.table import Table
from .cores import core_of
from .spectrum import Spectrum

SHAPE_PRECISION = 0.03  # of a peak's density at any place; no simulation is trusted further
_CORE_MASK = 30.0  # an event at a peak's centre counts this many times less
_CORE_REACH = 1.6  # in the peak's widths, over which that fades
_MISSHAPEN = 0.4  # of a peak's events, which may lie a width from where its shape has them
_TAIL_REACH = 3.5  # in widths, at which that has fallen to an eighth
_BROAD = 0.02  # of the range; no data could tell the tails of a wider peak from the background
_STRIP = 1.5  # widths; two such strips are a peak's core, and one on either side its flank
_STRIP_STARTS = _STRIP * np.array([-3, -1, 0, 2])
_LEAST_CONTRAST = 0.2  # the share of a shape in its core over its flanks, below which it is no peak
_YIELD_SLACK = 5.0  # standard deviations of the core's count


class PeakComponent(NamedTuple):
    """A signal or a known component in a sample."""

    events: float
    table: Table
    freedom: float = math.inf
    """How far the fit may move its yield, as a standard deviation."""
    is_certain: bool = False
    """Whether its shape is taken on trust, as that of a known component without parameters."""
    is_placed: bool = True
    """Whether its shape is fixed or fitted; before a fit, it may be somewhat moved or stretched."""


def with_initial_yield(spectrum: Spectrum, peak: PeakComponent) -> PeakComponent:
    """Give a free peak the yield that its core shows over its flanks, and a bound on its error.

    From zero, the background would take up a broad peak before the yield could. And with the core
    masked, a yield without bounds would leave a strong peak's tails to the background.
    """
    centre, width = core_of(peak.table)
    edges, rate = spectrum.edges, spectrum.rate_at(centre)
    if peak.freedom < math.inf or not rate:
        return peak
    starts = (centre + width * _STRIP_STARTS).clip(edges[0], edges[-1] - _STRIP * width)
    strips = np.array([starts, starts + _STRIP * width])
    (counts,) = np.diff(np.interp(strips, edges, spectrum.below), axis=0)
    (shares,) = np.diff(peak.table.below(strips), axis=0)
    # Over the higher flank, so that no slope passes for a peak.
    contrast = np.array([-2, 1, 1, 0] if counts[0] > counts[3] else [0, 1, 1, -2])
    if (share := contrast @ shares) < _LEAST_CONTRAST:
        return peak._replace(events=0.0)
    events, in_core = max(contrast @ counts / share, 0.0), counts[1] + counts[2]
    error = abs(in_core - events * (shares[1] + shares[2])) + _YIELD_SLACK * math.sqrt(in_core + 1)
    error += _MISSHAPEN * events * (not peak.is_placed)
    # The cells of a window hold no counts to go by.
    cells = (edges[1:] > strips.min()) & (edges[:-1] < strips.max()) & (edges[1:] > edges[:-1])
    freedom = error / share / rate if spectrum.exposures[cells].all() else math.inf
    return peak._replace(events=events / rate, freedom=freedom)


def peak_mask_weights(spectrum: Spectrum, peaks: Sequence[PeakComponent]) -> np.ndarray:
    """Return the weight, up to one, that each cell has in the choice of the background's structure.

    It is small under a peak, so that the choice hardly depends on what the peak holds or where
    exactly it lies. A strong peak's tails count little too: the background must not make up for
    a wrong shape.
    """
    edges, excess_variance = spectrum.edges, np.zeros(len(spectrum.counts))
    centres = (edges[1:] + edges[:-1]) / 2
    for peak in (peak for peak in peaks if not peak.is_certain):
        centre, width = core_of(peak.table)
        events = abs(peak.events) * spectrum.rate_at(centre)
        squares = np.maximum(edges[:-1] - centre, centre - edges[1:]).clip(0) ** 2
        core = _CORE_MASK * np.exp(-np.minimum(squares / (2 * (_CORE_REACH * width) ** 2), 100))
        # All else is counted per width, round each cell.
        around = np.array([centres - width, centres + width])
        (counts,) = np.diff(np.interp(around, edges, spectrum.below), axis=0) / 2
        (misshapen,) = SHAPE_PRECISION * events * np.diff(peak.table.below(around), axis=0) / 2
        reach = _TAIL_REACH * min(width, _BROAD * (edges[-1] - edges[0]))
        misplaced = _MISSHAPEN * events / (1 + squares / reach**2) ** 3
        tails = (misplaced**2 + misshapen**2) / (counts + 1)
        excess_variance = np.maximum(excess_variance, core + tails)
    return 1 / (1 + excess_variance)


def peak_counts(
    peaks: Sequence[PeakComponent], spectrum: Spectrum
) -> tuple[np.ndarray, np.ndarray]:
    """Return the peaks' counts in each cell, and what unit normal coefficients may add to them."""
    edges, rates, additions = spectrum.edges, spectrum.rates, []
    counts, total = np.zeros(len(rates)), (spectrum.counts / np.maximum(rates, 1e-300)).sum()
    for peak in peaks:
        shares = peak.table.bin_contents([edges]) * rates
        counts += peak.events * shares
        if peak.freedom:
            additions.append(shares * min(peak.freedom, total + abs(peak.events)))
        if not peak.is_placed:  # a shift and a stretch, to first order
            centre, width = core_of(peak.table)
            heights = peak.events * peak.table(edges[:, None])
            additions += [np.diff(heights * motion) * rates for motion in (width, edges - centre)]
    return counts, np.reshape(additions, (len(additions), len(counts)))
