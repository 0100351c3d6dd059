"""A histogram from a table's columns of bins, contents and errors."""

from __future__ import annotations

import functools
import itertools
import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._cells.table import outer
from ..._exceptions import SemiparamError, warn
from ..._limits import require_size
from ..containers import Histogram
from ..contents import HOW_TO_DECLARE, Rounding, require_kind, settled
from .bins import from_limits, from_positions, rounding_of
from .cells import is_number, real_number, without_unit
from .sheets import Sheet

_VARIANCE = re.compile(r"(?<![a-z])(var|variances?|sum_?w2|w2)(?![a-z])")
_ERROR = re.compile(
    r"(^|\s)[+-]$|±|\+/?-|σ|(?<![a-z])(err|error|unc|uncert|uncertainty|sigma|stat|syst?|std)s?"
    rf"(?![a-z])|^(d[yn]|[yn]err|ey)$|{_VARIANCE.pattern}"
)
_SIDE = re.compile(r"[\s_]*([+-]|(?<![a-z])(up|down|plus|minus|low|high|lo|hi))$")
_LOWER = re.compile(r"(?<![a-z])x?(low|lower|lo|left|min|start|from|edges?)(?![a-z])")
_UPPER = re.compile(r"(?<![a-z])x?(high|upper|hi|up|right|max|stop|end|to)(?![a-z])")
_LOWER_SUFFIX = re.compile(r"[\s_]+low(er)?$", re.IGNORECASE)
_EVENTS = "To read events, name the observable (obs=, --branch)"
_SURELY_FILLED = 10  # expected events, of which chance leaves none once in 20,000 times


@dataclass(frozen=True)
class Choice:
    """What the user says of a spectrum's columns; the rest is found out."""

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
        """No name, that of the centres, or those of both edges."""
        if isinstance(self.edges, list | tuple):
            return list(self.edges)
        return [] if self.edges is None else [self.edges]


@dataclass(frozen=True, eq=False)
class _Series:
    """One column of a sheet."""

    sheet: Sheet
    place: int

    @property
    def name(self) -> str:
        return self.sheet.names[self.place]

    @property
    def cells(self) -> Sequence[str]:
        return self.sheet.columns[self.place]

    @property
    def power(self) -> float:
        """What turns a column of errors or of variances into errors."""
        return 0.5 if _VARIANCE.search(self.name.lower()) else 1.0

    def where(self, row: int) -> str:
        return f"{self.sheet.rows[row]}, column {self.name!r}"

    def numbers(self, relative_to: np.ndarray | None = None) -> np.ndarray:
        """NaN where a cell is marked as missing. An error may be a percentage of its value."""
        numbers = np.empty(len(self.cells))
        for row, cell in enumerate(self.cells):
            factor = 1.0
            if relative_to is not None and cell.rstrip().endswith("%"):
                cell, factor = cell.rstrip()[:-1], relative_to[row] / 100
            numbers[row] = factor * real_number(cell, self.sheet.decimal, self.where(row))
        return numbers

    @functools.cached_property
    def glimpse(self) -> np.ndarray:
        """The first numbers, to tell the column's role by; a wrong cell matters only if used."""
        decimal = self.sheet.decimal or "."

        def guess(cell: str) -> float:
            try:
                return real_number(cell.rstrip("% "), decimal, "")
            except SemiparamError:
                return 0.0 if is_number(cell) else math.nan

        numbers = np.array([*map(guess, self.cells[:2000])])
        return np.where(np.isfinite(numbers), numbers, math.nan)

    def runs(self, direction: int) -> bool:
        """Whether it rises (1) or falls (-1) from row to row."""
        steps = np.diff(self.glimpse[np.isfinite(self.glimpse)])
        return bool(len(steps)) and bool((direction * steps > 0).all())

    @property
    def is_regular(self) -> bool:
        steps = np.diff(self.glimpse[np.isfinite(self.glimpse)])
        return len(steps) > 3 and bool((np.abs(np.diff(steps)) < 0.2 * np.abs(steps[1:])).all())


class _Variable(NamedTuple):
    """A column of contents, with those of its bins and errors."""

    axes: list[tuple[_Series, ...]]
    values: _Series
    errors: list[_Series]


def spectrum_of(sheets: Sequence[Sheet], choice: Choice, file: str) -> tuple[Histogram, list[str]]:
    """The histogram of counts or sums of weights, and the labels of its axes."""
    axes, values, errors = _chosen([v for s in sheets for v in _variables(s, choice)], choice)
    numbers = values.numbers()
    errors = _statistical(errors, values, choice)
    sizes = [np.abs(one.numbers(numbers)) ** one.power for one in errors]
    edges, places = _binning(axes, numbers)
    rows = slice(len(places[0]))
    for series, own in ((values, numbers), *zip(errors, sizes, strict=True)):
        if (
            gaps := ~np.isfinite(own[rows]) & (np.isfinite(numbers[rows]) | (own is numbers))
        ).any():
            warn(
                f"In {file}, {gaps.sum()} cell(s) have no finite number, the first in "
                f"{series.where(int(gaps.argmax()))}."
            )

    def filled(column: np.ndarray, absent: float) -> np.ndarray:
        result = np.full([len(own) - 1 for own in edges], absent)
        result[places] = column[rows]
        return result

    volumes = outer([np.diff(own) for own in edges]).reshape([len(own) - 1 for own in edges])
    rounding = Rounding(
        filled(rounding_of(numbers), 0.0),
        filled(np.max([*map(rounding_of, sizes)], axis=0), 0.0) if sizes else 0.0,
        bool(sizes) and not np.allclose(sizes[0], sizes[-1], equal_nan=True),
    )
    variances = filled(np.mean(sizes, axis=0) ** 2, np.nan) if np.any(sizes) else None
    subject = f"the column {values.name!r}"
    contents = settled(
        filled(numbers, np.nan), variances, volumes, choice.contents, subject, rounding
    )
    if contents is None:
        raise SemiparamError(
            f"{subject} has no errors, and its values are not counts. Name the column of its "
            f"errors with errors= (--errors), or say what it holds, as in "
            f"{HOW_TO_DECLARE.format('density')}. {_EVENTS}."
        )
    is_dash = np.array([cell.strip() in ("-", "–") for cell in values.cells])
    empty = _plausibly_empty(filled(is_dash, 1.0) > 0, contents.values, contents.variances, volumes)
    if (unknown := np.isnan(contents.values) & ~empty & (filled(is_dash * 0, 1.0) > 0)).any():
        first = np.unravel_index(unknown.argmax(), unknown.shape)[0]
        warn(
            f"In {file}, {unknown.sum()} bin(s) from {edges[0][first]:g} on have no row, though "
            "their neighbours are well filled. They are NaN; fit a range without them."
        )
    arrays = (np.where(empty, 0.0, array) for array in (contents.values, contents.variances))
    labels = [_LOWER_SUFFIX.sub("", axis[0].name) if axis else "channel" for axis in axes]
    names = ["x", "y", "z"][: len(edges)]
    return Histogram(names, edges, next(arrays), next(arrays), given_as=contents.kind), labels


def _variables(sheet: Sheet, choice: Choice) -> list[_Variable]:
    """Every column that may hold contents, with the errors that stand next to it."""
    columns = [_Series(sheet, place) for place in range(len(sheet.names))]
    numeric = [one for one in columns if np.isfinite(one.glimpse).any()]
    named_errors = _matching(choice.errors, numeric)
    named_values = _matching(choice.values, numeric, exactly=True)
    errors = [
        one
        for one in numeric
        if one in named_errors or (one not in named_values and _ERROR.search(one.name.lower()))
    ]
    others = [one for one in numeric if one not in errors]
    axes = _axes([one for one in others if one not in named_values], choice)
    candidates = [one for one in others if one in named_values or not _describes_bins(one, axes)]

    def owner(error: _Series) -> _Series:
        """The column whose name it repeats, or else the one before it."""
        namesakes = [one for one in candidates if one.name.lower() in error.name.lower()]
        before = [one for one in candidates if one.place < error.place]
        return max(namesakes, key=lambda one: len(one.name), default=(candidates[:1] + before)[-1])

    return [
        _Variable(axes, one, [x for x in errors if x in named_errors or owner(x) is one])
        for one in candidates
    ]


def _axes(columns: list[_Series], choice: Choice) -> list[tuple[_Series, ...]]:
    """For each axis its column of positions or both of edges; none if rows count channels."""
    names = [one.name for one in columns]
    if choice.edge_names:
        found = [_matching(name, columns, exactly=True) for name in choice.edge_names]
        if any(len(own) != 1 for own in found):
            raise SemiparamError(f"edges={choice.edges!r} must name columns among {names}.")
        return [tuple(own[0] for own in found)]
    pairs: list[tuple[_Series, ...]] = [
        (lower, upper)
        for lower, upper in itertools.permutations(columns, 2)
        if re.sub(r"(?<![a-z])low$", "high", lower.name.lower()) == upper.name.lower()
        and lower.name.lower().endswith("low")
    ]
    if pairs and not any(np.array_equal(a.glimpse, b.glimpse) for a, b in pairs):
        return pairs
    ordered = [one for one in columns if one.runs(1)] or [one for one in columns if one.runs(-1)]
    if len(ordered) > 1 and ordered[0].place == 0 and ordered[0].sheet.qualifiers is not None:
        return [(ordered[0],)]  # HEPData puts the independent variable first
    pairs = [pair for pair in itertools.permutations(ordered, 2) if _are_limits(*pair)]
    if len(pairs) == 1:
        return pairs
    ordered = _matching(choice.observable, ordered, exactly=True) or ordered
    ordered = [one for one in ordered if one.is_regular] or ordered
    if len(ordered) > 1 and not all(np.array_equal(x.glimpse, ordered[0].glimpse) for x in ordered):
        raise SemiparamError(
            f"each of {[one.name for one in ordered]} may give the bins; name the centres, or the "
            f"lower and upper edges, with edges= (--edges). {_EVENTS}."
        )
    if not ordered and (columns or choice.values is None):
        raise SemiparamError(
            f"none of the columns {names} rises from row to row as a spectrum's bins do. {_EVENTS}"
            "; or name a spectrum's columns with values= and edges= (--values, --edges)."
        )
    return [tuple(ordered[:1])]


def _are_limits(lower: _Series, upper: _Series) -> bool:
    """Whether most rows begin where a neighbour ends."""
    low, high = lower.glimpse, upper.glimpse
    gaps = np.minimum(np.abs(low[1:] - high[:-1]), np.abs(low[:-1] - high[1:]))
    return bool((gaps < 1e-3 * (high - low)[1:]).mean() > 0.5)


def _describes_bins(column: _Series, axes: Sequence[tuple[_Series, ...]]) -> bool:
    """Whether a column holds the bins' edges, centres, widths or numbers."""
    own = column.glimpse
    for axis in filter(None, axes):
        lower, upper = axis[0].glimpse, axis[-1].glimpse
        is_centre = ((lower <= own) & (own <= upper)).mean() > 0.8
        if column in axis or is_centre or np.allclose(own, upper - lower, atol=0):
            return True
    return column.is_regular and len(own) >= 20


def _matching(name: str | None, columns: Sequence[_Series], exactly: bool = False) -> list[_Series]:
    """The columns of a name, in any case and with or without the unit; or their + and − sides."""
    if name is None:
        return []
    spellings = [
        lambda one: one.name,
        lambda one: f"column{one.place + 1}",
        lambda one: one.name.lower(),
        lambda one: without_unit(one.name).lower(),
        *([] if exactly else [lambda one: _SIDE.sub("", one.name.lower())]),
    ]
    wanted = (name.strip(), name.strip().lower())
    found = ([one for one in columns if spelt(one) in wanted] for spelt in spellings)
    return next(filter(None, found), [])


def _chosen(variables: Sequence[_Variable], choice: Choice) -> _Variable:
    repeats = Counter(one.values.name for one in variables)
    titles = [
        f"{one.values.name}: {one.values.sheet.qualifiers or f'number {place + 1}'}"
        if repeats[one.values.name] > 1
        else one.values.name
        for place, one in enumerate(variables)
    ]
    found = list(variables)
    if choice.values is not None:
        named, text = _matching(choice.values, [v.values for v in found], True), choice.values
        by_title = list(zip(titles, variables, strict=True))
        found = (
            [one for title, one in by_title if title == text]
            or [one for one in variables if one.values in named]
            or [one for title, one in by_title if text.lower() in title.lower()]
        )
    if len(found) == 1:
        return found[0]
    if not variables:
        raise SemiparamError(f"it has no column of contents beside its bins and errors. {_EVENTS}.")
    problem = "it has several columns of values"
    if choice.values is not None:
        problem = f"values={choice.values!r} fits {len(found)} of its columns"
    raise SemiparamError(f"{problem}; name one of {titles} with values= (--values).")


def _statistical(errors: list[_Series], values: _Series, choice: Choice) -> list[_Series]:
    """The column of the statistical errors, or the two of their sides."""
    if choice.errors is not None:
        found = _matching(choice.errors, errors)
    else:
        found = [one for one in errors if re.search("stat|poisson", one.name.lower())] or errors
    labels = {_SIDE.sub("", one.name.lower()) for one in found}
    if len(labels) > 1 or len(found) > 2 or (choice.errors is not None and not found):
        raise SemiparamError(
            f"name the statistical errors of {values.name!r} among "
            f"{[one.name for one in errors] or values.sheet.names} with errors= (--errors)."
        )
    return found


def _binning(
    axes: Sequence[tuple[_Series, ...]], values: np.ndarray
) -> tuple[list[np.ndarray], tuple[np.ndarray, ...]]:
    """The edges along each axis, and each row's bin."""
    if len(axes) > 3:
        raise SemiparamError(f"it has {len(axes)} independent variables; at most three are read.")
    edges, places = zip(*(_along(axis, values) for axis in axes), strict=True)
    require_size("bins", math.prod(len(own) - 1 for own in edges))
    flat = np.asarray(np.ravel_multi_index(places, [len(own) - 1 for own in edges]))
    firsts = np.unique(flat, return_index=True)[1]
    if len(firsts) < len(flat):
        row = int(np.setdiff1d(np.arange(len(flat)), firsts)[0])
        raise SemiparamError(f"{axes[0][0].where(row)} repeats the bin of an earlier row.")
    return list(edges), places


def _along(axis: tuple[_Series, ...], values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if not axis:
        return np.arange(len(values) + 1) - 0.5, np.arange(len(values))
    columns = [one.numbers() for one in axis]
    for series, numbers in zip(axis, columns, strict=True):
        if not (finite := np.isfinite(numbers)).all():
            raise SemiparamError(f"{series.where(int(finite.argmin()))} has no finite number.")
    name, x = axis[0].name, columns[0]
    if len(axis) == 2:
        return from_limits(x, columns[1], name)
    words = without_unit(name).lower()
    within = 1.0 if _UPPER.search(words) else 0.0 if _LOWER.search(words) else 0.5
    if within == 0 and np.isnan(values[-1]):  # the last row closes the last bin
        return from_limits(x[:-1], x[1:], name)
    return from_positions(x, within, name)


def _plausibly_empty(
    absent: np.ndarray, values: np.ndarray, variances: np.ndarray, volumes: np.ndarray
) -> np.ndarray:
    """The bins without a value that are so for lack of events, not blinded or vetoed."""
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
