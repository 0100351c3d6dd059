"""Checks of a fit's assumptions, in plain sentences."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from .._background.safeguard import PEAK_SIGMAS, find_peak
from .._cells.table import Table
from .._tables import Layout, Measured, Report, json_number
from . import checks
from .fitted import FittedChannel
from .signal_shape import signal_shapes
from .solution import Solution

FIT, AGREEMENT, PURITY = "goodness of fit", "control agrees with data", "control is free of signal"
SHAPE = "signal shape"
# With the search for a peak in the control, these raise a false alarm in about 2% of sound fits.
_LEVELS = {FIT: 0.004, AGREEMENT: 0.006}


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
    inverse, findings = solution.likelihood.inverse_hessian(solution.best).matrix, []
    for channel, term in zip(solution.channels, solution.likelihood.terms, strict=False):
        # The number of parameters, less the part of them that something else determines.
        n_fitted = float(
            np.sum(inverse[np.ix_(term.places, term.places)] * term(solution.best.x)[2])
        )
        for finding in _findings(channel, n_fitted, len(solution.channels)):
            name, message = map(channel.channel.about, (finding.name, finding.message))
            findings.append(replace(finding, name=name, message=message))
    return Diagnostics((*findings, *_of_signal_shapes(solution)))


def _of_signal_shapes(solution: Solution) -> Iterator[Finding]:
    if not (verdicts := signal_shapes(solution)):
        message = "There is no clear signal of one observable, so its shape was not tested."
        yield Finding(SHAPE, True, math.nan, message)
    for subject, p_value, problem in verdicts:
        name = SHAPE + subject.removeprefix("the signal")
        fine = f"The data agree with the position, the width and the tails of {subject}."
        yield Finding(name, not problem, p_value, problem or fine)


def _findings(channel: FittedChannel, n_fitted: float, n_channels: int) -> Iterator[Finding]:
    def finding(name: str, p_value: float, fine: str, problem: str, advice: str) -> Finding:
        if math.isnan(p_value):
            return _untested(name)
        passed = p_value >= _LEVELS[name] / n_channels
        return Finding(
            name, passed, p_value, fine if passed else f"{problem} (p = {p_value:.1g}){advice}"
        )

    recipe = channel.recipe
    remedy = "method='profiled'" if recipe and recipe.method == "kde" else "a narrower range"
    yield finding(
        FIT,
        checks.goodness_of_fit(channel, n_fitted),
        "The model describes the data.",
        "The model does not describe the data",
        f". Look at the pulls, and try another signal shape or {remedy}.",
    )
    if recipe is None or channel.control is None:
        return
    remedy = "Use"
    if recipe.transfer < 2:
        remedy = f"Allow a smooth difference with transfer={recipe.transfer + 1}, or use"
    yield finding(
        AGREEMENT,
        checks.agreement(channel),
        "Away from the peak, control and data agree.",
        "Away from the peak, control and data differ",
        f", which can bias the yield. {remedy} the data's own sidebands with window=(lo, hi).",
    )
    for signal in channel.signal_tables:
        yield _purity(channel, signal)


def _untested(name: str) -> Finding:
    message = f"Too few events beside the peak for the check '{name}'. Judge it by eye."
    return Finding(name, True, math.nan, message)


def _purity(channel: FittedChannel, signal: Table) -> Finding:
    assert channel.control is not None
    assert channel.recipe is not None
    background = channel.control_table
    sigmas, share = find_peak(channel.control, background, signal, channel.leaked)
    if math.isnan(sigmas):
        return _untested(PURITY)
    p_value = float(special.ndtr(-sigmas))
    place = ", ".join(f"{value:.4g}" for value in signal.peak[0][0])
    if sigmas <= PEAK_SIGMAS:
        return Finding(PURITY, True, p_value, f"The control shows no peak at {place}.")
    events = abs(share * channel.background_events)
    if channel.recipe.guarded:
        as_background = (
            "If it is background, the yield stands: the safeguard is on, and has lowered it by "
            f"about {events:.0f} events."
        )
    else:
        as_background = (
            "If it is background, this estimate may not follow it, which raises the yield: give "
            "fit the control itself, with method='profiled', so that the safeguard can act."
        )
    return Finding(
        PURITY,
        False,
        p_value,
        f"The control peaks under the signal: {Measured(share, abs(share) / sigmas).percent()} of "
        f"it looks like the signal at {place} ({sigmas:.1f}σ). The data cannot tell why. "
        f"{as_background} If the control is contaminated with leaked signal, the yield is too low "
        f"by up to {events:.0f} events: give leakage=, tighten the control's selection, or use "
        "window='auto'.",
    )
