"""Densities made of others, and normalised by us however narrow their peak."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._cells.quadrature import first_nodes, gauss_points, resolving_panels, rough_panels
from .._cells.transforms import Limits
from .differences import Density, Values
from .numbers import Function
from .parameters import starts_of

_FIRST_PANELS = 64


@dataclass(frozen=True, eq=False)
class External(Density):
    """Code from outside, which takes points and rows of its arguments' values."""

    function: Callable[[np.ndarray, np.ndarray], np.ndarray]
    arguments: tuple[Function, ...]
    is_zfit: bool = False

    @cached_property
    def runs_in_zfit(self) -> bool:
        return self.is_zfit or any(argument.runs_in_zfit for argument in self.arguments)

    def __call__(self, points: np.ndarray, values: Values) -> np.ndarray:
        own = np.broadcast_arrays(*(argument.column(values) for argument in self.arguments))
        return self.function(points, np.hstack(own) if own else np.empty((1, 0)))


@dataclass(frozen=True, eq=False)
class Normalised(Density):
    """A density of one observable, divided by its integral.

    All rows of one call must lie close together.
    """

    density: Density
    limits: Limits

    @cached_property
    def _panels(self) -> np.ndarray:
        """Edges that resolve it at the starting values; they are split further where need be."""
        start, edges = starts_of(self.parameters)[None], first_nodes(self.limits, _FIRST_PANELS + 1)
        return resolving_panels(lambda x: self.density.at(x[:, None], start)[0], edges)

    def __call__(self, points: np.ndarray, values: Values) -> np.ndarray:
        nodes, weights = gauss_points(self._panels)
        results = self.density(np.concatenate((points, nodes.reshape(-1, 1))), values)
        at_points, at_nodes = results[:, : len(points)], results[:, len(points) :]
        if rough_panels(at_nodes[0].reshape(nodes.shape), weights).any():
            first = {name: column[:1] for name, column in values.items()}
            nodes, weights = gauss_points(
                resolving_panels(lambda x: self.density(x[:, None], first)[0], self._panels)
            )
            at_nodes = self.density(nodes.reshape(-1, 1), values)
        with np.errstate(all="ignore"):  # NaN marks parameters that are not allowed
            return at_points / (at_nodes @ weights.reshape(-1, 1))


@dataclass(frozen=True, eq=False)
class Sum(Density):
    """Normalised densities, each with a fraction that may depend on the parameters."""

    parts: tuple[Density, ...]
    fractions: tuple[Function, ...]

    def __call__(self, points: np.ndarray, values: Values) -> np.ndarray:
        shares = [fraction.column(values) for fraction in self.fractions]
        terms = (s * part(points, values) for s, part in zip(shares, self.parts, strict=True))
        return sum(terms, np.zeros((1, 1))) / sum(shares)


@dataclass(frozen=True, eq=False)
class Product(Density):
    """Normalised densities, one for each observable."""

    factors: tuple[Density, ...]

    def __call__(self, points: np.ndarray, values: Values) -> np.ndarray:
        result = np.ones((1, 1))
        for axis, factor in enumerate(self.factors):
            result = result * factor(points[:, [axis]], values)
        return result
