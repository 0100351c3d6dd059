"""One channel's term of the negative log-likelihood.

    Σ yields - Σ counts · log(Σ yield · density in the cell) + a wall

A yield may be negative, but only until the expectation reaches zero somewhere: beyond, a sparse
channel would gain without bound. A steep parabola in the missing events stands for that wall, so
that a far tail where there is no background forbids nothing.

The term is divided by the typical weight of an event, so that its
balance with the controls and the constraints does not depend on the unit of the weights.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._cells.bins import Bins
from .._cells.observed import Cells
from .._cells.points import Points
from .._functions.differences import Derivatives
from .._model.channel import Channel
from .._model.model import Model
from .._shapes.shape import OnCells

_TINY = 1e-150  # a density of zero still gives a finite likelihood and Hessian
_WALL_SOFTNESS = 1e-3  # events of a peak, by which the wall yields
_WALL_FORCE = (
    0.05  # the wall's force from which it matters; an event of signal that is not seen has one
)
_BLOCK = 2**14  # cells whose gradients are held at a time

_Curvatures = list[tuple[int, Any, np.ndarray]]


class _FloatingComponent(NamedTuple):
    """A component whose shape has values to fit."""

    row: int
    """Of its yield and its density."""
    slot: np.ndarray
    """Of its values in the model's vector."""
    coordinates: slice
    """Of its values among the term's coordinates."""
    shape: OnCells


class Term:
    """A channel's model in its cells.

    Its coordinates are the yields, then each shape's values. The chain rule takes derivatives
    from those to the ``places`` of the model's vector on which it depends.

    ``probes`` are points between the events, with their volumes as counts, at which the
    expectation is kept from being negative. In a histogram the empty bins serve.
    """

    def __init__(
        self, model: Model, channel: Channel, cells: Cells, probes: Points | None = None
    ) -> None:
        self.channel, self.cells = channel, cells
        volumes = np.full(len(cells.counts), float(isinstance(cells, Bins)))
        if probes is not None and isinstance(cells, Points):
            volumes, none = np.concatenate((volumes, probes.counts)), np.zeros(len(probes.counts))
            cells = replace(
                cells,
                points=np.concatenate((cells.points, probes.points)),
                counts=np.concatenate((cells.counts, none)),
                squares=np.concatenate((cells.squares, none)),
            )
        self._counts, self._squares = cells.counts / cells.typical_weight, cells.squares
        self._empty = (cells.counts == 0).nonzero()[0]
        self._volumes = volumes[self._empty] / cells.typical_weight
        self._softness: float | None = None
        self._densities = np.zeros((len(channel.components), len(cells.counts)))
        self._floating: list[_FloatingComponent] = []
        stop = len(channel.components)
        # The largest shape comes last, and so never has to give its gradient cell by cell.
        for row, part in sorted(enumerate(channel.components), key=lambda pair: pair[1].shape.size):
            shape = part.shape.on(cells, of_control=part.shape is channel.control_of)
            if part.shape.size:
                coordinates = slice(stop, stop := stop + part.shape.size)
                self._floating.append(
                    _FloatingComponent(row, model.slot(part.shape), coordinates, shape)
                )
            else:
                self._densities[row] = shape.density(np.empty(0))
        self._size = stop
        self._lay_out(model)

    def _lay_out(self, model: Model) -> None:
        self._yields = [
            (y := part.events, model.indices(y.names)) for part in self.channel.components
        ]
        places = np.concatenate([*(i for _, i in self._yields), *(m.slot for m in self._floating)])
        self._chain: np.ndarray | None = None
        if len(set(places.tolist())) < len(places) or not all(
            y.is_parameter for y, _ in self._yields
        ):
            places = np.unique(places)
            self._chain = np.zeros((self._size, len(places)))
            for floating in self._floating:
                self._chain[
                    np.arange(self._size)[floating.coordinates], places.searchsorted(floating.slot)
                ] = 1
        self.places = places
        self.is_everything = len(places) == model.size and (places[1:] > places[:-1]).all()

    def _yields_at(self, x: np.ndarray) -> tuple[np.ndarray, _Curvatures]:
        """Bring the chain to ``x``. Gives the yields, and their curvatures."""
        curvatures = []
        if self._chain is None:
            yields = x[self.places[: len(self._yields)]]
        else:
            yields = np.empty(len(self._yields))
            for row, (function, indices) in enumerate(self._yields):
                columns = self.places.searchsorted(indices)
                yields[row], self._chain[row, columns], curvature = function(x[indices])
                if curvature is not None:
                    curvatures.append((row, np.ix_(columns, columns), curvature))
        # A yield held at zero must be just that, or its shape's parameters would seem to matter.
        yields[np.abs(yields) < 1e-7 * self.cells.typical_weight] = 0.0
        return yields, curvatures

    def _evaluate(self, x: np.ndarray) -> tuple[np.ndarray, _Curvatures]:
        """Bring the densities and the chain to ``x``. Gives the yields, and their curvatures."""
        for floating in self._floating:
            self._densities[floating.row] = floating.shape.density(x[floating.slot])
        return self._yields_at(x)

    def expected(self, x: np.ndarray) -> np.ndarray:
        """The events expected in each bin, or their density at each point."""
        intensity = self._evaluate(x)[0].dot(self._densities)
        return np.maximum(intensity[: len(self.cells.counts)], 0.0)

    def __call__(self, x: np.ndarray) -> Derivatives:
        """The value, and the derivatives by the parameters at its places."""
        yields, curvatures = self._evaluate(x)
        densities, unit, n = self._densities, self.cells.typical_weight, len(yields)
        intensity = yields.dot(densities) + _TINY
        in_empty = intensity[self._empty]
        intensity[self._empty] = 1.0
        if len(intensity) and not intensity[intensity.argmin()] > 0:  # argmin finds NaN too
            return math.inf, np.zeros(len(self.places)), np.zeros((len(self.places),) * 2)

        # By the intensity, a cell's term has the derivatives -ratios and bends.
        value = yields.sum() / unit - self._counts.dot(np.log(intensity))
        ratios = self._counts / intensity
        bends = ratios / intensity
        if len(in_empty) and in_empty[in_empty.argmin()] < 0:
            value += self._wall(in_empty, ratios, bends)

        gradient, hessian = np.empty(self._size), np.empty((self._size, self._size))
        bent = densities * bends
        gradient[:n], hessian[:n, :n] = 1 / unit - densities.dot(ratios), bent.dot(densities.T)
        for row, _, coordinates, shape in self._floating:
            size = yields[row]
            sums, matrix = shape.sums(np.concatenate(([ratios], bent)), size * bends)
            mixed = size * sums[1:]
            mixed[row] -= sums[0]
            gradient[coordinates], hessian[coordinates, coordinates] = (
                -size * sums[0],
                size * matrix,
            )
            hessian[: coordinates.start, coordinates], hessian[coordinates, : coordinates.start] = (
                mixed,
                mixed.T,
            )
            if coordinates.stop < self._size:
                bent = np.concatenate((bent, shape.gradient(slice(None)) * (size * bends)))
        if self._chain is None:
            return value, gradient, hessian
        hessian = self._chain.T.dot(hessian).dot(self._chain)
        for row, square, curvature in curvatures:
            hessian[square] += gradient[row] * curvature
        return value, gradient.dot(self._chain), hessian

    def _wall(self, intensity: np.ndarray, ratios: np.ndarray, bends: np.ndarray) -> float:
        """The cost of what the empty cells expect below zero; its derivatives are filled in."""
        if self._softness is None:
            shares = self._densities[:, self._empty] * self._volumes * self.cells.typical_weight
            self._softness = _WALL_SOFTNESS * max(shares.max(), 1e-3)
        depths = np.minimum(intensity * self._volumes / self._softness, 0.0)
        ratios[self._empty] = -depths * self._volumes
        bends[self._empty] = (depths < 0) * self._volumes**2 / self._softness
        return self._softness * float(depths.dot(depths)) / 2

    def is_emptied(self, x: np.ndarray) -> bool:
        """Whether the wall is what holds a negative yield."""
        if not (len(self._empty) and (self._yields_at(x)[0] < 0).any()):
            return False
        yields, _ = self._evaluate(x)
        densities, (ratios, bends) = self._densities, np.zeros((2, len(self._counts)))
        self._wall(yields.dot(densities[:, self._empty]), ratios, bends)
        return bool(
            (densities[yields < 0] @ ratios).sum() * self.cells.typical_weight > _WALL_FORCE
        )

    def score_variance(self, x: np.ndarray, *, as_unweighted: bool = False) -> np.ndarray:
        """Return the covariance of the gradient, from the cells' sums of squared weights.

        ``as_unweighted`` takes every event to have the typical weight.
        """
        yields, _ = self._evaluate(x)
        intensity = yields.dot(self._densities) + _TINY
        intensity[self._empty] = np.inf
        squares = self._counts if as_unweighted else self._squares / self.cells.typical_weight**2
        factors = squares / intensity**2
        variance = np.zeros((self._size, self._size))
        for block in (slice(i, i + _BLOCK) for i in range(0, len(factors), _BLOCK)):
            by_shape = [
                yields[floating.row] * floating.shape.gradient(block) for floating in self._floating
            ]
            scores = np.vstack([self._densities[:, block], *by_shape])
            variance += (scores * factors[block]) @ scores.T
        return variance if self._chain is None else self._chain.T @ variance @ self._chain
