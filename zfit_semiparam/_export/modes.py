"""The uncertainty of an estimated shape as independent modes, each under a unit normal constraint.

The shape is taken to first order round the best fit, and what holds it (the control's counts and
the prior) to second order. Then data and constraints balance where ours do, with our covariance.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from .._inference.solution import Solution
from .._model.channel import Component
from .binning import BinnedChannel

Place = tuple[BinnedChannel, Component]
"""A channel, and one of its components."""

# HistFactory has no free shape parameter. A constraint with this share of a mode's precision
# stands in for none, and takes at most 0.25% off an error.
_WEAKEST = 0.005
_UNSEEN = 2e-3  # a mode of which the data know this little, next to its constraint, is left out
_LINEAR_RANGE = 0.35  # the relative error of a bin beyond which a linear mode would empty it
_LEAST_NOMINAL = 0.2  # of the fitted content of a bin
_STEP = 0.02  # of a mode's fitted error, for derivatives


class Modes(NamedTuple):
    """The modes of one shape, most important first."""

    pulls: np.ndarray
    """Their values at the best fit."""
    changes: dict[Place, np.ndarray]
    """Wherever the shape is used, what +1 of each mode adds, of shape (modes, bins)."""


def modes_of(solution: Solution, channels: Sequence[BinnedChannel]) -> Iterator[Modes]:
    """Those of each floating shape, and those of the parametric backgrounds' free parameters."""
    model = solution.model
    covariance = solution.likelihood.inverse_hessian(solution.best).matrix
    free = np.zeros(model.size, bool)
    for shape in model.users:
        free[model.indices(shape.names)] = True
    free[model.shape_indices] = False
    free[model.constrained.nonzero()[0]] = False
    everything = np.arange(model.size)
    for block in (*(everything[slot] for slot in model.modes.values()), free.nonzero()[0]):
        indices = block[covariance.diagonal()[block] > 0]
        places = [
            (channel, component)
            for channel in channels
            for component in channel.model.components
            if np.isin(model.slot(component.shape), indices).any()
        ]
        if places:
            yield _modes(solution, covariance, indices, places)


def _modes(
    solution: Solution, covariance: np.ndarray, indices: np.ndarray, places: Sequence[Place]
) -> Modes:
    x, square = solution.best.x, np.ix_(indices, indices)
    _, slope, precision = solution.likelihood.penalty(x)
    # These directions are independent both before and after the fit, and have a fitted error of 1.
    root = linalg.cholesky(covariance[square], lower=True)
    shares, rotation = linalg.eigh(root.T @ precision[square] @ root)
    errors = np.sqrt(shares.clip(_WEAKEST, None))
    directions = np.zeros((len(indices), len(x)))
    directions[:, indices] = (root @ rotation).T
    pulls, information, changes = directions @ slope / errors, np.zeros(len(errors)), {}
    for channel, component in places:
        fitted = channel.shapes[component]
        up, down = (
            np.array([channel.shape(component, x + side * _STEP * d) for d in directions])
            for side in (1, -1)
        )
        exact = (up - down) / (2 * _STEP)
        allowed = _LINEAR_RANGE * fitted
        damped = exact * allowed / np.maximum(np.linalg.norm(exact, axis=0), allowed + 1e-300)
        expected, size = np.maximum(channel.expected, 1e-9), solution.point.events(component)
        # The constraint takes over the force that the damped bins no longer exert.
        pulls += size * (exact - damped) @ (1 - channel.counts / expected) / errors
        changes[channel, component] = damped / errors[:, None]
        information += (size * changes[channel, component]) ** 2 @ (1 / expected)
    with_poi = solution.model.padded(solution.profile.quantity(solution.named)[1]) @ covariance
    correlations = rotation.T @ linalg.solve_triangular(root, with_poi[indices], lower=True)
    kept = [i for i in np.argsort(-np.abs(correlations)) if information[i] > _UNSEEN]
    modes = Modes(pulls[kept], {place: own[kept] for place, own in changes.items()})
    return _with_positive_nominal(modes, errors[kept], correlations[kept] / solution.profile.error)


def _with_positive_nominal(modes: Modes, errors: np.ndarray, correlations: np.ndarray) -> Modes:
    """Move the constraints' centres as little as keeps every nominal bin positive.

    Far from the best fit a straight line can pass zero, where other tools could not start. The
    move leaves the parameter of interest where it is.
    """
    relative = np.concatenate(
        [own / (channel.shapes[i] + 1e-300) for (channel, i), own in modes.changes.items()], axis=1
    ).T
    room = 1 - _LEAST_NOMINAL - relative @ modes.pulls
    if room.min() >= 0:
        return modes
    found = optimize.minimize(
        lambda move: (move @ move / 2, move),
        np.zeros(len(errors)),
        jac=True,
        method="SLSQP",
        constraints=[
            optimize.LinearConstraint(relative / errors, ub=room),
            optimize.LinearConstraint(correlations, -1e-3, 1e-3),
        ],
    )
    return modes._replace(pulls=modes.pulls + found.x / errors if found.success else 0 * errors)
