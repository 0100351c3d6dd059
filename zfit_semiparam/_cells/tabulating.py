"""From a density as a function to a table."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._exceptions import SemiparamError
from .quadrature import first_nodes
from .table import Grid, Table
from .transforms import Box

_NODES = {1: 4096, 2: 256, 3: 72}  # per axis
_SEARCH_NODES = 2**19  # for a peak that hides between the first nodes


def tabulate(density: Callable[[np.ndarray], np.ndarray], box: Box, name: str) -> Table:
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
