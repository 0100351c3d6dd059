"""Where a spline needs knots: evenly through the spectrum's cells, and closer where it bends."""

from __future__ import annotations

import functools

import numpy as np

from .spectrum import COARSE_CELLS, Spectrum

_BEND = 4.5  # standard deviations, for the largest blocks
_FEWEST_EVENTS = 8  # that can tell where knots belong
_SLIVER = 0.003  # of the interval next to it


def place_knots(spectrum: Spectrum) -> np.ndarray:
    """Knots half a block apart wherever a block of any size leaves a log-linear trend."""
    edges = spectrum.edges
    if spectrum.counts.sum() < _FEWEST_EVENTS:
        return np.linspace(edges[0], edges[-1], COARSE_CELLS + 1)
    n_cells = len(edges) - 1
    blocks = _block_triples(n_cells)
    below = np.zeros((2, n_cells + 1))
    np.cumsum((spectrum.counts, spectrum.exposures), axis=1, out=below[:, 1:])
    at_blocks, sides = below[:, blocks], edges[blocks]
    counts, exposures = at_blocks[:, 1:] - at_blocks[:, :-1]
    counts += 0.5
    with np.errstate(all="ignore"):  # blocks without exposure give NaN, and so no knot
        share = (sides[2] - sides[0]) / (sides[3] + sides[2] - sides[1] - sides[0])
        rates = counts / exposures
        trend = exposures[1] * rates[0] ** (1 - share) * rates[2] ** share
        noise = (1 - share) ** 2 / counts[0] + share**2 / counts[2]
        # Square roots of Poisson counts have a variance of a quarter.
        pulls = 4 * (np.sqrt(counts[1]) - np.sqrt(trend)) ** 2
        # Small blocks are many, and each is a further trial.
        needed = _BEND**2 + 2 * np.log(n_cells / COARSE_CELLS / (blocks[1] - blocks[0]))
        bent = pulls > needed * (1 + np.minimum(counts[1], trend) * noise)
    first, second = blocks[:2, bent & exposures.all(axis=0)]
    keep = np.zeros(n_cells + 1, dtype=bool)
    keep[:: n_cells // COARSE_CELLS] = True
    steps = np.maximum((second - first) // 2, 1) * np.arange(-1, 8)[:, None]
    keep[(first + steps).clip(0, n_cells)] = True
    return _without_slivers(np.unique(edges[keep]))


def _without_slivers(knots: np.ndarray) -> np.ndarray:
    """Two close events can leave an interval so narrow that the prior turns singular."""
    while len(knots) > 3:
        gaps = knots[1:] - knots[:-1]
        ratios = gaps[1:] / gaps[:-1]
        if ratios.max() > 1 / _SLIVER:
            knots = np.delete(knots, ratios.argmax() + 1)
        elif ratios.min() < _SLIVER:
            knots = np.delete(knots, ratios.argmin() + 1)
        else:
            break
    return knots


@functools.cache
def _block_triples(n_cells: int) -> np.ndarray:
    """The four edges of three adjacent blocks, for blocks of 1, 2, 4, … cells."""
    sizes = [2**power for power in range((n_cells // COARSE_CELLS).bit_length())]
    return np.hstack(
        [
            np.arange(0, n_cells - 3 * size + 1, max(size // 2, 1)) + size * np.arange(4)[:, None]
            for size in sizes
        ]
    )
