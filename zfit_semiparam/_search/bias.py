"""The signal that the fit invents or loses when the background is not of its own making."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._cells.bins import Bins
from .._cells.samples import Samples
from .._cells.table import Table
from .._exceptions import SemiparamError, require_count, silenced
from .._inference.solution import Solution
from .._toys.experiment import Repetition, Toy, ToyTask
from .._toys.repeat import repeat
from .._toys.truth import Mixture, draw, truth_at, truth_of
from .peaks import Peak
from .positions import Search, for_toy
from .response import Binning, Response, binning_of, counts_of, means_of, response_of
from .truths import TrueBackground, usual_truths

_NUMBERS = ("estimate", "error", "predicted")
_EXCESS_SIGMAS = 3.0  # the significance from which an excess is kept out of the fitted truths


class Injection(NamedTuple):
    """A true value of the parameter of interest, and the signal that it puts into each sample."""

    value: float
    named: np.ndarray
    signal: Mapping[str, Mixture]


@dataclass(frozen=True, eq=False)
class BiasToys(ToyTask):
    """Each repetition draws every truth, and fits it at every position, with and without signal."""

    search: Search
    truths: Sequence[TrueBackground]
    mixtures: Sequence[Mapping[str, Mixture]]
    """What each sample follows under each truth."""
    binning: Binning
    responses: Sequence[Response]
    injections: Sequence[Sequence[Injection]]
    """The injections at each position: none, and the injected signal."""

    @property
    def needs_zfit(self) -> bool:
        """Whether a worker must import zfit."""
        return self.search.needs_zfit

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one repetition's numbers."""
        return len(self.truths), len(self.injections), len(self.injections[0]), len(_NUMBERS)

    @property
    def columns(self) -> list[str]:
        """The numbers' names, by truth, position and injection."""
        return [f"{_NUMBERS[n]}:{t},{p},{i}" for t, p, i, n in np.ndindex(self.shape)]

    @cached_property
    def _means(self) -> tuple[list[np.ndarray], list[list[np.ndarray]]]:
        return (
            [means_of(mixtures, self.binning) for mixtures in self.mixtures],
            [[means_of(i.signal, self.binning) for i in levels] for levels in self.injections],
        )

    def statistic(self, solution: Solution) -> tuple[float, float]:
        return solution.profile.estimate, solution.profile.error

    def repetition(self, rng: np.random.Generator) -> Repetition:
        row = []
        for truth, mixtures in enumerate(self.mixtures):
            row.append((yield from self.at_each_position(truth, draw(mixtures, rng), rng)))
        return np.ravel(row).tolist()

    def at_each_position(
        self, truth: int, samples: Samples, rng: np.random.Generator
    ) -> Repetition:
        """Fit a toy without signal, by position and injection; a failed fit's numbers are NaN."""
        numbers, seed = np.full(self.shape[1:], math.nan), int(rng.integers(2**53))
        for position, level in np.ndindex(self.shape[1:3]):
            injection, response = self.injections[position][level], self.responses[position]
            model = for_toy(self.search.model(position), injection.named, seed)
            drawn = samples.adding(draw(injection.signal, rng)) if injection.value else samples
            if (fitted := (yield Toy(model, drawn))) is None:
                continue
            predicted = 0.0
            if all(isinstance(shape, Table) for shape in self.truths[truth].shapes):
                means = self._means[0][truth] + self._means[1][position][level]
                predicted = response.predicted(counts_of(drawn, self.binning) - means, model)
            numbers[position, level] = *fitted, predicted
        return numbers


class Bias(NamedTuple):
    """Arrays by truth, position and injection, in units of the parameter of interest."""

    values: np.ndarray
    truths: Sequence[TrueBackground]
    left_out: dict[str, float]
    injected: np.ndarray
    """The injected signal at each position."""
    biases: np.ndarray
    bias_errors: np.ndarray
    errors: np.ndarray
    """The mean error of a fit."""
    spreads: np.ndarray
    n_failed: np.ndarray
    n_toys: int
    seed: int
    threshold: float
    data_sizes: Sequence[float]


def bias_toys(
    search: Search, reference: Solution, truths: Sequence[TrueBackground], inject: float
) -> BiasToys:
    """The toys of a study; ``reference`` gives the samples' sizes and the known peaks."""
    models = map(search.model, range(len(search.values)))
    search = replace(search, models=[model.fixing(model.free_shape()) for model in models])
    binning, responses, injections = binning_of(search), [], []
    mixtures = [_mixtures_under(truth, reference) for truth in truths]
    typical = _asimov_search(search, mixtures, binning)
    for index in range(len(search.values)):
        solution = search.solve(index)
        try:
            responses.append(response_of(typical.solve(index), binning))
        except SemiparamError:  # any weights keep the mean; these take out less of the noise
            responses.append(response_of(solution, binning))
        values = [0.0, inject * responses[-1].error] if inject else [0.0]
        injections.append([_injection(solution, value) for value in values])
    return BiasToys(search, truths, mixtures, binning, responses, injections)


def _asimov_search(
    search: Search, truths: Sequence[Mapping[str, Mixture]], binning: Binning
) -> Search:
    """The search of a truth's mean sample, which is more like the toys than the data are."""
    truth = next(
        (mixtures for mixtures in truths if not any(m.generated for m in mixtures.values())), None
    )
    if truth is None or any(len(edges) > 1 for edges in binning.values()):
        return search
    samples = {}
    for name, edges in binning.items():
        means, like = np.maximum(truth[name].expected(edges), 0.0), truth[name].like
        variances = like.typical_weight * means if like.is_weighted else None
        samples[name] = Bins(tuple(edges), means, variances)
    models = [for_toy(model, model.start, None) for model in search.usable]
    return Search(search.values, models, Samples(samples))


def _injection(solution: Solution, value: float) -> Injection:
    x, named = solution.profile.at(0.0).x.copy(), len(solution.named)
    model, tested = replace(solution.model, start=x[:named]), solution.model.tested
    model = model.starting_at([component.events for component in tested], [0.0] * len(tested))
    x[:named] = model.starting_at([model.interest], [value]).start
    reached = float(solution.profile.quantity.value(x)) if value else 0.0
    return Injection(reached, x[:named], truth_of(solution.at(x), tested))


def _mixtures_under(truth: TrueBackground, reference: Solution) -> dict[str, Mixture]:
    """The truth takes the background's place in the data, and in the control but for its tilt."""
    model = reference.model
    backgrounds = [channel.background for channel in model.channels]
    rest = truth_at(reference.point, without=[*model.tested, *backgrounds])
    mixtures = dict(rest)
    for channel, shape in zip(reference.channels, truth.shapes, strict=True):
        by_sample = {channel.channel.sample: (channel.background_events, channel.background_table)}
        if (control := channel.shape.control) is not None:
            size = reference.samples[control].total - sum(n for n, _ in channel.leaked)
            by_sample[control] = size, channel.control_table
        for name, (size, table) in by_sample.items():
            if isinstance(shape, Table):
                points = shape.grid.points
                tilt = (table(points) + 1e-300) / (channel.background_table(points) + 1e-300)
                tilted = Table(shape.grid, shape.values * tilt).normalised()
                mixtures[name] = replace(rest[name], parts=[*rest[name].parts, (size, tilted)])
            else:
                mixtures[name] = replace(rest[name], generated=(size, shape))
    return mixtures


def fitted_truths(
    reference: Solution, strong: Sequence[Peak] = ()
) -> tuple[list[TrueBackground], dict[str, float]]:
    """The usual functions, fitted beside the known peaks and whatever excess the data have."""
    is_present = not strong and reference.profile.significance() > _EXCESS_SIGMAS
    absent = () if is_present else reference.model.tested
    peaks = [
        [
            reference.point.table(component.shape)
            for component in fitted.channel.others
            if component not in absent
        ]
        + [table for peak in strong for _, table in peak.signals[fitted.channel.name]]
        for fitted in reference.channels
    ]
    return usual_truths(reference.channels, peaks)


def bias_of_search(
    search: Search,
    reference: Solution,
    truths: Sequence[TrueBackground] | None,
    strong: Sequence[Peak] = (),
    *,
    n_toys: int = 50,
    inject: float = 3.0,
    threshold: float = 0.2,
    **running: Any,
) -> Bias:
    """Run the toys. A toy's linear prediction has a mean of zero, so taking it off leaves the
    bias and removes most of the noise."""
    n_toys = require_count("n_toys", n_toys, 5)
    if not 0 <= inject < math.inf:
        raise SemiparamError(f"inject is a number of errors, from zero up, not {inject!r}.")
    if not 0 < threshold < math.inf:
        raise SemiparamError(f"threshold must be a positive share of the error, not {threshold!r}.")
    with silenced():
        truths, left_out = (truths, {}) if truths else fitted_truths(reference, strong)
        task = bias_toys(search, reference, truths, inject)
    identity = replace(
        task.search.identity(
            "bias study", injected=[f"{i[-1].value:.4g}" for i in task.injections]
        ),
        draw_truths=lambda rng: [counts_of(draw(m, rng), task.binning) for m in task.mixtures],
    )
    rows, seed = repeat(task, n_toys, identity, label="bias study", **running)
    estimates, errors, predicted = map(
        np.ma.masked_invalid, np.moveaxis(rows.reshape(-1, *task.shape), -1, 0)
    )
    injected = np.array([[injection.value for injection in levels] for levels in task.injections])
    biases, bias_errors = controlled_mean(estimates - injected, predicted)
    return Bias(
        search.values,
        truths,
        left_out,
        injected[:, -1],
        biases,
        bias_errors,
        errors.mean(axis=0).filled(math.nan),
        estimates.std(axis=0, ddof=1).filled(math.nan),
        n_toys - estimates.count(axis=0),
        n_toys,
        seed,
        threshold,
        [channel.data.effective_size for channel in reference.channels],
    )


def controlled_mean(values: Any, predicted: Any) -> tuple[np.ndarray, np.ndarray]:
    """The mean along the first axis and its error, given a correlated quantity of zero mean."""
    values, predicted = np.ma.masked_invalid(values), np.ma.masked_invalid(predicted)
    count, offset = values.count(axis=0), predicted.mean(axis=0)
    centred = predicted - offset
    squares = (centred**2).sum(axis=0) + 1e-300
    residuals = values - predicted * (centred * values).sum(axis=0) / squares
    variance = residuals.var(axis=0, ddof=2) * (1 / np.maximum(count, 1) + offset**2 / squares)
    mean = np.ma.masked_where(count < 3, residuals.mean(axis=0))
    return np.ma.filled(mean, math.nan), np.sqrt(np.ma.filled(variance, math.nan))


def bias_of_fit(
    solution: Solution, truths: Sequence[TrueBackground] | None, **options: Any
) -> Bias:
    """The study at a fit's one position."""
    model = replace(solution.declared, start=solution.named)
    search = Search(np.array([math.nan]), [model], solution.samples)
    return bias_of_search(search, solution, truths, **options)
