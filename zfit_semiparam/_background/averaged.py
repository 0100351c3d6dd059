"""The background of the data themselves: an analytic part, and a local one where they demand it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.interpolate import BSpline

from .._cells.table import Table, subdivided
from .averaging import as_prior, average
from .cores import core_of
from .curves import Curve
from .expansion import PoissonGLM
from .knots import place_knots
from .local import Roughness, first_roughness, fit_pilot
from .peaks import PeakComponent, peak_counts, peak_mask_weights, with_initial_yield
from .series import FAMILIES, PILOT, members_of, n_terms, series_at
from .spectrum import COARSE_CELLS, Spectrum
from .spline import b_splines

_EVEN_CELLS = 64  # spread through the spectrum's own, for the series
_CELLS_PER_KNOT = 3
_ACROSS_PEAK = np.linspace(-6, 6, 25)  # edges of cells, in its widths
_TOWARDS_END = np.array([1 / 32, 1 / 8, 1 / 4, 1 / 2])  # further nodes, for a threshold
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(3)


@dataclass(frozen=True, eq=False)
class Averaged:
    """The model for one spectrum. What does not depend on the peaks is kept for the next ones."""

    spectrum: Spectrum
    stiffness: float = 1.0
    """Scales the prior's precision."""
    base: Table | None = None
    """If given, the model is that of a factor on it."""

    def curve(self, others: Sequence[PeakComponent] = ()) -> Curve:
        """The log-density in data that also hold ``others``.

        The data set the prior and the starting point only, so that a fit counts each event once.
        """
        others = [with_initial_yield(self._fine, other) for other in others]
        cores = (core_of(other.table) for other in others if not other.is_certain)
        across = (centre + width * _ACROSS_PEAK for centre, width in cores)
        whole = self._fine.merged(np.concatenate((self._edges, *across)))
        points, volumes = _quadrature(whole.edges, self.base)
        spectrum = whole.weighted(peak_mask_weights(whole, others) * volumes.any(axis=0))
        x, masses = points.ravel(), volumes * spectrum.rates
        functions = np.concatenate((self._series_at(x), self._splines(x).T, np.ones((1, len(x)))))
        glm = PoissonGLM(
            spectrum.counts,
            masses * (max(spectrum.counts.sum(), 0.1) / masses.sum()),
            functions.reshape(-1, *points.shape),
            *peak_counts(others, spectrum),
        )
        pilot = self._pilot(glm)
        mixture, expected = average(glm, *pilot, self._size, self._fall, self.stiffness)
        shares = expected.heights * volumes
        design = np.einsum("fpc,pc->fc", glm.functions, shares / (shares.sum(axis=0) + 1e-300))
        # Half an event more gives an empty stretch a say in which modes are kept.
        counts = shares.sum(axis=0) * (self._size / shares.sum()) + 0.5 / shares.shape[1]
        modes, precisions, pulls = as_prior(mixture, design, counts)
        at_nodes = self._at_nodes(np.concatenate(([mixture.mean[: len(functions)]], modes)))
        return Curve(self._nodes, at_nodes[0], at_nodes[1:], np.diag(precisions), pulls)

    def _pilot(self, glm: PoissonGLM) -> tuple[np.ndarray, Roughness]:
        """All coefficients after a fit of one series with the local part, and its roughness."""
        widths, n_functions = members_of(n_terms(self._size)).widths[PILOT], len(glm.functions)
        point = np.zeros(n_functions + len(glm.additions))
        used = np.r_[: len(widths), len(FAMILIES) * len(widths) : len(point)]
        fewer = glm._replace(functions=glm.functions[used[used < n_functions]])
        point[used], roughness = fit_pilot(fewer, self._first_roughness, widths)
        return point, roughness

    def _at_nodes(self, rows: np.ndarray) -> np.ndarray:
        """The functions that have these coefficients."""
        series = self._series_at_nodes
        local = BSpline.construct_fast(self._splines.t, rows[:, len(series) : -1].T.copy(), 3)
        return rows[:, : len(series)].dot(series) + local(self._nodes).T + rows[:, -1:]

    def _series_at(self, x: np.ndarray) -> np.ndarray:
        nodes = self._nodes
        length = nodes[-1] - nodes[0]
        # At an end itself, this distance gives the logarithm its right mean up to the next node.
        nearest = np.array((nodes[1] - nodes[0], nodes[-1] - nodes[-2])) / (length * math.e**2)
        return series_at(((x - nodes[0]) / length).clip(0, 1), n_terms(self._size), nearest)

    @cached_property
    def _series_at_nodes(self) -> np.ndarray:
        return self._series_at(self._nodes)

    @cached_property
    def _fine(self) -> Spectrum:
        """Without an event, the spectrum is taken as flat."""
        spectrum = self.spectrum
        is_empty = spectrum.counts.sum() < 1
        return (
            replace(spectrum, counts=spectrum.exposures / spectrum.exposures.sum())
            if is_empty
            else spectrum
        )

    @cached_property
    def _size(self) -> float:
        return float(self._fine.counts.sum())

    @cached_property
    def _fall(self) -> float:
        """Across the range, of a straight line through the log-density."""
        ends = self._fine.edges[[0, -1]]
        coarse = self._fine.over(self.base).merged(np.linspace(ends[0], ends[1], COARSE_CELLS + 1))
        if (seen := coarse.exposures > 0).sum() < 2:
            return 0.0
        t = (coarse.edges[1:] + coarse.edges[:-1] - 2 * ends[0]) / (2 * (ends[1] - ends[0]))
        logs = np.log((coarse.counts[seen] + 0.5) / coarse.exposures[seen])
        return abs(float(np.polyfit(t[seen], logs, 1)[0]))

    @cached_property
    def _nodes(self) -> np.ndarray:
        nodes = self._fine.nodes()
        first, last = _TOWARDS_END * (nodes[1] - nodes[0]), _TOWARDS_END * (nodes[-1] - nodes[-2])
        return np.unique(np.concatenate((nodes, nodes[0] + first, nodes[-1] - last)))

    @cached_property
    def _knots(self) -> np.ndarray:
        return place_knots(self._fine.over(self.base))

    @cached_property
    def _splines(self) -> BSpline:
        return b_splines(self._knots)

    @cached_property
    def _edges(self) -> np.ndarray:
        """Of as few cells as resolve the series, the spline, the windows and both ends."""
        edges, is_hidden = self._fine.edges, self._fine.exposures == 0
        wide = np.flatnonzero(edges[1:] > edges[:-1])
        wanted = (
            edges[:: max(len(edges) // _EVEN_CELLS, 1)],
            np.linspace(edges[0], edges[-1], _EVEN_CELLS // 2),
            subdivided(self._knots, _CELLS_PER_KNOT),
            edges[wide[1:][is_hidden[wide[1:]] != is_hidden[wide[:-1]]]],
            edges[wide[:3]],
            edges[wide[-2:]],
        )
        return self._fine.merged(np.concatenate(wanted)).edges

    @cached_property
    def _first_roughness(self) -> Roughness:
        """The events in a window are taken from its sides."""
        spectrum = self._fine.merged(self._edges)
        edges, seen, gaps = spectrum.edges, spectrum.exposures > 0, np.diff(spectrum.edges)
        counts = gaps * np.interp(edges[1:], edges[1:][seen], (spectrum.counts / gaps)[seen])
        below = np.interp(self._knots, edges, np.concatenate(([0.0], counts.cumsum())))
        return first_roughness(self._splines, np.diff(below))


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
