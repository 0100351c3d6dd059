"""A sample along one observable, in cells fine enough to show whatever structure it has."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import optimize

from .._cells.bins import Bins, nearest
from .._cells.observed import Observed, counted
from .._cells.table import Table, subdivided
from .._cells.transforms import Limits

Known = Sequence[tuple[float, Table]]
"""Signals in a sample, each as its number of events and its shape."""

COARSE_CELLS = 16  # halved again and again, these become the spectrum's cells
_MOST_HALVINGS = 9
_BEYOND = 0.15  # of the sample's extent, modelled past its last event where there is no limit
_DEFICIT = 4.5  # standard deviations, which no stretch of a sample reaches by chance
_NEIGHBOURS = 3  # cells on either side, over which the weight of an event is averaged


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Cells that are as many by content as by width. Some may be of zero width."""

    edges: np.ndarray
    counts: np.ndarray
    """In effective events, so that they fluctuate as Poisson counts do."""
    exposures: np.ndarray
    """The counts expected per unit of density: zero in a window, less where weights are large."""
    has_wide_cells: bool
    """Whether a histogram's bins have kept the cells from being as narrow as they should."""

    @cached_property
    def below(self) -> np.ndarray:
        """The counts below each edge."""
        return np.concatenate(([0.0], self.counts.cumsum()))

    @cached_property
    def rates(self) -> np.ndarray:
        """The counts that a unit of weight makes in each cell."""
        return self.exposures / np.maximum(self.edges[1:] - self.edges[:-1], 1e-300)

    def rate_at(self, x: float) -> float:
        """That of the cell which holds ``x``."""
        return float(self.rates[self.edges[1:-1].searchsorted(x)])

    def nodes(self) -> np.ndarray:
        """The edges, and more where a histogram's bins or rounded values made them coincide."""
        distinct = np.unique(self.edges)
        return subdivided(distinct, math.ceil((len(self.edges) - 1) / (len(distinct) - 1)))

    def weighted(self, weights: np.ndarray) -> Spectrum:
        """The same, where each cell tells only this share of what it could."""
        return replace(self, counts=self.counts * weights, exposures=self.exposures * weights)

    def over(self, base: Table | None) -> Spectrum:
        """The spectrum of the factor that turns ``base`` into this one."""
        if base is None:
            return self
        exposures = self.rates * base.bin_contents([self.edges])
        return replace(self, exposures=exposures, counts=self.counts * (exposures > 0))

    def merged(self, wanted: np.ndarray) -> Spectrum:
        """Fewer cells, none of zero width, between those of the edges that are nearest to these."""
        edges = np.unique(self.edges[np.append(nearest(self.edges, wanted), [0, -1])])
        starts = self.edges.searchsorted(edges[:-1])
        counts, exposures = np.add.reduceat((self.counts, self.exposures), starts, axis=1)
        return replace(self, edges=edges, counts=counts, exposures=exposures)


def _cell_edges(observed: Observed, limits: Limits) -> np.ndarray:
    """Edges that fall closer the more events there are, there and in all."""
    x, below = _distribution(observed)
    lower, upper = limits
    if not math.isfinite(upper - lower):
        reach = _BEYOND * (x[-1] - x[0])
        lower, upper = max(lower, x[0] - reach), min(upper, x[-1] + reach)
    wanted = 4 * math.sqrt(max(observed.effective_size, 0.0)) + 50
    if isinstance(observed, Bins):  # cells finer than its bins only cost time
        wanted = min(wanted, max(6 * len(observed.counts), 256))
    n_cells = COARSE_CELLS * 2 ** min(round(math.log2(wanted / COARSE_CELLS)), _MOST_HALVINGS)
    x, below = np.concatenate(([lower], x, [upper])), np.concatenate(([0.0], below, [1.0]))
    progress = (x - lower) / (upper - lower) + below
    return np.interp(np.arange(n_cells + 1) * (2 / n_cells), progress, x)


def _distribution(observed: Observed) -> tuple[np.ndarray, np.ndarray]:
    """Ordered values, and the share of the sample below each."""
    if isinstance(observed, Bins):
        below = np.concatenate(([0.0], np.abs(observed.counts).cumsum()))
        return observed.edges[0], below / (below[-1] or 1.0)
    sample = observed.ordered
    ranks = np.arange(len(sample))
    if len(sample) > 2**16:
        ranks = np.linspace(0, len(sample) - 1, 2**15).astype(np.intp)
    if sample.weights is None:
        return sample.points[ranks, 0], (ranks + 0.5) / max(len(sample), 1)
    sizes = np.abs(sample.weights)
    return sample.points[ranks, 0], (sizes.cumsum() - sizes / 2)[ranks] / sizes.sum()


def spectrum_of(
    observed: Observed, limits: Limits, windows: Sequence[Limits] = (), known: Known = ()
) -> Spectrum:
    """Count the sample outside the windows, less the signals that it is known to hold."""
    edges = _cell_edges(observed, limits)
    if windows:
        sides = np.ravel(windows)
        edges[nearest(edges, sides).clip(1, len(edges) - 2)] = sides
        edges.sort()
    bins = counted(observed, [edges])
    (edges,) = bins.edges
    if known:
        signals = sum(size * bins.of(table) for size, table in known)
        bins = Bins(bins.edges, bins.counts - signals, bins.squares)
    counts, rates = effective_counts(bins)
    exposures = (edges[1:] - edges[:-1]) * rates
    for lower, upper in windows:
        hidden = (edges[1:] > lower) & (edges[:-1] < upper)
        counts, exposures = np.where(hidden, 0.0, counts), np.where(hidden, 0.0, exposures)
    return Spectrum(
        edges, counts, exposures, isinstance(observed, Bins) and len(observed.counts) < 1000
    )


def effective_counts(bins: Bins) -> tuple[np.ndarray, np.ndarray | float]:
    """Counts with a Poisson variance, and how many of them a unit of weight makes in each bin.

    That rate is local: where the weights are large, the sample knows less.
    """
    if bins.variances is None:
        return bins.counts, 1.0
    counts, window = _not_negative(bins.counts), np.ones(2 * _NEIGHBOURS + 1)
    sums, squares = (
        np.convolve(values, window)[_NEIGHBOURS:-_NEIGHBOURS] for values in (counts, bins.variances)
    )
    filled = np.flatnonzero(squares > 1e-12 * squares.max())
    rates = np.maximum(sums[filled], np.sqrt(squares[filled])) / squares[filled]
    rates = np.interp(np.arange(len(counts)), filled, rates)
    return counts * rates, rates


def _not_negative(counts: np.ndarray) -> np.ndarray:
    """Settle each negative count with its neighbours, which keeps every wider sum."""
    if counts.min() >= 0:
        return counts
    below = np.concatenate(([0.0], counts.cumsum()))
    return np.diff(optimize.isotonic_regression(below).x.clip(0, max(below[-1], 0.0)))


def deepest_deficit(observed: Observed, limits: Limits) -> Limits | None:
    """Return the interval in which negative weights outweigh the others beyond chance, if any."""
    if not observed.is_weighted:
        return None
    bins = counted(observed, [_cell_edges(observed, limits)])
    below, squares = (np.append(0.0, sums.cumsum()) for sums in (bins.counts, bins.squares))
    end = (np.maximum.accumulate(below) - below).argmax()
    start = below[: end + 1].argmax()
    if below[start] - below[end] > _DEFICIT * math.sqrt(squares[end] - squares[start]):
        return float(bins.edges[0][start]), float(bins.edges[0][end])
    return None
