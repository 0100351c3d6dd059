"""The background of the data themselves: an analytic part, and a local one where they demand it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.interpolate import BSpline

from .._cells.table import Table, subdivided
from .averaging import as_prior, average
from .curves import Curve
from .expansion import Counting
from .knots import place_knots
from .local import first_roughness, fit_pilot
from .others import Other, core_of, in_cells, say_of_cells
from .series import FAMILIES, PILOT, members_of, n_terms, series_at
from .spectrum import Spectrum
from .spline import b_splines

_EVEN_CELLS = 96  # spread through the spectrum's own, for the series
_CELLS_PER_KNOT = 3
_ACROSS_PEAK = np.linspace(-6, 6, 25)  # edges of cells, in its widths
_TOWARDS_END = np.array([1 / 32, 1 / 8, 1 / 4, 1 / 2])  # further nodes, for a threshold
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(3)


def averaged_curve(
    fine: Spectrum,
    others: Sequence[Other] = (),
    base: Table | None = None,
    stiffness: float = 1.0,
) -> Curve:
    """The log-density, or that of the factor on ``base``, in a spectrum that also holds others.

    The spectrum sets the prior and the starting point only, so that a fit counts each event once.
    """
    if fine.counts.sum() < 1:
        fine = replace(fine, counts=fine.exposures / fine.exposures.sum())
    knots = place_knots(fine.over(base))
    whole = fine.merged(_cell_edges(fine, knots, others))
    seen = say_of_cells(whole, others) * (whole.over(base).exposures > 0)
    spectrum, size = whole.weighted(seen), float(whole.counts.sum())
    nodes = fine.nodes()
    first, last = _TOWARDS_END * (nodes[1] - nodes[0]), _TOWARDS_END * (nodes[-1] - nodes[-2])
    nodes = np.unique(np.concatenate((nodes, nodes[0] + first, nodes[-1] - last)))
    splines, length = b_splines(knots), np.ptp(nodes)
    # At an end itself, this distance gives the logarithm its right mean up to the next node.
    nearest = first[0] / length / math.e**2, last[0] / length / math.e**2

    def terms_at(x: np.ndarray) -> np.ndarray:
        return series_at(((x - nodes[0]) / length).clip(0, 1), n_terms(size), nearest)

    points, volumes = _quadrature(spectrum.edges, base)
    x, masses = points.ravel(), volumes * spectrum.rates
    functions = np.concatenate((terms_at(x), splines(x).T, np.ones((1, len(x)))))
    counting = Counting(
        spectrum.counts,
        masses * (max(spectrum.counts.sum(), 0.1) / masses.sum()),
        functions.reshape(-1, *points.shape),
        *in_cells(others, spectrum),
    )
    n_series, n_functions = len(FAMILIES) * n_terms(size), len(functions)
    used = np.r_[: n_terms(size), n_series : n_functions + len(counting.additions)]
    found, roughness = fit_pilot(
        counting._replace(functions=counting.functions[used[used < n_functions]]),
        first_roughness(splines, _events_between(knots, whole)),
        members_of(n_terms(size)).widths[PILOT],
    )
    pilot = np.zeros(used[-1] + 1)
    pilot[used] = found
    mixture, expected = average(counting, pilot, roughness, size, stiffness)
    shares = expected.heights * volumes
    design = np.einsum("fpc,pc->fc", counting.functions, shares / (shares.sum(axis=0) + 1e-300))
    # Half an event more gives an empty stretch a say in which modes are kept.
    counts = shares.sum(axis=0) * (size / shares.sum()) + 0.5 / len(seen)
    modes, precisions, pulls = as_prior(mixture, design, counts)
    rows = np.concatenate(([mixture.mean[:n_functions]], modes))
    local = BSpline.construct_fast(splines.t, rows[:, n_series:-1].T.copy(), 3)(nodes).T
    at_nodes = rows[:, :n_series].dot(terms_at(nodes)) + local + rows[:, -1:]
    return Curve(nodes, at_nodes[0], at_nodes[1:], np.diag(precisions), pulls)


def _cell_edges(fine: Spectrum, knots: np.ndarray, others: Sequence[Other]) -> np.ndarray:
    """As few as resolve the series, the spline, the peaks, the windows and both ends."""
    edges, is_hidden = fine.edges, fine.exposures == 0
    wide = np.flatnonzero(edges[1:] > edges[:-1])
    cores = [core_of(other.table) for other in others if not other.is_certain]
    return np.concatenate(
        (
            edges[:: max(len(edges) // _EVEN_CELLS, 1)],
            np.linspace(edges[0], edges[-1], _EVEN_CELLS // 2),
            subdivided(knots, _CELLS_PER_KNOT),
            edges[wide[1:][is_hidden[wide[1:]] != is_hidden[wide[:-1]]]],
            edges[wide[:3]],
            edges[wide[-2:]],
            *(centre + width * _ACROSS_PEAK for centre, width in cores),
        )
    )


def _quadrature(edges: np.ndarray, base: Table | None) -> tuple[np.ndarray, np.ndarray]:
    """Points in each cell, and their weights in an integral over the base."""
    halves = (edges[1:] - edges[:-1]) / 2
    points, volumes = edges[:-1] + halves * (1 + _POINTS[:, None]), halves * _WEIGHTS[:, None]
    if base is not None:
        # Its values tell where in a cell the base lies, unless it is too narrow to be met.
        totals = base.bin_contents([edges])
        volumes = volumes * (
            base(points.reshape(-1, 1)).reshape(points.shape) + 1e-6 * totals / halves
        )
        volumes *= totals / (volumes.sum(axis=0) + 1e-300)
    return points, volumes


def _events_between(knots: np.ndarray, spectrum: Spectrum) -> np.ndarray:
    """Those of a window are taken from its sides."""
    edges, seen = spectrum.edges, spectrum.exposures > 0
    gaps = edges[1:] - edges[:-1]
    counts = gaps * np.interp(edges[1:], edges[1:][seen], (spectrum.counts / gaps)[seen])
    return np.diff(np.interp(knots, edges, np.concatenate(([0.0], counts.cumsum()))))
