"""Densities made of others, and normalised by us however narrow their peak."""

from __future__ import annotations

import inspect
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from .._cells.quadrature import first_nodes, gauss_points, resolving_panels, rough_panels
from .._cells.table import subdivided
from .._cells.transforms import Limits
from .differences import Density, Differentiator, Evaluation, Values
from .formulae import Formula
from .numbers import Function, constant, rows_of
from .parameters import starts_of

_FIRST_PANELS = 64
_MOST_PANELS = 2**20  # over all rows, which bounds the memory
_NEAR = 0.1  # the integrated difference between two rows, as a share of the first


@dataclass(frozen=True, eq=False)
class External(Density):
    """A user's code or its stand-in, which takes points and rows of its arguments' values."""

    function: Callable[[np.ndarray, np.ndarray], np.ndarray]
    arguments: tuple[Function, ...]
    is_zfit: bool = False

    @cached_property
    def runs_in_zfit(self) -> bool:
        return self.is_zfit or any(argument.runs_in_zfit for argument in self.arguments)

    def __call__(self, points: np.ndarray, values: Values) -> np.ndarray:
        return self.function(points, rows_of(self.arguments, values))


def normal_term(mean: np.ndarray, root: np.ndarray, _: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The negative log-density of a normal distribution, given its covariance's Cholesky root."""
    pulls = linalg.solve_triangular(root, (rows - mean).T, lower=True, check_finite=False)
    log_norm = np.log(math.sqrt(2 * math.pi) * root.diagonal()).sum()
    return np.square(pulls).sum(axis=0)[:, None] / 2 + log_norm


@dataclass(frozen=True, eq=False)
class ClosedForm(Density):
    """A function of `formulae`, with a function of the parameters for each argument after ``x``."""

    function: Callable[..., np.ndarray]
    arguments: tuple[Function, ...]

    def __call__(self, points: np.ndarray, values: Values) -> np.ndarray:
        with np.errstate(all="ignore"):  # NaN marks parameters that are not allowed
            columns = (argument.column(values) for argument in self.arguments)
            return self.function(points[:, 0], *columns)


@dataclass(frozen=True, eq=False)
class Normalised(Density):
    """A density of one observable, divided by its integral."""

    density: Density
    limits: Limits

    @cached_property
    def _panels(self) -> np.ndarray:
        """Edges that resolve the density at the starting values; others may split them further."""
        start, edges = starts_of(self.parameters)[None], first_nodes(self.limits, _FIRST_PANELS + 1)
        return resolving_panels(lambda x: self.density.at(x[:, None], start)[0], edges)

    @cached_property
    def _quadrature(self) -> tuple[np.ndarray, np.ndarray]:
        return gauss_points(self._panels)

    def __call__(self, points: np.ndarray, values: Values) -> np.ndarray:
        nodes, weights = self._quadrature
        results = self.density(np.concatenate((points, nodes.reshape(-1, 1))), values)
        at_points, at_nodes = results[:, : len(points)], results[:, len(points) :]
        if rough_panels(at_nodes[0].reshape(nodes.shape), weights).any():
            first = {name: column[:1] for name, column in values.items()}
            nodes, weights = gauss_points(
                resolving_panels(lambda x: self.density(x[:, None], first)[0], self._panels)
            )
            at_nodes = self.density(nodes.reshape(-1, 1), values)
        with np.errstate(all="ignore"):  # NaN marks parameters that are not allowed
            integrals = at_nodes @ weights.ravel()
            # Rows near the first share its nodes, which keeps finite differences smooth.
            is_far = np.abs(at_nodes[1:] - at_nodes[0]) @ weights.ravel() > _NEAR * integrals[0]
            if is_far.any():
                far = 1 + is_far.nonzero()[0]
                integrals[far] = self._integrals({name: values[name][far] for name in self.names})
            return at_points / integrals[:, None]

    def _integrals(self, values: Values) -> np.ndarray:
        """Integrate rows that lie far apart, on panels that are split until each is resolved."""
        pending = np.arange(len(values[self.names[0]]))
        edges, integrals = self._panels, np.empty(len(pending))
        while True:
            nodes, weights = gauss_points(edges)
            rows = {name: column[pending] for name, column in values.items()}
            at_nodes = self.density(nodes.reshape(-1, 1), rows)
            integrals[pending] = at_nodes @ weights.ravel()
            rough = np.array([rough_panels(row.reshape(nodes.shape), weights) for row in at_nodes])
            pending = pending[rough.any(axis=1)]
            edges = subdivided(edges, 1 + 3 * rough.any(axis=0))
            if not 0 < len(pending) * len(edges) < _MOST_PANELS or np.diff(edges).min() <= 0:
                return integrals


def closed_form(formula: Formula, arguments: Sequence[Function], limits: Limits) -> Normalised:
    """Normalise a formula in a range, given a function for each of its ``zfit_parameters``."""
    if len(inspect.signature(formula.function).parameters) > 1 + len(arguments):
        arguments = [*arguments, constant(float(np.mean([*filter(math.isfinite, limits)] or [0])))]
    return Normalised(ClosedForm(formula.function, tuple(arguments)), limits)


@dataclass(frozen=True, eq=False)
class Sum(Density):
    """A sum of normalised densities, each with a fraction that may depend on the parameters."""

    parts: tuple[Density, ...]
    fractions: tuple[Function, ...]

    def __call__(self, points: np.ndarray, values: Values) -> np.ndarray:
        shares = [fraction.column(values) for fraction in self.fractions]
        terms = (s * part(points, values) for s, part in zip(shares, self.parts, strict=True))
        return sum(terms, np.zeros((1, 1))) / sum(shares)


@dataclass(frozen=True, eq=False)
class Product(Density):
    """A product of normalised densities, one for each observable."""

    factors: tuple[Density, ...]

    def __call__(self, points: np.ndarray, values: Values) -> np.ndarray:
        result = np.ones((1, 1))
        for axis, factor in enumerate(self.factors):
            result = result * factor(points[:, [axis]], values)
        return result

    def differentiator(self, steps: np.ndarray, negligible: float = 0.0) -> Differentiator:
        """Use the product rule, so that each factor is differentiated by its own parameters."""
        places = [[self.names.index(name) for name in factor.names] for factor in self.factors]
        pairs = zip(self.factors, places, strict=True)
        parts = [factor.differentiator(steps[place], negligible) for factor, place in pairs]

        def evaluate(points: np.ndarray, values: np.ndarray) -> Evaluation:
            densities, gradients, curvatures = zip(
                *(part(points[:, [i]], values[places[i]]) for i, part in enumerate(parts)),
                strict=True,
            )

            def without(*axes: int) -> Any:
                return math.prod(d for axis, d in enumerate(densities) if axis not in axes)

            def curvature(weights: np.ndarray) -> np.ndarray:
                matrix = np.zeros((len(values), len(values)))
                for i, j in itertools.product(range(len(parts)), repeat=2):
                    rest = weights * without(i, j)
                    block = (
                        curvatures[i](rest) if i == j else (gradients[i] * rest) @ gradients[j].T
                    )
                    matrix[np.ix_(places[i], places[j])] += block
                return matrix

            gradient = np.zeros((len(values), len(points)))
            for axis, place in enumerate(places):
                gradient[place] += gradients[axis] * without(axis)
            return without(), gradient, curvature

        return evaluate
