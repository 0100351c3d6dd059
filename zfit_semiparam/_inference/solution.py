"""A solved fit, as the inference after it sees it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._density.newton import Minimum
from .._density.profiled import focus_of
from .._density.sample import Sample
from .._density.table import Table
from .._exceptions import SemiparamError
from .._solver.components import Parametric
from .._solver.experiment import Experiment
from .._solver.likelihood import Likelihood
from .._solver.profile import Profile
from .signals import split_signal
from .translation import Translation


@dataclass(frozen=True, eq=False)
class Solution:
    """The model, the data, their likelihood and its minimum."""

    translation: Translation
    data: Sample
    likelihood: Likelihood
    best: Minimum

    @cached_property
    def profile(self) -> Profile:
        """The profile of the total signal yield."""
        return Profile.of_signal(self.likelihood, self.best)

    def profile_of(self, name: str) -> Profile:
        """The profile of one named parameter."""
        model = self.likelihood.model
        if name not in model.names:
            raise SemiparamError(
                f"{name!r} is not a floating parameter of this fit; those are {list(model.names)}."
            )
        return Profile(self.likelihood, self.best, np.eye(model.size)[model.names.index(name)])

    @cached_property
    def yields(self) -> np.ndarray:
        """Of each component, the background last."""
        return self.likelihood.model.yields(self.best.x)

    @cached_property
    def tables(self) -> list[Table]:
        """Each fitted component, the background last."""
        return self.translation.tables(self.best.x)

    @cached_property
    def positions(self) -> dict[int, float]:
        """The parameters that move a signal, each with the change that moves it a half-width."""
        positions, x = {}, self.best.x
        for number, component in enumerate(self.likelihood.model.components[:-1]):
            if not isinstance(component, Parametric):
                continue
            before = focus_of(self.tables[number])
            for index, step, upper in zip(
                component.indices, 30 * component.steps, component.bounds[1], strict=True
            ):
                moved = x.copy()
                moved[index] += step if x[index] + step <= upper else -step
                after = focus_of(self.translation.table(number, moved))
                shifts = (after - before) / (before[:, 2:] - before[:, :1]) * 2
                shift = shifts[np.abs(shifts[:, 1]).argmax()]
                if abs(shift[1]) > 0.005 and np.ptp(shift) < 0.5 * abs(shift[1]):
                    positions[int(index)] = step / abs(shift[1])
        return positions

    def control(self, number: int) -> Sample | None:
        """The sample that a component was estimated from, if it has one of its own."""
        recipe = self.translation.recipes.get(number)
        return (
            None
            if recipe is None or recipe.windows
            else self.translation.pdfs[number]._estimate.sample
        )

    def experiment(
        self, x: np.ndarray, n_signal: float | Sequence[float] | None, *, fix_signal: bool = False
    ) -> Experiment:
        """Toys of the model at ``x``, as large as the data."""
        if self.data.weights is not None:
            raise SemiparamError(
                "Toys cannot imitate weighted data; use bootstrap() to check the errors."
            )
        fitted = np.maximum(self.yields[:-1], 0.0)
        n_signals = fitted if n_signal is None else split_signal(n_signal, fitted)
        return self.translation.experiment(
            x, n_signals.tolist(), len(self.data), fix_signal=fix_signal
        )
