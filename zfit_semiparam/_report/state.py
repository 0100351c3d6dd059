"""What a result and its channels share: the record, and the fit from which more can be computed."""

from __future__ import annotations

import contextlib
import copy
import inspect
import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from .._cells.rebinning import require_known
from .._cells.transforms import Box
from .._exceptions import SemiparamError
from .._inference.diagnostics import Diagnostics, diagnose
from .._inference.fitted import FittedChannel
from .._inference.solution import Solution
from .._plots.curves import Curves
from .._toys.repeat import one_thread
from .blind import blind_panels
from .projections import Panel, labelled, projections
from .record import FitRecord, completed
from .summary import figure_notes
from .sweights import SWeights

_RUNNING = {"executor", "workers", "output", "progress"}  # options that change no answer


@dataclass(frozen=True, eq=False)
class FitState:
    """A fit's record, its solution and its objects in zfit. Channels are given by index."""

    record: FitRecord
    solution: Solution | None = None
    """``None`` for a fit that was loaded from a file."""
    zfit_objects: Any = None
    """A ``ZfitObjects``; ``None`` if the fit is loaded, blind, or declared without zfit."""
    hidden: Sequence[Box] = ()
    """For each channel of a blind fit, the intervals in which its data were replaced."""
    answers: dict[str, Any] = field(default_factory=dict)
    """What has been computed so far, by the call that gave it. A saved file keeps these."""

    def answer(self, name: str, arguments: Mapping[str, Any], compute: Callable[[], Any]) -> Any:
        """Compute and keep the result of a call; in a loaded fit, look it up."""
        call = f"{name}({', '.join(f'{key}={arguments[key]!r}' for key in sorted(arguments))})"
        if self.solution is not None or call not in self.answers:
            self.answers[call] = compute()
        return copy.deepcopy(self.answers[call])

    def require_unblinded(self) -> None:
        """Refuse what would show the signal of a blind fit."""
        if self.record.blind:
            raise SemiparamError(
                "A blind fit gives only errors, expected limits and the plot of its sidebands; fit "
                "again with blind=False."
            )

    def converged_solution(self, *, even_if_blind: bool = False) -> Solution:
        """Return the solution, or raise the reason why the fit has none."""
        if not even_if_blind:
            self.require_unblinded()
        if not self.record.converged:
            raise SemiparamError(self.record.problems[0])
        if self.solution is None:
            calls = [call for call in self.answers if not call.startswith("curves")]
            raise SemiparamError(
                "This needs the model and the data, which a saved file does not hold. Fit again, "
                "and make this call before save(). The file has the plots and the calls that were "
                f"made by then: {', '.join(calls) or 'none'}."
            )
        return self.solution

    def in_zfit(self) -> Any:
        """Return the ``ZfitObjects``, or raise the reason why the fit has none."""
        self.require_unblinded()
        if self.zfit_objects is None:
            raise SemiparamError(
                "A saved file does not hold the zfit model, and neither does a bin of fit_bins; "
                "call fit to have it."
            )
        return self.zfit_objects

    @cached_property
    @one_thread
    def diagnostics(self) -> Diagnostics:
        """The findings on the fit."""
        return self.record.diagnostics or diagnose(self.converged_solution())

    @cached_property
    @one_thread
    def completed_record(self) -> FitRecord:
        """The record with all that the table and the result file show."""
        if self.solution is None or self.record.blind:
            return self.record
        diagnostics = self.diagnostics if self.record.converged else None
        return completed(self.record, self.solution, diagnostics)

    def _fitted_channels(self, indices: Sequence[int]) -> tuple[Solution, list[FittedChannel]]:
        if not self.record.converged:
            raise SemiparamError(
                "The fit is invalid: it found no minimum, so there is nothing to plot or to unfold."
            )
        solution = self.converged_solution(even_if_blind=True)
        return solution, [solution.channels[index] for index in indices]

    def _panels(self, group: Sequence[int], options: Mapping[str, Any]) -> list[Panel]:
        """Return a panel for each observable of the sum of these channels."""

        def project() -> list[Panel]:
            solution, channels = self._fitted_channels(group)
            if not self.record.blind:
                return projections(solution, channels, **options)
            replaced = [interval for index in group for interval in self.hidden[index]]
            return blind_panels(solution, channels, replaced, **options)

        given = given_arguments(projections, **options)
        return self.answer("curves", {"channels": list(group), **given}, project)

    def curves(
        self,
        indices: Sequence[int],
        *,
        bins: Any = None,
        labels: str | Mapping[str, str] | None = None,
        space: str = "original",
        log_x: bool = False,
        summed: bool | str = False,
        sliced: bool = False,
    ) -> list[Curves]:
        """Return the curves of each observable, in each of these channels or in their sum."""
        channels = self.record.channels
        known = sorted({name for c in channels for name in (c.name, *c.observables) if name})
        require_known("bins", bins, known)
        require_known("labels", labels, known)
        if summed not in (False, True, "weighted"):
            raise SemiparamError(f"summed must be True, False or 'weighted', not {summed!r}.")
        groups = [indices] if summed else [[index] for index in indices]
        options = {"bins": bins, "space": space, "log_x": log_x, "sliced": sliced}
        options["weighted"] = summed == "weighted"
        return [labelled(p, labels) for group in groups for p in self._panels(group, options)]

    def draft_figures(self) -> None:
        """Compute the curves of the figures with default bins, for a file to keep."""
        everything = range(len(self.record.channels))
        has_slices = any(len(channel.observables) > 1 for channel in self.record.channels)
        sums: Sequence[bool | str] = (False, True, "weighted") if len(everything) > 1 else (False,)
        for summed, sliced in itertools.product(sums, (False, True)[: 1 + has_slices]):
            with contextlib.suppress(SemiparamError):  # as for a sum of different ranges
                self.curves(everything, summed=summed, sliced=sliced)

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

        panels, record = self.curves(indices, **options), self.record
        if not record.blind:
            record = replace(record, diagnostics=self.diagnostics)
        notes = [figure_notes(record, panel.channel) for panel in panels]
        return plot_fit(panels, notes, lower, log, ax, experiment)

    def sweights(self, indices: Sequence[int]) -> SWeights:
        """Return the sWeights of these channels' events."""
        self.require_unblinded()
        solution, channels = self._fitted_channels(indices)
        if failed := self.record.failed_assumptions:
            raise SemiparamError(f"The fit is not valid, so it gives no sWeights. {failed[0]}")
        return SWeights(solution, channels, self.zfit_objects)


def given_arguments(function: Callable[..., Any], *values: Any, **keywords: Any) -> dict[str, Any]:
    """Return by name, as plain values, those arguments of a call that differ from the defaults."""
    signature = inspect.signature(function)
    arguments = signature.bind_partial(*values, **keywords).arguments
    arguments |= arguments.pop("running", {})
    defaults = {name: parameter.default for name, parameter in signature.parameters.items()}
    plain = {name: _plain(value) for name, value in arguments.items() if name not in _RUNNING}
    return {name: value for name, value in plain.items() if value != defaults.get(name)}


def _plain(argument: Any) -> Any:
    """Return an argument in a form that prints alike in any process; a parameter as its name."""
    if isinstance(argument, Mapping):
        return {key: _plain(value) for key, value in argument.items()}
    if hasattr(argument, "get_params"):
        return argument.name
    if hasattr(argument, "tolist"):
        return argument.tolist()
    return list(map(_plain, argument)) if isinstance(argument, list | tuple | range) else argument


def one_or_all(parts: list[Any]) -> Any:
    """Return the only entry, or the list if there are several."""
    return parts[0] if len(parts) == 1 else parts
