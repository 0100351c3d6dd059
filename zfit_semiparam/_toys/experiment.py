"""One toy experiment: draw data and control samples, make every estimate again, and fit."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .._background.adaptive import MODEL_VERSION
from .._background.recipe import Recipe
from .._cells.observed import events_of
from .._exceptions import SemiparamError
from .._inference.analysis import Analysis, Observation
from .._inference.procedure import TOY_CELLS, plain_backgrounds, solve
from .._inference.solution import Solution
from .._likelihood.components import Component, density_of
from .._likelihood.functions import Polynomial, total
from .._likelihood.model import Model
from .._likelihood.repetition import repeating
from .sources import Truth

SUMMARY_COLUMNS = ("yield", "error", "significance", "at_limit")
_EVENTS_AT_A_TIME = 24_000


class Toy(NamedTuple):
    """What one repetition has observed, and the backgrounds that its controls give."""

    analysis: Analysis
    observations: Sequence[Observation]
    plain: Sequence[Component | None] | None = None


@dataclass(frozen=True, eq=False)
class ChannelTruth:
    """What a channel's data follow, and the sample behind each component that has one."""

    data: Truth
    controls: dict[int, Truth] = field(default_factory=dict)

    def draw(self, rng: np.random.Generator) -> Observation:
        """The data first, so that they do not depend on whether there is a control."""
        return Observation(
            self.data.draw(rng),
            {number: truth.draw(rng) for number, truth in self.controls.items()},
        )


def remeasured(model: Model, rng: np.random.Generator | None) -> Model:
    """The model with what its constraints have observed drawn anew, round its starting values.

    A term linear in the parameters does that: exactly for a Gaussian constraint, and to second
    order for any other. Without ``rng`` the observations are the starting values themselves.
    """
    if model.constraint is None:
        return model
    _, slope, curvature = model.constraint(model.start)
    if rng is not None and curvature is not None:
        weights, directions = np.linalg.eigh(curvature)
        noise = directions @ (np.sqrt(np.maximum(weights, 0)) * rng.standard_normal(len(weights)))
        slope = slope + noise * model.constrained
    return replace(
        model, constraint=total([model.constraint, Polynomial(model.start, 0.0, -slope)])
    )


@dataclass(frozen=True, eq=False)
class Experiment:
    """An analysis that starts at the true parameters, and the truth of each of its channels."""

    analysis: Analysis
    truths: tuple[ChannelTruth, ...]

    @property
    def n_signal(self) -> float:
        """The expected signal yield."""
        model = self.analysis.model
        return float(f"{model.signal_yield(model.start)[0]:.9f}") + 0.0

    @property
    def needs_zfit(self) -> bool:
        """Whether a worker must import zfit."""
        return self.analysis.model.runs_in_zfit

    @property
    def columns(self) -> list[str]:
        """The summary of a toy, then each named parameter and its error."""
        names = self.analysis.model.names
        return [
            *SUMMARY_COLUMNS,
            *(f"{kind}:{name}" for kind in ("value", "error") for name in names),
        ]

    def draw(self, rng: np.random.Generator) -> list[Observation]:
        """The samples of each channel."""
        return [truth.draw(rng) for truth in self.truths]

    def solve(self, rng: np.random.Generator) -> Solution:
        """Draw a toy and fit it."""
        return self._fitted(self._with_backgrounds(self._drawn(rng)))

    def row(self, rng: np.random.Generator) -> list[float]:
        """The numbers of one toy. Its failure is an error that gives the reason."""
        return self._numbers(self.solve(rng))

    @repeating()
    def __call__(self, rngs: Sequence[np.random.Generator]) -> list[list[float]]:
        """Fit a fresh toy for each generator; a failed fit gives NaN throughout."""
        # Taking small toys through one stage at a time keeps its code in the processor's cache.
        stages: list[Callable[[Any], Any]] = [self._with_backgrounds, self._fitted, self._numbers]
        size = sum(t.size for truth in self.truths for t in (truth.data, *truth.controls.values()))
        group, rows = min(_EVENTS_AT_A_TIME // (size + 1) + 1, 16), []
        for start in range(0, len(rngs), group):
            toys: list[Any] = [self._drawn(rng) for rng in rngs[start : start + group]]
            for stage in stages:
                toys = [toy and _attempt(stage, toy) for toy in toys]
            rows += [toy or [math.nan] * len(self.columns) for toy in toys]
        return rows

    def _drawn(self, rng: np.random.Generator) -> Toy:
        observations, analysis = self.draw(rng), self.analysis
        return Toy(Analysis(remeasured(analysis.model, rng), analysis.categories), observations)

    def _with_backgrounds(self, toy: Toy) -> Toy:
        return toy._replace(plain=plain_backgrounds(toy.analysis, toy.observations))

    def _fitted(self, toy: Toy) -> Solution:
        return solve(
            toy.analysis, toy.observations, n_cells=TOY_CELLS, guess_yields=False, plain=toy.plain
        )

    def _numbers(self, solution: Solution) -> list[float]:
        if not solution.converged:
            raise SemiparamError("The fit found no minimum.")
        model = solution.model
        variances = solution.covariance.diagonal()[: len(model.names)].tolist()
        return [
            *solution.measured(model.signal_yield),
            solution.profile.significance(),
            float(bool(model.at_limit(solution.best.x))),
            *solution.named.tolist(),
            *(math.sqrt(variance) if variance > 0 else math.nan for variance in variances),
        ]

    def describe(self, rng: np.random.Generator) -> dict[str, Any]:
        """The settings, and a digest of the first toy and the shapes that stands for the truth."""
        model, sums, estimates = self.analysis.model, [], []
        start = model.padded(model.start)
        for channel, category, truth, observed in zip(
            model.channels, self.analysis.categories, self.truths, self.draw(rng), strict=True
        ):
            data, *controls = (
                events_of(o, 1e4).points for o in (observed.data, *observed.controls.values())
            )
            shapes = [
                density_of(component, start[model.slot(component)])(data)
                for number, component in enumerate(channel.components)
                if number not in category.recipes
            ]
            sums += [array.sum() for array in (data, *controls, *shapes)]
            estimates += [
                _describe(recipe, truth.controls[number].size if number in truth.controls else 0)
                for number, recipe in category.recipes.items()
            ]
        floats = any(estimate["method"] == "profiled" for estimate in estimates)
        return {
            "kind": "toys",
            **({"model_version": MODEL_VERSION} if floats else {}),
            "n_events": sum(truth.data.size for truth in self.truths),
            "n_signal": self.n_signal,
            "start": [float(f"{round(value, 9):.6g}") for value in model.start],
            "limits": [[f"{limit:.6g}" for limit in side] for side in model.limits],
            "estimates": estimates,
            # Single precision, so that a file can move to a machine that rounds differently.
            "samples": hashlib.sha256(np.array(sums, dtype=np.float32).tobytes()).hexdigest()[:16],
        }


def _attempt(stage: Callable[[Any], Any], toy: Any) -> Any:
    try:
        return stage(toy)
    except SemiparamError:
        return None


def _describe(recipe: Recipe, size: int) -> dict[str, Any]:
    settings = recipe.settings
    return {
        "size": size,
        "method": recipe.method,
        "transfer": recipe.transfer,
        "windows": "auto" if recipe.auto_window else recipe.windows,
        "transforms": [type(transform).__name__ for transform in settings.transforms],
        "bandwidth": str(settings.bandwidth),
        "adaptive": settings.adaptive,
        "tails": settings.tails,
        **({"safeguard": True} if recipe.safeguard else {}),
    }
