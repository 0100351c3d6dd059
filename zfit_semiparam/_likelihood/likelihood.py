"""The extended negative log-likelihood of a model, with its gradient and Hessian."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .._cells.observed import Cells
from .._cells.points import Points
from .._functions.differences import Derivatives
from .._model.model import Model
from .matrices import Covariance, inverse_hessian
from .newton import Minimum, minimise
from .term import Term

_SPARSE_FROM = 300  # parameters, if no channel has more than a quarter of them

Piece = tuple[Any, Derivatives]
"""A part of the likelihood, and the places in the vector by which it is differentiated."""


class Likelihood:
    """The channels' terms, the controls' and the constraints.

    Fits, profiles, Asimov fits, toys and replicas all minimise this.
    """

    def __init__(
        self, model: Model, cells: Sequence[Cells], probes: Sequence[Points | None] = ()
    ) -> None:
        self.model = model
        parts = zip(model.channels, cells, probes or [None] * len(cells), strict=True)
        self.terms = [Term(model, *part) for part in parts]
        self.is_weighted = any(channel_cells.is_weighted for channel_cells in cells)
        self._tilt: np.ndarray | None = None
        # A control that is a channel must not hold its shape a second time.
        shown = {channel.control_of for channel in model.channels}
        self._penalties = [
            (modes, shape.prior if shape in shown else shape.penalty)
            for shape, modes in model.modes.items()
            if shape.n_modes
        ]

    @cached_property
    def _is_sparse(self) -> bool:
        return self.model.size >= max(_SPARSE_FROM, 4 * max(len(t.places) for t in self.terms))

    @cached_property
    def _differenced(self) -> list[int]:
        return self.model.indices([n for shape in self.model.modes for n in shape.names]).tolist()

    def tilted(self, slope: np.ndarray) -> Likelihood:
        """The same plus ``slope · x``, which moves what controls and constraints have observed."""
        tilted = copy.copy(self)
        tilted._tilt = slope if self._tilt is None else self._tilt + slope
        return tilted

    def __call__(self, x: np.ndarray) -> Derivatives:
        of_data = ((slice(None) if t.is_everything else t.places, t(x)) for t in self.terms)
        return self._summed(x, (*of_data, *self._penalty_pieces(x)), dense=not self._is_sparse)

    def penalty(self, x: np.ndarray) -> Derivatives:
        """The terms that do not come from the channels, with a dense Hessian."""
        return self._summed(x, self._penalty_pieces(x), dense=True)

    def _penalty_pieces(self, x: np.ndarray) -> Iterator[Piece]:
        if (constraint := self.model.constraint) is not None:
            places = self.model.quantity(constraint).indices
            value, slope, bend = constraint(x[places])
            yield places, (value, slope, np.zeros((len(places),) * 2) if bend is None else bend)
        for modes, penalty in self._penalties:
            yield modes, penalty(x[modes])

    def _summed(self, x: np.ndarray, pieces: Iterable[Piece], *, dense: bool) -> Derivatives:
        value, gradient, entries = 0.0, np.zeros(len(x)), []
        hessian: Any = np.zeros((len(x), len(x))) if dense else None
        for places, (own_value, slope, bend) in pieces:
            value += own_value
            gradient[places] += slope
            if not dense:
                indices = np.arange(places.start, places.stop) if type(places) is slice else places
                rows, columns = bend.nonzero()
                entries.append((bend[rows, columns], indices[rows], indices[columns]))
            else:
                hessian[places if type(places) is slice else places[:, None], places] += bend
        if not dense:
            data, rows, columns = map(np.concatenate, zip(*entries, strict=True))
            hessian = sparse.csc_array((data, (rows, columns)), shape=(len(x), len(x)))
        if self._tilt is not None:
            value, gradient = value + self._tilt.dot(x), gradient + self._tilt
        return value, gradient, hessian

    def minimum(
        self, start: np.ndarray, hold: np.ndarray | None = None, fixed: Sequence[int] = ()
    ) -> Minimum:
        """Return the nearest minimum, with ``hold @ x`` and the ``fixed`` values as they start."""
        lower, upper = self.model.limits
        if places := list(fixed):
            lower, upper = (side.copy() for side in self.model.bounds)
            lower[places] = upper[places] = start[places]
        with np.errstate(over="ignore", invalid="ignore"):  # a step too far is then shortened
            return minimise(self, start, (lower, upper), hold, self._differenced)

    def inverse_hessian(self, minimum: Minimum) -> Covariance:
        """The inverse, with what has no effect held fixed; likewise, but for a signal's yield,
        what sits at a limit."""
        model = self.model
        free, named = minimum.hessian.diagonal() != 0, minimum.x[: len(model.names)]
        inside = (model.limits[0] < named) & (named < model.limits[1])
        inside[model.indices([name for part in model.signals for name in part.events.names])] = True
        free[: len(named)] &= inside
        return Covariance.inverting(minimum.hessian, free, len(named))

    def score_variance(self, x: np.ndarray, *, as_unweighted: bool = False) -> Any:
        """Return the covariance of the gradient. Without weights it is the information too."""
        scores = (
            (t.places, (0.0, 0 * x[t.places], t.score_variance(x, as_unweighted=as_unweighted)))
            for t in self.terms
        )
        return self._summed(x, (*scores, *self._penalty_pieces(x)), dense=not self._is_sparse)[2]

    def covariance(self, minimum: Minimum) -> Covariance:
        """Return the inverse Hessian; for weighted data, the sandwich estimate.

        The Hessian differs from the squared scores by a fluctuation, which a weak peak makes large.
        The sandwich's filling gets the same one, so that equal weights change nothing.
        """
        inverse, x = self.inverse_hessian(minimum), minimum.x
        if not self.is_weighted:
            return inverse
        weighted, plain = self.score_variance(x), self.score_variance(x, as_unweighted=True)
        ratios = np.abs(weighted.diagonal()) / np.maximum(np.abs(plain.diagonal()), 1e-300)
        scale = sparse.diags_array(np.sqrt(ratios))
        filling = weighted + scale @ (minimum.hessian - plain) @ scale
        return Covariance(lambda v: inverse.dot(filling @ inverse.dot(v)), len(x), inverse.n_named)


def constraints_alone(model: Model, start: np.ndarray) -> tuple[Minimum, np.ndarray]:
    """Their minimum without any data, and there the constrained parameters' covariance."""
    found = minimise(model.constraint_terms, start, model.limits)
    return found, inverse_hessian(found.hessian[np.ix_(model.constrained, model.constrained)])
