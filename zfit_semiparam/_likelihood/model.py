"""Channels of components with yields, and the layout of their parameters."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._background.shape import FloatingShape
from .._cells.table import Table
from .components import Component, Parametric, table_of
from .functions import Function, runs_in_zfit, total
from .newton import Bounds, Derivatives, Minimum, inverse_hessian, minimise

Slot = np.ndarray | slice
"""Where a component's own parameters stand in the vector."""


@dataclass(frozen=True, eq=False)
class ChannelModel:
    """Signals and a background, each with its yield."""

    signals: tuple[Component, ...]
    background: Component
    signal_yields: tuple[Function, ...]
    background_yield: Function
    is_control: bool = False
    """Whether it is a control that holds leaked signal, and so sees no transfer factor."""

    @property
    def components(self) -> tuple[Component, ...]:
        """The signals, then the background."""
        return (*self.signals, self.background)

    @property
    def yields(self) -> tuple[Function, ...]:
        """In the order of the components."""
        return (*self.signal_yields, self.background_yield)

    def with_components(self, components: Sequence[Component]) -> ChannelModel:
        """The same yields on other shapes."""
        *signals, background = components
        return replace(self, signals=tuple(signals), background=background)


@dataclass(frozen=True, eq=False)
class Model:
    """Its vector holds the named parameters, then those of each floating shape in turn."""

    channels: tuple[ChannelModel, ...]
    names: tuple[str, ...]
    start: np.ndarray
    limits: Bounds
    constraint: Function | None = None
    """Further terms of the negative log-likelihood."""
    poi: Function | None = None
    """What tests, intervals and limits refer to, if not the total signal yield."""

    @cached_property
    def shapes(self) -> dict[FloatingShape, slice]:
        """Each floating shape once, however many channels share it, with its place."""
        shapes, stop = {}, len(self.names)
        for channel in self.channels:
            for component in channel.components:
                if isinstance(component, FloatingShape) and component not in shapes:
                    shapes[component] = slice(stop, stop := stop + len(component.basis))
        return shapes

    @cached_property
    def size(self) -> int:
        """The length of the parameter vector."""
        return len(self.names) + sum(len(shape.basis) for shape in self.shapes)

    def slot(self, component: Component) -> Slot:
        """Where this component's own parameters stand."""
        if isinstance(component, FloatingShape):
            return self.shapes[component]
        return component.indices if isinstance(component, Parametric) else slice(0)

    @cached_property
    def bounds(self) -> Bounds:
        """The limits of the whole vector."""
        return self.padded(self.limits[0], -np.inf), self.padded(self.limits[1], np.inf)

    @cached_property
    def signal_yield(self) -> Function:
        """The total over the signals in the data."""
        return total([y for c in self.channels if not c.is_control for y in c.signal_yields])

    @cached_property
    def shape_indices(self) -> list[int]:
        """The named parameters on which a signal's shape depends."""
        signals = (signal for channel in self.channels for signal in channel.signals)
        return sorted({int(i) for s in signals if isinstance(s, Parametric) for i in s.indices})

    @cached_property
    def constrained(self) -> np.ndarray:
        """Which named parameters a constraint holds."""
        return np.zeros(len(self.names), bool) if self.constraint is None else self.constraint.used

    def constraint_terms(self, named: np.ndarray) -> Derivatives:
        """The constraints' part of the negative log-likelihood, with gradient and Hessian."""
        assert self.constraint is not None
        value, gradient, hessian = self.constraint(named)
        return value, gradient, np.zeros((len(named),) * 2) if hessian is None else hessian

    def constraints_alone(self, start: np.ndarray) -> tuple[Minimum, np.ndarray]:
        """Their minimum without any data, and there the constrained parameters' covariance."""
        found = minimise(self.constraint_terms, start, self.limits)
        return found, inverse_hessian(found.hessian[np.ix_(self.constrained, self.constrained)])

    @property
    def runs_in_zfit(self) -> bool:
        """Whether evaluating it needs TensorFlow."""
        yields = (function for channel in self.channels for function in channel.yields)
        components = (component for channel in self.channels for component in channel.components)
        return any(map(runs_in_zfit, (*yields, self.constraint, self.poi))) or any(
            isinstance(component, Parametric) and component.runs_in_zfit for component in components
        )

    def padded(self, named: np.ndarray, fill: float = 0.0) -> np.ndarray:
        """Extend values of the named parameters to the whole vector."""
        vector = np.full(self.size, fill)
        vector[: len(named)] = named
        return vector

    def yields(self, channel: ChannelModel, x: np.ndarray) -> np.ndarray:
        """The yield of each component of a channel."""
        return np.array([function(x[: len(self.names)])[0] for function in channel.yields])

    def tables(self, channel: ChannelModel, x: np.ndarray) -> list[Table]:
        """Each component of a channel at these parameters."""
        return [table_of(component, x[self.slot(component)]) for component in channel.components]

    def at_limit(self, x: np.ndarray) -> list[str]:
        """The names of the parameters that sit at a limit."""
        return [
            name
            for name, lower, value, upper in zip(
                self.names, self.limits[0], x, self.limits[1], strict=False
            )
            if not lower < value < upper
        ]

    def starting_at(self, functions: Sequence[Function], targets: Sequence[float]) -> Model:
        """The same model, starting where these functions come as near to the targets as they can.

        Constrained parameters and the signals' shapes stay, unless nothing else can move.
        """
        free = ~self.constrained
        free[self.shape_indices] = False
        if not (free & self.signal_yield.used).any():
            free |= self.signal_yield.used
        start = self.start
        for _ in range(20):
            values, slopes, _ = zip(*(function(start) for function in functions), strict=True)
            jacobian = np.array(slopes) * free
            scales = np.maximum(np.abs(jacobian).max(axis=0), 1e-300)
            shift = np.linalg.pinv(jacobian / scales) @ (np.array(targets) - values) / scales
            before, start = start, np.clip(start + shift, *self.limits)
            if np.allclose(start, before, rtol=1e-9, atol=0):
                break
        return replace(self, start=start)
