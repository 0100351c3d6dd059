"""The five bandwidth selectors of R's ``density``, for weighted samples."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import fft, optimize

from .._cells.sample import Column
from .._exceptions import SemiparamError, warn

_PAIR_BINS = 2**14
_SQRT_PI = math.sqrt(math.pi)


def select_bandwidth(choice: Any, column: Column, n_axes: int = 1) -> float:
    """Return the bandwidth for one axis; ``choice`` is a number or a selector's name."""
    if isinstance(choice, str) and choice in SELECTORS:
        # The best bandwidth falls as n^(-1/(d+4)); the selectors assume d = 1.
        return SELECTORS[choice](column) * column.size ** (1 / 5 - 1 / (n_axes + 4))
    if isinstance(choice, numbers.Real) and 0 < float(choice) < math.inf:
        return float(choice)
    raise SemiparamError(
        f"The bandwidth must be a positive number or one of {', '.join(SELECTORS)}, not {choice!r}."
    )


def _robust_spread(column: Column, normal_iqr: float = 1.34) -> float:
    """Return the smaller of the standard deviation and its estimate from the quartiles."""
    scales = [s for s in (column.deviation, column.interquartile_range / normal_iqr) if s > 0]
    if not scales:
        raise SemiparamError("The control sample has no spread: its negative weights cancel it.")
    if column.interquartile_range <= 0:
        warn(
            "The control sample's interquartile range is zero (most values are equal); the "
            "bandwidth falls back on the standard deviation."
        )
    return min(scales)


def _scott(column: Column) -> float:
    return 1.06 * _robust_spread(column) * column.size**-0.2


def _silverman(column: Column) -> float:
    return 0.9 * _robust_spread(column) * column.size**-0.2


class _PairDistances:
    """The distances between all pairs of different events, binned by autocorrelation."""

    def __init__(self, column: Column) -> None:
        values, shares = column.values, column.shares
        # Far outliers pair with nothing, but would make the bins too wide.
        near = np.abs(values - column.quantile(0.5)) <= 40 * _robust_spread(column)
        values, shares = values[near], shares[near]
        step = np.ptp(values) / (_PAIR_BINS - 1) or 1.0
        binned = np.bincount(
            np.rint((values - values.min()) / step).astype(np.intp), shares, _PAIR_BINS
        )
        pairs = fft.irfft(np.abs(fft.rfft(binned, 2 * _PAIR_BINS)) ** 2)[:_PAIR_BINS]
        pairs[0] = (pairs[0] - 1 / column.size) / 2
        self._pairs, self._step = pairs, step

    def sum(self, kernel: Callable[[np.ndarray], np.ndarray], h: float) -> float:
        """Sum ``kernel((distance / h)**2)`` over pairs i < j, divided by n squared."""
        count = min(_PAIR_BINS, int(12 * h / self._step) + 1)
        return float(self._pairs[:count] @ kernel((np.arange(count) * (self._step / h)) ** 2))


def _cross_validate(name: str, column: Column, kernel: Callable[[np.ndarray], np.ndarray]) -> float:
    """Return the bandwidth that minimises the cross-validation score with this pair kernel."""
    pairs = _PairDistances(column)
    # Terrell's oversmoothed bandwidth bounds the search, as in R.
    largest = 1.144 * (column.deviation or _robust_spread(column)) * column.size**-0.2
    smallest = min(0.1 * largest, 0.5 * _scott(column))
    h = optimize.minimize_scalar(
        lambda h: (0.5 / column.size + pairs.sum(kernel, h)) / (h * _SQRT_PI),
        bounds=(smallest, largest),
        options={"xatol": 1e-5 * largest},
    ).x
    if h < 1.01 * smallest:
        warn(
            f"The {name!r} bandwidth ran into the lower end of its search, as it does when values "
            "are tied or rounded. Prefer 'scott' or 'sj'."
        )
    return float(h)


def _unbiased_cross_validation(column: Column) -> float:
    return _cross_validate("ucv", column, lambda d: np.exp(-d / 4) - math.sqrt(8) * np.exp(-d / 2))


def _biased_cross_validation(column: Column) -> float:
    return _cross_validate("bcv", column, lambda d: np.exp(-d / 4) * (d * d - 12 * d + 12) / 64)


def _sheather_jones(column: Column) -> float:
    """Solve the equation of Sheather and Jones (1991) for h."""
    pairs, n, scale = _PairDistances(column), column.size, _robust_spread(column, 1.349)

    def roughness(order: int, h: float) -> float:
        """The integral of the squared derivative of this order."""
        hermite = {2: (1, -6, 3), 3: (-1, 15, -45, 15)}[order]
        total = (
            2 * pairs.sum(lambda d: np.exp(-d / 2) * np.polyval(hermite, d), h) + hermite[-1] / n
        )
        return total / ((1 - 1 / n) * h ** (2 * order + 1) * math.sqrt(2 * math.pi))

    ratio = roughness(2, 1.24 * scale * n ** (-1 / 7)) / roughness(3, 1.23 * scale * n ** (-1 / 9))

    def mismatch(h: float) -> float:
        return (
            2 * _SQRT_PI * n * roughness(2, 1.357 * ratio ** (1 / 7) * h ** (5 / 7))
        ) ** -0.2 - h

    upper = 1.144 * scale * n**-0.2
    lower = 0.1 * upper
    for _ in range(30 if ratio > 0 else 0):
        if mismatch(lower) * mismatch(upper) <= 0:
            return float(optimize.brentq(mismatch, lower, upper, rtol=1e-7))
        lower, upper = lower / 1.2, upper * 1.2
    raise SemiparamError("The 'sj' bandwidth has no solution for this control sample; use 'scott'.")


SELECTORS: dict[str, Callable[[Column], float]] = {
    "scott": _scott,
    "silverman": _silverman,
    "ucv": _unbiased_cross_validation,
    "bcv": _biased_cross_validation,
    "sj": _sheather_jones,
}
