"""Whether the background's other variable changes along the mass, as it must not for sWeights.

If it does not, weights that depend on the mass alone and are orthogonal to every component leave
any statistic unchanged. Those tried here rise across the sidebands, and bend across them.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import legendre
from scipy import special, stats

from .._inference.solution import Solution
from .errors import Change, Replicates, one_sigma_steps
from .weights import ChannelWeights

LEVEL = 0.005
_REPLICATES = 64
_ORDER = 2
_MATTERS = 0.2  # the pull that an error of the fitted shares must be able to fake


def trends(values: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """A straight line and a parabola in the values' ranks, as rows."""
    if weights is None:
        ranks = (stats.rankdata(values) - 0.5) / len(values)
    else:
        order, ranks = np.argsort(values), np.empty(len(values))
        ranks[order] = weights[order].cumsum() / weights.sum()
    return legendre.legvander(2 * ranks - 1, _ORDER).T[1:]


class Independence:
    """The test, for the events of some channels one after another."""

    def __init__(self, solution: Solution, channels: Sequence[ChannelWeights]) -> None:
        self._stops = np.cumsum([len(channel.data) for channel in channels])[:-1]
        self._bases, rows = [], []
        for channel in channels:
            components = channel.fitted.channel.components
            is_background = np.array([own.role == "background" for own in components])
            share = (is_background * channel.yields) @ channel.ratios
            slopes = channel.slopes_of_share(is_background)
            slopes -= share * channel.slopes_of_share(np.ones(len(components)))
            covariance = solution.covariance.matrix[np.ix_(channel.places, channel.places)]
            basis = np.vstack((channel.ratios, _leading(one_sigma_steps(covariance)[0].T @ slopes)))
            basis /= np.linalg.norm(basis, axis=1, keepdims=True)
            duals = np.linalg.pinv((basis * channel.own) @ basis.T, 1e-10) @ (basis * channel.own)
            self._bases.append((basis, duals))
            share = share.clip(0, 1)
            rows.append(
                [
                    channel.own * share**2 * t
                    for x in channel.data.points.T
                    for t in trends(x, share)
                ]
            )
        self._contrasts = [
            self._projected(
                np.concatenate([own[i] if i < len(own) else 0 * own[0] for own in rows])
            )
            for i in range(max(map(len, rows)))
        ]

    def _projected(self, weights: np.ndarray) -> np.ndarray:
        """Less all that the components, or the fit's errors on their shares, could explain."""
        parts = zip(np.split(weights, self._stops), self._bases, strict=True)
        return np.concatenate([own - (basis @ own) @ duals for own, (basis, duals) in parts])

    def p_value(self, weights: np.ndarray, change: Change) -> float:
        """That the statistics do not follow the mass; ``change`` alters these ``weights``."""
        design, pulls = Replicates(len(weights), _REPLICATES), []
        for contrast in self._contrasts:
            step = contrast * 0.5 * np.linalg.norm(weights) / max(np.linalg.norm(contrast), 1e-300)
            noise = np.array([change(self._projected(own)) for own in design.signed(step)])
            spread, found = np.sqrt(np.mean(noise**2, axis=0)), (change(step) - change(-step)) / 2
            # A statistic that the other variable does not enter moves by its rounding only.
            tested = spread > 1e-9 * np.abs(change(weights) + change(0.5 * step))
            pulls += np.abs(found[tested] / spread[tested]).tolist()
        if not pulls:
            return 1.0
        return min(2 * len(pulls) * float(special.stdtr(len(noise), -max(pulls))), 1.0)


def _leading(rows: np.ndarray) -> np.ndarray:
    """Their principal components, as far as they matter."""
    sizes, directions = np.linalg.eigh(rows @ rows.T)
    return directions[:, sizes > _MATTERS**2].T @ rows
