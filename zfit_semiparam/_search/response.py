"""How a position's significance answers, to first order, to fluctuations of the samples.

    z = Σ weight · (count - expectation)

A bin's weight is the slope of its log-expectation along the profile, per error of the signal.
The weights give the correlations between positions, and take most of the noise out of toys.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .._cells.bins import Bins
from .._cells.observed import counted
from .._cells.samples import Samples
from .._cells.table import Table
from .._cells.transforms import Limits
from .._exceptions import SemiparamError
from .._inference.limits import expected_profile
from .._inference.solution import Solution
from .._model.model import Model
from .._toys.truth import Mixture, truth_at
from .positions import Search, starting_peaks

Binning = Mapping[str, Sequence[np.ndarray]]
"""The edges along each axis, for each sample."""

_STEP = 0.02  # along the profile, in errors
_EVEN_BINS = {1: 200, 2: 12, 3: 6}
_MOST_BINS = {1: 5000, 2: 80, 3: 24}
_REACH = np.arange(-4, 4.1, 0.25)  # the edges round a signal, in its half-widths


def binning_of(search: Search) -> Binning:
    """Bins that resolve the signal at every position; a histogram keeps its own."""
    binning = {}
    for channels in zip(*(model.channels for model in search.usable), strict=True):
        pairs = zip(search.usable, channels, strict=True)
        peaks, box = [t for pair in pairs for t in starting_peaks(*pair)], channels[0].space.box
        shape_samples = (name for part in channels[0].components for name in part.shape.samples)
        for name in (channels[0].sample, *shape_samples):
            if isinstance(sample := search.samples[name], Bins):
                binning[name] = list(sample.edges)
            else:
                columns = enumerate(zip(sample.points.T, box, strict=True))
                binning[name] = [
                    _edges(x, limits, peaks, i, len(box)) for i, (x, limits) in columns
                ]
    return binning


def _edges(
    x: np.ndarray, limits: Limits, signals: Sequence[Table], axis: int, n_axes: int
) -> np.ndarray:
    near = [signal.extent[0][axis] + signal.extent[1][axis] * _REACH for signal in signals]
    seen = np.concatenate([x, *near, [end for end in limits if np.isfinite(end)]]).clip(*limits)
    edges = np.linspace(seen.min(), seen.max(), _EVEN_BINS[n_axes] + 1)
    for peak_edges in sorted(near, key=np.ptp):
        gaps = np.diff(edges)[edges[1:-1].searchsorted(peak_edges)]
        edges = np.union1d(
            edges,
            peak_edges[gaps > 1.5 * (peak_edges[1] - peak_edges[0])].clip(edges[0], edges[-1]),
        )
    return np.union1d(edges[:: 1 + len(edges) // _MOST_BINS[n_axes]], edges[-1:])


def counts_of(samples: Samples, binning: Binning) -> np.ndarray:
    """The contents of all bins of all samples, flat."""
    pairs = ((samples[name], edges) for name, edges in binning.items())
    return np.concatenate([(s if isinstance(s, Bins) else counted(s, e)).counts for s, e in pairs])


def means_of(truth: Mapping[str, Mixture], binning: Binning) -> np.ndarray:
    """Return the expectation of `counts_of`; zero for a sample that ``truth`` lacks."""
    return np.concatenate(
        [
            truth[name].expected(edges) if name in truth else np.zeros(_size(edges))
            for name, edges in binning.items()
        ]
    )


def _size(edges: Sequence[np.ndarray]) -> int:
    return math.prod(len(axis_edges) - 1 for axis_edges in edges)


@dataclass(frozen=True, eq=False)
class Response:
    """The linear response of one position's significance, without signal."""

    weights: np.ndarray
    direction: np.ndarray
    """How the named parameters move along the profile."""
    loadings: np.ndarray
    """The significance is their product with independent unit normals, which positions share."""
    error: float
    """The expected error of the parameter of interest."""

    def predicted(self, fluctuations: np.ndarray, model: Model) -> float:
        """The significance of a toy with these fluctuations and this model's constraints."""
        value = float(self.weights @ fluctuations)
        if model.constraint is None:
            return value
        return value - float(self.direction @ model.constraint_terms(model.start)[1])


def response_of(solution: Solution, binning: Binning) -> Response:
    """Return a position's response, from the Asimov data of its fit without signal."""
    expected, model = expected_profile(solution.profile), solution.model
    x, named = expected.best.x, len(model.names)
    direction = expected.response / expected.error
    if not np.isfinite(direction).all():
        raise SemiparamError("Without signal, the parameter of interest has no error.")
    means, moved = (means_of(truth_at(solution.at(y)), binning) for y in (x, x + _STEP * direction))
    means, slopes = np.maximum(means, 0.0), (moved - means) / _STEP
    units = [solution.samples[name].typical_weight for name in binning]
    variances = means * np.repeat(units, list(map(_size, binning.values())))
    weights = np.divide(slopes, variances, out=np.zeros(len(means)), where=variances > 1e-12)
    loadings = [weights * np.sqrt(variances)]
    if model.constraint is not None:
        values, vectors = np.linalg.eigh(model.constraint_terms(x[:named])[2])
        loadings.append((vectors * np.sqrt(values.clip(0))) @ vectors.T @ direction[:named])
    return Response(weights, direction[:named], np.concatenate(loadings), expected.error)
