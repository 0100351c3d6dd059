"""What a study file records of its study's inputs, so that no other study is added to it.

The entries are part of the file's format, and so are the names of the classes that are digested.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._cells.observed import events_of
from .._cells.samples import Samples
from .._model.digest import digest
from .._model.model import Model
from .truth import Truth, draw


@dataclass(frozen=True, eq=False)
class ToysIdentity:
    """The inputs of toys of one model."""

    model: Model
    truth: Truth
    n_signal: float


@dataclass(frozen=True, eq=False)
class ReplicasIdentity:
    """The inputs of a bootstrap. The fit's minimum stands for its model and data."""

    n_entries: Sequence[int]
    minimum: float
    model: Model | None = None
    """``None`` for replicas of a zfit loss."""


@dataclass(frozen=True, eq=False)
class SearchIdentity:
    """The inputs of a scan, or of toys that are fitted at a scan's positions."""

    kind: str
    positions: np.ndarray
    models: Sequence[Model | str]
    samples: Samples
    settings: Mapping[str, Any] = field(default_factory=dict)
    draw_truths: Callable[[np.random.Generator], Any] | None = None
    """Draws counts from each of a bias study's truths."""

    @property
    def usable_models(self) -> list[Model]:
        """The models of the positions that have one."""
        return [model for model in self.models if isinstance(model, Model)]


StudyIdentity = ToysIdentity | ReplicasIdentity | SearchIdentity

LOSS_REPLICAS = "bootstrap"
"""The kind of a file that holds replicas of a zfit loss."""


def header_entries(identity: StudyIdentity, rng: np.random.Generator) -> dict[str, Any]:
    """Return the identity as JSON. The first toy, from ``rng``, stands for a user's generator."""
    match identity:
        case ToysIdentity(model, truth, n_signal):
            sums = [events_of(sample, 1e4).points.sum() for sample in draw(truth, rng).values()]
            return {
                "kind": "toys",
                **model_version(model),
                "n_signal": n_signal,
                "model": digest(model),
                "samples": digest(truth, sums),
            }
        case ReplicasIdentity(n_entries, minimum, model):
            kind = LOSS_REPLICAS if model is None else "replicas"
            entries = {"kind": kind, "entries": list(n_entries), "minimum": f"{minimum:.1f}"}
            # A new version moves the minimum of a background from sidebands, not of a control's.
            shapes = () if model is None else model.modes
            moves = any(shape.recipe and shape.recipe.from_sidebands for shape in shapes)
            return entries | model_version(model) if model and moves else entries
        case SearchIdentity(kind, positions, models, samples, settings, draw_truths):
            return {
                "kind": kind,
                **({"truths": digest(draw_truths(rng))} if draw_truths else {}),
                **settings,
                **model_version(identity.usable_models[0]),
                "positions": digest(positions),
                "model": digest(models),
                "samples": digest(samples),
            }


def model_version(model: Model) -> dict[str, int]:
    """Return the entry with the version of the profiled background, if the model has one."""
    version = max((shape.recipe.version for shape in model.modes if shape.recipe), default=0)
    return {"model_version": version} if version else {}
