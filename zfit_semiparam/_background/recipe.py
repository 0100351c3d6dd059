"""How a component is made from a sample."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._cells.bins import Bins
from .._cells.observed import Observed, events_of, require_events
from .._cells.sample import Sample
from .._cells.table import Table
from .._exceptions import SemiparamError, warn
from .._kernel.axis import make_axes
from .._kernel.estimate import MIN_EVENTS, Settings
from .._reading.histograms import warn_if_coarse
from .adaptive import MODEL_VERSION, shape_of_control
from .averaged import Averaged
from .safeguard import with_safeguard
from .shape import FloatingShape
from .spectrum import Known, deepest_deficit, spectrum_of
from .transfer import with_transfer
from .windows import Windows, sidebands_of, windows_round


@dataclass(frozen=True, eq=False)
class Recipe:
    """Everything but the events that determines an estimated component."""

    settings: Settings
    method: str = "profiled"
    transfer: int = 0
    safeguard: bool = False
    windows: Windows = ()
    """If there are any, the sample is the data itself."""
    auto_window: bool = False
    """Whether the windows only say where the signals are, and hide nothing."""
    guarded: tuple[Table, ...] = ()
    """The signals whose shapes the safeguard lets the background hold."""

    def __post_init__(self) -> None:
        if self.method not in ("profiled", "kde"):
            raise SemiparamError(f"method must be 'profiled' or 'kde', not {self.method!r}.")
        if self.transfer not in (0, 1, 2):
            raise SemiparamError(
                f"transfer must be 0 (none), 1 (linear) or 2 (quadratic), not {self.transfer!r}."
            )
        if self.from_sidebands and self.method != "profiled":
            raise SemiparamError(
                "A window is bridged by a floating shape, so it needs method='profiled'."
            )
        for name in ("transfer", "safeguard"):
            if getattr(self, name) and (self.from_sidebands or self.method != "profiled"):
                raise SemiparamError(f"{name} needs a control sample and method='profiled'.")

    @property
    def from_sidebands(self) -> bool:
        """Whether there is no control."""
        return self.auto_window or bool(self.windows)

    @property
    def version(self) -> int:
        """That of the floating shape that it makes; zero for the kernel estimate."""
        return 0 if self.method == "kde" else MODEL_VERSION

    def with_signal_windows(self, signals: Sequence[Table]) -> Recipe:
        """The recipe with its windows and its safeguard set for these signals."""
        if self.auto_window and len(self.settings.box) == 1:
            return replace(self, windows=windows_round(signals, self.settings.box))
        return replace(self, guarded=tuple(signals)) if self.safeguard and signals else self

    def build(
        self, control: Observed, known: Known = (), base: Table | None = None
    ) -> FloatingShape:
        """The shape, or the correction to ``base``, in a control that also holds ``known``."""
        require_shape(control)
        box = self.settings.box
        shape = shape_of_control(control, box, known, self._stiffness(control), base)
        return with_transfer(shape, box, int(self.transfer))

    def averaged(self, data: Observed, axis: int = 0) -> Averaged:
        """Return the model of the data's background along an axis, blind to any given windows."""
        limits, windows = self.settings.box[axis], () if self.auto_window else self.windows
        if windows:
            data, windows = sidebands_of(data, windows, limits)
        return Averaged(spectrum_of(data.along(axis), limits, windows), self._stiffness(data))

    def guard(
        self, shape: FloatingShape, control: Observed, base: Table | None = None
    ) -> FloatingShape:
        """What `build` gave, with the safeguard."""
        return with_safeguard(shape, control, self.guarded, base) if self.guarded else shape

    def bandwidths(self, observed: Observed) -> tuple[float, ...]:
        """The kernel's bandwidth in transformed space, per axis."""
        settings, events = self.settings, events_of(observed, 1e5)
        axes = make_axes(events, settings.box, settings.transforms, settings.bandwidth)
        return tuple(axis.bandwidth for axis in axes)

    def check(self, control: Observed, names: Sequence[str]) -> None:
        """Refuse, or warn of, what makes a control with these observables unfit for the method."""
        if self.method == "kde":
            if isinstance(control, Bins):
                warn_if_coarse(control, names)
            return
        require_shape(control)
        # Finding the bandwidth tries the transform and the sample's spread.
        few = (
            control.subset(slice(None, None, 1 + len(control) // 10**5))
            if isinstance(control, Sample)
            else control
        )
        self.bandwidths(few)
        for axis, limits in enumerate(self.settings.box):
            if deficit := deepest_deficit(control.along(axis), limits):
                warn(
                    f"Negative weights make the control negative in ({deficit[0]:.5g}, "
                    f"{deficit[1]:.5g}); the background is clipped at zero there."
                )

    def _stiffness(self, observed: Observed) -> float:
        """A bandwidth other than Scott's stretches every smoothing length by their ratio."""
        if isinstance(self.settings.bandwidth, str) and self.settings.bandwidth == "scott":
            return 1.0
        usual = replace(self, settings=replace(self.settings, bandwidth="scott"))
        ratios = np.divide(self.bandwidths(observed), usual.bandwidths(observed))
        return float(np.exp(8 * np.log(ratios).mean()).clip(1e-3, 1e5))


def require_shape(control: Observed) -> None:
    """Refuse a control that cannot tell a shape."""
    require_events(control, MIN_EVENTS, "control sample")
    if isinstance(control, Sample):
        for x in control.points.T:
            if x[0] == x[-1] and (x == x[0]).all():
                raise SemiparamError(
                    f"All values of the control sample are equal ({x[0]:g}); it has no shape."
                )
