"""Whether the background's other variable changes along the mass, as it must not for sWeights.

If it does not, weights that depend on the mass alone and are orthogonal to every component leave
any statistic unchanged. Those tried here rise across the sidebands, and bend across them.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import legendre
from scipy import special, stats

from .._inference.band import covariance_block
from .._inference.solution import Solution
from .errors import Change, Replicates, one_sigma_steps
from .weights import ChannelWeights

LEVEL = 0.005
_REPLICATES = 64
_ORDER = 2
_RELEVANT_PULL = 0.2  # the pull that an error of the fitted shares must be able to fake


def trends(values: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """A straight line and a parabola in the values' ranks, as rows."""
    if weights is None:
        ranks = (stats.rankdata(values) - 0.5) / len(values)
    else:
        order, ranks = np.argsort(values), np.empty(len(values))
        ranks[order] = weights[order].cumsum() / weights.sum()
    return legendre.legvander(2 * ranks - 1, _ORDER).T[1:]


class Independence:
    """The test of independence, on the events of some channels one after another."""

    def __init__(self, solution: Solution, channels: Sequence[ChannelWeights]) -> None:
        self._stops = np.cumsum([len(channel.data) for channel in channels])[:-1]
        self._bases, rows = [], []
        for channel in channels:
            components = channel.fitted.channel.components
            is_background = np.array([component.role == "background" for component in components])
            share = (is_background * channel.yields) @ channel.ratios
            slopes = channel.slopes_of_share(is_background)
            slopes -= share * channel.slopes_of_share(np.ones(len(components)))
            covariance = covariance_block(solution.covariance, channel.places)
            basis = np.vstack(
                (channel.ratios, _principal_components(one_sigma_steps(covariance)[0].T @ slopes))
            )
            basis /= np.linalg.norm(basis, axis=1, keepdims=True)
            duals = np.linalg.pinv((basis * channel.event_weights) @ basis.T, 1e-10) @ (
                basis * channel.event_weights
            )
            self._bases.append((basis, duals))
            share = share.clip(0, 1)
            rows.append(
                [
                    channel.event_weights * share**2 * t
                    for x in channel.data.points.T
                    for t in trends(x, share)
                ]
            )
        self._contrasts = [
            self._projected(
                np.concatenate(
                    [
                        trend_rows[i] if i < len(trend_rows) else 0 * trend_rows[0]
                        for trend_rows in rows
                    ]
                )
            )
            for i in range(max(map(len, rows)))
        ]

    def _projected(self, weights: np.ndarray) -> np.ndarray:
        """Take off the weights all that the components, or errors on their shares, explain."""
        parts = zip(np.split(weights, self._stops), self._bases, strict=True)
        return np.concatenate([part - (basis @ part) @ duals for part, (basis, duals) in parts])

    def p_value(self, weights: np.ndarray, change: Change) -> float:
        """Test that the statistics do not follow the mass; ``change`` alters these ``weights``."""
        design, pulls = Replicates(len(weights), _REPLICATES), []
        for contrast in self._contrasts:
            step = contrast * 0.5 * np.linalg.norm(weights) / max(np.linalg.norm(contrast), 1e-300)
            noise = np.array([change(self._projected(signed)) for signed in design.signed(step)])
            spread, found = np.sqrt(np.mean(noise**2, axis=0)), (change(step) - change(-step)) / 2
            # A statistic that the other variable does not enter moves by its rounding only.
            tested = spread > 1e-9 * np.abs(change(weights) + change(0.5 * step))
            pulls += np.abs(found[tested] / spread[tested]).tolist()
        if not pulls:
            return 1.0
        return min(2 * len(pulls) * float(special.stdtr(len(noise), -max(pulls))), 1.0)


def _principal_components(rows: np.ndarray) -> np.ndarray:
    """Return the rows' principal components, as far as they matter."""
    sizes, directions = np.linalg.eigh(rows @ rows.T)
    return directions[:, sizes > _RELEVANT_PULL**2].T @ rows
