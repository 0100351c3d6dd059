"""Samples and ranges as zfit's own objects."""

from __future__ import annotations

from typing import Any

import zfit

from .._cells.sample import Sample
from .._cells.transforms import make_space
from .._exceptions import SemiparamError
from .._reading.arrays import LEFT_OUT
from .._reading.containers import as_histogram


def to_data(sample: Sample, space: Any) -> Any:
    """The sample as a ``zfit.Data``."""
    data = zfit.Data(
        sample.points, obs=space, weights=sample.weights, guarantee_limits=len(list(space)) == 1
    )
    setattr(
        data,
        LEFT_OUT,
        (sample.n_outside + len(sample) - int(data.num_entries), sample.n_not_finite),
    )
    return data


def space_of(data: Any, obs: Any) -> Any:
    """``obs`` if given, or else the range that the data or the histogram brings."""
    if obs is None and (histogram := as_histogram(data)) is not None:
        return make_space(
            histogram.names, tuple((edges[0], edges[-1]) for edges in histogram.edges)
        )
    space = getattr(data, "space", None) if obs is None else obs
    if not getattr(space, "has_limits", False):
        raise SemiparamError(
            "The range is unknown: give obs=zfit.Space(name, lower, upper); limits may be infinite."
        )
    return space
