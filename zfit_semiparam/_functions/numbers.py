"""Numbers that depend on the named parameters: yields, constraints, the parameter of interest."""

from __future__ import annotations

import abc
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from .differences import Density, Differenced, Differentiator, Values, columns
from .parameters import Dependent, Parameter, bounds_of, once_each, scales_of, starts_of

Expansion = tuple[float, np.ndarray, np.ndarray | None]
"""Value, gradient and Hessian; ``None`` is a Hessian of zeros."""

NOWHERE = np.zeros((1, 1))  # the point at which a number is evaluated
_PROBES = np.array([0.3, 0.3, 1, 1, 3, 3, 30, 30, 1e4, 1e4])  # distances, in each parameter's scale
_ROUNDING = 1e-12  # of the values that enter a difference


class Function(Dependent, abc.ABC):
    """A number that depends on some parameters, or on none."""

    @abc.abstractmethod
    def __call__(self, values: np.ndarray) -> Expansion:
        """Return the value, gradient and Hessian at these values of the function's parameters."""

    @abc.abstractmethod
    def column(self, values: Values) -> np.ndarray:
        """Return the value for each row of values, of shape (rows, 1)."""

    @property
    def is_linear(self) -> bool:
        """Whether its Hessian is known to be zero."""
        return False

    @cached_property
    def is_parameter(self) -> bool:
        """Whether it is just one of the parameters."""
        if not (self.is_linear and len(self.parameters) == 1):
            return False
        at_zero, (slope,), _ = self(np.zeros(1))
        return bool(at_zero == 0 and slope == 1)


@dataclass(frozen=True, eq=False)
class Polynomial(Function):
    """``value + slope·d + d·curvature·d / 2``, where ``d`` is the distance from ``centre``."""

    variables: tuple[Parameter, ...]
    centre: np.ndarray
    value: float
    slope: np.ndarray
    curvature: np.ndarray | None = None

    @property
    def is_linear(self) -> bool:
        return self.curvature is None

    def __call__(self, values: np.ndarray) -> Expansion:
        distance = values - self.centre
        if self.curvature is None:
            return self.value + self.slope.dot(distance), self.slope, None
        bend = self.curvature.dot(distance)
        return self.value + (self.slope + bend / 2).dot(distance), self.slope + bend, self.curvature

    def column(self, values: Values) -> np.ndarray:
        if not self.variables:
            return np.array([[self.value]])
        if self.is_parameter and not self.centre[0]:
            return values[self.names[0]]
        distances = np.hstack([values[name] for name in self.names]) - self.centre
        slopes = self.slope + (0.0 if self.curvature is None else distances @ self.curvature / 2)
        return self.value + (distances * slopes).sum(axis=1, keepdims=True)

    def _fixing(self, values: Mapping[str, float]) -> Function:
        free = np.array([name not in values for name in self.names])
        at = np.array([values.get(*pair) for pair in zip(self.names, self.centre, strict=True)])
        value, slope, curvature = self(at)
        return _polynomial(self.variables, at, value, slope, curvature, free)


def _polynomial(
    variables: Sequence[Parameter],
    centre: np.ndarray,
    value: float,
    slope: np.ndarray,
    curvature: np.ndarray | None,
    free: np.ndarray | bool = True,
) -> Polynomial:
    """Make a polynomial in those of the ``free`` variables that have any effect."""
    if curvature is not None:
        curvature = curvature * np.outer(free, free)
    kept = free & ((slope != 0) if curvature is None else (slope != 0) | curvature.any(axis=0))
    curvature = curvature[np.ix_(kept, kept)] if curvature is not None and curvature.any() else None
    effective = tuple(itertools.compress(variables, kept))
    return Polynomial(effective, centre[kept], float(value), slope[kept], curvature)


@dataclass(frozen=True, eq=False)
class General(Function):
    """Any function, given as a density that ignores its points."""

    density: Density

    @cached_property
    def _differentiator(self) -> Differentiator:
        return self.density.differentiator(1e-4 * scales_of(self.parameters))

    def __call__(self, values: np.ndarray) -> Expansion:
        # Results ask again and again at the best fit, and a scan at its starting values.
        key, expansion = vars(self).get("_latest", (None, None))
        if key != values.tobytes():
            results, slopes, curvature = self._differentiator(NOWHERE, values)
            expansion = float(results[0]), slopes[:, 0], curvature(np.ones(1))
            vars(self)["_latest"] = values.tobytes(), expansion
        return expansion

    def column(self, values: Values) -> np.ndarray:
        return self.density(NOWHERE, values)

    def _fixing(self, values: Mapping[str, float]) -> Function:
        return General(self.density.fixing(values)).simplified()

    def fingerprint(self) -> Any:
        """Code cannot be compared, so some of its values stand for it."""
        return self.parameters, self.density.at(NOWHERE, nearby_rows(self.parameters))

    def simplified(self) -> Function:
        """Return the parabola that equals the function at all probes, or else the function.

        Most are at most quadratic, such as a rate times an efficiency or a Gaussian constraint.
        """
        parameters = self.parameters
        if not parameters:
            return constant(float(self.column({})[0, 0]))
        steps, (lower, upper) = 0.25 * scales_of(parameters), bounds_of(parameters)
        centre = np.clip(starts_of(parameters), lower + steps, upper - steps)
        with np.errstate(all="ignore"):
            results, slopes, bend = Differenced(self.density, steps).evaluate(NOWHERE, centre)
            curvature = bend(np.ones(1))
        value, slope = results[0], slopes[:, 0]
        if not np.isfinite(curvature).all():
            return self
        # Rounding is judged by the values that entered each term, not by any other parameter's.
        terms = np.abs(curvature) * np.outer(steps, steps)
        sizes = abs(value) + np.abs(slope) * steps + terms.diagonal()
        curvature[terms < _ROUNDING * (sizes + sizes[:, None] + terms)] = 0.0
        parabola = Polynomial(parameters, centre, value, slope, curvature)

        def lie_on_it(rows: np.ndarray) -> bool:
            found = self.density.at(NOWHERE, rows)[:, 0]
            slack = 1e-8 * np.abs(found) + 1e-9 * ((rows != centre) * sizes).max(axis=1)
            miss = np.abs(found - parabola.column(columns(self.names, rows))[:, 0])
            return bool(np.isfinite(found).all() and (miss <= slack).all())

        # A branch can lie between few probes. Many are asked where they cost nothing.
        offsets = [_offsets(len(steps))] + [_scattered(len(steps))] * (not self.runs_in_zfit)
        if all(lie_on_it(np.clip(centre + 4 * steps * some, lower, upper)) for some in offsets):
            return _polynomial(parameters, centre, value, slope, curvature)
        return self


@cache
def _scattered(count: int) -> np.ndarray:
    """Probes in all directions, from a hundredth of each parameter's scale to thirty times it."""
    return np.sinh(np.random.default_rng(0).uniform(-8.7, 8.7, (2048, count))) / 100


@cache
def _offsets(count: int) -> np.ndarray:
    """Probes that move all parameters, and probes that move one, whose term may be far smaller."""
    offsets = np.random.default_rng(0).uniform(0.5, 1, (len(_PROBES), count)) * _PROBES[:, None]
    offsets *= (-1) ** (
        np.arange(len(_PROBES))[:, None] + np.arange(count) * (_PROBES[:, None] == 1)
    )
    return np.vstack([offsets, *([0.7 * np.eye(count), -2.3 * np.eye(count)] * (count > 1))])


def rows_of(functions: Sequence[Function], values: Values) -> np.ndarray:
    """Evaluate functions side by side: a column for each, and a row for each row of values."""
    results = [function.column(values) for function in functions]
    rows = np.empty((max(map(len, results), default=1), len(results)))
    for i, column in enumerate(results):
        rows[:, i : i + 1] = column
    return rows


def nearby_rows(parameters: Sequence[Parameter]) -> np.ndarray:
    """The starting values, then those with each parameter moved a little up and down in turn."""
    shifts = np.diag(0.01 * scales_of(parameters))
    rows = starts_of(parameters) + np.vstack([np.zeros((1, len(parameters))), shifts, -shifts])
    return np.clip(rows, *bounds_of(parameters))


@dataclass(frozen=True, eq=False)
class Combination(Function):
    """The sum of some functions, times another."""

    terms: tuple[Function, ...]
    factor: Function

    def __call__(self, values: np.ndarray) -> Expansion:
        value, gradient, hessian = _summed(self.terms, self.names, values)
        factor, slope, curvature = _summed((self.factor,), self.names, values)
        mixed = gradient[:, None] * slope
        return (
            value * factor,
            factor * gradient + value * slope,
            mixed + mixed.T + factor * hessian + value * curvature,
        )

    def column(self, values: Values) -> np.ndarray:
        return sum(term.column(values) for term in self.terms) * self.factor.column(values)

    def _fixing(self, values: Mapping[str, float]) -> Function:
        terms = total([term.fixing(values) for term in self.terms])
        return product(terms, self.factor.fixing(values))


def _summed(
    terms: Sequence[Function], names: Sequence[str], values: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """The sum of functions, with its derivatives by the parameters of these names."""
    places = {name: i for i, name in enumerate(names)}
    value, gradient, hessian = 0.0, np.zeros(len(names)), np.zeros((len(names), len(names)))
    for term in terms:
        indices = [places[name] for name in term.names]
        height, slope, curvature = term(values[indices])
        value += height
        gradient[indices] += slope
        if curvature is not None:
            hessian[np.ix_(indices, indices)] += curvature
    return value, gradient, hessian


def constant(value: float) -> Polynomial:
    """Return the function that is always this number."""
    return Polynomial((), np.empty(0), value, np.empty(0))


def itself(parameter: Parameter, scale: float = 1.0) -> Polynomial:
    """Return the function that is a parameter times ``scale``."""
    return Polynomial((parameter,), np.zeros(1), 0.0, np.array([scale]))


def total(terms: Sequence[Function], scale: float = 1.0) -> Function:
    """The sum of some functions, times a number."""
    if len(terms) == 1 and scale == 1:
        return terms[0]
    polynomials = [term for term in terms if isinstance(term, Polynomial)]
    if len(polynomials) < len(terms):
        return Combination(tuple(terms), constant(scale))
    variables = once_each(variable for term in terms for variable in term.parameters)
    centres = {n: c for p in polynomials[::-1] for n, c in zip(p.names, p.centre, strict=True)}
    names = [variable.name for variable in variables]
    centre = np.array([centres[name] for name in names])
    value, slope, curvature = _summed(terms, names, centre)
    return _polynomial(variables, centre, scale * value, scale * slope, scale * curvature)


def product(first: Function, second: Function) -> Function:
    """The product of two functions."""
    for one, other in ((first, second), (second, first)):
        if not one.parameters:
            return total([other], one(np.empty(0))[0])
    both = Combination((first,), second)
    if not (first.is_linear and second.is_linear):
        return both
    centre = starts_of(both.parameters)
    return _polynomial(both.parameters, centre, *both(centre))
