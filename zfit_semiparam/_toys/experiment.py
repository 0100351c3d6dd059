"""One repetition of a fit. Toys, replicas and searches differ only in their samples' origin."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._cells.observed import events_of
from .._cells.samples import Samples
from .._exceptions import SemiparamError
from .._functions.numbers import Polynomial, total
from .._functions.repetition import repeating
from .._inference.procedure import TOY_CELLS, learn, solve
from .._inference.solution import Solution
from .._model.digest import digest
from .._model.model import Model
from .._shapes.shape import Shape
from .truth import Truth, draw

SUMMARY_COLUMNS = ("yield", "error", "significance", "at_limit")
_EVENTS_AT_A_TIME = 24_000


def remeasured(model: Model, rng: np.random.Generator | None) -> Model:
    """The model with what its constraints have observed drawn anew, round its starting values.

    A term linear in the parameters does that: exactly for a Gaussian constraint, and to second
    order for any other. Without ``rng`` the observations are the starting values themselves.
    """
    if (constraint := model.constraint) is None:
        return model
    start = model.start[model.indices(constraint.names)]
    _, slope, curvature = constraint(start)
    if rng is not None and curvature is not None:
        weights, directions = np.linalg.eigh(curvature)
        sizes = np.sqrt(np.maximum(weights, 0))
        slope = slope + directions @ (sizes * rng.standard_normal(len(weights)))
    tilt = Polynomial(constraint.parameters, start, 0.0, -slope)
    return replace(model, constraint=total([constraint, tilt]))


def refit(
    model: Model,
    samples: Samples,
    learnt: dict[Shape, Shape] | None = None,
    *,
    guess_yields: bool = False,
) -> Solution:
    """A fit among many, which has converged; any other is an error."""
    solution = solve(model, samples, learnt, n_cells=TOY_CELLS, guess_yields=guess_yields)
    if not solution.converged:
        raise SemiparamError("The fit found no minimum.")
    return solution


@dataclass(frozen=True, eq=False)
class Experiment:
    """A model that starts at the true parameters, and where its samples come from."""

    model: Model
    truth: Truth

    @property
    def n_signal(self) -> float:
        """The expected signal yield."""
        model = self.model
        return float(f"{model.quantity(model.signal_yield).value(model.start):.9f}") + 0.0

    @property
    def needs_zfit(self) -> bool:
        """Whether a worker must import zfit."""
        return self.model.runs_in_zfit

    @property
    def columns(self) -> list[str]:
        """The summary of a toy, then each named parameter and its error."""
        kinds = ("value", "error")
        return [*SUMMARY_COLUMNS, *(f"{k}:{name}" for k in kinds for name in self.model.names)]

    def solve(self, rng: np.random.Generator) -> Solution:
        """Draw a repetition and fit it."""
        return refit(*self._drawn(rng))

    def row(self, rng: np.random.Generator) -> list[float]:
        """The numbers of one repetition. Its failure is an error that gives the reason."""
        return self.numbers(self.solve(rng))

    @repeating()
    def __call__(self, rngs: Sequence[np.random.Generator]) -> list[list[float]]:
        """Fit a fresh repetition for each generator; a failed fit gives NaN throughout."""
        # Taking small toys through one stage at a time keeps its code in the processor's cache.
        size = sum(origin.size for origin in self.truth.values())
        group, rows = min(_EVENTS_AT_A_TIME // (size + 1) + 1, 16), []
        stages: list[Callable[[Any], Any]] = [
            lambda toy: (*toy, learn(*toy)),
            lambda toy: refit(*toy),
            self.numbers,
        ]
        for start in range(0, len(rngs), group):
            toys: list[Any] = [self._drawn(rng) for rng in rngs[start : start + group]]
            for stage in stages:
                toys = [toy and _attempt(stage, toy) for toy in toys]
            rows += [toy or [math.nan] * len(self.columns) for toy in toys]
        return rows

    def _drawn(self, rng: np.random.Generator) -> tuple[Model, Samples]:
        samples = draw(self.truth, rng)
        return remeasured(self.model, rng), samples

    def numbers(self, solution: Solution) -> list[float]:
        """What is kept of a fit, in the order of `columns`."""
        model, profile = solution.model, solution.profile
        variances = solution.covariance.named.diagonal().tolist()
        if not profile.measures_signal:
            profile = solution.profile_of(model.signal_yield)
        return [
            *solution.measured(model.signal_yield),
            profile.significance(),
            float(bool(solution.at_limit)),
            *solution.named.tolist(),
            *(math.sqrt(variance) if variance > 0 else math.nan for variance in variances),
        ]

    def describe(self, rng: np.random.Generator) -> dict[str, Any]:
        """What tells this study from any other; the first toy stands for a user's generator."""
        sums = [events_of(own, 1e4).points.sum() for own in draw(self.truth, rng).values()]
        return {
            "kind": "toys",
            **model_version(self.model),
            "n_signal": self.n_signal,
            "model": digest(self.model),
            "samples": digest(self.truth, sums),
        }


def model_version(model: Model) -> dict[str, int]:
    """The version of the profiled background, if the model has one."""
    version = max((shape.recipe.version for shape in model.modes if shape.recipe), default=0)
    return {"model_version": version} if version else {}


def _attempt(stage: Callable[[Any], Any], toy: Any) -> Any:
    try:
        return stage(toy)
    except SemiparamError:
        return None
