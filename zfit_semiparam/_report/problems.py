"""What is wrong with a fit, and what to try."""

from __future__ import annotations

import math

import numpy as np

from .._inference import validity
from .._inference.mistakes import misread_data
from .._inference.signal_shape import signal_shapes, undetermined_widths
from .._inference.solution import Solution

_FEW_EVENTS = (
    "Fewer than five events lie under the signal. The asymptotic formulae need more events, so "
    "errors, p-values and limits are rough: use upper_limit(toys=1000) and "
    "significance(toys=1000)."
)
_FLAT = 1e-6  # an eigenvalue of the Hessian with a unit diagonal, below which nothing is measured


def no_minimum(solution: Solution) -> str:
    """Say why a fit has no result, and what to try."""
    model, cause = solution.model, _mistakes(solution)
    shapes = [model.names[i] for i in model.shape_indices if not model.constrained[i]]
    if not math.isfinite(solution.best.value):
        cause.append(
            "At the starting values the model is negative or NaN where there are events. Check "
            "the PDFs and the yields there."
        )
    elif flat := _unmeasured(solution):
        cause.append(f"The data do not determine {flat}; fix or constrain that.")
    elif shapes:
        cause.append(f"The data may not determine the peak's shape; fix or constrain {shapes}.")
    else:
        cause.append("The minimiser reached its cap on steps, or the likelihood is not smooth.")
    return " ".join(["The fit is invalid: it found no minimum.", *cause])


def _unmeasured(solution: Solution) -> list[str]:
    """The named parameters along which the likelihood is flat, or curves downwards."""
    names, hessian = solution.model.names, solution.best.hessian
    if not isinstance(hessian, np.ndarray) or not np.isfinite(hessian).all():
        return []
    scales = np.maximum(np.abs(hessian.diagonal()), 1e-300) ** -0.5
    curvatures, directions = np.linalg.eigh(hessian * scales * scales[:, None])
    shares = np.square(directions[: len(names), curvatures < _FLAT]).sum(axis=1)
    return [name for name, share in zip(names, shares, strict=True) if share > 0.1]


def _mistakes(solution: Solution) -> list[str]:
    return [fit.channel.about(text) for fit in solution.channels for text in misread_data(fit)]


def is_valid(solution: Solution, failed_assumptions: list[str]) -> bool:
    """Whether a fit that has converged may be quoted."""
    return not failed_assumptions and set(solution.at_limit) <= set(solution.at_zero_yield)


def problems_of(solution: Solution, failed_assumptions: list[str]) -> list[str]:
    """Return the assumptions that failed in a fit that has converged, and then the cautions."""
    at_limit = [
        f"The parameter {name!r} sits at a limit, so the Hesse errors are unreliable. "
        + (
            "Widen its limits or fix it."
            if solution.is_cut_off(name)
            else "Use interval() and upper_limit()."
        )
        for name in solution.at_limit
    ]
    few = _mistakes(solution) or [_FEW_EVENTS] * validity.has_few_events(solution)
    shapes = [verdict.problem for verdict in signal_shapes(solution) if verdict.problem]
    weak = undetermined_widths(solution)
    cautions = [*few, *at_limit, *shapes, *weak, *validity.cautions(solution)]
    return list(dict.fromkeys([*failed_assumptions, *cautions]))
