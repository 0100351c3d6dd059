"""A shape that is yet to be made from a sample, and is then revised in the light of a fit."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._background.others import Other
from .._background.recipe import Recipe
from .._background.safeguard import peaks_shown
from .._background.shape import FloatingShape
from .._background.spectrum import Known
from .._cells.observed import Observed, events_of
from .._cells.samples import Samples
from .._cells.table import Table
from .._exceptions import SemiparamError, silenced
from .._kernel.estimate import Estimate
from .corrected import Corrected
from .fixed import Kernel
from .shape import Shape, Surroundings
from .spline import Spline

_SHIFT = 0.1  # of a signal's half-width, below which its window or safeguard stays
_VISIBLE = 1.0  # the χ² that another component must add to a sample for it to matter there
_CLEAR = 16.0  # the χ² from which the signals' fitted shapes mean something


class _Draft(NamedTuple):
    """A background before any safeguard, and what it was made for."""

    plain: FloatingShape
    signals: Sequence[Table]
    subtracted: Known
    base: Table | None


@dataclass(frozen=True, eq=False)
class Estimated(Shape):
    """Learnt from a sample of its own or, without one, from the data."""

    declared: Recipe
    sample: str | None = None
    given: Shape | None = None
    """What the estimate corrects."""

    def table(self, values: np.ndarray) -> Table:
        raise RuntimeError("An estimated shape has no density until it is learnt.")

    @property
    def samples(self) -> tuple[str, ...]:
        own = () if self.sample is None else (self.sample,)
        return own if self.given is None else (*self.given.samples, *own)

    @property
    def control(self) -> str | None:
        return self.sample

    @property
    def recipe(self) -> Recipe:
        return self.declared

    @property
    def base(self) -> Shape | None:
        return self.given

    def afresh(self) -> Shape:
        given = self.given and self.given.afresh()
        return self if given is self.given else replace(self, given=given)

    def learnt(self, samples: Samples, around: Surroundings) -> Shape:
        recipe = self.declared
        if recipe.method == "kde":
            observed = samples[self.samples[0]]
            table = samples.once(
                self.samples, self, lambda: Estimate(events_of(observed), recipe.settings).table
            )
            return Kernel(table, self, observed)
        given = None if self.given is None else self.given.learnt(samples, around)
        base = None if given is None else given.table(around.values(given))
        recipe = recipe.facing(around.signals)
        if self.sample is None:
            known = _known([other for other in around.others if other.events])
            plain = recipe.build(around.data, known, base=base)
            return self._made(recipe, _Draft(plain, around.signals, known, base), given, None)
        control = samples[self.sample]
        plain = samples.once(self.samples, self, lambda: self.declared.build(control, base=base))
        draft = _Draft(plain, around.signals, (), base)
        if not around.leaks:
            recipe = _guarding(recipe, draft, control, ())
        return self._made(recipe, draft, given, control)

    def _made(
        self, recipe: Recipe, draft: _Draft, given: Shape | None, control: Observed | None
    ) -> Shape:
        floating = (
            draft.plain if control is None else recipe.guard(draft.plain, control, draft.base)
        )
        spline = Spline(floating, self, recipe, control, draft)
        return spline if given is None else Corrected(given, spline)

    def revised(self, learnt: Shape, samples: Samples, around: Surroundings) -> Shape:
        """Windows and safeguards follow a signal that has moved.

        What shows in the sidebands or leaks into the control is subtracted before their
        smoothness is judged.
        """
        spline = learnt.correction if isinstance(learnt, Corrected) else learnt
        if not isinstance(spline, Spline) or not (signals := around.signals):
            return learnt
        draft, old, control = spline.draft, spline.decided, spline.observed
        assert old is not None
        sample = around.data if control is None else control
        known = _known(around.others if control is None else around.leaked)

        def visibility(new: Known, subtracted: Known, windows: Sequence) -> float:
            background = learnt.table(around.values(learnt))
            return _visibility(background, sample, new, subtracted, windows)

        recipe = old
        moved = len(signals) != len(draft.signals) or any(map(_differs, signals, draft.signals))
        if moved:
            with contextlib.suppress(SemiparamError):  # it has wandered too near a limit
                if not old.auto_window or visibility(known, (), ()) > _CLEAR:
                    recipe = old.facing(signals)
        draft = draft._replace(signals=signals)
        if rebuild := recipe.windows != old.windows or bool(
            known and visibility(known, draft.subtracted, old.windows) > _VISIBLE
        ):
            try:
                with silenced():
                    plain = recipe.build(sample, known, base=draft.base)
            except SemiparamError:
                return learnt
            draft = draft._replace(plain=plain, subtracted=known)
        if control is not None and (moved or known):
            guarding = _guarding(recipe, draft, control, known)
            recipe = guarding if moved or len(guarding.guarded) != len(recipe.guarded) else recipe
        if not rebuild and recipe is old:
            return learnt
        return self._made(recipe, draft, learnt.base, control)


def _known(others: Sequence[Other]) -> Known:
    return [(other.events, other.table) for other in others]


def _guarding(recipe: Recipe, draft: _Draft, control: Observed, known: Known) -> Recipe:
    """The recipe, with the safeguard on for each signal whose peak the control shows."""
    if recipe.safeguard:
        return recipe
    background = draft.plain.base if draft.base is None else draft.base.times(draft.plain.base)
    peaks = peaks_shown(control, background, draft.signals, known)
    return replace(recipe, guarded=peaks) if peaks else recipe


def _differs(table: Table, other: Table) -> bool:
    if table is other:
        return False
    return bool((np.abs(np.subtract(table.extent, other.extent)) > _SHIFT * other.extent[1]).any())


def _visibility(
    background: Table, sample: Observed, known: Known, subtracted: Known, windows: Sequence
) -> float:
    """The χ² between two sets of components of a sample, outside the windows."""
    points, volumes = background.grid.points, background.grid.volumes
    for lower, upper in windows:
        volumes = volumes * ((points[:, 0] < lower) | (points[:, 0] > upper))
    new, old = (sum(n * table(points) for n, table in parts) for parts in (known, subtracted))
    noise = sample.typical_weight * (sample.total * background.values + np.abs(new))
    return float(volumes @ ((new - old) ** 2 / np.maximum(noise, 1e-300)))
