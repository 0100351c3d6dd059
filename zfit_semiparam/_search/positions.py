"""One set of samples, and an analysis of it for each position of the signal."""

from __future__ import annotations

import hashlib
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from .._background.adaptive import MODEL_VERSION
from .._cells.bins import Bins
from .._cells.table import Table
from .._exceptions import SemiparamError
from .._inference.analysis import Analysis, Observation
from .._inference.procedure import TOY_CELLS, plain_backgrounds, solve
from .._inference.solution import Solution
from .._likelihood.components import Component, Parametric, table_of
from .._likelihood.functions import Function, total
from .._likelihood.model import Model

Backgrounds = Sequence[Component | None]
_Entry = TypeVar("_Entry")

_MOST_POSITIONS = 400


@dataclass(frozen=True, eq=False)
class Search:
    """The positions, the analysis at each, and what all of them have observed."""

    values: np.ndarray
    analyses: Sequence[Analysis | str]
    """A string says why a position has none."""
    observations: Sequence[Observation]
    plain: Backgrounds
    """The backgrounds that the controls give, which serve every position."""

    @classmethod
    def of(
        cls, values: Any, analyses: Sequence[Analysis | str], observations: Sequence[Observation]
    ) -> Search:
        """Make the backgrounds too."""
        first = next(analysis for analysis in analyses if isinstance(analysis, Analysis))
        plain = plain_backgrounds(first, observations)
        return cls(np.array(values, dtype=float), analyses, observations, plain)

    def analysis(self, index: int) -> Analysis:
        """The analysis at one position, or the error that keeps it from having one."""
        if isinstance(analysis := self.analyses[index], str):
            raise SemiparamError(analysis)
        return analysis

    def solve(self, index: int) -> Solution:
        """The fit at one position."""
        return self.fitted(self.analysis(index))

    def fitted(self, analysis: Analysis) -> Solution:
        """The fit of any analysis with these controls."""
        return minimum_of(analysis, self.observations, self.plain, guess_yields=True)

    def only(self, indices: Any) -> Search:
        """Some of the positions."""
        return replace(
            self, values=self.values[indices], analyses=[self.analyses[i] for i in indices]
        )

    @property
    def needs_zfit(self) -> bool:
        """Whether a worker must import zfit."""
        return any(isinstance(a, Analysis) and a.model.runs_in_zfit for a in self.analyses)

    def describe(self) -> dict[str, Any]:
        """What tells this search from any other in a study file."""
        numbers: list[Any] = [self.values]
        for sample in (s for o in self.observations for s in (o.data, *o.controls.values())):
            content = sample.counts if isinstance(sample, Bins) else sample.points
            numbers.append([sample.total, content.sum(), np.square(content).sum()])
        for analysis in (a for a in self.analyses if isinstance(a, Analysis)):
            model = analysis.model
            numbers += [model.start, *model.limits, tested_yield(model)(model.start)[1]]
            numbers += [model.constraint(model.start + 1)[1]] if model.constraint else []
            numbers += [table.extent for own in starting_signals(analysis) for table in own]
            for recipe in (r for c in analysis.categories for r in c.recipes.values()):
                options = [recipe.method == "kde", recipe.transfer, recipe.safeguard]
                numbers += [options, recipe.windows, recipe.settings.box]
        flat = np.concatenate([np.ravel(own) for own in numbers]).astype(np.float32)
        digest = hashlib.sha256(flat.tobytes()).hexdigest()[:16]
        return {"model_version": MODEL_VERSION, "search": digest}


def checked_values(values: Any) -> np.ndarray:
    """The user's positions as an array."""
    try:
        array = np.array(list(values), dtype=float)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.ndim != 1 or not len(array) or not np.isfinite(array).all():
        raise SemiparamError(f"values must be one or more finite numbers, not {values!r}.")
    return array


def minimum_of(
    analysis: Analysis,
    observations: Sequence[Observation],
    plain: Backgrounds | None = None,
    *,
    guess_yields: bool = False,
) -> Solution:
    """A fit that has converged; any other is an error."""
    solution = solve(
        analysis, observations, n_cells=TOY_CELLS, guess_yields=guess_yields, plain=plain
    )
    if not solution.converged:
        raise SemiparamError("The fit found no minimum.")
    return solution


def tested_signals(model: Model) -> list[list[bool]]:
    """For each channel's signals, whether the parameter of interest scales it."""
    used = (model.poi or model.signal_yield).used
    if (used & ~model.constrained).any():  # a known peak may share the luminosity
        used = used & ~model.constrained
    return [
        [bool((function.used & used).any()) for function in channel.signal_yields]
        for channel in model.channels
        if not channel.is_control
    ]


def tested_among(model: Model, entries: Sequence[Sequence[_Entry]]) -> list[list[_Entry]]:
    """Of an entry for each signal of each channel, those of the tested signals."""
    return [
        list(itertools.compress(*pair))
        for pair in zip(entries, tested_signals(model), strict=False)
    ]


def tested_yield(model: Model) -> Function:
    """The total yield of those signals, which leaves out the known peaks."""
    yields = [
        y for own in tested_among(model, [c.signal_yields for c in model.channels]) for y in own
    ]
    if not yields:
        raise SemiparamError("No signal's yield depends on the parameter of interest.")
    return total(yields)


def starting_signals(analysis: Analysis) -> list[list[Table]]:
    """Each channel's signals before the fit, but for those still to be made from a sample."""
    model = analysis.model
    start = model.padded(model.start)
    return [
        [
            table_of(signal, start[model.slot(signal)])
            for number, signal in enumerate(channel.signals)
            if number not in category.recipes
        ]
        for channel, category in zip(model.channels, analysis.categories, strict=True)
    ]


def along_floating_position(solution: Solution, search: Any) -> tuple[Search, int]:
    """The search that a fit with a floating position amounts to, and that parameter's index."""
    positions, model = solution.positions, solution.analysis.model
    if len(positions) != 1:
        raise SemiparamError(
            "A global p-value needs one signal with one floating position; this fit has "
            f"{len(positions)} such parameters."
        )
    ((index, half_width),) = positions.items()
    lower, upper = (float(side[index]) for side in model.limits)
    if search is not True:
        if (
            np.shape(search) != (2,)
            or not lower <= search[0] <= solution.best.x[index] <= search[1] <= upper
        ):
            raise SemiparamError(
                f"search must be (lo, hi) round the fitted {model.names[index]!r} and within its "
                f"limits, not {search!r}."
            )
        lower, upper = map(float, search)
    if not math.isfinite(upper - lower):
        raise SemiparamError(
            f"{model.names[index]!r} has no limits; give the searched range, as in "
            f"search={solution.channels[0].category.box[0]}."
        )
    count = min(math.ceil(2 * (upper - lower) / half_width) + 2, _MOST_POSITIONS)
    values = np.linspace(lower, upper, count)
    analyses = [_held_at(solution, index, value) for value in values]
    return Search.of(values, analyses, solution.observations), index


def _held_at(solution: Solution, index: int, value: float) -> Analysis | str:
    named = solution.named.copy()
    named[index] = value
    try:
        return held(solution.analysis, named, [index])
    except SemiparamError as error:
        return str(error)


def held(analysis: Analysis, named: np.ndarray, indices: Sequence[int]) -> Analysis:
    """The analysis that starts at ``named``, and holds some of the signals' parameters there."""
    model = analysis.model
    lower, upper = (side.copy() for side in model.limits)
    lower[indices] = upper[indices] = named[indices]

    def frozen(signal: Component) -> Component:
        if isinstance(signal, Parametric) and set(signal.indices) <= set(indices):
            return signal.table(named[signal.indices])
        return signal

    channels = tuple(replace(c, signals=tuple(map(frozen, c.signals))) for c in model.channels)
    model = replace(model, channels=channels, start=named, limits=(lower, upper))
    return undecided(replace(analysis, model=model))


def free_shape(model: Model) -> list[int]:
    """The parameters of the tested signals' shapes that nothing holds."""
    free = ~model.constrained & (model.limits[0] < model.limits[1])
    signals = tested_among(model, [channel.signals for channel in model.channels])
    shapes = (s for own in signals for s in own if isinstance(s, Parametric))
    return sorted({int(i) for signal in shapes for i in signal.indices if free[i]})


def undecided(analysis: Analysis) -> Analysis:
    """The analysis without the safeguards that one sample's control has switched on."""
    categories = [
        replace(
            category,
            recipes={
                number: recipe if recipe.safeguard else replace(recipe, guarded=())
                for number, recipe in category.recipes.items()
            },
        )
        for category in analysis.categories
    ]
    return replace(analysis, categories=tuple(categories))
