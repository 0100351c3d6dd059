"""Named parameters, and what depends on them."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

Bounds = tuple[np.ndarray, np.ndarray]
"""Lower limits, and upper ones."""


@dataclass(frozen=True)
class Parameter:
    """A floating parameter. Two of the same name are one."""

    name: str
    start: float
    lower: float = -math.inf
    upper: float = math.inf

    @property
    def scale(self) -> float:
        """A rough size: its value, but no more than its limits span."""
        return min(abs(self.start) or 1.0, self.upper - self.lower)


def starts_of(parameters: Sequence[Parameter]) -> np.ndarray:
    """Return the parameters' starting values."""
    return np.array([parameter.start for parameter in parameters], dtype=float)


def scales_of(parameters: Sequence[Parameter]) -> np.ndarray:
    """Return the parameters' rough sizes."""
    return np.array([parameter.scale for parameter in parameters], dtype=float)


def bounds_of(parameters: Sequence[Parameter]) -> Bounds:
    """Return the parameters' lower and upper limits."""
    return (
        np.array([parameter.lower for parameter in parameters], dtype=float),
        np.array([parameter.upper for parameter in parameters], dtype=float),
    )


def once_each(parameters: Iterable[Parameter]) -> tuple[Parameter, ...]:
    """The first parameter of each name, within the limits of all that have it."""
    first: dict[str, Parameter] = {}
    for parameter in parameters:
        known = first.setdefault(parameter.name, parameter)
        if parameter.lower > known.lower or parameter.upper < known.upper:
            lower, upper = max(known.lower, parameter.lower), min(known.upper, parameter.upper)
            first[known.name] = Parameter(known.name, known.start, lower, upper)
    return tuple(first.values())


class Dependent:
    """Base of immutable dataclasses whose fields hold parameters, or others of these."""

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        """The named parameters on which it depends, in the order of its fields."""
        return once_each(
            parameter
            for part in self._parts()
            for parameter in ((part,) if isinstance(part, Parameter) else part.parameters)
        )

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The names of its parameters."""
        return tuple(parameter.name for parameter in self.parameters)

    @cached_property
    def runs_in_zfit(self) -> bool:
        """Whether evaluating it needs TensorFlow."""
        return any(part.runs_in_zfit for part in self._parts() if isinstance(part, Dependent))

    def fixing(self, values: Mapping[str, float]) -> Any:
        """Return a copy with constants in place of the parameters that have these names."""
        return self if values.keys().isdisjoint(self.names) else self._fixing(values)

    def _fixing(self, values: Mapping[str, float]) -> Any:
        instance: Any = self
        names = [field.name for field in dataclasses.fields(instance)]
        fixed = {name: _fixed(getattr(instance, name), values) for name in names}
        return dataclasses.replace(instance, **fixed)

    def _parts(self) -> Iterator[Parameter | Dependent]:
        instance: Any = self
        for field in dataclasses.fields(instance):
            value = getattr(instance, field.name)
            for part in value if type(value) is tuple else (value,):
                if isinstance(part, Parameter | Dependent):
                    yield part


def _fixed(value: Any, values: Mapping[str, float]) -> Any:
    if type(value) is tuple:
        kept = (part for part in value if not (isinstance(part, Parameter) and part.name in values))
        return tuple(_fixed(part, values) for part in kept)
    return value.fixing(values) if isinstance(value, Dependent) else value
