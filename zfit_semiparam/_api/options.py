"""The options that say how a background is estimated, declared once for all that take them."""

from __future__ import annotations

import dataclasses
import inspect
from collections.abc import Callable
from typing import Any, TypeVar

from .._background.recipe import Recipe
from .._background.windows import checked_windows, require_one_axis
from .._exceptions import SemiparamError
from .._kernel.estimate import require_grid
from .._zfit.kde import settings_for

_Function = TypeVar("_Function", bound=Callable[..., Any])


@dataclasses.dataclass(frozen=True)
class Options:
    """`fit` documents these."""

    method: str = "profiled"
    window: Any = None
    safeguard: bool = False
    transfer: int = 0
    bandwidth: Any = "scott"
    adaptive: bool = False
    transform: Any = None
    tails: str = "safe"

    def recipe(self, space: Any) -> Recipe:
        """The recipe of a background in this range."""
        require_grid(space.n_obs, self.tails if self.method == "kde" else "safe")
        settings = settings_for(space, self.transform, self.bandwidth, self.adaptive, self.tails)
        auto = isinstance(self.window, str) and self.window == "auto"
        if self.window is not None:
            require_one_axis(settings.box)
            self.require_defaults("adaptive", "tails", because="need a control sample")
        windows = () if auto or self.window is None else checked_windows(self.window, settings.box)
        return Recipe(settings, self.method, self.transfer, bool(self.safeguard), windows, auto)

    def require_defaults(self, *names: str, because: str) -> None:
        """Refuse these options, which would have no effect."""
        usual = Options()
        if any(repr(getattr(self, name)) != repr(getattr(usual, name)) for name in names):
            raise SemiparamError(f"{', '.join(names[:-1])} and {names[-1]} {because}.")


def passes_keywords_to(target: Callable[..., Any]) -> Callable[[_Function], _Function]:
    """Show, in place of a function's ``**keywords``, those that ``target`` takes."""

    def decorate(function: _Function) -> _Function:
        signature = inspect.signature(function)
        own = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
        passed = [
            parameter.replace(kind=parameter.KEYWORD_ONLY)
            for name, parameter in inspect.signature(target).parameters.items()
            if name not in signature.parameters and name != "name"
        ]
        function.__signature__ = signature.replace(parameters=[*own, *passed])  # type: ignore[attr-defined]
        return function

    return decorate
