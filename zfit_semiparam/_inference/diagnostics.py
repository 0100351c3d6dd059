"""Checks of a fit's assumptions, in plain sentences."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from .._solver import checks
from .._solver.experiment import Recipe
from .._tables import Layout, Report, json_number
from .solution import Solution


@dataclass(frozen=True)
class Finding:
    """One check. Its p-value is NaN if it could not be made, which does not count as failing."""

    name: str
    passed: bool
    p_value: float
    message: str

    def __str__(self) -> str:
        return self.message


@dataclass(frozen=True, repr=False)
class Diagnostics(Report):
    """The findings on a fit; iterate over it for each `Finding`."""

    findings: tuple[Finding, ...]

    def __iter__(self) -> Iterator[Finding]:
        return iter(self.findings)

    @property
    def failed(self) -> list[Finding]:
        """The findings that call for action."""
        return [finding for finding in self if not finding.passed]

    @property
    def passed(self) -> bool:
        """Whether no check failed."""
        return not self.failed

    def to_dict(self) -> dict[str, Any]:
        """The same as plain values."""
        return {
            "passed": self.passed,
            "findings": [{**vars(f), "p_value": json_number(f.p_value)} for f in self],
        }

    def _layout(self) -> Layout:
        rows = [
            [f.name, "not tested", ""]
            if math.isnan(f.p_value)
            else [f.name, "passed" if f.passed else "FAILED", f"{f.p_value:.2g}"]
            for f in self
        ]
        return Layout(
            "Diagnostics", ["check", "outcome", "p-value"], rows, [f.message for f in self]
        )


def diagnose(solution: Solution) -> Diagnostics:
    """Run every check that applies to this fit."""
    translation, last = solution.translation, len(solution.tables) - 1
    control = None if solution.control(last) is None else translation.pdfs[last]._estimate
    results = checks.run_checks(
        solution.likelihood, solution.best, solution.data, solution.tables, control
    )
    places = (
        ", ".join(f"{value:.4g}" for value in table.peak[0][0]) for table in solution.tables[:-1]
    )
    findings = []
    for check in results:
        message = _message(
            check,
            translation.recipes.get(last),
            next(places) if check.name == checks.PURITY else "",
        )
        findings.append(Finding(check.name, check.passed, check.p_value, message))
    return Diagnostics(tuple(findings))


def _message(check: checks.Check, recipe: Recipe | None, place: str) -> str:
    if math.isnan(check.p_value):
        return f"Too few events beside the peak for the check '{check.name}'. Judge it by eye."
    p_value, transfer = f"(p = {check.p_value:.1g})", recipe.transfer if recipe else 0
    if check.name == checks.FIT:
        advice = "method='profiled'" if recipe and recipe.method == "kde" else "a narrower range"
        return (
            "The model describes the data."
            if check.passed
            else f"The model does not describe the data {p_value}. Look at the pulls, and try "
            f"another signal shape or {advice}."
        )
    if check.name == checks.AGREEMENT:
        remedy = (
            f"Allow a smooth difference with transfer={transfer + 1}, or use"
            if transfer < 2
            else "Use"
        )
        return (
            "Away from the peak, control and data agree."
            if check.passed
            else f"Away from the peak, control and data differ {p_value}, which can bias the "
            f"yield. {remedy} the data's own sidebands with window=(lo, hi)."
        )
    if check.passed or check.share is None:
        return f"The control shows no peak at {place}."
    return (
        f"The control is contaminated: {check.share.percent()} of it looks like the signal at "
        f"{place} {p_value}, which lowers the yield. Tighten the control's selection, or use "
        "window=(lo, hi)."
    )
