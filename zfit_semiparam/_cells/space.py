"""Observables and their range, without zfit."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from .transforms import Box, box_of


@dataclass(frozen=True)
class Space:
    """What is needed of a ``zfit.Space``, under zfit's names."""

    obs: tuple[str, ...]
    box: Box
    labels: tuple[str, ...] = field(default=(), compare=False)
    """For plots; by default the observables' names."""

    @classmethod
    def of(cls, space: Any) -> Space:
        """From a ``zfit.Space``."""
        return cls(tuple(space.obs), box_of(space), tuple(space.labels))

    @property
    def n_obs(self) -> int:
        """The number of observables."""
        return len(self.obs)
