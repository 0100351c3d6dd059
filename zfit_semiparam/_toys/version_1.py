"""What a study file of format version 1 says of its toys, so that it can be recognised."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._background.recipe import Recipe
from .._cells.observed import events_of
from .._inference.fitted import Point
from .experiment import Experiment, model_version
from .truth import draw


def short_hash(numbers: Sequence[Any]) -> str:
    """Of numbers and arrays, in single precision."""
    flat = np.concatenate([np.ravel(own) for own in numbers]).astype(np.float32)
    return hashlib.sha256(flat.tobytes()).hexdigest()[:16]


def description_of_toys(experiment: Experiment, rng: np.random.Generator) -> dict[str, Any]:
    """The settings, and a digest of the first toy and the shapes."""
    model, truth, sums, estimates = experiment.model, experiment.truth, [], []
    point = Point(model, draw(truth, rng), model.padded(model.start))
    for channel in model.channels:
        shapes = [own.shape for own in channel.components]
        names = [channel.sample, *(name for shape in shapes for name in shape.samples)]
        data, *controls = (events_of(point.samples[name], 1e4).points for name in names)
        exact = (shape for shape in shapes if not (shape.recipe or shape.samples))
        densities = [shape.density(point.values(shape))(data) for shape in exact]
        sums += [array.sum() for array in (data, *controls, *densities)]
        estimates += [
            _of_recipe(shape.recipe, truth[shape.control].size if shape.control else 0)
            for shape in shapes
            if shape.recipe
        ]
    return {
        "kind": "toys",
        **model_version(model),
        "n_events": sum(truth[channel.sample].size for channel in model.channels),
        "n_signal": experiment.n_signal,
        "start": [float(f"{round(value, 9):.6g}") for value in model.start],
        "limits": [[f"{limit:.6g}" for limit in side] for side in model.limits],
        "estimates": estimates,
        "samples": short_hash(sums),
    }


def _of_recipe(recipe: Recipe, size: int) -> dict[str, Any]:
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
