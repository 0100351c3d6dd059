"""What a result and its channels share: the record, and the fit from which more can be computed."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from .._exceptions import SemiparamError
from .._inference.diagnostics import Diagnostics, diagnose
from .._inference.fitted import FittedChannel
from .._inference.solution import Solution
from .._toys.repeat import one_thread
from .projections import projections
from .record import FitRecord, completed
from .summary import figure_notes
from .sweights import SWeights


@dataclass(frozen=True, eq=False)
class FitState:
    """A fit's record, its solution and its objects in zfit. Channels are given by index."""

    record: FitRecord
    solution: Solution
    zfit_objects: Any
    """A ``ZfitObjects``; ``None`` for the command, which declares its model without zfit."""

    def converged_solution(self) -> Solution:
        """Return the solution, or raise the reason why the fit has none."""
        if not self.record.converged:
            raise SemiparamError(self.record.problems[0])
        return self.solution

    @cached_property
    @one_thread
    def diagnostics(self) -> Diagnostics:
        """The findings on the fit."""
        return diagnose(self.converged_solution())

    @cached_property
    @one_thread
    def completed_record(self) -> FitRecord:
        """The record with all that the table and the result file show."""
        diagnostics = self.diagnostics if self.record.converged else None
        return completed(self.record, self.solution, diagnostics)

    def _fitted_channels(self, indices: Sequence[int]) -> list[FittedChannel]:
        if not self.record.converged:
            raise SemiparamError(
                "The fit is invalid: it found no minimum, so there is nothing to plot or to unfold."
            )
        return [self.solution.channels[index] for index in indices]

    def curves(self, indices: Sequence[int], **options: Any) -> Any:
        """Return the `Curves` of these channels; for several panels, a list of them."""
        return one_or_all(projections(self.solution, self._fitted_channels(indices), **options))

    def plot(
        self,
        indices: Sequence[int],
        *,
        lower: str | None = "auto",
        log: bool = False,
        ax: Any = None,
        experiment: str | Mapping[str, Any] | None = None,
        **options: Any,
    ) -> Any:
        """Return the figure of these channels, each panel with the warnings that concern it."""
        from .._plots.fit import plot_fit

        panels = projections(self.solution, self._fitted_channels(indices), **options)
        record = replace(self.record, diagnostics=self.diagnostics)
        notes = [figure_notes(record, panel.channel) for panel in panels]
        return plot_fit(panels, notes, lower, log, ax, experiment)

    def sweights(self, indices: Sequence[int]) -> SWeights:
        """Return the sWeights of these channels' events."""
        channels = self._fitted_channels(indices)
        if failed := self.record.failed_assumptions:
            raise SemiparamError(f"The fit is not valid, so it gives no sWeights. {failed[0]}")
        return SWeights(self.solution, channels)


def one_or_all(parts: list[Any]) -> Any:
    """Return the only entry, or the list if there are several."""
    return parts[0] if len(parts) == 1 else parts
