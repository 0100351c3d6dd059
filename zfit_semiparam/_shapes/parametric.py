"""A shape that a formula, or a user's own PDF, gives."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._cells.observed import Cells
from .._cells.table import Table
from .._cells.tabulating import tabulate
from .._cells.transforms import Box
from .._functions.differences import Density, Evaluation
from .._functions.numbers import nearby_rows
from .._functions.parameters import bounds_of, scales_of, starts_of
from .shape import Evaluated, OnCells, Shape

_DENSITY_CHANGE = 1e-3  # that a finite-difference step makes
_NO_CHANGE = 1e-11  # of the density's peak, which its second differences cannot resolve


@dataclass(frozen=True, eq=False)
class Parametric(Shape):
    """The shape of a density of named parameters, which is normalised in ``box``."""

    function: Density
    box: Box
    name: str = ""
    """What messages call the shape."""

    @property
    def formula(self) -> Density:
        return self.function

    @cached_property
    def _first_table(self) -> Table:
        return self._tabulated(starts_of(self.parameters))

    def table(self, values: np.ndarray) -> Table:
        is_first = not self.parameters or np.array_equal(values, starts_of(self.parameters))
        if is_first:
            return self._first_table
        if (table := self._latest_table.get(key := values.tobytes())) is None:
            self._latest_table.clear()
            table = self._latest_table[key] = self._tabulated(values)
        return table

    @cached_property
    def _latest_table(self) -> dict[bytes, Table]:
        """By its values: the steps of one fit ask for the same table in turn."""
        return {}

    def _tabulated(self, values: np.ndarray) -> Table:
        # A fit can take a polynomial below zero where there is no event.
        density = self.exact_density(values)
        return tabulate(lambda points: np.maximum(density(points), 0.0), self.box, self.name)

    def exact_density(self, values: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        return lambda points: self.function.at(points, values[None])[0]

    def density(self, values: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        return self.exact_density(values) if self.parameters else self._first_table

    @cached_property
    def _probes(self) -> np.ndarray:
        return self._first_table.draw(np.random.default_rng(0), 256)

    @cached_property
    def steps(self) -> np.ndarray:
        steps, values = 1e-4 * scales_of(self.parameters), starts_of(self.parameters)
        lower, upper = bounds_of(self.parameters)
        for _ in range(3 if self.parameters else 0):
            rows = np.vstack((values + np.diag(steps), values - np.diag(steps)))
            up, down = np.split(self.function.at(self._probes, rows), 2)
            change = np.abs(up - down).sum(axis=1) / np.abs(up + down).sum(axis=1)
            # A parameter that hardly matters here, such as a far tail's power, may come to matter.
            factor = _DENSITY_CHANGE / np.maximum(np.nan_to_num(change, nan=1.0), 1e-300)
            steps = np.minimum(steps * np.minimum(factor, 4.0), 0.01 * (upper - lower))
        return steps

    def on(self, cells: Cells, *, of_control: bool = False) -> OnCells:
        if not self.parameters:
            return super().on(cells)
        # Heavy tails make the central 68% far wider than the core, which the height tells.
        table = self._first_table
        cores = [0.5 / table.marginal(axis).peak[1] for axis in range(len(self.box))]
        points, sums = cells.quadrature(np.minimum(table.extent[1], cores))
        differentiator = self.function.differentiator(self.steps, _NO_CHANGE)
        if sums is None:
            return Evaluated(lambda values: differentiator(points, values))

        def in_bins(values: np.ndarray) -> Evaluation:
            density, gradient, curvature = differentiator(points, values)
            return sums @ density, (sums @ gradient.T).T, lambda bins: curvature(spread @ bins)

        spread = sums.T
        return Evaluated(in_bins)

    def fingerprint(self) -> Any:
        """Code cannot be compared, so some of its values stand for it."""
        points, rows = self._first_table.landmarks().points, nearby_rows(self.parameters)
        return self.parameters, self.box, self.function.at(points, rows)
