"""Shape parameters that end at a limit only because they have no effect.

The power of a tail that is not there is one. Held at its limit, it spoils no error.
"""

from __future__ import annotations

import math

from .profile import Profile

_INWARDS = 0.25  # of a parameter's range, by which it is moved off its limit
_FLAT = 4.0  # the deviance, below which the data do not tell the two values apart
_SHIFT = 1.0  # errors of the parameter of interest, by which that may move
_LOOSE = 0.01  # the deviance to be gained beyond a limit, below which that limit holds nothing


def is_idle(profile: Profile, name: str) -> bool:
    """Whether this parameter sits at a limit to no effect on the profiled quantity."""
    likelihood, x, model = profile.likelihood, profile.best.x, profile.likelihood.model
    (i,) = model.indices([name])
    if any(name in part.events.names for part in model.components) or profile.quantity.used[i]:
        return False
    slope, bend = likelihood(x)[1][i], profile.best.hessian.diagonal()[i]
    if slope**2 < _LOOSE * bend:  # as a smearing of zero, which is a minimum in any case
        return True
    lower, upper = model.limits
    span = upper[i] - lower[i] if math.isfinite(upper[i] - lower[i]) else abs(x[i]) + 1
    moved = x.copy()
    moved[i] += _INWARDS * span * (1 if x[i] <= lower[i] else -1)
    found = likelihood.minimum(moved, fixed=[i])
    shift = profile.quantity.value(found.x) - profile.estimate
    return bool(profile.deviance(found) < _FLAT and abs(shift) < _SHIFT * profile.error)
