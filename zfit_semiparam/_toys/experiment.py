"""The one way in which all studies repeat a fit: draw toys, fit them together, take a statistic.

Toys, bootstrap replicas, limits from toys, global significances and bias studies differ only in
what they draw and in their statistic.
"""

from __future__ import annotations

import abc
import math
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._cells.bins import Bins
from .._cells.samples import Samples
from .._exceptions import SemiparamError
from .._functions.numbers import Polynomial, total
from .._inference.procedure import TOY_CELLS, learn, solve
from .._inference.solution import Solution
from .._model.model import Model
from .._shapes.shape import Shape
from .truth import Truth, draw

SUMMARY_COLUMNS = ("yield", "error", "significance", "at_limit")
# What the processor's cache holds; no result depends on it.
_BATCH_TOYS, _BATCH_ENTRIES = 16, 24_000


class Toy(NamedTuple):
    """Simulated or resampled samples, and the model to fit to them."""

    model: Model
    samples: Samples

    @property
    def n_entries(self) -> int:
        """The events and the bins that it holds in memory."""
        samples = self.samples.values()
        return sum(len(sample.counts if isinstance(sample, Bins) else sample) for sample in samples)


Repetition = Generator[Toy, Any, Any]
"""Yields each toy that it wants fitted, is sent that fit's statistic, and returns its numbers.

It is sent ``None`` for a failed fit. Which toy comes next may depend on the statistics so far.
"""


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


class ToyTask(abc.ABC):
    """A task for `repeat` whose repetitions draw toys, and take one statistic of each one's fit."""

    @abc.abstractmethod
    def repetition(self, rng: np.random.Generator) -> Repetition:
        """Draw the toys of one repetition, and return its row."""

    @abc.abstractmethod
    def statistic(self, solution: Solution) -> Any:
        """Return what is kept of a toy's fit."""

    def __call__(self, rngs: Sequence[np.random.Generator]) -> list[list[float]]:
        """Return the row of a repetition for each generator."""
        return self.run(map(self.repetition, rngs))

    def run(self, repetitions: Iterable[Repetition]) -> list[Any]:
        """Return the numbers of these repetitions, whose toys are fitted side by side."""
        rows = {}
        for batch in _batches(repetitions):
            while batch:
                statistics = self._statistics([toy for _, _, toy in batch])
                fitted, batch = zip(batch, statistics, strict=True), []
                for (index, repetition, _), statistic in fitted:
                    try:
                        batch.append((index, repetition, repetition.send(statistic)))
                    except StopIteration as finished:
                        rows[index] = finished.value
        return [rows[index] for index in sorted(rows)]

    def _statistics(self, toys: Sequence[Toy]) -> list[Any]:
        """Fit a batch of toys; one whose fit or statistic fails gives ``None``."""
        # Taking small toys through one stage at a time keeps its code in the processor's cache.
        with_shapes = _each(lambda toy: (*toy, learn(*toy)), toys)
        return _each(self.statistic, _each(lambda toy: refit(*toy), with_shapes))


def _batches(repetitions: Iterable[Repetition]) -> Iterator[list[tuple[int, Repetition, Toy]]]:
    """Start as many repetitions at a time as memory allows: each with its index and first toy."""
    batch, n_entries = [], 0
    for index, repetition in enumerate(repetitions):
        batch.append((index, repetition, toy := next(repetition)))
        n_entries += toy.n_entries
        if len(batch) == _BATCH_TOYS or n_entries >= _BATCH_ENTRIES:
            yield batch
            batch, n_entries = [], 0
    yield batch


def _each(stage: Callable[[Any], Any], toys: Sequence[Any]) -> list[Any]:
    """Take each toy through a stage; one that fails, or failed before, is ``None``."""
    results = []
    for toy in toys:
        try:
            results.append(None if toy is None else stage(toy))
        except SemiparamError:
            results.append(None)
    return results


@dataclass(frozen=True, eq=False)
class Experiment(ToyTask):
    """Toys of one model, which starts at the true parameters, with the origin of its samples."""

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

    def draw(self, rng: np.random.Generator) -> Toy:
        """Draw the samples, and what the constraints observe."""
        samples = draw(self.truth, rng)
        return Toy(remeasured(self.model, rng), samples)

    def solve(self, rng: np.random.Generator) -> Solution:
        """Draw one toy and fit it. Its failure is an error that gives the reason."""
        return refit(*self.draw(rng))

    def repetition(self, rng: np.random.Generator) -> Repetition:
        row = yield self.draw(rng)
        return row or [math.nan] * len(self.columns)

    def statistic(self, solution: Solution) -> list[float]:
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
