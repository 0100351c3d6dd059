"""The fitted background with its uncertainty."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from .._background.shape import FloatingShape
from .._cells.table import Table
from .._likelihood.components import table_of
from .solution import FittedChannel, Solution

_STEP = 0.01  # of a parameter's error, for derivatives


def background_with_band(
    solution: Solution, channels: Sequence[FittedChannel], read: Callable[[Table], np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """These channels' summed backgrounds, and the lower and upper edge of their 68% band.

    ``read`` gives a density's integrals over the places of interest.
    """
    model, x, covariance = solution.model, solution.best.x, solution.covariance
    steps = _STEP * np.sqrt(np.abs(covariance.diagonal()))
    parts = []
    for channel in channels:
        component = channel.model.background
        slot, size = model.slot(component), channel.yields[-1]
        if isinstance(component, FloatingShape):
            # Its floor only guards against stray events, but would be all of an empty tail.
            component = replace(component, floor=None)
        shape = read(table_of(component, x[slot]))
        own = np.outer(model.padded(channel.model.background_yield(solution.named)[1]), shape)
        for index in filter(steps.item, np.arange(model.size)[slot]):
            step = steps * (np.arange(model.size) == index)
            down, up = (read(table_of(component, (x + s * step)[slot])) for s in (-1, 1))
            own[index] += size * (up - down) / (2 * steps[index])
        parts.append((size * shape, own))
    fitted, slopes = (np.sum(terms, axis=0) for terms in zip(*parts, strict=True))
    errors = np.sqrt(np.maximum(np.sum(slopes * (covariance @ slopes), axis=0), 0.0))
    # The root of a count has a symmetric error, and keeps the band above zero.
    root = np.sqrt(np.maximum(fitted, 0.0))
    shifts = np.divide(errors, 2 * root, out=np.zeros_like(root), where=root > 0)
    return fitted, np.array([np.maximum(root - shifts, 0.0), root + shifts]) ** 2
