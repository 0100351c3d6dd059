"""Between the histograms that users bring and plain bins."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._cells.bins import Bins, nearest
from .._cells.observed import events_of
from .._cells.table import outer
from .._cells.transforms import Box
from .._exceptions import SemiparamError, warn

_FEWEST_BINS = 20  # across the central 90% of the contents, per axis
_ON_EDGE = 1e-3  # of a bin's width; ROOT keeps edges in single precision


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
        raise SemiparamError("A histogram must hold counts on continuous axes.")
    names = [getattr(axis, "name", "") or f"x{i}" for i, axis in enumerate(data.axes)]
    edges = [
        np.array(
            axis.edges if hasattr(axis, "edges") else [axis[0][0], *(upper for _, upper in axis)],
            dtype=float,
        )
        for axis in data.axes
    ]
    return Histogram(names, edges, np.asarray(data.values(), dtype=float), data.variances())


def to_hist(bins: Bins) -> Any:
    """The bins as a ``hist.Hist``."""
    import hist

    histogram = hist.Hist(*map(hist.axis.Variable, bins.edges), storage=hist.storage.Weight())
    histogram[...] = np.stack((bins.counts, bins.squares), axis=-1).reshape(*bins.shape, 2)
    return histogram


def _checked(histogram: Histogram, names: Sequence[str], role: str) -> Histogram:
    """The histogram with its axes in the order of ``names``, and with variances that hold."""
    own, edges, values, variances = histogram
    if len(edges) != len(names):
        raise SemiparamError(
            f"The {role} histogram has {len(edges)} axes, but there are {len(names)} observables."
        )
    if variances is None:
        raise SemiparamError(
            f"The {role} histogram was weighted or scaled without keeping its variances, so its "
            "contents are not counts; fill it with Weight storage."
        )
    if not (np.isfinite(values) & np.isfinite(variances)).all():
        raise SemiparamError(f"The {role} histogram has bins that are NaN or infinite.")
    if not (variances[values != 0] > 0).all():
        raise SemiparamError(
            f"The {role} histogram has filled bins without an error, so they are not counts and "
            "its statistical power is unknown."
        )
    if np.array_equal(values, variances) and not np.allclose(values, np.rint(values), 1e-7, 1e-6):
        problem = (
            f"The contents of the {role} histogram are not counts: they are not whole numbers, as "
            "in a density or a cross-section, and it has no variances of its own"
        )
        area = np.vdot(values, outer([np.diff(axis) for axis in edges]))
        if values.max() < 1 or np.isclose([area, values.sum()], 1, rtol=0.01).any():
            raise SemiparamError(f"{problem}. Give the counts, or a histogram with Weight storage.")
        warn(
            f"{problem}. They are taken for expected counts; if they are not, the errors are wrong."
        )
    order = [own.index(name) for name in names] if set(names) == set(own) else range(len(names))
    return Histogram(
        list(names), [edges[i] for i in order], values.transpose(order), variances.transpose(order)
    )


def _bins(
    edges: Sequence[np.ndarray], values: np.ndarray, variances: np.ndarray, whole: Histogram
) -> Bins:
    unit = (
        1.0
        if whole.variances is None or not whole.values.any()
        else whole.variances.sum() / np.abs(whole.values).sum()
    )
    return Bins(
        tuple(edges),
        values.flatten(),
        None if np.array_equal(values, variances) else variances.flatten(),
        round(abs(whole.values.sum() - values.sum()) / unit),
    )


def data_bins(histogram: Histogram, names: Sequence[str], box: Box) -> Bins:
    """The bins that lie wholly in the range."""
    whole = _checked(histogram, names, "data")
    assert whole.variances is not None
    kept, edges = [], []
    for name, own, limits in zip(names, whole.edges, box, strict=True):
        places = nearest(own, np.array(limits))
        on_edge = (
            np.abs(own[places] - limits) <= _ON_EDGE * np.diff(own)[places.clip(0, len(own) - 2)]
        )
        if (~on_edge & [limits[0] < own[0], limits[1] > own[-1]]).any():
            raise SemiparamError(
                f"The data histogram covers {name} in ({own[0]:g}, {own[-1]:g}) only, but the "
                f"fit's range is {limits}."
            )
        first, last = np.where(on_edge, places, own.searchsorted(limits) - np.array([0, 1]))
        if last - first < 2:
            raise SemiparamError(f"The range {limits} of {name} holds fewer than two whole bins.")
        if not on_edge.all():
            warn(
                f"The range {limits} of {name} cuts through a bin of the data histogram. Only "
                f"whole bins are fitted, so the yields are those in ({own[first]:.8g}, "
                f"{own[last]:.8g}); give these edges as the range."
            )
        kept.append(slice(first, last))
        edges.append(own[first : last + 1].copy())
        edges[-1][[0, -1]] = np.where(on_edge, limits, own[[first, last]])
    return _bins(edges, whole.values[tuple(kept)], whole.variances[tuple(kept)], whole)


def control_bins(histogram: Histogram, names: Sequence[str], box: Box, role: str) -> Bins:
    """Bins that cover just the range: one that it cuts keeps its share, and a gap stays empty."""
    whole = _checked(histogram, names, role)
    assert whole.variances is not None
    values, variances, edges = whole.values, whole.variances, []
    for axis, (own, limits) in enumerate(zip(whole.edges, box, strict=True)):
        slack = _ON_EDGE * np.diff(own).min()
        lower, upper = np.where(np.isfinite(limits), limits, own[[0, -1]])
        edges.append(
            np.concatenate(([lower], own[(own > lower + slack) & (own < upper - slack)], [upper]))
        )
        source = own[1:-1].searchsorted((edges[-1][1:] + edges[-1][:-1]) / 2)
        shares = np.diff(edges[-1].clip(own[0], own[-1])) / np.diff(own)[source]
        shares = np.where(shares > 1 - _ON_EDGE, 1.0, np.where(shares > _ON_EDGE, shares, 0.0))
        values, variances = (
            np.moveaxis(np.moveaxis(array.take(source, axis), axis, -1) * shares, -1, axis)
            for array in (values, variances)
        )
    return _bins(edges, values, variances, whole)


def warn_if_coarse(bins: Bins, names: Sequence[str]) -> None:
    """A kernel estimate follows the steps of wide bins."""
    for axis, name in enumerate(names):
        x = events_of(bins.along(axis), 1e4).points[:, 0]
        if (
            len(x)
            and (n := np.ptp(bins.edges[axis].searchsorted(np.quantile(x, [0.05, 0.95]))))
            < _FEWEST_BINS
        ):
            warn(
                f"The control histogram is coarse in {name}: {n + 1} bins hold 90% of it. Its "
                "steps can bias the yield."
            )
