"""The test of no signal: asymptotic or from toys, local or global."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from scipy import special

from .._density.transforms import box_of
from .._exceptions import SemiparamError
from .._solver.experiment import Experiment, Search
from .._solver.profile import Profile
from .._tables import json_number
from .solution import Solution
from .toy_study import run_toys, share

_MOST_TEMPLATES = 400


class Significance(float):
    """A number of standard deviations, negative for a deficit, that explains itself in print.

    Attributes
    ----------
    p_value
        The one-sided p-value.
    local
        Whether the signal's position floated, with no allowance for having looked elsewhere.
    """

    p_value: float
    local: bool
    _remark: str

    def __new__(
        cls, sigmas: float, p_value: float = math.nan, local: bool = False, remark: str = ""
    ) -> Self:
        self = super().__new__(cls, sigmas)
        self.p_value, self.local, self._remark = p_value, local, remark
        return self

    def __repr__(self) -> str:
        local = "local, as the position floats; " if self.local else ""
        return f"{float(self):.2f}σ (p = {self.p_value:.2g}; {local}{self._remark})"

    def to_dict(self) -> dict[str, Any]:
        """The same as plain values."""
        return {
            "sigmas": json_number(self),
            "p_value": self.p_value,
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
    solution: Solution,
    observed: Significance,
    n_toys: int,
    search: bool | Sequence[float],
    **running: Any,
) -> Significance:
    """The share of background-only toys with as large an excess, here or anywhere searched."""
    experiment = solution.experiment(solution.profile.at(0.0).x, 0.0, fix_signal=search is False)
    remark = ""
    if search is not False:
        experiment, (lower, upper) = _searching(solution, experiment, search)
        remark = f"global over ({lower:.5g}, {upper:.5g}); "
    study = run_toys(experiment, n_toys, **running)
    passed = study.significances[np.isfinite(study.significances)] >= observed
    if not len(passed):
        raise SemiparamError("Every toy fit failed, so there is no p-value.")
    # Counting the data as one more toy keeps the p-value valid, and above zero.
    p_value = float(passed.sum() + 1) / (len(passed) + 1)
    precision = (
        f"p ± {share(passed).error:.1g}" if passed.any() else "only a bound, since none passed"
    )
    remark += f"{passed.sum()} of {len(passed)} toys pass, {study.n_failed} failed; {precision}"
    return Significance(
        -special.ndtri(min(p_value, 1 - 0.5 / len(passed))),
        p_value,
        observed.local and search is False,
        remark,
    )


def _searching(
    solution: Solution, experiment: Experiment, search: Any
) -> tuple[Experiment, tuple[float, float]]:
    positions, model = solution.positions, experiment.model
    if len(positions) != 1 or len(model.components) != 2:
        raise SemiparamError(
            "A global p-value needs one signal with one floating position; this fit has "
            f"{len(positions)} such parameters."
        )
    ((index, half_width),) = positions.items()
    lower, upper = (float(side[index]) for side in model.limits)
    if search is not True:
        if (
            np.shape(search) != (2,)
            or not lower <= search[0] <= solution.best.x[index] <= search[1] <= upper
        ):
            raise SemiparamError(
                f"search must be (lo, hi) round the fitted {model.names[index]!r} and within its "
                f"limits, not {search!r}."
            )
        lower, upper = map(float, search)
    if not math.isfinite(upper - lower):
        raise SemiparamError(
            f"{model.names[index]!r} has no limits; give the searched range, as in "
            f"search={box_of(solution.translation.space)[0]}."
        )
    limits = (model.limits[0].copy(), model.limits[1].copy())
    limits[0][index], limits[1][index] = lower, upper
    places = np.linspace(
        lower, upper, min(math.ceil(2 * (upper - lower) / half_width) + 2, _MOST_TEMPLATES)
    )
    vectors = np.tile(solution.best.x, (len(places), 1))
    vectors[:, index] = places
    templates = tuple(solution.translation.table(0, x).thinned(256) for x in vectors)
    model = dataclasses.replace(model, limits=limits)
    return dataclasses.replace(experiment, model=model, search=Search(index, places, templates)), (
        lower,
        upper,
    )
