"""What an analysis consists of, apart from what it observes."""

from __future__ import annotations

from dataclasses import dataclass, field

from .._background.recipe import Recipe
from .._cells.observed import Observed
from .._cells.transforms import Box
from .._likelihood.functions import Function
from .._likelihood.model import Model


@dataclass(frozen=True, eq=False)
class Category:
    """A channel's range, and how its estimated components are made."""

    box: Box
    recipes: dict[int, Recipe] = field(default_factory=dict)
    """By the component's number; the background is the last."""
    ready_made: frozenset[int] = frozenset()
    """Those of them that the model already holds; the others there are placeholders."""
    leakage: Function | None = None
    """The control's signal events for each one in the data."""
    name: str = ""
    observables: tuple[str, ...] = ("x", "y", "z")


@dataclass(frozen=True, eq=False)
class Observation:
    """A channel's data, and the sample behind each component that has one of its own."""

    data: Observed
    controls: dict[int, Observed] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Analysis:
    """A model, and a category for each of its channels."""

    model: Model
    categories: tuple[Category, ...]
