"""The kernel sum event by event, for where a grid would not fit in memory."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .._cells.table import Table
from .._cells.transforms import Box, Limits, PerAxis, finite_forward, interior
from .._exceptions import SemiparamError
from .axis import TransformedAxis
from .binned_sum import binned_kernel_sum
from .tails import broad_density

_PAIRS_PER_BLOCK = 2**21  # pairs of points and events held at a time


@dataclass(frozen=True, eq=False)
class DirectSum:
    """A mixture of one product kernel per event and, last, of a broad density."""

    box: Box
    transforms: PerAxis
    centres: np.ndarray
    """In y, of shape (axes, events); ``widths`` likewise."""
    widths: np.ndarray
    broad: tuple[Table, ...]
    values: np.ndarray
    """The weight of each member of the mixture."""

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return self.partial(points, range(len(self.box)), self.box)

    def normalised(self) -> DirectSum:
        """Return the mixture scaled to an integral of one."""
        return replace(
            self, values=self.values / self._member_integrals(range(len(self.box)), self.box).sum()
        )

    def partial(self, points: np.ndarray, kept: Sequence[int], box: Box) -> np.ndarray:
        """The density in the ``kept`` axes, with the others integrated over ``box``."""
        masses = self._member_integrals([axis for axis in range(len(box)) if axis not in kept], box)
        scales = masses[:-1] / np.prod(math.sqrt(2 * math.pi) * self.widths[list(kept)], axis=0)
        density = np.empty(len(points))
        rows = max(_PAIRS_PER_BLOCK // len(scales), 1)
        for start in range(0, len(points), rows):
            block = points[start : start + rows]
            exponent, jacobian, broad = (
                np.zeros((len(block), len(scales))),
                np.ones(len(block)),
                masses[-1],
            )
            for axis, x in zip(kept, block.T, strict=True):
                lower, upper = self.box[axis]
                safe_x = np.clip(x, *interior(self.box[axis]))
                y = self.transforms[axis].forward(safe_x)
                exponent -= 0.5 * ((y[:, None] - self.centres[axis]) / self.widths[axis]) ** 2
                jacobian *= np.exp(self.transforms[axis].log_jacobian(safe_x)) * (
                    (x >= lower) & (x <= upper)
                )
                broad = broad * self.broad[axis](x[:, None])
            density[start : start + rows] = jacobian * (np.exp(exponent) @ scales) + broad
        return density

    def draw_within(self, rng: np.random.Generator, n: int, box: Box) -> np.ndarray:
        """Sample ``n`` points inside a box."""
        from scipy import stats  # would be a third of every worker's start-up

        masses = self._member_integrals(range(len(box)), box)
        members = rng.choice(len(masses), size=n, p=masses / masses.sum())
        from_kernel = members < len(masses) - 1
        events = members[from_kernel]
        points = np.empty((n, len(box)))
        for axis, limits in enumerate(box):
            lower, upper = self._standardised(axis, limits)
            offsets = stats.truncnorm.ppf(rng.random(len(events)), lower[events], upper[events])
            y = self.centres[axis, events] + self.widths[axis, events] * offsets
            points[from_kernel, axis] = np.clip(self.transforms[axis].inverse(y), *limits)
            points[~from_kernel, axis] = self.broad[axis].draw_within(
                rng, n - len(events), (limits,)
            )[:, 0]
        return points

    def _standardised(self, axis: int, limits: Limits) -> np.ndarray:
        y = finite_forward(self.transforms[axis], limits, self.box[axis])
        return (y[:, None] - self.centres[axis]) / self.widths[axis]

    def _member_integrals(self, axes: Sequence[int], box: Box) -> np.ndarray:
        """Return each member's weight times its integral over ``box`` along these axes."""
        masses = self.values.copy()
        for axis in axes:
            lower, upper = special.ndtr(self._standardised(axis, box[axis]))
            masses *= np.append(upper - lower, self.broad[axis].bin_contents([np.array(box[axis])]))
        return masses


def direct_kernel_sum(
    axes: Sequence[TransformedAxis], safe: bool, factors: np.ndarray | None = None
) -> DirectSum:
    """Return the kernel estimate as a mixture; ``factors`` scale each event's bandwidth."""
    column = axes[0].column
    if column.shares.min() < 0:
        raise SemiparamError(
            "Negative weights need a gridded estimate, which can be clipped at zero: at most "
            "three observables, or two with tails='literal'."
        )
    grids = [binned_kernel_sum([axis], safe=True).grid for axis in axes]
    return DirectSum(
        box=tuple(axis.limits for axis in axes),
        transforms=PerAxis(axis.transform for axis in axes),
        centres=np.array([axis.column.values for axis in axes]),
        widths=np.outer(
            [axis.bandwidth for axis in axes],
            np.ones(len(column.values)) if factors is None else factors,
        ),
        broad=tuple(
            Table(grid, broad_density(axis, grid.nodes[0]))
            for axis, grid in zip(axes, grids, strict=True)
        ),
        values=np.append(column.shares, 1 / column.size if safe else 0.0),
    ).normalised()
