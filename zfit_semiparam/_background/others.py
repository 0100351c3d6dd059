"""What a sample holds beside the background, and how far that hides the background."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._cells.table import Table
from .spectrum import Spectrum

_CORE_DOUBT = 30.0  # an event at a peak's centre counts this many times less
_CORE_REACH = 1.6  # in the peak's widths, over which that fades
_MISSHAPEN = 0.4  # of a peak's events, which may lie a width from where its shape has them
_TAIL_REACH = 3.5  # in widths, at which that has fallen to an eighth
_BROAD = 0.02  # of the range; no data could tell the tails of a wider peak from the background
_CLEAR = 16.0  # the χ² from which the peaks' fitted shapes mean something
_SHIFT = 0.4  # of the logarithm of a cell's say, below which it has not changed
_VISIBLE = 2.0  # the χ² from which a change of shape matters
_OFFSETS = np.array([0.0, -1.0, 1.0, -2.0, 2.0])  # in widths, at which an unplaced peak may lie
_STRIP = 1.5  # widths; two such strips are a peak's core, and one on either side its flank
_STRIPS = _STRIP * np.array([-3, -1, 0, 2])
_IN_CORE = 0.86  # of a Gaussian


class Other(NamedTuple):
    """A signal or a known component in a sample."""

    events: float
    table: Table
    freedom: float = math.inf
    """How far the fit may move its yield, as a standard deviation."""
    is_certain: bool = False
    """Whether its shape is taken on trust, as that of a known component without parameters."""
    is_placed: bool = True
    """Whether its shape is fixed or fitted; a starting value may be some widths off."""


def core_of(table: Table) -> tuple[float, float]:
    """The mean and the width of the Gaussian that a peak's top is like, whatever its tails."""
    (nodes,), heights = table.grid.nodes, table.values / table.values.max()
    cubes = heights**3 * table.grid.volumes
    fourths = cubes * heights
    height = table.values.max() * fourths.sum() / cubes.sum()
    return float(fourths.dot(nodes) / fourths.sum()), math.sqrt(3 / (8 * math.pi)) / float(height)


def _excesses(spectrum: Spectrum, places: np.ndarray, width: float) -> np.ndarray:
    """A peak's counts at each place, over its higher flank so that no slope passes for one."""
    edges, below = spectrum.edges, spectrum.below
    starts = (places[:, None] + width * _STRIPS).clip(edges[0], edges[-1] - _STRIP * width)
    near = np.interp(starts + _STRIP * width, edges, below) - np.interp(starts, edges, below)
    return (near[:, 1] + near[:, 2] - 2 * np.maximum(near[:, 0], near[:, 3])) / _IN_CORE


def at_first_sight(spectrum: Spectrum, other: Other) -> Other:
    """With the yield that the spectrum plainly shows, if it is free and none is known yet.

    From zero, the background would take up a broad peak before the yield could.
    """
    if other.events or other.freedom < math.inf:
        return other
    centre, width = core_of(other.table)
    rate = spectrum.rate_at(centre)
    excess = max(_excesses(spectrum, np.array([centre]), width)[0], 0.0)
    return other._replace(events=excess / rate) if rate else other


def say_of_cells(spectrum: Spectrum, others: Sequence[Other]) -> np.ndarray:
    """The weight, up to one, that each cell has in the choice of the background's structure.

    It is small under a peak, so that the choice hardly depends on what the peak holds or where
    exactly it lies. A strong peak's tails count little too: the background must not make up for
    a wrong shape.
    """
    edges, doubt = spectrum.edges, np.zeros(len(spectrum.counts))
    centres, below = (edges[1:] + edges[:-1]) / 2, spectrum.below
    for other in (other for other in others if not other.is_certain):
        centre, width = core_of(other.table)
        places = centre + width * _OFFSETS[: 1 if other.is_placed else None]
        excesses = _excesses(spectrum, places, width)
        events = max(abs(other.events) * spectrum.rate_at(centre), excesses.max())
        ends = sorted((centre, places[excesses.argmax()] if excesses.max() > 0 else centre))
        squares = np.maximum(edges[:-1] - ends[1], ends[0] - edges[1:]).clip(0) ** 2
        reach = _TAIL_REACH * min(width, _BROAD * (edges[-1] - edges[0]))
        around = np.interp(centres + width, edges, below) - np.interp(centres - width, edges, below)
        misplaced = _MISSHAPEN * events / (1 + squares / reach**2) ** 3
        core = _CORE_DOUBT * np.exp(-np.minimum(squares / (2 * (_CORE_REACH * width) ** 2), 100))
        doubt = np.maximum(doubt, core + misplaced**2 / (around / 2 + 1))
    return 1 / (1 + doubt)


def in_cells(others: Sequence[Other], spectrum: Spectrum) -> tuple[np.ndarray, np.ndarray]:
    """The others' counts, and what may be added to them with coefficients that are unit normals."""
    rates, additions = spectrum.rates, []
    held, total = np.zeros(len(rates)), float((spectrum.counts / np.maximum(rates, 1e-300)).sum())
    for other in others:
        shares = other.table.bin_contents([spectrum.edges]) * rates
        held += other.events * shares
        if other.freedom:
            additions.append(shares * min(other.freedom, total + abs(other.events)))
    return held, np.reshape(additions, (len(additions), len(held)))


def would_differ(spectrum: Spectrum, fitted: Sequence[Other], assumed: Sequence[Other]) -> bool:
    """Whether a fit has found these components so unlike the assumed ones as to learn again."""
    edges, rates, noise = spectrum.edges, spectrum.rates, spectrum.counts + 1
    change, unforeseen = np.zeros((2, len(noise)))
    for new, old in zip(fitted, assumed, strict=True):
        counts, shares = (
            new.events * new.table.bin_contents([edges]),
            old.table.bin_contents([edges]),
        )
        change += counts - old.events * shares
        unforeseen += counts - (new.events if old.freedom else old.events) * shares
    if (rates * change / noise).dot(rates * change) < _CLEAR:
        return False
    before, after = (say_of_cells(spectrum, others) for others in (assumed, fitted))
    has_moved = (np.abs(np.log(after / before)) * (rates > 0)).max() > _SHIFT
    return bool(has_moved or (after / noise).dot((rates * unforeseen) ** 2) > _VISIBLE)
