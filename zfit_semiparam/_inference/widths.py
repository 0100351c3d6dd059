"""Which parameters move a peak and which widen it, found from their effect on any shape."""

from __future__ import annotations

import numpy as np

from .._background.cores import top_of
from .._cells.table import Grid, Table
from .._functions.parameters import Bounds
from .._model.model import Model
from .._shapes.shape import Shape

_STEPS = 30  # of a shape's own, which then change its density by about 3%
_FEW_NODES = 700  # of a table, which tell how its peak moves
_EFFECTIVE = 0.004  # the change of the place, in widths, from which such a change counts
_PROPORTIONAL = 0.8  # the power of a parameter as which a width goes, if that is the width
_NARROWEST = 20.0  # the factor by which a width without a limit may shrink


def table_at(shape: Shape, values: np.ndarray) -> Table:
    """Return a shape's density at these values; modes that they leave out are zero."""
    return shape.table(_padded(shape, values))


def _padded(shape: Shape, values: np.ndarray) -> np.ndarray:
    return np.pad(values, (0, shape.size - len(values)))


def place_slopes(shape: Shape, values: np.ndarray, table: Table, axis: int = 0) -> np.ndarray:
    """Return the derivatives of a peak's centre and width by each named parameter, as columns.

    ``table`` is the shape at these values. A slight effect, such as a tail's, counts as none.
    """
    grid = Grid([nodes[:: len(nodes) // _FEW_NODES + 1] for nodes in table.grid.nodes])

    def place(at: np.ndarray) -> np.ndarray:
        heights = shape.density(_padded(shape, at))(grid.points)
        return np.array(top_of(Table(grid, np.nan_to_num(heights)).marginal(axis)))

    slopes, before = np.zeros((2, len(shape.parameters))), place(values)
    for i, parameter in enumerate(shape.parameters):
        step, moved = _STEPS * shape.steps[i], values.copy()
        step *= 1 if values[i] + step <= parameter.upper else -1
        moved[i] += step
        change = place(moved) - before
        slopes[:, i] = change / step * (np.abs(change) > _EFFECTIVE * before[1])
    return slopes


def with_positive_widths(model: Model, start: np.ndarray) -> tuple[np.ndarray, Bounds]:
    """Return the start and the limits, such that no width or smearing can be negative.

    A peak's own width stops well before zero: on one event, a spike has an unbounded likelihood.
    """
    start, lower, upper = start.copy(), model.limits[0].copy(), model.limits[1]
    for shape in dict.fromkeys(part.shape for part in model.peaks):
        slot = model.indices(shape.names)
        values = start[slot]
        is_open = (lower[slot] <= 0) & (values != 0) & (np.abs(values) <= upper[slot])
        if not is_open.any() or len((table := table_at(shape, values)).grid.shape) > 1:
            continue
        shifts, stretches = place_slopes(shape, values, table) * values / top_of(table)[1]
        for i in np.flatnonzero(is_open).tolist():
            index, size = slot[i], abs(values[i])
            is_width = stretches[i] > max(abs(shifts[i]), _PROPORTIONAL)
            if is_width and values[i] > 0:
                lower[index] = size / _NARROWEST
            elif not shifts[i] and lower[index] < 0 and _has_no_sign(shape, values, i, table):
                start[index], lower[index] = size, is_width * size / _NARROWEST
    return start, (lower, upper)


def _has_no_sign(shape: Shape, values: np.ndarray, index: int, table: Table) -> bool:
    """Whether a parameter's negative gives the same density; or none, if it is positive."""
    flipped, points = values.copy(), table.quantiles(np.linspace(0.01, 0.99, 9))[:, None]
    flipped[index] *= -1
    before, after = (shape.density(_padded(shape, at))(points) for at in (values, flipped))
    is_same = np.allclose(after, before, rtol=1e-9, atol=0)
    return bool(is_same or (values[index] > 0 and np.isnan(after).any()))
