"""A finely binned histogram as a sample."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._density.sample import Sample, select
from .._density.transforms import Box
from .._exceptions import SemiparamError, warn

_MOST_POINTS = 2_000_000
_FEWEST_BINS = 20  # across the central 90% of the contents, per axis
_STRIDES = np.array([0.6180339887, 0.4142135624, 0.7320508076, 0.2360679775, 0.6457513111])


class Histogram(NamedTuple):
    """The parts of any histogram that matter here."""

    names: list[str]
    edges: list[np.ndarray]
    values: np.ndarray
    variances: np.ndarray | None


def as_histogram(data: Any) -> Histogram | None:
    """Read a hist, boost-histogram, uproot or PyROOT histogram, or zfit's binned data.

    Else ``None``.
    """
    if hasattr(type(data), "to_hist"):
        data = data.to_hist()
    elif hasattr(type(data), "GetNbinsX"):
        from uhi.numpy_plottable import ensure_plottable_histogram

        data = ensure_plottable_histogram(data)
    if not hasattr(type(data), "variances"):
        return None
    if any(axis.traits.discrete for axis in data.axes) or data.kind != "COUNT":
        raise SemiparamError("A control histogram must hold counts on continuous axes.")
    names = [getattr(axis, "name", "") or f"x{i}" for i, axis in enumerate(data.axes)]
    edges = [
        np.array([axis[0][0], *(upper for _, upper in axis)], dtype=float) for axis in data.axes
    ]
    return Histogram(names, edges, np.asarray(data.values(), dtype=float), data.variances())


def histogram_sample(histogram: Histogram, names: Sequence[str], box: Box) -> Sample:
    """Spread each bin's effective events evenly over it.

    Bin centres would not do: the transform stretches the outer bins over many bandwidths.
    """
    if len(histogram.edges) != len(names):
        raise SemiparamError(
            f"The histogram has {len(histogram.edges)} axes, but there are {len(names)} "
            "observables."
        )
    if histogram.variances is None:
        raise SemiparamError(
            "The histogram was weighted or scaled without keeping its variances; fill it with "
            "Weight storage."
        )
    values, variances = histogram.values.ravel(), np.ravel(histogram.variances)
    if not (np.isfinite(values) & np.isfinite(variances)).all():
        raise SemiparamError("The histogram has bins that are NaN or infinite.")
    filled = np.flatnonzero(values)
    if not (variances[filled] > 0).all():
        raise SemiparamError(
            "The histogram has filled bins without an error, so its statistical power is unknown."
        )
    effective = values[filled] ** 2 / variances[filled]
    multiplicity = max(effective.sum() / _MOST_POINTS, 1.0)
    counts = np.maximum(np.rint(effective / multiplicity), 1).astype(np.intp)
    rank = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    offsets = [(rank + 0.5) / np.repeat(counts, counts)]
    offsets += [(np.arange(1, len(rank) + 1) * stride) % 1 for stride in _STRIDES[: len(names) - 1]]
    bins = np.unravel_index(np.repeat(filled, counts), histogram.values.shape)
    points = np.column_stack(
        [
            edges[i] + offset * np.diff(edges)[i]
            for edges, i, offset in zip(histogram.edges, bins, offsets, strict=True)
        ]
    )
    weights = np.repeat(values[filled] / counts, counts)
    order = (
        [histogram.names.index(name) for name in names]
        if set(names) == set(histogram.names)
        else range(len(names))
    )
    sample = select(points[:, order], None if (weights == 1).all() else weights, box)
    for name, axis, x in zip(names, order, sample.points.T, strict=True):
        if (
            len(x)
            and (n_bins := np.ptp(histogram.edges[axis].searchsorted(np.quantile(x, [0.05, 0.95]))))
            < _FEWEST_BINS
        ):
            warn(
                f"The control histogram is coarse in {name}: {n_bins + 1} bins hold 90% of it. "
                "Its steps can bias the yield."
            )
    return replace(
        sample, multiplicity=multiplicity, n_outside=round(sample.n_outside * multiplicity)
    )
