"""A control's log-density along one observable: a cubic spline, stiff wherever it can be."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline

from .._cells.quadrature import gauss_points
from .curves import Curve
from .knots import place_knots
from .smoothness import Regression, fit_adaptively, neighbours_along
from .spectrum import Spectrum

FIRST_PRECISION = 0.3  # per event between two knots


@dataclass(frozen=True, eq=False)
class PenalisedSpline:
    """B-spline coefficients, and the precision matrix of their prior, whose mean is zero."""

    knots: np.ndarray
    coefficients: np.ndarray
    prior: np.ndarray

    def at(self, nodes: np.ndarray) -> Curve:
        """The curve at nodes between its outer knots."""
        basis = b_splines(self.knots)(nodes)
        values = basis @ self.coefficients
        # The B-splines sum to a constant, which normalising cancels, so one is left out.
        free = np.arange(basis.shape[1]) != basis[values.argmax()].argmax()
        prior = self.prior[free]
        return Curve(nodes, values, basis.T[free], prior[:, free], prior @ self.coefficients)


def b_splines(knots: np.ndarray) -> BSpline:
    """All cubic B-splines on these knots, as one function."""
    padded = np.concatenate(
        (knots[:1], knots[:1], knots[:1], knots, knots[-1:], knots[-1:], knots[-1:])
    )
    return BSpline.construct_fast(padded, np.eye(len(knots) + 2), 3)


def fit_spline(spectrum: Spectrum, allowance: float) -> PenalisedSpline:
    """The prior acts on the jumps of the third derivative, so a cubic costs nothing."""
    edges, counts, exposures = spectrum.edges, spectrum.counts, spectrum.exposures
    if counts.sum() < 1:
        counts = exposures / exposures.sum()
    knots = place_knots(spectrum)
    if len(knots) < 3:
        knots = np.linspace(knots[0], knots[-1], 3)
    splines, gaps = b_splines(knots), knots[1:] - knots[:-1]
    third = splines(knots[:-1] + gaps / 2, 3)
    jumps = (third[1:] - third[:-1]) * (((gaps[1:] + gaps[:-1]) / 2) ** 3)[:, None]
    centres = (edges[1:] + edges[:-1]) / 2
    regression = Regression(
        splines(centres),
        counts,
        exposures / exposures.sum(),
        jumps,
        neighbours_along(len(jumps)),
        steps_prior(len(knots) + 2, counts.sum()),
    )
    seen = exposures > 0
    density = np.interp(centres, centres[seen], (counts / np.maximum(np.diff(edges), 1e-300))[seen])
    below = np.interp(knots, edges[1:], (density * np.diff(edges)).cumsum(), left=0.0)
    precisions = FIRST_PRECISION * ((below[2:] - below[:-2]) / 2 + 1)
    beta, prior = fit_adaptively(regression, precisions, allowance)
    for _ in range(2 if spectrum.has_wide_cells else 0):
        # A wide bin holds more, or less, than the density at its centre tells.
        points, weights = gauss_points(edges)
        bends = splines(points) @ beta - (regression.design @ beta)[:, None]
        means = (np.exp(bends.clip(-5, 2)) * weights).sum(axis=1) / np.maximum(
            np.diff(edges), 1e-300
        )
        if (counts * (means - 1) ** 2).max() < 0.1:
            break
        corrected = regression._replace(exposures=regression.exposures * means)
        beta, prior = fit_adaptively(corrected, precisions, allowance, beta)
    return PenalisedSpline(knots, beta, prior)


def steps_prior(size: int, n_events: float) -> np.ndarray:
    """Without it, a cubic through a handful of events would dive to zero between them."""
    return _steps(size) / min(0.5 + 0.1 * math.sqrt(n_events), 10.0) ** 2


@functools.lru_cache(maxsize=64)
def _steps(size: int) -> np.ndarray:
    steps = np.diff(np.eye(size), axis=0)
    return steps.T @ steps
