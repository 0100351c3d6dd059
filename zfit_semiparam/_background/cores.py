"""Where a density of one observable peaks, whatever its tails and shoulders do."""

from __future__ import annotations

import math

import numpy as np

from .._cells.table import Table

_HALF_MAXIMUM = math.sqrt(2 * math.log(2))  # of a Gaussian, in widths from its centre


def main_peak(table: Table) -> tuple[int, slice]:
    """Return the node that rises most above both its sides, and the nodes between their valleys.

    A density that only rises or falls has its maximum there, and all its nodes.
    """
    heights = table.values
    floors = np.maximum(np.minimum.accumulate(heights), np.minimum.accumulate(heights[::-1])[::-1])
    top = int((heights - floors).argmax())
    if heights[top] - floors[top] < 0.02 * heights.max():
        return int(heights.argmax()), slice(0, len(heights))
    first, last = heights[: top + 1].argmin(), len(heights) - heights[top:][::-1].argmin()
    return top, slice(int(first), int(last))


def is_cut_at_peak(table: Table) -> bool:
    """Whether the range ends before the main peak has fallen to half its height."""
    top, basin = main_peak(table)
    ends = [i for i in (0, len(table.values) - 1) if basin.start <= i < basin.stop]
    return bool((table.values[ends] > table.values[top] / 2).any())


def core_of(table: Table) -> tuple[float, float]:
    """Return the mean and the width of the Gaussian that has the main peak's height and area."""
    top, basin = main_peak(table)
    heights, volumes = table.values[basin] / table.values[top], table.grid.volumes[basin]
    cubes = heights**3 * volumes
    fourths = cubes * heights
    centre = fourths.dot(table.grid.nodes[0][basin]) / fourths.sum()
    width = math.sqrt(3 / (8 * math.pi)) * heights.dot(volumes) * cubes.sum() / fourths.sum()
    return float(centre), float(width)


def top_of(table: Table) -> tuple[float, float]:
    """Return the mean and the width of the Gaussian that halves where the main peak does."""
    (nodes,), (top, basin) = table.grid.nodes, main_peak(table)
    sides = np.arange(top, basin.start - 1, -1), np.arange(top, basin.stop)
    lower, upper = (
        np.interp(-table.values[top] / 2, -np.minimum.accumulate(table.values[side]), nodes[side])
        for side in sides
    )
    return float(lower + upper) / 2, float(upper - lower) / (2 * _HALF_MAXIMUM)
