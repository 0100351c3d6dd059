"""A spectrum's columns and their roles, whatever the format that they came from."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._exceptions import SemiparamError
from ..._limits import require_size
from .cells import real_number, without_unit
from .layout import TextOptions, find_layout, require_width, swallowed_rows


@dataclass(frozen=True, eq=False)
class TableColumn:
    """A column's heading and its cells, as they were written."""

    name: str
    cells: Sequence[str]
    rows: Sequence[str]
    """What a message calls each row."""
    decimal: str | None = "."
    number: int = 0
    """The column's place in a text table, counted from one."""

    def where(self, row: int) -> str:
        """Return a cell's place, for a message."""
        return f"{self.rows[row]}, column {self.name!r}"

    def numbers(self, percent_of: np.ndarray | None = None) -> np.ndarray:
        """Return the cells' values, with NaN for missing ones; an error may be a percentage."""
        numbers = np.empty(len(self.cells))
        for row, cell in enumerate(self.cells):
            factor = 1.0
            if percent_of is not None and cell.rstrip().endswith("%"):
                cell, factor = cell.rstrip()[:-1], percent_of[row] / 100
            numbers[row] = factor * real_number(cell, self.decimal, self.where(row))
        return numbers


class AxisColumns(NamedTuple):
    """The columns of one axis: both edges, one position for each bin, or none for channels."""

    columns: Sequence[TableColumn]
    position: float = 0.5
    """Where a single column's values lie in their bins: 0 is the lower edge, 1 the upper."""


@dataclass(frozen=True, eq=False)
class ErrorColumns:
    """One source of uncertainty: a column, or one for each side."""

    label: str
    sides: Sequence[TableColumn]


class DependentVariable(NamedTuple):
    """A column of bin contents, with the columns of its bins and errors."""

    axes: Sequence[AxisColumns]
    values: TableColumn
    errors: Sequence[ErrorColumns]
    table: Sequence[TableColumn]
    """All the columns among which the user may name other edges or errors."""
    qualifiers: str = ""
    """What tells a HEPData variable from others of its name."""
    is_guessed: bool = False
    """Whether the roles come from words in the headings, and not from the format."""


def text_columns(text: str, options: TextOptions) -> list[TableColumn]:
    """Return the columns of a delimited text, except those with neither a name nor a cell."""
    require_size("bins", len(re.findall(r'(?m)^[ \t"]*[-+.\d]', text)))  # before the slow part
    layout = find_layout(text, options)
    if not layout.body:
        raise SemiparamError("it has no rows of numbers.")
    if problem := swallowed_rows(layout.body, layout):
        raise SemiparamError(problem)
    cells = [require_width(row, layout.width, layout.delimiter) for row in layout.body]
    rows = [f"line {row.line}" for row in layout.body]
    return [
        TableColumn(name, [row[index] for row in cells], rows, layout.decimal, index + 1)
        for index, name in enumerate(layout.names)
        if name != f"column{index + 1}" or any(row[index].strip() for row in cells)
    ]


def columns_named(name: str | None, columns: Sequence[TableColumn]) -> list[TableColumn]:
    """Return the columns of this name or number; if none, ignore the case and then the unit."""
    if name is None:
        return []
    spellings = [
        lambda column: column.name,
        lambda column: f"column{column.number}",
        lambda column: column.name.lower(),
        lambda column: without_unit(column.name).lower(),
    ]
    wanted = (name.strip(), name.strip().lower())
    found = ([column for column in columns if spelt(column) in wanted] for spelt in spellings)
    return next(filter(None, found), [])


def edge_columns(names: Sequence[str], columns: Sequence[TableColumn]) -> list[TableColumn]:
    """Return the columns that the user's ``edges`` names."""
    found = [columns_named(name, columns) for name in names]
    if any(len(matches) != 1 for matches in found):
        headings = [column.name for column in columns]
        raise SemiparamError(f"edges={list(names)} must name columns among {headings}.")
    return [matches[0] for matches in found]


def words_of(heading: str) -> list[str]:
    """Return a heading's whole words in lower case, without its unit in [] and its TeX commands."""
    text = re.sub(r"\[.*?\]|\\[a-zA-Z]+", " ", heading)
    text = re.sub(r"(?<=[a-z])(?=[A-Z][a-z]{2})", " ", text)  # as in statErr, but not in GeV
    return re.findall(r"[^\W_]+|(?<!\S)(?:±|\+/?-)", text.lower())
