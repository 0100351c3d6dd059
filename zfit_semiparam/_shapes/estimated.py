"""A shape that is yet to be made from a sample, and is then revised in the light of a fit."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np

from .._background.adaptive import ALLOWANCE, shape_of_data
from .._background.joint import joint_shape_of_data, peak_axis
from .._background.peaks import PeakComponent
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

_SHIFT = 0.1  # of a signal's half-width, below which its safeguard stays
_VISIBLE = 1.0  # the χ² that leaked signal must add to a control for it to matter there


class _Draft(NamedTuple):
    """A control's shape before any safeguard, and what it was made for."""

    plain: FloatingShape
    signals: Sequence[Table]
    subtracted: Known
    base: Table | None


class _Assumed(NamedTuple):
    """What the data's own background was learnt beside, and on."""

    peaks: Sequence[PeakComponent]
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
        control = () if self.sample is None else (self.sample,)
        return control if self.given is None else (*self.given.samples, *control)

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

    def foreseen(self, samples: Samples, around: Surroundings) -> Table | None:
        if self.declared.method == "kde":
            return self._kernel_estimate(samples)
        given, base = self._base_at(samples, around)
        if self.sample is None:
            return base
        plain = self._plain(samples, given, base).base
        return plain if base is None else base.times(plain)

    def _kernel_estimate(self, samples: Samples) -> Table:
        events, settings = samples[self.samples[0]], self.declared.settings
        return samples.once(self.samples, self, lambda: Estimate(events_of(events), settings).table)

    def _base_at(self, samples: Samples, around: Surroundings) -> tuple[Shape | None, Table | None]:
        given = None if self.given is None else self.given.learnt(samples, around)
        return given, None if given is None else given.table(around.values(given))

    def _plain(self, samples: Samples, given: Shape | None, base: Table | None) -> FloatingShape:
        """The control's shape before any safeguard."""
        key = self, base if given is not None and given.parameters else None
        control = samples[self.samples[-1]]
        return samples.once(self.samples, key, lambda: self.declared.build(control, base=base))

    def learnt(self, samples: Samples, around: Surroundings) -> Shape:
        if self.declared.method == "kde":
            return Kernel(self._kernel_estimate(samples), self, samples[self.samples[0]])
        given, base = self._base_at(samples, around)
        recipe = self.declared.with_signal_windows(around.signals)
        if self.sample is None:
            floating = self._of_data(samples, around, base)
            spline = Spline(floating, self, recipe, None, _Assumed(around.others, base))
            return spline if given is None else Corrected(given, spline)
        control = samples[self.sample]
        draft = _Draft(self._plain(samples, given, base), around.signals, (), base)
        if not around.leaks:
            recipe = _with_needed_safeguards(recipe, draft, control, ())
        return self._with_control(recipe, draft, given, control)

    def _of_data(self, samples: Samples, around: Surroundings, base: Table | None) -> FloatingShape:
        """The background that the data show beside their peaks."""
        data, box = around.data, self.declared.settings.box
        if (axis := peak_axis(around.signals, box) if len(box) > 1 else 0) is None:
            raise SemiparamError(
                f"The signal has no peak well inside the range {box} of either observable, so "
                "there are no sidebands to learn the background from. Give a control sample."
            )
        model = samples.once(
            list(samples), (self, data, axis), lambda: self.declared.averaged(data, axis)
        )
        if len(box) > 1:
            allowance = ALLOWANCE / model.stiffness
            return joint_shape_of_data(model, data, box, axis, around.others, allowance)
        return shape_of_data(
            model if base is None else replace(model, base=base), box, around.others
        )

    def _with_control(
        self, recipe: Recipe, draft: _Draft, given: Shape | None, control: Observed
    ) -> Shape:
        floating = recipe.guard(draft.plain, control, draft.base)
        spline = Spline(floating, self, recipe, control, draft)
        return spline if given is None else Corrected(given, spline)

    def revised(self, learnt: Shape, samples: Samples, around: Surroundings) -> Shape:
        if self.declared.method == "kde" or not around.signals:
            return learnt
        spline = cast(Spline, learnt) if self.given is None else cast(Corrected, learnt).correction
        if (given := learnt.base) is not None and given.parameters:
            # The correction has made up for the base's starting values, as it need no longer.
            size, fitted = around.data.total, given.table(around.values(given))
            if _is_visible(fitted, around.data, [(size, fitted)], [(size, spline.draft.base)]):
                return self.learnt(samples, around)
        if spline.observed is not None:
            return self._revised_with_control(learnt, spline, around)
        if _has_other_peaks(learnt, spline.draft.peaks, around):
            with contextlib.suppress(SemiparamError):  # a weak peak may have wandered to a limit
                return self.learnt(samples, around)
        return learnt

    def _revised_with_control(self, learnt: Shape, spline: Spline, around: Surroundings) -> Shape:
        """The safeguard follows a signal that has moved, and leaked signal is subtracted."""
        draft, old, control, signals = spline.draft, spline.decided, spline.observed, around.signals
        assert old is not None
        assert control is not None
        known = [(other.events, other.table) for other in around.leaked]
        moved = len(signals) != len(draft.signals) or any(map(_differs, signals, draft.signals))
        recipe, draft = (
            old.with_signal_windows(signals) if moved else old,
            draft._replace(signals=signals),
        )
        rebuild = bool(known) and _is_visible(
            learnt.table(around.values(learnt)), control, known, draft.subtracted
        )
        if rebuild:
            with silenced():
                plain = recipe.build(control, known, draft.base)
            draft = draft._replace(plain=plain, subtracted=known)
        if moved or known:
            guarding = _with_needed_safeguards(recipe, draft, control, known)
            recipe = guarding if moved or len(guarding.guarded) != len(recipe.guarded) else recipe
        if not rebuild and recipe is old:
            return learnt
        return self._with_control(recipe, draft, learnt.base, control)


def _has_other_peaks(learnt: Shape, assumed: Sequence[PeakComponent], around: Surroundings) -> bool:
    """Whether a fit has given the peaks other shapes than a background was learnt for."""
    pairs = list(zip(around.others, assumed, strict=True))
    if all(fitted.table is before.table for fitted, before in pairs):
        return False
    new, old = ([(pair[0].events, pair[i].table) for pair in pairs] for i in (0, 1))
    is_provisional = not all(peak.is_placed for peak in assumed)
    return is_provisional or _is_visible(learnt.table(around.values(learnt)), around.data, new, old)


def _with_needed_safeguards(
    recipe: Recipe, draft: _Draft, control: Observed, known: Known
) -> Recipe:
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


def _is_visible(background: Table, control: Observed, known: Known, subtracted: Known) -> bool:
    """Whether a sample can tell two sets of its components apart."""
    points = background.grid.points
    new, old = (sum(n * table(points) for n, table in parts) for parts in (known, subtracted))
    noise = control.typical_weight * (control.total * background.values + np.abs(new))
    return bool(background.grid.volumes @ ((new - old) ** 2 / np.maximum(noise, 1e-300)) > _VISIBLE)
