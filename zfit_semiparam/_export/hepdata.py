"""A scan's limits and p-values as a HEPData submission."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from .. import __version__
from .._exceptions import SemiparamError, warn
from .folders import checked_folder

SUBMISSION, _LIMITS, _P_VALUES = "submission.yaml", "limits.yaml", "p_values.yaml"
_KEYWORDS = ("cmenergies", "observables", "phrases", "reactions")
_LONGEST_KEYWORD = 128
_MISSING = "-"  # HEPData has no null
_DIGITS = 6


class Scanned(Protocol):
    """The attributes of a `Scan` that a submission needs."""

    values: np.ndarray
    cl: float
    blind: bool
    valid: np.ndarray
    distorted: np.ndarray
    limits: np.ndarray
    expected_limits: np.ndarray
    p_values: np.ndarray
    significances: np.ndarray
    poi_values: np.ndarray
    poi_errors: np.ndarray
    problems: list[str]


class Heading(NamedTuple):
    """A column's name and units."""

    name: str
    units: str

    @classmethod
    def of(cls, label: Any, units: Any) -> Heading:
        """Make a heading, by default with the units in a label such as ``m [GeV]``."""
        for text in (label, "" if units is None else units):
            if not isinstance(text, str):
                raise SemiparamError(f"Labels and units must be text, not {text!r}.")
        if units is None and (parts := re.fullmatch(r"(.*\S)\s+\[([^][]+)\]\s*", label)):
            return cls(parts[1], parts[2])
        return cls(str(label), str(units or ""))

    def to_dict(self) -> dict[str, str]:
        """HEPData's ``header``."""
        return {"name": self.name, **({"units": self.units} if self.units else {})}


def write_submission(
    scan: Scanned,
    folder: Any,
    position: Heading,
    poi: Heading,
    *,
    comment: str = "",
    keywords: Mapping[str, Any] | None = None,
    remark: str = "",
) -> Path:
    """Write the tables and their index into this folder, and give the index's path.

    ``remark`` is added to the description of the p-values.
    """
    import yaml  # slow to import

    path = checked_folder(folder)
    if not isinstance(comment, str):
        raise SemiparamError(f"The comment must be text, not {comment!r}.")
    if not scan.valid.any():
        raise SemiparamError("No position has a valid result, so there is nothing to submit.")
    order = np.argsort(scan.values)
    tables = {_LIMITS: ("Limits", *_limits(scan, order, position, poi))}
    if not scan.blind:
        description, columns = _p_values(scan, order, position, poi)
        tables[_P_VALUES] = "Local p-values", f"{description} {remark}".strip(), columns
    notes = [comment, f"From a scan with zfit_semiparam {__version__}.", *scan.problems]
    index: list[dict[str, Any]] = [{"comment": " ".join(filter(None, notes))}]
    positions = [{"value": float(f"{value:.12g}")} for value in scan.values[order]]
    axis = {"header": position.to_dict(), "values": positions}
    files: dict[str, list[dict[str, Any]]] = {SUBMISSION: index}
    for file, (name, description, columns) in tables.items():
        index.append(
            {
                "name": name,
                "description": description,
                "keywords": _keywords(keywords or {}),
                "data_file": file,
            }
        )
        files[file] = [{"independent_variables": [axis], "dependent_variables": columns}]
    path.mkdir(parents=True, exist_ok=True)
    if scan.blind:  # an earlier submission's would give away what this one hides
        (path / _P_VALUES).unlink(missing_ok=True)
    for file, documents in files.items():
        text = yaml.safe_dump_all(documents, sort_keys=False, default_flow_style=None)
        (path / file).write_text(text, encoding="ascii")
    if others := sorted(file.name for file in path.iterdir() if file.name not in files):
        warn(f"HEPData refuses files that a submission does not list, and {path} holds {others}.")
    return path / SUBMISSION


def _keywords(given: Any) -> list[dict[str, Any]]:
    if not isinstance(given, Mapping) or not set(given) <= set(_KEYWORDS):
        raise SemiparamError(f"keywords must be a dict by any of {_KEYWORDS}, not {given!r}.")
    listed = []
    for name, entry in given.items():
        values: list[str | float] = []
        for value in entry if isinstance(entry, list | tuple) else [entry]:
            if isinstance(value, str) and len(value) <= _LONGEST_KEYWORD:
                values.append(str(value))
            elif isinstance(value, numbers.Real) and math.isfinite(value):
                values.append(float(value))
            else:
                raise SemiparamError(
                    f"A keyword is a number, or text of at most {_LONGEST_KEYWORD} characters, "
                    f"not {value!r}."
                )
        listed.append({"name": str(name), "values": values})
    return listed


def _limits(
    scan: Scanned, order: np.ndarray, position: Heading, poi: Heading
) -> tuple[str, list[dict[str, Any]]]:
    """The description and the columns. The bands are errors of the median, as is usual."""
    level = f"{100 * scan.cl:g}%"
    bands = np.where(scan.valid[:, None], scan.expected_limits, np.nan)[order]
    kinds = {"Expected": [_with_bands(row) for row in bands.tolist()]}
    if not scan.blind:
        kinds = {"Observed": _cells(scan, order, scan.limits), **kinds}
    description = (
        f"{' and '.join(kinds).capitalize()} upper limits at {level} CL on {poi.name}, as a "
        f"function of {position.name}, from asymptotic CLs. The errors of the expected limit reach "
        "to the ends of its bands."
    )
    unbounded = np.isinf(scan.expected_limits).any(axis=1) | np.isinf(scan.limits)
    description += _at(scan, ~scan.valid, "There is no result")
    description += _at(
        scan, unbounded & scan.valid, "A limit or a band's end that is left out is infinite"
    )
    return description, [
        {
            "header": poi.to_dict(),
            "qualifiers": [{"name": "Limit", "value": kind}, {"name": "CL", "value": level}],
            "values": values,
        }
        for kind, values in kinds.items()
    ]


def _with_bands(row: Sequence[float]) -> dict[str, Any]:
    median, errors = row[2], []
    for n in (1, 2) if math.isfinite(median) else ():
        # An empty text is HEPData's missing side.
        minus, plus = (_number(row[2 + side] - median, "") for side in (-n, n))
        if minus or plus:  # a parameter's limit can leave a band no width, which HEPData refuses
            errors.append({"label": f"{n} s.d.", "asymerror": {"minus": minus, "plus": plus}})
    return {"value": _number(median), **({"errors": errors} if errors else {})}


def _p_values(
    scan: Scanned, order: np.ndarray, position: Heading, poi: Heading
) -> tuple[str, list[dict[str, Any]]]:
    description = (
        f"The local p-value and significance of a signal, and the best fit of {poi.name}, as a "
        f"function of {position.name}, from the asymptotic profile likelihood ratio."
    )
    description += _at(scan, ~scan.valid, "There is no result")
    description += _at(scan, scan.distorted, "A strong peak nearby distorts the result")
    estimates = _cells(scan, order, scan.poi_values)
    for cell, error in zip(estimates, scan.poi_errors[order].tolist(), strict=True):
        if cell["value"] != _MISSING and 0 < error < math.inf:
            cell["errors"] = [{"label": "total", "symerror": _number(error)}]
    columns = {
        Heading("Local p-value", ""): _cells(scan, order, scan.p_values),
        Heading("Local significance", "s.d."): _cells(scan, order, scan.significances),
        Heading(f"Best fit of {poi.name}", poi.units): estimates,
    }
    return description, [{"header": h.to_dict(), "values": cells} for h, cells in columns.items()]


def _cells(scan: Scanned, order: np.ndarray, column: np.ndarray) -> list[dict[str, Any]]:
    return [{"value": _number(value)} for value in np.where(scan.valid, column, np.nan)[order]]


def _number(value: float, missing: str = _MISSING) -> float | str:
    return float(f"{value:.{_DIGITS}g}") if math.isfinite(value) else missing


def _at(scan: Scanned, where: np.ndarray, statement: str) -> str:
    places = ", ".join(f"{value:.{_DIGITS}g}" for value in np.sort(scan.values[where]))
    return f" {statement} at {places}." if places else ""
