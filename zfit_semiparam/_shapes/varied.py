"""A fitted shape plus small variations, by which a test can ask whether the data want them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._cells.observed import Cells
from .._cells.table import Grid, Table
from .._functions.differences import Derivatives, Evaluation
from .shape import Evaluated, OnCells, Shape


@dataclass(frozen=True, eq=False)
class Varied(Shape):
    """Its values are those of the given shape, then the amount of each variation, which is free."""

    given: Shape
    grid: Grid
    variations: np.ndarray
    """Of shape (variations, nodes), each with an integral of zero."""

    @property
    def n_modes(self) -> int:
        return self.given.n_modes + len(self.variations)

    def prior(self, modes: np.ndarray) -> Derivatives:
        extra = (0, len(self.variations))
        value, gradient, hessian = self.given.penalty(modes[: self.given.n_modes])
        return value, np.pad(gradient, extra), np.pad(hessian, extra)

    def table(self, values: np.ndarray) -> Table:
        given = self.given.table(values[: self.given.size])
        return Table(
            self.grid, given(self.grid.points) + values[self.given.size :] @ self.variations
        )

    def on(self, cells: Cells, *, of_control: bool = False) -> OnCells:
        given, size = self.given.on(cells), self.given.size
        added = (cells.matrix(self.grid) @ self.variations.T).T

        def curvature(weights: np.ndarray) -> np.ndarray:
            return np.pad(-given.sums(weights[None], 0 * weights)[1], (0, len(added)))

        def evaluate(values: np.ndarray) -> Evaluation:
            density = given.density(values[:size]) + values[size:] @ added
            return density, np.vstack((given.gradient(slice(None)), added)), curvature

        return Evaluated(evaluate)
