"""The log-density along one observable: a cubic spline, stiff wherever the sample lets it be."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.interpolate import BSpline

from .._cells.quadrature import gauss_points
from .knots import place_knots
from .smoothness import Regression, fit_adaptively, neighbours_along
from .spectrum import Spectrum

_FIRST_PRECISION = 0.3  # per event between two knots
_POWER_WIDTH = 1.0  # of the prior on the exponent at a threshold


class End(NamedTuple):
    """A limit, and the offset that keeps the logarithm of the distance to it finite."""

    limit: float
    offset: float


@dataclass(frozen=True, eq=False)
class Spline:
    """B-spline coefficients, and the precision matrix of their prior, whose mean is zero."""

    knots: np.ndarray
    coefficients: np.ndarray
    prior: np.ndarray
    ends: Sequence[End] = ()

    def basis(self, x: np.ndarray) -> np.ndarray:
        """Of shape (points, coefficients); constant beyond the outer knots."""
        return _basis(b_splines(self.knots), self.ends, x.clip(self.knots[0], self.knots[-1]))


def _basis(splines: BSpline, ends: Sequence[End], x: np.ndarray) -> np.ndarray:
    if not ends:
        return splines(x)
    length = 2 * (splines.t[-1] - splines.t[0])
    powers = [np.log((np.abs(x - limit) + offset) / length)[..., None] for limit, offset in ends]
    return np.concatenate([splines(x), *powers], axis=-1)


def b_splines(knots: np.ndarray) -> BSpline:
    """All cubic B-splines on these knots, as one function."""
    padded = np.concatenate(
        (knots[:1], knots[:1], knots[:1], knots, knots[-1:], knots[-1:], knots[-1:])
    )
    return BSpline.construct_fast(padded, np.eye(len(knots) + 2), 3)


def fit_spline(spectrum: Spectrum, allowance: float, thresholds: Sequence[float] = ()) -> Spline:
    """The prior acts on the jumps of the third derivative, so a cubic costs nothing.

    The density may also go as a power of the distance to each limit in ``thresholds``.
    """
    edges, counts, exposures = spectrum.edges, spectrum.counts, spectrum.exposures
    if counts.sum() < 1:
        counts = exposures / exposures.sum()
    knots = place_knots(spectrum)
    if len(knots) < 3:
        knots = np.linspace(knots[0], knots[-1], 3)
    splines, gaps = b_splines(knots), knots[1:] - knots[:-1]
    third = splines(knots[:-1] + gaps / 2, 3)
    jumps = (third[1:] - third[:-1]) * (((gaps[1:] + gaps[:-1]) / 2) ** 3)[:, None]
    # Alone, a cubic through a handful of events would dive to zero between them.
    step = min(0.5 + 0.1 * math.sqrt(counts.sum()), 10.0)
    centres = (edges[1:] + edges[:-1]) / 2
    fixed_prior = _steps_prior(len(knots) + 2) / step**2
    ends = [End(limit, 0.2 * np.abs(edges[edges != limit] - limit).min()) for limit in thresholds]
    if ends:
        jumps = np.pad(jumps, ((0, 0), (0, len(ends))))
        fixed_prior = linalg.block_diag(fixed_prior, np.eye(len(ends)) / _POWER_WIDTH**2)
    regression = Regression(
        _basis(splines, ends, centres),
        counts,
        exposures / exposures.sum(),
        jumps,
        neighbours_along(len(jumps)),
        fixed_prior,
    )
    seen = exposures > 0
    density = np.interp(centres, centres[seen], (counts / np.maximum(np.diff(edges), 1e-300))[seen])
    below = np.interp(knots, edges[1:], (density * np.diff(edges)).cumsum(), left=0.0)
    precisions = _FIRST_PRECISION * ((below[2:] - below[:-2]) / 2 + 1)
    beta, prior = fit_adaptively(regression, precisions, allowance)
    for _ in range(2 if spectrum.has_wide_cells else 0):
        # A wide bin holds more, or less, than the density at its centre tells.
        points, weights = gauss_points(edges)
        bends = _basis(splines, ends, points) @ beta - (regression.design @ beta)[:, None]
        means = (np.exp(bends.clip(-5, 2)) * weights).sum(axis=1) / np.maximum(
            np.diff(edges), 1e-300
        )
        if (counts * (means - 1) ** 2).max() < 0.1:
            break
        corrected = regression._replace(exposures=regression.exposures * means)
        beta, prior = fit_adaptively(corrected, precisions, allowance, beta)
    return Spline(knots, beta, prior, ends)


@functools.lru_cache(maxsize=64)
def _steps_prior(size: int) -> np.ndarray:
    steps = np.diff(np.eye(size), axis=0)
    return steps.T @ steps
