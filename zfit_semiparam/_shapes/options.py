"""The options that say how a background is estimated, declared once for all that take them."""

from __future__ import annotations

import dataclasses
from typing import Any

from .._background.recipe import Recipe
from .._background.windows import checked_windows
from .._cells.transforms import Box, choose_transforms
from .._exceptions import SemiparamError, warn
from .._kernel.estimate import Settings, require_grid


@dataclasses.dataclass(frozen=True)
class Options:
    """The keywords of `fit` that concern the background's estimate."""

    method: str = "profiled"
    window: Any = None
    safeguard: bool = False
    transfer: int = 0
    bandwidth: Any = "scott"
    adaptive: bool = False
    transform: Any = None
    tails: str = "safe"

    def settings(self, box: Box) -> Settings:
        """Those of a kernel estimate, checked against the range."""
        transforms = choose_transforms(self.transform, box)
        return Settings(box, transforms, self.bandwidth, bool(self.adaptive), self.tails)

    def recipe(self, box: Box, *, has_control: bool) -> Recipe:
        """The recipe of a background in this range; with no control and no window, "auto"."""
        if has_control and self.window is not None:
            raise SemiparamError("Give exactly one of a control sample and a window, not both.")
        require_grid(len(box), self.tails if self.method == "kde" else "safe")
        settings = self.settings(box)
        is_auto = self.window is None or (isinstance(self.window, str) and self.window == "auto")
        if not has_control:
            if len(box) > 2:
                raise SemiparamError(f"A fit of {len(box)} observables needs a control sample.")
            self.require_defaults("adaptive", "tails", because="need a control sample")
        elif self.method == "profiled" and (idle := self._changed("adaptive", "tails")):
            warn(
                f"{' and '.join(idle)} would change method='kde' only, and so has no effect: the "
                "profiled background is always adaptive, and its tails are safe."
            )
        windows = () if is_auto else checked_windows(self.window, box)
        safeguard, is_auto = bool(self.safeguard), is_auto and not has_control
        return Recipe(settings, self.method, self.transfer, safeguard, windows, is_auto)

    def _changed(self, *names: str) -> list[str]:
        return [name for name in names if repr(getattr(self, name)) != repr(getattr(Options, name))]

    def require_defaults(self, *names: str, because: str) -> None:
        """Refuse these options, which would have no effect."""
        if self._changed(*names):
            raise SemiparamError(f"{', '.join(names[:-1])} and {names[-1]} {because}.")
