"""What is wrong with a fit, and what to try."""

from __future__ import annotations

from .._inference import validity
from .._inference.signal_shape import signal_shapes
from .._inference.solution import Solution

NO_MINIMUM = (
    "The fit is invalid: it found no minimum. Check the starting values and limits, or fix some "
    "of the signal's parameters."
)
_FEW_EVENTS = (
    "Fewer than five events lie under the signal. The asymptotic formulae need more events, so "
    "errors, p-values and limits are rough: use upper_limit(toys=1000) and "
    "significance(toys=1000)."
)


def no_minimum(solution: Solution) -> str:
    """Say why a fit has no result, and what to try."""
    return NO_MINIMUM


def is_valid(solution: Solution, failed_assumptions: list[str]) -> bool:
    """Whether a fit that has converged may be quoted."""
    return not failed_assumptions and not solution.at_limit


def problems_of(solution: Solution, failed_assumptions: list[str]) -> list[str]:
    """Of a fit that has converged: the assumptions that failed, then the cautions, each once."""
    at_limit = [
        f"The parameter {name!r} sits at a limit, so the Hesse errors are unreliable. Widen "
        "its limits or fix it, or use interval() and upper_limit()."
        for name in solution.at_limit
    ]
    few = [_FEW_EVENTS] if validity.has_few_events(solution) else []
    shapes = [own.problem for own in signal_shapes(solution) if own.problem]
    cautions = [*few, *at_limit, *shapes, *validity.cautions(solution)]
    return list(dict.fromkeys([*failed_assumptions, *cautions]))
