"""The covariance of statistics of sWeighted events, with the mass fit's uncertainty in it.

To first order an event moves a statistic in three ways: by its own weight, through the matrix W,
and through the fitted parameters. The variance is the sum over the events of the square of all
three together, plus what controls, priors, constraints and other channels leave open.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from .._inference.solution import Solution
from .weights import ChannelWeights, Slopes

Change = Callable[[np.ndarray], np.ndarray]
"""From a change of the weights to that of some statistics."""

_FAY_FACTOR = 0.5  # of each weight in a replicate, so that none vanishes
_NULL_EIGENVALUE = 1e-10  # the eigenvalue of a correlation matrix below which nothing moves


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
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each event's effect through W and the fit, and the covariance from elsewhere.

        ``along`` gives the statistics' change for each row of changes of some events' weights.
        """
        by_matrix, gradients = [], []
        for channel, part, slopes in zip(self._channels, self._parts, self._slopes, strict=True):
            # Steps of one standard deviation keep a statistic's rounding out of its error.
            influences = self.weights[part] * channel.duals
            sizes = np.linalg.norm(influences, axis=1) + 1e-300
            steps = channel.event_weights * channel.ratios * sizes[:, None]
            effects = along(part, steps) / sizes[:, None]
            by_matrix.append(-influences.T @ effects)
            root, back = one_sigma_steps(self._inverse[np.ix_(slopes.places, slopes.places)])
            gradient = np.zeros((len(self._inverse), effects.shape[1]))
            gradient[slopes.places] = back @ along(part, root.T @ slopes.of_weights)
            gradients.append(gradient)
        response = self._inverse @ sum(gradients)
        by_fit = [slopes.of_likelihood.T @ response[slopes.places] for slopes in self._slopes]
        return np.vstack(by_matrix) + np.vstack(by_fit), response.T @ self._elsewhere @ response

    def of_sums(self, sums: sparse.csc_array) -> np.ndarray:
        """The covariance of ``sums @ weights``."""
        indirect, elsewhere = self._indirect(lambda part, rows: (sums[:, part] @ rows.T).T)
        direct = sums * self.weights
        mixed = direct @ indirect
        return (direct @ direct.T).toarray() + mixed + mixed.T + indirect.T @ indirect + elsewhere

    def of_statistics(self, change: Change, n_replicates: int) -> np.ndarray:
        """The covariance of statistics that can only be evaluated."""

        def along(part: slice, rows: np.ndarray) -> np.ndarray:
            step, changes = np.zeros(len(self.weights)), []
            for row in rows:
                step[part] = row
                changes.append((change(step) - change(-step)) / 2)
            return np.array(changes)

        indirect, elsewhere = self._indirect(along)
        design = Replicates(len(self.weights), n_replicates)
        direct = np.array([change(step) for step in design.signed(_FAY_FACTOR * self.weights)])
        both = direct / _FAY_FACTOR + design.sums(indirect)
        return both.T @ both / len(both) + elsewhere


class Replicates:
    """Balanced half-samples: orthogonal patterns of signs for groups of events.

    The mean square of a signed sum estimates the sum of the squares, exactly if each event has a
    group of its own, and else to within √(2 / count).
    """

    def __init__(self, n_events: int, count: int) -> None:
        count = 1 << (max(min(count, n_events), 2) - 1).bit_length()
        self._patterns, self._n_events = linalg.hadamard(count, float), n_events
        self._signs = np.random.default_rng(0).choice((-1.0, 1.0), n_events)

    def _grouped(self, values: np.ndarray) -> np.ndarray:
        padded = np.zeros((values.shape[0] + -len(values) % len(self._patterns), *values.shape[1:]))
        padded[: len(values)] = (self._signs * values.T).T
        return padded.reshape(-1, len(self._patterns), *values.shape[1:])

    def signed(self, values: np.ndarray) -> Iterator[np.ndarray]:
        """A value for each event, with the signs of each replicate in turn."""
        grouped = self._grouped(values)
        return ((grouped * pattern).ravel()[: self._n_events] for pattern in self._patterns)

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Return the signed sum of the events' rows in each replicate."""
        return self._patterns @ self._grouped(values).sum(axis=0)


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
