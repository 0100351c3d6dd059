"""Densities as cubic B-splines, which can be moved, smeared and integrated without steps."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

_DIED_OUT = 36.0  # e-folds, after which a wave is below rounding


@dataclass(frozen=True, eq=False)
class CubicGrid:
    """The B-splines between some nodes. Coefficients lie along an array's first axis.

    A density's values at ``centres`` serve as its coefficients, and so it cannot turn negative.
    """

    nodes: np.ndarray

    @cached_property
    def _knots(self) -> np.ndarray:
        return np.pad(self.nodes, 3, mode="edge")

    @cached_property
    def centres(self) -> np.ndarray:
        """Where each B-spline lies."""
        knots = self._knots
        return (knots[1:-3] + knots[2:-2] + knots[3:-1]) / 3

    @cached_property
    def volumes(self) -> np.ndarray:
        """Each B-spline's integral."""
        return (self._knots[4:] - self._knots[:-4]) / 4

    def values(self, x: np.ndarray) -> Any:
        """The sparse map from coefficients to the density at ``x``; zero beyond the nodes."""
        inside = np.fmin(np.fmax(x, self.nodes[0]), self.nodes[-1])
        matrix = _design(inside, self._knots, 3)
        matrix.data.reshape(-1, 4)[inside != x] = 0.0
        return matrix

    def integrals(self, edges: np.ndarray) -> Integrals:
        """The map from coefficients to the integrals between these edges."""
        knots = np.concatenate((self._knots[:1], self._knots, self._knots[-1:]))
        return Integrals(_design(edges.clip(knots[0], knots[-1]), knots, 4), self.volumes)

    @cached_property
    def _diffusion(self) -> tuple[np.ndarray, np.ndarray]:
        """The eigenvalues and eigenvectors of the second derivative, made symmetric."""
        flows, roots = 1 / np.diff(self.centres), np.sqrt(self.volumes)
        outflows = np.append(flows, 0.0) + np.append(0.0, flows)
        rates, vectors = linalg.eigh_tridiagonal(
            outflows / self.volumes, -flows / (roots[1:] * roots[:-1])
        )
        return np.maximum(rates, 0.0), vectors

    def smeared(self, columns: np.ndarray, width: float, *, transposed: bool = False) -> np.ndarray:
        """Coefficients after a convolution with a Gaussian.

        That is diffusion for a time of width²/2, which keeps the integral and the mean, adds the
        right variance however small it is, and is smooth through a width of zero.
        """
        if not width:
            return columns
        rates, vectors = self._diffusion
        roots = self.volumes ** (-0.5 if transposed else 0.5)
        if (kept := rates.searchsorted(2 * _DIED_OUT / width**2)) < len(rates):
            vectors, decays = vectors[:, :kept], np.exp(-0.5 * width**2 * rates[:kept])
            return (((columns.T * roots) @ vectors * decays) @ vectors.T / roots).T
        change = (columns.T * roots) @ vectors * np.expm1(-0.5 * width**2 * rates)
        return columns + (change @ vectors.T / roots).T


@dataclass(frozen=True, eq=False)
class Integrals:
    """A linear map, by way of the B-splines of one degree more that make the antiderivative."""

    at_edges: Any
    volumes: np.ndarray

    def __matmul__(self, columns: np.ndarray) -> np.ndarray:
        sums = np.zeros((len(columns) + 1, *columns.shape[1:]))
        np.cumsum((columns.T * self.volumes).T, axis=0, out=sums[1:])
        below = self.at_edges @ sums
        return below[1:] - below[:-1]

    def __rmatmul__(self, weights: np.ndarray) -> np.ndarray:
        by_edge = np.append(0.0, weights) - np.append(weights, 0.0)
        return (self.at_edges.T @ by_edge)[:0:-1].cumsum()[::-1] * self.volumes

    __array_ufunc__ = None  # so that NumPy leaves ``weights @ integrals`` to us


def _design(x: np.ndarray, knots: np.ndarray, degree: int) -> Any:
    from scipy.interpolate import BSpline  # slow to import

    # With extrapolate, SciPy skips its own check of the range, which is a loop in Python.
    return BSpline.design_matrix(x, knots, degree, extrapolate=True)
