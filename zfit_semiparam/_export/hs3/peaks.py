"""Our built-in formulae as RooFit's distributions, each with its integral in closed form."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._cells.transforms import Limits
from ..._functions.densities import ClosedForm, Normalised, Sum
from ..._functions.differences import Density
from ..._functions.numbers import Function
from ..._inference.solution import Solution
from .nodes import Nodes, number
from .parameters import Parameters

_LOG_STEP = 0.4  # between the Gaussians that make a Breit-Wigner, which is then right to 1e-4
_ROOT_HALF, _ROOT_HALF_PI = number(math.sqrt(0.5)), number(math.sqrt(math.pi / 2))


class Piece(NamedTuple):
    """A distribution of one of HS3's types."""

    kind: str
    observable: str
    """What that type calls it."""
    fields: dict[str, str]
    primitive: Callable[[str], str]
    """A formula for its integral up to a point, but for a factor and a constant."""
    share: str = ""
    """A formula for its part of the whole within the range; empty if it is the whole."""


def is_built_in(density: Density | None, limits: Limits) -> bool:
    """Whether RooFit has this formula or sum of formulae, normalised in this range."""
    if isinstance(density, Sum):
        return all(is_built_in(part, limits) for part in density.parts)
    return (
        isinstance(density, Normalised)
        and tuple(density.limits) == tuple(limits)
        and isinstance(density.density, ClosedForm)
        and hasattr(_Writer, density.density.function.__name__)
    )


@dataclass(frozen=True)
class Peaks:
    """Writes the densities for which `is_built_in` holds."""

    solution: Solution
    parameters: Parameters
    nodes: Nodes

    def pieces(self, stem: str, density: Density, limits: Limits) -> list[Piece]:
        """Return the distributions whose sum is the density."""
        if isinstance(density, Sum):
            shares = [self.parameters.function(f"{stem}_share", f) for f in density.fractions]
            whole = " + ".join(shares)
            return [
                piece._replace(share=f"{piece.share or '1.0'}*{share}/({whole})")
                for i, (part, share) in enumerate(zip(density.parts, shares, strict=True))
                for piece in self.pieces(f"{stem}_{i + 1}", part, limits)
            ]
        assert isinstance(density, Normalised)
        formula = density.density
        assert isinstance(formula, ClosedForm)
        _, *names = inspect.signature(formula.function).parameters
        arguments = [
            _Node(self.parameters.function(f"{stem}_{name}", argument), self._value(argument))
            for name, argument in zip(names, formula.arguments, strict=True)
        ]
        write = getattr(_Writer(stem, limits, self.nodes), formula.function.__name__)
        return list(write(*arguments))

    def _value(self, function: Function) -> float:
        return float(self.solution.model.quantity(function).value(self.solution.named))


class _Node(NamedTuple):
    """A formula's argument: the name of its node, and its fitted value."""

    name: str
    value: float

    def __str__(self) -> str:
        return self.name


def _gaussian(mean: object, sigma: object) -> Piece:
    fields = {"mean": str(mean), "sigma": str(sigma)}
    return Piece(
        "gaussian_dist", "x", fields, lambda x: f"erf({_ROOT_HALF}*({x} - {mean})/{sigma})"
    )


def _tailed(t: str, tails: dict[str, tuple[object, _Node]]) -> str:
    """The integral up to ``t`` of a unit Gaussian with power laws, by their side's sign."""
    core, terms = t, []
    for sign, (alpha, n) in tails.items():
        core = f"max({core}, -{alpha})" if sign == "-" else f"min({core}, {alpha})"
        # n = 1 would divide by zero, and anything much nearer to it would be noisy.
        power = f"({number(1.0 if abs(n.value - 1) > 1e-5 else 1 - 3e-5)} - {n})"
        rise = f"pow(1.0 + max({sign}{t} - {alpha}, 0.0)*{alpha}/{n}, {power}) - 1.0"
        terms.append(f" {sign} exp(-0.5*{alpha}*{alpha})*{n}/{alpha}*({rise})/{power}")
    return f"({_ROOT_HALF_PI}*erf({_ROOT_HALF}*{core}){''.join(terms)})"


class _Writer(NamedTuple):
    """Has a method for each function of `formulae` that RooFit knows; others are tabulated."""

    stem: str
    limits: Limits
    nodes: Nodes

    def gauss(self, mean: _Node, sigma: _Node) -> Iterator[Piece]:
        yield _gaussian(mean, sigma)

    def voigt(self, mean: _Node, sigma: _Node | str, gamma: _Node) -> Iterator[Piece]:
        """HS3 has no Voigtian. A Breit-Wigner is a sum of Gaussians of width γ/u, u normal."""
        stem, limits, nodes = self
        lower, upper = map(number, limits)
        widest = math.log(0.01 * min(max(abs(gamma.value) / np.ptp(limits), 1e-8), 1.0))
        pieces, masses = [], []
        for i, u in enumerate(np.exp(np.arange(math.log(4.5), widest, -_LOG_STEP)).tolist()):
            width = f"sqrt({sigma}*{sigma} + pow({gamma}/{number(u)}, 2))"
            pieces.append(piece := _gaussian(mean, nodes.formula(f"{stem}_sigma_{i + 1}", width)))
            inside = f"{piece.primitive(upper)} - {piece.primitive(lower)}"
            weight = number(u * math.exp(-u * u / 2))
            masses.append(nodes.formula(f"{stem}_weight_{i + 1}", f"{weight}*({inside})"))
        whole = nodes.function(f"{stem}_weights", "sum", summands=masses)
        return (p._replace(share=f"{mass}/{whole}") for p, mass in zip(pieces, masses, strict=True))

    def cauchy(self, mean: _Node, gamma: _Node) -> Iterator[Piece]:
        return self.voigt(mean, "0.0", gamma)

    def crystal_ball(self, mean: _Node, sigma: _Node, alpha: _Node, n: _Node) -> Iterator[Piece]:
        tail: dict[str, tuple[object, _Node]]
        tail = {"-": (alpha, n)} if alpha.value > 0 else {"+": (f"(-{alpha})", n)}
        fields = {"m0": mean.name, "sigma": sigma.name, "alpha": alpha.name, "n": n.name}
        kind = "crystalball_dist"
        yield Piece(kind, "m", fields, lambda x: _tailed(f"({x} - {mean})/{sigma}", tail))

    def double_crystal_ball(self, mean: _Node, sigma: _Node, *rest: _Node) -> Iterator[Piece]:
        tails: dict[str, tuple[object, _Node]] = {"-": (rest[0], rest[1]), "+": (rest[2], rest[3])}
        keys = "m0", "sigma_L", "sigma_R", "alpha_L", "n_L", "alpha_R", "n_R"
        fields = dict(zip(keys, map(str, (mean, sigma, sigma, *rest)), strict=True))
        kind = "crystalball_doublesided_dist"
        yield Piece(kind, "m", fields, lambda x: _tailed(f"({x} - {mean})/{sigma}", tails))

    def exponential(self, slope: _Node, origin: _Node) -> Iterator[Piece]:
        fields = {"c": self.nodes.formula(f"{self.stem}_decay", f"-1.0*{slope}")}
        yield Piece("exponential_dist", "x", fields, lambda x: f"exp({slope}*({x} - {origin}))")
