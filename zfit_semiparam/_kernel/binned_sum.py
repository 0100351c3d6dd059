"""The kernel sum in up to three dimensions: bin the events, then convolve."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy import fft

from .._cells.table import Grid, Table, corner_stencil, outer
from .._exceptions import warn
from .axis import TransformedAxis
from .tails import broad_density, literal_tails, safe_tails

_MAX_NODES = {1: 2**20, 2: 2**11, 3: 160}  # per axis
_TAIL_EVENTS = {1: 20, 2: 5, 3: 3}
_TAIL_NODES = {1: 32, 2: 10, 3: 6}
_EVENTS_PER_BLOCK = 2**20  # events binned at a time


def binned_kernel_sum(
    axes: Sequence[TransformedAxis], safe: bool, factors: np.ndarray | None = None
) -> Table:
    """Return the kernel estimate as a table in x; ``factors`` scale each event's bandwidth."""
    n_axes, size = len(axes), axes[0].column.size
    extremes = (1.0, 1.0) if factors is None else (factors.min(), factors.max())
    grids = [_ConvolutionGrid(axis, n_axes, safe, *extremes) for axis in axes]
    shares = axes[0].column.shares
    if factors is None:
        masses = _convolve(grids, slice(None), shares, 1.0)
    else:
        masses = _convolve_adaptively(grids, shares, factors, 0.1 if safe or n_axes > 1 else 0.005)
    if shares.min() < 0 and (clipped := -masses[masses < 0].sum()) > 1e-9:
        warn(
            "Negative weights made the estimate negative in places; it was clipped at zero, "
            f"which adds {clipped:.2g} to its integral before normalising."
        )
    values, nodes = np.maximum(masses, 0.0), []
    for axis, grid in zip(axes, grids, strict=True):
        if safe:
            x, values = safe_tails(axis, grid.y, values, grid.bulk, _TAIL_NODES[n_axes])
        else:
            x, values = literal_tails(axis, grid.y, values)
        if not (x[1:] > x[:-1]).all():  # next to a limit, floating point merges nodes
            x, distinct = np.unique(x, return_index=True)
            values = values[distinct]
        nodes.append(x)
        values = values.transpose(*range(1, n_axes), 0)
    if safe:
        values = (
            values
            + outer([broad_density(axis, x) for axis, x in zip(axes, nodes, strict=True)]) / size
        )
    return Table(Grid(nodes), values.ravel()).normalised()


def _steps_per_bandwidth(n_axes: int, safe: bool, size: float) -> float:
    """Return a grid density whose binning errors stay far below the estimate's fluctuations."""
    if n_axes == 1:
        return 16 if safe else 128
    if n_axes == 2:
        return min(max(size**0.25, 5), 12) if safe else 20
    return 3


class _ConvolutionGrid:
    """An even grid in y along one axis, padded so that the convolution does not wrap round."""

    def __init__(
        self, axis: TransformedAxis, n_axes: int, safe: bool, narrowest: float, widest: float
    ) -> None:
        column, self.bandwidth = axis.column, axis.bandwidth
        reach = (5 if safe else 7) * axis.bandwidth * widest
        extent = column.ordered[0], column.ordered[-1]
        lower, upper = axis.bulk(_TAIL_EVENTS[n_axes]) if safe else extent
        # Events further out only add to a tail's mass, wherever they are.
        start, stop = max(extent[0], lower - reach), min(extent[1], upper + reach)
        span = stop - start + 2 * reach
        finest = min(axis.bandwidth * narrowest, (upper - lower) / 4)
        step = max(
            finest / _steps_per_bandwidth(n_axes, safe, column.size), span / _MAX_NODES[n_axes]
        )
        if step > 1.5 * axis.bandwidth:
            warn(
                f"The control spans {span / axis.bandwidth:.0f} bandwidths, more than the grid "
                f"resolves, so the estimate is smoother than bandwidth {axis.bandwidth:.3g} asks. "
                "Narrow the range."
            )
        self.n_bulk = max(int((upper - lower) / step), 1)
        self.step = (upper - lower) / self.n_bulk  # both ends of the bulk are nodes
        first = math.ceil((lower - start + reach) / self.step)
        self.size = fft.next_fast_len(
            first + math.ceil((stop + reach - lower) / self.step) + 1, real=True
        )
        self.y = lower + self.step * np.arange(-first, self.size - first)
        self.bulk = slice(first, first + self.n_bulk + 1)
        self.positions = (
            np.minimum(np.maximum(column.values, start), stop) - self.y[0]
        ) / self.step

    def transfer_function(self, factor: float) -> np.ndarray:
        """The kernel's Fourier transform, less the blur that binning and interpolation add."""
        variance = max((factor * self.bandwidth / self.step) ** 2 - 1 / 3, 0.0)
        offsets = np.arange(self.size, dtype=float)
        if variance > 4:
            return np.exp(
                -2 * variance * (math.pi / self.size * offsets[: self.size // 2 + 1]) ** 2
            )
        # A narrow kernel is sampled in y, since its cut-off spectrum would ring below zero.
        kernel = np.exp(-0.5 * np.minimum(offsets, self.size - offsets) ** 2 / max(variance, 1e-3))
        return fft.rfft(kernel / kernel.sum()).real


def _convolve(
    grids: Sequence[_ConvolutionGrid], events: np.ndarray | slice, shares: np.ndarray, factor: float
) -> np.ndarray:
    """Bin the events linearly and convolve with kernels of ``factor`` times the bandwidth."""
    shape = [grid.size for grid in grids]
    positions = [grid.positions[events] for grid in grids]
    masses = np.zeros(math.prod(shape))
    for start in range(0, len(shares), _EVENTS_PER_BLOCK):
        block = slice(start, start + _EVENTS_PER_BLOCK)
        cells = [position[block].astype(np.intp) for position in positions]
        fractions = [
            position[block] - cell for position, cell in zip(positions, cells, strict=True)
        ]
        index, weight = corner_stencil(cells, fractions, shape)
        masses += np.bincount(index.ravel(), (weight * shares[block]).ravel(), len(masses))
    masses = masses.reshape(shape)
    for grid in grids:
        masses = masses.transpose(*range(1, len(shape)), 0)
        masses = np.fft.irfft(np.fft.rfft(masses) * grid.transfer_function(factor), grid.size)
    return masses


def _convolve_adaptively(
    grids: Sequence[_ConvolutionGrid], shares: np.ndarray, factors: np.ndarray, log_step: float
) -> np.ndarray:
    """Share each event between the two nearest of a ladder of bandwidths."""
    rungs = np.log(factors) / log_step
    masses = np.zeros([grid.size for grid in grids])
    for rung in range(math.floor(rungs.min()), math.ceil(rungs.max()) + 1):
        closeness = 1 - np.abs(rungs - rung)
        if len(events := np.flatnonzero(closeness > 0)):
            masses += _convolve(
                grids, events, shares[events] * closeness[events], math.exp(rung * log_step)
            )
    return masses
