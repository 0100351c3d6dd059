"""Between the histograms that users bring and plain bins."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._cells.bins import Bins, nearest
from .._cells.observed import events_of
from .._cells.table import outer
from .._cells.transforms import Box
from .._exceptions import SemiparamError, warn
from .._limits import require_size
from .containers import Histogram, as_hist
from .contents import HOW_TO_DECLARE, Contents, identify_contents

_FEWEST_BINS = 20  # across the central 90% of the contents, per axis
_ON_EDGE = 1e-3  # of a bin's width; ROOT keeps edges in single precision
_FLOW_WARNS, _FLOW_REFUSED = 1e-3, 1e-2  # fractions of a shape, and so of its yield, that are lost


def to_hist(bins: Bins) -> Any:
    """Return the bins as a ``hist.Hist``."""
    counts, variances = bins.counts.reshape(bins.shape), bins.squares.reshape(bins.shape)
    return as_hist(Histogram([""] * counts.ndim, list(bins.edges), counts, variances))


def interpret_contents(
    histogram: Histogram, contents: str | None, role: str = "given"
) -> Histogram:
    """Return the histogram as counts or sums of weights; ``contents`` is the user's word on it."""
    _, edges, values, variances, _, _, given_as = histogram
    require_size("bins", values.size)
    subject = f"The {role} histogram"
    volumes = outer([np.diff(axis) for axis in edges]).reshape(values.shape)
    has_errors = variances is not None and not np.array_equal(values, variances, equal_nan=True)
    # Sums of weights that were declared so must not be suspected of being a density again.
    kind = contents or ("weights" if has_errors and given_as == "weights" else None)
    found = identify_contents(values, variances if has_errors else None, volumes, kind, subject)
    if found is None:
        found = _expected_counts(histogram, volumes, subject)
    elif variances is None and contents is None:
        _warn_if_scaled(found.values, subject)
    kind = "density" if given_as == "density" and contents is None else found.kind
    return histogram._replace(values=found.values, variances=found.variances, given_as=kind)


def _expected_counts(histogram: Histogram, volumes: np.ndarray, subject: str) -> Contents:
    """Take fractional contents without errors of their own for an Asimov sample, or refuse."""
    values = np.nan_to_num(histogram.values)
    if histogram.variances is None or values.min() < 0:
        raise SemiparamError(
            f"{subject} was weighted or scaled without keeping its variances, so its contents are "
            "not counts; fill it with Weight storage. If they are counts divided by the bins' "
            f"widths, say so with {HOW_TO_DECLARE.format('density')}."
        )
    problem = (
        f"{subject}'s contents are not counts: they are not whole numbers, as in a density or a "
        "cross-section, and it has no variances of its own"
    )
    if values.max() < 1 or np.isclose([np.vdot(values, volumes), values.sum()], 1, rtol=0.01).any():
        raise SemiparamError(f"{problem}. Give the counts, or a histogram with Weight storage.")
    if histogram.given_as != "counts":
        warn(
            f"{problem}. They are taken for expected counts; if they are not, the errors are wrong."
        )
    return Contents(histogram.values, histogram.values, "counts")


def _warn_if_scaled(counts: np.ndarray, subject: str) -> None:
    distinct = np.unique(counts[(counts > 0) & (counts < 2**53)]).astype(np.int64)
    if len(distinct) >= 20 and (factor := np.gcd.reduce(distinct)) > 1:
        warn(
            f"{subject} has no variances and is taken for counts, but all are multiples of "
            f"{factor}. If it was scaled or weighted, the errors are wrong; use Weight storage."
        )


def _in_axis_order(histogram: Histogram, names: Sequence[str], role: str) -> Histogram:
    """Return counts or sums of weights, with the axes in the order of ``names``."""
    if len(histogram.edges) != len(names):
        raise SemiparamError(
            f"The {role} histogram has {len(histogram.edges)} axes, but there are {len(names)} "
            "observables."
        )
    axes, edges, values, variances, flows, *rest = interpret_contents(histogram, None, role)
    assert variances is not None
    order = [axes.index(name) for name in names] if set(names) == set(axes) else range(len(names))
    return Histogram(
        list(names),
        [edges[i] for i in order],
        values.transpose(order),
        variances.transpose(order),
        None if flows is None else flows[list(order)],
        *rest,  # type: ignore[arg-type]
    )


def _to_bins(
    edges: Sequence[np.ndarray],
    values: np.ndarray,
    variances: np.ndarray,
    full: Histogram,
    role: str,
) -> Bins:
    """Return the part of ``full`` with these edges and contents, counting the rest as outside."""
    if not (known := np.isfinite(values) & np.isfinite(variances)).all():
        first = np.unravel_index(known.argmin(), known.shape)[0]
        raise SemiparamError(
            f"The {role} histogram has {np.sum(~known)} bin(s) that are NaN or infinite, the first "
            f"in ({edges[0][first]:g}, {edges[0][first + 1]:g})."
        )
    if not (variances[values != 0] > 0).all():
        raise SemiparamError(
            f"The {role} histogram has filled bins without an error, so they are not counts and "
            "its statistical power is unknown."
        )
    assert full.variances is not None
    known = np.isfinite(full.values) & np.isfinite(full.variances)
    size = np.abs(full.values[known]).sum()
    mean_weight = full.variances[known].sum() / size if size else 1.0
    return Bins(
        tuple(edges),
        values.flatten(),
        None if np.array_equal(values, variances) else variances.flatten(),
        round(abs(full.values[known].sum() + full.outside - values.sum()) / (mean_weight or 1.0)),
        given_as=full.given_as,
    )


def data_bins(histogram: Histogram, names: Sequence[str], box: Box) -> Bins:
    """Return the data's bins that lie wholly in the range; NaN bins are marked as blinded."""
    full = _in_axis_order(histogram, names, "data")
    assert full.variances is not None
    kept, edges = [], []
    for name, given, limits in zip(names, full.edges, box, strict=True):
        closest = nearest(given, np.array(limits))
        on_edge = (
            np.abs(given[closest] - limits)
            <= _ON_EDGE * np.diff(given)[closest.clip(0, len(given) - 2)]
        )
        if (~on_edge & [limits[0] < given[0], limits[1] > given[-1]]).any():
            raise SemiparamError(
                f"The data histogram covers {name} in ({given[0]:g}, {given[-1]:g}) only, but the "
                f"fit's range is {limits}."
            )
        first, last = np.where(on_edge, closest, given.searchsorted(limits) - np.array([0, 1]))
        if last - first < 2:
            raise SemiparamError(f"The range {limits} of {name} holds fewer than two whole bins.")
        kept.append(slice(first, last))
        edges.append(given[first : last + 1].copy())
        edges[-1][[0, -1]] = np.where(on_edge, limits, given[[first, last]])
    values, variances = full.values[tuple(kept)], full.variances[tuple(kept)]
    blinded = np.isnan(values) & (values.ndim == 1)
    bins = _to_bins(
        edges, np.where(blinded, 0, values), np.where(blinded, 0, variances), full, "data"
    )
    ends = edges[0][np.flatnonzero(np.diff(blinded.ravel(), prepend=False, append=False))].tolist()
    return replace(bins, blinded=tuple(zip(ends[::2], ends[1::2], strict=True)))


def control_bins(histogram: Histogram, names: Sequence[str], box: Box, role: str) -> Bins:
    """Return bins that cover just the range: a cut bin keeps its share, a gap stays empty."""
    full = _in_axis_order(histogram, names, role)
    assert full.variances is not None
    values, variances, edges = full.values, full.variances, []
    for axis, (given, limits) in enumerate(zip(full.edges, box, strict=True)):
        slack = _ON_EDGE * np.diff(given).min()
        lower, upper = np.where(np.isfinite(limits), limits, given[[0, -1]])
        edges.append(
            np.concatenate(
                ([lower], given[(given > lower + slack) & (given < upper - slack)], [upper])
            )
        )
        source = given[1:-1].searchsorted((edges[-1][1:] + edges[-1][:-1]) / 2)
        shares = np.diff(edges[-1].clip(given[0], given[-1])) / np.diff(given)[source]
        shares = np.where(shares > 1 - _ON_EDGE, 1.0, np.where(shares > _ON_EDGE, shares, 0.0))
        values, variances = (
            np.moveaxis(
                np.where(shares > 0, np.moveaxis(array.take(source, axis), axis, -1), 0) * shares,
                -1,
                axis,
            )
            for array in (values, variances)
        )
        _check_flows(full, axis, (lower + slack, upper - slack), role)
    return _to_bins(edges, values, variances, full, role)


def _check_flows(full: Histogram, axis: int, limits: tuple[float, float], role: str) -> None:
    """Warn or refuse if an underflow or overflow may hide part of the shape in the fit's range."""
    if full.flows is None or not (total := np.nansum(full.values) + full.outside) > 0:
        return
    edges = full.edges[axis]
    for side, flow, end, falls_short in (
        ("underflow", full.flows[axis, 0], edges[0], edges[0] > limits[0]),
        ("overflow", full.flows[axis, 1], edges[-1], edges[-1] < limits[1]),
    ):
        if falls_short and flow > _FLOW_WARNS * total:
            problem = (
                f"The {role} histogram ends at {full.names[axis]} = {end:g}, inside the fit's "
                f"range, and {flow / total:.1%} of it is in its {side}, where its shape is "
                "missing. Fill it over the whole range, or fit the range that it covers."
            )
            # A control's hole is reported by the fit, but a template's would only lower its yield.
            if flow > _FLOW_REFUSED * total and not role.startswith("control"):
                raise SemiparamError(problem)
            warn(problem)


def warn_if_coarse(bins: Bins, names: Sequence[str]) -> None:
    """Warn if a control's bins are so wide that a kernel estimate would follow their steps."""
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
