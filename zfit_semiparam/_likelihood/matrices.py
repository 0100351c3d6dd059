"""Linear algebra on a Hessian, which is dense for a few channels and sparse for many."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dposv


def inverse_hessian(hessian: np.ndarray) -> np.ndarray:
    """The inverse of a dense matrix, or NaN where there is none."""
    try:
        return np.linalg.inv(hessian)
    except np.linalg.LinAlgError:
        return np.full(hessian.shape, np.nan)


def _factorised(matrix: Any) -> Any:
    """Without pivoting, so that the factors' diagonal tells whether the matrix is positive."""
    from scipy.sparse.linalg import splu

    try:
        return splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return None


def solve_positive(matrix: Any, columns: np.ndarray) -> np.ndarray | None:
    """The solution of a linear system, if its matrix is positive definite."""
    if isinstance(matrix, np.ndarray):
        _, solution, failed = dposv(matrix, columns)
        return None if failed else solution
    factors = _factorised(matrix)
    return factors.solve(columns) if factors and (factors.U.diagonal() > 0).all() else None


def downhill(gradient: np.ndarray, hessian: Any) -> np.ndarray:
    """A step like Newton's where the curvature is not positive."""
    sizes = np.maximum(np.abs(hessian.diagonal()), 1e-100)
    if not isinstance(hessian, np.ndarray):
        for damping in np.geomspace(1e-3, 1e9, 13):
            step = solve_positive(hessian + sparse.diags_array(damping * sizes), -gradient)
            if step is not None:
                return step
    elif np.isfinite(hessian).all():
        scale = sizes**-0.5
        curvatures, directions = np.linalg.eigh(hessian * np.outer(scale, scale))
        along = (scale * gradient) @ directions / np.maximum(np.abs(curvatures), 1e-3)
        return -scale * (directions @ along)
    return np.full(len(gradient), np.nan)


def tangents(like: Any, normal: np.ndarray | None = None, pivot: int = 0) -> Any:
    """The unit vectors as columns, each with the change of ``pivot`` that keeps ``normal @ x``."""
    size = like.shape[0]
    if isinstance(like, np.ndarray):
        matrix = np.eye(size)
        if normal is not None:
            matrix[pivot] -= normal / normal[pivot]
        return matrix
    matrix = sparse.eye_array(size, format="csc")
    if normal is None:
        return matrix
    (used,) = normal.nonzero()
    places = np.full(len(used), pivot), used
    return matrix - sparse.csc_array((normal[used] / normal[pivot], places), shape=like.shape)


def with_corner(matrix: Any, corner: np.ndarray) -> Any:
    """A matrix plus a smaller one in its upper left corner."""
    if isinstance(matrix, np.ndarray):
        return matrix + np.pad(corner, (0, len(matrix) - len(corner)))
    padded = sparse.csc_array(corner)
    padded.resize(matrix.shape)
    return matrix + padded


@dataclass(frozen=True, eq=False)
class Covariance:
    """A covariance matrix, of which only what is asked for is computed."""

    dot: Callable[[np.ndarray], np.ndarray]
    """Its product with a vector or with columns."""
    size: int
    n_named: int

    @classmethod
    def inverting(cls, hessian: Any, free: np.ndarray, n_named: int) -> Covariance:
        """The inverse of a Hessian, with zeros for the parameters that are not free."""
        if isinstance(hessian, np.ndarray):
            if free.all():
                return cls(inverse_hessian(hessian).dot, len(free), n_named)
            inverse = np.zeros_like(hessian)
            inverse[np.ix_(free, free)] = inverse_hessian(hessian[np.ix_(free, free)])
            return cls(inverse.dot, len(free), n_named)
        return cls(_SparseInverse(hessian[free][:, free], free), len(free), n_named)

    @cached_property
    def named(self) -> np.ndarray:
        """The block of the named parameters."""
        return self.dot(np.eye(self.size, self.n_named))[: self.n_named]

    @cached_property
    def matrix(self) -> np.ndarray:
        """The whole of it."""
        return self.dot(np.eye(self.size))


@dataclass(frozen=True, eq=False)
class _SparseInverse:
    hessian: Any
    free: np.ndarray

    @cached_property
    def _factors(self) -> Any:
        return _factorised(self.hessian)

    def __call__(self, columns: np.ndarray) -> np.ndarray:
        result = np.zeros(columns.shape)
        result[self.free] = self._factors.solve(columns[self.free]) if self._factors else np.nan
        return result

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.hessian, self.free)  # the factors cannot be pickled
