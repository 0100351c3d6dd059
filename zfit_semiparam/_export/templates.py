"""A model of binned templates, as HistFactory and Combine have it, and what its fit will find."""

from __future__ import annotations

import abc
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special

from .._functions.differences import Derivatives, Values, columns
from .._likelihood.matrices import Covariance
from .._likelihood.newton import minimise
from .._tables import Measured

_STEP = 1e-3  # of a parameter's error, for derivatives
_SPARSE_FROM = 300  # parameters; below, dense linear algebra is faster


class WorkspaceParameter(NamedTuple):
    """A parameter: where it starts, its limits, and roughly its error."""

    start: float
    lower: float
    upper: float
    error: float = 1.0
    is_constrained: bool = False
    """Whether it is under a unit normal constraint."""


class Variation(NamedTuple):
    """How a template changes at −1 and at +1 of ``scale`` times a parameter."""

    down: np.ndarray
    up: np.ndarray
    scale: float = 1.0


@dataclass(frozen=True, eq=False)
class MorphedTemplate(abc.ABC):
    """A histogram that morphs by ``shapes``, times its ``norms`` and its free ``factors``."""

    name: str
    nominal: np.ndarray
    factors: Sequence[str]
    norms: Mapping[str, tuple[float, float]]
    """The factor at −1 and at +1."""
    shapes: Mapping[str, Variation]

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        """The names of those on which it depends."""
        return tuple(dict.fromkeys((*self.factors, *self.norms, *self.shapes)))

    @abc.abstractmethod
    def morphed(self, change: np.ndarray) -> np.ndarray:
        """The contents, given the sum of the variations."""

    @abc.abstractmethod
    def norm(self, down: float, up: float, alpha: np.ndarray) -> np.ndarray:
        """The factor between and beyond its values at ∓1."""

    def __call__(self, values: Values) -> np.ndarray:
        """A row of contents for each row of values."""
        contents = self.nominal[None]
        if self.shapes:
            down, up, scales = map(np.array, zip(*self.shapes.values(), strict=True))
            alpha = np.hstack([values[name] for name in self.shapes]) * scales
            even = alpha * smooth_sign(alpha)
            contents = self.morphed((even + alpha) / 2 @ up + (even - alpha) / 2 @ down)
        for name, sides in self.norms.items():
            contents = contents * self.norm(*sides, values[name])
        return contents * math.prod(values[name] for name in self.factors)


def smooth_sign(alpha: np.ndarray) -> np.ndarray:
    """The polynomial by which both tools pass from one side's variation to the other's."""
    alpha = alpha.clip(-1, 1)
    return alpha * (15 - 10 * alpha**2 + 3 * alpha**4) / 8


@dataclass(frozen=True, eq=False)
class Region:
    """Counts, and the templates whose sum they follow."""

    name: str
    edges: np.ndarray
    counts: np.ndarray
    templates: Sequence[MorphedTemplate]

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        """The names of those on which it depends."""
        return tuple(
            dict.fromkeys(name for template in self.templates for name in template.parameters)
        )

    def derivatives(self, x: np.ndarray, steps: np.ndarray) -> Derivatives:
        """Return its Poisson term's derivatives; the Hessian lacks the templates' curvature."""
        values = columns(self.parameters, x + np.vstack([0 * x, np.diag(steps), -np.diag(steps)]))
        rows = sum((template(values) for template in self.templates), np.zeros((1 + 2 * len(x), 1)))
        expected, (up, down), filled = rows[0], np.split(rows[1:], 2), self.counts > 0
        if not (expected[filled] > 0).all():
            return math.inf, 0 * x, np.diag(steps)
        slopes = (up - down) / (2 * steps[:, None])
        inverse = np.divide(1.0, expected, out=np.zeros(len(expected)), where=filled)
        ratios = self.counts * inverse
        value = (expected - self.counts + special.xlogy(self.counts, ratios)).sum()
        return value, slopes @ (1 - ratios), (slopes * ratios * inverse) @ slopes.T

    def hessian(self, x: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Return the full Hessian of its Poisson term, which takes longer."""
        slope = self.derivatives(x, steps)[1]
        rows = np.array([self.derivatives(x + step, steps)[1] - slope for step in np.diag(steps)])
        rows = rows.reshape(len(x), len(x)) / steps[:, None]
        return (rows + rows.T) / 2


@dataclass(frozen=True, eq=False)
class Workspace:
    """Regions and parameters; the first parameter is the one of interest."""

    regions: Sequence[Region]
    parameters: Mapping[str, WorkspaceParameter]

    @property
    def outcome(self) -> Measured:
        """What the tool will find for the parameter of interest; NaN if there is no minimum."""
        return self._fit[0]

    @property
    def best(self) -> dict[str, float]:
        """All parameters at the minimum, or else where they start."""
        return dict(zip(self.parameters, self._fit[1].tolist(), strict=True))

    @cached_property
    def _fit(self) -> tuple[Measured, np.ndarray]:
        start, lower, upper, errors, held = map(
            np.array, zip(*self.parameters.values(), strict=True)
        )
        index, steps = {name: i for i, name in enumerate(self.parameters)}, _STEP * errors
        places = {r: np.array([index[n] for n in r.parameters], np.intp) for r in self.regions}

        def summed(blocks: Sequence[np.ndarray]) -> Any:
            """Return the Hessian of the constraints and these of the regions."""
            hessian = _sparse_sum(blocks, list(places.values()), 1.0 * held)
            return hessian if len(start) >= _SPARSE_FROM else hessian.toarray()

        def objective(x: np.ndarray) -> Derivatives:
            value, gradient, blocks = held @ x**2 / 2, held * x, []
            for region, indices in places.items():
                term, slope, block = region.derivatives(x[indices], steps[indices])
                value += term
                gradient[indices] += slope
                blocks.append(block)
            return value, gradient, summed(blocks)

        with np.errstate(over="ignore", invalid="ignore"):  # a step too far is then shortened
            found = minimise(objective, start, (lower, upper))
        if found.converged:
            hessian = summed([region.hessian(found.x[i], steps[i]) for region, i in places.items()])
            covariance = Covariance.inverting(hessian, np.ones(len(start), bool), 1)
            if (variance := covariance.named.item()) > 0:
                return Measured(float(found.x[0]), math.sqrt(variance)), found.x
        return Measured(math.nan, math.nan), start


def _sparse_sum(
    blocks: Sequence[np.ndarray], places: Sequence[np.ndarray], diagonal: np.ndarray
) -> Any:
    """Add square blocks, each in the rows and columns of its places, to a diagonal matrix."""
    everywhere = np.arange(len(diagonal))
    rows = np.concatenate([everywhere, *(indices.repeat(len(indices)) for indices in places)])
    cols = np.concatenate([everywhere, *(np.tile(indices, len(indices)) for indices in places)])
    entries = np.concatenate([diagonal, *(block.ravel() for block in blocks)])
    return sparse.csc_array((entries, (rows, cols)))
