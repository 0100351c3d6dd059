"""A histogram from a table's columns of bins, contents and errors."""

from __future__ import annotations

import functools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._exceptions import SemiparamError, warn
from ..containers import Histogram
from ..contents import (
    HOW_TO_DECLARE,
    Contents,
    Rounding,
    identify_contents,
    poisson_counts,
    require_kind,
)
from .bins import RowBinning
from .edges import rounding_of
from .errors import error_sizes, named_error, statistical_error
from .variables import AxisColumns, DependentVariable, ErrorColumns, columns_named, edge_columns

HOW_TO_READ_EVENTS = "To read events, name the observable (obs=, --branch)"
_SURELY_FILLED = 10  # expected events, of which chance leaves none once in 20,000 times
# As in dN/dm, Events / 5 GeV and GeV^{-1}; TeX's markup is taken out first.
_PER_UNIT = re.compile(r"/d(?!ata)|(/|per)[\d.]*[kmgt]?ev(?!ent)|ev(\^|\*\*)-1|ev⁻¹|density")
_MARKUP = re.compile(r"\\(mathrm|text|rm|,)|[\s${}()]")


@dataclass(frozen=True)
class Choice:
    """The columns and the kind of contents that the user names; the rest is found out."""

    values: str | None = None
    errors: str | None = None
    edges: str | Sequence[str] | None = None
    contents: str | None = None
    observable: str | None = None
    """Names the column of the bins if the table has one of this name."""

    def __post_init__(self) -> None:
        require_kind(self.contents)
        given = [*filter(lambda x: x is not None, (self.values, self.errors)), *self.edge_names]
        if len(self.edge_names) > 2 or not all(isinstance(name, str) for name in given):
            raise SemiparamError(
                "values and errors each name a column, and edges one (the centres) or two (the "
                f"lower and upper edges), not {given}."
            )

    @property
    def edge_names(self) -> list[Any]:
        """The names in ``edges``: none, that of the centres, or those of both edges."""
        if isinstance(self.edges, list | tuple):
            return list(self.edges)
        return [] if self.edges is None else [self.edges]


def spectrum_of(
    variables: Sequence[DependentVariable], choice: Choice, file: str
) -> tuple[Histogram, list[str]]:
    """Return the chosen variable as counts or sums of weights, and the labels of its axes."""
    variable = _chosen(variables, choice.values)
    if choice.edge_names and not variable.is_guessed:
        axis = AxisColumns(edge_columns(choice.edge_names, variable.table))
        variable = variable._replace(axes=[axis])
    numbers = variable.values.numbers()
    bins = RowBinning(variable, numbers, file)
    contents = _contents(variable, numbers, bins, choice, file)
    missing = ~np.isfinite(numbers) & bins.is_inside
    if missing.any():
        warn(
            f"In {file}, {missing.sum()} cell(s) have no finite number, the first in "
            f"{variable.values.where(int(missing.argmax()))}."
        )
    has_no_row = bins.filled(np.zeros(len(numbers)), 1.0) > 0
    is_dash = np.array([cell.strip() in ("-", "–") for cell in variable.values.cells])
    absent = bins.filled(is_dash, 1.0) > 0
    empty = _plausibly_empty(absent, contents.values, contents.variances, bins.volumes)
    if (unknown := has_no_row & ~empty).any():
        warn(
            f"In {file}, {unknown.sum()} bin(s) from {bins.edges[0][unknown.argmax()]:g} on "
            "have no row, though their neighbours are well filled. They are NaN; fit a range "
            "without them."
        )
    values, variances = (np.where(empty, 0.0, array) for array in contents[:2])
    # A density over an open bin tells no number of events.
    flows = bins.flows(numbers) if contents.kind != "density" else None
    labels = [
        re.sub(r"(?i)[\s_]+low(er)?$", "", axis.columns[0].name)
        if len(axis.columns) == 2 or axis.position == 0
        else next((column.name for column in axis.columns), "channel")
        for axis in variable.axes
    ]
    names = ["x", "y", "z"][: len(labels)]
    return Histogram(names, bins.edges, values, variances, flows, given_as=contents.kind), labels


def _chosen(variables: Sequence[DependentVariable], name: str | None) -> DependentVariable:
    """Return the only variable, or the one that has ``name`` as its heading or in a qualifier."""
    if not variables:
        raise SemiparamError(
            "it has no column of contents beside its bins and errors; name one with values= "
            f"(--values). {HOW_TO_READ_EVENTS}."
        )
    columns = [variable.values for variable in variables]
    repeats = Counter(column.name for column in columns)
    titles = [
        f"{variable.values.name}: {variable.qualifiers or f'number {index + 1}'}"
        if repeats[variable.values.name] > 1 or variable.qualifiers
        else variable.values.name
        for index, variable in enumerate(variables)
    ]
    found, problem = list(range(len(variables))), "it has several columns of values"
    if name is not None:
        found = (
            [index for index in found if titles[index] == name]
            or [*map(columns.index, columns_named(name, columns))]
            or [index for index in found if name.lower() in titles[index].lower()]
        )
        problem = f"values={name!r} fits {len(found)} of its columns"
    if len(found) != 1:
        raise SemiparamError(f"{problem}; name one of {titles} with values= (--values).")
    return variables[found[0]]


def _contents(
    variable: DependentVariable, numbers: np.ndarray, bins: RowBinning, choice: Choice, file: str
) -> Contents:
    """Return the bins' counts or sums of weights, with the variances of the statistical error."""
    values, name = bins.filled(numbers), variable.values.name
    value_rounding = bins.filled(rounding_of(numbers), 0.0)

    @functools.cache
    def variances_of(error: ErrorColumns | None) -> tuple[np.ndarray | None, Rounding]:
        if error is None:
            return None, Rounding(value_rounding)
        sizes, last_digits, is_interval = error_sizes(error, numbers)
        rounding = Rounding(value_rounding, bins.filled(last_digits, 0.0), is_interval)
        return bins.filled(sizes**2) if np.nan_to_num(sizes).any() else None, rounding

    def is_poisson(error: ErrorColumns) -> bool:
        variances, rounding = variances_of(error)
        return bool(poisson_counts(values, variances, bins.volumes, choice.contents, rounding))

    error, is_guess = None, False
    if choice.errors is not None:
        error = named_error(variable, choice.errors)
    elif choice.contents != "counts":
        error, is_guess = statistical_error(variable, is_poisson)
    variances, rounding = variances_of(error)
    is_per_unit = bool(_PER_UNIT.search(_MARKUP.sub("", name.lower())))
    subject = f"the column {name!r}"
    contents = identify_contents(
        values, variances, bins.volumes, choice.contents, subject, rounding, is_per_unit
    )
    labels = [error.label for error in variable.errors]
    problem = f"has no errors{f' that are statistical, only {labels}' if labels else ''}"
    if contents is None:
        raise SemiparamError(
            f"{subject} {problem}, and its values are not counts. Name the column of its "
            f"errors with errors= (--errors), or say what it holds, as in "
            f"{HOW_TO_DECLARE.format('density')}. {HOW_TO_READ_EVENTS}."
        )
    if error is None and labels and choice.contents is None:
        warn(
            f"In {file}, {name!r} {problem}, so it is taken for counts. Say so with "
            "contents='counts' (--contents), or name an error with errors= (--errors)."
        )
    elif error and is_guess:
        warn(
            f"In {file}, {error.label!r} is taken by its name for the statistical error of "
            f"{name!r}. Confirm it, or name another, with errors= (--errors)."
        )
    if error and (unknown := ~(contents.variances > 0) & (np.abs(values) > 0)).any():
        first = error.sides[0].where(int(bins.filled(np.arange(len(numbers)))[unknown][0]))
        warn(f"In {file}, {unknown.sum()} bin(s) have no error, the first in {first}.")
    return contents


def _plausibly_empty(
    absent: np.ndarray, values: np.ndarray, variances: np.ndarray, volumes: np.ndarray
) -> np.ndarray:
    """Return which ``absent`` bins may lack a value for lack of events, and not by a veto."""
    if absent.ndim > 1:
        return absent
    with np.errstate(all="ignore"):
        # Any run of empty bins has neighbours with an event or two.
        rates = np.nan_to_num(np.where(values > 0, values**2 / variances, 0) - 2).clip(0) / volumes
    rates, empty = np.pad(rates, 1, constant_values=np.inf), absent.copy()
    ends = np.flatnonzero(np.diff(absent, prepend=False, append=False))
    for start, stop in ends.reshape(-1, 2):
        expected = min(rates[start], rates[stop + 1]) * volumes[start:stop].sum()
        empty[start:stop] = expected < _SURELY_FILLED
    return empty
