"""The fitted background with its uncertainty."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from .._cells.table import Table
from .fitted import FittedChannel
from .solution import Solution

_STEP = 0.01  # of a parameter's error, for derivatives


def background_with_band(
    solution: Solution, channels: Sequence[FittedChannel], read: Callable[[Table], np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """These channels' summed backgrounds, and the lower and upper edge of their 68% band.

    ``read`` gives a density's integrals over the places of interest.
    """
    model, x, covariance = solution.model, solution.best.x, solution.covariance.matrix
    steps = _STEP * np.sqrt(np.abs(covariance.diagonal()))
    parts = []
    for fitted_channel in channels:
        slot, size = model.slot(fitted_channel.shape), fitted_channel.background_events
        bare = fitted_channel.shape.without_floor()  # the floor would be all of an empty tail
        shape = read(bare.table(x[slot]))
        events = model.quantity(fitted_channel.channel.background.events)
        own = np.outer(model.padded(events(x)[1]), shape)
        for index in filter(steps.item, slot):
            step = steps * (np.arange(model.size) == index)
            down, up = (read(bare.table((x + s * step)[slot])) for s in (-1, 1))
            own[index] += size * (up - down) / (2 * steps[index])
        parts.append((size * shape, own))
    fitted, slopes = (np.sum(terms, axis=0) for terms in zip(*parts, strict=True))
    errors = np.sqrt(np.maximum(np.sum(slopes * (covariance @ slopes), axis=0), 0.0))
    # The root of a count has a symmetric error, and keeps the band above zero.
    root = np.sqrt(np.maximum(fitted, 0.0))
    shifts = np.divide(errors, 2 * root, out=np.zeros_like(root), where=root > 0)
    return fitted, np.array([np.maximum(root - shifts, 0.0), root + shifts]) ** 2
