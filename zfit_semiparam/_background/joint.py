"""A background of several observables: a curve along each, and products for the correlations."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg

from .._cells.observed import Observed
from .._cells.table import Grid, Table, outer, subdivided
from .._cells.transforms import Box
from .averaged import Averaged
from .cores import core_of, is_cut_at_peak
from .curves import Curve, along, product_of
from .peaks import PeakComponent, peak_mask_weights, with_initial_yield
from .shape import FloatingShape
from .smoothness import Regression, fit_adaptively, neighbours_along
from .spectrum import Known, spectrum_of
from .spline import b_splines, fit_spline

_NODES = {2: 40, 3: 20}  # per axis at 1,000 events
_JOINT_INTERVALS = {2: 10, 3: 3}  # per axis, at most
_LEAST_MEASURED = 0.05  # the events' share of a mode's precision, below which it is held
_ACROSS_PEAK = 3  # intervals of the correlations along a peak, which must not follow it
_WIDEST_PEAK = 0.2  # of the range, in which a signal's width still leaves sidebands


def joint_shape_of_control(
    control: Observed, box: Box, known: Known, allowance: float
) -> FloatingShape:
    """Return the shape that a control holds beside the ``known`` signals in it."""
    knots, curves = zip(
        *(_projected_spline(control, box, axis, known, allowance) for axis in range(len(box))),
        strict=True,
    )
    size = control.effective_size
    coarse = [_coarse(fine, _n_intervals(size, len(box))) for fine in knots]
    shape = product_of(curves, box, size).held_by(control)
    return _correlated(shape, coarse, size, allowance).held_by(control)


def peak_axis(signals: Sequence[Table], box: Box) -> int | None:
    """Return the observable in which the signals are narrowest, if that leaves sidebands."""
    shares = np.full(len(box), np.inf)
    for axis, (lower, upper) in enumerate(box):
        marginals = [signal.marginal(axis) for signal in signals]
        if not any(map(is_cut_at_peak, marginals)):
            shares[axis] = max(core_of(marginal)[1] for marginal in marginals) / (upper - lower)
    return int(shares.argmin()) if shares.min() < _WIDEST_PEAK else None


def joint_shape_of_data(
    model: Averaged,
    data: Observed,
    box: Box,
    axis: int,
    peaks: Sequence[PeakComponent],
    allowance: float,
) -> FloatingShape:
    """Return the background of data in two observables, whose ``peaks`` lie along ``axis``.

    Along that it is the background of their projection, whose ``model`` is given. The sidebands
    then act as a control for the other observable, and for the correlation.
    """
    spectrum, size = model.spectrum, data.effective_size
    projected = [peak._replace(table=peak.table.marginal(axis)) for peak in peaks]
    across = _thinned(model.curve(projected), round(_n_nodes(size, 2)))
    projected = [with_initial_yield(spectrum, peak) for peak in projected]
    known = [(seen.events, peak.table) for seen, peak in zip(projected, peaks, strict=True)]
    knots, other = _projected_spline(data, box, 1 - axis, known, allowance)
    order = slice(None, None, -1 if axis else 1)
    shape = product_of([across, other][order], box, size).held_by(data)

    # A node's events come from both its intervals, so it is masked as the more masked of them.
    grid, in_cells = shape.base.grid, peak_mask_weights(spectrum, projected)
    firsts = spectrum.edges[1:-1].searchsorted(grid.nodes[axis])
    between = np.minimum.reduceat(in_cells, firsts)[:-1]
    mask = np.minimum(np.append(between, 1.0), np.append(1.0, between))
    weights = outer([mask, np.ones(grid.shape[1 - axis])][order]).ravel()
    edges = [np.r_[nodes[0], (nodes[1:] + nodes[:-1]) / 2, nodes[-1]] for nodes in grid.nodes]
    in_peaks = sum(events * table.bin_contents(edges).ravel() for events, table in known)
    rates = np.ones(len(weights)) if shape.rates is None else shape.rates
    masked = replace(
        shape, counts=(shape.counts - in_peaks * rates) * weights, rates=rates * weights
    )
    coarse = [_coarse(across.nodes, _ACROSS_PEAK), _coarse(knots, _n_intervals(size, 2))]
    shape = _correlated(masked, coarse[order], size, allowance)
    return _measurable(replace(shape, counts=np.zeros(len(weights)), rates=None), size)


def _measurable(shape: FloatingShape, size: float) -> FloatingShape:
    """The shape with only those modes that its prior leaves for this many events to measure."""
    whitened, _ = shape.whitened(size)
    precisions, directions = np.linalg.eigh(whitened.ridge)
    kept = directions[:, precisions < 1 - _LEAST_MEASURED]
    assert whitened.pull is not None
    ridge, pull = kept.T @ whitened.ridge @ kept, whitened.pull @ kept
    return replace(shape, basis=kept.T @ whitened.basis, ridge=ridge, pull=pull)


def _n_nodes(size: float, n_axes: int) -> float:
    return _NODES[n_axes] * min(max(size / 1000, 1) ** (1 / 6), 2.5 if n_axes == 2 else 1.6)


def _thinned(curve: Curve, count: int) -> Curve:
    """The curve at about ``count`` of its nodes."""
    kept = np.unique(np.linspace(0, len(curve.nodes) - 1, count).round().astype(int))
    return curve._replace(
        nodes=curve.nodes[kept], values=curve.values[kept], modes=curve.modes[:, kept]
    )


def _projected_spline(
    observed: Observed, box: Box, axis: int, known: Known, allowance: float
) -> tuple[np.ndarray, Curve]:
    """The knots and the curve of a sample's projection, less the ``known`` components."""
    projected = [(events, table.marginal(axis)) for events, table in known]
    spline = fit_spline(spectrum_of(observed.along(axis), box[axis], (), projected), allowance)
    parts = max(round(_n_nodes(observed.effective_size, len(box)) / len(spline.knots)), 1)
    return spline.knots, spline.at(subdivided(spline.knots, parts))


def _correlated(
    shape: FloatingShape, knots: Sequence[np.ndarray], size: float, allowance: float
) -> FloatingShape:
    """A product of curves, with the correlations that its counts show and the freedom for more."""
    grid = shape.base.grid
    functions, differences, neighbours = _correlations(knots, grid)
    assert shape.pull is not None
    n_own, n_joint = len(shape.basis), len(functions)
    # Starting from the prior's mean as the origin makes that mean zero, as the regression needs.
    mean = -linalg.solve(shape.ridge, shape.pull, assume_a="pos")
    masses = shape.base.values * shape.control_volumes
    regression = Regression(
        np.concatenate((shape.basis, functions, np.ones((1, len(masses))))).T,
        np.maximum(shape.counts, 0.0),
        masses * np.exp(np.minimum(mean @ shape.basis, 200)) * (shape.counts.sum() / masses.sum()),
        np.pad(differences, ((0, 0), (n_own, 1))),
        neighbours,
        linalg.block_diag(shape.ridge, 1e-3 * np.eye(n_joint), 0.0),
    )
    beta, prior = fit_adaptively(
        regression,
        np.full(len(differences), 1 + 0.01 * size / n_joint),
        allowance**0.25,
        np.pad(-mean, (0, n_joint + 1)),
    )
    basis, prior = np.concatenate((shape.basis, functions)), prior[:-1, :-1]
    shape = replace(shape, basis=basis, ridge=prior, pull=prior @ beta[:-1])
    exponent = (beta[:-1] + np.pad(mean, (0, n_joint))) @ basis
    values = shape.base.values * np.exp(np.maximum(exponent - exponent.max(), -150))
    return replace(shape, base=Table(grid, values).normalised())


def _correlations(knots: Sequence[np.ndarray], grid: Grid) -> tuple[np.ndarray, ...]:
    """Products of B-splines for each pair of axes, with mixed differences and neighbours."""
    splines, steps = [], []
    for axis_knots, nodes in zip(knots, grid.nodes, strict=True):
        # Without its middle B-spline a product holds no function of one axis alone.
        size = len(axis_knots) + 2
        free = np.arange(size) != size // 2
        splines.append(b_splines(axis_knots)(nodes.clip(*axis_knots[[0, -1]])).T[free])
        steps.append(np.diff(np.eye(size), axis=0)[:, free])
    near = [neighbours_along(len(differences)) for differences in steps]
    pairs = list(itertools.combinations(range(len(knots)), 2))
    return (
        np.concatenate([along(grid, {a: splines[a], b: splines[b]}) for a, b in pairs]),
        linalg.block_diag(*(np.kron(steps[a], steps[b]) for a, b in pairs)),
        linalg.block_diag(*(np.kron(near[a], near[b]) for a, b in pairs)),
    )


def _coarse(knots: np.ndarray, n_intervals: int) -> np.ndarray:
    places = np.linspace(0, len(knots) - 1, n_intervals + 1)
    return np.interp(places, np.arange(len(knots)), knots)


def _n_intervals(size: float, n_axes: int) -> int:
    return min(max(round(size**0.2), 2), _JOINT_INTERVALS[n_axes])
