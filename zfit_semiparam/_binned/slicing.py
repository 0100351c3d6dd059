"""From a histogram, a dict of samples or a table of events to one sample for each bin."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._cells.observed import Observed
from .._cells.sample import Sample
from .._cells.space import Space
from .._exceptions import SemiparamError, warn
from .._reading.arrays import further_column, to_observed
from .._reading.containers import Histogram, axes_of, plottable
from .._reading.events import SelectedEvents
from .._reading.histograms import data_bins
from .binning import BinAxis, Binning


class Sliced(NamedTuple):
    """Bins, and the sample in each."""

    binning: Binning
    samples: list[Observed]


def slice_all(
    given: Mapping[str, Any], space: Space, by: Any = None, weights: Mapping[str, Any] | None = None
) -> tuple[Binning, dict[str, list[Observed]]]:
    """Slice some inputs, by their roles, in the same bins."""
    weights = weights or {}
    if by is not None:
        if not isinstance(by, Mapping) or not by:
            raise SemiparamError(
                f"by must be a dict such as {{'pt': edges, 'year': None}}, not {by!r}."
            )
        events = {r: _events(data, space, weights.get(r), by, r) for r, data in given.items()}
        return slice_events(events, by)
    sliced = {role: _slice(data, space, weights.get(role), role) for role, data in given.items()}
    (first, (binning, _)), *_ = sliced.items()
    samples = {}
    for role, (bins, parts) in sliced.items():
        if isinstance(given[role], Mapping) and set(bins.keys) == set(binning.keys):
            parts = list(map(dict(zip(bins.keys, parts, strict=True)).__getitem__, binning.keys))
        else:
            binning.require_same(bins, f"The {first} and the {role}")
        samples[role] = parts
    return binning, samples


def _slice(data: Any, space: Space, weights: Any, role: str) -> Sliced:
    if (found := axes_of(data)) is not None:
        if weights is not None:
            raise SemiparamError(f"The {role} is a histogram, which carries its own weights.")
        return _slice_histogram(data, *found, space, role)
    if not isinstance(data, Mapping):
        return Sliced(Binning(), [to_observed(data, space, weights)])
    if not data or data.keys() & set(space.obs):
        raise SemiparamError(
            f"The {role} must be a dict of samples by name. Columns of events need by=, as in "
            "by={'pt': edges}."
        )
    samples = []
    for name, sample in data.items():
        try:
            chosen = weights.get(name) if isinstance(weights, Mapping) else weights
            samples.append(to_observed(sample, space, chosen))
        except SemiparamError as error:
            raise SemiparamError(f"{name}: {error}") from None
    return Sliced(Binning((BinAxis("name", labels=tuple(data)),)), samples)


def binning_of(histogram: Histogram, labels: Mapping[int, Any], axes: Sequence[int]) -> Binning:
    """Return the bins of these axes of a histogram."""
    return Binning(
        tuple(
            BinAxis(histogram.names[i], labels=labels[i])
            if i in labels
            else BinAxis.with_edges(histogram.names[i], histogram.edges[i])
            for i in axes
        )
    )


def _slice_histogram(
    data: Any, histogram: Histogram, labels: Mapping[int, Any], space: Space, role: str
) -> Sliced:
    observed = _observable_axes(histogram, labels, space, role)
    others = [i for i in range(len(histogram.names)) if i not in observed]
    if not others:
        return Sliced(Binning(), [to_observed(data, space, None)])
    binning, edges = binning_of(histogram, labels, others), [histogram.edges[i] for i in observed]
    warn_of_flows(data, others, role)
    values: Any
    values, variances = (
        [None] * binning.size
        if array is None
        else array.transpose(*others, *observed).reshape(-1, *(len(e) - 1 for e in edges))
        for array in (histogram.values, histogram.variances)
    )
    samples: list[Observed] = []
    for number, (counts, squares) in enumerate(zip(values, variances, strict=True)):
        part = Histogram(list(space.obs), edges, counts, squares, given_as="weights")
        try:
            samples.append(data_bins(part, space.obs, space.box))
        except SemiparamError as error:
            raise SemiparamError(binning.about(number, str(error))) from None
    return Sliced(binning, samples)


def _observable_axes(
    histogram: Histogram, labels: Mapping[int, Any], space: Space, role: str
) -> list[int]:
    """The axes that have the observables' names; else the one whose edges suit the range."""
    names = histogram.names
    if set(space.obs) <= set(names):
        return [names.index(name) for name in space.obs]
    if len(numeric := [i for i in range(len(names)) if i not in labels]) == space.n_obs:
        return numeric
    ends = {i: histogram.edges[i][[0, -1]] for i in numeric}
    equal = [i for i in numeric if np.allclose(ends[i], space.box[0])]
    covering = [i for i in numeric if np.allclose(np.clip(space.box[0], *ends[i]), space.box[0])]
    if space.n_obs == 1 and len(found := equal or covering) == 1:
        return found
    raise SemiparamError(
        f"The {role} histogram has the axes {names}, and it is not clear which is {space.obs}. "
        "Give the observable the name of its axis."
    )


def warn_of_flows(data: Any, axes: Sequence[int], role: str) -> None:
    """Count the events that a histogram holds outside the bins of these axes."""
    if (histogram := plottable(data)) is not None and hasattr(type(histogram), "project"):
        projected = histogram.project(*axes)
        inside, everything = (np.nansum(projected.values(flow=flow)) for flow in (False, True))
        if not np.isclose(inside, everything, rtol=1e-12):
            _warn_of_no_bin(everything - inside, role)


def _warn_of_no_bin(count: float, role: str) -> None:
    warn(f"{count:.10g} event(s) of the {role} lie in no bin, and are left out.")


def _events(
    data: Any, space: Space, weights: Any, by: Mapping[str, Any], role: str
) -> SelectedEvents:
    if not isinstance(sample := axes_of(data) or to_observed(data, space, weights), Sample):
        raise SemiparamError(f"The {role} is a histogram, whose axes are its bins: leave out by.")
    columns = [further_column(data, name, role) for name in by]
    kept = np.ones(len(sample), bool) if sample.kept is None else sample.kept
    for name, column in zip(by, columns, strict=True):
        if column.shape != kept.shape:
            raise SemiparamError(
                f"The {role} has {len(kept)} events, but {len(column)} values of {name!r}."
            )
    return SelectedEvents(sample, [column[kept] for column in columns])


def slice_events(
    events: Mapping[str, SelectedEvents], by: Mapping[str, Any]
) -> tuple[Binning, dict[str, list[Observed]]]:
    """Slice some samples, by their roles. A category of any of them is a bin of all."""
    axes = []
    for i, (name, edges) in enumerate(by.items()):
        values = np.concatenate([part.further[i] for part in events.values()])
        if edges is not None and values.dtype.kind == "U":
            raise SemiparamError(f"The column {name!r} holds text, so it takes no edges.")
        axes.append(_categories(name, values) if edges is None else BinAxis.with_edges(name, edges))
    binning = Binning(tuple(axes))
    return binning, {role: _split(part, binning, role) for role, part in events.items()}


def _categories(name: str, values: np.ndarray) -> BinAxis:
    labels = np.unique(values[values != "" if values.dtype.kind == "U" else np.isfinite(values)])
    if not len(labels):
        raise SemiparamError(f"The column {name!r} has no value for any event.")
    if labels.dtype.kind == "f" and (labels % 1 == 0).all():
        labels = labels.astype(int)
    return BinAxis(name, labels=tuple(labels.tolist()))


def _split(events: SelectedEvents, binning: Binning, role: str) -> list[Observed]:
    numbers, is_inside = np.zeros(len(events.sample), int), np.ones(len(events.sample), bool)
    for axis, column in zip(binning.axes, events.further, strict=True):
        places = np.array(axis.labels or axis.edges)
        indices = places.searchsorted(column, side="right") - 1
        is_inside &= places[indices] == column if axis.labels else indices % len(places) < len(axis)
        numbers = numbers * len(axis) + indices
    if n_outside := int((~is_inside).sum()):
        if not is_inside.any() and role == "data":
            raise SemiparamError(f"None of the {n_outside} events lies in a bin of {binning}.")
        _warn_of_no_bin(n_outside, role)
    (kept,) = is_inside.nonzero()
    order = kept[np.argsort(numbers[kept], kind="stable")]
    ordered = replace(events.sample.subset(order), n_outside=0, n_not_finite=0)
    starts = numbers[order].searchsorted(np.arange(binning.size + 1)).tolist()
    return [ordered.subset(slice(*starts[i : i + 2])) for i in range(binning.size)]
