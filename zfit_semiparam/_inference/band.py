"""The fitted background with its uncertainty."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from .._cells.table import Table
from .._likelihood.matrices import Covariance
from .fitted import FittedChannel
from .solution import Solution

_STEP = 0.01  # of a parameter's error, for derivatives


def covariance_block(covariance: Covariance, indices: np.ndarray) -> np.ndarray:
    """Return the covariance of some parameters, without that of all the other channels'."""
    unit_vectors = np.zeros((covariance.size, len(indices)))
    unit_vectors[indices, np.arange(len(indices))] = 1.0
    return covariance.dot(unit_vectors)[indices]


def background_with_band(
    solution: Solution,
    channels: Sequence[FittedChannel],
    weights: np.ndarray,
    read: Callable[[Table], np.ndarray],
) -> tuple[np.ndarray, np.ndarray]:
    """Return the weighted sum of these channels' backgrounds, and the edges of its 68% band.

    ``read`` gives a density's integrals over the places of interest.
    """
    model, x = solution.model, solution.best.x
    yields = [model.quantity(channel.channel.background.events) for channel in channels]
    slots = [model.slot(channel.shape) for channel in channels]
    indices = np.unique(np.concatenate([*slots, *(events.indices for events in yields)]))
    covariance = covariance_block(solution.covariance, indices)
    steps = _STEP * np.sqrt(np.abs(covariance.diagonal()))
    shapes = [channel.shape.without_floor() for channel in channels]  # it would fill an empty tail
    contents = [read(shape.table(x[slot])) for shape, slot in zip(shapes, slots, strict=True)]
    fitted, slopes = np.zeros(len(contents[0])), np.zeros((len(indices), len(contents[0])))
    parts = zip(yields, weights, shapes, slots, contents, strict=True)
    for events, weight, shape, slot, content in parts:
        size, gradient = (weight * part for part in events.function(x[events.indices])[:2])
        fitted += size * content
        slopes[indices.searchsorted(events.indices)] += np.outer(gradient, content)
        for row in filter(steps.item, indices.searchsorted(slot)):
            step = steps[row] * (slot == indices[row])
            down, up = (read(shape.table(x[slot] + side * step)) for side in (-1, 1))
            slopes[row] += size * (up - down) / (2 * steps[row])
    errors = np.sqrt(np.maximum(np.sum(slopes * (covariance @ slopes), axis=0), 0.0))
    # The root of a count has a symmetric error, and keeps the band above zero.
    root = np.sqrt(np.maximum(fitted, 0.0))
    shifts = np.divide(errors, 2 * root, out=np.zeros_like(root), where=root > 0)
    return fitted, np.array([np.maximum(root - shifts, 0.0), root + shifts]) ** 2
