"""Whether a component's other variable changes along the mass, as it must not for sWeights.

If it does not, weights that depend on the mass alone and are orthogonal to every component leave
any statistic unchanged. Those tried here rise, and bend, across the events of each component:
across the sidebands, and across a peak, where they see a change of its position and of its width.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import legendre
from scipy import special, stats

from .._inference.band import covariance_block
from .._inference.solution import Solution
from .errors import Change, Replicates
from .weights import ChannelWeights

LEVEL = 0.005
_REPLICATES = 64
_ORDER = 2


def trends(values: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """A straight line and a parabola in the values' ranks, as rows."""
    if weights is None:
        ranks = (stats.rankdata(values) - 0.5) / len(values)
    else:
        order, ranks = np.argsort(values), np.empty(len(values))
        ranks[order] = weights[order].cumsum() / (weights.sum() or 1.0)
    return legendre.legvander(2 * ranks - 1, _ORDER).T[1:]


class Independence:
    """The test of independence, on the events of some channels one after another."""

    def __init__(self, solution: Solution, channels: Sequence[ChannelWeights]) -> None:
        stops = np.cumsum([len(channel.data) for channel in channels])
        self._channels = channels
        self._parts = [slice(b - len(c.data), b) for c, b in zip(channels, stops, strict=True)]
        # One contrast spans all channels that have its component.
        contrasts: dict[tuple[str, int], np.ndarray] = {}
        for channel, part in zip(channels, self._parts, strict=True):
            shares = np.abs(channel.yields[:, None] * channel.ratios)
            components = channel.fitted.channel.components
            for component, share in zip(components, shares / shares.sum(axis=0), strict=True):
                name = "" if component.role == "background" else component.name
                rows = (row for x in channel.data.points.T for row in trends(x, share))
                for order, row in enumerate(rows):
                    contrast = contrasts.setdefault((name, order), np.zeros(stops[-1]))
                    contrast[part] = channel.event_weights * share**2 * row
        self._contrasts = np.array(list(map(self._projected, contrasts.values())))
        indices = np.unique(np.concatenate([channel.places for channel in channels]))
        self._covariance = covariance_block(solution.covariance, indices)
        self._leaks = self._slopes_of_leaks(indices)

    def _projected(self, weights: np.ndarray) -> np.ndarray:
        """Return the weights less all that the components explain."""
        pairs = zip(self._channels, self._parts, strict=True)
        return np.concatenate(
            [weights[p] - c.event_weights * (c.ratios @ weights[p] @ c.duals) for c, p in pairs]
        )

    def _slopes_of_leaks(self, indices: np.ndarray) -> np.ndarray:
        """Return how much of each component a contrast lets through as each parameter changes.

        The shape is (contrasts, parameters, components of each channel in turn).
        """
        leaks = []
        for channel, part in zip(self._channels, self._parts, strict=True):
            contrasts, marks = self._contrasts[:, part], np.eye(len(channel.yields))
            of_total = channel.slopes_of_share(marks.sum(axis=0))
            for mark, share in zip(marks, channel.yields[:, None] * channel.ratios, strict=True):
                leak = np.zeros((len(contrasts), len(indices)))
                leak[:, indices.searchsorted(channel.places)] = (
                    contrasts @ channel.slopes_of_share(mark).T - (contrasts * share) @ of_total.T
                )
                leaks.append(leak)
        return np.stack(leaks, axis=-1)

    def p_value(self, weights: np.ndarray, change: Change) -> float:
        """Test that the statistics do not follow the mass; ``change`` alters these ``weights``."""

        def derivative(direction: np.ndarray, step: float) -> np.ndarray:
            return (change(step * direction) - change(-step * direction)) / (2 * step)

        half_error = 0.5 * float(np.linalg.norm(weights))  # of their sum; the size of each step
        # An error of the fitted shares moves a statistic by its mean in the component that leaks.
        means = []
        for channel, part in zip(self._channels, self._parts, strict=True):
            for size, dual in zip(channel.yields, channel.duals, strict=True):
                sweights = np.zeros(len(weights))
                sweights[part] = channel.event_weights * dual
                one_event = sweights / np.hypot(size, np.linalg.norm(sweights))
                means.append(derivative(one_event, half_error))
        design, pulls = Replicates(len(weights), _REPLICATES), []
        for contrast, leaks in zip(self._contrasts, self._leaks, strict=True):
            scale = half_error / float(np.linalg.norm(contrast) or 1.0)
            slopes = leaks @ np.array(means)
            noise = [change(self._projected(signed)) for signed in design.signed(scale * contrast)]
            spread = np.sqrt(np.mean(np.square(noise), axis=0))
            of_fit = np.sum(slopes * (self._covariance @ slopes), axis=0)
            error = np.sqrt((spread / scale) ** 2 + np.abs(of_fit))
            # A statistic that the other variable does not enter moves by its rounding only.
            tested = spread > 1e-9 * np.abs(change(weights) + change(0.5 * scale * contrast))
            pulls += np.abs(derivative(contrast, scale)[tested] / error[tested]).tolist()
        if not pulls:
            return 1.0
        return min(2 * len(pulls) * float(special.stdtr(len(noise), -max(pulls))), 1.0)
