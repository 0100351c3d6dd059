"""Whether a histogram holds counts, sums of weights or a density. Its errors tell."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._exceptions import SemiparamError

KINDS = ("counts", "weights", "density")
HOW_TO_DECLARE = "sp.read(..., contents={0!r}) or --contents {0}"
_SINGLE_PRECISION = 1e-6  # ROOT's TH1F keeps no more
_BEYOND_CHANCE = 20  # bins that each pass a test of even odds


class Contents(NamedTuple):
    """Counts or sums of weights, and which of ``KINDS`` they were given as."""

    values: np.ndarray
    variances: np.ndarray
    kind: str


class Rounding(NamedTuple):
    """How far printed values and errors may lie from the true ones."""

    values: Any = 0.0
    errors: Any = 0.0
    is_interval: bool = False
    """Whether the errors are asymmetric; Poisson intervals exceed √n by up to one event."""


def require_kind(contents: Any) -> None:
    """Refuse what is not one of ``KINDS`` or ``None``."""
    if contents is not None and contents not in KINDS:
        raise SemiparamError(f"contents must be one of {KINDS}, not {contents!r}.")


def identify_contents(
    values: np.ndarray,
    variances: np.ndarray | None,
    volumes: np.ndarray,
    declared: str | None,
    subject: str,
    printed: Rounding | None = None,
    is_per_unit: bool = False,
) -> Contents | None:
    """Return counts or sums of weights; ``None`` for fractions with nothing to say what they are.

    ``printed`` marks a table, and ``is_per_unit`` a heading such as dN/dm.
    """
    if declared == "counts":
        if (values[np.isfinite(values)] < 0).any():
            raise SemiparamError(f"{subject} has negative bins, so it does not hold counts.")
        return Contents(values, values, "counts")
    if variances is None:
        return _without_errors(values, volumes, declared, subject, printed or Rounding())
    if declared == "weights":
        return Contents(values, variances, "weights")
    if counts := poisson_counts(values, variances, volumes, declared, printed):
        return counts
    if declared == "density":
        return Contents(values * volumes, variances * volumes**2, "density")
    # Published counts are often headed dN/dm too, but only in uneven bins does the shape differ.
    if _is_uneven(values, volumes) and (
        is_per_unit or _falls_with_volume(values, variances, volumes)
    ):
        sign = (
            "its heading says so"
            if is_per_unit
            else "its variances over its contents go as 1/width"
        )
        raise SemiparamError(
            f"{subject} looks like a density: {sign}. Confirm it with "
            f"{HOW_TO_DECLARE.format('density')}; or give 'weights' if its bins do hold sums of "
            "weights."
        )
    return Contents(values, variances, "weights")


def poisson_counts(
    values: np.ndarray,
    variances: np.ndarray | None,
    volumes: np.ndarray,
    declared: str | None,
    printed: Rounding | None,
) -> Contents | None:
    """Return the counts, if the errors are those of counts or of counts divided by the widths.

    In even bins only a ``printed`` table is taken for a density unasked: in memory, a uniform
    weight that happens to equal 1/width is the likelier cause.
    """
    if variances is None:
        return None
    errors, rounding, is_density = (
        np.sqrt(np.abs(variances)),
        printed or Rounding(),
        declared == "density",
    )
    if not is_density and (counts := _whole_counts(values, errors, 1.0, rounding)) is not None:
        return Contents(counts, counts, "counts")
    scales = [1.0] if printed or is_density else []
    if is_density or _is_uneven(values, volumes):  # a density may be per 5 GeV, or normalised
        fullest = np.argmax(np.where(np.isfinite(values) & (errors > 0), values * volumes, -np.inf))
        with np.errstate(all="ignore"):
            scale = float((values / (variances * volumes)).flat[fullest])
        scales += [1.0, float(f"{scale:.2g}"), scale] if 0 < scale < np.inf else []
    for scale in scales:
        if (counts := _whole_counts(values, errors, scale * volumes, rounding)) is not None:
            return Contents(counts, counts, "density")
    return None


def _is_uneven(values: np.ndarray, volumes: np.ndarray) -> bool:
    filled = volumes[np.isfinite(values) & (values != 0)]
    return bool(len(filled)) and filled.max() > 1.01 * filled.min()


def _without_errors(
    values: np.ndarray, volumes: np.ndarray, declared: str | None, subject: str, rounding: Rounding
) -> Contents | None:
    if declared == "weights":
        raise SemiparamError(f"{subject} has no errors, which sums of weights need.")
    counts = None if declared else _whole_counts(values, None, 1.0, Rounding())
    # Unless it is declared, a density must give whole numbers where chance would not.
    exact = rounding if declared else Rounding(np.where(counts is None, rounding.values, 0.0))
    multiplied = _whole_counts(values, None, volumes, exact)
    telling = np.isfinite(values) & (values != 0) & (exact.values * volumes < 0.25)
    if counts is not None:
        telling &= np.abs(volumes - np.rint(volumes)) > 0.01
    is_shown = _is_uneven(values, volumes) and telling.sum() >= _BEYOND_CHANCE
    if multiplied is not None and (declared or is_shown):
        return Contents(multiplied, multiplied, "density")
    if declared:
        raise SemiparamError(
            f"{subject} has no errors, and its contents times its bins' widths are not counts, so "
            "its statistical power is unknown."
        )
    return None if counts is None else Contents(counts, counts, "counts")


def _whole_counts(
    values: np.ndarray, errors: np.ndarray | None, scale: Any, rounding: Rounding
) -> np.ndarray | None:
    """Return the scaled values, if they are whole numbers whose errors are Poisson's."""
    scaled = values * scale
    counts = np.rint(scaled)
    with np.errstate(invalid="ignore"):  # a bin without a number decides nothing
        slack = rounding.values * scale + _SINGLE_PRECISION * np.abs(scaled)
        misfits = (counts < 0) | (np.abs(scaled - counts) > slack) | ((counts == 0) & (scaled != 0))
        if errors is not None:
            root = np.sqrt(counts)
            slack = rounding.errors * scale + slack / (2 * root + 1) + rounding.is_interval
            # Tables give an empty bin no error, or 1, or the interval's 1.84.
            slack = np.where((counts == 0) & np.any(rounding.errors), slack + 2, slack)
            misfits |= np.abs(errors * scale - root) > slack + _SINGLE_PRECISION * root
    return None if misfits.any() else counts


def _falls_with_volume(values: np.ndarray, variances: np.ndarray, volumes: np.ndarray) -> bool:
    """Whether the weight of an event goes as 1/width: overall, or from one bin to the next."""
    with np.errstate(invalid="ignore"):
        steady = (values > 0) & (variances > 0) & (values**2 > 5 * variances)
    x, y = np.log(volumes[steady]), np.log(variances[steady] / values[steady])
    for dx, dy in ((x, y), (np.diff(x), np.diff(y))):
        if len(dx) > 4 and np.ptp(dx) > 0.01:
            dx, dy = dx - dx.mean(), dy - dy.mean()
            slope = dx @ dy / (dx @ dx)
            error = np.std(dy - slope * dx, ddof=2) / np.sqrt(dx @ dx)
            if abs(slope + 1) < 0.1 + 3 * error and slope < -5 * error:
                return True
    return False
