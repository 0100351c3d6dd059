"""A density with a floating shape, and the control sample's likelihood that holds it.

    b(x; θ) = base(x) exp(θ·φ(x)) / Z(θ)

Up to a constant the control's negative log-likelihood is m log Z(θ) - θ·Σφ(control events).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .newton import Derivatives, minimise
from .sample import Sample
from .table import Table

_BLOCK = 2**20


@dataclass(frozen=True, eq=False)
class FloatingShape:
    """The arrays behind a profiled density."""

    base: Table
    basis: np.ndarray
    """φ at the nodes, of shape (parameters, nodes)."""
    counts: np.ndarray
    """The control's effective events at each node; all zero without a control."""
    ridge: np.ndarray
    """The precision matrix of a Gaussian prior, weak but for fine detail and held tilts."""
    n_transfer: int = 0
    """The last parameters tilt the data's background only; the control does not see them."""
    n_held_tilts: int = 0
    """How many of those a tight prior holds."""

    @property
    def n_free_tilts(self) -> int:
        """The tilts that the data alone decide."""
        return self.n_transfer - self.n_held_tilts

    @cached_property
    def _masses(self) -> np.ndarray:
        return self.base.values * self.base.grid.volumes

    @cached_property
    def control_basis(self) -> np.ndarray:
        """φ as the control sees it."""
        basis = self.basis.copy()
        basis[len(basis) - self.n_transfer :] = 0.0
        return basis

    def table(self, theta: np.ndarray, *, of_control: bool = False) -> Table:
        """The normalised density at these parameters."""
        exponent = theta @ (self.control_basis if of_control else self.basis)
        return Table(
            self.base.grid, self.base.values * np.exp(exponent - exponent.max())
        ).normalised()

    def penalty(self, theta: np.ndarray) -> Derivatives:
        """The control's negative log-likelihood plus the ridge, with derivatives."""
        value, gradient, hessian = multinomial_nll(
            theta, self.control_basis, self._masses, self.counts
        )
        pull = self.ridge @ theta
        return value + 0.5 * float(theta @ pull), gradient + pull, hessian + self.ridge

    def control_optimum(self) -> np.ndarray:
        """The parameters that the control alone prefers."""
        if not self.counts.any():
            return np.zeros(len(self.basis))
        return minimise(self.penalty, np.zeros(len(self.basis))).x

    def whitened(self, size: float) -> FloatingShape:
        """Rescale the parameters to unit errors and no correlation, given ``size`` events.

        Minuit needs it.
        """
        masses = self._masses
        centred = self.basis - (self.basis @ masses)[:, None]
        information = size * (centred * masses) @ centred.T + self.ridge
        split = len(self.basis) - self.n_transfer
        information[split:, :split] = information[:split, split:] = 0.0
        mixing = np.linalg.inv(np.linalg.cholesky(information))
        return replace(self, basis=mixing @ centred, ridge=mixing @ self.ridge @ mixing.T)


def multinomial_nll(
    theta: np.ndarray, basis: np.ndarray, masses: np.ndarray, counts: np.ndarray
) -> Derivatives:
    """The negative log-likelihood of counts at nodes with probabilities ∝ masses exp(θ·φ)."""
    exponent = theta @ basis
    peak = exponent.max()
    probabilities = masses * np.exp(exponent - peak)
    total, size = probabilities.sum(), counts.sum()
    if not total > 0:
        return np.inf, theta, np.eye(len(theta))
    probabilities /= total
    mean = basis @ probabilities
    covariance = (basis * probabilities) @ basis.T - mean[:, None] * mean
    return (
        size * (np.log(total) + peak) - counts @ exponent,
        size * mean - basis @ counts,
        size * covariance,
    )


def node_counts(base: Table, sample: Sample) -> np.ndarray:
    """Share the sample's effective events among the nodes, as the nodes explain them."""
    counts = np.zeros(len(base.values))
    for start in range(0, len(sample), _BLOCK):
        block = slice(start, start + _BLOCK)
        index, weight = base.grid.stencil(sample.points[block])
        weight *= base.values[index]
        weight *= sample.shares[block] / np.maximum(weight.sum(axis=0), 1e-300)
        counts += np.bincount(index.ravel(), weight.ravel(), len(counts))
    return counts * sample.effective_size
