"""One observable of a control sample, in transformed space."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._cells.sample import Column, Sample, spread_off_limits
from .._cells.transforms import (
    Box,
    Identity,
    Limits,
    Log,
    Logit,
    PerAxis,
    Transform,
    per_axis,
)
from .._exceptions import SemiparamError
from .bandwidth import select_bandwidth


@dataclass(frozen=True, eq=False)
class TransformedAxis:
    """One observable: its limits, transform and bandwidth, and the control's transformed values."""

    limits: Limits
    transform: Transform
    column: Column
    bandwidth: float

    def bulk(self, events: float) -> Limits:
        """Return the interval in y that leaves ``events``, but at most 2%, on either side."""
        level = min(events / self.column.size, 0.02)
        lower, upper = self.column.quantile(level), self.column.quantile(1 - level)
        return (
            (lower, upper) if lower < upper else (self.column.ordered[0], self.column.ordered[-1])
        )

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        """Return the transform's derivative dy/dx at ``x``."""
        return np.exp(self.transform.log_jacobian(x))


def make_axes(
    sample: Sample, box: Box, transforms: PerAxis, bandwidth: object
) -> tuple[TransformedAxis, ...]:
    """Transform each observable and choose its bandwidth."""
    axes = []
    choices = per_axis(bandwidth, len(box), "bandwidth")
    for x, limits, transform, choice in zip(sample.points.T, box, transforms, choices, strict=True):
        extremes = x[x.argmin()], x[x.argmax()]  # several times faster than min and max
        if extremes[0] == extremes[1]:
            raise SemiparamError(
                f"All values of the control sample are equal ({x[0]:g}); it has no shape."
            )
        if extremes[0] == limits[0] or extremes[1] == limits[1]:
            x = spread_off_limits(x, limits)
        column = Column(np.asarray(transform.forward(x), dtype=float), sample)
        if not isinstance(transform, Logit | Log | Identity):
            _check_transform(transform, column)
        axes.append(
            TransformedAxis(limits, transform, column, select_bandwidth(choice, column, len(box)))
        )
    return tuple(axes)


def _check_transform(transform: Transform, column: Column) -> None:
    """A slip in a hand-written inverse or Jacobian would silently distort the density."""
    y = np.array([column.quantile(level) for level in (0.1, 0.4, 0.9)])
    step = 1e-4 * column.deviation
    x = np.asarray(transform.inverse(y))
    if not np.isfinite(column.ordered[[0, -1]]).all():
        raise SemiparamError(f"{transform!r}.forward is not finite for every control event.")
    if not np.allclose(transform.forward(x), y, rtol=0, atol=10 * step):
        raise SemiparamError(f"{transform!r}.inverse does not undo its forward.")
    slope = (
        2
        * step
        / (np.asarray(transform.inverse(y + step)) - np.asarray(transform.inverse(y - step)))
    )
    if not np.allclose(np.exp(transform.log_jacobian(x)), slope, rtol=1e-2, atol=0):
        raise SemiparamError(f"{transform!r}.log_jacobian(x) is not log(dy/dx).")
