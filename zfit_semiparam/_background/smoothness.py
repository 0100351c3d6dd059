"""A Poisson regression whose prior learns from the counts how rough it is at each place.

The log-density is ``design @ β``. Each of the ``differences`` of β is normal with a precision of
its own. Fellner-Schall updates (Wood and Fasiolo, arXiv:1606.04802) take these towards the
maximum of the marginal likelihood, each pooled with its neighbours.
"""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dposv, dtrtrs

from .._exceptions import SemiparamError

_UPDATES = 5
MOST_STEPS = 60
CONVERGED = 0.5  # the squared length of a step, in standard deviations
_NEIGHBOURHOOD = 2.0  # in knots
_LEAST_FREEDOM = 0.02  # degrees of freedom that every neighbourhood keeps
LOOSEST = 1e-3
_SPARSE_FROM = 60  # coefficients


class Regression(NamedTuple):
    """What is to be fitted, and the prior that it starts from."""

    design: np.ndarray
    """Of shape (cells, coefficients)."""
    counts: np.ndarray
    exposures: np.ndarray
    differences: np.ndarray
    """Of shape (differences, coefficients)."""
    neighbours: np.ndarray
    """How much each difference tells of each other's precision."""
    fixed_prior: np.ndarray
    """A precision matrix that is not learnt."""


@functools.lru_cache(maxsize=64)
def neighbours_along(size: int) -> np.ndarray:
    """``Regression.neighbours`` for differences that lie in a row."""
    distances = (np.arange(size) - np.arange(size)[:, None]) / _NEIGHBOURHOOD
    return np.exp(-0.5 * np.minimum(distances**2, 100))


def fit_adaptively(
    regression: Regression,
    precisions: np.ndarray,
    allowance: float,
    start: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients, and the precision matrix of their prior.

    ``precisions`` are the first guess. Those that fit best are only estimates, and leave a bias
    as large as the error; so the prior's variance is finally widened by ``allowance``.
    """
    design, counts, exposures, differences, neighbours, fixed_prior = regression
    if design.shape[1] > _SPARSE_FROM and np.count_nonzero(design) < 0.1 * design.size:
        design, differences = sparse.csr_array(design), sparse.csr_array(differences)
    else:
        design = np.asfortranarray(design)  # scaling its rows is then twice as fast
    columns, stiffest = regression.differences.T, 1e4 * precisions
    prior = _gram(differences, precisions) + fixed_prior
    if start is None:
        weights = (counts + 0.5) * (exposures > 0)
        logs = np.log((counts + 0.5) / np.maximum(exposures, 1e-300))
        start = dposv(_gram(design, weights) + prior, (weights * logs) @ design)[1]
    beta, sums = start, counts @ design
    logs = design.dot(beta)
    expected = exposures * np.exp(np.minimum(logs, 200))
    for number in range(MOST_STEPS):
        force = sums - prior.dot(beta)
        slope = force - design.T.dot(expected)
        root, step, failed = dposv(_gram(design, expected) + prior, slope, lower=True)
        if failed:
            break
        if step.dot(slope) < CONVERGED and number >= _UPDATES:
            return beta + step, prior
        for _ in range(30):
            trial_logs = design.dot(beta + step)
            trial = exposures * np.exp(np.minimum(trial_logs, 200))
            # Newton's step overshoots only where it multiplies the density many times.
            if (trial_logs - logs).max() < 0.7 or (trial - expected).sum() <= step.dot(
                force - prior.dot(step) / 2
            ):
                break
            step *= 0.4
        beta, logs, expected = beta + step, trial_logs, trial
        if number >= _UPDATES:
            continue
        freedom = freedom_of(root, columns, precisions)
        roughness = precisions * beta.dot(columns) ** 2
        change = neighbours.dot(freedom) / (neighbours.dot(roughness) + _LEAST_FREEDOM)
        precisions = np.minimum(np.maximum(precisions * change, LOOSEST), stiffest)
        widened = precisions / allowance if number == _UPDATES - 1 else precisions
        prior = _gram(differences, widened) + fixed_prior
    raise no_smooth_density()


def freedom_of(root: np.ndarray, columns: np.ndarray, precisions: np.ndarray) -> np.ndarray:
    """The degrees of freedom that the prior leaves to each difference, which is one of the columns.

    ``root`` is the lower Cholesky factor of the posterior's precision.
    """
    whitened = dtrtrs(root, columns, lower=True)[0]
    return 1 - precisions * np.vecdot(whitened.T, whitened.T)


def no_smooth_density() -> SemiparamError:
    """The error for a regression that has broken down."""
    return SemiparamError(
        "The background model found no smooth density for this sample; narrow the range."
    )


def _gram(matrix: Any, weights: np.ndarray) -> np.ndarray:
    product = (matrix.T * weights).dot(matrix)
    return product if isinstance(product, np.ndarray) else product.toarray()
