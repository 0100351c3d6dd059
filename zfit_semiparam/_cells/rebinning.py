"""A sample in the bins that a user asks for."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._exceptions import SemiparamError, require_count
from .._limits import require_size
from .bins import Bins, nearest
from .observed import Observed
from .transforms import Box, Limits


def per_name(bins: Any, names: Sequence[str]) -> list[Any]:
    """The bins for each name, from one choice for all or from a mapping that may lack some."""
    if not isinstance(bins, Mapping):
        return [bins] * len(names)
    require_known("bins", bins, names)
    return [bins.get(name) for name in names]


def require_known(option: str, value: Any, names: Sequence[str]) -> None:
    """Refuse a mapping with any other key than these."""
    if isinstance(value, Mapping) and (unknown := [name for name in value if name not in names]):
        raise SemiparamError(f"{option} names {unknown}, but this fit has {list(names)}.")


def rebinned(observed: Observed, bins: Sequence[Any], box: Box) -> Bins:
    """The counts in a number of bins, or between edges, along each axis."""
    if isinstance(observed, Bins):
        return observed.merged([_among(*pair) for pair in zip(observed.edges, bins, strict=True)])
    edges = tuple(edges_of(*pair) for pair in zip(bins, box, strict=True))

    def summed(weights: np.ndarray | None) -> np.ndarray:
        return np.histogramdd(observed.points, edges, weights=weights)[0].ravel()

    if observed.weights is None:
        return Bins(edges, summed(None))
    return Bins(
        edges, summed(observed.weights), summed(observed.weights**2) / observed.multiplicity
    )


def edges_of(bins: Any, limits: Limits) -> np.ndarray:
    """So many even bins over the range, or these edges within it."""
    if np.ndim(bins) == 0:
        require_size("bins", count := require_count("bins", bins, 1))
        if not np.isfinite(limits).all():
            raise SemiparamError(f"The range {limits} has no even bins; give their edges.")
        return np.linspace(*limits, count + 1)
    edges = np.asarray(bins)
    if edges.dtype.kind not in "iuf" or edges.ndim != 1 or len(edges) < 2:
        raise SemiparamError(f"bins must be a number of bins or a list of edges, not {bins!r}.")
    if not (np.isfinite(edges).all() and (edges[1:] > edges[:-1]).all()):
        raise SemiparamError(f"The edges of bins must be finite and increasing, not {bins!r}.")
    slack = 1e-6 * np.diff(edges).min()
    if edges[0] < limits[0] - slack or edges[-1] > limits[1] + slack:
        raise SemiparamError(
            f"The bins run from {edges[0]:g} to {edges[-1]:g}, beyond the fit's range "
            f"({limits[0]:g}, {limits[1]:g})."
        )
    return edges.astype(float).clip(*limits)


def _among(own: np.ndarray, bins: Any) -> np.ndarray:
    """Some of a histogram's edges: its bins can be merged, but not split."""
    if bins is None:
        return own
    if np.ndim(bins) == 0:
        if (count := require_count("bins", bins, 1)) >= len(own):
            raise SemiparamError(
                f"The data are a histogram of {len(own) - 1} bins, which cannot be split into "
                f"{count}."
            )
        return own[np.linspace(0, len(own) - 1, count + 1).round().astype(int)]
    edges = edges_of(bins, (own[0], own[-1]))
    found = own[nearest(own, edges)]
    if (strays := np.abs(found - edges) > 1e-3 * np.diff(own).min()).any():
        raise SemiparamError(
            f"The data are a histogram with no edge at {edges[strays][0]:g}; the nearest is "
            f"{found[strays][0]:.10g}. Its bins can be merged, but not split."
        )
    return found
