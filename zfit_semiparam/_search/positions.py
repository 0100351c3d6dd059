"""One set of samples, and a model of them for each position of the signal."""

from __future__ import annotations

import itertools
import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._cells.samples import Samples
from .._cells.table import Table
from .._exceptions import SemiparamError
from .._functions.numbers import Function, total
from .._inference.solution import Solution
from .._limits import LIMITS, require_size
from .._model.channel import Channel
from .._model.model import Model
from .._toys.experiment import refit, remeasured
from .._toys.identity import SearchIdentity
from .moving import Moving

_MOST_POSITIONS = 400


@dataclass(frozen=True, eq=False)
class Search:
    """The positions, the model at each, and the samples that all of them share."""

    values: np.ndarray
    models: Sequence[Model | str]
    """A string says why a position has none."""
    samples: Samples

    @classmethod
    def along(cls, moving: Moving, values: np.ndarray, samples: Samples) -> Search:
        """The search at these positions, of which at least one must have a model."""
        models: list[Model | str] = []
        for value in values.tolist():
            try:
                model = moving.at(value)
                for channel in model.channels:
                    starting_peaks(model, channel)
                models.append(model)
            except SemiparamError as error:
                models.append(str(error))
        if all(isinstance(model, str) for model in models):
            raise SemiparamError(f"At {moving.name} = {values[0]:g}: {models[0]}")
        return cls(values, models, samples)

    def model(self, index: int) -> Model:
        """The model at one position, or the error that keeps it from having one."""
        if isinstance(model := self.models[index], str):
            raise SemiparamError(model)
        return model

    @property
    def usable(self) -> list[Model]:
        """The models of the positions that have one."""
        return [model for model in self.models if isinstance(model, Model)]

    def solve(self, index: int) -> Solution:
        """The fit at one position."""
        return self.fitted(self.model(index))

    def fitted(self, model: Model) -> Solution:
        """The fit of any model of these samples."""
        return refit(model, self.samples, guess_yields=True)

    def only(self, indices: Any) -> Search:
        """Return the search at some of its positions."""
        return replace(self, values=self.values[indices], models=[self.models[i] for i in indices])

    @property
    def needs_zfit(self) -> bool:
        """Whether a worker must import zfit."""
        return any(model.runs_in_zfit for model in self.usable)

    def identity(self, kind: str, **settings: Any) -> SearchIdentity:
        """Return what a study file of this kind records of the search and of these settings."""
        return SearchIdentity(kind, self.values, self.models, self.samples, settings)


def checked_values(values: Any) -> np.ndarray:
    """The user's positions as an array."""
    try:
        array = np.array(list(itertools.islice(values, LIMITS["scan positions"] + 1)), dtype=float)
    except (TypeError, ValueError):
        array = np.empty(0)
    if len(array) > LIMITS["scan positions"]:
        require_size("scan positions", max(operator.length_hint(values), len(array)))
    if array.ndim != 1 or not len(array) or not np.isfinite(array).all():
        raise SemiparamError(f"values must be one or more finite numbers, not {values!r}.")
    return array


def tested_yield(model: Model) -> Function:
    """The total yield of the components that the parameter of interest scales."""
    if not model.tested:
        raise SemiparamError("No signal's yield depends on the parameter of interest.")
    return total([component.events for component in model.tested])


def starting_peaks(model: Model, channel: Channel) -> list[Table]:
    """A channel's signals and known components before the fit, but for those yet to be learnt."""
    start, shapes = model.padded(model.start), (component.shape for component in channel.others)
    return [shape.table(start[model.slot(shape)]) for shape in shapes if not shape.samples]


def for_toy(model: Model, truth: np.ndarray, seed: int | None) -> Model:
    """The model for a toy of these named parameters: all is learnt and measured anew.

    The same ``seed`` gives the constraints the same fluctuation at every position; ``None``, none.
    """
    start, free_shape = truth.copy(), [i for i in model.shape_indices if not model.constrained[i]]
    start[free_shape] = model.start[free_shape]
    model = replace(model, start=np.clip(start, *model.limits)).afresh()
    return remeasured(model, None if seed is None else np.random.default_rng(seed))


def along_floating_position(solution: Solution, search: Any) -> tuple[Search, int]:
    """The search that a fit with a floating position amounts to, and that parameter's index."""
    positions, model = solution.positions, solution.declared
    if len(positions) != 1:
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
            f"search={model.channels[0].space.box[0]}."
        )
    count = min(math.ceil(2 * (upper - lower) / half_width) + 2, _MOST_POSITIONS)
    moving = Moving(replace(model, start=solution.named), model.names[index])
    return Search.along(moving, np.linspace(lower, upper, count), solution.samples), index
