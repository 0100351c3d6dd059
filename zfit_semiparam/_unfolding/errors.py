"""The covariance of statistics of sWeighted events, with the mass fit's uncertainty in it.

To first order an event moves a statistic in three ways: by its own weight, through the matrix W,
and through the fitted parameters. The variance is the sum over the events of the square of all
three together, plus what controls, priors, constraints and other channels leave open.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from .._inference.solution import Solution
from .weights import ChannelWeights, Slopes

Change = Callable[[np.ndarray], np.ndarray]
"""From a change of the weights to that of some statistics."""

_FAY_FACTOR = 0.5  # of each weight in a replicate, so that none vanishes
_NULL_EIGENVALUE = 1e-10  # the eigenvalue of a correlation matrix below which nothing moves


class _Factors(NamedTuple):
    """Some events' effects on the statistics, ``influences.T @ effects``, which is never formed."""

    part: slice
    influences: np.ndarray
    effects: np.ndarray


class Propagation:
    """The errors of the sWeights of a sum of components, in some channels' events in turn."""

    def __init__(
        self, solution: Solution, channels: Sequence[ChannelWeights], chosen: Sequence[np.ndarray]
    ) -> None:
        self._solution, self._channels, self._chosen = solution, channels, chosen
        self.weights = np.concatenate(
            [c.of(marks) for c, marks in zip(channels, chosen, strict=True)]
        )
        stops = np.cumsum([len(channel.data) for channel in channels])
        self._parts = [slice(b - len(c.data), b) for c, b in zip(channels, stops, strict=True)]

    @cached_property
    def _slopes(self) -> list[Slopes]:
        return [c.slopes(marks) for c, marks in zip(self._channels, self._chosen, strict=True)]

    @cached_property
    def _inverse(self) -> np.ndarray:
        return self._solution.likelihood.inverse_hessian(self._solution.best).matrix

    @cached_property
    def _elsewhere(self) -> np.ndarray:
        """The covariance of the likelihood's gradient that does not come from these events."""
        likelihood, x = self._solution.likelihood, self._solution.best.x
        spread, unfolded = likelihood.penalty(x)[2], [c.fitted.channel for c in self._channels]
        for term in likelihood.terms:
            if term.channel not in unfolded:
                spread[np.ix_(term.places, term.places)] += term.score_variance(x)
        return spread

    def _indirect(
        self, along: Callable[[slice, np.ndarray], np.ndarray]
    ) -> tuple[list[_Factors], np.ndarray]:
        """Return the events' effects through W and the fit, and the covariance from elsewhere.

        ``along`` gives the statistics' change for each row of changes of some events' weights.
        """
        by_matrix, gradients = [], []
        for channel, part, slopes in zip(self._channels, self._parts, self._slopes, strict=True):
            # Steps of one standard deviation keep a statistic's rounding out of its error.
            influences = self.weights[part] * channel.duals
            sizes = np.linalg.norm(influences, axis=1) + 1e-300
            steps = channel.event_weights * channel.ratios * sizes[:, None]
            effects = along(part, steps) / sizes[:, None]
            by_matrix.append(_Factors(part, influences, -effects))
            root, back = one_sigma_steps(self._inverse[np.ix_(slopes.places, slopes.places)])
            gradient = np.zeros((len(self._inverse), effects.shape[1]))
            gradient[slopes.places] = back @ along(part, root.T @ slopes.of_weights)
            gradients.append(gradient)
        response = self._inverse @ sum(gradients)
        factors = [
            _Factors(
                part,
                np.vstack((influences, slopes.of_likelihood)),
                np.vstack((effects, response[slopes.places])),
            )
            for (part, influences, effects), slopes in zip(by_matrix, self._slopes, strict=True)
        ]
        return factors, response.T @ self._elsewhere @ response

    def of_sums(self, sums: sparse.csc_array | np.ndarray) -> np.ndarray:
        """Return the covariance of ``sums @ weights``."""
        factors, covariance = self._indirect(lambda part, rows: _times(sums[:, part], rows).T)
        direct = sums * self.weights
        covariance += direct @ direct.T
        for part, influences, effects in factors:
            mixed = _times(direct[:, part], influences) @ effects
            covariance += mixed + mixed.T + effects.T @ (influences @ influences.T) @ effects
        return covariance

    def of_statistics(self, change: Change, n_replicates: int) -> np.ndarray:
        """The covariance of statistics that can only be evaluated."""

        def along(part: slice, rows: np.ndarray) -> np.ndarray:
            step, changes = np.zeros(len(self.weights)), []
            for row in rows:
                step[part] = row
                changes.append((change(step) - change(-step)) / 2)
            return np.array(changes)

        factors, elsewhere = self._indirect(along)
        design = Replicates(len(self.weights), n_replicates)
        direct = np.array([change(step) for step in design.signed(_FAY_FACTOR * self.weights)])
        both = direct / _FAY_FACTOR
        for part, influences, effects in factors:
            both += design.sums(part, influences) @ effects
        return both.T @ both / len(both) + elsewhere


class Replicates:
    """Balanced half-samples: orthogonal patterns of signs for groups of events.

    The mean square of a signed sum estimates the sum of the squares, exactly if each event has a
    group of its own, and else to within √(2 / count).
    """

    def __init__(self, n_events: int, count: int) -> None:
        count = 1 << (max(min(count, n_events), 2) - 1).bit_length()
        self._patterns = linalg.hadamard(count, float)
        self._signs = np.random.default_rng(0).choice((-1.0, 1.0), n_events)

    def signed(self, values: np.ndarray) -> Iterator[np.ndarray]:
        """Yield a value for each event, with the signs of each replicate in turn."""
        padding = -len(values) % len(self._patterns)
        grouped = np.pad(self._signs * values, (0, padding)).reshape(-1, len(self._patterns))
        return ((grouped * pattern).ravel()[: len(values)] for pattern in self._patterns)

    def sums(self, part: slice, rows: np.ndarray) -> np.ndarray:
        """Return each replicate's signed sum of each row, which has values for some events."""
        count = len(self._patterns)
        groups = np.arange(part.start, part.stop) % count
        return self._patterns @ np.transpose(
            [np.bincount(groups, self._signs[part] * row, count) for row in rows]
        )


def _times(sums: Any, rows: np.ndarray) -> np.ndarray:
    """Return ``sums @ rows.T`` without the copy of the rows that a sparse product would make."""
    return np.transpose([sums @ row for row in rows])


def one_sigma_steps(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Columns of independent one-sigma steps, and the map from changes along them to a gradient."""
    scales = np.sqrt(np.abs(covariance.diagonal()))
    inverse = np.divide(1.0, scales, out=np.zeros(len(scales)), where=scales > 0)
    values, vectors = np.linalg.eigh(covariance * np.outer(inverse, inverse))
    sizes, vectors = (
        np.sqrt(values[values > _NULL_EIGENVALUE]),
        vectors[:, values > _NULL_EIGENVALUE],
    )
    return scales[:, None] * vectors * sizes, inverse[:, None] * vectors / sizes
