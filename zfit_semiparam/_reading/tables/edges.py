"""The edges of a spectrum's bins, from the columns in which tables give them."""

from __future__ import annotations

from decimal import Decimal

import numpy as np
from numpy.polynomial import Polynomial

from ..._exceptions import SemiparamError, warn
from ..._limits import require_size

TOUCHING = 1e-3  # of a bin's width


def rounding_of(numbers: np.ndarray) -> np.ndarray:
    """Return half the last digit of printed numbers, be their decimals or their figures fixed."""
    printed = numbers[np.isfinite(numbers) & (numbers != 0)]
    sample = printed[:: 1 + len(printed) // 1000].tolist()
    digits = [Decimal(f"{x:.12g}").normalize().as_tuple() for x in sample]
    last_decimal = min([0, *(int(number.exponent) for number in digits)])
    n_figures = max([len(number.digits) for number in digits], default=1)
    with np.errstate(all="ignore"):
        last_figure = np.floor(np.log10(np.abs(numbers))) - n_figures + 1
    return 0.5 * 10.0 ** np.fmax(last_figure, last_decimal)


def from_edge_pairs(
    lower: np.ndarray, upper: np.ndarray, name: str
) -> tuple[np.ndarray, np.ndarray]:
    """Return the edges and each row's bin; a gap is filled with bins like its neighbours."""
    bins, rows = np.unique(np.column_stack([lower, upper]), axis=0, return_inverse=True)
    widths = bins[:, 1] - bins[:, 0]
    usual = np.minimum(widths[1:], widths[:-1])
    gaps = bins[1:, 0] - bins[:-1, 1]
    if (wrong := np.append(gaps < -TOUCHING * usual, False) | (widths <= 0)).any():
        low, high = bins[wrong.argmax()]
        raise SemiparamError(
            f"the bin ({low:g}, {high:g}) of {name!r} is empty or overlaps another."
        )
    multiple = np.where(gaps > TOUCHING * usual, gaps / usual, 0.0)
    n_missing = np.where(np.abs(multiple - np.rint(multiple)) < 0.01, np.rint(multiple), 1)
    n_missing = np.where(multiple > 0, np.maximum(n_missing, 1), 0)
    require_size("bins", len(bins) + int(n_missing.sum()))
    starts = np.arange(len(bins)) + np.append(0, n_missing.cumsum()).astype(int)
    edges = np.full(starts[-1] + 2, np.nan)
    edges[starts + 1], edges[starts] = bins[:, 1], bins[:, 0]
    known = np.flatnonzero(np.isfinite(edges))
    return np.interp(np.arange(len(edges)), known, edges[known]), starts[rows.ravel()]


def from_single_edges(x: np.ndarray, position: float, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the edges and each row's bin, from lower edges (``position`` 0) or upper ones (1)."""
    x, bins = _distinct(x, name)
    steps, index = np.diff(x), np.arange(len(x))
    if (x % 1).any():  # whole numbers are meant exactly
        edges = _calibrated(x, index, position, max_degree=3 if _is_smooth(steps) else 1)
        if edges is not None:
            return edges, bins
    return np.append(x[0] - steps[0], x) if position else np.append(x, x[-1] + steps[-1]), bins


def from_centres(x: np.ndarray, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the edges and each row's bin, from the bins' centres; rows may be missing."""
    x, bins = _distinct(x, name)
    steps = np.diff(x)
    index = _grid_index(steps, slack=0)
    if (edges := _calibrated(x, index, 0.5, max_degree=3)) is not None:
        return edges, index[bins]
    if _is_smooth(widths := steps / np.diff(index)):
        warn(
            f"The values of {name!r} are uneven, and the bins' edges are taken to lie halfway "
            "between them. Wrong widths fake structure: give the edges with edges= (--edges)."
        )
        extended = np.r_[-1, index, index[-1] + 1], np.r_[x[0] - widths[0], x, x[-1] + widths[-1]]
        return np.interp(np.arange(index[-1] + 2) - 0.5, *extended), index[bins]
    if (edges := _mirrored_edges(x)) is not None:
        return edges, bins
    # Coarse rounding hides an even grid. Three gaps running are more likely wider bins.
    index = _grid_index(steps, slack=2 * rounding_of(x).max())
    is_gap, edges = np.diff(index) > 1, _calibrated(x, index, 0.5, max_degree=1)
    if edges is None or _has_three_running(is_gap):
        raise SemiparamError(
            f"the values of {name!r} are uneven, so as centres they do not tell the bins' edges; "
            "give columns of the lower and upper edges with edges= (--edges)."
        )
    return edges, index[bins]


def _distinct(x: np.ndarray, name: str) -> tuple[np.ndarray, np.ndarray]:
    x, inverse = np.unique(x, return_inverse=True)
    if len(x) < 2:
        raise SemiparamError(f"one value of {name!r} does not tell how wide its bin is.")
    return x, inverse


def _grid_index(steps: np.ndarray, slack: float) -> np.ndarray:
    """Number the centres on an even grid with gaps, if each step fits it to within ``slack``.

    Otherwise number them consecutively.
    """
    width = steps[steps < max(1.5 * steps.min(), 1.001 * (steps.min() + 2 * slack))].mean()
    multiple = np.rint(steps / width)
    fits = (np.abs(steps - multiple * width) < 0.1 * width + slack).all()
    # Centres of bins that become three times as wide are whole steps apart too, but stay so.
    repeats = (multiple[1:] == multiple[:-1]) & (multiple[1:] > 2)
    if not fits or multiple.min() < 1 or _has_three_running(repeats):
        return np.arange(len(steps) + 1)
    require_size("bins", int(multiple.sum()) + 1)
    return np.append(0, multiple.cumsum()).astype(int)


def _calibrated(
    x: np.ndarray, index: np.ndarray, position: float, max_degree: int
) -> np.ndarray | None:
    """Return the edges on a polynomial in ``index`` that meets ``x`` to within its rounding.

    Rounded positions would make bins of uneven width, and so false structure in the spectrum.
    """
    widths = np.diff(x) / np.diff(index)
    width = np.median(widths[widths < 1.5 * widths.min()])
    slack = np.clip(2 * rounding_of(x).max(), 1e-9 * width, 0.3 * width)
    for degree in range(1, 1 + (max_degree if len(x) >= 10 else 1)):  # few points lie on any curve
        calibration = Polynomial.fit(index, x, degree)
        if np.abs(calibration(index) - x).max() <= slack:
            edges = calibration(np.arange(index[-1] + 2) - position)
            # Without the noise of the arithmetic, so that a user's range meets them.
            return np.round(edges, 8 - int(np.floor(np.log10(width))))
    return None


def _is_smooth(steps: np.ndarray) -> bool:
    return bool((np.abs(np.diff(np.log(steps))) < 0.2).all())


def _has_three_running(mask: np.ndarray) -> bool:
    return bool((mask[2:] & mask[1:-1] & mask[:-2]).any())


def _mirrored_edges(x: np.ndarray) -> np.ndarray | None:
    """Return the edges of bins whose width jumps: each centre mirrors one edge into the next."""
    edges = [x[0] - (x[1] - x[0]) / 2]
    for centre in x.tolist():
        edges.append(2 * centre - edges[-1])
    widths = np.diff(edges)
    # A wrong first width would make all others alternate.
    is_steady = np.isclose(widths[1:], widths[:-1], rtol=TOUCHING, atol=0).mean() >= 0.5
    return np.array(edges) if widths.min() > 0 and is_steady else None
