"""Bootstrap replicas of one of our own fits."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._background.adaptive import MODEL_VERSION
from .._inference.solution import Solution
from .experiment import Experiment
from .truth import Resampled


@dataclass(frozen=True, eq=False)
class Replicas(Experiment):
    """Refits on resampled data, controls and constraints.

    They use the shapes that the fit has learnt, so a background keeps its smoothness and a kernel
    its bandwidth: the ties of a resample would pass for structure.
    """

    description: dict[str, Any]

    @classmethod
    def of(cls, solution: Solution) -> Replicas:
        """Of this fit."""
        model = replace(solution.declared, start=solution.named)
        data = [channel.sample for channel in model.channels]
        description = {
            "kind": "replicas",
            "entries": [solution.samples[name].n_events for name in data],
            "minimum": f"{solution.best.value:.1f}",
        }
        truth = {name: Resampled(own, name not in data) for name, own in solution.samples.items()}
        return cls(model.with_shapes(solution.learnt.__getitem__), truth, description)

    @property
    def columns(self) -> list[str]:
        return list(self.model.names)

    def numbers(self, solution: Solution) -> list[float]:
        # A replica at a limit is a sound one: leaving it out would narrow the spread.
        return solution.named.tolist()

    def describe(self, rng: np.random.Generator) -> dict[str, Any]:
        """The fit's minimum stands for its model and data."""
        return self.description

    def in_version_1(self, rng: np.random.Generator) -> dict[str, Any]:
        """What a study file of format version 1 can be held to.

        Sidebands and simulation were then learnt in another way, so their minimum has moved.
        """
        shapes = [own.shape for own in self.model.components]
        if not any(s.recipe.from_sidebands if s.recipe else s.samples for s in shapes):
            return self.description
        kept = {key: self.description[key] for key in ("kind", "entries")}
        return {**kept, "model_version": MODEL_VERSION}
