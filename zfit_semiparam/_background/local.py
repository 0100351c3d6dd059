"""The local part of a log-density: a spline that is flat wherever the data do not demand more."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg.lapack import dgeqrf, dposv, dpotrf

from .expansion import LEVEL_WIDTH, PoissonGLM
from .smoothness import (
    CONVERGED,
    LOOSEST,
    MOST_STEPS,
    freedom_of,
    neighbours_along,
    no_smooth_density,
)
from .spline import FIRST_PRECISION, steps_prior

_UPDATES = 4
_DEMAND = 2.0  # the χ² for each degree of freedom, below which a place grows stiffer
_SMOOTHING_HYPERPRIOR = (
    0.1,
    1e-3,
)  # added to the freedom and to the χ², so that an unseen place grows stiff
_STIFFEST = 1e11  # the precision that double precision can hold beside the loosest


class Roughness(NamedTuple):
    """A normal prior of mean zero on a spline, mostly on its third derivative between knots."""

    differences: np.ndarray
    """Of shape (intervals, coefficients)."""
    precisions: np.ndarray
    fixed: np.ndarray
    """A precision matrix that is not learnt."""

    def matrix(self) -> np.ndarray:
        """The whole precision matrix."""
        return (self.differences.T * self.precisions).dot(self.differences) + self.fixed

    def widened(self, variance: float) -> Roughness:
        """With this many times the variance of the third derivative."""
        return self.with_precisions(self.precisions / variance)

    def with_precisions(self, precisions: np.ndarray) -> Roughness:
        """The same with other precisions, as far as rounding allows."""
        stiffest = _STIFFEST / np.vecdot(self.differences, self.differences)
        return self._replace(precisions=np.minimum(precisions, stiffest))

    def log_volume(self) -> float:
        """The logarithm of the product of its widths, which span too many decades to square."""
        rows = (self.differences * np.sqrt(self.precisions)[:, None], dpotrf(self.fixed)[0])
        return -float(np.log(np.abs(dgeqrf(np.concatenate(rows))[0].diagonal())).sum())


def first_roughness(splines: BSpline, events: np.ndarray) -> Roughness:
    """A prior loose enough for whatever these events between the knots can show."""
    knots, size = splines.t[3:-3], len(events) + 3
    gaps = knots[1:] - knots[:-1]
    thirds = splines(knots[:-1] + gaps / 2, 3) * (gaps**3)[:, None]
    fixed = steps_prior(size, events.sum()) + size**-2.0
    return Roughness(thirds, FIRST_PRECISION * (events + 1), fixed)


def fit_pilot(
    glm: PoissonGLM, roughness: Roughness, widths: np.ndarray
) -> tuple[np.ndarray, Roughness]:
    """The coefficients of one series with the local part, and the roughness that it needs.

    The functions are the series' terms, whose priors have these ``widths``, then the B-splines.
    """
    n_functions, differences = len(glm.functions), roughness.differences
    size, local = n_functions + len(glm.additions), slice(len(widths), n_functions - 1)
    prior, columns = np.eye(size), np.zeros((size, len(differences)), order="F")
    prior[: len(widths), : len(widths)] /= widths**2
    prior[local.stop, local.stop] = LEVEL_WIDTH**-2
    prior[local, local], columns[local] = roughness.matrix(), differences.T
    neighbours = neighbours_along(len(differences))
    now = glm.expecting(_first_guess(glm, prior))
    for number in range(MOST_STEPS):
        rows, force = glm.rows(now), prior.dot(now.point)
        gram = rows.dot(rows.T)
        slope = gram[-1, :-1] - force
        root, step, failed = dposv(gram[:-1, :-1] + prior, slope, lower=True)
        if failed:
            raise no_smooth_density()
        if number >= _UPDATES and step.dot(slope) < CONVERGED:
            break
        for _ in range(30):
            trial = glm.expecting(now.point + step)
            if glm.cost(trial, now) + step.dot(force + prior.dot(step) / 2) <= CONVERGED:
                break
            step *= 0.4
        now = trial
        if number < _UPDATES:
            old = roughness.precisions
            freedom = neighbours.dot(np.maximum(freedom_of(root, columns, old), 0.0))
            used = neighbours.dot(old * now.point.dot(columns) ** 2)
            new = (
                old
                * (_DEMAND * freedom + _SMOOTHING_HYPERPRIOR[0])
                / (used + _SMOOTHING_HYPERPRIOR[1])
            )
            roughness = roughness.with_precisions(np.maximum(new, LOOSEST))
            prior[local, local] = roughness.matrix()
    return now.point, roughness


def _first_guess(glm: PoissonGLM, prior: np.ndarray) -> np.ndarray:
    """Least squares in the logarithm of the counts."""
    counts, masses, functions, held, additions = glm
    exposures, size = masses.sum(axis=0), len(functions)
    design, background = functions[:, len(masses) // 2], np.maximum(counts - held, 0.0) + 0.5
    weighted = design * (
        background * background / (counts + 0.5) * (exposures > 0) * np.minimum(exposures, 1)
    )
    logs = np.log(background / (exposures + 1e-100))
    guess = dposv(weighted.dot(design.T) + prior[:size, :size], weighted.dot(logs))[1]
    return np.concatenate((guess, np.zeros(len(additions))))
