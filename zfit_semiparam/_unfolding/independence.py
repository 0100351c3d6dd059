"""Whether the background's other variable changes along the mass, as it must not for sWeights.

If it does not, weights that depend on the mass alone and are orthogonal to every component leave
any statistic unchanged. Those tried here rise across the sidebands, and bend across them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.polynomial import legendre
from scipy import special, stats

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
        ranks[order] = weights[order].cumsum() / weights.sum()
    return legendre.legvander(2 * ranks - 1, _ORDER).T[1:]


def p_value(channels: Sequence[ChannelWeights], weights: np.ndarray, change: Change) -> float:
    """That the statistics do not follow the mass; ``weights`` are those that ``change`` alters."""
    design, pulls = Replicates(len(weights), _REPLICATES), []
    project = _projection(channels)
    for contrast in map(project, _contrasts(channels)):
        contrast *= 0.5 * np.linalg.norm(weights) / max(np.linalg.norm(contrast), 1e-300)
        noise = np.array([change(project(step)) for step in design.signed(contrast)])
        spread = np.sqrt(np.mean(noise**2, axis=0))
        found = (change(contrast) - change(-contrast)) / 2
        # A statistic that the other variable does not enter moves by its rounding only.
        tested = spread > 1e-9 * np.abs(change(weights) + change(0.5 * contrast))
        pulls += np.abs(found[tested] / spread[tested]).tolist()
    if not pulls:
        return 1.0
    return min(2 * len(pulls) * float(special.stdtr(len(noise), -max(pulls))), 1.0)


def _contrasts(channels: Sequence[ChannelWeights]) -> Iterator[np.ndarray]:
    rows: list[list[np.ndarray]] = []
    for channel in channels:
        components = channel.fitted.channel.components
        is_background = np.array([own.role == "background" for own in components])
        share = ((is_background * channel.yields) @ channel.ratios).clip(0, 1)
        rows.append(
            [channel.own * share**2 * t for x in channel.data.points.T for t in trends(x, share)]
        )
    for i in range(max(map(len, rows))):
        yield np.concatenate([own[i] if i < len(own) else 0 * own[0] for own in rows])


def _projection(channels: Sequence[ChannelWeights]) -> Callable[[np.ndarray], np.ndarray]:
    """What takes out of some weights all that a component of any channel could explain."""
    stops = np.cumsum([len(channel.data) for channel in channels])[:-1]

    def project(weights: np.ndarray) -> np.ndarray:
        pairs = zip(channels, np.split(weights, stops), strict=True)
        return np.concatenate([own - c.own * ((c.ratios @ own) @ c.duals) for c, own in pairs])

    return project
