"""Any peak, with tails that the fit determines."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from .._cells.observed import Cells
from .._cells.points import Points
from .._cells.samples import Samples
from .._cells.table import Grid, Table
from .._cells.transforms import Limits
from .._exceptions import SemiparamError
from .._functions import warping
from .._functions.differences import Derivatives, Evaluation
from .._functions.parameters import starts_of
from .shape import Evaluated, OnCells, Shape, Surroundings

_STEP = 1e-3  # of a finite difference, in widths
_FIRST_STRETCH = 2.0  # a peak that starts too wide keeps the background from taking up the true one


class _CoreOnGrid(NamedTuple):
    """The core on a grid that resolves it."""

    grid: Grid
    heights: np.ndarray
    centre: float
    width: float


@dataclass(frozen=True, eq=False)
class Tailed(Shape):
    """Its values are those of the core, then the modes of the left tail and of the right one."""

    core: Shape
    limits: Limits
    moves: bool = False
    """Whether two last modes also shift the whole peak, in widths, and stretch it."""

    @property
    def n_modes(self) -> int:
        return self.core.n_modes + warping.N_MODES + 2 * self.moves

    @cached_property
    def steps(self) -> np.ndarray:
        return self.core.steps

    def prior(self, modes: np.ndarray) -> Derivatives:
        if not self.core.n_modes:
            return super().prior(modes)
        of_core, tails = np.split(modes, [self.core.n_modes])
        first, second = self.core.penalty(of_core), super().prior(tails)
        gradient = np.concatenate((first[1], second[1]))
        return first[0] + second[0], gradient, linalg.block_diag(first[2], second[2])

    @cached_property
    def _first_place(self) -> tuple[float, float]:
        start = np.append(starts_of(self.parameters), np.zeros(self.core.n_modes))
        table = self.core.table(start)
        return warping.place_of(table.grid.nodes[0], table.grid.volumes, table.values)

    def _read(self, values: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """The core, which the tails may ask beyond the range."""
        density = self.core.exact_density(values[: self.core.size])
        return lambda x: np.fmax(density(x[:, None]), 0.0)

    def _peak(self, core: Callable[[np.ndarray], np.ndarray]) -> _CoreOnGrid:
        """The grid follows the core in steps, so that it stays put near any minimum."""
        (centre, width), before = self._first_place, None
        for _ in range(5):
            unit = 2.0 ** round(math.log2(width))
            if (grid := _grid_round(round(centre / unit) * unit, unit, self.limits)) is before:
                break
            heights, before = core(grid.nodes[0]), grid
            with np.errstate(all="ignore"):  # NaN marks parameters that are not allowed
                centre, width = warping.place_of(grid.nodes[0], grid.volumes, heights)
            if not width > 0:
                return _CoreOnGrid(grid, heights, math.nan, math.nan)
        return _CoreOnGrid(grid, heights, centre, width)

    def _warped(self, t: np.ndarray, modes: np.ndarray) -> tuple[np.ndarray, ...]:
        """Where the core is read, with the derivatives by ``t`` and by the modes."""
        if not self.moves:
            return warping.warped_with_slopes(t, modes)
        t = (t - modes[-2]) * (squeeze := np.exp(-modes[-1]) / _FIRST_STRETCH)
        warped, by_t, by_modes = warping.warped_with_slopes(t, modes[:-2])
        return warped, by_t * squeeze, np.vstack((by_modes, -by_t * squeeze, -by_t * t))

    def table(self, values: np.ndarray) -> Table:
        grid, _, centre, width = self._peak(core := self._read(values))
        if math.isnan(width):
            raise SemiparamError(f"The core of FreeTails is zero or NaN throughout {self.limits}.")
        warped = self._warped((grid.nodes[0] - centre) / width, values[self.core.size :])[0]
        return Table(grid, core(centre + width * warped)).normalised()

    def on(self, cells: Cells, *, of_control: bool = False) -> OnCells:
        return Evaluated(functools.partial(self._evaluate, cells, {}))

    def _evaluate(self, cells: Cells, last: dict[Grid, Any], values: np.ndarray) -> Evaluation:
        """``last`` keeps the map from the latest grid to the cells."""
        core, k = self._read(values), self.core.size
        grid, at_nodes, centre, width = self._peak(core)
        if grid not in last:
            last.clear()
            last[grid] = cells.matrix(grid)
        matrix, (x,) = last[grid], grid.nodes
        if math.isnan(width):
            nothing = np.full((len(values), matrix.shape[0]), np.nan)
            return nothing[0], nothing, lambda _: np.zeros((len(values),) * 2)
        t = (x - centre) / width
        warped, by_t, by_modes = self._warped(t, values[k:])
        y = centre + width * (warped + _STEP * np.array([[-1], [0], [1]]))
        below, heights, above = core(y.ravel()).reshape(3, -1)
        slope, bend = (above - below) / (2 * _STEP), (above + below - 2 * heights) / _STEP**2
        rows = np.vstack((heights, np.empty((k, len(x))), by_modes * slope))
        if k:
            both = np.concatenate((y[1], x))
            on_points = self.core.on(Points(both[:, None], both, both))
            on_points.density(values[:k])
            of_points, of_nodes = np.split(
                np.nan_to_num(on_points.gradient(slice(None))), 2, axis=1
            )
            shifts, stretches = warping.place_gradient(x, grid.volumes, at_nodes, of_nodes)
            moves = shifts[:, None] * (1 - by_t) + stretches[:, None] * (warped - t * by_t)
            rows[1 : 1 + k] = of_points + moves * (slope / width)
        rows /= (norm := heights @ grid.volumes)
        rows[1:] -= (rows[1:] @ grid.volumes)[:, None] * rows[0]
        in_cells, tails = (matrix @ rows.T).T, by_modes[: warping.N_MODES]

        def curvature(weights: np.ndarray) -> np.ndarray:
            """Only where it stiffens the tails, which keeps Newton's steps from overshooting.

            The rest averages to zero, and would make the error of a barely seen tail erratic.
            """
            on_nodes = (matrix.T @ weights - (weights @ in_cells[0]) * grid.volumes) / norm
            whole = warping.warped_curvature(tails, on_nodes * slope)
            whole += (tails * (on_nodes * bend)) @ tails.T
            sizes, directions = np.linalg.eigh(np.nan_to_num(whole))
            result, of_tails = np.zeros((len(values),) * 2), slice(k, k + len(tails))
            result[of_tails, of_tails] = (directions * np.minimum(sizes, 0.0)) @ directions.T
            return result

        return in_cells[0], in_cells[1:], curvature

    def without_free_tails(self) -> Shape:
        return self.core

    @property
    def samples(self) -> tuple[str, ...]:
        return self.core.samples

    def sources(self, values: np.ndarray) -> dict[str, Table]:
        return self.core.sources(values[: self.core.size])

    def learnt(self, samples: Samples, around: Surroundings) -> Shape:
        return self._with(self.core.learnt(samples, around))

    def afresh(self) -> Shape:
        return self._with(self.core.afresh())

    def _with(self, core: Shape) -> Shape:
        return self if core is self.core else replace(self, core=core)


@functools.lru_cache(maxsize=64)
def _grid_round(centre: float, width: float, limits: Limits) -> Grid:
    nodes = warping.nodes_round(centre, width, limits)[0]
    nodes[[0, -1]] = np.where(np.isfinite(limits), limits, nodes[[0, -1]])  # not rounded inwards
    return Grid([nodes])
