"""Numbers as people and spreadsheets write them."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable

from ..._exceptions import SemiparamError

MISSING = frozenset(
    ["", "''", "–", "—", "NA", "N/A", "n/a", "na", "#N/A", "<NA>", "null", "NULL", "None"]
) | {"-", "--", "---"}
TRUTH = {
    word: int(value)
    for value in (True, False)
    for word in (str(value), str(value).upper(), str(value).lower())
}
_MINUS_AND_GROUPS = str.maketrans("−–\u00a0\u202f\u2009’", "--''''")
_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity)", re.IGNORECASE)
_BOOKKEEPERS_MINUS = re.compile(r"\(\d[\d.,']*\)|\d[\d.,']*-")
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1.234 may be above a thousand


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{group}']\d{{3}})+)"
    fraction = r"\.\d*" if decimal == "." else r",\d+"  # "1," is a cell with its delimiter
    return re.compile(rf"[+-]?({whole}({fraction})?|[{decimal}]\d+)([eE][+-]?\d+)?", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_MEANT_AS_NUMBER = (*_PATTERNS.values(), _NOT_FINITE, _BOOKKEEPERS_MINUS)


def tidied(cell: str) -> str:
    """Return a cell without surrounding space, typographic signs or full-width digits."""
    cell = cell.strip()
    if cell.isascii() or cell in MISSING:
        return cell
    # Superscripts would fold into digits as well, and turn 10² into 102.
    return "".join(
        unicodedata.normalize("NFKC", letter) if "\uff00" < letter < "\uff5f" else letter
        for letter in cell.translate(_MINUS_AND_GROUPS)
    )


def without_unit(heading: str) -> str:
    """Return ``M`` for ``M [GeV]`` or ``M (GeV)``."""
    return re.sub(r"\s*(\[[^\[]*\]|\s\([^(]*\))$", "", heading)


def is_number(cell: str) -> bool:
    """Whether a cell is meant as a number: with either decimal mark, or as (1) or 1- for -1."""
    cell = tidied(cell)
    return any(pattern.fullmatch(cell) for pattern in _MEANT_AS_NUMBER)


def decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the mark that most cells show to be the decimal one; ``None`` if none does."""
    votes = 0
    for cell in map(tidied, cells):
        votes += bool(_PATTERNS["."].fullmatch(cell)) - bool(_PATTERNS[","].fullmatch(cell))
    return "." if votes > 0 else "," if votes < 0 else None


def number(cell: str, decimal: str | None, place: str) -> int | float | None:
    """Return a cell's value, or ``None`` if it is marked as missing. ``place`` is for messages."""
    text = tidied(cell)
    if text in MISSING:
        return None
    if text in TRUTH:
        return TRUTH[text]
    if decimal is None and _EITHER_WAY.fullmatch(text):
        raise SemiparamError(
            f"{place}: {text!r} has a decimal mark or a thousands separator, and no other cell "
            "tells which; give decimal=',' or decimal='.' (--decimal)."
        )
    mark = decimal or decimal_mark([text]) or "."
    if _PATTERNS[mark].fullmatch(text):
        digits = text.replace("," if mark == "." else ".", "").replace("'", "").replace(",", ".")
        is_whole = len(digits) <= 20 and digits.lstrip("+-").isdigit()
        return int(digits) if is_whole else float(digits)
    if _NOT_FINITE.fullmatch(text):
        return float(text)
    if _BOOKKEEPERS_MINUS.fullmatch(text):
        raise SemiparamError(f"{place}: {text!r} is not a number; write a minus sign before it.")
    if is_number(text):
        raise SemiparamError(
            f"{place}: {text!r} is not a number if {mark!r} is the decimal mark; correct the cell, "
            "or give decimal= (--decimal)."
        )
    raise SemiparamError(f"{place}: {cell.strip()[:80]!r} is not a number.")


def real_number(cell: str, decimal: str | None, place: str) -> float:
    """Return a cell's value as a float, with NaN if it is marked as missing."""
    return math.nan if (value := number(cell, decimal, place)) is None else float(value)
