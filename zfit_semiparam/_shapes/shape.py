"""What every shape answers. A new kind of shape subclasses `Shape`, in a file of its own."""

from __future__ import annotations

import abc
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Protocol

import numpy as np

from .._background.peaks import PeakComponent
from .._background.recipe import Recipe
from .._cells.observed import Cells, Observed
from .._cells.samples import Samples
from .._cells.table import Table
from .._functions.differences import Density, Derivatives, Evaluation
from .._functions.parameters import Dependent, scales_of


class OnCells(abc.ABC):
    """A shape in fixed cells. Its derivatives are at the values last given to `density`."""

    @abc.abstractmethod
    def density(self, values: np.ndarray) -> np.ndarray:
        """The normalised density at each point, or its integral over each bin."""

    @abc.abstractmethod
    def gradient(self, block: slice) -> np.ndarray:
        """The density's gradient in these cells, of shape (values, cells)."""

    @abc.abstractmethod
    def sums(self, rows: np.ndarray, of_squares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Sums over the cells, given coefficients for each.

        The first is the gradient times each of ``rows``. The second is one matrix: the gradient's
        outer square times ``of_squares``, less the second derivatives times the first row.
        """


class Evaluated(OnCells):
    """For a shape that gives its density, gradient and curvature in all cells at once."""

    def __init__(self, evaluate: Callable[[np.ndarray], Evaluation]) -> None:
        self._evaluate = evaluate

    def density(self, values: np.ndarray) -> np.ndarray:
        density, self._gradient, self._curvature = self._evaluate(values)
        return density

    def gradient(self, block: slice) -> np.ndarray:
        return self._gradient[:, block]

    def sums(self, rows: np.ndarray, of_squares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        gradient = self._gradient
        squares = (gradient * of_squares).dot(gradient.T)
        return rows.dot(gradient.T), squares - self._curvature(rows[0])


class Surroundings(Protocol):
    """The channels whose background a shape is, before the fit or after it."""

    @property
    def data(self) -> Observed:
        """Their data, pooled."""

    @property
    def signals(self) -> Sequence[Table]:
        """Their distinct signals; none if the shape is nobody's background."""

    @property
    def others(self) -> Sequence[PeakComponent]:
        """The signals and known components in their data. Before the fit a free yield is zero."""

    @property
    def leaks(self) -> bool:
        """Whether signal leaks into the control."""

    @property
    def leaked(self) -> Sequence[PeakComponent]:
        """The signals in the control."""

    def values(self, shape: Shape) -> np.ndarray:
        """A shape's values; modes that the model does not hold are zero."""


class Shape(Dependent, abc.ABC):
    """A normalised density in a channel's range, as an immutable dataclass.

    Its ``values`` are those of its named parameters, followed by its modes: parameters of its
    own, which have no name and start at zero. A shape that is used twice is one object.
    """

    @property
    def n_modes(self) -> int:
        """How many parameters of its own it has."""
        return 0

    @cached_property
    def size(self) -> int:
        """The number of its values."""
        return len(self.parameters) + self.n_modes

    @cached_property
    def steps(self) -> np.ndarray:
        """For each named parameter, a change that alters the density by about a thousandth."""
        return 1e-4 * scales_of(self.parameters)

    def prior(self, modes: np.ndarray) -> Derivatives:
        """What holds the modes apart from a control, as a negative log-likelihood."""
        return modes.dot(modes) / 2, modes, np.eye(len(modes))

    def penalty(self, modes: np.ndarray) -> Derivatives:
        """The prior, plus the control's likelihood if the shape `holds_control`."""
        return self.prior(modes)

    @abc.abstractmethod
    def table(self, values: np.ndarray) -> Table:
        """The density as a table, which can be integrated and drawn from."""

    def density(self, values: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """The density as a function of points, which may be cheaper and finer than a table."""
        return self.table(values)

    def exact_density(self, values: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """The same, with no table in place of a formula, however slow that is."""
        return self.density(values)

    def on(self, cells: Cells, *, of_control: bool = False) -> OnCells:
        """The density and its derivatives in these cells, of the data or of its control."""
        density, none = cells.of(self.table(np.empty(0))), np.empty((0, len(cells.counts)))
        return Evaluated(lambda _: (density, none, lambda _: np.empty((0, 0))))

    @property
    def formula(self) -> Density | None:
        """The function of its named parameters that it is, if it is no more than that."""
        return None

    def without_floor(self) -> Shape:
        """The same without the broad density that only guards against stray events."""
        return self

    def without_free_tails(self) -> Shape:
        """The peak whose tails it sets free; itself if it sets none free."""
        return self

    # What follows concerns a shape that learns from samples.

    @property
    def samples(self) -> tuple[str, ...]:
        """The names of the samples that are its own."""
        return ()

    @property
    def control(self) -> str | None:
        """The name of the one of them that shows the shape as a whole."""
        return None

    @property
    def holds_control(self) -> bool:
        """Whether `penalty` accounts for the control, which else becomes a channel."""
        return True

    @property
    def recipe(self) -> Recipe | None:
        """How it is estimated, with the windows and the safeguard once they are decided."""
        return None

    @property
    def base(self) -> Shape | None:
        """The shape that the estimate corrects."""
        return None

    def sources(self, values: np.ndarray) -> dict[str, Table]:
        """What each of its own samples follows, at these values."""
        return dict.fromkeys(self.samples, self.table(values)) if self.samples else {}

    def foreseen(self, samples: Samples, around: Surroundings) -> Table | None:
        """Return the density as it is known without the data, if it is."""
        return self.table(around.values(self))

    def learnt(self, samples: Samples, around: Surroundings) -> Shape:
        """The shape for the likelihood, made from these samples.

        Asked again with other samples, that keeps its smoothness, as a bootstrap replica needs.
        """
        return self

    def revised(self, learnt: Shape, samples: Samples, around: Surroundings) -> Shape:
        """What `learnt` gave, or a new shape if the fit calls for one."""
        return learnt

    def afresh(self) -> Shape:
        """The shape that decides everything anew, as a toy needs."""
        return self
