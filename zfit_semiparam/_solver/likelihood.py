"""The extended negative log-likelihood of a model, with its gradient and Hessian."""

from __future__ import annotations

import itertools
import math

import numpy as np

from .._density.newton import Bounds, Derivatives, Minimum, inverse_hessian, minimise
from .._density.sample import Sample, in_order
from .._density.shape import FloatingShape
from .._density.table import Table
from .model import Model
from .shape_at_events import ShapeAtEvents

_BLOCK = 2**13  # events whose gradients are held at a time
TINY = 1e-150  # a density of zero still gives a finite likelihood and Hessian


class Likelihood:
    """A model on one sample.

    With weighted data the constraints are scaled by ``sample.typical_weight``,
    so that the balance between data and control does not depend on the unit of the weights.
    """

    def __init__(self, model: Model, sample: Sample, cells: int = 8192) -> None:
        self.model = model
        self.weighted = sample.weights is not None
        self.unit = sample.typical_weight
        self._blocks = []
        points, weights, squares = compress(sample, model, cells)
        self.points, self.weights = points, weights
        for start in range(0, len(points), _BLOCK):
            block = slice(start, start + _BLOCK)
            self._blocks.append(_Block(model, points[block], weights[block], squares[block]))
        self._total_row = model.padded(model.yield_matrix.sum(axis=0))

    def __call__(self, x: np.ndarray) -> Derivatives:
        yields = self.model.yields(x)
        value, gradient, hessian = self.penalty(x)
        value += yields.sum()
        gradient += self._total_row
        for block in self._blocks:
            value += block.accumulate(x, yields, gradient, hessian)
        return value, gradient, hessian

    def penalty(self, x: np.ndarray) -> Derivatives:
        """The terms that do not come from the data."""
        model = self.model
        value, gradient, hessian = 0.0, np.zeros(len(x)), np.zeros((len(x), len(x)))
        for component, slot in zip(model.components, model.slots, strict=True):
            if isinstance(component, FloatingShape):
                term, gradient[slot], hessian[slot, slot] = component.penalty(x[slot])
                value += term
        if model.constraint is not None:
            slot = model.constraint.indices
            terms, slopes, curvature = model.constraint.evaluate(np.zeros((1, 1)), x[slot])
            value += terms[0]
            gradient[slot] += slopes[:, 0]
            hessian[np.ix_(slot, slot)] += curvature(np.ones(1))
        if self.unit != 1:
            return self.unit * value, self.unit * gradient, self.unit * hessian
        return value, gradient, hessian

    def minimum(
        self, start: np.ndarray, hold: np.ndarray | None = None, bounds: Bounds | None = None
    ) -> Minimum:
        """The nearest minimum, optionally with ``hold @ x`` kept as it starts."""
        bounds = bounds or self.model.bounds
        if self.unit == 1:
            return minimise(self, start, bounds, hold)

        def in_events(x: np.ndarray) -> Derivatives:
            value, gradient, hessian = self(x)
            return value / self.unit, gradient / self.unit, hessian / self.unit

        x, value, hessian, converged = minimise(in_events, start, bounds, hold)
        return Minimum(x, value * self.unit, hessian * self.unit, converged)

    def fit(self, start: np.ndarray) -> Minimum:
        """The best fit from a rough start: the signals' shapes float once the yields are near."""
        if shapes := self.model.signal_shape_indices:
            lower, upper = (side.copy() for side in self.model.bounds)
            lower[shapes] = upper[shapes] = start[shapes]
            start = self.minimum(start, bounds=(lower, upper)).x
        return self.best(start)

    def best(self, start: np.ndarray) -> Minimum:
        """The free minimum.

        Minuit takes over where the likelihood is too rough for Newton's method.
        """
        found = self.minimum(start)
        if found.converged or not math.isfinite(found.value):
            return found
        from iminuit import Minuit  # slow to import, and seldom needed

        minuit = Minuit(
            lambda x: min(self(x)[0] / self.unit, 1e300),
            found.x,
            grad=lambda x: self(x)[1] / self.unit,
        )
        minuit.errordef, minuit.strategy = Minuit.LIKELIHOOD, 0
        minuit.limits = list(zip(*self.model.bounds, strict=True))
        minuit.errors = np.maximum(np.abs(found.hessian.diagonal()) / self.unit, 1e-12) ** -0.5
        minuit.migrad(ncall=500, iterate=2)
        found = self.minimum(np.array(minuit.values))
        if found.converged or not (minuit.valid and math.isfinite(found.value)):
            return found
        return found._replace(converged=bool((self.inverse_hessian(found).diagonal() >= 0).all()))

    def inverse_hessian(self, minimum: Minimum) -> np.ndarray:
        """The inverse, with shape parameters that sit at a limit or have no effect held fixed."""
        (lower, upper), x = self.model.bounds, minimum.x
        free = (self._total_row != 0) | (
            (lower < x) & (x < upper) & (minimum.hessian.diagonal() != 0)
        )
        if free.all():
            return inverse_hessian(minimum.hessian)
        inverse = np.zeros_like(minimum.hessian)
        inverse[np.ix_(free, free)] = inverse_hessian(minimum.hessian[np.ix_(free, free)])
        return inverse

    def covariance(self, minimum: Minimum) -> np.ndarray:
        """The inverse Hessian; for weighted data, the sandwich estimate."""
        inverse = self.inverse_hessian(minimum)
        if not self.weighted:
            return inverse
        spread = self.unit * self.penalty(minimum.x)[2]
        for block in self._blocks:
            spread += block.score_variance(minimum.x, self.model.yields(minimum.x))
        return inverse @ spread @ inverse


class _Block:
    """Some events, with all that can be computed of them once."""

    def __init__(
        self, model: Model, points: np.ndarray, weights: np.ndarray, squares: np.ndarray
    ) -> None:
        self._model, self._points, self._weights, self._squares = model, points, weights, squares
        self._densities = np.zeros((len(model.components), len(points)))
        self._parametric, self._shapes = [], []
        for number, (component, slot) in enumerate(zip(model.components, model.slots, strict=True)):
            if isinstance(component, Table):
                self._densities[number] = component(points)
            elif isinstance(component, FloatingShape):
                self._shapes.append((number, slot, ShapeAtEvents(component, points)))
            elif len(component.indices):
                self._parametric.append((number, component))
            else:
                self._densities[number] = component.evaluate(points, np.empty(0))[0]

    def _intensity(self, x: np.ndarray, yields: np.ndarray) -> tuple[np.ndarray, np.ndarray, list]:
        """The expected density of events, and its gradient by the named parameters.

        Also the derivatives of each parametric component.
        """
        evaluations = []
        for number, slot, shape in self._shapes:
            self._densities[number] = shape.density(x[slot])
        for number, component in self._parametric:
            indices = component.indices
            density, gradient, curvature = component.evaluate(self._points, x[indices])
            self._densities[number] = density
            evaluations.append((number, indices, gradient, curvature))
        slopes = self._model.yield_matrix.T @ self._densities
        for number, indices, gradient, _ in evaluations:
            slopes[indices] += yields[number] * gradient
        return yields @ self._densities + TINY, slopes, evaluations

    def accumulate(
        self, x: np.ndarray, yields: np.ndarray, gradient: np.ndarray, hessian: np.ndarray
    ) -> float:
        """Add these events' derivatives in place, and return their part of the value."""
        intensity, slopes, evaluations = self._intensity(x, yields)
        if not intensity.min() > 0:
            return math.inf
        named, yield_matrix = len(slopes), self._model.yield_matrix
        # By the intensity, an event's term has the derivatives -ratios and bends.
        ratios = self._weights / intensity
        bends = ratios / intensity
        bent = slopes * bends
        gradient[:named] -= slopes @ ratios
        hessian[:named, :named] += bent @ slopes.T
        for number, indices, own_gradient, curvature in evaluations:
            mixed = yield_matrix[number, :, None] * (own_gradient @ ratios)
            hessian[:named, indices] -= mixed
            hessian[indices, :named] -= mixed.T
            hessian[np.ix_(indices, indices)] -= yields[number] * curvature(ratios)
        for number, slot, shape in self._shapes:
            size = yields[number]
            sums, own = shape.sums(np.concatenate(([ratios], bent)), size * bends, -ratios)
            mixed = size * sums[1:] - yield_matrix[number, :, None] * sums[0]
            gradient[slot] -= size * sums[0]
            hessian[:named, slot] += mixed
            hessian[slot, :named] += mixed.T
            hessian[slot, slot] += size * own
        for (i, rows, first), (j, columns, second) in itertools.combinations(self._shapes, 2):
            mixed = (first.gradient() * (yields[i] * yields[j] * bends)) @ second.gradient().T
            hessian[rows, columns] += mixed
            hessian[columns, rows] += mixed.T
        return -float(self._weights @ np.log(intensity))

    def score_variance(self, x: np.ndarray, yields: np.ndarray) -> np.ndarray:
        """The covariance of these events' part of the gradient."""
        intensity, slopes, _ = self._intensity(x, yields)
        by_shape = [yields[number] * shape.gradient() for number, _, shape in self._shapes]
        scores = np.vstack([slopes, *by_shape]) / intensity
        return (scores * self._squares) @ scores.T


def compress(sample: Sample, model: Model, cells: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Points, weights and squared weights that stand for the sample.

    A large one-dimensional sample is cut into narrow cells, each replaced by two points with its
    mean and variance; the error is of third order in the width of a cell.
    """
    weights = np.ones(len(sample)) if sample.weights is None else sample.weights
    if sample.points.shape[1] > 1 or len(sample) <= 8 * cells:
        return sample.points, weights, weights * weights / sample.multiplicity
    edges = [
        grid.nodes[0][:: 1 + len(grid.nodes[0]) // cells]
        for component in model.components[:-1]
        if (grid := getattr(component, "grid", None)) is not None
    ]
    signs = [slice(None)] if sample.weights is None else [weights > 0, weights < 0]
    parts = [_two_per_cell(sample.subset(sign), cells, edges) for sign in signs]
    x, weights, squares = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    return x[:, None], weights, squares


def _two_per_cell(sample: Sample, cells: int, edges: list[np.ndarray]) -> tuple[np.ndarray, ...]:
    x = sample.points[:, 0]
    if not len(x):
        return x, x, x
    if sample.weights is None:
        x, weights = in_order(x), np.ones(len(x))
    else:
        order = np.argsort(x)
        x, weights = x[order], sample.weights[order]
    # Cells shrink towards both ends, where the transform gives the background fine structure.
    outermost = np.geomspace(1, len(x), 64).astype(np.intp) - 1
    by_value = x.searchsorted(np.concatenate([np.linspace(x[0], x[-1], cells), *edges]))
    starts = np.unique(
        np.concatenate(
            [np.arange(0, len(x), 1 + len(x) // cells), outermost, len(x) - 1 - outermost, by_value]
        )
    )
    starts = starts[starts < len(x)]
    counts = np.diff(starts, append=len(x))
    offsets = x - np.repeat(x[starts], counts)
    total, squares = (
        np.add.reduceat(weights, starts),
        np.add.reduceat(weights * weights, starts) / sample.multiplicity,
    )
    mean = np.add.reduceat(weights * offsets, starts) / total
    spread = np.sqrt(
        np.maximum(np.add.reduceat(weights * offsets * offsets, starts) / total - mean * mean, 0.0)
    )
    points = np.clip(
        np.concatenate((x[starts] + mean - spread, x[starts] + mean + spread)), x[0], x[-1]
    )
    return points, np.tile(total / 2, 2), np.tile(squares / 2, 2)
