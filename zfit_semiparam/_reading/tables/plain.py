"""The roles of a plain table's columns, guessed from their numbers and from whole words."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Mapping, Sequence

import numpy as np

from ..._exceptions import SemiparamError
from .cells import is_number, real_number, without_unit
from .errors import names_an_error
from .spectrum import HOW_TO_READ_EVENTS, Choice
from .variables import (
    AxisColumns,
    DependentVariable,
    ErrorColumns,
    TableColumn,
    columns_named,
    edge_columns,
    words_of,
)

_SIDE = re.compile(r"[\s_]*([+-]|(?<![a-z])(up|down|plus|minus|low|high|lo|hi))$", re.IGNORECASE)
_UPPER_EDGE = re.compile(r"(^|[\s_.-])x?(high|upper|hi|up|right|max|stop|end|to)([\s_]*edges?)?$")
_LOWER_EDGE = re.compile(r"(^|[\s_.-])x?(low|lower|lo|left|min|start|from|(low)?edges?)$")
_PREVIEW = 2000  # rows by which a column's role is told

_Previews = Mapping[TableColumn, np.ndarray]


def guess_variables(table: Sequence[TableColumn], choice: Choice) -> list[DependentVariable]:
    """Return every column that may hold bin contents, with its bins and errors."""
    numeric = {
        column: _preview(column)
        for column in table
        if any(is_number(cell.rstrip("% ")) for cell in column.cells[:_PREVIEW])
    }
    named_values = columns_named(choice.values, [*numeric])
    named_errors = columns_named(choice.errors, [*numeric]) or [
        column for column in numeric if _label(column).lower() == str(choice.errors).lower()
    ]
    free = {column: x for column, x in numeric.items() if column not in named_values + named_errors}
    axes = _axes(free, choice)
    others = [column for column in free if not any(column in axis.columns for axis in axes)]
    others = [column for column in others if not _describes_bins(numeric[column], axes, numeric)]
    errors = [column for column in others if names_an_error(column.name)]
    counters = [
        column for column in others if _is_regular(numeric[column]) and len(column.cells) >= 20
    ]
    contents = {*others, *named_values} - {*errors, *counters}
    candidates = [column for column in numeric if column in contents]

    def owner(error: TableColumn) -> TableColumn:
        """Return the column whose name the error repeats, or else the one before it."""
        words = {*words_of(error.name)}
        namesakes = [column for column in candidates if {*words_of(column.name)} <= words]
        before = candidates[:1] + [column for column in candidates if column.number < error.number]
        return max(namesakes, key=lambda column: len(column.name), default=before[-1])

    variables = []
    for values in candidates:
        sides = named_errors or [error for error in errors if owner(error) is values]
        variables.append(DependentVariable(axes, values, _paired(sides), table, is_guessed=True))
    return variables


def _preview(column: TableColumn) -> np.ndarray:
    """Return a column's first numbers; a wrong cell is NaN, and is refused only if it is used."""

    def lenient(cell: str) -> float:
        try:
            return real_number(cell.rstrip("% "), column.decimal or ".", "")
        except SemiparamError:
            return math.nan

    numbers = np.array([*map(lenient, column.cells[:_PREVIEW])])
    return np.where(np.isfinite(numbers), numbers, math.nan)


def _label(error: TableColumn) -> str:
    return _SIDE.sub("", error.name)


def _paired(columns: Sequence[TableColumn]) -> list[ErrorColumns]:
    """Join the columns that are the two sides of one error."""
    errors: list[ErrorColumns] = []
    for column in columns:
        sides = [other for other in columns if _label(other).lower() == _label(column).lower()]
        if len(sides) != 2 or sides[0].name == sides[1].name:
            errors.append(ErrorColumns(column.name, [column]))
        elif column is sides[0]:
            errors.append(ErrorColumns(_label(column), sides))
    return errors


def _axes(columns: _Previews, choice: Choice) -> list[AxisColumns]:
    if choice.edge_names:
        return [_axis(edge_columns(choice.edge_names, [*columns]))]
    # Errors follow their values, so a first column is none, even if it is called m(Sigma pi).
    possible = {
        column: x
        for column, x in columns.items()
        if column.number == 1 or not names_an_error(column.name)
    }
    named_pairs = [
        AxisColumns(pair)
        for pair in itertools.permutations(columns, 2)
        if re.sub(r"(?<![a-z])low$", "high", pair[0].name.lower()) == pair[1].name.lower()
        and pair[0].name.lower().endswith("low")
        and (pair[1] in possible or _are_edges(*map(columns.__getitem__, pair)))
    ]
    if named_pairs:
        return named_pairs
    ordered = _ordered(possible)
    pairs = [
        AxisColumns((lower, upper))
        for lower, upper in itertools.permutations(ordered, 2)
        if _are_edges(columns[lower], columns[upper])
    ]
    if len(pairs) == 1:
        return pairs
    ordered = columns_named(choice.observable, ordered) or ordered
    ordered = [column for column in ordered if _is_regular(columns[column])] or ordered
    if not all(np.array_equal(columns[column], columns[ordered[0]]) for column in ordered[1:]):
        raise SemiparamError(
            f"each of {[column.name for column in ordered]} may give the bins; name the centres, "
            f"or the lower and upper edges, with edges= (--edges). {HOW_TO_READ_EVENTS}."
        )
    if not ordered and (possible or choice.values is None):
        raise SemiparamError(
            f"none of the columns {[column.name for column in possible]} rises from row to row as "
            f"a spectrum's bins do. {HOW_TO_READ_EVENTS}; or name a spectrum's columns with "
            "values= and edges= (--values, --edges)."
        )
    return [_axis(ordered[:1])]


def _axis(columns: Sequence[TableColumn]) -> AxisColumns:
    """Return an axis, whose single column holds centres unless its name ends in a word like low."""
    name = without_unit(columns[0].name).lower() if len(columns) == 1 else ""
    position = 1.0 if _UPPER_EDGE.search(name) else 0.0 if _LOWER_EDGE.search(name) else 0.5
    return AxisColumns(columns, position)


def _steps(numbers: np.ndarray) -> np.ndarray:
    """Return the steps between a column's numbers, skipping those that occurred before."""
    return np.diff([*dict.fromkeys(numbers[np.isfinite(numbers)].tolist())])


def _ordered(columns: _Previews) -> list[TableColumn]:
    """Return the columns that rise, or else fall; failing that, allow for a few repeated rows."""
    for allows_repeats, direction in itertools.product((False, True), (1, -1)):
        found = []
        for column, numbers in columns.items():
            steps, n_rows = _steps(numbers), np.isfinite(numbers).sum()
            fewest = n_rows / 2 if allows_repeats else n_rows - 1
            if len(steps) >= max(fewest, 1) and (direction * steps > 0).all():
                found.append(column)
        if found:
            return found
    return []


def _is_regular(numbers: np.ndarray) -> bool:
    steps = _steps(numbers)
    is_smooth = (np.abs(np.diff(steps)) < 0.2 * np.abs(steps[1:])).all()
    return len(steps) > max(3, len(numbers) / 2) and bool(is_smooth)


def _are_edges(lower: np.ndarray, upper: np.ndarray) -> bool:
    """Whether most rows begin where a neighbour ends."""
    gaps = np.fmin(np.abs(lower[1:] - upper[:-1]), np.abs(lower[:-1] - upper[1:]))
    return bool(2 * (gaps < 1e-3 * (upper - lower)[1:]).sum() > len(gaps))


def _describes_bins(numbers: np.ndarray, axes: Sequence[AxisColumns], columns: _Previews) -> bool:
    """Whether a column holds the bins' centres or widths."""
    for axis in filter(None, (axis.columns for axis in axes)):
        lower, upper = columns[axis[0]], columns[axis[-1]]
        is_centre = ((lower <= numbers) & (numbers <= upper)).mean() > 0.8
        if is_centre or np.allclose(numbers, upper - lower, atol=0):
            return True
    return False
