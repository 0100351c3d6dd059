"""The test of no signal: asymptotic, or from toys."""

from __future__ import annotations

import math
from typing import Any, Self

import numpy as np
from scipy import special

from .._exceptions import SemiparamError
from .._inference.profile import Profile
from .._inference.solution import Solution
from .._tables import json_number
from .of_fit import experiment_of
from .study import run_toys, share


class Significance(float):
    """A number of standard deviations, negative for a deficit, that explains itself in print.

    Attributes
    ----------
    p_value, p_value_error
        The one-sided p-value, and its Monte Carlo error; that of a formula is zero.
    local
        Whether the signal's position floated, with no allowance for having looked elsewhere.
    """

    p_value: float
    p_value_error: float
    local: bool
    _remark: str
    _void = ""

    def __new__(
        cls,
        sigmas: float,
        p_value: float = math.nan,
        local: bool = False,
        remark: str = "",
        p_value_error: float = 0.0,
    ) -> Self:
        self = super().__new__(cls, sigmas)
        self.p_value, self.local, self._remark = p_value, local, remark
        self.p_value_error = p_value_error
        return self

    def voided(self, reason: str) -> Self:
        """Return a copy that prints as the reason why it means nothing."""
        voided = type(self)(self, self.p_value, self.local, self._remark, self.p_value_error)
        voided._void = reason
        return voided

    def __repr__(self) -> str:
        if self._void:
            return f"not valid ({self._void})"
        local = "local, as the position floats; " if self.local else ""
        return f"{float(self):.2f}σ (p = {self.p_value:.2g}; {local}{self._remark})"

    def to_dict(self) -> dict[str, Any]:
        """Return the significance as plain values, ready for JSON."""
        return {
            "sigmas": json_number(self),
            "p_value": self.p_value,
            "p_value_error": self.p_value_error,
            "local": self.local,
            "from": self._remark,
        }


def asymptotic_significance(solution: Solution, profile: Profile) -> Significance:
    """The paper's test: the signed root of the likelihood ratio is a unit normal."""
    sigmas = profile.significance()
    return Significance(
        sigmas, float(special.ndtr(-sigmas)), bool(solution.positions), "asymptotic"
    )


def toy_significance(
    solution: Solution, observed: Significance, n_toys: int, **running: Any
) -> Significance:
    """The share of background-only toys with as large an excess at this position."""
    experiment = experiment_of(
        solution, solution.profile.at(0.0).x, fix_signal=True, fixed_size=False
    )
    study = run_toys(experiment, n_toys, **running)
    return counted_significance(study.significances, observed, local=observed.local)


def counted_significance(
    toys: np.ndarray, observed: float, remark: str = "", *, local: bool = False
) -> Significance:
    """Return the significance from those of toys without signal; a failed toy's is NaN."""
    passed = toys[np.isfinite(toys)] >= observed
    if not len(passed):
        raise SemiparamError("Every toy fit failed, so there is no p-value.")
    # Counting the data as one more toy keeps the p-value valid, and above zero.
    p_value, error = float(passed.sum() + 1) / (len(passed) + 1), share(passed).error
    precision = f"p ± {error:.1g}" if passed.any() else "only a bound, since none passed"
    failed = len(toys) - len(passed)
    remark += f"{passed.sum()} of {len(passed)} toys pass, {failed} failed; {precision}"
    sigmas = -special.ndtri(min(p_value, 1 - 0.5 / len(passed)))
    return Significance(sigmas, p_value, local, remark, error)
