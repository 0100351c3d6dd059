"""The uncertainty of an estimated shape as independent modes, each under a normal constraint.

The shape is taken to first order round the best fit, and what holds it (the prior, and a control
that is no channel) to second order. Then data and constraints balance where ours do, with our
covariance.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._inference.band import covariance_block
from .._inference.solution import Solution
from .._model.channel import Channel, Component
from .._model.model import Model
from .binning import BinnedChannel

Place = tuple[BinnedChannel, Component]
"""A channel, and one of its components."""

# A mode of which the data know this little, next to its constraint, is left out.
_LEAST_INFORMATION = 1e-3
# Errors of a nominal from the fit, which weigh as much as one of the fit from ours.
_NOMINAL_DISTANCE = 10.0


class Modes(NamedTuple):
    """The modes of one shape, most important first. Each has a fitted error of 1."""

    widths: np.ndarray
    """The width of each mode's constraint."""
    pulls: np.ndarray
    """The distance from each constraint's centre to the best fit, in its width."""
    correlations: np.ndarray
    """Each mode's correlation with the parameter of interest."""
    slopes: dict[Place, np.ndarray]
    """Wherever the shape is used, the change of each bin's logarithm, of shape (modes, bins)."""

    def stem(
        self, title: Callable[[Channel, Component], str] = lambda _, component: component.name
    ) -> str:
        """Return the start of the modes' names, given what a channel's component is called."""
        channel, component = next(iter(self.slopes))
        return f"{channel.name}_{title(channel.model, component)}_shape"


def near_best_fit(shapes: Sequence[Modes], miss: float = 0.0) -> list[Modes]:
    """Move the constraints' centres, where a workspace has its nominal, towards the fit.

    A weak constraint far away only exerts a force. The stronger ones take over as much of it as
    keeps the parameter of interest where it is, to first order. ``miss`` is how many errors too
    high that leaves it, if known.
    """
    kept = [1 / (1 + (modes.widths**2 / _NOMINAL_DISTANCE) ** 2) for modes in shapes]
    pairs = list(zip(shapes, kept, strict=True))
    lost = sum(
        modes.correlations @ ((1 - share) * modes.pulls / modes.widths) for modes, share in pairs
    )
    push = (lost + miss) / (sum(modes.correlations**2 @ share for modes, share in pairs) or np.inf)
    return [
        modes._replace(pulls=share * (modes.pulls + push * modes.correlations * modes.widths))
        for modes, share in pairs
    ]


def of_backgrounds_alone(model: Model) -> np.ndarray:
    """Which named parameters are free, and act on nothing but the shapes of backgrounds."""
    alone = np.zeros(len(model.names), bool)
    for shape in model.users:
        alone[model.indices(shape.names)] = True
    for function in (
        model.interest,
        *(part.events for c in model.channels for part in c.components),
    ):
        alone[model.indices(function.names)] = False
    alone[model.shape_indices] = False
    return alone & ~model.constrained


def modes_of(
    solution: Solution,
    channels: Sequence[BinnedChannel],
    absorbed: np.ndarray,
    *,
    weakest: float,
    steepest: float,
) -> Iterator[Modes]:
    """Yield each floating shape's modes; ``absorbed`` named parameters become modes too.

    A constraint has at least the share ``weakest`` of its mode's precision. The slopes are damped
    where a bin's relative error would exceed ``steepest``.
    """
    model, x = solution.model, solution.best.x
    covariance = solution.likelihood.inverse_hessian(solution.best)
    shown = {channel.model.control_of for channel in channels}
    # A base's parameter and a correction's mode can undo each other, so they make one block.
    named = absorbed.nonzero()[0]
    groups = [[(named, np.zeros(len(named)), np.zeros((len(named),) * 2))]]
    for shape, place in model.modes.items():
        if shape.n_modes:
            _, force, precision = (shape.prior if shape in shown else shape.penalty)(x[place])
            part = np.arange(place.start, place.stop), force, precision
            if absorbed[model.indices(shape.names)].any():
                groups[0].append(part)
            else:
                groups.append([part])
    with_poi = covariance.dot(model.padded(solution.profile.quantity(solution.named)[1]))
    all_places = [(channel, part) for channel in channels for part in channel.model.components]
    users: dict[int, set[int]] = {}  # by a parameter's index, the places whose shape has it
    for number, (_, component) in enumerate(all_places):
        for index in model.slot(component.shape).tolist():
            users.setdefault(index, set()).add(number)
    for group in groups:
        blocks, forces, precisions = zip(*group, strict=True)
        block, force = np.concatenate(blocks), np.concatenate(forces)
        precision = linalg.block_diag(*precisions)
        of_block = covariance_block(covariance, block)
        floats = of_block.diagonal() > 0
        if not len(indices := block[floats]):
            continue
        # These directions are independent both before and after the fit.
        root = linalg.cholesky(of_block[np.ix_(floats, floats)], lower=True)
        shares, rotation = linalg.eigh(root.T @ precision[np.ix_(floats, floats)] @ root)
        directions = np.zeros((len(indices), model.size))
        directions[:, indices] = (root @ rotation).T
        widths = shares.clip(weakest, None) ** -0.5
        places = [all_places[n] for n in sorted({n for i in indices for n in users.get(i, ())})]
        slopes, lost, information = _slopes(solution, places, directions, steepest)
        # The constraint takes over the force that the damped bins no longer exert.
        pulls = (directions[:, indices] @ force[floats] + lost) * widths
        correlations = rotation.T @ linalg.solve_triangular(root, with_poi[indices], lower=True)
        seen = information * widths**2 > _LEAST_INFORMATION
        if kept := [i for i in np.argsort(-np.abs(correlations)) if seen[i]]:
            yield Modes(
                widths[kept],
                pulls[kept],
                correlations[kept] / solution.profile.error,
                {place: rows[kept] for place, rows in slopes.items()},
            )


def _slopes(
    solution: Solution, places: Sequence[Place], directions: np.ndarray, steepest: float
) -> tuple[dict[Place, np.ndarray], np.ndarray, np.ndarray]:
    """Return the damped slopes, the force on each mode that damping loses, and its information."""
    slopes, (lost, information) = {}, np.zeros((2, len(directions)))
    for channel, component in places:
        exact = directions[:, solution.model.slot(component.shape)] @ channel.log_slopes(component)
        damped = exact * steepest / np.maximum(np.linalg.norm(exact, axis=0), steepest)
        events = solution.point.events(component) * channel.shapes[component]
        expected = np.maximum(channel.expected, 1e-9)
        lost += events * (exact - damped) @ (1 - channel.counts / expected)
        information += (events * damped) ** 2 @ (1 / expected)
        slopes[channel, component] = damped
    return slopes, lost, information
