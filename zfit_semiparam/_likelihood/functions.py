"""Numbers that depend on the named parameters: yields, constraints, the parameter of interest."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .differences import Differenced

Expansion = tuple[float, np.ndarray, np.ndarray | None]
"""Value, gradient and Hessian by all named parameters; ``None`` is a Hessian of zeros."""


@dataclass(frozen=True, eq=False)
class Polynomial:
    """``value + slope·d + d·curvature·d / 2``, where ``d`` is the distance from ``centre``."""

    centre: np.ndarray
    value: float
    slope: np.ndarray
    curvature: np.ndarray | None = None

    @cached_property
    def used(self) -> np.ndarray:
        """Which named parameters it depends on."""
        used = self.slope != 0
        return used if self.curvature is None else used | self.curvature.any(axis=0)

    def __call__(self, named: np.ndarray) -> Expansion:
        distance = named - self.centre
        if self.curvature is None:
            return self.value + self.slope.dot(distance), self.slope, None
        bend = self.curvature.dot(distance)
        return self.value + (self.slope + bend / 2).dot(distance), self.slope + bend, self.curvature


@dataclass(frozen=True, eq=False)
class General:
    """Any smooth function."""

    function: Differenced
    n_named: int

    @cached_property
    def used(self) -> np.ndarray:
        """Which named parameters it depends on."""
        return np.isin(np.arange(self.n_named), self.function.indices)

    def __call__(self, named: np.ndarray) -> Expansion:
        indices = self.function.indices
        values, slopes, curvature = self.function.evaluate(np.zeros((1, 1)), named[indices])
        gradient, hessian = np.zeros(len(named)), np.zeros((len(named), len(named)))
        gradient[indices], hessian[np.ix_(indices, indices)] = slopes[:, 0], curvature(np.ones(1))
        return float(values[0]), gradient, hessian


@dataclass(frozen=True, eq=False)
class Combination:
    """The sum of some functions, times another."""

    terms: tuple[Function, ...]
    factor: Function

    @cached_property
    def used(self) -> np.ndarray:
        """Which named parameters it depends on."""
        return np.any([function.used for function in (*self.terms, self.factor)], axis=0)

    def __call__(self, named: np.ndarray) -> Expansion:
        values, gradients, hessians = zip(*(term(named) for term in self.terms), strict=True)
        value, gradient = sum(values), np.sum(gradients, axis=0)
        factor, slope, curvature = self.factor(named)
        mixed = gradient[:, None] * slope
        hessian = mixed + mixed.T + factor * sum(h for h in hessians if h is not None)
        if curvature is not None:
            hessian += value * curvature
        return value * factor, factor * gradient + value * slope, hessian


Function = Polynomial | General | Combination


def constant(value: float, n_named: int) -> Polynomial:
    """A number."""
    return Polynomial(np.zeros(n_named), value, np.zeros(n_named))


def parameter(index: int, n_named: int) -> Polynomial:
    """One of the named parameters itself."""
    return Polynomial(np.zeros(n_named), 0.0, (np.arange(n_named) == index).astype(float))


def as_line(function: Function) -> Polynomial | None:
    """The function itself if it is linear."""
    return function if isinstance(function, Polynomial) and function.curvature is None else None


def total(terms: Sequence[Function], scale: float = 1.0) -> Function:
    """The sum of some functions, times a number."""
    n_named = len(terms[0].used)
    if len(terms) == 1 and scale == 1:
        return terms[0]
    if not all(isinstance(term, Polynomial) for term in terms):
        return Combination(tuple(terms), constant(scale, n_named))
    centre = next(term.centre for term in terms if isinstance(term, Polynomial))
    values, slopes, curvatures = zip(*(term(centre) for term in terms), strict=True)
    curved = [curvature for curvature in curvatures if curvature is not None]
    curvature = scale * np.sum(curved, axis=0) if curved else None
    return Polynomial(centre, scale * sum(values), scale * np.sum(slopes, axis=0), curvature)


def runs_in_zfit(function: Function | None) -> bool:
    """Whether evaluating it needs TensorFlow."""
    if isinstance(function, Combination):
        return any(map(runs_in_zfit, (*function.terms, function.factor)))
    return isinstance(function, General)
