"""A channel of named components."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

from .._cells.space import Space
from .._functions.numbers import Function
from .._shapes.shape import Shape

Role = Literal["signal", "known", "background"]


@dataclass(frozen=True, eq=False)
class Component:
    """Events of one origin."""

    name: str
    role: Role
    shape: Shape
    events: Function
    label: str = field(default="", compare=False)
    """What the user's PDF is called, if not ``name``."""
    part_of: str = field(default="", compare=False)
    """The name of the user's sum of PDFs, if it was taken out of one."""


@dataclass(frozen=True, eq=False)
class Channel:
    """What one sample of data is made of. Exactly one component is the background."""

    name: str
    """Empty for the only channel of a plain fit."""
    space: Space
    components: tuple[Component, ...]
    leakage: Function | None = None
    """The control's signal events for each one in the data."""
    control_of: Shape | None = None
    """For a control that the likelihood takes as a channel, the background that it shows."""

    @property
    def sample(self) -> str:
        """The name of its data among the samples."""
        return (self.control_of and self.control_of.control) or data_name(self.name)

    @cached_property
    def signals(self) -> tuple[Component, ...]:
        """The components that are looked for."""
        return tuple(part for part in self.components if part.role == "signal")

    @cached_property
    def background(self) -> Component:
        """The component that takes up whatever the others leave."""
        return next(part for part in self.components if part.role == "background")

    @cached_property
    def others(self) -> tuple[Component, ...]:
        """The signals and the known components."""
        return tuple(part for part in self.components if part.role != "background")

    def about(self, message: str) -> str:
        """A message, with the channel's name if it has one."""
        return f"{self.name}: {message}" if self.name else message


def data_name(channel: str) -> str:
    """What the data of the channel with this name are called among the samples."""
    return f"data of {channel}"
