"""A density with a floating shape, and the control sample's likelihood that holds it.

    b(x; θ) = base(x) exp(θ·φ(x)) / Z(θ)

Up to a constant the control's negative log-likelihood is m log Z(θ) - θ·Σφ(control events).
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, ndimage

from .._cells.bins import Bins
from .._cells.observed import Observed, cells_of, counted
from .._cells.table import Table
from .spectrum import effective_counts


@dataclass(frozen=True, eq=False)
class FloatingShape:
    """The arrays behind a profiled density."""

    base: Table
    basis: np.ndarray
    """φ at the nodes, of shape (parameters, nodes)."""
    counts: np.ndarray
    """The control's effective events at each node; all zero without a control."""
    ridge: np.ndarray
    """The precision matrix of the Gaussian prior."""
    n_transfer: int = 0
    """The last parameters tilt the data's background only; the control does not see them."""
    n_held_tilts: int = 0
    """How many of those a tight prior holds."""
    pull: np.ndarray | None = None
    """The prior's slope at θ = 0, which is the base and not the prior's mean."""
    rates: np.ndarray | None = None
    """For a weighted control, the effective events per unit of weight at each node."""
    floor: np.ndarray | None = None
    """A broad density of tiny integral at the nodes, so that no stray event can be a discovery."""

    @property
    def n_free_tilts(self) -> int:
        """The tilts that the data alone decide."""
        return self.n_transfer - self.n_held_tilts

    @cached_property
    def control_volumes(self) -> np.ndarray:
        """Each node's weight in the number of effective control events."""
        return self.base.grid.volumes * (1.0 if self.rates is None else self.rates)

    @cached_property
    def share_above_floor(self) -> float:
        """The part of the density that floats."""
        return 1.0 if self.floor is None else 1 - float(self.floor @ self.base.grid.volumes)

    @cached_property
    def control_basis(self) -> np.ndarray:
        """φ as the control sees it."""
        if not self.n_transfer:
            return self.basis
        basis = self.basis.copy()
        basis[len(basis) - self.n_transfer :] = 0.0
        return basis

    def fingerprint(self) -> Any:
        """Sums, since the arrays' small entries depend on the processor."""
        sums = [np.square(array).sum() for array in (self.basis, self.counts, self.ridge)]
        return self.base, len(self.basis), self.n_transfer, self.n_held_tilts, sums

    def table(self, theta: np.ndarray, *, of_control: bool = False) -> Table:
        """The normalised density at these parameters."""
        exponent = theta @ (self.control_basis if of_control else self.basis)
        table = Table(self.base.grid, self.base.values * np.exp(exponent - exponent.max()))
        floor = 0.0 if self.floor is None else self.floor
        return Table(table.grid, self.share_above_floor * table.normalised().values + floor)

    @cached_property
    def _control(self) -> tuple[float, np.ndarray, np.ndarray]:
        """The control's size, its expected shares at θ = 0, and the terms linear in θ."""
        linear = (0.0 if self.pull is None else self.pull) - self.control_basis @ self.counts
        return float(self.counts.sum()), self.base.values * self.control_volumes, linear

    def penalty(self, theta: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The control's negative log-likelihood plus the prior's, with gradient and Hessian."""
        size, masses, linear = self._control
        held = self.ridge.dot(theta)
        value, gradient = theta.dot(linear + held / 2), linear + held
        if not size:
            return value, gradient, self.ridge
        basis = self.control_basis
        exponent = theta.dot(basis)
        peak = exponent[exponent.argmax()]
        expected = masses * np.exp(exponent - peak)
        if not (total := expected.sum()) > 0:
            return math.inf, gradient, self.ridge
        expected *= size / total
        mean = basis.dot(expected)
        hessian = (basis * expected).dot(basis.T) - mean[:, None] * (mean / size) + self.ridge
        return value + size * (math.log(total) + peak), gradient + mean, hessian

    def held_by(self, control: Observed) -> FloatingShape:
        """The same functions and prior, with this control's counts."""
        grid = self.base.grid
        if len(grid.shape) > 1 or isinstance(control, Bins):
            counts, rates = _shared_among_nodes(self.base, control)
            return replace(self, counts=counts, rates=rates)
        bins = counted(control, grid.nodes)
        if not np.array_equal(bins.edges[0], grid.nodes[0]):
            counts, rates = _shared_among_nodes(self.base, bins)
            return replace(self, counts=counts, rates=rates)
        return self.held_between_nodes(*effective_counts(bins))

    def held_between_nodes(self, counts: np.ndarray, rates: np.ndarray | float) -> FloatingShape:
        """``held_by`` for counts between the nodes, which each end takes as it explains them."""
        values, widths = self.base.values, np.diff(self.base.grid.nodes[0])
        ratios = counts / np.maximum(values[1:] + values[:-1], 1e-300)
        at_nodes = values * _to_both_ends(ratios)
        if isinstance(rates, float):
            return replace(self, counts=at_nodes, rates=None)
        return replace(
            self, counts=at_nodes, rates=_to_both_ends(rates * widths) / _to_both_ends(widths)
        )

    def with_functions(self, functions: np.ndarray, widths: np.ndarray) -> FloatingShape:
        """The same with further functions, before the tilts, under priors of these widths."""
        place = np.full(len(widths), len(self.basis) - self.n_transfer)
        ridge = np.insert(np.insert(self.ridge, place, 0.0, axis=0), place, 0.0, axis=1)
        new = place + np.arange(len(widths))
        ridge[new, new] = widths**-2.0
        return replace(
            self,
            basis=np.insert(self.basis, place, functions, axis=0),
            ridge=ridge,
            pull=None if self.pull is None else np.insert(self.pull, place, 0.0),
        )

    def whitened(self, size: float) -> tuple[FloatingShape, np.ndarray]:
        """Rescale the parameters to unit errors and no correlation, given ``size`` events.

        Minuit needs it. Also gives the matrix from the present parameters to the new ones.
        """
        masses = self.base.values * self.base.grid.volumes
        centred = self.basis - (self.basis @ masses)[:, None]
        information = size * (centred * masses) @ centred.T + self.ridge
        split = len(self.basis) - self.n_transfer
        information[split:, :split] = information[:split, split:] = 0.0
        root = linalg.cholesky(information, lower=True)
        mixing = linalg.solve_triangular(root, np.eye(len(root)), lower=True)
        whitened = replace(
            self,
            basis=mixing @ centred,
            ridge=mixing @ self.ridge @ mixing.T,
            pull=None if self.pull is None else mixing @ self.pull,
        )
        return whitened, root.T


def _to_both_ends(values: np.ndarray) -> np.ndarray:
    """For each node, the sum of the values of the intervals next to it."""
    return np.concatenate((values[:1], values[1:] + values[:-1], values[-1:]))


def _shared_among_nodes(base: Table, control: Observed) -> tuple[np.ndarray, np.ndarray | None]:
    """Share the control's effective events among the nodes, as the nodes explain them."""
    grid, cells = base.grid, cells_of(control, 2**14)
    matrix = cells.matrix(grid)
    explained = np.maximum(matrix @ base.values, 1e-300)
    sums = base.values * ((cells.counts / explained) @ matrix)
    if not control.is_weighted:
        return sums, None
    squares = base.values * ((cells.squares / explained) @ matrix)
    if isinstance(cells, Bins) and cells.n_axes == 1:
        counts, rates = effective_counts(cells)
        exposures = rates @ matrix
        return base.values * ((counts / explained) @ matrix), exposures / grid.volumes
    # About a dozen events of each node's surroundings tell their weight.
    reach = 1 + 2 * math.ceil(
        (12 * len(sums) / control.effective_size) ** (1 / len(grid.shape)) / 2
    )
    near_sums, near_squares = (
        ndimage.uniform_filter(values.reshape(grid.shape), reach).ravel() * reach ** len(grid.shape)
        for values in (sums, squares)
    )
    unit = control.typical_weight
    rates = (np.maximum(near_sums, 0.0) + unit) / (near_squares + unit**2)
    return sums * rates, rates
