"""Toys of a search, with the signal drawn apart from the rest."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._background.spectrum import Known
from .._cells.bins import Bins
from .._cells.observed import Observed, counted
from .._cells.sample import Sample
from .._cells.table import Table
from .._inference.analysis import Analysis, Observation
from .._inference.solution import FittedChannel, Solution
from .._toys.experiment import remeasured
from .._toys.sources import Source, truth_like
from .positions import tested_signals, undecided


@dataclass(frozen=True, eq=False)
class Mixture:
    """What one sample follows."""

    like: Observed
    """The real sample, whose bins and typical weight a toy takes."""
    parts: Known
    generated: tuple[float, Source] | None = None
    """A further part that is known by its generator only."""

    def draw(self, rng: np.random.Generator) -> Observed:
        """A Poisson number of events."""
        like, unit = self.like, self.like.typical_weight
        if self.parts:
            drawn = truth_like(like, self.parts, fixed_size=False).draw(rng)
        elif isinstance(like, Bins):
            drawn = like.filled_with(np.zeros(len(like.counts)), rng)
        else:
            drawn = Sample(like.points[:0])
        if isinstance(drawn, Sample) and like.is_weighted:
            drawn = replace(drawn, weights=np.full(len(drawn), unit))
        if self.generated is None or not (n := rng.poisson(self.generated[0] / unit)):
            return drawn
        weights = np.full(n, unit) if like.is_weighted else None
        return joined(drawn, Sample(self.generated[1](rng, n), weights))

    def expected(self, edges: Sequence[np.ndarray]) -> np.ndarray:
        """The mean content of each bin, flat; a generated part is not in it."""
        empty = np.zeros(np.prod([len(own) - 1 for own in edges]))
        return sum((n * table.bin_contents(edges).ravel() for n, table in self.parts), empty)


def joined(first: Observed, second: Observed) -> Observed:
    """Two samples as one, in the form of the first."""
    if isinstance(first, Bins):
        bins = second if isinstance(second, Bins) else counted(second, first.edges)
        variances = first.squares + bins.squares if first.is_weighted else None
        return replace(first, counts=first.counts + bins.counts, variances=variances)
    assert isinstance(second, Sample)
    weights = [own for own in (first.weights, second.weights) if own is not None]
    return Sample(
        np.concatenate((first.points, second.points)), np.concatenate(weights) if weights else None
    )


def observations_like(
    real: Sequence[Observation], samples: Sequence[Observed]
) -> list[Observation]:
    """From one list of each channel's data and then its controls."""
    rest = iter(samples)
    return [Observation(next(rest), {i: next(rest) for i in own.controls}) for own in real]


def mixtures_at(solution: Solution, x: np.ndarray) -> list[Mixture]:
    """What each sample follows at these parameters; the background is the last part."""
    return [
        mixture for channel in solution.channels for mixture in _mixtures(replace(channel, x=x))
    ]


def _mixtures(channel: FittedChannel) -> Iterator[Mixture]:
    yield Mixture(channel.data, [*channel.signals, (channel.yields[-1], channel.background_table)])
    for number, control in channel.observation.controls.items():
        leaked = channel.leaked if control is channel.control else ()
        rest = control.total - sum(size for size, _ in leaked)
        yield Mixture(control, [*leaked, (rest, channel.control_table(number))])


def split_at(solution: Solution, x: np.ndarray) -> tuple[list[Mixture], list[Mixture]]:
    """Each sample without the tested signals, and those signals alone."""
    without, alone = [], []
    for channel, tested in zip(solution.channels, tested_signals(solution.model), strict=True):
        for mixture in _mixtures(replace(channel, x=x)):
            *signals, background = mixture.parts
            parts: dict[bool, list[tuple[float, Table]]] = {False: [], True: []}
            for (size, table), on in zip(signals, tested, strict=False):
                parts[on].append((max(size, 0.0), table))
            without.append(Mixture(mixture.like, [*parts[False], background]))
            alone.append(Mixture(mixture.like, parts[True]))
    return without, alone


def for_toy(analysis: Analysis, truth: np.ndarray, seed: int | None) -> Analysis:
    """The analysis of a toy of these named parameters: all is estimated and measured anew.

    The same ``seed`` gives the constraints the same fluctuation at every position; ``None``, none.
    """
    model, start = analysis.model, truth.copy()
    own = [i for i in model.shape_indices if not model.constrained[i]]
    start[own] = model.start[own]
    model = replace(model, start=np.clip(start, *model.limits))
    if model.constraint is not None:
        model = remeasured(model, None if seed is None else np.random.default_rng(seed))
    categories = undecided(analysis).categories
    return Analysis(model, tuple(replace(c, ready_made=frozenset()) for c in categories))
