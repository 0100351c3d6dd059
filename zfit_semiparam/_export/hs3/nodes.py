"""The variables, functions and distributions of an HS3 document, as they are gathered."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ..names import Names

# What our formulae call, what ROOT's formulae know, and what a workspace has of its own.
_RESERVED = (
    "exp|erf|pow|min|max|sqrt|tanh|TMath|ROOT|pi|true|false|(?i:inf|infinity|nan)|weight|"
    "obsData|ModelConfig|simPdf|channelCat"
)


class BinnedAxis(NamedTuple):
    """An observable and its bins."""

    name: str
    edges: np.ndarray

    def to_dict(self) -> dict[str, Any]:
        """Return the axis as HS3 has it."""
        return {"name": self.name, "edges": self.edges.tolist()}


class Nodes:
    """Each method adds a node under a safe name like the one asked for, and gives that name."""

    def __init__(self) -> None:
        self.name = Names(_RESERVED)
        self.variables: dict[str, dict[str, Any]] = {}
        self.functions: list[dict[str, Any]] = []
        self.distributions: list[dict[str, Any]] = []
        self.global_observables: list[str] = []
        self._one: str | None = None

    def variable(self, stem: str, value: float, limits: Iterable[float], error: float) -> str:
        """A floating parameter; Minuit takes its first steps from the error."""
        name, (lower, upper) = self.name(stem), map(float, limits)
        self.variables[name] = {"value": float(value), "min": lower, "max": upper}
        self.variables[name]["err"] = float(error)
        return name

    def constant(self, stem: str, value: float) -> str:
        """A number that the workspace's user can change."""
        self.variables[name := self.name(stem)] = {"value": float(value), "const": True}
        if value > 0:  # RooFit warns of a width that could be set below zero
            self.variables[name] |= {"min": float(value) / 1e3, "max": float(value) * 1e3}
        return name

    @property
    def one(self) -> str:
        """The constant 1."""
        self._one = self._one or self.constant("one", 1.0)
        return self._one

    def function(self, stem: str, kind: str, **fields: Any) -> str:
        """Add a function of one of HS3's types."""
        self.functions.append({"name": (name := self.name(stem)), "type": kind, **fields})
        return name

    def distribution(self, stem: str, kind: str, **fields: Any) -> str:
        """Add a distribution of one of HS3's types."""
        self.distributions.append({"name": (name := self.name(stem)), "type": kind, **fields})
        return name

    def formula(self, stem: str, expression: str) -> str:
        """An expression in nodes' names and numbers; a mere name or number needs no function."""
        if expression.isidentifier():
            return expression
        try:
            return self.constant(stem, float(expression.strip("()")))
        except ValueError:
            return self.function(stem, "generic_function", expression=expression)

    def histogram(self, stem: str, axis: BinnedAxis, heights: np.ndarray) -> str:
        """A function that is constant in each bin."""
        data = {"axes": [axis.to_dict()], "contents": heights.tolist()}
        return self.function(stem, "histogram", data=data)

    def stepwise(self, stem: str, expression: str, histogram: str) -> str:
        """A formula that RooFit integrates by its values at the centres of a histogram's bins.

        It does so for an interpolation, whereas it would integrate a bare formula's steps slowly
        and roughly. This one goes all the way from the histogram to the formula.
        """
        formula = [self.formula(f"{stem}_formula", expression)]
        ends = {"nom": histogram, "low": formula, "high": formula, "vars": [self.one]}
        return self.function(
            stem, "interpolation", **ends, interpolationCodes=[0], positiveDefinite=False
        )

    def constraint(self, mean: str, observed: float, width: float) -> str:
        """A normal measurement of a node, in the form from which RooStats makes Asimov data."""
        self.global_observables.append(x := self.name(f"{mean}_observed"))
        self.variables[x] = {"value": float(observed), "const": True}  # limits would cut the normal
        sigma = self.constant(f"{mean}_sigma", width)
        return self.distribution(f"{mean}_constraint", "gaussian_dist", x=x, mean=mean, sigma=sigma)


def number(value: float) -> str:
    """Return a number as text that may stand anywhere in a formula."""
    text = f"{value + 0.0:.14g}"
    text += ".0" * text.lstrip("-").isdigit()  # C++ would divide integers
    return f"({text})" if value < 0 else text
