"""The asymptotic CLs upper limit with the statistic q̃ (Cowan et al., arXiv:1007.1727)."""

from __future__ import annotations

import math

from scipy import special

from .._exceptions import SemiparamError
from .._likelihood.asimov import asimov
from .._likelihood.newton import Minimum
from .profile import Profile


def expected_profile(observed: Profile, value: float = 0.0) -> Profile:
    """The profile of the Asimov data of the best fit with the quantity held at ``value``."""
    x = observed.at(value).x
    likelihood = asimov(observed.likelihood, x)
    height, _, hessian = likelihood(x)
    best = Minimum(x, height, hessian, True)
    expected = Profile(likelihood, best, likelihood.inverse_hessian(best), observed.quantity)
    expected.scale = observed.scale
    return expected


def upper_limit(observed: Profile, cl: float) -> float:
    """The value at which CLs falls to ``1 - cl``."""
    if cl <= 0.5:
        raise SemiparamError(f"An upper limit needs a confidence level above 0.5, not {cl}.")
    expected = expected_profile(observed)
    best = max(observed.estimate, 0.0)
    at_best = observed.deviance(observed.at(best))

    def excess(value: float) -> float:
        if value <= best and not best:
            return math.log(1 - cl)
        q = max(observed.deviance(observed.at(value)) - at_best, 0.0)
        root = math.sqrt(max(expected.deviance(expected.at(value)), 1e-12))
        z = math.sqrt(q) if q <= root**2 else (q + root**2) / (2 * root)
        return math.log(1 - cl) - float(special.log_ndtr(-z) - special.log_ndtr(root - z))

    return observed.crossing(excess, best, 2 * observed.error)
