"""The edges of a spectrum's bins, from the columns in which tables give them."""

from __future__ import annotations

from decimal import Decimal

import numpy as np
from numpy.polynomial import Polynomial

from ..._exceptions import SemiparamError, warn
from ..._limits import require_size

_TOUCHING = 1e-3  # of a bin's width


def rounding_of(numbers: np.ndarray) -> np.ndarray:
    """Half the last digit of a printed column, be its decimals or its figures fixed."""
    printed = numbers[np.isfinite(numbers) & (numbers != 0)]
    sample = printed[:: 1 + len(printed) // 1000].tolist()
    digits = [Decimal(f"{x:.12g}").normalize().as_tuple() for x in sample]
    last_decimal = min([0, *(int(one.exponent) for one in digits)])
    n_figures = max([len(one.digits) for one in digits], default=1)
    with np.errstate(all="ignore"):
        last_figure = np.floor(np.log10(np.abs(numbers))) - n_figures + 1
    return 0.5 * 10.0 ** np.fmax(last_figure, last_decimal)


def from_limits(lower: np.ndarray, upper: np.ndarray, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Edges, and each row's bin. A gap between rows is filled with bins like its neighbours."""
    bins, places = np.unique(np.column_stack([lower, upper]), axis=0, return_inverse=True)
    widths = bins[:, 1] - bins[:, 0]
    usual = np.minimum(widths[1:], widths[:-1])
    gaps = bins[1:, 0] - bins[:-1, 1]
    if (wrong := np.append(gaps < -_TOUCHING * usual, False) | (widths <= 0)).any():
        low, high = bins[wrong.argmax()]
        raise SemiparamError(
            f"the bin ({low:g}, {high:g}) of {name!r} is empty or overlaps another."
        )
    multiple = np.where(gaps > _TOUCHING * usual, gaps / usual, 0.0)
    n_missing = np.where(np.abs(multiple - np.rint(multiple)) < 0.01, np.rint(multiple), 1)
    n_missing = np.where(multiple > 0, np.maximum(n_missing, 1), 0)
    require_size("bins", len(bins) + int(n_missing.sum()))
    starts = np.arange(len(bins)) + np.append(0, n_missing.cumsum()).astype(int)
    edges = np.full(starts[-1] + 2, np.nan)
    edges[starts + 1], edges[starts] = bins[:, 1], bins[:, 0]
    known = np.flatnonzero(np.isfinite(edges))
    return np.interp(np.arange(len(edges)), known, edges[known]), starts[places.ravel()]


def from_positions(x: np.ndarray, within: float, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Edges and each row's bin, from one position a bin: ``within`` is 0.5 for its centre."""
    x, places = np.unique(x, return_inverse=True)
    if len(x) < 2:
        raise SemiparamError(f"one value of {name!r} does not tell how wide its bin is.")
    steps, index = np.diff(x), np.arange(len(x))
    smallest = np.median(steps[steps < 1.5 * steps.min()])
    multiple = np.rint(steps / smallest)
    if within != 0.5 and ((x % 1 == 0).all() or not _is_smooth(steps)):
        # Each bin reaches to the next one's edge, however wide that makes it.
        ends = np.append(x, x[-1] + steps[-1]) if within == 0 else np.append(x[0] - steps[0], x)
        return ends, places
    # Centres of bins that become three times as wide are whole steps apart too, but stay so.
    has_gaps = (np.abs(steps / smallest - multiple) < 0.1).all() and not _has_long_run(multiple)
    if has_gaps:
        require_size("bins", int(multiple.sum()) + 1)
        index = np.append(0, multiple.cumsum()).astype(int)
    positions = np.arange(index[-1] + 2) - within
    # Rounded positions would make bins of uneven width, and so false structure in the spectrum.
    slack = np.clip(2 * rounding_of(x).max(), 1e-9 * smallest, 0.3 * smallest)
    for degree in range(1, 4 if len(x) >= 10 else 2):  # a few points lie on any curve
        calibration = Polynomial.fit(index, x, degree)
        if np.abs(calibration(index) - x).max() <= slack:
            return _tidy(calibration(positions), smallest), index[places]
    if not _is_smooth(steps / np.diff(index)):
        return _round_centres(x, name), places
    if within == 0.5:
        warn(
            f"The values of {name!r} are uneven, and the bins' edges are taken to lie halfway "
            "between them. Wrong widths fake structure: give the edges with edges= (--edges)."
        )
    widths = steps / np.diff(index)
    extended = np.r_[-1, index, index[-1] + 1], np.r_[x[0] - widths[0], x, x[-1] + widths[-1]]
    return np.interp(positions, *extended), index[places]


def _is_smooth(steps: np.ndarray) -> bool:
    return bool((np.abs(np.diff(np.log(steps))) < 0.2).all())


def _has_long_run(multiple: np.ndarray) -> bool:
    """Whether wide steps are equal four times running, as missing rows hardly ever make them."""
    same = (multiple[1:] == multiple[:-1]) & (multiple[1:] > 2)
    return bool((same[2:] & same[1:-1] & same[:-2]).any())


def _round_centres(x: np.ndarray, name: str) -> np.ndarray:
    """The edges of bins that change width by jumps; each centre mirrors one edge into the next."""
    edges = [x[0] - (x[1] - x[0]) / 2]
    for centre in x.tolist():
        edges.append(2 * centre - edges[-1])
    widths = np.diff(edges)
    # A wrong first width would make all others alternate.
    if (
        widths.min() <= 0
        or np.isclose(widths[1:], widths[:-1], rtol=_TOUCHING, atol=0).mean() < 0.5
    ):
        raise SemiparamError(
            f"the values of {name!r} are uneven, so as centres they do not tell the bins' edges; "
            "give columns of the lower and upper edges with edges= (--edges)."
        )
    return np.array(edges)


def _tidy(edges: np.ndarray, step: float) -> np.ndarray:
    """Without the noise of the arithmetic, so that a user's range meets them."""
    return np.round(edges, 8 - int(np.floor(np.log10(step))))
