"""The signal that the fit invents or loses when the background is not of its own making."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._cells.bins import Bins
from .._cells.observed import Observed
from .._cells.table import Table
from .._exceptions import SemiparamError, require_count, silenced
from .._inference.analysis import Analysis
from .._inference.procedure import plain_backgrounds
from .._inference.solution import Solution
from .._toys.repeat import repeat
from .drawing import Mixture, for_toy, joined, observations_like, split_at
from .neighbours import Peak
from .positions import Backgrounds, Search, free_shape, held, minimum_of, tested_among
from .response import Binning, Response, binning_of, counts_of, means_of, response_of
from .truths import Truth, usual_truths

_NUMBERS = ("estimate", "error", "predicted")
_PRESENT = 3.0  # the significance from which an excess is kept out of the fitted truths


class Injection(NamedTuple):
    """A true value of the parameter of interest, and the signal that it puts into each sample."""

    value: float
    named: np.ndarray
    signal: Sequence[Mixture]


@dataclass(frozen=True, eq=False)
class BiasToys:
    """Each repetition draws every truth, and fits it at every position, with and without signal."""

    search: Search
    truths: Sequence[Truth]
    mixtures: Sequence[Sequence[Mixture]]
    """What each sample follows under each truth."""
    binning: Binning
    responses: Sequence[Response]
    injections: Sequence[Sequence[Injection]]
    """For each position: none, and the injected signal."""

    @property
    def needs_zfit(self) -> bool:
        """Whether a worker must import zfit."""
        return self.search.needs_zfit

    @property
    def shape(self) -> tuple[int, ...]:
        """Of one repetition's numbers."""
        return len(self.truths), len(self.injections), len(self.injections[0]), len(_NUMBERS)

    @property
    def columns(self) -> list[str]:
        """By truth, position and injection."""
        return [f"{_NUMBERS[n]}:{t},{p},{i}" for t, p, i, n in np.ndindex(self.shape)]

    def describe(self, rng: np.random.Generator) -> dict[str, Any]:
        """What tells this study from any other."""
        first = [counts_of([m.draw(rng) for m in own], self.binning) for own in self.mixtures]
        return {
            "kind": "bias study",
            "truths": hashlib.sha256(np.array(first, dtype=np.float32).tobytes()).hexdigest()[:16],
            "injected": [f"{own[-1].value:.4g}" for own in self.injections],
            **self.search.describe(),
        }

    @cached_property
    def _means(self) -> tuple[list[np.ndarray], list[list[np.ndarray]]]:
        return (
            [means_of(own, self.binning) for own in self.mixtures],
            [[means_of(i.signal, self.binning) for i in own] for own in self.injections],
        )

    def __call__(self, rngs: Sequence[np.random.Generator]) -> list[list[float]]:
        """A row for each generator."""
        return [
            np.ravel(
                [self.fits(n, self.draw(n, rng), rng) for n in range(len(self.truths))]
            ).tolist()
            for rng in rngs
        ]

    def draw(self, truth: int, rng: np.random.Generator) -> list[Observed]:
        """The samples of one toy without signal."""
        return [mixture.draw(rng) for mixture in self.mixtures[truth]]

    def fits(self, truth: int, samples: list[Observed], rng: np.random.Generator) -> np.ndarray:
        """The numbers of that toy by position and injection; NaN where a fit fails."""
        numbers, seed = np.full(self.shape[1:], math.nan), int(rng.integers(2**53))
        # A control that holds signal changes with the injection.
        shared = not any(c.leakage is not None for c in self.search.analysis(0).categories)
        plain: Backgrounds | None = None
        for position, level in np.ndindex(self.shape[1:3]):
            injection, response = self.injections[position][level], self.responses[position]
            analysis = for_toy(self.search.analysis(position), injection.named, seed)
            drawn = [
                joined(sample, signal.draw(rng)) if injection.value and signal.parts else sample
                for sample, signal in zip(samples, injection.signal, strict=True)
            ]
            observations = observations_like(self.search.observations, drawn)
            try:
                if plain is None or not shared:
                    plain = plain_backgrounds(analysis, observations)
                profile = minimum_of(analysis, observations, plain).profile
            except SemiparamError:
                continue
            predicted = 0.0
            if all(isinstance(shape, Table) for shape in self.truths[truth].shapes):
                means = self._means[0][truth] + self._means[1][position][level]
                predicted = response.predicted(counts_of(drawn, self.binning) - means, analysis)
            numbers[position, level] = profile.estimate, profile.error, predicted
        return numbers


class Bias(NamedTuple):
    """Arrays by truth, position and injection, in units of the parameter of interest."""

    values: np.ndarray
    truths: Sequence[Truth]
    left_out: dict[str, float]
    injected: np.ndarray
    """By position."""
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
    search: Search, reference: Solution, truths: Sequence[Truth], inject: float
) -> BiasToys:
    """The toys of a study; ``reference`` gives the samples' sizes and the known peaks."""
    analyses = (search.analysis(i) for i in range(len(search.values)))
    search = replace(
        search, analyses=[held(a, a.model.start, free_shape(a.model)) for a in analyses]
    )
    binning, responses, injections = binning_of(search), [], []
    mixtures = [_mixtures_under(truth, reference) for truth in truths]
    typical = _without_noise(search, mixtures, binning)
    for index in range(len(search.values)):
        solution = search.solve(index)
        try:
            responses.append(response_of(typical.solve(index), binning))
        except SemiparamError:  # any weights keep the mean; these take out less of the noise
            responses.append(response_of(solution, binning))
        values = [0.0, inject * responses[-1].error] if inject else [0.0]
        injections.append([_injection(solution, value) for value in values])
    return BiasToys(search, truths, mixtures, binning, responses, injections)


def _without_noise(search: Search, truths: Sequence[Sequence[Mixture]], binning: Binning) -> Search:
    """The search of a truth's mean sample, which is more like the toys than the data are."""
    mixtures = next((own for own in truths if not any(m.generated for m in own)), None)
    if mixtures is None or any(len(edges) > 1 for edges in binning):
        return search
    samples = []
    for mixture, edges in zip(mixtures, binning, strict=True):
        means, like = np.maximum(mixture.expected(edges), 0.0), mixture.like
        samples.append(
            Bins(tuple(edges), means, like.typical_weight * means if like.is_weighted else None)
        )
    analyses = [
        for_toy(a, a.model.start, None) for a in map(search.analysis, range(len(search.values)))
    ]
    return Search.of(search.values, analyses, observations_like(search.observations, samples))


def _injection(solution: Solution, value: float) -> Injection:
    x, named = solution.profile.at(0.0).x.copy(), len(solution.named)
    model = replace(solution.model, start=x[:named])
    yields = [
        y for own in tested_among(model, [c.signal_yields for c in model.channels]) for y in own
    ]
    model = model.starting_at(yields, [0.0] * len(yields))
    x[:named] = model.starting_at([solution.profile.quantity], [value]).start
    reached = float(solution.profile.quantity(x[:named])[0]) if value else 0.0
    return Injection(reached, x[:named], split_at(solution, x)[1])


def _mixtures_under(truth: Truth, reference: Solution) -> list[Mixture]:
    """The truth takes the background's place in the data, and in the control but for its tilt."""
    mixtures, fitted = [], iter(split_at(reference, reference.best.x)[0])
    for channel, shape in zip(reference.channels, truth.shapes, strict=True):
        for sample in (channel.data, *channel.observation.controls.values()):
            mixture = next(fitted)
            *peaks, (size, table) = mixture.parts
            if sample is not channel.data and sample is not channel.control:
                mixtures.append(mixture)
            elif isinstance(shape, Table):
                points = shape.grid.points
                tilt = (table(points) + 1e-300) / (channel.background_table(points) + 1e-300)
                own = Table(shape.grid, shape.values * tilt).normalised()
                mixtures.append(Mixture(sample, [*peaks, (size, own)]))
            else:
                mixtures.append(Mixture(sample, peaks, (size, shape)))
    return mixtures


def fitted_truths(
    reference: Solution, strong: Sequence[Peak] = ()
) -> tuple[list[Truth], dict[str, float]]:
    """The usual functions, fitted beside the known peaks and whatever excess the data have."""
    tables = [channel.signal_tables for channel in reference.channels]
    absent = tested_among(reference.model, tables)
    if not strong and reference.profile.significance() > _PRESENT:
        absent = [[] for _ in tables]
    peaks = [
        [t for t in own if t not in out] + [t for peak in strong for _, t in peak.signals[number]]
        for number, (own, out) in enumerate(zip(tables, absent, strict=True))
    ]
    return usual_truths(reference.channels, peaks)


def bias_of_search(
    search: Search,
    reference: Solution,
    truths: Sequence[Truth] | None,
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
    rows, seed = repeat(task, n_toys, label="bias study", **running)
    estimates, errors, predicted = map(
        np.ma.masked_invalid, np.moveaxis(rows.reshape(-1, *task.shape), -1, 0)
    )
    injected = np.array([[injection.value for injection in own] for own in task.injections])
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


def bias_of_fit(solution: Solution, truths: Sequence[Truth] | None, **options: Any) -> Bias:
    """The study at a fit's one position."""
    model = replace(solution.analysis.model, start=solution.named)
    analysis = Analysis(model, solution.analysis.categories)
    with silenced():
        search = Search.of([math.nan], [analysis], solution.observations)
    return bias_of_search(search, solution, truths, **options)
