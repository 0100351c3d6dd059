"""What the strong bins say of a shape parameter in a weak one.

The parameter follows a local quadratic trend along the bins' indices, and scatters round it. How
large the trend and the scatter are is not known, so the prediction averages over both, each with
its posterior weight. Bins that agree thus lend a narrow prior, and bins that do not a wide one.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

_NEIGHBOURS = 64
# Sizes are in units of the parameter's error from one event: for a Gaussian, about its width.
_SIZES = np.geomspace(0.005, 20, 13)
_TYPICAL_SIZE = 0.25  # the scale of the half-t prior, of five degrees of freedom, on those sizes
_LOG_PRIOR = np.log(_SIZES) - 3 * np.log1p((_SIZES / _TYPICAL_SIZE) ** 2 / 5)
_BEND = 1 / 3  # of the slope's size, over the neighbourhood
_ANY_LEVEL = 1e3


class Lenders(NamedTuple):
    """The bins that have measured one parameter."""

    positions: np.ndarray
    """Of shape (bins, axes)."""
    values: np.ndarray
    errors: np.ndarray
    unit: float
    """The parameter's error from one event."""


def predict(lenders: Lenders, position: np.ndarray) -> tuple[float, float]:
    """Return the mean and the standard deviation of the parameter in the bin at this position."""
    offsets = lenders.positions - position
    distances = np.einsum("ba,ba->b", offsets, offsets)
    near = np.argpartition(distances, min(_NEIGHBOURS, len(distances)) - 1)[:_NEIGHBOURS]
    x = offsets[near] / np.maximum(np.abs(offsets[near]).max(axis=0), 1)
    design = np.column_stack((np.ones(len(near)), x, _BEND * x**2))
    level = np.median(lenders.values[near])
    y, noise = (lenders.values[near] - level) / lenders.unit, lenders.errors[near] / lenders.unit

    # A Bayesian regression for each scatter (first axis) and each size of the trend (second).
    weights = 1 / (noise**2 + _SIZES[:, None] ** 2)
    widths = np.where(np.arange(design.shape[1]), _SIZES[:, None], _ANY_LEVEL)
    precision = np.einsum("sb,bi,bj->sij", weights, design, design)[:, None]
    precision = precision + np.eye(design.shape[1]) / widths[:, None] ** 2
    covariance, pull = np.linalg.inv(precision), (weights * y) @ design
    coefficients = np.einsum("stij,sj->sti", covariance, pull)
    evidence = (
        np.einsum("sti,si->st", coefficients, pull)
        + (np.log(weights).sum(axis=1) - weights @ y**2)[:, None]
        - np.linalg.slogdet(precision)[1]
        - 2 * np.log(widths).sum(axis=1)
    ) / 2
    posterior = special.softmax(evidence + _LOG_PRIOR[:, None] + _LOG_PRIOR)

    means, variances = coefficients[..., 0], covariance[..., 0, 0] + _SIZES[:, None] ** 2
    mean = np.sum(posterior * means)
    variance = np.sum(posterior * (variances + (means - mean) ** 2))
    return float(level + lenders.unit * mean), float(lenders.unit * np.sqrt(variance))
