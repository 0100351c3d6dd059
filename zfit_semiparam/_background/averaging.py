"""The average over all members of the model, and the one normal prior that stands for it.

A member is a series of one family and one fall, alone or with the local part. Each is fitted in
the likelihood's quadratic expansion, where that is linear algebra.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dpstrf, dsyevd, dtrtri

from .expansion import LEVEL_WIDTH, Expectation, PoissonGLM
from .local import Roughness
from .series import FAMILIES, Members, members_of, n_terms
from .smoothness import no_smooth_density

_ODDS = -0.5  # the logarithm of those on a local part, before the data
_NEGLIGIBLE = 0.02  # of the best member's weight, by which every weight is lowered
# The weights favour the smoothest prior that the counts bear, which shrinks whatever they only
# just show; the fewer the events, the more of a spectrum's form that is. So a member is weighed
# under its prior, and then fitted under a wider one.
_SERIES_WIDENING, _LOCAL_WIDENING = 3.0, 30.0  # of the variance
_STEEP = 3.2  # a log-density that falls by more than this has all its terms larger in proportion
_DELAY = 2.3  # the further terms of a small sample's series
_FEW_EVENTS = 1e4  # at which half of them are left
_EXPANSIONS = 6
_MISJUDGED = 2.0  # by which the expansion may miss the negative log-likelihood
_LEAST_MODE = 0.002  # the variance, over that of the counts, of a mode that is worth a parameter
_FARTHEST_MEAN = 3.0  # of the prior from that of the posterior, in its standard deviations
_LEAST_PRECISION = 0.01  # of the prior, over that of the posterior


class Average(NamedTuple):
    """The mixture of the members, given the counts."""

    mean: np.ndarray
    covariance: np.ndarray
    """It includes the spread between the members."""
    gram: np.ndarray
    """The counts' information on the background's shape, bordered by their score at zero."""


class _Marginalised(NamedTuple):
    """What is left of an expansion for the series, once all else is integrated over."""

    places: slice
    """Of the coefficients that were integrated over."""
    gram: np.ndarray
    response: np.ndarray
    """The last column holds their best values; each other, how far a coefficient lowers them."""
    covariance: np.ndarray
    occam: float
    """The logarithm of their prior's volume over their posterior's."""


def _marginalised(gram: np.ndarray, size: int, roughness: Roughness | None) -> _Marginalised:
    """Over the additions, the constant that is the last of ``size`` functions, and any spline."""
    n_local = 0 if roughness is None else len(roughness.fixed)
    places = slice(size - 1 - n_local, len(gram) - 1)
    prior, log_volume = np.eye(places.stop - places.start), 0.0
    prior[n_local, n_local] = LEVEL_WIDTH**-2
    if roughness is not None:
        prior[:n_local, :n_local], log_volume = roughness.matrix(), roughness.log_volume()
    root, failed = dpotrf(gram[places, places] + prior, lower=True)
    if failed:
        raise no_smooth_density()
    inverse = dtrtri(root, lower=True)[0]
    whitened = inverse.dot(gram[places])
    return _Marginalised(
        places,
        gram - whitened.T.dot(whitened),
        inverse.T.dot(whitened),
        inverse.T.dot(inverse),
        float(np.log(root.diagonal()).sum()) + log_volume,
    )


def _bordered(parts: Sequence[_Marginalised], members: Members) -> np.ndarray:
    """For each part and member, the precision of its series' posterior, bordered by the score."""
    places = np.arange(len(FAMILIES) * members.widths.shape[1]).reshape(len(FAMILIES), -1)
    places = np.concatenate((places, np.full((len(FAMILIES), 1), -1)), axis=1)
    blocks = np.array([part.gram[places[:, :, None], places[:, None]] for part in parts])
    matrices = blocks.take(members.families, axis=1)
    np.einsum("...ii->...i", matrices)[..., :-1] += members.widths**-2
    return matrices


def _weights(parts: Sequence[_Marginalised], members: Members) -> np.ndarray:
    """The share of each part and member, by its marginal likelihood."""
    matrices = _bordered(parts, members)
    matrices[..., -1, -1] += 1 + 1e-12 * matrices[0, 0, -1, -1]  # a perfect fit would be singular
    try:
        roots = np.linalg.cholesky(matrices).diagonal(axis1=-2, axis2=-1)
    except np.linalg.LinAlgError:
        raise no_smooth_density() from None
    # The last entry of a bordered root is that of the least χ², the prior's included.
    costs = roots[..., -1] ** 2 / 2 + np.log(roots[..., :-1] * members.widths).sum(axis=-1)
    costs += np.array([part.occam for part in parts])[:, None]
    costs[1:] -= _ODDS
    weights = np.maximum(np.exp(costs.min() - costs) - _NEGLIGIBLE, 0.0)
    return weights / weights.sum()


def _mixture(
    parts: Sequence[_Marginalised], members: Members, believed: Members, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the covariance of all coefficients, fitted under the priors of ``members``."""
    size, (in_part, kept) = len(parts[0].gram) - 1, weights.nonzero()
    terms = np.arange(len(FAMILIES) * members.widths.shape[1]).reshape(len(FAMILIES), -1)
    matrices, families = _bordered(parts, members)[in_part, kept], members.families[kept]
    weights, inverses = weights[in_part, kept], np.linalg.inv(matrices[:, :-1, :-1])
    means, covariance = np.zeros((len(weights), size)), np.zeros((size, size))
    series = (inverses @ matrices[:, :-1, -1:])[..., 0]
    # A fit's error is its noise and what it shrinks away, which is as large as ``believed`` says.
    precisions = members.widths[kept] ** -2
    excess = precisions * np.maximum(1 - precisions * believed.widths[kept] ** 2, 0.0)
    inverses -= (inverses * excess[:, None]) @ inverses
    means[np.arange(len(weights))[:, None], terms[families]] = series
    for index in np.unique(in_part).tolist():
        (places, _, response, of_rest, _), has_it = parts[index], in_part == index
        shares = (families == np.arange(len(terms))[:, None]) * (weights * has_it)
        within = np.zeros((terms.size, terms.size))
        within[terms[:, :, None], terms[:, None]] = np.tensordot(shares, inverses, 1)
        effects = -response[:, : terms.size]
        means[has_it, places] = response[:, -1] + means[has_it, : terms.size].dot(effects.T)
        mixed = effects.dot(within)
        covariance[: terms.size, : terms.size] += within
        covariance[places, : terms.size] += mixed
        covariance[: terms.size, places] += mixed.T
        covariance[places, places] += mixed.dot(effects.T) + shares.sum() * of_rest
    mean = weights.dot(means)
    return mean, covariance + ((means - mean).T * weights).dot(means - mean)


def average(
    glm: PoissonGLM,
    pilot: np.ndarray,
    roughness: Roughness,
    n_events: float,
    fall: float,
    stiffness: float,
) -> tuple[Average, Expectation]:
    """Of the series for this many events, each alone and with a local part of this roughness.

    The likelihood is expanded about ``pilot``, and again if the average lies beyond its reach.
    ``fall`` is that of the log-density across the range.
    """
    now, size = glm.expecting(pilot), len(glm.functions)
    delay = _DELAY / (1 + n_events / _FEW_EVENTS)
    variance = _SERIES_WIDENING * (1 + (fall / _STEEP) ** 2) / stiffness
    members, wider = members_of(n_terms(n_events)), members_of(n_terms(n_events), delay, variance)
    rougher = roughness.widened(_LOCAL_WIDENING / stiffness)
    for _ in range(_EXPANSIONS):
        rows = glm.rows(now)
        residuals = rows[-1].copy()
        rows[-1] += now.point.dot(rows[:-1])
        gram = rows.dot(rows.T)
        alone, local, looser = (_marginalised(gram, size, r) for r in (None, roughness, rougher))
        mean, covariance = _mixture(
            (alone, looser), wider, members, _weights((alone, local), members)
        )
        change = (mean - now.point).dot(rows[:-1])
        for share in 0.7 ** np.arange(30):
            trial = glm.expecting(now.point + share * (mean - now.point))
            foreseen = share * change.dot(share * change / 2 - residuals)
            if glm.cost(trial, now) < foreseen + _MISJUDGED:
                break
        now = trial
        if share == 1:
            break
    return Average(mean, covariance, alone.gram), now


def as_prior(
    mixture: Average, design: np.ndarray, counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The normal prior that, times the counts' likelihood, has the mixture's moments.

    Returns the modes that a sample of these ``counts`` could see, as rows of coefficients of the
    functions whose values are ``design``. Then follow the precision of each mode's prior, and the
    slope of its negative logarithm at the mixture's mean.
    """
    size = len(design)
    centred = (design - design.dot(counts / counts.sum())[:, None]) * np.sqrt(counts)
    factor, order, rank, _ = dpstrf(centred.dot(centred.T))
    root = np.empty((size, rank))
    root[order - 1] = np.triu(factor[:rank]).T
    spread = mixture.covariance[:size, :size].dot(root)
    variances, directions, _ = dsyevd(root.T.dot(spread))
    kept = variances >= min(_LEAST_MODE, variances[-1])
    modes = spread.dot(directions[:, kept] / np.sqrt(variances[kept]))
    information = mixture.gram[:size, :size]
    told, directions, _ = dsyevd(modes.T.dot(information).dot(modes))
    modes = modes.dot(directions).T
    slopes = modes.dot(mixture.gram[:size, -1] - information.dot(mixture.mean[:size]))
    # A prior whose mean lay far off would pay the fit for emptying the background.
    least = np.maximum((slopes / _FARTHEST_MEAN) ** 2, _LEAST_PRECISION)
    return modes, np.maximum(1 - told, least), slopes
