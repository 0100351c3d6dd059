"""The kinds of component in a model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._background.shape import FloatingShape
from .._cells.quadrature import first_nodes
from .._cells.table import Grid, Table
from .._cells.transforms import Box
from .._exceptions import SemiparamError
from .differences import Differenced

Density = Callable[[np.ndarray], np.ndarray]

_NODES = {1: 4096, 2: 256, 3: 72}  # per axis
_SEARCH_NODES = 2**19  # for a peak that hides between the first nodes


@dataclass(frozen=True, eq=False)
class Parametric(Differenced):
    """A normalised density that depends on some of the named parameters."""

    box: Box
    resolution: np.ndarray
    """Along each axis, a distance within which it has no structure."""
    name: str = ""
    runs_in_zfit: bool = False

    def table(self, values: np.ndarray) -> Table:
        """The density at these values of its own parameters.

        A fit can take a polynomial below zero where there is no event; there it is clipped.
        """
        density = density_of(self, values)
        return tabulate(lambda points: np.maximum(density(points), 0.0), self.box, self.name)


Component = Table | Parametric | FloatingShape


def table_of(component: Component, values: np.ndarray) -> Table:
    """The component's density with its own parameters at these values."""
    return component if isinstance(component, Table) else component.table(values)


def density_of(component: Component, values: np.ndarray) -> Density:
    """The same as a function, which spares a parametric one its table."""
    if isinstance(component, Parametric):
        return lambda points: component.function(points, values[None])[0]
    return table_of(component, values)


def tabulate(density: Density, box: Box, name: str) -> Table:
    """A density on a grid that is refined where it lies, normalised."""
    if len(box) not in _NODES:
        raise SemiparamError(f"This works with at most {max(_NODES)} observables, not {len(box)}.")
    count = _NODES[len(box)]
    coarse = [first_nodes(limits, count) for limits in box]
    grid = Grid(coarse)
    for refinements_left in (2, 1, 0):
        values = density(grid.points)
        if len(box) == 1 and not values.max() > 0:
            grid = Grid([first_nodes(box[0], _SEARCH_NODES)])
            values = density(grid.points)
        if not (np.isfinite(values).all() and values.min() >= 0 and values.max() > 0):
            raise SemiparamError(
                f"The PDF {name!r} is zero throughout the range {box}, or negative or NaN in it. "
                "Check its parameters."
            )
        table = Table(grid, values).normalised()
        if refinements_left:
            grid = Grid([_refined(table.marginal(a), x, count) for a, x in enumerate(coarse)])
    return table


def _refined(marginal: Table, coarse: np.ndarray, count: int) -> np.ndarray:
    """Nodes as dense as the cube root of the density, so that tails stay resolved."""
    nodes = marginal.grid.nodes[0]
    bulk = np.clip(nodes, *marginal.quantiles([1e-9, 1 - 1e-9]))
    progress = Table(Grid([bulk]), np.cbrt(marginal.values)).cumulative()
    progress = 3 * progress / progress[-1] + np.interp(
        nodes, coarse, np.linspace(0, 1, len(coarse))
    )
    return np.unique(np.interp(np.linspace(0, 4, count), progress, nodes))
