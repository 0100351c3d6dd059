"""Any library's histogram as plain arrays."""

from __future__ import annotations

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from .._exceptions import SemiparamError, warn
from .._limits import require_size

# hist keeps an attribute through slices and sums, so the kind of contents is stored as one.
GIVEN_AS = "_semiparam_contents"


class Histogram(NamedTuple):
    """A histogram of any library, as plain arrays."""

    names: list[str]
    edges: list[np.ndarray]
    values: np.ndarray
    variances: np.ndarray | None
    flows: np.ndarray | None = None
    """For each axis, the sums of weights below and above it, if the container keeps them."""
    outside: float = 0.0
    """The sum of weights outside any axis."""
    given_as: str | None = None
    """Whether it came as counts, weights or a density; ``None`` until that is known."""


def as_histogram(data: Any) -> Histogram | None:
    """Convert a histogram of hist, uproot, PyROOT, UHI, zfit or NumPy; ``None`` for other data."""
    histogram, labels = axes_of(data) or (None, {})
    if labels:
        raise SemiparamError(
            "A histogram with a category axis gives a channel for each category in fit and scan. "
            "Here, pick one, as in h[{'region': 'barrel'}], or add them, as in h[{'region': sum}]."
        )
    return histogram


def axes_of(data: Any) -> tuple[Histogram, dict[int, tuple[Any, ...]]] | None:
    """Convert any histogram, and return with it the labels of each axis that has categories."""
    if (pair := _from_numpy(data)) is not None:
        return pair, {}
    if (data := plottable(data)) is None:
        return None
    if getattr(data.kind, "value", data.kind) != "COUNT":
        raise SemiparamError("A histogram must hold counts or sums of weights, not means.")
    axes, values, variances = data.axes, np.asarray(data.values(), dtype=float), data.variances()
    labels = {i: tuple(axis) for i, axis in enumerate(axes) if _is_category(axis)}
    histogram = Histogram(
        [getattr(axis, "name", "") or f"x{i}" for i, axis in enumerate(axes)],
        [np.arange(len(a) + 1.0) if i in labels else _edges(a) for i, a in enumerate(axes)],
        values,
        # Some of zfit's histograms have variances that were never filled.
        np.asarray(variances, dtype=float) if variances is not None and np.any(variances) else None,
        *_flows(data, values),
        getattr(data, GIVEN_AS, None),
    )
    return histogram, labels


def plottable(data: Any) -> Any:
    """Return ``data`` as a histogram with UHI's protocol, or ``None`` if it is no histogram."""
    if type(data).__name__.startswith("Model_TH") and _is_partly_labelled(data):
        return _without_labels(data)
    if hasattr(type(data), "to_hist") and not hasattr(type(data), "pdf"):
        return data.to_hist()
    if hasattr(type(data), "GetNbinsX"):
        from uhi.numpy_plottable import ensure_plottable_histogram

        return ensure_plottable_histogram(data)
    return data if hasattr(type(data), "variances") and hasattr(data, "axes") else None


def _is_partly_labelled(th1: Any) -> bool:
    """Whether only some bins of an axis have labels; uproot takes any label for a category."""
    labelled = [axis for axis in th1.axes if axis.all_members.get("fLabels") is not None]
    return any(axis.labels() is None for axis in labelled)


def _without_labels(th1: Any) -> Any:
    import hist

    axes = [
        hist.axis.Variable(axis.edges(), name=axis.member("fName"), label=axis.member("fTitle"))
        for axis in th1.axes
    ]
    sums = np.stack([th1.values(flow=True), th1.variances(flow=True)], axis=-1)
    return hist.Hist(*axes, storage=hist.storage.Weight(), data=sums)


def is_numpy_histogram(data: Any) -> bool:
    """Whether a tuple is what ``np.histogram``, ``histogram2d`` or ``histogramdd`` returns."""
    return _from_numpy(data) is not None


def by_category(data: Any) -> dict[str, Any] | None:
    """Split a histogram along its category axes, by label; ``None`` without such axes."""
    if (data := plottable(data)) is None:
        return None
    axes = {index: axis for index, axis in enumerate(data.axes) if _is_category(axis)}
    if not axes:
        return None
    if len(axes) == len(data.axes) or not hasattr(type(data), "project"):
        raise SemiparamError(
            "A histogram with a category axis must be hist's or boost-histogram's, and have an "
            "axis of numbers as well."
        )
    require_size("channels", math.prod(map(len, axes.values())))
    for index, axis in axes.items():
        if axis.traits.overflow and (n_other := data.project(index).values(flow=True)[-1]):
            warn(f"{n_other:g} events are in none of the histogram's categories, and are left out.")
    return {
        "_".join(
            _category_label(axis, i) for axis, i in zip(axes.values(), bins, strict=True)
        ): data[dict(zip(axes, bins, strict=True))]
        for bins in itertools.product(*(range(len(axis)) for axis in axes.values()))
    }


def _category_label(axis: Any, index: int) -> str:
    value = axis[index]
    return value if isinstance(value, str) else f"{getattr(axis, 'name', '') or 'category'}_{value}"


def _is_category(axis: Any) -> bool:
    """Whether an axis holds unordered labels; consecutive integers count as ordered bins."""
    if not axis.traits.discrete:
        return False
    if hasattr(axis.traits, "ordered"):
        return not axis.traits.ordered or isinstance(axis[0], bool)
    bins = list(axis)
    return isinstance(bins[0], str) or bool((np.diff(bins) != 1).any())


def _edges(axis: Any) -> np.ndarray:
    if axis.traits.discrete:
        return np.arange(len(axis) + 1.0) + axis[0]
    if isinstance(edges := getattr(axis, "edges", None), np.ndarray) and edges.ndim == 1:
        return edges.astype(float)
    lower, upper = np.array([tuple(pair) for pair in axis], dtype=float).T  # all that UHI promises
    if not np.allclose(lower[1:], upper[:-1], rtol=0, atol=1e-3 * (upper - lower).min()):
        raise SemiparamError("A histogram's bins must follow each other without gaps.")
    return np.append(lower, upper[-1])


def _flows(data: Any, values: np.ndarray) -> tuple[np.ndarray | None, float]:
    """Return each axis's underflow and overflow, and the sum of weights outside any axis."""
    sides = [
        [getattr(axis.traits, side, False) for side in ("underflow", "overflow")]
        for axis in data.axes
    ]
    if not np.any(sides):
        return None, 0.0
    with_flows = np.nan_to_num(np.asarray(data.values(flow=True), dtype=float), posinf=0, neginf=0)
    flows = [
        [with_flows.take(end, axis).sum() for end in (0, -1)] for axis in range(with_flows.ndim)
    ]
    return np.where(sides, flows, 0.0), float(with_flows.sum() - values[np.isfinite(values)].sum())


def _from_numpy(data: Any) -> Histogram | None:
    if not (isinstance(data, tuple | list) and 2 <= len(data) <= 3):
        return None
    values, *edges = data
    if not isinstance(values, np.ndarray) or not values.ndim:
        return None
    if values.ndim > 1 and len(edges) == 1 and isinstance(edges[0], tuple | list):
        edges = list(edges[0])
    edges = edges[: values.ndim]  # matplotlib adds what it drew
    if not all(isinstance(axis, np.ndarray) for axis in edges):
        return None
    if [axis.shape for axis in edges] != [(n + 1,) for n in values.shape]:
        return None
    if not all((np.diff(axis.astype(float)) > 0).all() for axis in edges):
        return None
    names = [f"x{i}" for i in range(values.ndim)]
    return Histogram(names, [axis.astype(float) for axis in edges], values.astype(float), None)


def as_hist(histogram: Histogram, labels: list[str] | None = None) -> Any:
    """Return the histogram as a ``hist.Hist`` with weight storage."""
    import hist  # slow to import, and seldom needed

    names, edges, values, variances, flows, _, given_as = histogram
    axes = [
        hist.axis.Variable(axis_edges, name=name, label=label)
        for axis_edges, name, label in zip(edges, names, labels or names, strict=True)
    ]
    result = hist.Hist(*axes, storage=hist.storage.Weight())
    result.view().value, result.view().variance = values, values if variances is None else variances
    for axis, sides in enumerate(() if flows is None else flows):
        for end, total in zip((0, -1), sides, strict=True):
            cell = tuple(end if other == axis else 1 for other in range(len(edges)))
            result.view(flow=True)[cell] = total, abs(total)
    setattr(result, GIVEN_AS, given_as)
    return result
