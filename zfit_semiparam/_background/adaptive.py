"""From a control sample, or the data themselves, to a floating shape."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg

from .._cells.bins import Bins
from .._cells.observed import Observed
from .._cells.table import Grid, Table, subdivided
from .._cells.transforms import Box
from .averaged import Averaged
from .curves import along, product_of
from .peaks import PeakComponent
from .shape import FloatingShape
from .smoothness import Regression, fit_adaptively, neighbours_along
from .spectrum import Known, spectrum_of
from .spline import Spline, b_splines, fit_spline

MODEL_VERSION = 5  # rises whenever the same sample would give another floating shape

# By how much the prior's variance is widened; its eighth root shortens the smoothing length.
# A signal may lie on a control's structure, and no freedom can cost more than √(1 + 1/τ).
_ALLOWANCE = 200.0
_NODES = {2: 40, 3: 20}  # per axis at 1,000 events
_JOINT_INTERVALS = {2: 10, 3: 3}  # per axis, at most


def shape_of_data(model: Averaged, box: Box, others: Sequence[PeakComponent] = ()) -> FloatingShape:
    """The background of data that also hold ``others``, or the factor on the model's base."""
    shape = product_of([model.curve(others)], box, model.spectrum.counts.sum())
    return shape if model.base is None else replace(shape, floor=None)


def shape_of_control(
    observed: Observed,
    box: Box,
    known: Known = (),
    stiffness: float = 1.0,
    base: Table | None = None,
) -> FloatingShape:
    """The shape that a control holds, or the factor on ``base`` that it is yet to hold.

    ``stiffness`` scales the prior's precision.
    """
    allowance = _ALLOWANCE / stiffness
    if len(box) > 1:
        return _joint_shape(observed, box, known, allowance)
    spectrum = spectrum_of(observed, box[0], known=known).over(base)
    edges = spectrum.edges
    is_fine = bool((edges[1:] > edges[:-1]).all()) and not isinstance(observed, Bins)
    curve = fit_spline(spectrum, allowance).at(edges if is_fine else spectrum.nodes())
    shape = product_of([curve], box, observed.effective_size)
    if base is not None:
        return replace(shape, floor=None)
    if shape.base.grid.nodes[0] is edges and not observed.is_weighted and not known:
        return shape.held_between_nodes(spectrum.counts, 1.0)
    return shape.held_by(observed)


def _joint_shape(observed: Observed, box: Box, known: Known, allowance: float) -> FloatingShape:
    """The splines of each projection, and coarser products of each pair for the correlations."""
    size, splines, curves = observed.effective_size, [], []
    n_nodes = _NODES[len(box)] * min(max(size / 1000, 1) ** (1 / 6), 2.5 if len(box) == 2 else 1.6)
    for axis, limits in enumerate(box):
        projected = [(events, table.marginal(axis)) for events, table in known]
        splines.append(
            fit_spline(spectrum_of(observed.along(axis), limits, (), projected), allowance)
        )
        knots = splines[-1].knots
        curves.append(splines[-1].at(subdivided(knots, max(round(n_nodes / len(knots)), 1))))
    shape = product_of(curves, box, size).held_by(observed)
    grid = shape.base.grid
    n_intervals = min(max(round(size**0.2), 2), _JOINT_INTERVALS[len(box)])
    functions, differences, neighbours = _correlations(splines, grid, n_intervals)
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
    return replace(shape, base=Table(grid, values).normalised()).held_by(observed)


def _correlations(
    splines: Sequence[Spline], grid: Grid, n_intervals: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Products of B-splines for each pair of axes, with mixed differences and neighbours."""
    coarse = []
    for spline, nodes in zip(splines, grid.nodes, strict=True):
        places = np.linspace(0, len(spline.knots) - 1, n_intervals + 1)
        knots = np.interp(places, np.arange(len(spline.knots)), spline.knots)
        coarse.append(b_splines(knots)(nodes.clip(knots[0], knots[-1])).T)
    # Without its middle B-spline a product holds no function of one axis alone.
    size = n_intervals + 3
    free = np.arange(size) != size // 2
    steps, near = np.diff(np.eye(size), axis=0)[:, free], neighbours_along(size - 1)
    pairs = list(itertools.combinations(range(len(coarse)), 2))
    return (
        np.concatenate([along(grid, {a: coarse[a][free], b: coarse[b][free]}) for a, b in pairs]),
        np.kron(np.eye(len(pairs)), np.kron(steps, steps)),
        np.kron(np.eye(len(pairs)), np.kron(near, near)),
    )
