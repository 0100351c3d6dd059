"""Freedom for the background to hold the signal's own shape (Priel et al., arXiv:1610.02643)."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from .._cells.bins import Bins
from .._cells.observed import Observed, counted
from .._cells.table import Grid, Table, outer
from .shape import FloatingShape
from .spectrum import Known

PEAK_SIGMAS = 2.5  # from which a control shows a peak
_GUARD_WIDTH = 5.0  # of the prior on the log-density under the peak
_TAIL_LIMIT = 3.0  # where a signal's tail outlasts the background, their ratio stops at this
_NODES = {1: 49, 2: 17, 3: 9}  # across a signal, per axis
_REACH = 6.0  # half-widths on either side, within which a peak is looked for
_BINS = {1: 24, 2: 12, 3: 8}


def with_safeguard(
    shape: FloatingShape, control: Observed, signals: Sequence[Table], base: Table | None = None
) -> FloatingShape:
    """Add the ratio of each signal to the background as a function that floats freely.

    To first order that adds the signal's shape to the background, in control and data alike.
    """
    shape = _refined(shape, signals)
    shape = shape.held_by(control) if base is None else shape
    grid, guards = shape.base.grid, []
    background = shape.table(np.zeros(len(shape.basis)))
    if base is not None:
        background = Table(grid, background.values * (base(grid.points) + 1e-9 * base.peak[1]))
    for signal in signals:
        point, height = signal.peak
        ratio = signal(grid.points) / background.values * (background(point)[0] / height)
        guards.append(np.minimum(ratio, _TAIL_LIMIT))
    return shape.with_functions(np.array(guards), np.full(len(guards), _GUARD_WIDTH))


def _refined(shape: FloatingShape, signals: Sequence[Table]) -> FloatingShape:
    """The same shape with enough nodes across each signal."""
    old = shape.base.grid
    offsets, nodes = np.linspace(-4, 4, _NODES[len(old.shape)]), []
    for axis, old_nodes in enumerate(old.nodes):
        across = [s.extent[0][axis] + s.extent[1][axis] * offsets for s in signals]
        # Where the nodes are close already, more would only cost time.
        gaps = [np.diff(old_nodes)[old_nodes[1:-1].searchsorted(x)] > x[1] - x[0] for x in across]
        new = [x[wide] for x, wide in zip(across, gaps, strict=True)]
        nodes.append(np.unique(np.concatenate([old_nodes, *new]).clip(old_nodes[0], old_nodes[-1])))
    grid = Grid(nodes)
    index, weight = old.stencil(grid.points)

    def moved(values: np.ndarray) -> np.ndarray:
        return (values[..., index] * weight).sum(axis=-2)

    return replace(
        shape,
        base=Table(grid, moved(shape.base.values)).normalised(),
        basis=moved(shape.basis),
        floor=None if shape.floor is None else moved(shape.floor),
    )


class ControlPeak(NamedTuple):
    """How much a sample looks like a signal on a smooth background; NaN if it cannot tell."""

    sigmas: float
    share: float
    """Of the sample."""


def bins_near(observed: Observed, background: Table, signal: Table) -> Bins:
    """The sample in a few bins round a signal."""
    offsets = _REACH * (np.arange(_BINS[observed.n_axes] + 1) * (2 / _BINS[observed.n_axes]) - 1)
    edges = [
        (centre + width * offsets).clip(nodes[0], nodes[-1])
        for centre, width, nodes in zip(*signal.extent, background.grid.nodes, strict=True)
    ]
    return counted(
        observed,
        [axis_edges if observed.n_axes == 1 else np.unique(axis_edges) for axis_edges in edges],
    )


def find_peak(
    control: Observed, background: Table, signal: Table, known: Known = ()
) -> ControlPeak:
    """Fit the signal on a low polynomial to the control near it.

    The background model has perhaps followed the peak, so only its flanks serve, as a first guess.
    """
    bins = bins_near(control, background, signal)
    expected, peak = control.total * bins.of(background), bins.of(signal)
    counts = bins.counts - sum(size * bins.of(table) for size, table in known)
    units = bins.units()
    used = (expected > 1e-3 * units).nonzero()[0]
    powers = _powers(bins.n_axes)
    if len(used) <= len(powers) + 1:
        return ControlPeak(math.nan, math.nan)
    expected, peak, counts, units = expected[used], peak[used], counts[used], units[used]
    centres = Grid([(edges[1:] + edges[:-1]) / 2 for edges in bins.edges]).points[used]
    volumes = outer([edges[1:] - edges[:-1] for edges in bins.edges]).ravel()[used]
    offsets = (centres - signal.extent[0]) / (_REACH * signal.extent[1])
    terms = (offsets ** powers[:, None]).prod(axis=2)
    on_flanks = terms * (expected / (1 + 1e3 * (peak / (peak.max() or 1.0)) ** 2))
    _, trend, failed = dposv(on_flanks.dot(terms.T), on_flanks.dot(np.log(expected / volumes)))
    smooth = np.exp(trend.dot(terms).clip(-200, 200)) * volumes
    # An event's worth of noise keeps a stray one in an empty region from counting for much.
    design, noise = np.concatenate((terms * smooth, [peak])), units * (smooth + units / len(used))
    weighted = design / noise
    root, fitted, singular = dposv(weighted.dot(design.T), weighted.dot(counts - smooth))
    if failed or singular:
        return ControlPeak(math.nan, math.nan)
    amount, precision = float(fitted[-1]), float(root[-1, -1])
    # The square root makes the excess over few events less skewed.
    excess = max(amount * float(peak.dot(weighted[-1] * units)), -1.0)
    return ControlPeak(2 * amount * precision / (1 + math.sqrt(1 + excess)), amount / control.total)


@functools.cache
def _powers(n_axes: int) -> np.ndarray:
    degree = 3 if n_axes == 1 else 2
    return np.array(
        [p for p in itertools.product(range(degree + 1), repeat=n_axes) if sum(p) <= degree]
    )


def peaks_shown(
    control: Observed, background: Table, signals: Sequence[Table], known: Known = ()
) -> tuple[Table, ...]:
    """The signals under which the control has a peak."""
    return tuple(
        s for s in signals if find_peak(control, background, s, known).sigmas > PEAK_SIGMAS
    )
