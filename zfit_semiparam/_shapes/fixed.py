"""Shapes that the fit takes as exact."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._background.recipe import Recipe
from .._cells.observed import Observed, events_of
from .._cells.samples import Samples
from .._cells.table import Table
from .._kernel.estimate import Estimate
from .shape import Shape, Surroundings


@dataclass(frozen=True, eq=False)
class Fixed(Shape):
    """A table."""

    fixed: Table

    def table(self, values: np.ndarray) -> Table:
        return self.fixed


@dataclass(frozen=True, eq=False)
class Kernel(Fixed):
    """The paper's kernel estimate of a sample."""

    declared: Shape
    """What it was made from."""
    observed: Observed

    @property
    def samples(self) -> tuple[str, ...]:
        return self.declared.samples

    @property
    def control(self) -> str | None:
        return self.declared.control

    @property
    def recipe(self) -> Recipe | None:
        return self.declared.recipe

    @cached_property
    def _bandwidths(self) -> tuple[float, ...]:
        assert self.recipe is not None
        return self.recipe.bandwidths(self.observed)

    def learnt(self, samples: Samples, around: Surroundings) -> Shape:
        assert self.recipe is not None
        if (observed := samples[self.samples[0]]) is self.observed:
            return self
        # The ties of a resample would mislead a selector.
        settings = replace(self.recipe.settings, bandwidth=self._bandwidths)
        return Kernel(Estimate(events_of(observed), settings).table, self.declared, observed)

    def afresh(self) -> Shape:
        return self.declared
