"""The commonest toy, one signal of fixed shape on an estimated background, in few array calls.

At a thousand events the number of NumPy calls sets the time, and `Likelihood` pays for its
generality with three times as many. Whatever does not converge here goes to it.
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from .._density.newton import Bounds, Derivatives, Minimum, inverse_hessian, minimise
from .._density.shape import FloatingShape
from .._density.table import Table
from .likelihood import TINY
from .model import Model

_REUSES = 5  # of the best fit's Hessian without signal, before computing it pays
_FORBIDDEN = (math.inf, np.empty(0), np.empty((0, 0)))


class PeakFit(NamedTuple):
    """The yields of signal and background, their errors, and the signal's significance."""

    yields: tuple[float, float]
    errors: tuple[float, float]
    significance: float


def is_fixed_peak(model: Model) -> bool:
    """Whether the named parameters are just the yields of one table and of the background."""
    return (
        model.constraint is None
        and np.array_equal(model.yield_matrix, np.eye(2))
        and not model.yield_offset.any()
        and isinstance(model.components[0], Table)
    )


def fit_fixed_peak(model: Model, points: np.ndarray, counts: np.ndarray) -> PeakFit | None:
    """Fit a model that `is_fixed_peak` to points that each stand for ``counts`` events."""
    signal, background = model.components
    assert isinstance(signal, Table)
    (_, fewest), (_, most) = model.limits
    loss: _OnTable | _OnFloatingShape
    if not (model.start[1] > 0 and fewest < counts.sum() < most):
        return None
    if isinstance(background, Table):
        loss = _OnTable(signal(points), background(points), counts)
    elif isinstance(background, FloatingShape) and points.shape[1] == 1:
        loss = _OnFloatingShape(signal(points), background, points, counts)
    else:
        return None
    start = loss.start(model.start)
    bounds: Bounds = (model.limits[0][:1], model.limits[1][:1])
    with np.errstate(over="ignore", invalid="ignore"):  # a step too far, which is then shortened
        best = minimise(loss, start, bounds)
        if not best.converged:
            return None
        covariance = inverse_hessian(best.hessian)
        size, slope = loss.background_yield(best.x)
        variances = covariance[0, 0], slope.dot(covariance).dot(slope)
        if not (variances[0] > 0 and variances[1] > 0 and max(fewest, 0) < size < most):
            return None
        deviance = 2 * (loss.without_signal(best, covariance) - best.value)
    if not math.isfinite(deviance):
        return None
    return PeakFit(
        (float(best.x[0]), size),
        (math.sqrt(variances[0]), math.sqrt(variances[1])),
        math.copysign(math.sqrt(max(deviance, 0.0)), best.x[0]),
    )


class _OnTable:
    """The loss as a function of the two yields."""

    def __init__(self, signal: np.ndarray, background: np.ndarray, counts: np.ndarray) -> None:
        self._densities, self._counts = np.array((signal, background)), counts

    def start(self, yields: np.ndarray) -> np.ndarray:
        return yields

    def __call__(self, x: np.ndarray) -> Derivatives:
        intensity = x.dot(self._densities) + TINY
        if not intensity[intensity.argmin()] > 0:
            return _FORBIDDEN
        shares = self._densities / intensity
        return (
            x[0] + x[1] - self._counts.dot(np.log(intensity)),
            1 - shares.dot(self._counts),
            (shares * self._counts).dot(shares.T),
        )

    def background_yield(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        return float(x[1]), np.array((0.0, 1.0))

    def without_signal(self, best: Minimum, covariance: np.ndarray) -> float:
        total = self._counts.sum()
        return total - self._counts.dot(np.log(total * self._densities[1] + TINY))


class _OnFloatingShape:
    """The loss with data and control each as a Poisson process, which needs no normalising.

    The parameters are the signal yield, the logarithm of the background's scale, θ, and that of
    the control's scale. Minimum and errors are those of the normalised form. Nodes stand twice,
    for the data and then for the control.
    """

    def __init__(
        self, signal: np.ndarray, shape: FloatingShape, points: np.ndarray, counts: np.ndarray
    ) -> None:
        n_shape, n_nodes = shape.basis.shape
        self._control_size = shape.counts.sum()
        copies = 2 if self._control_size else 1
        size, theta = 1 + copies + n_shape, slice(2, 2 + n_shape)
        self._basis = basis = np.zeros((size, copies * n_nodes))
        self._data_basis = basis[:, :n_nodes]
        basis[1, :n_nodes], basis[theta, :n_nodes] = 1.0, shape.basis
        if self._control_size:
            basis[-1, n_nodes:], basis[theta, n_nodes:] = 1.0, shape.control_basis
        self._control_sums = basis[:, -n_nodes:].dot(shape.counts)
        self._ridge = np.zeros((size, size))
        self._ridge[theta, theta] = shape.ridge
        self._data_masses = shape.base.values * shape.base.grid.volumes
        self._masses = np.concatenate([self._data_masses] * copies)
        self._index, weight = shape.base.grid.stencil(points)
        self._from_nodes = weight * shape.base.values[self._index]
        self._parts = np.array((signal, signal, signal))  # the last two are the nodes' parts
        self._counts = counts

    def start(self, yields: np.ndarray) -> np.ndarray:
        x = np.zeros(len(self._basis))
        x[:2] = yields[0], math.log(yields[1])
        if self._control_size:
            x[-1] = math.log(self._control_size)
        return x

    def __call__(self, x: np.ndarray, hessian: np.ndarray | None = None) -> Derivatives:
        """The derivatives; a Hessian that is given is not computed."""
        basis, index, parts, counts = self._basis, self._index, self._parts, self._counts
        factors = np.exp(x.dot(basis))
        np.multiply(factors[index], self._from_nodes, out=parts[1:])
        intensity = np.array((x[0], 1.0, 1.0)).dot(parts) + TINY
        if not intensity[intensity.argmin()] > 0:
            return _FORBIDDEN
        masses, pull, shares = self._masses * factors, self._ridge.dot(x), parts / intensity
        counted = shares[1:] * counts
        flat, n_nodes = index.ravel(), len(masses)
        excess = masses - np.bincount(flat, counted.ravel(), n_nodes)
        value = x[0] + masses.sum() + x.dot(pull / 2 - self._control_sums)
        gradient = basis.dot(excess) + pull - self._control_sums
        gradient[0] = 1 - shares[0].dot(counts)
        if hessian is None:
            # An event joins two neighbouring nodes, so by the nodes the Hessian is tridiagonal.
            excess += np.bincount(flat, (counted * shares[1:]).ravel(), n_nodes)
            left, right = self._data_basis[:, :-1], self._data_basis[:, 1:]
            joined = np.bincount(index[0], counted[0] * shares[2], left.shape[1])
            half = (left * joined) @ right.T
            half[0] = basis.dot(np.bincount(flat, (counted * shares[0]).ravel(), n_nodes))
            hessian = (basis * excess).dot(basis.T) + half + half.T + self._ridge
            hessian[0, 0] = (shares[0] * counts).dot(shares[0])
        return value - counts.dot(np.log(intensity)), gradient, hessian

    def background_yield(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        slope = self._data_basis @ (self._data_masses * np.exp(x @ self._data_basis))
        return float(slope[1]), slope

    def without_signal(self, best: Minimum, covariance: np.ndarray) -> float:
        x, calls = np.zeros(len(best.x)), itertools.count()

        def objective(rest: np.ndarray) -> Derivatives:
            x[1:] = rest
            value, gradient, hessian = self(x, best.hessian if next(calls) < _REUSES else None)
            return value, gradient[1:], hessian[1:, 1:]

        # The correlations tell how the rest follows the signal down to zero.
        start = best.x[1:] - covariance[0, 1:] * (best.x[0] / covariance[0, 0])
        found = minimise(objective, start, for_value=True)
        return found.value if found.converged else math.nan
