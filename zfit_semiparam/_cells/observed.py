"""What was observed, be it events or a histogram."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._exceptions import SemiparamError
from .bins import Bins
from .points import Points, points_of
from .sample import Sample
from .transforms import Limits

Observed = Sample | Bins
Cells = Points | Bins
"""What the likelihood takes: counts, and a way to read a density off in them."""

_TIED = 4  # events with one value, from which an edge must not fall next to it
_GROUPS = 16  # so that a peak fills a minority of them


def cells_of(observed: Observed, n_cells: int, nodes: Sequence[np.ndarray] = ()) -> Cells:
    """A histogram's own bins, or the points that stand for events."""
    return observed if isinstance(observed, Bins) else points_of(observed, n_cells, nodes)


def events_of(observed: Observed, most: float = 2e6) -> Sample:
    """The events, or a histogram's contents spread over its bins."""
    return observed.as_sample(most) if isinstance(observed, Bins) else observed


def counted(observed: Observed, edges: Sequence[np.ndarray]) -> Bins:
    """The counts between edges near these.

    Edges move to a histogram's own, or to halfway between rounded values, whose comb would
    otherwise look like structure. Some may then coincide.
    """
    if isinstance(observed, Bins):
        return observed.merged(edges)
    edges = [
        _between_ties(observed.along(axis), axis_edges) for axis, axis_edges in enumerate(edges)
    ]
    sample = observed.ordered
    if sample.n_axes == 1:
        below = sample.points[:, 0].searchsorted(edges[0])
        if len(sample) and edges[0][-1] == sample.points[-1, 0]:
            below[edges[0] == edges[0][-1]] = len(sample)

    def summed(weights: np.ndarray | None) -> np.ndarray:
        if sample.n_axes > 1:
            return np.histogramdd(sample.points, edges, weights=weights)[0].ravel()
        sums = below if weights is None else np.concatenate(([0.0], weights.cumsum()))[below]
        return (sums[1:] - sums[:-1]).astype(float)

    if sample.weights is None:
        return Bins(tuple(edges), summed(None))
    return Bins(
        tuple(edges), summed(sample.weights), summed(sample.weights**2) / sample.multiplicity
    )


def _between_ties(sample: Sample, edges: np.ndarray) -> np.ndarray:
    x = sample.ordered.points[:, 0]
    # Looking at every value is faster for a small sample, and at the edges alone for a large one.
    if len(x) <= 2 * _TIED or (len(x) < 10**4 and not (x[_TIED - 1 :] == x[: 1 - _TIED]).any()):
        return edges
    above = x.searchsorted(edges[1:-1]).clip(_TIED, len(x) - _TIED)
    lower, upper = x[above - 1], x[above]
    tied = (x[above - _TIED] == lower) & (x[above + _TIED - 1] == upper)
    tied &= (lower < edges[1:-1]) & (edges[1:-1] <= upper)
    moved = edges.copy()
    moved[1:-1][tied] = (lower + upper)[tied] / 2
    return np.maximum.accumulate(moved)


def require_data(observed: Observed) -> None:
    """Refuse data that hold no background, because it has been subtracted."""
    if _is_subtracted(observed):
        raise SemiparamError(
            "The background has been subtracted from the data: over most of the range, positive "
            "and negative weights cancel, and no density is left to fit. Fit the data as they were "
            "before, and give the subtracted sample as the control."
        )
    require_events(observed, 0, "data")


def _is_subtracted(observed: Observed) -> bool:
    """Whether many entries are negative, and most stretches sum to within two errors of zero."""
    if isinstance(observed, Bins):
        values, variances = observed.counts, observed.squares
    elif observed.weights is None or not (observed.weights < 0).any():
        return False
    else:
        values = observed.weights[np.argsort(observed.points[:, 0])]
        variances = values**2
    if np.count_nonzero(values < 0) <= np.count_nonzero(values) / 4:
        return False
    groups = (_GROUPS * (variances.cumsum() - variances / 2) / variances.sum()).astype(int)
    sums, squares = np.bincount(groups, values), np.bincount(groups, variances)
    return bool(np.median(sums[squares > 0] / np.sqrt(squares[squares > 0])) < 2)


def require_known(observed: Observed, windows: Sequence[Limits] = ()) -> None:
    """Refuse bins without a number, unless they lie in windows that are not looked at."""
    if not isinstance(observed, Bins):
        return
    edges = observed.edges[0]
    for lower, upper in observed.blinded:
        # A window grows to whole bins.
        inner = edges[edges > lower][0], edges[edges < upper][-1]
        if not any(start < inner[0] and inner[1] < stop for start, stop in windows):
            raise SemiparamError(
                f"The data histogram has bins that are NaN in ({lower:g}, {upper:g}). If they are "
                "blinded, use scan(blind=True), or expected_background with a window round them; "
                "otherwise fit a range without them."
            )


def require_events(observed: Observed, minimum: int, role: str) -> None:
    """Refuse a sample that is too small, in events or in effective size."""
    if isinstance(observed, Sample):
        entries = len(observed)
    else:
        entries = max(observed.n_events, int(np.count_nonzero(observed.counts)))
    if entries < minimum:
        outside = f" ({observed.n_outside} lie outside it)" if observed.n_outside else ""
        raise SemiparamError(
            f"The {role} has too few events: {entries} in the range{outside}, where at least "
            f"{minimum} are needed."
        )
    if entries and not observed.total > 0:
        raise SemiparamError(
            f"The weights of the {role} sum to {observed.total:g}; the sum must be positive."
        )
    if observed.effective_size < minimum - 1e-6:
        raise SemiparamError(
            f"The weights of the {role} leave an effective size of {observed.effective_size:.1f} "
            f"events, where at least {minimum} are needed."
        )
