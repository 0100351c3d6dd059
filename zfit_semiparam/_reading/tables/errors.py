"""Which of a table's errors is the statistical one."""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np

from ..._exceptions import SemiparamError
from .edges import rounding_of
from .variables import DependentVariable, ErrorColumns, columns_named, words_of

_VARIANCE = "var|variances?|sumw2|w2"
_ERROR = rf"(err|error|unc|uncert|sigma|std)s?|uncertaint(y|ies)|σ|±|\+/?-|[yn]err|{_VARIANCE}"
_SHORT_ERROR = "d[yn]|ey"  # only as a whole heading, and not in dN/dm
_STATISTICAL = r"stat(s|err|istics?|istical)?|poisson"
_SYSTEMATIC = r"sys(t|ts|t?err|tematics?)?"
_NOT_STATISTICAL = rf"{_SYSTEMATIC}|lumi(nosity)?|tot(al)?"
_NEUTRAL = rf"{_ERROR}|{_SHORT_ERROR}|\d+|data|sum|uncor+(elated)?"  # these name no source


def names_an_error(heading: str) -> bool:
    """Whether a whole word of a plain table's heading says that the column holds errors."""
    is_short = re.fullmatch(rf"({_SHORT_ERROR})|(.*\s)?[+-]", heading.lower())
    return bool(is_short) or _has_word(f"{_ERROR}|{_STATISTICAL}|{_SYSTEMATIC}", heading)


def error_sizes(error: ErrorColumns, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
    """Return the mean of the sides that each row gives, its rounding, and whether sides differ."""
    power = 0.5 if _has_word(_VARIANCE, error.label) else 1.0
    sides = np.array([np.abs(side.numbers(percent_of=values)) ** power for side in error.sides])
    sides = np.where(np.isnan(sides), sides[::-1], sides)
    sides[np.isnan(sides) & (values == 0)] = 0.0
    is_interval = not np.allclose(sides[0], sides[-1], equal_nan=True)
    return sides.mean(axis=0), np.max([*map(rounding_of, sides)], axis=0), is_interval


def named_error(variable: DependentVariable, name: str) -> ErrorColumns:
    """Return the error that the user's ``errors`` names, by its label or by one of its columns."""
    words = words_of(name)
    found = (
        [error for error in variable.errors if error.label == name.strip()]
        or [ErrorColumns(column.name, [column]) for column in columns_named(name, variable.table)]
        or [error for error in variable.errors if words_of(error.label) == words]
    )
    if len(found) != 1:
        raise _request_to_name(variable)
    return found[0]


def statistical_error(
    variable: DependentVariable, is_poisson: Callable[[ErrorColumns], bool]
) -> tuple[ErrorColumns | None, bool]:
    """Return the variable's statistical error, if it has one, and whether that is a guess."""
    possible = [error for error in variable.errors if not _has_word(_NOT_STATISTICAL, error.label)]
    statistical = [error for error in possible if _has_word(_STATISTICAL, error.label)]
    name_words = words_of(variable.values.name)
    # Labels such as "stat" and "error", as opposed to "MC stat" and "jet scale".
    unqualified = [
        error
        for error in possible
        if all(
            word in name_words or re.fullmatch(f"{_STATISTICAL}|{_NEUTRAL}", word)
            for word in words_of(error.label)
        )
    ]
    stated = [error for error in statistical if error in unqualified]
    if poisson := next(filter(is_poisson, stated or possible), None):
        return poisson, False
    found = stated or unqualified or statistical or (possible if variable.is_guessed else [])
    if len(found) > 1:
        raise _request_to_name(variable)
    return (found[0], variable.is_guessed or not unqualified) if found else (None, False)


def _has_word(pattern: str, heading: str) -> bool:
    return any(re.fullmatch(pattern, word) for word in words_of(heading))


def _request_to_name(variable: DependentVariable) -> SemiparamError:
    return SemiparamError(
        f"name the statistical errors of {variable.values.name!r} with errors= (--errors); its "
        f"errors are {[error.label for error in variable.errors] or 'not among the columns'}."
    )
