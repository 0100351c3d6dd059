"""The look-elsewhere effect: how often the background alone gives as large an excess anywhere."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from .._exceptions import SemiparamError, require_count, silenced
from .._inference.solution import Solution
from .._toys.experiment import Repetition, Toy, ToyTask
from .._toys.repeat import repeat
from .._toys.significance import Significance, counted_significance
from .._toys.study import share
from .._toys.truth import Mixture, draw, truth_at
from .positions import Search, along_floating_position, for_toy
from .response import Binning, Response, binning_of, counts_of, means_of, response_of

DEFAULT_TOYS = 1000
_N_FIELDS = 20_000
_REFERENCE_SHARE = 0.02  # of the fields pass the level from which upcrossings extrapolate
_PREDICTION_MARGIN = 0.4  # by which a fit may exceed its linear prediction


class Elsewhere:
    """The significances of a search without signal, as a random field over its positions."""

    def __init__(self, search: Search) -> None:
        self._binning, responses = binning_of(search), {}
        self.is_normal = True
        """Whether the field is normal for large samples, so that it needs no toys."""
        for index in np.argsort(search.values).tolist():
            try:
                with silenced():
                    solution = search.solve(index)
                    responses[index] = response_of(solution, self._binning)
            except SemiparamError:
                continue
            self.is_normal &= _is_normal(solution)
        if not responses:
            raise SemiparamError("No position could be fitted, so there is no global p-value.")
        self._search, self._responses = search.only(list(responses)), list(responses.values())

    @cached_property
    def _range(self) -> str:
        return f"global over ({self._search.values[0]:.5g}, {self._search.values[-1]:.5g}); "

    def from_upcrossings(self, sigmas: float, seed: Any = 0) -> Significance:
        """The asymptotic p-value of a largest local significance."""
        loadings = np.array([response.loadings for response in self._responses])
        # The variance is one, as the local p-value takes it to be. That of the linear response is
        # a little less, since it leaves out how the background's smoothness follows the noise.
        loadings /= np.maximum(np.linalg.norm(loadings, axis=1, keepdims=True), 1e-300)
        log_p, relative_error = exceedance(
            loadings @ loadings.T, sigmas, np.random.default_rng(seed)
        )
        p_value = math.exp(log_p)
        error = p_value * relative_error
        remark = f"{self._range}from upcrossings; p ± {error:.1g}"
        return Significance(-special.ndtri_exp(log_p), p_value, False, remark, error)

    def from_toys(
        self, sigmas: float, truth: Solution, n_toys: int, **running: Any
    ) -> Significance:
        """The share of toys that pass it, drawn from the background of the fit ``truth``."""
        named = truth.profile.at(0.0).x[: len(truth.named)]
        # A fit without signal would bend the background towards the excess, and toys keep that.
        mixtures = truth_at(truth.point, without=truth.model.tested)
        task = _MaximumToys(
            self._search, self._responses, self._binning, mixtures, named, self.is_normal
        )
        identity = self._search.identity("global significance")
        rows, _ = repeat(task, require_count("toys", n_toys, 1), identity, **running)
        return counted_significance(rows[:, 0], sigmas, self._range)


def _is_normal(solution: Solution) -> bool:
    """A free shape is a further search, and a frozen KDE has fluctuations that the fit ignores."""
    frozen = any(c.recipe is not None and c.recipe.method == "kde" for c in solution.channels)
    return not (frozen or solution.model.free_shape())


def exceedance(
    correlation: np.ndarray, level: float, rng: np.random.Generator
) -> tuple[float, float]:
    """The log-probability that a normal field passes ``level``, and its relative error.

    Draws of the field give it down to 2%. Beyond, it falls as the mean number of upcrossings
    does (Gross and Vitells, arXiv:1005.1891). It is never below the local p-value.
    """
    values, vectors = np.linalg.eigh(correlation)
    kept = values > 1e-6 * values[-1]
    root = (vectors[:, kept] * np.sqrt(values[kept])).T
    maxima = np.concatenate(
        [(rng.standard_normal((_N_FIELDS // 10, len(root))) @ root).max(axis=1) for _ in range(10)]
    )
    reference = min(level, float(np.quantile(maxima, 1 - _REFERENCE_SHARE)))
    passing, error = share(maxima >= reference)
    log_p = math.log(min(passing, 1 - 0.5 / _N_FIELDS))
    if level > reference:
        log_p += _log_upcrossings(correlation, level) - _log_upcrossings(correlation, reference)
    return max(log_p, float(special.log_ndtr(-level))), error / passing


def _log_upcrossings(correlation: np.ndarray, level: float) -> float:
    """Return the log of how often the field starts above a high level or rises through it."""
    steps = correlation.diagonal(1).clip(-1 + 1e-9, 1)
    # Given that a position is above the level, the chance that the one before it is below.
    fresh = special.erf(level * np.sqrt((1 - steps) / (2 + 2 * steps)))
    return float(special.log_ndtr(-level)) + math.log1p(fresh.sum())


@dataclass(frozen=True, eq=False)
class _MaximumToys(ToyTask):
    """Searches of toys without signal; each gives its largest significance."""

    search: Search
    responses: Sequence[Response]
    binning: Binning
    mixtures: Mapping[str, Mixture]
    named: np.ndarray
    is_predictable: bool

    @property
    def needs_zfit(self) -> bool:
        return self.search.needs_zfit

    @property
    def columns(self) -> list[str]:
        return ["significance"]

    @cached_property
    def _means(self) -> np.ndarray:
        return means_of(self.mixtures, self.binning)

    def statistic(self, solution: Solution) -> float:
        return solution.profile.significance()

    def repetition(self, rng: np.random.Generator) -> Repetition:
        """Fit the positions in the order of their linear predictions, while one could still win."""
        samples, seed = draw(self.mixtures, rng), int(rng.integers(2**53))
        first = for_toy(self.search.model(0), self.named, seed)
        fluctuations = counts_of(samples, self.binning) - self._means
        predictions = np.array(
            [response.predicted(fluctuations, first) for response in self.responses]
        )
        largest, margin = -math.inf, _PREDICTION_MARGIN if self.is_predictable else math.inf
        for index in np.argsort(-predictions).tolist():
            if predictions[index] + margin < largest:
                break
            sigmas = yield Toy(for_toy(self.search.model(index), self.named, seed), samples)
            if sigmas is None:
                continue
            largest, margin = max(largest, sigmas), max(margin, 2 * (sigmas - predictions[index]))
        return [largest if math.isfinite(largest) else math.nan]


def global_significance_of_fit(
    solution: Solution, searched: Any, n_toys: int, **running: Any
) -> Significance:
    """Return the global significance of a floating peak, from a scan of its position's range."""
    search, index = along_floating_position(solution, searched)
    nearest = np.argsort(np.abs(search.values - solution.named[index]))[:2].tolist()
    with silenced():
        best = max(map(search.solve, nearest), key=lambda fit: fit.profile.significance())
    return Elsewhere(search).from_toys(best.profile.significance(), best, n_toys, **running)
