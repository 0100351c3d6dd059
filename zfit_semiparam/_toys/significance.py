"""The test of no signal: asymptotic, or from toys."""

from __future__ import annotations

import copy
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
        The p-value, one-sided unless it prints otherwise, and its Monte Carlo error; that of a
        formula is zero.
    local
        Whether the signal's position floated, with no allowance for having looked elsewhere.
    """

    p_value: float
    p_value_error: float
    local: bool
    _remark: str
    _void: str

    def __new__(
        cls,
        sigmas: float,
        p_value: float = math.nan,
        local: bool = False,
        remark: str = "",
        p_value_error: float = 0.0,
        void: str = "",
    ) -> Self:
        self = super().__new__(cls, sigmas)
        self.p_value, self.local, self._remark = p_value, local, remark
        self.p_value_error, self._void = p_value_error, void
        return self

    @property
    def arguments(self) -> list[Any]:
        """What the constructor needs to make it again."""
        return [float(self), self.p_value, self.local, self._remark, self.p_value_error, self._void]

    def voided(self, reason: str) -> Self:
        """Return a copy that prints as the reason why it means nothing."""
        voided = copy.copy(self)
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


def asymptotic_significance(
    solution: Solution, profile: Profile, *, two_sided: bool = False
) -> Significance:
    """The paper's test: the signed root of the likelihood ratio is a unit normal."""
    sigmas, local = profile.significance(), bool(solution.positions)
    if two_sided:
        p_value = 2 * float(special.ndtr(-abs(sigmas)))
        return Significance(abs(sigmas), p_value, local, "two-sided; asymptotic")
    return Significance(sigmas, float(special.ndtr(-sigmas)), local, "asymptotic")


def toy_significance(
    solution: Solution, observed: Significance, n_toys: int, *, two_sided: bool, **running: Any
) -> Significance:
    """Return the share of toys with the parameter of interest at zero that lie as far from it."""
    experiment = experiment_of(
        solution, solution.profile.at(0.0).x, fix_signal=True, fixed_size=False
    )
    toys = run_toys(experiment, n_toys, **running).significances
    return counted_significance(toys, observed, local=observed.local, two_sided=two_sided)


def counted_significance(
    toys: np.ndarray,
    observed: float,
    remark: str = "",
    *,
    local: bool = False,
    two_sided: bool = False,
) -> Significance:
    """Return the significance from those of toys without signal; a failed toy's is NaN."""
    if two_sided:
        toys, remark = np.abs(toys), f"two-sided; {remark}"
    passed = toys[np.isfinite(toys)] >= observed
    if not len(passed):
        raise SemiparamError("Every toy fit failed, so there is no p-value.")
    # Counting the data as one more toy keeps the p-value valid, and above zero.
    p_value, error = float(passed.sum() + 1) / (len(passed) + 1), share(passed).error
    precision = f"p ± {error:.1g}" if passed.any() else "only a bound, since none passed"
    failed = len(toys) - len(passed)
    remark += f"{passed.sum()} of {len(passed)} toys pass, {failed} failed; {precision}"
    sigmas = -special.ndtri(min(p_value, 1 - 0.5 / len(passed)) / (1 + two_sided))
    return Significance(sigmas, p_value, local, remark, error)
