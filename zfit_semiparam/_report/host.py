"""What a result asks of the side on which its model was declared."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np

from .._cells.table import Table
from .._exceptions import SemiparamError
from .._functions.numbers import Function
from .._model.channel import Channel
from .._model.model import Model
from .._toys.bootstrap import BootstrapResult


class Host:
    """For a model that was declared directly, as the command's is. The border with zfit has
    a subclass, which also gives zfit's objects."""

    has_nested_estimates = False
    """Whether some estimate hides in a user's PDF, where toys cannot make it again."""

    def function(self, param: Any, model: Model) -> Function:
        """The function that a user's parameter, or its name, stands for."""
        return model.parameter(getattr(param, "name", param))

    def parameters(self, model: Model) -> Sequence[Any]:
        """An object with a ``name`` for each named parameter."""
        return [model.parameter(name).parameters[0] for name in model.names]

    def table_of(self, pdf: Any, channel: Channel) -> Table | None:
        """The density of a user's PDF; ``None`` for anything else."""
        return None

    def needs_own_replicas(self, minimizer: Any, output: Any) -> bool:
        """Whether only `bootstrap` can resample this fit."""
        return False

    def bootstrap(self, result: Any, n: int, seed: Any, minimizer: Any, **running: Any) -> Any:
        """Replicas of zfit's own loss."""
        _without_zfit()

    def show_errors(self, result: Any, replicas: BootstrapResult) -> None:
        """Add the replicas' errors to zfit's result."""

    def pdf(self, channel: str, name: str) -> Any:
        """A component, or a sum that was taken apart, as an extended zfit PDF."""
        _without_zfit()

    def model(self, channel: str) -> Any:
        """A channel as a zfit ``SumPDF``."""
        _without_zfit()

    def minimise(self, minimizer: Any = None) -> Any:
        """zfit's ``FitResult``, from a start at our minimum. The parameters stay as they are."""
        _without_zfit()

    def vector_of(self, result: Any) -> np.ndarray:
        """Where a ``FitResult`` of `minimise` ended, as the model's vector."""
        _without_zfit()


def _without_zfit() -> NoReturn:
    raise SemiparamError("This model was declared without zfit, so it has no zfit objects.")
