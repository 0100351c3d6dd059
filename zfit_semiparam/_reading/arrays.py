"""From the containers that users bring to plain samples."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._cells.bins import Bins
from .._cells.observed import Observed
from .._cells.sample import Sample, select, warn_of_not_finite
from .._cells.transforms import box_of
from .._exceptions import SemiparamError
from .containers import Histogram, as_histogram
from .histograms import control_bins, data_bins

# zfit.Data has no place for what a selection left out, so the counts ride along as an attribute.
LEFT_OUT = "_semiparam_left_out"


def to_control(data: Any, space: Any, role: str, weights: Any = None) -> Observed:
    """Return a control sample or a simulated signal as events or bins in the range of ``space``."""
    if isinstance(data, Sample | Bins):
        return data
    if (histogram := _histogram_or_none(data, role, weights)) is not None:
        return control_bins(histogram, space.obs, box_of(space), role)
    return _to_sample(data, space, role, weights)


def _histogram_or_none(data: Any, role: str, weights: Any) -> Histogram | None:
    if (histogram := as_histogram(data)) is not None and weights is not None:
        raise SemiparamError(f"The {role} is a histogram, which carries its own weights.")
    return histogram


def _to_sample(data: Any, space: Any, role: str, weights: Any) -> Sample:
    """Return the finite events of ``data`` in the range of ``space``, with columns in its order."""
    names, box = space.obs, box_of(space)
    if isinstance(weights, str):
        weights = _column(data, weights, role)
    if getattr(data, "has_weights", False) is True:
        if weights is not None:
            raise SemiparamError(f"The {role} already has weights; do not give them twice.")
        weights = data.weights
    points = _as_points(data, names, role)
    if weights is not None:
        weights = _as_floats(weights, role).ravel()
        if len(weights) != len(points):
            raise SemiparamError(f"The {role} has {len(points)} events but {len(weights)} weights.")
    sample = select(points, weights, box)
    warn_of_not_finite(sample.n_not_finite, role)
    outside, not_finite = vars(data).get(LEFT_OUT, (0, 0)) if _is_zfit_data(data) else (0, 0)
    return replace(
        sample, n_outside=sample.n_outside + outside, n_not_finite=sample.n_not_finite + not_finite
    )


def to_observed(data: Any, space: Any, weights: Any) -> Observed:
    """Return a fit's data as events or bins; they must cover the whole range of ``space``."""
    if isinstance(data, Sample | Bins):
        return data
    if (histogram := _histogram_or_none(data, "data", weights)) is not None:
        return data_bins(histogram, space.obs, box_of(space))
    sample = _to_sample(data, space, "data", weights)
    if _is_zfit_data(data) and data.space.has_limits:
        data_limits = dict(zip(data.obs, box_of(data.space), strict=True))
        for name, (lower, upper) in zip(space.obs, box_of(space), strict=True):
            if data_limits[name][0] > lower or data_limits[name][1] < upper:
                raise SemiparamError(
                    f"The data covers {name} in {data_limits[name]} only, but the fit's range is "
                    f"{(lower, upper)}."
                )
    return sample


def _is_zfit_data(data: Any) -> bool:
    return hasattr(type(data), "with_obs")


def _column_names(data: Any) -> list[str]:
    """Return the names of the container's columns, if it has any."""
    if _is_zfit_data(data):
        return list(data.obs)
    if isinstance(data, Mapping):
        return list(data)
    if isinstance(data, np.ndarray):
        return list(data.dtype.names or ())
    return list(data.columns if hasattr(type(data), "columns") else getattr(data, "fields", ()))


def _column(data: Any, name: str, role: str) -> Any:
    if name not in (fields := _column_names(data)):
        raise SemiparamError(f"The {role} has no column {name!r}; its columns are {fields}.")
    return data[name]


def has_columns(data: Any, names: Iterable[str] = ()) -> bool:
    """Whether this is a table of events that has all these columns."""
    columns = {*_column_names(data), *_further_columns(data)}
    return bool(columns) and columns.issuperset(names)


def _further_columns(data: Any) -> Mapping[str, Any]:
    """Those that `read` adds to a ``zfit.Data``."""
    return vars(data).get("columns", {}) if _is_zfit_data(data) else {}


def further_column(data: Any, name: str, role: str) -> np.ndarray:
    """Return a column of numbers or of texts; what is missing is NaN or empty."""
    further = _further_columns(data)
    if not has_columns(data, [name]):
        found = [*_column_names(data), *further]
        raise SemiparamError(f"The {role} has no column {name!r}; its columns are {found}.")
    column = further[name] if name in further else data[name]
    if not type(column).__module__.startswith("awkward") or "string" in str(column.type):
        values = np.asarray(column)
        if values.dtype.kind in "US":
            return values.astype(str)
        if values.dtype.kind == "O" and any(isinstance(value, str) for value in values):
            return np.array([value if isinstance(value, str) else "" for value in values])
    return _as_floats(column, role).ravel()


def _as_points(data: Any, names: Sequence[str], role: str) -> np.ndarray:
    if fields := _column_names(data):
        if len(fields) == len(names) == 1 and not _is_zfit_data(data):
            names = fields
        columns = [_as_floats(_column(data, name, role), role).ravel() for name in names]
        if len(set(map(len, columns))) > 1:
            raise SemiparamError(f"The columns {list(names)} of the {role} differ in length.")
        return np.column_stack(columns)
    points = _as_floats(data, role)
    if len(names) == 1 and type(data).__module__.startswith("awkward"):
        points = points.ravel()  # lists of candidates, which may happen to be equally long
    if points.ndim == 1 and (len(names) == 1 or not len(points)):
        points = points.reshape(-1, len(names))
    if points.ndim != 2 or points.shape[1] != len(names):
        raise SemiparamError(
            f"The {role} has shape {points.shape}, but {tuple(names)} needs (events, {len(names)})."
        )
    return points


def _as_floats(values: Any, role: str) -> np.ndarray:
    """Return a new array of floats, with NaN for what is missing; jagged lists are flattened."""
    try:
        if type(values).__module__.startswith("awkward"):
            import awkward as ak

            try:
                values = ak.to_numpy(values)
            except ValueError:
                values = ak.to_numpy(ak.flatten(ak.fill_none(values, np.nan), axis=None))
        if type(values).__module__.startswith("pandas"):
            values = values.to_numpy(dtype=float, na_value=np.nan)
        if np.iscomplexobj(values) or isinstance(values, str) or values is None:
            raise TypeError(f"got {type(values).__name__}")
        return (
            np.ma.filled(np.ma.array(values, dtype=float, copy=True), np.nan)
            if np.ma.isMaskedArray(values)
            else np.array(values, dtype=float)
        )
    except (TypeError, ValueError) as error:
        raise SemiparamError(
            f"The {role} must be an array of real numbers ({error}); read files with sp.read."
        ) from None
