"""The fit of one bin, and the row that is kept of it."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._cells.bins import Bins
from .._cells.observed import Observed, require_data, require_known
from .._cells.samples import Samples
from .._exceptions import SemiparamError
from .._functions.numbers import Polynomial, total
from .._inference.diagnostics import FIT, diagnose
from .._inference.procedure import solve
from .._inference.profile import Profile
from .._inference.solution import Solution
from .._model.model import Model
from .._report.record import record_of
from .counting import NO_EVENT, clopper_pearson, garwood
from .efficiency import EFFICIENCY

NUMBERS = (
    *("value", "error", "lower", "upper", "valid"),
    *("significance", "signal_over_background", "goodness_of_fit"),
)
_NEARLY_PARABOLA = 0.1  # whose square is then the interval's relative inaccuracy
_NO_SIGNAL = "The fit finds no signal in the bin, so it has no efficiency."


class Prior(NamedTuple):
    """What other bins say of some parameters: a parabola in the negative log-likelihood."""

    names: Sequence[str]
    start: np.ndarray
    slope: np.ndarray
    """At the start."""
    precision: np.ndarray


@dataclass(frozen=True, eq=False)
class Bin:
    """All that the fit of one bin needs."""

    model: Model
    samples: Mapping[str, Observed]
    shape_parameters: Mapping[str, str]
    """The model's name for each parameter that has a column."""
    priors: tuple[Prior, ...] = ()

    def with_samples(self, samples: Sequence[Observed]) -> Bin:
        """Return the bin with these data for its channels, and with any further one as control."""
        names = [channel.sample for channel in self.model.channels]
        names.append(self.model.channels[0].background.shape.control or "")
        return replace(self, samples={**self.samples, **dict(zip(names, samples, strict=False))})

    @property
    def data(self) -> list[Observed]:
        """The sample of each channel."""
        return [self.samples[channel.sample] for channel in self.model.channels]

    @property
    def is_empty(self) -> bool:
        """Whether there is no event, and so nothing to fit."""
        return not any(
            data.squares.any() or data.blinded if isinstance(data, Bins) else len(data)
            for data in self.data
        )

    @property
    def is_efficiency(self) -> bool:
        """Whether the value is an efficiency, not a yield or a parameter of the user's choice."""
        return self.model.interest.names == (EFFICIENCY,) and len(self.model.channels) == 2

    def solve(self) -> Solution:
        """Fit, with the priors as constraints."""
        for data in self.data:
            require_known(data)
            require_data(data)
        model, start = self.model, self.model.start.copy()
        terms = [model.constraint] if model.constraint else []
        for names, centre, slope, precision in self.priors:
            parameters = tuple(model.parameter(name).parameters[0] for name in names)
            terms.append(Polynomial(parameters, centre, 0.0, slope, precision))
            start[model.indices(names)] = centre
        if self.priors:
            model = replace(model, start=start.clip(*model.limits), constraint=total(terms))
        return solve(model, Samples(self.samples))


def row_of(fitted: Bin, shared: Sequence[str], weight: float) -> dict[str, Any]:
    """Fit a bin, and return its entries; an empty one is taken to have events of this weight."""
    if fitted.is_empty:
        if fitted.model.poi is None:
            upper = garwood(0.0, weight)[1]
            return dict(zip(NUMBERS, (0.0, upper, 0.0, upper, 1.0, 0.0), strict=False))
        if fitted.is_efficiency:
            return {"lower": 0.0, "upper": 1.0, "problems": NO_EVENT}
        return {"problems": "The bin holds no event."}
    try:
        return _entries(fitted, fitted.solve(), shared)
    except SemiparamError as error:
        return {"problems": str(error)}
    except Exception as error:  # such as one of a user's PDF; the other bins must not pay for it
        return {"problems": f"The fit raised {error!r}."}


def _entries(fitted: Bin, solution: Solution, shared: Sequence[str]) -> dict[str, Any]:
    model = solution.model
    if fitted.is_efficiency and not solution.measured(model.signal_yield).value > 1e-6:
        return {"lower": 0.0, "upper": 1.0, "problems": _NO_SIGNAL}
    record = record_of(solution, solution.converged, "")
    if not record.converged:
        return {"problems": "\n".join(record.problems)}
    # An emptied peak and an efficiency of one are results, whose intervals say all there is to say.
    yields = {name for part in model.components for name in part.events.names}
    at_end = [
        name for name in solution.at_limit if name in yields and not solution.is_cut_off(name)
    ]
    findings = diagnose(solution).findings
    problems = [text for text in record.problems if not any(repr(n) in text for n in at_end)]
    problems += [finding.message for finding in findings if not finding.passed]
    p_values = np.array([finding.p_value for finding in findings if finding.name.endswith(FIT)])
    entries: dict[str, Any] = {
        "signal_over_background": _signal_over_background(solution),
        "goodness_of_fit": np.fmin.reduce(p_values),
        "problems": "\n".join(dict.fromkeys(problems)),
    }
    if record.failed_assumptions or set(solution.at_limit) - set(at_end):
        return entries
    entries |= _estimate(fitted, solution, is_at_end=bool(set(at_end) & set(model.interest.names)))
    with contextlib.suppress(SemiparamError):  # the limits leave no fit without signal
        entries["significance"] = solution.profile_of(model.signal_yield).significance()
    entries |= {channel.name: channel.signal_yield.value for channel in record.channels}
    for column, name in fitted.shape_parameters.items():
        users = [part.events for part in model.components if name in part.shape.names]
        events, error = solution.measured(total(users)) if users else record.signal_yield
        entries[f"strength:{column}"] = events / error
        entries[f"value:{column}"], entries[f"error:{column}"] = record.parameters[name]
    return entries | (_shared_entries(solution, shared) if shared else {})


def _estimate(fitted: Bin, solution: Solution, *, is_at_end: bool) -> dict[str, float]:
    """The value with its profile interval, widened to that of a count without background.

    The likelihood ratio alone covers too seldom where only a few events pass, fail or peak.
    """
    model, profile = solution.model, solution.profile
    value, (lower, upper) = profile.estimate, (_interval_end(profile, side) for side in (-1, 1))
    events = solution.measured(model.signal_yield).value
    sums = np.sum([(data.total, data.total * data.typical_weight) for data in fitted.data], axis=0)
    weight = sums[1] / sums[0]
    ends: tuple[Any, Any] = lower, upper
    if fitted.is_efficiency:
        ends = clopper_pearson(value, events / weight)
    elif model.poi is None:
        ends = garwood(value, weight)
    lower, upper = min(lower, float(ends[0])), max(upper, float(ends[1]))
    if not math.isfinite(upper - lower):
        raise SemiparamError("The data set no bound on the value.")
    error = max(value - lower, upper - value) if is_at_end else profile.error
    return {"value": value, "error": error, "lower": lower, "upper": upper, "valid": 1.0}


def _interval_end(profile: Profile, side: int) -> float:
    """Where the profile is nearly a parabola, one fit tells; where it is too flat, the bound."""

    def excess(value: float) -> float:
        return math.sqrt(profile.deviance(profile.at(value))) - 1

    value, step, bound = profile.estimate, side * profile.error, profile.reach[side > 0]
    try:
        if abs(bound - value) > 2 * profile.error and abs(excess(value + step)) < _NEARLY_PARABOLA:
            return value + step / (1 + excess(value + step))
        return profile.crossing(excess, value, step)
    except SemiparamError:
        if math.isinf(bound):
            raise
        return bound


def _signal_over_background(solution: Solution) -> float:
    """Within two half-widths of the signals, in all channels."""
    signal = everything = 0.0
    for channel in solution.channels:
        for events, table in channel.signals:
            core = [c + w * np.array([-2, 2]) for c, w in zip(*table.extent, strict=True)]
            signal += events * table.bin_contents(core).sum()
            everything += channel.expected(core).sum()
    return signal / (everything - signal) if everything - signal > 1e-6 else math.nan


def _shared_entries(solution: Solution, shared: Sequence[str]) -> dict[str, float]:
    """The covariance of the shared parameters, from the likelihood's curvature alone."""
    places = solution.model.indices(shared)
    covariance = solution.likelihood.inverse_hessian(solution.best).named[np.ix_(places, places)]
    return {f"covariance:{i}": entry for i, entry in enumerate(covariance.ravel().tolist())}
