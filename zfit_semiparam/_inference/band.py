"""The uncertainty of the fitted background."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from .._background.shape import FloatingShape
from .._cells.table import Table
from .._likelihood.components import table_of
from .solution import FittedChannel, Solution

_STEP = 0.01  # of a parameter's error, for derivatives


def background_band(
    solution: Solution, channels: Sequence[FittedChannel], read: Callable[[Table], np.ndarray]
) -> np.ndarray:
    """The lower and upper edge of the 68% band of these channels' summed backgrounds.

    ``read`` gives a density's integrals over the places of interest.
    """
    model, x, covariance = solution.model, solution.best.x, solution.covariance
    steps = _STEP * np.sqrt(np.abs(covariance.diagonal()))
    shapes = np.array([read(channel.background_table) for channel in channels])
    slopes = np.zeros((model.size, shapes.shape[1]))
    for channel, shape in zip(channels, shapes, strict=True):
        component, by_named = channel.model.background, channel.model.background_yield
        slopes += np.outer(model.padded(by_named(solution.named)[1]), shape)
        slot = model.slot(component)
        for index in filter(steps.item, np.arange(model.size)[slot]):
            step = steps * (np.arange(model.size) == index)
            down, up = (read(table_of(component, (x + s * step)[slot])) for s in (-1, 1))
            slopes[index] += channel.yields[-1] * (up - down) / (2 * steps[index])
    # The floor under a spline guards against stray events; it is no evidence of any background.
    floor = sum(
        channel.yields[-1] * read(table) for channel in channels for table in _floor(channel)
    )
    fitted = np.maximum([channel.yields[-1] for channel in channels] @ shapes - floor, 1e-300)
    errors = np.sqrt(np.maximum(np.sum(slopes * (covariance @ slopes), axis=0), 0.0))
    # The root of a count has a symmetric error, and keeps the band above zero.
    roots = np.sqrt(fitted) + np.outer([-0.5, 0.5], errors / np.sqrt(fitted + 1e-6 * floor))
    return np.maximum(roots, 0.0) ** 2 + np.outer([0, 1], floor)


def _floor(channel: FittedChannel) -> Iterator[Table]:
    shape = channel.model.background
    if isinstance(shape, FloatingShape) and shape.floor is not None:
        yield Table(shape.base.grid, shape.floor)
