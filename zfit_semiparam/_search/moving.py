"""A model with one of its parameters held at each of some values."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from .._exceptions import SemiparamError
from .._model.channel import Component
from .._model.model import Model


class Moving:
    """A model whose signals follow the parameter ``over``; those that do not are known peaks."""

    def __init__(self, model: Model, over: str, label: str = "") -> None:
        self.name, self.label = over, label or over
        if not any(part.role == "signal" and over in part.shape.names for part in model.components):
            raise SemiparamError(f"No signal's shape depends on {over!r}, so nothing moves.")
        if model.poi is not None and model.poi.is_parameter and model.poi.names == (over,):
            raise SemiparamError(f"{over!r} is scanned, so it cannot be the poi.")

        def with_role(part: Component) -> Component:
            stays = part.role == "signal" and over not in part.shape.names
            return replace(part, role="known") if stays else part

        self.model = model.with_components(with_role)
        if model.poi is None and set(self.model.signal_yield.names) <= {over}:
            raise SemiparamError("The yield of the signal that moves is fixed; let it float.")

    def require_allowed(self, *values: float) -> None:
        """Refuse what lies outside the parameter's limits, or outside the signal's templates."""
        self._require_within_limits(values)
        for value in (min(values), max(values)):
            self.model.fixing({self.name: float(value)})

    def _require_within_limits(self, values: Sequence[float]) -> None:
        (over,) = self.model.parameter(self.name).parameters
        if outside := [value for value in values if not over.lower <= value <= over.upper]:
            raise SemiparamError(
                f"The value {outside[0]:g} lies outside the limits ({over.lower:g}, "
                f"{over.upper:g}) of {self.name!r}; widen them."
            )

    def at(self, value: float) -> Model:
        """Return the model at this value, in which a channel that misses the peak has no signal."""
        self._require_within_limits([value])
        model = self.model.fixing({self.name: float(value)})
        if len({channel.space.box for channel in model.channels}) == 1:
            return model
        missed = [
            part for c in model.channels for part in c.signals if not _peaks_inside(model, part)
        ]
        channels = tuple(
            replace(channel, components=tuple(c for c in channel.components if c not in missed))
            for channel in model.channels
        )
        if not any(channel.signals for channel in channels):
            raise SemiparamError("The signal peaks in no channel's range.")
        return replace(model, channels=channels)


def _peaks_inside(model: Model, signal: Component) -> bool:
    """Cut to a range that it misses, a signal would put its whole yield at the nearest limit."""
    try:
        table = signal.shape.table(model.padded(model.start)[model.slot(signal.shape)])
    except SemiparamError:
        return False
    return all(
        nodes[0] < x < nodes[-1] for x, nodes in zip(*table.peak[0], table.grid.nodes, strict=True)
    )
