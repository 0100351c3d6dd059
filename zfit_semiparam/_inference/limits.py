"""Asymptotic CLs limits with the statistic q̃, observed and expected (arXiv:1007.1727)."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import optimize, special

from .._exceptions import SemiparamError, require_confidence_level
from .._functions.numbers import constant, total
from .._likelihood.asimov import asimov
from .._likelihood.likelihood import Likelihood
from .._likelihood.newton import Minimum
from .._model.model import Model
from .profile import FARTHEST, Profile

BANDS = np.arange(-2.0, 3.0)  # the fluctuations of the expected limits, in standard deviations
_TRACE = 1e-3  # events
_MANY_EVENTS = 20.0  # in one error, from which every limit lies far above that of no event
_SECANT_STEPS = 8
_SPAN = 2.0  # errors between the fits through which √q is interpolated
_STRAIGHT = 0.1  # its relative bend, up to which that is good to a few parts in ten thousand
_NEAR = 0.01  # a miss from which one linear step lands on the limit


def require_limit_level(cl: float) -> None:
    """Refuse a confidence level that gives no upper limit."""
    require_confidence_level(cl)
    if cl <= 0.5:
        raise SemiparamError(f"An upper limit needs a confidence level above 0.5, not {cl}.")


def expected_profile(observed: Profile, value: float = 0.0, model: Model | None = None) -> Profile:
    """The profile of the Asimov data of the best fit with the quantity held at ``value``.

    ``model`` replaces the fitted one by another of the same vector.
    """
    return _asimov_profile(observed, observed.at(value).x, model)


def _asimov_profile(observed: Profile, x: np.ndarray, other: Model | None = None) -> Profile:
    fitted = observed.likelihood
    if other is not None:
        fitted = Likelihood(other, [term.cells for term in fitted.terms])
    model, named = fitted.model, len(fitted.model.names)
    # With no background at all, the Asimov data would not tell that any signal is too much.
    if empty := [
        y for c in model.channels if model.quantity(y := c.background.events).value(x) <= 0
    ]:
        lifted = replace(model, start=x[:named]).starting_at(empty, [_TRACE] * len(empty))
        x = np.concatenate((lifted.start, x[named:]))
    likelihood = asimov(fitted, x)
    height, _, hessian = likelihood(x)
    best = Minimum(x, height, hessian, True)
    expected = Profile(
        likelihood, best, likelihood.inverse_hessian(best), observed.quantity.function
    )
    expected.scale = observed.scale
    return expected


def expected_significance(observed: Profile, value: float) -> float:
    """The significance of the Asimov data in which the quantity has this value."""
    if not 0 <= value <= observed.reach[1] or math.isinf(value):
        raise SemiparamError(
            f"The signal to expect must be finite, from zero up and within its parameter's limits, "
            f"not {value!r}."
        )
    model, x = observed.likelihood.model, observed.best.x.copy()
    if (observed.quantity.used & ~model.constrained).sum() > 1:
        return expected_profile(observed, value).significance()  # only a fit can share it out
    # Held at a signal that the data lack, a fit would shrink the efficiency and widen the peak.
    named = len(model.names)
    x[:named] = (
        replace(model, start=x[:named]).starting_at([observed.quantity.function], [value]).start
    )
    if not abs(observed.quantity(x[:named])[0] - value) < 1e-3 * observed.error:
        return expected_profile(observed, value).significance()  # a constraint holds it
    return _asimov_profile(observed, x).significance()


def q_tilde(profile: Profile, value: float) -> float:
    """The statistic against ``value``, which neither a larger signal nor a negative one raises."""
    best = max(profile.estimate, 0.0)
    if value <= best:
        return 0.0
    return max(profile.deviance(profile.at(value)) - profile.deviance(profile.at(best)), 0.0)


def _roots(expected: Profile) -> Callable[[float], float]:
    """√q of the Asimov data, as a function of the value that is tested.

    Where it is nearly a straight line, a cubic through two fits spares all the others.
    """

    def fitted(value: float) -> float:
        return math.sqrt(max(expected.deviance(expected.at(value)), 1e-12))

    unit = expected.error / math.sqrt(expected.scale)
    if not 2 * _SPAN * unit < expected.reach[1]:
        return fitted
    try:
        near, far = (fitted(n * _SPAN * unit) / (n * _SPAN) - 1 for n in (1, 2))
    except SemiparamError:
        return fitted

    def root(value: float) -> float:
        t = value / (_SPAN * unit)
        if max(abs(near), abs(far)) > _STRAIGHT or t > 2.2:
            return fitted(value)
        return max(_SPAN * t * (1 + near * t * (2 - t) + far * t * (t - 1) / 2), 1e-6)

    return root


def _normal_limit(pull: float, cl: float) -> float:
    """The limit, in errors, on a normal estimate that lies ``pull`` errors above zero."""
    return pull - float(special.ndtri_exp(math.log(1 - cl) + special.log_ndtr(pull)))


def upper_limit(observed: Profile, cl: float, expected: Profile | None = None) -> float:
    """The value at which CLs falls to ``1 - cl``; ``expected`` may give `expected_profile`."""
    require_limit_level(cl)
    roots = _roots(expected or expected_profile(observed))
    best = max(observed.estimate, 0.0)

    def excess(value: float) -> float:
        if value <= best and not best:
            return math.log(1 - cl)
        q, root = q_tilde(observed, value), roots(value)
        z = math.sqrt(q) if q <= root**2 else (q + root**2) / (2 * root)
        return math.log(1 - cl) - float(special.log_ndtr(-z) - special.log_ndtr(root - z))

    error = observed.error
    guess = error * _normal_limit(observed.estimate / error, cl)
    slope = ((guess - observed.estimate) / error + 0.4) / error  # near the normal's hazard rate
    limit = _secant(excess, guess, slope, best, min(observed.reach[1], best + FARTHEST * error))
    return max(limit or observed.crossing(excess, best, 2 * error), _least_limit(observed, cl))


def _least_limit(observed: Profile, cl: float) -> float:
    """The limit after no event at all, which no experiment can beat: three events at 95%.

    The asymptotic formulae would claim about two. Constraints spread the signal log-normally.
    """
    model, unit = (
        observed.likelihood.model,
        min(t.cells.typical_weight for t in observed.likelihood.terms),
    )
    events = model.quantity(total([part.events for part in model.tested] or [constant(0.0)]))
    if not observed.measures_signal or math.isnan(observed.error):
        return 0.0
    x = observed.placed(observed.best.x, observed.error)[: len(model.names)]
    size, slopes, _ = events(x)
    if not unit * 1e-6 < size < _MANY_EVENTS * unit:
        return 0.0
    spread, held = 0.0, model.constrained & ~observed.quantity.used
    if held.any():
        curvature = model.constraint_terms(x)[2][np.ix_(held, held)]
        spread = math.sqrt(slopes[held] @ np.linalg.pinv(curvature) @ slopes[held]) / size
    pulls, weights = special.roots_hermitenorm(16)
    factors, chance = np.exp(spread * pulls), (1 - cl) * weights.sum()
    least = optimize.brentq(lambda mean: weights @ np.exp(-mean * factors) - chance, 0, 1e12)
    return min(observed.error * least * unit / size, observed.reach[1])


def expected_limits(observed: Profile, cl: float, expected: Profile | None = None) -> np.ndarray:
    """The limits without signal, after fluctuations of -2 to +2 standard deviations.

    For one of N, the limit is where √q of the Asimov data equals N + Φ⁻¹(1 - (1 - cl) Φ(N)).
    """
    require_limit_level(cl)
    without = expected or expected_profile(observed)
    error = without.error if math.isfinite(without.error) else observed.error
    roots = _roots(without)
    limits, last, reached, slope = [], 0.0, 0.0, 1 / error
    for target in (_normal_limit(pull, cl) for pull in BANDS.tolist()):

        def excess(value: float, target: float = target) -> float:
            return (roots(value) if value else 0.0) - target

        if math.isinf(last):
            limits.append(last)
            continue
        step, highest = (target - reached) / slope, min(without.reach[1], FARTHEST * error)
        limit = _secant(excess, last + step, slope, last, highest) or without.crossing(
            excess, last, float(max(step, observed.error))
        )
        if limit > last:
            last, reached, slope = limit, target, (target - reached) / (limit - last)
        limits.append(limit)
    return np.maximum(limits, _least_limit(observed, cl))


def _secant(
    excess: Callable[[float], float], value: float, slope: float, lowest: float, highest: float
) -> float | None:
    """The zero of a rising, nearly straight function in few fits, if it can be found so."""
    before = None
    for _ in range(_SECANT_STEPS):
        if not lowest < value < highest:
            break
        try:
            miss = excess(value)
        except SemiparamError:
            break
        if before is not None:
            slope = (miss - before[1]) / (value - before[0])
        if not slope > 0:
            break
        before, value = (value, miss), value - miss / slope
        if abs(miss) < _NEAR:
            return value
    return None
