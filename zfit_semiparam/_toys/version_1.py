"""Study files of format version 1: how their headers recorded a study, so that they still resume.

The numbers that are hashed here, and their order, must never change.
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._background.adaptive import MODEL_VERSION
from .._background.recipe import Recipe
from .._cells.bins import Bins
from .._cells.observed import events_of
from .._cells.samples import Samples
from .._exceptions import silenced, warn
from .._functions.numbers import total
from .._inference.fitted import Point
from .._model.model import Model
from .identity import (
    ReplicasIdentity,
    SearchIdentity,
    StudyIdentity,
    ToysIdentity,
    header_entries,
    model_version,
)
from .journal import Journal
from .truth import draw


def is_version_1(journal: Journal) -> bool:
    """Whether a file has this format. A scan keeps its rows as they are, and joins no peaks."""
    return journal.version == 1


def resume_version_1(
    journal: Journal, common: dict[str, Any], identity: StudyIdentity, rng: np.random.Generator
) -> None:
    """Check that the file holds this study; ``common`` has the entries of all kinds and formats."""
    with silenced():
        match identity:
            case ToysIdentity():
                entries = _toys_entries(identity, rng)
            case ReplicasIdentity():
                entries = _replicas_entries(identity, rng)
            case SearchIdentity():
                entries = _search_entries(identity)
    if journal.open(common | entries) and isinstance(identity, SearchIdentity):
        warn(
            f"{journal.path} is of a format that does not record all of the data and options. Its "
            "rows are kept; if anything has changed since, choose another output path."
        )


def _short_hash(numbers: Sequence[Any]) -> str:
    """Hash numbers and arrays in single precision."""
    flat = np.concatenate([np.ravel(part) for part in numbers]).astype(np.float32)
    return hashlib.sha256(flat.tobytes()).hexdigest()[:16]


def _toys_entries(identity: ToysIdentity, rng: np.random.Generator) -> dict[str, Any]:
    """Return the settings, and a hash of the first toy and the shapes."""
    model, truth, sums, estimates = identity.model, identity.truth, [], []
    point = Point(model, draw(truth, rng), model.padded(model.start))
    for channel in model.channels:
        shapes = [component.shape for component in channel.components]
        names = [channel.sample, *(name for shape in shapes for name in shape.samples)]
        data, *controls = (events_of(point.samples[name], 1e4).points for name in names)
        exact = (shape for shape in shapes if not (shape.recipe or shape.samples))
        densities = [shape.density(point.values(shape))(data) for shape in exact]
        sums += [array.sum() for array in (data, *controls, *densities)]
        estimates += [
            _recipe_entries(shape.recipe, truth[shape.control].size if shape.control else 0)
            for shape in shapes
            if shape.recipe
        ]
    return {
        "kind": "toys",
        **model_version(model),
        "n_events": sum(truth[channel.sample].size for channel in model.channels),
        "n_signal": identity.n_signal,
        "start": [float(f"{round(value, 9):.6g}") for value in model.start],
        "limits": [[f"{limit:.6g}" for limit in side] for side in model.limits],
        "estimates": estimates,
        "samples": _short_hash(sums),
    }


def _recipe_entries(recipe: Recipe, control_size: int) -> dict[str, Any]:
    settings = recipe.settings
    return {
        "size": control_size,
        "method": recipe.method,
        "transfer": recipe.transfer,
        "windows": "auto" if recipe.auto_window else recipe.windows,
        "transforms": [type(transform).__name__ for transform in settings.transforms],
        "bandwidth": str(settings.bandwidth),
        "adaptive": settings.adaptive,
        "tails": settings.tails,
        **({"safeguard": True} if recipe.safeguard else {}),
    }


def _replicas_entries(identity: ReplicasIdentity, rng: np.random.Generator) -> dict[str, Any]:
    """Sidebands and simulation were then learnt in another way, so their minimum has moved."""
    entries = header_entries(identity, rng)
    shapes = () if identity.model is None else identity.model.modes
    if any(shape.recipe.from_sidebands if shape.recipe else shape.samples for shape in shapes):
        del entries["minimum"]
        entries["model_version"] = MODEL_VERSION
    return entries


def _search_entries(identity: SearchIdentity) -> dict[str, Any]:
    """Return a scan's settings, and a hash of the positions, the samples and the models."""
    models, numbers = identity.usable_models, list[Any]([identity.positions])
    for channel in models[0].channels:
        of_shapes = (name for component in channel.components for name in component.shape.samples)
        for sample in map(identity.samples.__getitem__, (channel.sample, *of_shapes)):
            content = sample.counts if isinstance(sample, Bins) else sample.points
            numbers.append([sample.total, content.sum(), np.square(content).sum()])
    for model in models:
        numbers += _model_numbers(model, identity.samples)
    return {
        "kind": identity.kind,
        **(identity.settings if identity.kind == "scan" else {}),
        # That release gave every search its version of the model, also one that has no use for it.
        **({"model_version": 3} | model_version(models[0])),
        "search": _short_hash(numbers),
    }


def _model_numbers(model: Model, samples: Samples) -> Iterator[Any]:
    tested_yield = model.quantity(total([component.events for component in model.tested]))
    yield from (model.start, *model.limits, tested_yield(model.start)[1])
    if model.constraint:
        yield model.constraint_terms(model.start + 1)[1]
    point = Point(model, samples, model.padded(model.start))
    peaks = (component.shape for channel in model.channels for component in channel.others)
    yield from (point.table(shape).extent for shape in peaks if not shape.samples)
    for channel in model.channels:
        for shape in (component.shape for component in channel.components):
            if recipe := shape.recipe:
                yield [recipe.method == "kde", recipe.transfer, recipe.safeguard]
                yield from (recipe.windows, recipe.settings.box)
            elif shape.samples:  # simulation, which then had the default recipe
                yield from ([False, 0, False], channel.space.box)
