"""Checks of a fit's assumptions, in plain sentences."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._solver import checks
from .._tables import Layout, Report, json_number
from .solution import Solution

# Together the three tests raise a false alarm in less than 5% of sound fits.
LEVELS = {"goodness of fit": 0.008, "control agrees with data": 0.008, "control is free of signal": 0.02}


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
        return {"passed": self.passed, "findings": [{**vars(f), "p_value": json_number(f.p_value)} for f in self]}

    def _layout(self) -> Layout:
        rows = [
            [f.name, "not tested", ""] if math.isnan(f.p_value) else [f.name, "passed" if f.passed else "FAILED", f"{f.p_value:.2g}"]
            for f in self
        ]
        return Layout("Diagnostics", ["check", "outcome", "p-value"], rows, [f.message for f in self])


def _finding(name: str, p_value: float, sound: str, unsound: str, tests: int = 1) -> Finding:
    if math.isnan(p_value):
        return Finding(name, True, p_value, f"There are too few events, or too few beside the peak, to test this: {name}. Check it by eye.")
    passed = p_value >= LEVELS[name] / tests
    return Finding(name, passed, p_value, sound if passed else unsound)


def diagnose(solution: Solution) -> Diagnostics:
    """Run every check that applies to this fit."""
    translation, data, x = solution.translation, solution.data, solution.best.x
    last = len(translation.pdfs) - 1
    recipe, control = translation.recipes.get(last), solution.control(last)
    plain = recipe is not None and recipe.method == "kde"
    n_fitted = checks.parameters_fitted_by_data(solution.likelihood, solution.best)
    frozen = translation.pdfs[last]._estimate if plain else None
    p_value = checks.goodness_of_fit(data, solution.tables, solution.yields, n_fitted, frozen)
    advice = "use method='profiled' or another signal shape" if plain else "try another signal shape or a narrower range"
    findings = [
        _finding(
            "goodness of fit", p_value, "The model describes the data.",
            f"The model does not describe the data (p = {p_value:.1g}). Look at the pulls, and {advice}.",
        )
    ]  # fmt: skip
    if control is None or recipe is None:
        return Diagnostics(tuple(findings))
    n_tilts = recipe.transfer * data.points.shape[1]
    p_value = checks.agreement(data, control, solution.tables, solution.yields, translation.control_table(last, x), n_tilts)
    remedy = f"Allow a smooth difference with transfer={recipe.transfer + 1}, or use" if recipe.transfer < 2 else "Use"
    findings.append(
        _finding(
            "control agrees with data", p_value, "Away from the peak, control and data agree.",
            f"Away from the peak, control and data differ (p = {p_value:.1g}), which can bias the yield. "
            f"{remedy} the data's own sidebands with window=(lo, hi).",
        )
    )  # fmt: skip
    for table in solution.tables[:-1]:
        p_value, share = checks.contamination(control, recipe.settings, table)
        place = ", ".join(f"{value:.4g}" for value in np.ravel(table.peak[0]))
        findings.append(
            _finding(
                "control is free of signal", p_value, f"The control shows no peak at {place}.",
                f"The control is contaminated: {share.percent()} of it looks like the signal at {place} (p = {p_value:.1g}), "
                "which lowers the yield. Tighten the control's selection, or use window=(lo, hi).",
                tests=last,
            )
        )  # fmt: skip
    return Diagnostics(tuple(findings))
