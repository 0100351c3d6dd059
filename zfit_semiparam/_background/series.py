"""The analytic part of a log-density: Chebyshev series whose coefficients fall geometrically.

That is how the coefficients of any function behave that is smooth to all orders. They fall the
faster, the better the coordinate suits it, so the series come in a few families.
"""

from __future__ import annotations

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np


class SeriesFamily(NamedTuple):
    """Series in log(t + offset), where t runs from 0 to 1 over the range, or in t itself."""

    offset: float = math.inf
    ends: tuple[tuple[bool, bool], ...] = ()
    """At which ends its members may also go as a power of the distance, as at a threshold."""
    beyond: float = 0.0
    """How far outside the range that distance is zero."""


_BOTH = (True, True)
FAMILIES = (
    SeriesFamily(0.7),
    SeriesFamily(0.15),
    SeriesFamily(),
    SeriesFamily(ends=((True, False), (False, True), _BOTH)),
    SeriesFamily(ends=(_BOTH,), beyond=0.1),
)
# Of each term's prior width to the last's. With coarser steps, which of them lay nearest to a large
# sample's own would decide between the families, and results would jump with the range.
_RATIOS = (0.05, 0.13, 0.2, 0.27, 0.35, 0.43, 0.5, 0.6, 0.7, 0.85)
_SCALE = 2.0  # the width from which they fall
# A nearly straight log-density may yet have many small terms. Beside free powers, such a series
# would pass for any steep spectrum and predict wildly under its peak.
_SMALL_SCALE, _SLOW_RATIOS = 0.1, _RATIOS[_RATIOS.index(0.35) :]
PILOT = _RATIOS.index(0.35)  # the member of the first family with which the local part is found
_SLOPE_WIDTH = 10.0  # of the prior on the linear term; in effect free
_POWER_WIDTH = 1.5  # of the prior on the exponent at a threshold
_TERMS_PER_DECADE = 3  # of events


def n_terms(size: float) -> int:
    """How many terms a sample of this size can tell from zero."""
    return 2 + min(max(int(_TERMS_PER_DECADE * math.log10(size + 1)), 6), 24)


def series_at(t: np.ndarray, size: int, nearest: np.ndarray) -> np.ndarray:
    """The terms of one family after another, of shape (terms, points).

    The logarithms of the distances to the ends take the place of the last two terms. They stay
    constant within ``nearest`` of each end.
    """
    terms = np.empty((size + 1, len(FAMILIES), len(t)))
    for row, (offset, _, _) in zip(terms[1], FAMILIES, strict=True):
        row[:] = t if offset == math.inf else np.log1p(t / offset) / math.log1p(1 / offset)
    terms[0], terms[1] = 1.0, 2 * terms[1] - 1
    twice = 2 * terms[1]
    for k in range(2, size + 1):
        np.subtract(twice * terms[k - 1], terms[k - 2], out=terms[k])
    distances = np.array((np.maximum(t, nearest[0]), np.maximum(1 - t, nearest[1])))
    for index, (_, ends, beyond) in enumerate(FAMILIES):
        if ends:
            terms[-2:, index] = np.log(distances + beyond)
    return terms[1:].transpose(1, 0, 2).reshape(-1, len(t))


class Members(NamedTuple):
    """Series, each with a normal prior on its coefficients."""

    families: np.ndarray
    """The index of each one's family."""
    widths: np.ndarray
    """Of shape (members, terms)."""


_KINDS = [
    *(
        (index, _SCALE, ratio, *ends)
        for index, family in enumerate(FAMILIES)
        for ratio, ends in itertools.product(_RATIOS, family.ends or [(False, False)])
    ),
    *(
        (index, _SMALL_SCALE, ratio, False, False)
        for index, family in enumerate(FAMILIES)
        for ratio in (() if family.ends else _SLOW_RATIOS)
    ),
]
_FAMILY, _SCALES, _RATIO, *_ENDS = map(np.array, zip(*_KINDS, strict=True))


@functools.lru_cache(maxsize=32)
def members_of(size: int, delay: float = 0.0, variance: float = 1.0) -> Members:
    """Every fall in every family, with this many terms.

    The widths may begin to fall ``delay`` terms later, and have this many times the variance.
    """
    falls = _RATIO[:, None] ** np.maximum(np.arange(size) - delay, 0.0)
    widths, ends = falls * (_SCALES[:, None] * math.sqrt(variance)), np.transpose(_ENDS)
    has_powers = ends.any(axis=1)
    widths[:, 0], widths[has_powers, -2:] = _SLOPE_WIDTH, _POWER_WIDTH * ends[has_powers]
    return Members(_FAMILY, np.maximum(widths, 1e-9))
