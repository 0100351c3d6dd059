"""The test of no signal: asymptotic or from toys, local or global."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from scipy import special

from .._cells.observed import cells_of
from .._cells.table import Table
from .._exceptions import SemiparamError
from .._inference.procedure import TOY_CELLS, solve
from .._inference.profile import Profile
from .._inference.solution import Solution
from .._tables import json_number
from .experiment import Experiment, Toy
from .of_fit import experiment_of
from .study import run_toys, share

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
    _void = ""

    def __new__(
        cls, sigmas: float, p_value: float = math.nan, local: bool = False, remark: str = ""
    ) -> Self:
        self = super().__new__(cls, sigmas)
        self.p_value, self.local, self._remark = p_value, local, remark
        return self

    def voided(self, reason: str) -> Self:
        """The same number, which prints as the reason why it means nothing."""
        voided = type(self)(self, self.p_value, self.local, self._remark)
        voided._void = reason
        return voided

    def __repr__(self) -> str:
        if self._void:
            return f"not valid ({self._void})"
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
    experiment = experiment_of(
        solution, solution.profile.at(0.0).x, fix_signal=search is False, fixed_size=False
    )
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
    positions, model = solution.positions, experiment.analysis.model
    if len(positions) != 1 or [len(channel.signals) for channel in model.channels] != [1]:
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
            f"search={solution.channels[0].category.box[0]}."
        )
    limits = (model.limits[0].copy(), model.limits[1].copy())
    limits[0][index], limits[1][index] = lower, upper
    places = np.linspace(
        lower, upper, min(math.ceil(2 * (upper - lower) / half_width) + 2, _MOST_TEMPLATES)
    )
    (channel,) = solution.channels
    vectors = np.tile(solution.best.x, (len(places), 1))
    vectors[:, index] = places
    templates = tuple(dataclasses.replace(channel, x=x).signal_tables[0] for x in vectors)
    analysis = dataclasses.replace(
        experiment.analysis, model=dataclasses.replace(model, limits=limits)
    )
    return _Search(analysis, experiment.truths, index, places, templates), (lower, upper)


@dataclasses.dataclass(frozen=True, eq=False)
class _Search(Experiment):
    """Toys in which a peak of unknown position is first looked for at some places."""

    position: int
    places: np.ndarray
    templates: tuple[Table, ...]

    def _fitted(self, toy: Toy) -> Solution:
        """Score each template against the background of one fit, then fit from the best two peaks."""
        first, analysis = super()._fitted(toy), toy.analysis
        (channel,) = first.channels
        cells = cells_of(channel.data, TOY_CELLS)
        background = np.maximum(channel.data.total * cells.of(channel.background_table), 1e-300)
        ratios = np.array([cells.of(template) for template in self.templates]) / background
        scores = (ratios @ cells.counts - 1) / np.sqrt(np.maximum(ratios**2 @ cells.counts, 1e-300))
        padded = np.pad(scores, 1, constant_values=-np.inf)
        peaks = np.flatnonzero((scores >= padded[:-2]) & (scores >= padded[2:]))
        fits = []
        for peak in peaks[np.argsort(-scores[peaks])[:2]]:
            start = analysis.model.start.copy()
            start[self.position] = self.places[peak]
            model = dataclasses.replace(analysis.model, start=start)
            fits.append(
                solve(
                    dataclasses.replace(analysis, model=model),
                    toy.observations,
                    n_cells=TOY_CELLS,
                    plain=toy.plain,
                )
            )
        return max(fits, key=lambda fit: fit.profile.significance() if fit.converged else -math.inf)
