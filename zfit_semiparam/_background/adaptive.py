"""From a control sample or the sidebands to a floating shape."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg

from .._cells.bins import Bins
from .._cells.observed import Observed
from .._cells.table import Grid, Table, outer, subdivided, trapezoid_weights
from .._cells.transforms import Box, Limits
from .shape import FloatingShape
from .smoothness import Regression, fit_adaptively, neighbours_along
from .spectrum import Known, spectrum_of
from .spline import Spline, b_splines, fit_spline

MODEL_VERSION = 3  # rises whenever the same sample would give another floating shape

# By how much the prior's variance is widened; its eighth root shortens the smoothing length.
# With a control no freedom can cost more than √(1 + 1/τ). Across a window it has no such bound,
# so there the allowance shrinks as more events tell how smooth the spectrum is.
_ALLOWANCE, _LEAST_ALLOWANCE = 200.0, 20.0
_LEAST_FROM = 2e4  # events in the sidebands
_STRAY_EVENTS = 0.5  # what the floor is worth in the sample
_NODES_PER_WINDOW = 32
_NODES = {2: 40, 3: 20}  # per axis at 1,000 events
_JOINT_INTERVALS = {2: 10, 3: 3}  # per axis, at most


def adaptive_shape(
    observed: Observed,
    box: Box,
    windows: Sequence[Limits] = (),
    known: Known = (),
    stiffness: float = 1.0,
    base: Table | None = None,
) -> FloatingShape:
    """The shape that a control holds or, given ``windows``, that bridges them.

    With windows the sample only sets the prior and the starting point, so that a fit of all the
    data then counts each event once. ``stiffness`` scales the prior's precision.
    """
    allowance = _ALLOWANCE / stiffness
    if windows:
        scarcity = math.sqrt(max(_LEAST_FROM / (observed.effective_size + 1), 1.0))
        allowance = min(allowance, _LEAST_ALLOWANCE * scarcity / stiffness)
    if len(box) > 1:
        return _joint_shape(observed, box, known, allowance)
    spectrum = spectrum_of(observed, box[0], windows, known)
    if base is not None:
        heights = base.bin_contents([spectrum.edges]) / np.maximum(np.diff(spectrum.edges), 1e-300)
        exposures = spectrum.exposures * heights
        spectrum = replace(spectrum, exposures=exposures, counts=spectrum.counts * (exposures > 0))
    # A narrow sideband cannot show whether its limit is a threshold, yet the bridge depends on it.
    thresholds = [
        limit
        for limit in box[0]
        if any(2 * lower - upper < limit < 2 * upper - lower for lower, upper in windows)
    ]
    spline, edges = fit_spline(spectrum, allowance, thresholds), spectrum.edges
    nodes = edges
    if windows or not (edges[1:] > edges[:-1]).all() or isinstance(observed, Bins):
        # A histogram's bins, or rounded values, can be far wider than nodes should be apart.
        nodes = np.unique(edges)
        nodes = subdivided(nodes, math.ceil((len(edges) - 1) / (len(nodes) - 1)))
        across = [np.linspace(*window, _NODES_PER_WINDOW)[1:-1] for window in windows]
        nodes = np.unique(np.concatenate([nodes, *across]))
    nodes = _reaching(nodes, box[0])
    shape = _shape_of([spline], Grid([nodes]), box, observed.effective_size)
    if base is not None:
        return replace(shape, floor=None)
    if windows:
        return shape
    if nodes is edges and not observed.is_weighted and not known:
        return shape.held_between_nodes(spectrum.counts, 1.0)
    return shape.held_by(observed)


def _reaching(nodes: np.ndarray, limits: Limits) -> np.ndarray:
    """The nodes, continued ever more widely towards an infinite limit."""
    if math.isfinite(limits[1] - limits[0]):
        return nodes
    far = (nodes[-1] - nodes[0]) * np.geomspace(0.02, 1e6, 40)
    return np.unique(np.concatenate((nodes[0] - far, nodes, nodes[-1] + far)).clip(*limits))


def _shape_of(splines: Sequence[Spline], grid: Grid, box: Box, size: float) -> FloatingShape:
    """The product of a spline along each axis, not yet held by any control."""
    factors, floors, bases, priors, pulls = [], [], [], [], []
    for axis, (spline, nodes) in enumerate(zip(splines, grid.nodes, strict=True)):
        basis, (first, last) = spline.basis(nodes), spline.knots[[0, -1]]
        exponent, broad = basis @ spline.coefficients, np.ones(len(nodes))
        if not math.isfinite(box[axis][1] - box[axis][0]):
            broad = (1 + np.abs(nodes - nodes.clip(first, last)) / (last - first)) ** -2
        factors.append(np.exp(np.maximum(exponent - exponent.max(), -150)) * broad**4)
        floors.append(broad / (broad @ trapezoid_weights(nodes)))
        # The B-splines sum to a constant, which normalising cancels, so one is left out.
        free = np.arange(basis.shape[1]) != basis[exponent.argmax()].argmax()
        bases.append(_along(grid, {axis: basis.T[free]}))
        priors.append(spline.prior[free][:, free])
        pulls.append((spline.prior @ spline.coefficients)[free])
    base = Table(grid, outer(factors).ravel()).normalised()
    return FloatingShape(
        base,
        np.concatenate(bases),
        np.zeros(len(base.values)),
        priors[0] if len(priors) == 1 else linalg.block_diag(*priors),
        pull=np.concatenate(pulls),
        floor=outer(floors).ravel() * (_STRAY_EVENTS / max(size, 10)),
    )


def _along(grid: Grid, factors: dict[int, np.ndarray]) -> np.ndarray:
    """Every product of one function for each of some axes, of shape (products, all nodes)."""
    if len(grid.shape) == 1:
        return factors[0]
    products = np.ones((1, 1))
    for axis, size in enumerate(grid.shape):
        products = np.kron(products, factors.get(axis, np.ones((1, size))))
    return products


def _joint_shape(observed: Observed, box: Box, known: Known, allowance: float) -> FloatingShape:
    """The splines of each projection, and coarser products of each pair for the correlations."""
    size, splines, nodes = observed.effective_size, [], []
    n_nodes = _NODES[len(box)] * min(max(size / 1000, 1) ** (1 / 6), 2.5 if len(box) == 2 else 1.6)
    for axis, limits in enumerate(box):
        projected = [(events, table.marginal(axis)) for events, table in known]
        splines.append(
            fit_spline(spectrum_of(observed.along(axis), limits, (), projected), allowance)
        )
        knots = splines[-1].knots
        nodes.append(_reaching(subdivided(knots, max(round(n_nodes / len(knots)), 1)), limits))
    grid = Grid(nodes)
    shape = _shape_of(splines, grid, box, size).held_by(observed)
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
        np.concatenate([_along(grid, {a: coarse[a][free], b: coarse[b][free]}) for a, b in pairs]),
        np.kron(np.eye(len(pairs)), np.kron(steps, steps)),
        np.kron(np.eye(len(pairs)), np.kron(near, near)),
    )
