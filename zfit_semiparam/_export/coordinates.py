"""Our named parameters as other tools have them: free factors, and unit normal constraints."""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from .._exceptions import SemiparamError
from .._functions.numbers import Function, Polynomial
from .._inference.solution import Solution
from .._likelihood.likelihood import constraints_alone
from .._model.model import Quantity

Product = tuple[int, ...]
"""The free factors that multiply a term of a yield; 0 is the parameter of interest."""

_GAUSSIAN_COUNT = 1e4  # so many events are a normal measurement
_NEGLIGIBLE = 1e-6  # a term, relative to the largest


class Systematic(NamedTuple):
    """One constraint: the parameter it is named for, and how the named ones change at ∓1."""

    parameter: int
    down: np.ndarray
    up: np.ndarray
    pull: float


class Coordinates:
    """The parameter of interest takes the place of one named parameter, the pivot.

    Attributes
    ----------
    free
        The named parameter behind each free factor, the pivot first.
    values, errors
        Of the free factors, at the best fit.
    scales_yields
        Whether the parameter of interest leaves all shapes as they are.
    centre
        The named parameters: the free ones at the best fit, the others where constrained to be.
    poi_constraint
        If the pivot is constrained, the expectation of a count that constrains it alike.
    """

    def __init__(self, solution: Solution) -> None:
        model, profile = solution.model, solution.profile
        self._poi, self._model = profile.quantity, model
        errors = np.sqrt(np.abs(solution.covariance.named.diagonal()))
        in_yields, in_shapes = np.zeros((2, len(model.names)), bool)
        for part in itertools.chain(*(channel.components for channel in model.channels)):
            in_yields[model.indices(part.events.names)] = True
            in_shapes[model.indices(part.shape.names)] = True
        effects = np.abs(self._poi(solution.named)[1]) * errors
        self.scales_yields = bool((effects * (in_yields & ~in_shapes)).any())
        if self.scales_yields:
            effects *= in_yields & ~in_shapes
        unconstrained = effects * ~model.constrained
        self._pivot = pivot = int((unconstrained if unconstrained.any() else effects).argmax())
        others = (in_yields & ~model.constrained & (errors > 0)).nonzero()[0]
        self.free = np.array([pivot, *others[others != pivot]])
        self.values, self.errors = solution.named[self.free], errors[self.free]
        self.values[0], self.errors[0] = profile.estimate, profile.error
        self.centre = solution.named.copy()
        self.poi_constraint: Polynomial | None = None
        self.systematics: list[Systematic] = []
        if self._model.constraint is not None:
            self._take_constraints(solution)

    @property
    def sizes(self) -> np.ndarray:
        """The free factors' magnitudes, but no less than their errors."""
        return np.maximum(np.abs(self.values), self.errors)

    def _take_constraints(self, solution: Solution) -> None:
        model, pivot = solution.model, self._pivot
        found, covariance = constraints_alone(model, solution.named)
        held = model.constrained.nonzero()[0]
        if not (found.converged and (np.abs(covariance) < math.inf).all()) or (
            linalg.eigvalsh(covariance)[0] <= 0
        ):
            raise SemiparamError(
                f"The constraints on {[model.names[i] for i in held]} do not by themselves give "
                "each a centre and a width, as other tools need. Constrain each parameter."
            )
        self.centre[held] = found.x[held]
        if model.constrained[pivot]:
            slope = found.hessian[pivot] * math.sqrt(_GAUSSIAN_COUNT / found.hessian[pivot, pivot])
            variables = tuple(model.parameter(name).parameters[0] for name in model.names)
            self.poi_constraint = Polynomial(variables, found.x, _GAUSSIAN_COUNT, slope)
        rest = held != pivot
        widths = np.sqrt(covariance.diagonal())
        correlation = covariance / np.outer(widths, widths)
        # The symmetric root undoes correlations, and leaves each as like its parameter as can be.
        sizes, axes = np.linalg.eigh(correlation[np.ix_(rest, rest)])
        root = (axes * np.sqrt(sizes)) @ axes.T
        pulls = np.linalg.solve(root, ((solution.named - found.x)[held] / widths)[rest])
        changes = np.zeros((len(root), len(model.names)))
        changes[:, held] = np.linalg.solve(root, correlation[rest]) * widths
        changes[np.abs(changes) < 1e-9 * np.abs(changes).max(axis=0, initial=0.0)] = 0.0
        for index, change, pull in zip(held[rest], changes, pulls, strict=True):
            down, up = (self._one_sigma(side * change) for side in (-1, 1))
            self.systematics.append(Systematic(int(index), down, up, float(pull)))

    def _one_sigma(self, change: np.ndarray) -> np.ndarray:
        """Scale a change to where the constraints, which need not be normal, rise by a half."""
        if isinstance(self._model.constraint, Polynomial):
            return change
        lowest = self._model.constraint_terms(self.centre)[0]

        def excess(length: float) -> float:
            rise = self._model.constraint_terms(self.centre + length * change)[0] - lowest
            return rise - 0.5 if math.isfinite(rise) else 1.0

        for far in (0.7, 1.0, 1.5, 3.0):
            if excess(far) > 0:
                return change * optimize.brentq(excess, 0.0, far, xtol=1e-4)
        return change

    def named(self, values: np.ndarray, around: np.ndarray) -> np.ndarray:
        """``around``, with the free factors at these values."""
        named = around.copy()
        named[self.free[1:]] = values[1:]
        for _ in range(50):
            reached, slope, _ = self._poi(named)
            if abs(values[0] - reached) < 1e-9 * self.errors[0] or not slope[self._pivot]:
                break
            named[self._pivot] += (values[0] - reached) / slope[self._pivot]
        return named

    def _slopes(self, function: Quantity, values: np.ndarray, around: np.ndarray) -> np.ndarray:
        named = self.named(values, around)
        gradient, of_poi = function(named)[1][self.free], self._poi(named)[1][self.free]
        by_poi = gradient[0] / of_poi[0] if gradient[0] else 0.0
        return np.array([by_poi, *(gradient - by_poi * of_poi)[1:]])

    def _dependencies(self, function: Quantity) -> np.ndarray:
        """The named parameters that move a function, also through the pivot."""
        return function.used | (self._poi.used & function.used[self._pivot])

    def _terms_around(self, function: Quantity, around: np.ndarray) -> dict[Product, float]:
        """The tangent at the best fit, with the products of two factors: exact for most yields."""
        values = self.values
        slopes = self._slopes(function, values, around)
        factors = self._dependencies(function)[self.free].nonzero()[0].tolist()
        mixed, at = np.zeros((len(factors),) * 2), values[factors]
        if not (function.is_linear and self._poi.is_linear):
            for row, i in enumerate(factors):
                step = 0.01 * self.errors * (np.arange(len(values)) == i)
                down, up = (self._slopes(function, values + s * step, around) for s in (-1, 1))
                mixed[row] = (up - down)[factors] / (2 * step[i])
            np.fill_diagonal(mixed, 0.0)
            mixed = (mixed + mixed.T) / 2
        value = function(self.named(values, around))[0]
        pairs = itertools.combinations(enumerate(factors), 2)
        return {
            (): value - slopes @ values + at @ mixed @ at / 2,
            **{(i,): slopes[i] - mixed[row] @ at for row, i in enumerate(factors)},
            **{(i, j): mixed[row, column] for (row, i), (column, j) in pairs},
        }

    def terms(self, events: Function) -> dict[Product, np.ndarray]:
        """A yield as a sum of products of free factors.

        Each has its coefficient at the centre, then at −1 and +1 of each systematic in turn.
        """
        function = self._model.quantity(events)
        central = self._terms_around(function, self.centre)
        used = self._dependencies(function)
        varied = [
            self._terms_around(function, self.centre + change) if change[used].any() else central
            for systematic in self.systematics
            for change in (systematic.down, systematic.up)
        ]
        terms = {key: np.array([side[key] for side in (central, *varied)]) for key in central}
        typical = np.abs(self.values) + self.errors
        sizes = {key: np.abs(row) * typical[list(key)].prod() for key, row in terms.items()}
        least = _NEGLIGIBLE * max(size.max() for size in sizes.values())
        return {
            key: np.where(sizes[key] > least, row, 0.0)
            for key, row in terms.items()
            if sizes[key].max() > least
        }

    def is_straight(self, function: Function) -> bool:
        """Whether a yield is linear in the parameter of interest, out to where a limit lies."""
        far = self.values.copy()
        far[0] = max(far[0], 0.0) + 2 * self.errors[0]
        near_slope, far_slope = (
            self._slopes(self._model.quantity(function), v, self.centre)[0]
            for v in (self.values, far)
        )
        return bool(abs(far_slope - near_slope) <= 0.05 * abs(near_slope))
