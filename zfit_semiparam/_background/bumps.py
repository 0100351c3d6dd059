"""The bumps that a spectrum shows, found without a model of the signal or of the background.

The range is covered by overlapping windows of every size. In each, the root of the counts, whose
noise is uniform, is fitted by a polynomial that is too stiff to take a peak. The residuals are a
bump if a Gaussian explains more of them than a dip, a step or further polynomial terms do.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.interpolate import PchipInterpolator

from .._cells.bins import Bins
from .._cells.observed import Observed, counted, events_of
from .._cells.table import Table
from .._cells.transforms import Limits
from .spectrum import Known, effective_counts

_BINS = 48  # of a window
_LADDER = 9.5 * 2 ** (-np.arange(10) / 3)
# The Gaussians' widths in bins, by the polynomial's order. A parabola would take the widest.
_WIDTHS = {0: _LADDER[:2], 2: _LADDER[2:], 4: _LADDER[2:]}
_MARGIN = 2.0  # widths, between a bump and its window's ends
_OVERLAP = 4  # windows of one size that cover each point
_BROAD = 0.05  # of the range
_FLANK = 3.7  # widths, beyond which a peak has fallen to a thousandth
_RINGING = 12.0  # standard deviations, which a side lobe does not reach
_FAINTEST = 3.0  # standard deviations


class Bump(NamedTuple):
    """An excess of Gaussian form."""

    centre: float
    width: float
    events: float
    sigmas: float
    """Its local significance, against noise as large as the rest of the window's residuals."""
    window: Limits
    """In which it was found."""
    is_broad: bool = False
    """Whether it is as wide as the humps that backgrounds have, and not most of the sample."""


class _Filters(NamedTuple):
    """Unit vectors of a window's bins, as columns that are orthogonal to its polynomial."""

    polynomial: np.ndarray
    next_terms: np.ndarray
    """As many as a Gaussian has parameters."""
    gaussians: np.ndarray
    steps: np.ndarray
    centres: np.ndarray
    widths: np.ndarray
    profiles: np.ndarray
    """For each Gaussian, what a unit coefficient of its filter adds to the bins, as rows."""


@functools.cache
def _filters(order: int) -> _Filters:
    x = np.arange(_BINS) + 0.5
    terms = np.linalg.qr(np.polynomial.legendre.legvander(2 * x / _BINS - 1, order + 3))[0]
    polynomial = terms[:, : order + 1]
    grid = [
        (centre, width)
        for width in _WIDTHS[order]
        for centre in np.arange(_MARGIN * width, _BINS - _MARGIN * width, width / 2)
    ]
    centres, widths = np.transpose(grid)
    offsets = (x[:, None] - centres) / widths
    bell, step = np.exp(-(offsets**2) / 2), special.ndtr(offsets)
    shapes = np.array([bell, step, offsets * step + bell / math.sqrt(2 * math.pi)])
    residuals = shapes - polynomial @ (polynomial.T @ shapes)
    norms = np.linalg.norm(residuals, axis=1, keepdims=True)
    gaussians, *edges = residuals / norms
    steps = np.hstack(edges)
    profiles = (shapes[0] / norms[0]).T
    return _Filters(polynomial, terms[:, order + 1 :], gaussians, steps, centres, widths, profiles)


def find_bumps(
    observed: Observed, limits: Limits, background: Table | None = None, known: Known = ()
) -> list[Bump]:
    """Return the distinct bumps of a sample of one observable, the most significant first.

    What ``background`` shows, such as the lines of a control, is no bump, and neither are the
    ``known`` peaks.
    """
    if observed.effective_size < 1:
        return []
    n_halvings = int(np.clip(math.log2(observed.effective_size) / 2 - 2, 0, 7))
    if isinstance(observed, Bins):
        limits = observed.box[0]
        finest = (limits[1] - limits[0]) / np.diff(observed.edges[0]).min()
        n_halvings = int(np.clip(math.log2(3 * finest / _BINS) + 1, 0, n_halvings + 2))
    elif not math.isfinite(limits[1] - limits[0]):
        x = events_of(observed).ordered.points[:, 0]
        limits = max(limits[0], x[len(x) // 100]), min(limits[1], x[-1 - len(x) // 100])
    bins = counted(observed, [np.linspace(*limits, _BINS * 2**n_halvings + 1)])
    edges, first = np.unique(bins.edges[0], return_index=True)
    if len(edges) < 4:
        return []
    counts, rates = effective_counts(bins)
    rates = np.broadcast_to(rates, counts.shape)
    shares = rates * (np.diff(bins.edges[0]) if background is None else bins.of(background))
    if not shares.sum() > 0:
        return []
    peaks = sum((size * rates * bins.of(table) for size, table in known), 0 * counts)
    rows = np.array([counts, shares * (counts.sum() / shares.sum()), peaks, counts / rates])
    sums = np.pad(rows.cumsum(axis=1), ((0, 0), (1, 0)))[:, first]
    below = PchipInterpolator(edges, sums.T.round(9))  # a far tail would overflow its slopes
    windows = _windows(edges, n_halvings)
    seen, expected, peaks, weights = np.diff(below(windows), axis=1).clip(0).transpose(2, 0, 1)
    # The level that most of a window's bins share is the background's, however strong its peak.
    expected *= np.median(((seen - peaks).clip(0) + 0.5) / (expected + 0.5), axis=1, keepdims=True)
    roots = 2 * np.sqrt(seen + 3 / 8)
    excess = roots - 2 * np.sqrt(expected + peaks + 3 / 8)
    units = (weights.sum(axis=1) + 1e-9) / (seen.sum(axis=1) + 1e-9)
    found = [
        bump
        for order in _WIDTHS
        for bump in _best_in_windows(windows, excess, roots, units, _filters(order))
    ]
    widest, most = _BROAD * (edges[-1] - edges[0]), observed.total / 2
    return [b._replace(is_broad=b.width > widest and b.events < most) for b in _distinct(found)]


def _windows(edges: np.ndarray, n_halvings: int) -> np.ndarray:
    """The bin edges of each window, as rows; none much finer than the cells between ``edges``."""
    rows = []
    for ratio in 2 ** np.arange(0, n_halvings + 0.1, 0.5):
        length = (edges[-1] - edges[0]) / ratio
        starts = np.linspace(edges[0], edges[-1] - length, math.ceil(_OVERLAP * (ratio - 1)) + 1)
        rows.append(starts[:, None] + np.linspace(0, length, _BINS + 1))
    windows = np.concatenate(rows)
    n_cells = np.diff(edges.searchsorted(windows[:, [0, -1]]))[:, 0]
    return windows[n_cells >= min(_BINS / 3, n_cells[0])].clip(edges[0], edges[-1])


def _best_in_windows(
    windows: np.ndarray, excess: np.ndarray, roots: np.ndarray, units: np.ndarray, filters: _Filters
) -> list[Bump]:
    """The bump of each window that has one. ``units`` are the weights of an effective event."""
    residuals = excess - excess @ filters.polynomial @ filters.polynomial.T
    pulls = residuals @ filters.gaussians
    best = np.abs(pulls).argmax(axis=1)
    pull = pulls[np.arange(len(best)), best]
    rival = np.maximum(
        np.square(residuals @ filters.next_terms).sum(axis=1),
        np.square(residuals @ filters.steps).max(axis=1),
    )
    misfit = (np.square(residuals).sum(axis=1) - pull**2) / (
        _BINS - filters.polynomial.shape[1] - 3
    )
    sigmas = pull / np.sqrt(np.maximum(misfit, 1.0))
    bumps = []
    for i in np.flatnonzero((sigmas > _FAINTEST) & (pull**2 > rival)).tolist():
        without = np.maximum(roots[i] - pull[i] * filters.profiles[best[i]], 0.0)
        counts, step = (roots[i] ** 2 - without**2) / 4, windows[i, 1] - windows[i, 0]
        # On a constant, a wide Gaussian also fits the top of a weak peak, and overstates it.
        if filters.polynomial.shape[1] == 1 and counts.sum() < without @ without / 4:
            continue
        # The root widens a peak that towers over its background; the counts do not.
        width = counts.sum() / (math.sqrt(2 * math.pi) * counts.max())
        centre = windows[i, 0] + step * filters.centres[best[i]]
        events, window = units[i] * counts.sum(), (windows[i, 0], windows[i, -1])
        bumps.append(Bump(centre, step * width, events, float(sigmas[i]), window))
    return bumps


def overlap(first: Bump, second: Bump) -> bool:
    """Whether two bumps lie so near as to be one."""
    return abs(first.centre - second.centre) < 1.3 * (first.width + second.width)


def _distinct(bumps: list[Bump]) -> list[Bump]:
    """The bumps that are not made of a more significant one's events."""
    kept: list[Bump] = []
    for bump in sorted(bumps, key=lambda bump: -bump.sigmas):
        if not any(overlap(bump, other) or _is_side_lobe(bump, other) for other in kept):
            kept.append(bump)
    return kept


def _is_side_lobe(bump: Bump, strong: Bump) -> bool:
    """Whether a bump's window reaches a far stronger one, on whose flank its polynomial rings."""
    distance = max(bump.window[0] - strong.centre, strong.centre - bump.window[1])
    return bump.sigmas < min(strong.sigmas / 3, _RINGING) and distance < _FLANK * strong.width
