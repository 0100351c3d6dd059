"""The bin that each row of a spectrum's table fills."""

from __future__ import annotations

import math
import re
from dataclasses import replace

import numpy as np

from ..._cells.table import outer
from ..._exceptions import SemiparamError, warn
from ..._limits import require_size
from .cells import is_number, real_number
from .edges import TOUCHING, from_centres, from_edge_pairs, from_single_edges
from .variables import AxisColumns, DependentVariable

_OVERFLOW = re.compile(r"[\s$]*(>|≥|\\g(t|eq?)(?![a-z])|[+\\]?inf|∞)", re.IGNORECASE)
_UNDERFLOW = re.compile(r"[\s$]*(<|≤|\\l(t|eq?)(?![a-z])|[-−](\\?inf|∞))", re.IGNORECASE)


class RowBinning:
    """The edges of a table's bins, and the bin of each row."""

    def __init__(self, variable: DependentVariable, values: np.ndarray, file: str) -> None:
        axes = variable.axes
        if not 0 < len(axes) <= 3:
            raise SemiparamError(f"it has {len(axes)} independent variables, not one to three.")
        self._open_sides = np.array([_open_sides(axis, len(values)) for axis in axes])
        self.is_inside = np.count_nonzero(self._open_sides, axis=0) == 0
        # A last row without contents may only close the last bin.
        is_closed = axes[0].position == 0 and bool(np.isnan(values[-1]))
        found = [_axis_bins(axis, self.is_inside, is_closed, file) for axis in axes]
        self.is_inside[-1] &= not is_closed
        self.edges = [edges for edges, _ in found]
        for axis, sides, edges in zip(axes, self._open_sides, self.edges, strict=True):
            _require_outermost(axis, sides, edges)
        shape = [len(edges) - 1 for edges in self.edges]
        require_size("bins", math.prod(shape))
        self.volumes = outer([*map(np.diff, self.edges)]).reshape(shape)
        self._bins = tuple(indices for _, indices in found)
        flat, rows = np.ravel_multi_index(self._bins, shape), np.flatnonzero(self.is_inside)
        _, firsts, inverse = np.unique(flat, return_index=True, return_inverse=True)
        if (repeats := rows[firsts[inverse]] != rows).any():
            column, index = axes[0].columns[0], repeats.argmax()
            earlier = column.rows[rows[firsts[inverse[index]]]]
            raise SemiparamError(f"{column.where(rows[index])} repeats the bin of {earlier}.")

    def filled(self, column: np.ndarray, absent: float = np.nan) -> np.ndarray:
        """Return a column's values by bin, with ``absent`` in the bins that have no row."""
        result = np.full(self.volumes.shape, absent)
        result[self._bins] = column[self.is_inside]
        return result

    def flows(self, values: np.ndarray) -> np.ndarray:
        """Return each axis's underflow and overflow; a corner counts for the first axis only."""
        sides = self._open_sides * (np.abs(self._open_sides).cumsum(axis=0) == 1)
        return np.array([[np.nansum(values[axis == side]) for side in (-1, 1)] for axis in sides])


def _open_sides(axis: AxisColumns, n_rows: int) -> np.ndarray:
    """Return 1 for each row whose bin has no upper end, as "> 159", and -1 for no lower end."""
    if not axis.columns:
        return np.zeros(n_rows, int)
    ends = zip(axis.columns[0].cells, axis.columns[-1].cells, strict=True)
    return np.array([1 if _OVERFLOW.match(hi) else -bool(_UNDERFLOW.match(lo)) for lo, hi in ends])


def _require_outermost(axis: AxisColumns, sides: np.ndarray, edges: np.ndarray) -> None:
    """Refuse an open bin whose finite end lies among the others, or an infinite centre."""
    for row in np.flatnonzero(sides).tolist():
        column, end = axis.columns[0 if sides[row] > 0 else -1], edges[-1 if sides[row] > 0 else 0]
        if is_number(cell := column.cells[row]):
            gap = sides[row] * (real_number(cell, column.decimal, column.where(row)) - end)
            if not -TOUCHING * np.diff(edges).min() < gap < np.inf:
                raise SemiparamError(
                    f"{column.where(row)}: an open bin must begin where the others end, at {end:g}."
                )


def _axis_bins(
    axis: AxisColumns, is_inside: np.ndarray, is_closed: bool, file: str
) -> tuple[np.ndarray, np.ndarray]:
    """Return an axis's edges, and the bin of each row that ``is_inside``."""
    rows = np.flatnonzero(is_inside)
    if not len(rows):
        raise SemiparamError("it has no bin with two ends.")
    if not axis.columns:
        return np.arange(len(rows) + 1) - 0.5, rows
    positions = []
    for column in axis.columns:
        cells = [cell if keep else "" for cell, keep in zip(column.cells, is_inside, strict=True)]
        positions.append(replace(column, cells=cells).numbers()[rows])
        if not (finite := np.isfinite(positions[-1])).all():
            raise SemiparamError(f"{column.where(rows[finite.argmin()])} has no finite number.")
    name, x = axis.columns[0].name, positions[0]
    if not np.array_equal(x, positions[-1]):
        return from_edge_pairs(x, positions[-1], name)
    if is_closed:
        return from_edge_pairs(x[:-1], x[1:], name)
    if axis.position == 0.5:
        return from_centres(x, name)
    warn(
        f"In {file}, {name!r} is taken by its name for the bins' "
        f"{'upper' if axis.position else 'lower'} edges. If it holds their centres, rename it."
    )
    return from_single_edges(x, axis.position, name)
