"""Our built-in formulae as RooFit's distributions, each with its integral in closed form."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._cells.transforms import Limits
from ..._functions import formulae
from ..._functions.densities import Normalised, Sum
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
    """Whether this is one of our formulae or a sum of them, normalised in this range."""
    if isinstance(density, Sum):
        return all(is_built_in(part, limits) for part in density.parts)
    return (
        isinstance(density, Normalised)
        and tuple(density.limits) == tuple(limits)
        and isinstance(density.density, formulae.Formula)
        and density.density.shape in _WRITERS
    )


@dataclass(frozen=True)
class Peaks:
    """Writes those for which `is_built_in` holds."""

    solution: Solution
    parameters: Parameters
    nodes: Nodes

    def pieces(self, stem: str, density: Density, limits: Limits) -> list[Piece]:
        """The distributions whose sum it is."""
        if isinstance(density, Sum):
            shares = [self.parameters.function(f"{stem}_share", own) for own in density.fractions]
            whole = " + ".join(shares)
            return [
                piece._replace(share=f"{piece.share or '1.0'}*{share}/({whole})")
                for i, (part, share) in enumerate(zip(density.parts, shares, strict=True))
                for piece in self.pieces(f"{stem}_{i + 1}", part, limits)
            ]
        assert isinstance(density, Normalised)
        formula = density.density
        assert isinstance(formula, formulae.Formula)
        write, names = _WRITERS[formula.shape]
        arguments = [
            _Argument(self.parameters.function(f"{stem}_{name}", own), self._value(own))
            for name, own in zip(names.split(), formula.arguments, strict=True)
        ]
        return list(write(_Setting(stem, limits, self.nodes), *arguments))

    def _value(self, function: Function) -> float:
        return float(self.solution.model.quantity(function).value(self.solution.named))


class _Argument(NamedTuple):
    name: str
    value: float

    def __str__(self) -> str:
        return self.name


class _Setting(NamedTuple):
    stem: str
    limits: Limits
    nodes: Nodes


def _gaussian(mean: object, sigma: object) -> Piece:
    fields = {"mean": str(mean), "sigma": str(sigma)}
    return Piece(
        "gaussian_dist", "x", fields, lambda x: f"erf({_ROOT_HALF}*({x} - {mean})/{sigma})"
    )


def _gauss(_: _Setting, mean: _Argument, sigma: _Argument) -> Iterator[Piece]:
    yield _gaussian(mean, sigma)


def _voigt(
    setting: _Setting, mean: _Argument, sigma: _Argument | str, gamma: _Argument
) -> Iterator[Piece]:
    """HS3 has no Voigtian. A Breit-Wigner is a sum of Gaussians of width γ/u, with a normal u."""
    stem, limits, nodes = setting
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


def _cauchy(setting: _Setting, mean: _Argument, gamma: _Argument) -> Iterator[Piece]:
    return _voigt(setting, mean, "0.0", gamma)


def _tailed(t: str, tails: dict[str, tuple[object, _Argument]]) -> str:
    """The integral up to ``t`` of a unit Gaussian with power laws, by their side's sign."""
    core, terms = t, []
    for sign, (alpha, n) in tails.items():
        core = f"max({core}, -{alpha})" if sign == "-" else f"min({core}, {alpha})"
        # n = 1 would divide by zero, and anything much nearer to it would be noisy.
        power = f"({number(1.0 if abs(n.value - 1) > 1e-5 else 1 - 3e-5)} - {n})"
        rise = f"pow(1.0 + max({sign}{t} - {alpha}, 0.0)*{alpha}/{n}, {power}) - 1.0"
        terms.append(f" {sign} exp(-0.5*{alpha}*{alpha})*{n}/{alpha}*({rise})/{power}")
    return f"({_ROOT_HALF_PI}*erf({_ROOT_HALF}*{core}){''.join(terms)})"


def _crystal_ball(
    _: _Setting, mean: _Argument, sigma: _Argument, alpha: _Argument, n: _Argument
) -> Iterator[Piece]:
    tail: dict[str, tuple[object, _Argument]]
    tail = {"-": (alpha, n)} if alpha.value > 0 else {"+": (f"(-{alpha})", n)}
    fields = {"m0": mean.name, "sigma": sigma.name, "alpha": alpha.name, "n": n.name}
    yield Piece("crystalball_dist", "m", fields, lambda x: _tailed(f"({x} - {mean})/{sigma}", tail))


def _double_crystal_ball(
    _: _Setting, mean: _Argument, sigma: _Argument, *rest: _Argument
) -> Iterator[Piece]:
    tails: dict[str, tuple[object, _Argument]] = {"-": (rest[0], rest[1]), "+": (rest[2], rest[3])}
    keys = "m0", "sigma_L", "sigma_R", "alpha_L", "n_L", "alpha_R", "n_R"
    fields = dict(zip(keys, map(str, (mean, sigma, sigma, *rest)), strict=True))
    kind = "crystalball_doublesided_dist"
    yield Piece(kind, "m", fields, lambda x: _tailed(f"({x} - {mean})/{sigma}", tails))


def _exponential(setting: _Setting, slope: _Argument, origin: _Argument) -> Iterator[Piece]:
    fields = {"c": setting.nodes.formula(f"{setting.stem}_decay", f"-1.0*{slope}")}
    yield Piece("exponential_dist", "x", fields, lambda x: f"exp({slope}*({x} - {origin}))")


_WRITERS: dict[Callable[..., np.ndarray], tuple[Callable[..., Iterator[Piece]], str]] = {
    formulae.gauss: (_gauss, "mean sigma"),
    formulae.cauchy: (_cauchy, "mean gamma"),
    formulae.voigt: (_voigt, "mean sigma gamma"),
    formulae.crystal_ball: (_crystal_ball, "mean sigma alpha n"),
    formulae.double_crystal_ball: (_double_crystal_ball, "mean sigma alphal nl alphar nr"),
    formulae.exponential: (_exponential, "slope origin"),
}
