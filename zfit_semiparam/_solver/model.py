"""A sum of components with yields, and the layout of its parameters."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._density.newton import Bounds
from .._density.shape import FloatingShape
from .._density.table import Table
from .components import Component, Density, Parametric


@dataclass(frozen=True, eq=False)
class Model:
    """Signals and, last, a background.

    The parameter vector holds the named parameters, then those of each floating shape in turn.
    """

    components: tuple[Component, ...]
    names: tuple[str, ...]
    start: np.ndarray
    limits: Bounds
    yield_matrix: np.ndarray
    """The yields are ``yield_matrix @ named parameters + yield_offset``."""
    yield_offset: np.ndarray
    constraint: Parametric | None = None
    """Further terms of the negative log-likelihood, on the named parameters."""

    @cached_property
    def slots(self) -> list[np.ndarray | slice]:
        """Where each component's own parameters stand in the vector."""
        slots: list[np.ndarray | slice] = []
        stop = len(self.names)
        for component in self.components:
            size = len(component.basis) if isinstance(component, FloatingShape) else 0
            slots.append(
                component.indices if isinstance(component, Parametric) else slice(stop, stop + size)
            )
            stop += size
        return slots

    @cached_property
    def size(self) -> int:
        """The length of the parameter vector."""
        return len(self.names) + sum(
            len(c.basis) for c in self.components if isinstance(c, FloatingShape)
        )

    @cached_property
    def bounds(self) -> Bounds:
        """The limits of the whole vector."""
        return self.padded(self.limits[0], -np.inf), self.padded(self.limits[1], np.inf)

    @cached_property
    def signal_row(self) -> np.ndarray:
        """The derivative of the total signal yield by the vector."""
        return self.padded(self.yield_matrix[:-1].sum(axis=0))

    @cached_property
    def signal_shape_indices(self) -> list[int]:
        """The named parameters on which a signal's shape depends."""
        return sorted(
            {int(i) for c in self.components[:-1] if isinstance(c, Parametric) for i in c.indices}
        )

    def padded(self, named: np.ndarray, fill: float = 0.0) -> np.ndarray:
        """Extend values of the named parameters to the whole vector."""
        vector = np.full(self.size, fill)
        vector[: len(named)] = named
        return vector

    def yields(self, x: np.ndarray) -> np.ndarray:
        """The yield of each component."""
        return self.yield_matrix @ x[: len(self.names)] + self.yield_offset

    def signal_yield(self, x: np.ndarray) -> float:
        """The total over the signals."""
        return float(self.yields(x)[:-1].sum())

    def at_limit(self, x: Iterable[float]) -> list[str]:
        """The names of the parameters that sit at a limit."""
        return [
            name
            for name, lower, value, upper in zip(
                self.names, self.limits[0], x, self.limits[1], strict=False
            )
            if not lower < value < upper
        ]

    def with_component(self, number: int, component: Component) -> Model:
        """The same model with one shape replaced."""
        components = list(self.components)
        components[number] = component
        return replace(self, components=tuple(components))

    def with_parametric(
        self,
        number: int,
        function: Callable[[np.ndarray, np.ndarray], np.ndarray],
        parameters: Mapping[str, Sequence[float]],
        steps: np.ndarray,
    ) -> Model:
        """The same model with one shape a function of new parameters: (start, lower, upper)."""
        start, lower, upper = np.reshape(list(parameters.values()), (-1, 3)).T
        indices = len(self.names) + np.arange(len(start))
        return replace(
            self.with_component(number, Parametric(function, indices, steps, (lower, upper))),
            names=(*self.names, *parameters),
            start=np.append(self.start, start),
            limits=(np.append(self.limits[0], lower), np.append(self.limits[1], upper)),
            yield_matrix=np.pad(self.yield_matrix, ((0, 0), (0, len(start)))),
        )

    def starting_at(self, yields: Sequence[float]) -> Model:
        """The same model, starting as near to these yields as the limits allow."""
        shift = np.linalg.pinv(self.yield_matrix) @ (np.array(yields) - self.yields(self.start))
        return replace(self, start=np.clip(self.start + shift, *self.limits))


def yields_only(tables: Sequence[Table], background: Component, yields: Sequence[float]) -> Model:
    """Signals of fixed shape on a background, with free yields."""
    size = len(tables) + 1
    return Model(
        components=(*tables, background),
        names=(*(f"signal_yield_{i}" for i in range(len(tables))), "background_yield"),
        start=np.array(yields, dtype=float),
        limits=(np.full(size, -np.inf), np.full(size, np.inf)),
        yield_matrix=np.eye(size),
        yield_offset=np.zeros(size),
    )


def yield_floor(signal: Table, background: Density, n_events: float) -> float:
    """The most negative yield allowed: thrice the deficit that empties the peak, and five events.

    With no event under the peak the likelihood would otherwise grow without bound.
    """
    point, height = signal.peak
    return -3 * n_events * float(background(point)[0]) / height - 5
