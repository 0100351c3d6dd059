"""A smooth background that bridges the signal windows, for data without a control sample."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._exceptions import SemiparamError
from .axis import Axis
from .estimate import MIN_EVENTS, Estimate, Settings
from .newton import inverse_hessian, minimise
from .profiled import NODES_PER_KNOT
from .sample import Sample
from .shape import FloatingShape, node_counts
from .splines import RIDGE_WIDTH, free_splines, place_knots
from .table import Grid, Table, hat_integrals
from .tails import broad_density
from .transforms import Box, Limits

Windows = tuple[Limits, ...]

_LOOSE_RIDGE = 30.0  # for the first fit, which starts from a flat density
_NODES_PER_WINDOW = 32
_SPACING = 1.7  # of the knots, in bandwidths; at 3 the bridge is visibly biased


def checked_windows(window: Any, box: Box) -> Windows:
    """One ``(lo, hi)`` or several, as ordered intervals strictly inside the range."""
    if len(box) > 1:
        raise SemiparamError(
            "A window needs a single observable; in several dimensions give a control sample."
        )
    try:
        intervals = np.array(window, dtype=float, ndmin=2)
        windows = tuple(sorted((lower, upper) for lower, upper in intervals.tolist()))
    except (TypeError, ValueError):
        raise SemiparamError(
            f"A window is a pair (lo, hi) or a list of pairs, not {window!r}."
        ) from None
    edges = [box[0][0], *itertools.chain.from_iterable(windows), box[0][1]]
    if not all(a < b for a, b in itertools.pairwise(edges)):
        raise SemiparamError(
            f"The window {window!r} must have lo < hi, overlap no other, and leave a sideband on "
            f"both sides within the range {box[0]}."
        )
    return windows


class Bridge:
    """A spline for the log-density with no knot inside a window, fitted to the sidebands alone.

    It does not start from a kernel estimate: that would use the data twice, and dip at the window.
    """

    def __init__(self, data: Sample, settings: Settings, windows: Windows) -> None:
        self.sidebands = _sidebands(data, windows)
        estimate = Estimate(self.sidebands, replace(settings, tails="safe", adaptive=False))
        axis = estimate.axes[0]
        across = [np.linspace(*window, _NODES_PER_WINDOW) for window in windows]
        nodes = estimate.table.grid.nodes[0]
        nodes = nodes[axis.nodes_apart(nodes, _SPACING * axis.bandwidth / NODES_PER_KNOT)]
        nodes = np.unique(np.concatenate([nodes, *across]))
        flat = Table(Grid([nodes]), broad_density(axis, nodes))
        self._basis = free_splines(_knots(axis, windows), axis.to_y(nodes))
        self._inside = sum(hat_integrals(nodes, *window) for window in windows)
        self._outside = np.maximum(flat.grid.volumes - self._inside, 0.0)
        visible = Table(flat.grid, flat.values * self._outside / flat.grid.volumes)
        ridge = np.eye(len(self._basis)) / _LOOSE_RIDGE**2
        truncated = FloatingShape(visible, self._basis, node_counts(flat, self.sidebands), ridge)
        self._fit = minimise(truncated.penalty, np.zeros(len(ridge)))
        if not self._fit.converged:
            raise SemiparamError(
                "The fit of the sidebands did not converge; narrow the range or the window."
            )
        self.table = replace(truncated, base=flat).table(self._fit.x)

    def shape(self) -> FloatingShape:
        """The bridge, free to float in a fit of all the data, which then count once."""
        ridge = np.eye(len(self._basis)) / RIDGE_WIDTH**2
        return FloatingShape(self.table, self._basis, np.zeros(len(self.table.values)), ridge)

    def expected(self) -> tuple[float, float]:
        """The background in the windows and its error."""
        inside, outside = self.table.values * self._inside, self.table.values * self._outside
        value = self.sidebands.total * inside.sum() / outside.sum()
        slope = self._basis @ (inside / inside.sum() - outside / outside.sum())
        variance = (
            1 / self.sidebands.effective_size + slope @ inverse_hessian(self._fit.hessian) @ slope
        )
        return float(value), float(value) * math.sqrt(variance)


def _sidebands(data: Sample, windows: Windows) -> Sample:
    x = data.points[:, 0]
    for count, side in (
        ((x <= windows[0][0]).sum(), "below"),
        ((x >= windows[-1][1]).sum(), "above"),
    ):
        if count < MIN_EVENTS:
            raise SemiparamError(
                f"The sideband {side} the window holds {count} events; at least {MIN_EVENTS} are "
                "needed."
            )
    return data.subset(np.all([(x <= lower) | (x >= upper) for lower, upper in windows], axis=0))


def _knots(axis: Axis, windows: Windows) -> np.ndarray:
    spacing = _SPACING * axis.bandwidth
    knots = place_knots(axis, spacing)
    edges = axis.to_y(np.array(windows))
    for lower, upper in edges:
        knots = knots[(knots < lower - spacing / 2) | (knots > upper + spacing / 2)]
    return np.unique(np.concatenate((knots, edges.ravel())))
