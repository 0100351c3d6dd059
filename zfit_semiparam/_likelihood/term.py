"""One channel's term of the negative log-likelihood.

    Σ yields - Σ counts · log(Σ yield · density in the cell)

It is divided by the typical weight of an event, so that its balance with the controls and the
constraints does not depend on the unit of the weights.
"""

from __future__ import annotations

import itertools
import math
from typing import Any

import numpy as np

from .._background.shape import FloatingShape
from .._cells.observed import Cells
from .._cells.table import Table
from .model import ChannelModel, Model
from .shape_in_cells import ShapeInCells

_TINY = 1e-150  # a density of zero still gives a finite likelihood and Hessian


class Term:
    """A channel's model in its cells. It works on the part of the vector that it depends on."""

    def __init__(self, model: Model, channel: ChannelModel, cells: Cells) -> None:
        self.channel, self.cells, self._n_named = channel, cells, len(model.names)
        self._counts, self._empty = (
            cells.counts / cells.typical_weight,
            (cells.counts == 0).nonzero()[0],
        )
        self._densities = np.zeros((len(channel.components), len(cells.counts)))
        used = channel.background_yield.used.copy()
        for function in channel.signal_yields:
            used |= function.used
        self._parametric: list[Any] = []
        self._shapes: list[tuple[int, slice, slice, ShapeInCells]] = []
        floating = []
        for number, component in enumerate(channel.components):
            if isinstance(component, Table):
                self._densities[number] = cells.of(component)
            elif isinstance(component, FloatingShape):
                floating.append((number, component))
            else:
                used[component.indices] = True
                self._parametric.append(
                    (number, component, *cells.quadrature(component.resolution))
                )
        self._named = used.nonzero()[0]
        places, stop = [self._named], len(self._named)
        for number, shape in floating:
            slot, own = model.shapes[shape], slice(stop, stop := stop + len(shape.basis))
            in_cells = ShapeInCells(shape, cells, of_control=channel.is_control)
            self._shapes.append((number, slot, own, in_cells))
            places.append(np.arange(slot.start, slot.stop))
        # Where its own parameters stand in the vector, and in the Hessian.
        self.places: Any = np.concatenate(places)
        self.size = len(self.places)
        if self.size == model.size and (self.places[1:] > self.places[:-1]).all():
            self.places = slice(None)
            self.square: Any = self.places
        else:
            self.square = np.ix_(self.places, self.places)

    def _expand(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, list, list]:
        """The yields, their Jacobian, and the slopes of the expectation in the cells.

        Also the yields' Hessians, and the derivatives of each parametric component.
        """
        named = x[: self._n_named]
        values, gradients, hessians = zip(*[y(named) for y in self.channel.yields], strict=True)
        yields, jacobian = np.array(values), np.array(gradients).take(self._named, axis=1)
        # A yield held at zero must be just that, or its shape's parameters would seem to matter.
        yields[np.abs(yields) < 1e-7 * self.cells.typical_weight] = 0.0
        for number, slot, _, shape in self._shapes:
            self._densities[number] = shape.density(x[slot])
        derivatives = []
        for number, component, points, sums in self._parametric:
            indices = component.indices
            self._densities[number], gradient, curvature = component.evaluate(
                points, x[indices], sums
            )
            derivatives.append((number, self._named.searchsorted(indices), gradient, curvature))
        slopes = jacobian.T.dot(self._densities)
        for number, own, gradient, _ in derivatives:
            slopes[own] += yields[number] * gradient
        return yields, jacobian, slopes, list(hessians), derivatives

    def expected(self, x: np.ndarray) -> np.ndarray:
        """The events expected in each bin, or their density at each point."""
        return self._expand(x)[0].dot(self._densities)

    def _intensity(self, yields: np.ndarray) -> np.ndarray:
        intensity = yields.dot(self._densities) + _TINY
        intensity[self._empty] = 1.0
        return intensity

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The value, and the derivatives by its own parameters."""
        yields, jacobian, slopes, hessians, derivatives = self._expand(x)
        gradient, hessian = np.zeros(self.size), np.zeros((self.size, self.size))
        intensity, named, unit = self._intensity(yields), len(slopes), self.cells.typical_weight
        if len(intensity) and not intensity[intensity.argmin()] > 0:  # argmin finds NaN too
            return math.inf, gradient, hessian
        # By the intensity, a cell's term has the derivatives -ratios and bends.
        ratios = self._counts / intensity
        bends = ratios / intensity
        bent = slopes * bends
        gradient[:named] = jacobian.sum(axis=0) / unit - slopes.dot(ratios)
        hessian[:named, :named] = bent.dot(slopes.T)
        for density, curvature in zip(self._densities, hessians, strict=True):
            if curvature is not None:
                own = curvature[np.ix_(self._named, self._named)]
                hessian[:named, :named] += (1 / unit - density.dot(ratios)) * own
        for number, own, own_gradient, curvature in derivatives:
            mixed = jacobian[number, :, None] * own_gradient.dot(ratios)
            hessian[:named, own] -= mixed
            hessian[own, :named] -= mixed.T
            hessian[np.ix_(own, own)] -= yields[number] * curvature(ratios)
        for number, _, own, shape in self._shapes:
            size = yields[number]
            sums, matrix = shape.sums(np.concatenate(([ratios], bent)), size * bends)
            mixed = size * sums[1:] - jacobian[number, :, None] * sums[0]
            gradient[own], hessian[own, own] = -size * sums[0], size * matrix
            hessian[:named, own], hessian[own, :named] = mixed, mixed.T
        for (i, _, rows, first), (j, _, columns, second) in itertools.combinations(self._shapes, 2):
            for block in first.blocks():
                factors = yields[i] * yields[j] * bends[block]
                hessian[rows, columns] += (first.gradient(block) * factors) @ second.gradient(
                    block
                ).T
            hessian[columns, rows] = hessian[rows, columns].T
        return yields.sum() / unit - self._counts.dot(np.log(intensity)), gradient, hessian

    def score_variance(self, x: np.ndarray) -> np.ndarray:
        """The covariance of the gradient, from the cells' sums of squared weights."""
        yields, _, slopes, _, _ = self._expand(x)
        factors = self.cells.squares / (self.cells.typical_weight * self._intensity(yields)) ** 2
        factors[self._empty] = 0.0
        variance = np.zeros((self.size, self.size))
        for block in self._shapes[0][3].blocks() if self._shapes else [slice(None)]:
            by_shape = [
                yields[number] * shape.gradient(block) for number, _, _, shape in self._shapes
            ]
            scores = np.vstack([slopes[:, block], *by_shape])
            variance += (scores * factors[block]) @ scores.T
        return variance
