"""Newton's method with limits on the parameters."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._functions.differences import Derivatives
from .._functions.parameters import Bounds
from .matrices import downhill, solve_positive, tangents

Limited = tuple[int, float, float]
"""The index and the bounds of a parameter that has any."""

# Squared lengths of a step, in standard deviations.
_LAST_STEP = 1e-3  # so short a step lands on the minimum, with no need to look again
_LAST_HELD_STEP = 0.05  # a profile needs the value only, not the Hessian
_STATIONARY = 1e-7
_ROUGH = 0.1  # below which a step that no shortening makes good ends at the minimum
_STALLED = 0.05  # the share of such a step below which no smooth likelihood cuts it
_LEAST_DROP = 100.0  # of the function, that a first trial may always aim at
_OVERSHOOT = 100.0  # the slope at a bound over that at the start, from which a step went too far
_MAX_EVALUATIONS = 200


class Minimum(NamedTuple):
    """Where a minimisation ended."""

    x: np.ndarray
    value: float
    hessian: Any
    converged: bool


def minimise(
    objective: Callable[[np.ndarray], Derivatives],
    start: np.ndarray,
    bounds: Bounds | None = None,
    hold: np.ndarray | None = None,
    differenced: Sequence[int] = (),
) -> Minimum:
    """Minimise, keeping ``hold @ x`` at its starting value.

    ``bounds`` may cover the first parameters only. Along the ``differenced`` ones the function may
    be rougher than its derivatives say, as where a threshold crosses an event. If that stops a
    step of less than a standard deviation, they stay where they are.
    """
    x, last_step = start, _LAST_HELD_STEP if hold is not None else _LAST_STEP
    ranges = zip(bounds[0].tolist(), bounds[1].tolist(), strict=True) if bounds else ()
    limited = [
        (i, lower, upper)
        for i, (lower, upper) in enumerate(ranges)
        if lower > -math.inf or upper < math.inf
    ]
    value, gradient, hessian = objective(x)
    evaluations_left = _MAX_EVALUATIONS
    while evaluations_left and math.isfinite(value):
        step, convex = _feasible_step(x, gradient, hessian, limited, hold)
        gain = -float(gradient.dot(step))
        if not math.isfinite(gain):
            break
        length = room = _room(x, step, limited)
        if gain < last_step and convex and length == 1:
            return Minimum(x + step, value - gain / 2, hessian, True)
        if gain < _STATIONARY:
            return Minimum(x, value, hessian, convex)
        # Where nothing curves the function, as with no event under a peak, a step has no scale.
        length = min(length, (abs(value) + _LEAST_DROP) / gain)
        while evaluations_left:
            evaluations_left -= 1
            trial = x + length * step
            for i, lower, upper in limited:
                if step[i]:
                    trial[i] = min(max(trial[i], lower), upper)
            found = objective(trial)
            if length == room < 1 and found[1].dot(step) > _OVERSHOOT * gain:
                length *= 0.9  # from a yield of zero that events need, steps would only double it
                continue
            if found[0] <= value - 1e-4 * length * gain + 1e-14 * abs(value):
                break
            length *= 0.4
            if length * gain < _STATIONARY:  # the function is rougher than what is left to gain
                return Minimum(x, value, hessian, convex and gain < _ROUGH)
        else:
            break
        x, (value, gradient, hessian) = trial, found
        if convex and gain < 1 and length < _STALLED * room:
            limited += [(i, x[i], x[i]) for i in differenced]
            differenced = ()
    return Minimum(x, value, hessian, False)


def _room(x: np.ndarray, step: np.ndarray, limited: Sequence[Limited]) -> float:
    """The share of a step that stays within the bounds; a hair more, so as to land on them."""
    room = 1.0
    for i, lower, upper in limited:
        if step[i] and not lower <= x[i] + step[i] <= upper:
            room = min(room, ((lower if step[i] < 0 else upper) - x[i]) / step[i] * (1 + 1e-9))
    return room


def _feasible_step(
    x: np.ndarray,
    gradient: np.ndarray,
    hessian: Any,
    limited: Sequence[Limited],
    hold: np.ndarray | None,
) -> tuple[np.ndarray, bool]:
    sides = [
        (i, 1 if x[i] >= upper else -1) for i, lower, upper in limited if not lower < x[i] < upper
    ]
    if not sides:
        # With the multiplier's column, one factorisation gives the step that keeps the hold too.
        # The gradient along the hold is left out: without curvature there, it would drown the rest.
        columns = -gradient
        if hold is not None:
            columns = np.array((hold * (hold.dot(gradient) / hold.dot(hold)) - gradient, hold)).T
        if (step := solve_positive(hessian, columns)) is not None:
            if hold is not None:
                step = step.dot((1.0, -hold.dot(step[:, 0]) / hold.dot(step[:, 1])))
                if np.count_nonzero(hold) == 1:
                    step[hold != 0] = 0.0  # exactly
            return step, True
    # A parameter without effect, such as the position of a peak with no yield, stays put.
    free = np.logical_or(hessian.diagonal(), gradient)
    for i, lower, upper in limited:
        free[i] &= lower < upper
    if hold is None:
        for i, side in sides:
            free[i] &= side * gradient[i] >= 0
    while True:
        step, convex = _step_along(free, gradient, hessian, hold)
        if not (blocked := [i for i, side in sides if side * step[i] > 0]):
            return step, convex
        free[blocked] = False


def _step_along(
    free: np.ndarray, gradient: np.ndarray, hessian: Any, hold: np.ndarray | None
) -> tuple[np.ndarray, bool]:
    """The Newton step in the free parameters that leaves ``hold @ x`` unchanged."""
    if hold is None and free.all():
        return _newton_step(gradient, hessian)
    directions, free = tangents(hessian), free.copy()
    if hold is not None and len(held := (hold * free).nonzero()[0]):
        directions, free[held[0]] = tangents(hessian, hold, held[0]), False
    if not free.any():
        return np.zeros(len(free)), True
    directions = directions[:, free]
    step, convex = _newton_step(gradient @ directions, directions.T @ hessian @ directions)
    return directions @ step, convex


def _newton_step(gradient: np.ndarray, hessian: Any) -> tuple[np.ndarray, bool]:
    step = solve_positive(hessian, -gradient)
    return (downhill(gradient, hessian), False) if step is None else (step, True)
