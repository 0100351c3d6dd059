"""The sWeights of one channel's events (Pivk and Le Diberder, arXiv:physics/0402083).

    w = u · W⁻¹ r,    r = densities / Σ yield · density,    W = Σ u r rᵀ

``u`` is an event's own weight. W is summed over the events, so that each component's weights
cancel the others exactly whether the yields float or not.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._cells.points import Points
from .._cells.sample import Sample
from .._exceptions import SemiparamError
from .._inference.fitted import FittedChannel

_DEGENERATE = 1e-10  # the least eigenvalue of W's correlations


class Slopes(NamedTuple):
    """Gradients by the model's parameters at ``places``, of shape (parameters, events)."""

    places: np.ndarray
    of_weights: np.ndarray
    of_likelihood: np.ndarray
    """Each event's part in the gradient of the log-likelihood."""


class ChannelWeights:
    """A channel's sWeights. Arrays have a row by component, and a column by event in the range."""

    def __init__(self, fitted: FittedChannel) -> None:
        channel, point, data = fitted.channel, fitted.point, fitted.data
        if not isinstance(data, Sample):
            raise SemiparamError(channel.about("sWeights need events, not a histogram."))
        self.fitted, self.data = fitted, data
        self.event_weights = np.ones(len(data)) if data.weights is None else data.weights
        self.yields = point.model.events(channel.components, point.x)
        shapes = [component.shape for component in channel.components]
        densities = np.array([s.exact_density(point.values(s))(data.points) for s in shapes])
        self._intensity = self.yields @ densities
        self.ratios = densities / self._intensity
        matrix = (self.ratios * self.event_weights) @ self.ratios.T
        scales = np.sqrt(np.abs(matrix.diagonal()))
        if (
            not scales.all()
            or np.linalg.eigvalsh(matrix / np.outer(scales, scales))[0] < _DEGENERATE
        ):
            raise SemiparamError(
                channel.about(
                    "The events do not tell the components' shapes apart, so there are no "
                    "sWeights. Join the components that look alike into one PDF."
                )
            )
        self._inverse = np.linalg.inv(matrix)
        self.duals = self._inverse @ self.ratios
        """The sWeights of events of unit weight."""

    @property
    def kept(self) -> np.ndarray:
        """Which of the events that were given lie in the range."""
        return np.ones(len(self.data), bool) if self.data.kept is None else self.data.kept

    def of(self, chosen: np.ndarray) -> np.ndarray:
        """The weights of the sum of the components that ``chosen`` marks."""
        return self.event_weights * (chosen @ self.duals)

    @cached_property
    def _gradients(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each component, its shape's places and its gradient over the intensity."""
        point, gradients = self.fitted.point, []
        for shape in (component.shape for component in self.fitted.channel.components):
            at_events = shape.on(Points(self.data.points, self.event_weights, self.event_weights))
            at_events.density(point.values(shape))
            gradient = at_events.gradient(slice(None)) / self._intensity
            gradients.append((point.model.slot(shape), gradient))
        return gradients

    @cached_property
    def places(self) -> np.ndarray:
        """The indices, in the model's vector, of the parameters on which the channel depends."""
        model, components = self.fitted.point.model, self.fitted.channel.components
        used = (
            part
            for c in components
            for part in (model.indices(c.events.names), model.slot(c.shape))
        )
        return np.unique(np.concatenate(list(used)))

    def slopes_of_share(self, chosen: np.ndarray) -> np.ndarray:
        """The gradient of the chosen components' intensity, over the whole intensity."""
        point, slopes = self.fitted.point, np.zeros((len(self.places), len(self.data)))
        for k in chosen.nonzero()[0]:
            size = point.model.quantity(self.fitted.channel.components[k].events)
            (slot, gradient), slope = self._gradients[k], size.function(point.x[size.indices])[1]
            slopes[self.places.searchsorted(size.indices)] += np.outer(slope, self.ratios[k])
            slopes[self.places.searchsorted(slot)] += self.yields[k] * gradient
        return slopes

    def slopes(self, chosen: np.ndarray) -> Slopes:
        """Return the gradients of the chosen components' weights, and of the likelihood."""
        places, of_intensity = self.places, self.slopes_of_share(np.ones(len(chosen)))
        row, weights = self._inverse @ chosen, chosen @ self.duals
        of_mixture, of_matrix = np.zeros(of_intensity.shape), np.zeros((len(places), len(row)))
        for k, (slot, gradient) in enumerate(self._gradients):
            of_mixture[rows := places.searchsorted(slot)] += row[k] * gradient
            of_matrix[rows, k] += gradient @ (self.event_weights * weights)
        of_mixture -= of_intensity * weights
        of_matrix += (of_mixture - of_intensity * weights) @ (self.event_weights * self.ratios).T
        of_mixture -= of_matrix @ self.duals
        unit = self.data.typical_weight
        return Slopes(
            places, of_mixture * self.event_weights, of_intensity * (self.event_weights / unit)
        )
