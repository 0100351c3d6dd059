"""Intervals of plain counts, and efficiencies that need no fit."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from .._cells.bins import Bins
from .._cells.observed import Observed
from .._cells.space import Space
from .._exceptions import SemiparamError
from .._reading.arrays import further_column, has_columns
from .._reading.containers import axes_of
from .._reading.histograms import interpret_contents
from .binning import Binning
from .record import BinsRecord
from .slicing import binning_of, slice_all, warn_of_flows

NO_EVENT = "The bin holds no event, so it has no efficiency."
_TAIL = (1 - 0.6827) / 2


def garwood(events: float, weight: float) -> tuple[float, float]:
    """Return the central interval of a Poisson mean, for events of this typical weight."""
    count = max(events, 0.0) / weight
    lower = special.gammaincinv(count, _TAIL) if count else 0.0
    return weight * lower, weight * special.gammaincinv(count + 1, 1 - _TAIL)


def clopper_pearson(share: Any, size: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the central interval of a share of ``size`` events, which need not be whole."""
    passed, failed = share * size, (1 - share) * size
    return (
        np.where(passed > 0, special.betaincinv(passed, failed + 1, _TAIL), 0.0),
        np.where(failed > 0, special.betaincinv(passed + 1, failed, 1 - _TAIL), 1.0),
    )


def count_efficiencies(
    given: Mapping[str, Any], space: Space | None, by: Any, weights: Mapping[str, Any]
) -> BinsRecord:
    """Count the passing and the failing events in the range of ``space``, or else all of them."""
    if space is None and by is None and any(map(axes_of, given.values())):
        (binning, passing), (other, failing) = (_contents(*pair) for pair in given.items())
        binning.require_same(other, f"The {' and the '.join(given)}")
        return efficiencies_of(binning, passing, failing)
    if space is None:
        space = Space(("",), ((-np.inf, np.inf),))
        given = {r: _without_observable(data, by, weights.get(r), r) for r, data in given.items()}
    binning, samples = slice_all(given, space, by, weights)
    return efficiencies_of(binning, *map(sums_of, samples.values()))


def _without_observable(data: Any, by: Any, weights: Any, role: str) -> Any:
    """The events as they are or, if they are a table, with zeros for an observable."""
    if not (isinstance(by, Mapping) and by and has_columns(data)):
        samples = data.values() if isinstance(data, Mapping) else [data]
        if by is None and any(axes_of(sample) or has_columns(sample) for sample in samples):
            raise SemiparamError(f"To count the {role}, give obs=, the observable and its range.")
        return data
    names = [*by, weights] if isinstance(weights, str) else list(by)
    columns = {name: further_column(data, name, role) for name in names}
    return {"": np.zeros(len(columns[names[0]])), **columns}


def _contents(role: str, data: Any) -> tuple[Binning, np.ndarray]:
    if (found := axes_of(data)) is None:
        raise SemiparamError(f"The {role} must be a histogram, as the other sample is.")
    histogram, axes = found[0], range(len(found[0].names))
    warn_of_flows(data, axes, role)
    even = [np.arange(len(edges)) for edges in histogram.edges]  # counts have no density to undo
    contents = interpret_contents(histogram._replace(edges=even, given_as="weights"), None, role)
    sums = np.array([contents.values, contents.variances]).reshape(2, -1)
    return binning_of(*found, axes), sums


def sums_of(samples: list[Observed]) -> np.ndarray:
    """Return the sums of weights, and of their squares, in each sample."""

    def squares(sample: Observed) -> float:
        if isinstance(sample, Bins):
            return np.nan if sample.blinded else float(sample.squares.sum())
        return len(sample) if sample.weights is None else float(sample.weights @ sample.weights)

    return np.array([(sample.total, squares(sample)) for sample in samples], dtype=float).T


def efficiencies_of(binning: Binning, passing: np.ndarray, failing: np.ndarray) -> BinsRecord:
    """Return the efficiencies, given each bin's sums of weights and of their squares."""
    totals, squares = passing + failing
    valid = (totals > 0) & (squares > 0)
    with np.errstate(all="ignore"):
        shares, sizes = np.where(valid, passing[0] / totals, np.nan), totals**2 / squares
        values = shares.clip(0, 1)
        lower, upper = clopper_pearson(values, sizes)
    at_end = (values == 0) | (values == 1)
    problems = np.select(
        [squares == 0, ~valid, shares != values],
        [
            NO_EVENT,
            "The bin's weights have no positive sum.",
            "Negative weights put the efficiency outside (0, 1); it is given at that end.",
        ],
        "",
    )
    columns = {
        "value": values,
        "error": np.where(valid, (upper - lower) / np.where(at_end, 1, 2), np.nan),
        "lower": lower,
        "upper": upper,
        "valid": valid,
        "passing": passing[0],
        "failing": failing[0],
    }
    return BinsRecord("efficiency", binning, columns, problems.tolist())
