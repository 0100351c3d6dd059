"""What a sample holds beside the background, and how far that hides the background."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._cells.table import Table
from .spectrum import Spectrum

_CORE_DOUBT = 30.0  # an event at a peak's centre counts this many times less
_CORE_REACH = 1.5  # in the peak's widths, over which that fades
_MISSHAPEN = 0.4  # of a peak's events, which may lie a width from where its shape has them
_TAIL_REACH = 8.0  # the square of the distance, in widths, at which that has fallen to a quarter
_CLEAR = 16.0  # the χ² from which the peaks' fitted shapes mean something
_SHIFT = 0.4  # of the logarithm of a cell's say, below which it has not changed
_VISIBLE = 2.0  # the χ² from which a change of shape matters
_FLANKS = np.array([-4.5, -3.0, -1.5, 1.5, 3.0, 4.5])


class Other(NamedTuple):
    """A signal or a known component in a sample."""

    events: float
    table: Table
    freedom: float = math.inf
    """How far the fit may move its yield, as a standard deviation."""
    is_certain: bool = False
    """Whether its shape is taken on trust, as that of a known component without parameters."""


def core_of(table: Table) -> tuple[float, float]:
    """The mean and the width of the Gaussian that a peak's top is like, whatever its tails."""
    (nodes,), heights = table.grid.nodes, table.values / table.values.max()
    cubes = heights**3 * table.grid.volumes
    fourths = cubes * heights
    height = table.values.max() * fourths.sum() / cubes.sum()
    return float(fourths.dot(nodes) / fourths.sum()), math.sqrt(3 / (8 * math.pi)) / float(height)


def say_of_cells(spectrum: Spectrum, others: Sequence[Other]) -> np.ndarray:
    """The weight, up to one, that each cell has in the choice of the background's structure.

    It is small under a peak, so that the choice hardly depends on what the peak holds or where
    exactly it lies. A strong peak's tails count little too: the background must not make up for
    a wrong shape.
    """
    edges, doubt = spectrum.edges, np.zeros(len(spectrum.counts))
    below = np.concatenate(([0.0], spectrum.counts.cumsum()))
    centres = (edges[1:] + edges[:-1]) / 2
    for other in (other for other in others if not other.is_certain):
        centre, width = core_of(other.table)
        squares = ((np.clip(centre, edges[:-1], edges[1:]) - centre) / width) ** 2
        near = np.diff(np.interp(centre + width * _FLANKS, edges, below))
        rate = np.interp(centre, centres, spectrum.rates)
        events = max(abs(other.events) * rate, near[2] - 2 * max(near[0], near[4]))
        around = np.interp(centres + width, edges, below) - np.interp(centres - width, edges, below)
        misplaced = _MISSHAPEN * events / (1 + squares / _TAIL_REACH) ** 2
        core = _CORE_DOUBT * np.exp(-np.minimum(squares / (2 * _CORE_REACH**2), 100))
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
