"""The second fit: a PDF of other variables, fitted to sWeighted events."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._cells.observed import cells_of
from .._cells.points import Points
from .._cells.sample import Sample, inside
from .._exceptions import SemiparamError, warn
from .._inference.procedure import FIT_CELLS
from .._likelihood.likelihood import Likelihood
from .._model.model import Model
from .._tables import Layout, Measured, Report
from .errors import Propagation


class WeightedFit(Report):
    """A fit to sWeighted events. Its errors include the mass fit's uncertainty.

    Attributes
    ----------
    parameters
        The value and error of each floating parameter, by name.
    n_outside
        The number of events that were left out, as they lie outside the PDF's range.
    """

    def __init__(
        self, names: Sequence[str], values: np.ndarray, covariance: np.ndarray, n_outside: int
    ) -> None:
        self._covariance, self.n_outside = covariance, n_outside
        self.parameters = {
            name: Measured(float(value), math.sqrt(variance) if variance > 0 else math.nan)
            for name, value, variance in zip(names, values, covariance.diagonal(), strict=True)
        }

    def covariance(self, params: Sequence[Any] | None = None) -> np.ndarray:
        """Return the covariance of these parameters or names; by default of ``parameters``."""
        floating = list(self.parameters)
        names = floating if params is None else [getattr(p, "name", p) for p in params]
        if unknown := [name for name in names if name not in floating]:
            raise SemiparamError(f"{unknown} did not float in this fit; these did: {floating}.")
        indices = list(map(floating.index, names))
        return self._covariance[np.ix_(indices, indices)]

    def _layout(self) -> Layout:
        rows = [[name, str(measured)] for name, measured in self.parameters.items()]
        note = f"{self.n_outside} events lie outside the PDF's range."
        return Layout("Fit to sWeighted events", ["parameter", "value"], rows, [note])


def fit_weighted(model: Model, points: np.ndarray, propagation: Propagation) -> WeightedFit:
    """Fit a model of one component to the events at ``points``, which `propagation` weights.

    The estimate solves Σ weight · score = 0, so its covariance follows from that of the sum.
    """
    ((component,), box) = model.channels[0].components, model.channels[0].space.box
    kept = inside(points, box)
    sample = Sample(points[kept], propagation.weights[kept])
    if not sample.total > 0:
        raise SemiparamError(f"The sWeights in the PDF's range {box} do not sum to more than zero.")
    likelihood = Likelihood(model, [cells_of(sample, FIT_CELLS)])
    best = likelihood.minimum(np.clip(model.start, *model.limits))
    if not best.converged:
        raise SemiparamError(
            "The fit to the sWeighted events found no minimum. Check the starting values, and fix "
            "or limit the parameters that the events do not determine."
        )
    for name in model.at_limit(best.x):
        warn(f"The parameter {name!r} sits at a limit, so it has no error. Widen its limits.")
    ones, slot = np.ones(len(sample)), model.slot(component.shape)
    at_events = component.shape.on(Points(sample.points, ones, ones))
    density = np.maximum(at_events.density(best.x[slot]), 1e-300)
    size, slope, _ = model.quantity(component.events)(best.x)
    scores = np.zeros((model.size, len(points)))
    scores[np.ix_(slot, kept)] = at_events.gradient(slice(None)) / density
    scores[:, kept] += slope[:, None] / size
    spread = propagation.of_sums(scores / sample.typical_weight) + likelihood.penalty(best.x)[2]
    inverse = likelihood.inverse_hessian(best).matrix
    return WeightedFit(model.names, best.x, inverse @ spread @ inverse, int((~kept).sum()))
