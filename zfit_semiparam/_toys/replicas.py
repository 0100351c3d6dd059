"""Bootstrap replicas of one of our own fits."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._background.shape import FloatingShape
from .._cells.bins import Bins
from .._cells.observed import Observed
from .._exceptions import SemiparamError
from .._inference.analysis import Analysis, Observation
from .._inference.procedure import TOY_CELLS, likelihood_of
from .._inference.solution import Solution
from .._likelihood.components import Component
from .._likelihood.repetition import repeating
from .experiment import remeasured


class Replicas:
    """Refits on resampled data, controls and constraints.

    A background keeps its smoothness and a kernel its bandwidth: the ties of a resample would
    pass for structure.
    """

    def __init__(self, solution: Solution) -> None:
        self._model = replace(solution.analysis.model, start=solution.named)
        self._categories, self._observations = solution.analysis.categories, solution.observations
        self._signals = [channel.signal_tables for channel in solution.channels]
        self._start, self._minimum = solution.best.x, solution.best.value
        self._recipes = [
            {
                number: replace(
                    recipe,
                    settings=replace(
                        recipe.settings, bandwidth=recipe.bandwidths(observed.controls[number])
                    ),
                )
                for number, recipe in category.recipes.items()
                if recipe.method == "kde"
            }
            for category, observed in zip(self._categories, self._observations, strict=True)
        ]
        self.needs_zfit, self.columns = self._model.runs_in_zfit, list(self._model.names)

    def describe(self, rng: np.random.Generator) -> dict[str, Any]:
        """The fit's minimum stands for its model and data."""
        entries = [observed.data.n_events for observed in self._observations]
        return {"kind": "replicas", "entries": entries, "minimum": f"{self._minimum:.1f}"}

    @repeating()
    def __call__(self, rngs: Sequence[np.random.Generator]) -> list[list[float]]:
        return [self._refit(rng) or [math.nan] * len(self.columns) for rng in rngs]

    def _refit(self, rng: np.random.Generator) -> list[float] | None:
        observations, channels = [], []
        made: dict[Component, Component] = {}  # channels that share a component share its replica
        try:
            for channel, observed, kernels in zip(
                self._model.channels, self._observations, self._recipes, strict=True
            ):
                controls = {i: control.resampled(rng) for i, control in observed.controls.items()}
                components = list(channel.components)
                for number, control in controls.items():
                    if (old := components[number]) not in made:
                        made[old] = (
                            old.held_by(control)
                            if isinstance(old, FloatingShape)
                            else kernels[number].build(control)
                        )
                    components[number] = made[old]
                channels.append(channel.with_components(components))
                observations.append(Observation(_with_poisson_size(observed.data, rng), controls))
        except SemiparamError:  # such as a control whose resampled weights sum to less than zero
            return None
        model = remeasured(replace(self._model, channels=tuple(channels)), rng)
        analysis = Analysis(model, self._categories)
        likelihood = likelihood_of(analysis, observations, self._signals, TOY_CELLS)
        best = likelihood.best(np.clip(self._start, *likelihood.model.bounds))
        # A replica at a limit is a sound one: leaving it out would narrow the spread.
        return best.x[: len(self.columns)].tolist() if best.converged else None


def _with_poisson_size(data: Observed, rng: np.random.Generator) -> Observed:
    if isinstance(data, Bins):
        return data.resampled(rng)
    return data.subset(np.repeat(np.arange(len(data)), rng.poisson(1.0, len(data))))
