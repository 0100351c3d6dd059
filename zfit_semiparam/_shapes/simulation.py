"""The smooth density that a simulated sample shows, and how far the sample lets it vary.

Its logarithm is a quadratic spline with straight ends, fitted by maximum likelihood. That holds a
Gaussian exactly and keeps the sample's mean and width, which a kernel would inflate. A few knots
are always there, so that the uncertainty covers skewness and tails that a small sample cannot
show; more are put wherever the sample differs from the fit.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, ndimage, optimize, sparse, special

from .._background.spectrum import deepest_deficit
from .._cells.bins import Bins
from .._cells.observed import Observed, counted, require_events
from .._cells.sample import Column, Sample
from .._cells.transforms import Limits
from .._exceptions import SemiparamError, warn
from .._functions.differences import Derivatives
from .cubic import CubicGrid

_FEWEST_EVENTS, _FEW_EVENTS = 10, 100  # to refuse, and to warn
_KNOT_SPACING = 1.2  # of the first knots, in standard deviations of a Gaussian
_MISFIT = 3.8  # standard deviations, which one of a sample's many windows seldom reaches by chance
_MOST_KNOTS = 100
_BEND = 10.0  # how far the log-density may turn between two knots; it only keeps gaps finite
_PRECISION = 1e-3  # of a bin's content, beyond which no sample is followed
_NODES_PER_E_FOLD = 20  # of the distance from the centre
_MOST_NODES = 400  # of equal content, and as many of equal width


@dataclass(frozen=True, eq=False)
class Simulation:
    """The fit of one sample. Its modes have unit errors, and are zero at the best fit."""

    observed: Observed
    limits: Limits
    """Between which the sample is complete. Beyond them the density is extrapolated."""
    nodes: np.ndarray
    knots: np.ndarray
    logs: np.ndarray
    """The logarithms of the coefficients on the grid."""
    basis: np.ndarray
    """What each mode adds to them, of shape (coefficients, modes)."""
    edges: np.ndarray
    weights: np.ndarray
    """The effective number of events that the fit expects between the edges."""
    ridge: np.ndarray

    @classmethod
    def of(cls, observed: Observed, limits: Limits, role: str, *, moves: bool) -> Simulation:
        """Checked and fitted. For a shape that ``moves``, what lies beyond the range counts."""
        observed, limits = _complete_part(observed, limits, moves)
        require_events(observed, _FEWEST_EVENTS, role)
        if observed.effective_size < _FEW_EVENTS - 0.5:
            warn(
                f"The {role} has only {observed.effective_size:.0f} effective events. Below "
                f"{_FEW_EVENTS} its shape is so uncertain that the yield can be biased; simulate "
                "more."
            )
        if not np.ptp(_quantiles(observed, np.array([0.1, 0.9]))) > 0:
            raise SemiparamError(
                f"Nearly all values of the {role} are equal, so it has no shape. A line that is "
                "only smeared is a zfit.pdf.Gauss."
            )
        if deficit := deepest_deficit(observed, limits):
            raise SemiparamError(
                f"Negative weights make the {role} negative in ({deficit[0]:.5g}, "
                f"{deficit[1]:.5g}), and a template is a density. For a peak with a dip, give the "
                "positive and the negative events as two signals, with composed yields of "
                "opposite sign."
            )
        return _estimated(observed, limits)

    def again(self, observed: Observed, *, same_knots: bool) -> Simulation:
        """The fit of another sample; the ties of a resample must not earn new knots."""
        if same_knots:
            return _Fit(observed, self.limits, self.nodes).result(self.knots, add_knots=False)
        return _estimated(observed, self.limits)

    @cached_property
    def grid(self) -> CubicGrid:
        """What the coefficients refer to."""
        return CubicGrid(self.nodes)

    @property
    def n_modes(self) -> int:
        """The number of ways in which it can vary."""
        return self.basis.shape[1]

    def coefficients(self, modes: np.ndarray) -> np.ndarray:
        """The density on the grid; with modes of zero, its integral between the limits is one."""
        return np.exp(self.logs + self.basis @ modes)

    @cached_property
    def extent(self) -> tuple[float, float]:
        """The position and the width of its peak: a power of the density leaves out the tails."""
        x = self.grid.centres
        shares = np.exp(4 * (self.logs - self.logs.max())) * self.grid.volumes
        shares *= x == x.clip(*self.limits)
        centre = float(shares @ x / shares.sum())
        return centre, 2 * math.sqrt(shares @ (x - centre) ** 2 / shares.sum())

    @property
    def is_cut_at_peak(self) -> bool:
        """Whether the sample stops where its density is above half its height."""
        at_limits = np.interp(self.limits, self.grid.centres, self.logs)
        return bool(at_limits.max() > self.logs.max() - math.log(2))

    @cached_property
    def squared_integral(self) -> float:
        """The integral of the density's square."""
        return float(np.exp(2 * self.logs) @ self.grid.volumes)

    @cached_property
    def _to_ratios(self) -> Any:
        """The map from coefficients to each bin's content over the best fit's."""
        matrix = _bin_matrix(self.grid, self.edges)
        return sparse.diags_array(1 / np.maximum(matrix @ np.exp(self.logs), 1e-300)) @ matrix

    def penalty(self, modes: np.ndarray) -> Derivatives:
        """The sample's negative log-likelihood; no parabola, which would let sparse tails grow."""
        coefficients, weights, held = self.coefficients(modes), self.weights, self.ridge @ modes
        ratios = np.maximum(self._to_ratios @ coefficients, 1e-300)
        slopes = self._to_ratios @ (self.basis * coefficients[:, None]) / ratios[:, None]
        at_nodes = self._to_ratios.T @ (weights - weights / ratios) * coefficients
        value = weights @ (ratios - 1 - np.log(ratios)) + modes @ held / 2
        hessian = (slopes.T * weights) @ slopes + (self.basis.T * at_nodes) @ self.basis
        return value, at_nodes @ self.basis + held, hessian + self.ridge

    def fingerprint(self) -> Any:
        """All else follows from these."""
        return self.observed, self.limits


def _complete_part(observed: Observed, limits: Limits, moves: bool) -> tuple[Observed, Limits]:
    """A sample within finite limits, between which it is taken to lack no event."""
    if isinstance(observed, Bins):
        return observed, observed.box[0]
    x, (lower, upper) = observed.points[:, 0], limits
    if len(x) and (moves or not math.isfinite(upper - lower)):
        first, last = np.quantile(x, [0.005, 0.995])
        near = x[(x >= 2 * first - last) & (x <= 2 * last - first)]  # no placeholders such as -999
        lower, upper = (min(lower, near.min()), max(upper, near.max())) if moves else limits
        reach = 10 * np.ptp(x)
        lower = lower if math.isfinite(lower) else x.min() - reach
        upper = upper if math.isfinite(upper) else x.max() + reach
    if (inside := (x >= lower) & (x <= upper)).all():
        return observed, (float(lower), float(upper))
    kept = replace(observed.subset(inside), n_outside=observed.n_outside + int((~inside).sum()))
    return kept, (float(lower), float(upper))


def _without_deficits(counts: np.ndarray) -> np.ndarray:
    """Negative contents, cancelled against their neighbours."""
    if counts.min() >= 0:
        return counts
    below = optimize.isotonic_regression(counts.cumsum()).x.clip(0, counts.sum())
    return np.diff(below, prepend=0.0)


def _quantiles(observed: Observed, levels: np.ndarray) -> np.ndarray:
    if isinstance(observed, Sample):
        column = Column(observed.ordered.points[:, 0], observed.ordered)
        return np.array([column.quantile(level) for level in levels.tolist()])
    below = np.append(0.0, _without_deficits(observed.counts).cumsum())
    return np.interp(levels.clip(1e-12, 1 - 1e-12) * below[-1], below, observed.edges[0])


def _estimated(observed: Observed, limits: Limits) -> Simulation:
    size = observed.effective_size
    reach = -float(special.ndtri(min(2 / size, 0.1)))
    count = round(2 * reach / _KNOT_SPACING) + 2
    if isinstance(observed, Bins):  # which cannot tell more than one number a bin
        ends = observed.edges[0].searchsorted(_quantiles(observed, special.ndtr([-reach, reach])))
        count = min(count, max(int(ends[1] - ends[0]), 2))
    knots = _quantiles(observed, special.ndtr(np.linspace(-reach, reach, count)))
    return _Fit(observed, limits, _nodes(observed, limits)).result(knots, add_knots=True)


def _nodes(observed: Observed, limits: Limits) -> np.ndarray:
    """Dense where the events are, and ever sparser out to one length beyond either limit."""
    count = int(np.clip(math.sqrt(observed.effective_size), 8, _MOST_NODES))
    levels = (np.arange(count) + 0.5) / count
    quantiles, length = _quantiles(observed, levels), limits[1] - limits[0]
    first, centre, last = np.interp([0.1, 0.5, 0.9], levels, quantiles)
    scale = max(last - first, 1e-9 * length) / 2
    ends = np.arcsinh((np.add(limits, (-length, length)) - centre) / scale)
    by_distance = np.linspace(ends[0], ends[1], 4096)
    x = centre + scale * np.sinh(by_distance)
    progress = _NODES_PER_E_FOLD * by_distance + count * np.interp(x, quantiles, levels)
    progress += count / 2 * np.interp(x, limits, (0, 1))
    return np.interp(np.linspace(progress[0], progress[-1], round(np.ptp(progress))), progress, x)


def _in_bins(observed: Observed, near: np.ndarray) -> Bins:
    """Summed bin by bin, since the weights of a steep spectrum span many orders of magnitude."""
    edges = np.unique(counted(observed, [near]).edges[0])
    if isinstance(observed, Bins):
        x, weights, squares = observed.edges[0][:-1], observed.counts, observed.squares
    elif observed.weights is None:
        return counted(observed, [edges])
    else:
        x, weights = observed.points[:, 0], observed.weights
        squares = weights**2 / observed.multiplicity
    index = edges[1:-1].searchsorted(x, side="right")
    counts, variances = (np.bincount(index, terms, len(edges) - 1) for terms in (weights, squares))
    return Bins((edges,), counts, variances if observed.is_weighted else None)


def _bin_matrix(grid: CubicGrid, edges: np.ndarray) -> Any:
    """The sparse map from coefficients to integrals over bins."""
    dense = grid.integrals(edges) @ np.eye(len(grid.volumes))
    return sparse.csr_array(np.where(dense > 1e-13 * grid.volumes, dense, 0.0))


def _log_basis(x: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """A constant, and for each knot the function with a slope of one there, zero at the others."""
    gaps = np.diff(knots)
    shares = ((x[:, None] - knots[:-1]) / gaps).clip(0, 1)
    rising = gaps * shares**2 / 2
    columns = np.zeros((len(x), len(knots) + 1))
    columns[:, 0], columns[:, 1:-1] = 1.0, gaps * shares - rising
    columns[:, 2:] += rising
    columns[:, 1] += np.minimum(x - knots[0], 0.0)
    columns[:, -1] += np.maximum(x - knots[-1], 0.0)
    return columns


class _Fit:
    """A sample in fine bins, each with the weight of its own effective event."""

    def __init__(self, observed: Observed, limits: Limits, nodes: np.ndarray) -> None:
        self.observed, self.limits, self.grid = observed, limits, CubicGrid(nodes)
        bins = _in_bins(observed, np.unique(nodes.clip(*limits)))
        self.edges, counts = bins.edges[0], _without_deficits(bins.counts)
        units = np.ones(len(counts))
        if bins.is_weighted:
            squares, sums = (
                ndimage.gaussian_filter1d(contents, len(counts) / 50)
                for contents in (bins.squares, counts)
            )
            # Where weights cancel, the sample still rules out more than their noise.
            (filled,), sums = (squares > 0).nonzero(), np.maximum(sums, np.sqrt(squares))
            units = np.interp(np.arange(len(counts)), filled, squares[filled] / sums[filled])
        self.shares = counts / counts.sum()
        self.sizes = counts.sum() / np.maximum(units, _PRECISION**2 * counts)
        """For each bin, the effective size of a sample of events like its own."""
        self.matrix = _bin_matrix(self.grid, self.edges)
        self.x = self.grid.centres.clip(*limits)

    def result(self, knots: np.ndarray, *, add_knots: bool) -> Simulation:
        """The fit with these knots, and with as many more as the sample calls for."""
        knots = self._apart(knots[:1], knots[1:])
        first, last = np.interp([0.16, 0.84], np.linspace(0, 1, len(knots)), knots)
        logs = -np.sqrt(1 + ((2 * self.x - first - last) / (last - first)) ** 2)
        logs -= math.log((self.matrix @ np.exp(logs)).sum())
        while True:
            basis, ridge = _log_basis(self.x, knots), self._ridge(knots)
            best, slopes, expected, root = self._maximised(basis, ridge, logs)
            logs = basis @ best
            if not add_knots or len(knots) >= _MOST_KNOTS:
                break
            if (more := self._more_knots(knots, expected, slopes, root)) is None:
                break
            knots = more
        # Beyond the limits it goes on falling as it does there, and else stays level.
        beyond = self.grid.centres - self.x
        outward = (_log_basis(self.x + 1e-6 * beyond, knots) - basis) @ best * 1e6
        to_modes = linalg.solve_triangular(root, np.eye(len(root)))
        return Simulation(
            self.observed,
            self.limits,
            self.grid.nodes,
            knots,
            np.maximum(logs + np.minimum(outward, 0.0), -600.0) - math.log(expected.sum()),
            basis @ to_modes,
            self.edges,
            expected * self.sizes,
            (ridge @ to_modes).T @ (ridge @ to_modes),
        )

    def _apart(self, knots: np.ndarray, more: np.ndarray) -> np.ndarray:
        """With those further knots that the grid can tell from the others."""
        index = np.arange(len(self.grid.nodes))
        for knot in more.tolist():
            places = np.interp(np.append(knots, knot), self.grid.nodes, index)
            if np.abs(places[:-1] - places[-1]).min() > 0.45:
                knots = np.sort(np.append(knots, knot))
        return knots

    @staticmethod
    def _ridge(knots: np.ndarray) -> np.ndarray:
        """The root of a weak prior on the change of slope from knot to knot."""
        return np.diff(np.eye(len(knots) + 1)[1:], axis=0) * np.diff(knots)[:, None] / _BEND

    def _maximised(self, basis: np.ndarray, ridge: np.ndarray, logs: np.ndarray) -> tuple[Any, ...]:
        """The parameters, each bin's log-slopes and share, and the root of the information."""

        def at(beta: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
            with np.errstate(over="ignore", invalid="ignore"):
                coefficients = np.exp(np.maximum(basis @ beta, -600.0))
                expected = np.maximum(self.matrix @ coefficients, 1e-300)
                value = self.sizes @ (expected - self.shares * np.log(expected))
            return value + np.sum((ridge @ beta) ** 2) / 2, coefficients, expected

        beta = np.linalg.lstsq(basis, logs)[0]
        value, coefficients, expected = at(beta)
        for _ in range(200):
            slopes = self.matrix @ (basis * coefficients[:, None]) / expected[:, None]
            gradient = (self.sizes * (expected - self.shares)) @ slopes + ridge.T @ (ridge @ beta)
            rows = np.vstack((slopes * np.sqrt(self.sizes * expected)[:, None], ridge))
            root = np.linalg.qr(rows, mode="r")
            step = -linalg.cho_solve((root, False), gradient, check_finite=False)
            if not -gradient @ step > 1e-4:
                break
            for _ in range(60):
                if (found := at(beta + step))[0] < value:
                    break
                step /= 3
            else:
                break
            beta, (value, coefficients, expected) = beta + step, found
        return beta, slopes, expected, root

    def _more_knots(
        self, knots: np.ndarray, expected: np.ndarray, slopes: np.ndarray, root: np.ndarray
    ) -> np.ndarray | None:
        """With knots round the window of bins, of any width, that the fit misses the most."""
        means, count = self.sizes * expected, len(expected)
        absorbed = linalg.solve_triangular(root, slopes.T * means, trans="T", check_finite=False)
        rows = np.vstack((self.sizes * self.shares, means, absorbed))
        sums = np.column_stack((np.zeros(len(rows)), rows.cumsum(axis=1)))
        widths = [2**power for power in range(max(int(math.log2(count)), 1))]
        starts = [np.arange(0, count - width + 1, max(width // 4, 1)) for width in widths]
        first = np.concatenate(starts)
        last = first + np.repeat(widths, list(map(len, starts)))
        seen, mean, *parts = sums[:, last] - sums[:, first]
        mean = np.maximum(mean, 1e-300)
        # The fit has taken up part of each window's fluctuation; few events say less.
        left = np.maximum(1 - np.square(parts).sum(axis=0) / mean, 0.02) + 1 / (1 + mean)
        deviances = 2 * special.kl_div(np.maximum(seen, 0.0), mean) / left
        for i in np.argsort(-deviances)[:20].tolist():
            if deviances[i] > _MISFIT**2:
                lower, upper = self.edges[[first[i], last[i]]]
                more = self._apart(knots, np.array([lower, upper, (lower + upper) / 2]))
                if len(more) > len(knots):
                    return more
        return None
