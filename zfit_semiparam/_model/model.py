"""Channels, constraints and the parameter of interest, with the layout of their parameters."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._exceptions import SemiparamError
from .._functions.differences import Derivatives
from .._functions.numbers import Expansion, Function, itself, total
from .._functions.parameters import Bounds, Parameter, bounds_of, once_each, starts_of
from .._shapes.shape import Shape
from .channel import Channel, Component


class Quantity:
    """A function, with its derivatives by all the named parameters of a model."""

    def __init__(self, function: Function, indices: np.ndarray, n_named: int) -> None:
        self.function, self.indices, self.is_linear = function, indices, function.is_linear
        self.used = np.zeros(n_named, dtype=bool)
        self.used[indices] = True

    def value(self, x: np.ndarray) -> float:
        """At the model's vector, or at its named part."""
        return self.function(x[self.indices])[0]

    def __call__(self, x: np.ndarray) -> Expansion:
        value, slope, curvature = self.function(x[self.indices])
        gradient = np.zeros(len(self.used))
        gradient[self.indices] = slope
        if curvature is None:
            return value, gradient, None
        hessian = np.zeros((len(gradient), len(gradient)))
        hessian[np.ix_(self.indices, self.indices)] = curvature
        return value, gradient, hessian


@dataclass(frozen=True, eq=False)
class Model:
    """Its vector holds the named parameters, then the modes of each shape in turn."""

    channels: tuple[Channel, ...]
    names: tuple[str, ...]
    start: np.ndarray
    limits: Bounds
    constraint: Function | None = None
    """Further terms of the negative log-likelihood."""
    poi: Function | None = None
    """What tests, intervals and limits refer to, if not the total signal yield."""

    @classmethod
    def of(
        cls,
        channels: Sequence[Channel],
        constraints: Sequence[Function] = (),
        order: Sequence[Parameter] = (),
    ) -> Model:
        """With every parameter that these depend on; those of ``order`` come first."""
        functions = [*constraints, *filter(None, (channel.leakage for channel in channels))]
        parameters = once_each(
            (
                *order,
                *(p for channel in channels for p in _parameters_of(channel)),
                *(p for function in functions for p in function.parameters),
            )
        )
        names = tuple(parameter.name for parameter in parameters)
        constraint = total(constraints) if constraints else None
        return cls(tuple(channels), names, starts_of(parameters), bounds_of(parameters), constraint)

    @cached_property
    def components(self) -> tuple[Component, ...]:
        """Those of all channels of data."""
        return tuple(part for c in self.channels if not c.control_of for part in c.components)

    @cached_property
    def signals(self) -> tuple[Component, ...]:
        """The signals of all channels of data."""
        return tuple(part for part in self.components if part.role == "signal")

    @cached_property
    def peaks(self) -> tuple[Component, ...]:
        """The signals and the known components of all channels of data."""
        return tuple(part for part in self.components if part.role != "background")

    @cached_property
    def modes(self) -> dict[Shape, slice]:
        """Each shape once, however many components share it, with the place of its modes."""
        modes, stop = {}, len(self.names)
        for component in self.components:
            if component.shape not in modes:
                modes[component.shape] = slice(stop, stop := stop + component.shape.n_modes)
        return modes

    @cached_property
    def users(self) -> dict[Shape, list[Channel]]:
        """For each shape that is a background, the channels of data that have it as theirs."""
        users: dict[Shape, list[Channel]] = {}
        for channel in self.channels:
            if not channel.control_of:
                users.setdefault(channel.background.shape, []).append(channel)
        return users

    @cached_property
    def size(self) -> int:
        """The length of the parameter vector."""
        return next(reversed(self.modes.values())).stop

    @cached_property
    def _places(self) -> dict[str, int]:
        return {name: i for i, name in enumerate(self.names)}

    def indices(self, names: Sequence[str]) -> np.ndarray:
        """Where the parameters of these names stand in the vector."""
        return np.array([self._places[name] for name in names], dtype=np.intp)

    def slot(self, shape: Shape) -> np.ndarray:
        """Where a shape's values stand in the vector."""
        modes = np.arange(self.modes[shape].start, self.modes[shape].stop)
        return np.concatenate((self.indices(shape.names), modes)) if shape.parameters else modes

    @cached_property
    def _quantities(self) -> dict[Function, Quantity]:
        return {}

    def quantity(self, function: Function) -> Quantity:
        """A function of some of the named parameters, as one of them all."""
        if function not in self._quantities:
            indices = self.indices(function.names)
            self._quantities[function] = Quantity(function, indices, len(self.names))
        return self._quantities[function]

    def parameter(self, name: str) -> Function:
        """The floating parameter of this name."""
        if name not in self._places:
            raise SemiparamError(
                f"{name!r} is not a floating parameter of this fit; those are {list(self.names)}."
            )
        i = self._places[name]
        return itself(Parameter(name, self.start[i], self.limits[0][i], self.limits[1][i]))

    @cached_property
    def bounds(self) -> Bounds:
        """The limits of the whole vector."""
        return self.padded(self.limits[0], -np.inf), self.padded(self.limits[1], np.inf)

    @cached_property
    def signal_yield(self) -> Function:
        """The total over the signals in the data."""
        return total([signal.events for signal in self.signals])

    @property
    def interest(self) -> Function:
        """The parameter of interest."""
        return self.poi or self.signal_yield

    @cached_property
    def tested(self) -> tuple[Component, ...]:
        """The components whose yields the parameter of interest scales."""
        used = self.quantity(self.interest).used
        if (used & ~self.constrained).any():  # a known component may share the luminosity
            used = used & ~self.constrained
        return tuple(
            part
            for part in self.components
            if part.role != "background" and used[self.indices(part.events.names)].any()
        )

    @cached_property
    def shape_indices(self) -> list[int]:
        """The named parameters on which the shape of a signal or a known component depends."""
        return sorted({self._places[name] for part in self.peaks for name in part.shape.names})

    @cached_property
    def constrained(self) -> np.ndarray:
        """Which named parameters a constraint holds."""
        if self.constraint is None:
            return np.zeros(len(self.names), bool)
        return self.quantity(self.constraint).used

    def constraint_terms(self, named: np.ndarray) -> Derivatives:
        """The constraints' part of the negative log-likelihood, with gradient and Hessian."""
        assert self.constraint is not None
        value, gradient, hessian = self.quantity(self.constraint)(named)
        return value, gradient, np.zeros((len(gradient),) * 2) if hessian is None else hessian

    @property
    def runs_in_zfit(self) -> bool:
        """Whether evaluating it needs TensorFlow."""
        parts = [self.constraint, self.poi, *(channel.leakage for channel in self.channels)]
        shapes = any(
            part.shape.runs_in_zfit or part.events.runs_in_zfit for part in self.components
        )
        return shapes or any(part.runs_in_zfit for part in parts if part)

    def padded(self, named: np.ndarray, fill: float = 0.0) -> np.ndarray:
        """Extend values of the named parameters to the whole vector."""
        vector = np.full(self.size, fill)
        vector[: len(named)] = named
        return vector

    def events(self, components: Sequence[Component], x: np.ndarray) -> np.ndarray:
        """The yield of each of these components."""
        return np.array([self.quantity(part.events).value(x) for part in components])

    def at_limit(self, x: np.ndarray) -> list[str]:
        """The names of the parameters that sit at a limit."""
        return [
            name
            for name, lower, value, upper in zip(
                self.names, self.limits[0], x, self.limits[1], strict=False
            )
            if not lower < value < upper
        ]

    def with_shapes(self, change: Callable[[Shape], Shape]) -> Model:
        """The model with each shape changed once, so that what was shared stays shared."""
        new = {shape: change(shape) for shape in self.modes}
        if all(changed is shape for shape, changed in new.items()):
            return self
        return self.with_components(
            lambda c: c if new[c.shape] is c.shape else replace(c, shape=new[c.shape])
        )

    def afresh(self) -> Model:
        """The model whose shapes decide everything anew, as a toy needs."""
        return self.with_shapes(lambda shape: shape.afresh())

    def free_shape(self) -> dict[str, float]:
        """The starting value of each parameter of a tested shape that nothing holds."""
        names = {name for part in self.tested for name in part.shape.names}
        names -= {name for part in self.components for name in part.events.names}
        free = zip(self.names, self.start.tolist(), ~self.constrained, strict=True)
        return {name: value for name, value, is_free in free if is_free and name in names}

    def with_components(self, change: Callable[[Component], Component]) -> Model:
        """The model with each component changed; it must need no new parameter."""
        channels = (replace(c, components=tuple(map(change, c.components))) for c in self.channels)
        return replace(self, channels=tuple(channels))

    def fixing(self, values: Mapping[str, float]) -> Model:
        """The model with constants in place of some named parameters."""
        model = self.with_shapes(lambda shape: shape.fixing(values))
        model = model.with_components(lambda own: replace(own, events=own.events.fixing(values)))
        kept = np.array([name not in values for name in self.names])
        return Model(
            tuple(
                replace(c, leakage=c.leakage and c.leakage.fixing(values)) for c in model.channels
            ),
            tuple(name for name in self.names if name not in values),
            self.start[kept],
            (self.limits[0][kept], self.limits[1][kept]),
            self.constraint and self.constraint.fixing(values),
            self.poi and self.poi.fixing(values),
        )

    def starting_at(self, functions: Sequence[Function], targets: Sequence[float]) -> Model:
        """The same model, starting where these functions come as near to the targets as they can.

        Constrained parameters and the peaks' shapes stay, unless no signal could else move.
        """
        free, of_signals = ~self.constrained, self.quantity(self.signal_yield).used
        free[self.shape_indices] = False
        if not (free & of_signals).any():
            free |= of_signals
        start, quantities = self.start, [self.quantity(function) for function in functions]
        for _ in range(20):
            values, slopes, _ = zip(*(quantity(start) for quantity in quantities), strict=True)
            jacobian = np.array(slopes) * free
            scales = np.maximum(np.abs(jacobian).max(axis=0), 1e-300)
            shift = np.linalg.lstsq(jacobian / scales, np.subtract(targets, values))[0] / scales
            before, start = start, np.clip(start + shift * jacobian.any(axis=0), *self.limits)
            if all(q.is_linear for q in quantities) and not self.at_limit(start):
                break
            if np.allclose(start, before, rtol=1e-9, atol=0):
                break
        return replace(self, start=start)

    def filling(self, sizes: Sequence[float], least: float = 0.0) -> Model:
        """The same model, starting where the backgrounds fill the channels up to these sizes.

        Each takes at least the share ``least``.
        """
        others = [peak for channel in self.channels for peak in channel.others]
        rests = [
            max(size - self.events(channel.others, self.start).sum(), least * size)
            for channel, size in zip(self.channels, sizes, strict=True)
        ]
        components = [*others, *(channel.background for channel in self.channels)]
        targets = [*self.events(others, self.start), *rests]
        return self.starting_at([part.events for part in components], targets)


def _parameters_of(channel: Channel) -> Iterator[Parameter]:
    """In the order in which results have always listed them."""
    for part in (
        *(peak.events for peak in channel.others),
        *(part.shape for part in channel.components),
        channel.background.events,
    ):
        yield from part.parameters
