"""How a position's significance answers, to first order, to fluctuations of the samples.

    z = Σ weight · (count - expectation)

A bin's weight is the slope of its log-expectation along the profile, per error of the signal.
The weights give the correlations between positions, and take most of the noise out of toys.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._cells.bins import Bins
from .._cells.observed import Observed, counted
from .._cells.table import Table
from .._cells.transforms import Limits
from .._exceptions import SemiparamError
from .._inference.analysis import Analysis
from .._inference.limits import expected_profile
from .._inference.solution import Solution
from .drawing import Mixture, mixtures_at
from .positions import Search, starting_signals

Binning = Sequence[Sequence[np.ndarray]]
"""The edges along each axis, for each sample."""

_STEP = 0.02  # along the profile, in errors
_EVEN_BINS = {1: 200, 2: 12, 3: 6}
_MOST_BINS = {1: 5000, 2: 80, 3: 24}
_REACH = np.arange(-4, 4.1, 0.25)  # the edges round a signal, in its half-widths


def binning_of(search: Search) -> Binning:
    """Bins that resolve the signal at every position; a histogram keeps its own."""
    analyses = [analysis for analysis in search.analyses if isinstance(analysis, Analysis)]
    tables = [starting_signals(analysis) for analysis in analyses]
    binning = []
    for number, observed in enumerate(search.observations):
        signals, box = (
            [t for own in tables for t in own[number]],
            analyses[0].categories[number].box,
        )
        for sample in (observed.data, *observed.controls.values()):
            if isinstance(sample, Bins):
                binning.append(list(sample.edges))
            else:
                columns = enumerate(zip(sample.points.T, box, strict=True))
                binning.append(
                    [_edges(x, limits, signals, i, len(box)) for i, (x, limits) in columns]
                )
    return binning


def _edges(
    x: np.ndarray, limits: Limits, signals: Sequence[Table], axis: int, n_axes: int
) -> np.ndarray:
    near = [signal.extent[0][axis] + signal.extent[1][axis] * _REACH for signal in signals]
    seen = np.concatenate([x, *near, [end for end in limits if np.isfinite(end)]]).clip(*limits)
    edges = np.linspace(seen.min(), seen.max(), _EVEN_BINS[n_axes] + 1)
    for own in sorted(near, key=np.ptp):
        gaps = np.diff(edges)[edges[1:-1].searchsorted(own)]
        edges = np.union1d(edges, own[gaps > 1.5 * (own[1] - own[0])].clip(edges[0], edges[-1]))
    return np.union1d(edges[:: 1 + len(edges) // _MOST_BINS[n_axes]], edges[-1:])


def counts_of(samples: Sequence[Observed], binning: Binning) -> np.ndarray:
    """The contents of all bins of all samples, flat."""
    return np.concatenate(
        [
            (sample if isinstance(sample, Bins) else counted(sample, edges)).counts
            for sample, edges in zip(samples, binning, strict=True)
        ]
    )


def means_of(mixtures: Sequence[Mixture], binning: Binning) -> np.ndarray:
    """The same as expected."""
    return np.concatenate([m.expected(edges) for m, edges in zip(mixtures, binning, strict=True)])


@dataclass(frozen=True, eq=False)
class Response:
    """Of one position, without signal."""

    weights: np.ndarray
    direction: np.ndarray
    """How the named parameters move along the profile."""
    loadings: np.ndarray
    """The significance is their product with independent unit normals, which positions share."""
    error: float
    """The expected error of the parameter of interest."""

    def predicted(self, fluctuations: np.ndarray, analysis: Analysis) -> float:
        """The significance of a toy with these fluctuations and this analysis's constraints."""
        model, value = analysis.model, float(self.weights @ fluctuations)
        if model.constraint is None:
            return value
        return value - float(self.direction @ model.constraint(model.start)[1])


def response_of(solution: Solution, binning: Binning) -> Response:
    """From the Asimov data of the fit without signal."""
    expected, model = expected_profile(solution.profile), solution.model
    x, named = expected.best.x, len(model.names)
    row = model.padded(expected.quantity(x[:named])[1])
    direction = expected.covariance @ row / expected.error
    if not np.isfinite(direction).all():
        raise SemiparamError("Without signal, the parameter of interest has no error.")
    mixtures = mixtures_at(solution, x)
    means = np.maximum(means_of(mixtures, binning), 0.0)
    slopes = (means_of(mixtures_at(solution, x + _STEP * direction), binning) - means) / _STEP
    sizes = [np.prod([len(own) - 1 for own in edges]) for edges in binning]
    variances = means * np.repeat([mixture.like.typical_weight for mixture in mixtures], sizes)
    weights = np.divide(slopes, variances, out=np.zeros(len(means)), where=variances > 1e-12)
    loadings = [weights * np.sqrt(variances)]
    if model.constraint is not None and (curvature := model.constraint(x[:named])[2]) is not None:
        values, vectors = np.linalg.eigh(curvature)
        loadings.append((vectors * np.sqrt(values.clip(0))) @ vectors.T @ direction[:named])
    return Response(weights, direction[:named], np.concatenate(loadings), expected.error)
