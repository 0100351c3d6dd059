"""A fit as a datacard with its shapes, for CMS's Combine."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from .assembly import WorkspaceBuilder, YieldTerm
from .exported import Exported
from .folders import checked_folder
from .modes import Modes, Place
from .names import Names
from .templates import MorphedTemplate, Region, Variation, Workspace, smooth_sign

CARD, SHAPES = "datacard.txt", "shapes.root"
_SIGN = "minus_one"  # a frozen factor, since a rate cannot be negative
_EMPTY = 1e-18  # of the fullest bin: single precision still holds it, and it has a logarithm
_WIDEST = 3.0  # the logarithm of a lnN

Process = tuple[Region, MorphedTemplate]


def write_datacard(exported: Exported, folder: Any) -> Path:
    """Write the card and its shapes into this folder, and give the card's path."""
    import uproot  # slow to import

    path, workspace = checked_folder(folder), _CombineBuilder.workspace_of(exported)
    card = _Card(workspace)
    path.mkdir(parents=True, exist_ok=True)
    # uproot would read a colon in a path as the start of an object's name.
    with (path / SHAPES).open("w+b") as raw, uproot.recreate(raw) as file:
        file.update(dict(card.histograms()))
    (path / CARD).write_text("".join(f"{line}\n" for line in card.lines()), encoding="ascii")
    return path / CARD


class _Process(MorphedTemplate):
    """``shapeN`` morphs the logarithms of the bins' fractions; ``lnN`` that of the rate."""

    def morphed(self, change: np.ndarray) -> np.ndarray:
        contents = np.abs(self.nominal) * np.exp(change - change.max(axis=1, keepdims=True))
        return contents * self.nominal.sum() / contents.sum(axis=1, keepdims=True)

    def norm(self, down: float, up: float, alpha: np.ndarray) -> np.ndarray:
        even = alpha * smooth_sign(2 * alpha)
        return up ** ((even + alpha) / 2) * down ** ((even - alpha) / 2)


class _CombineBuilder(WorkspaceBuilder):
    NOUN = "card"
    # rabbit takes any line that starts like a keyword for that keyword's.
    RESERVED = rf"(shapes|[ijk]max).*|r|MH|data_obs|nuisance|CMS_th1x|CMS_channel|{_SIGN}"
    TOLERATED = 0.03
    STEEPEST = 1.0

    def link(self, contents: np.ndarray) -> np.ndarray:
        return np.log(np.maximum(contents, _EMPTY * contents.max() or _EMPTY))

    def variations(self, modes: Modes) -> tuple[np.ndarray, dict[Place, list[Variation]]]:
        """The templates are a fitted error apart, which single precision holds well."""
        return modes.pulls, {
            place: [
                Variation(-up, up, w) for up, w in zip(slopes, modes.widths.tolist(), strict=True)
            ]
            for place, slopes in modes.slopes.items()
        }

    def template(self, term: YieldTerm, *, tangent: bool) -> MorphedTemplate:
        name, factors, central, sides, (nominal, variations, total) = term
        norms, rate = {}, central
        for key, (down, up) in sides.items():
            if not tangent and min(down * central, up * central) > 0:
                norms[key] = down / central, up / central
                continue
            pull, odd, even = self.parameters[key].start, (up - down) / 2, (up + down) / 2 - central
            value, slope = central + (odd + even * pull) * pull, odd + 2 * even * pull
            value = value or slope / _WIDEST
            exponent = min(max(slope / value, -_WIDEST), _WIDEST)
            norms[key] = math.exp(-exponent), math.exp(exponent)
            rate = (rate / central if central else 1.0) * value * math.exp(-exponent * pull)
        fractions = np.exp(self.link(np.exp(nominal - nominal.max())))
        return _Process(
            name, rate * total * fractions / fractions.sum(), factors, norms, variations
        )


class _Card:
    """The text and the histograms of a workspace. Its first parameter becomes ``r``."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace, self._poi = workspace, next(iter(workspace.parameters))
        self._processes = [
            (r, t) for r in workspace.regions for t in r.templates if t.nominal.any()
        ]
        # A name is a signal's in all channels or in none.
        kinds = dict.fromkeys(self._kind(template) for _, template in self._processes)
        names, n_signals = Names(_CombineBuilder.RESERVED), sum(is_signal for _, is_signal in kinds)
        ordered = sorted(kinds, key=lambda kind: not kind[1])
        self._names = {kind: names(kind[0]) for kind in ordered}
        self._numbers = {kind: i + 1 - n_signals for i, kind in enumerate(ordered)}
        used = {name for _, template in self._processes for name in template.parameters}
        parameters = workspace.parameters.items()
        self._nuisances = [
            name for name, parameter in parameters if parameter.is_constrained and name in used
        ]
        self._morphing = {name for _, template in self._processes for name in template.shapes}

    def _kind(self, template: MorphedTemplate) -> tuple[str, bool]:
        return template.name, self._poi in template.factors

    def _name(self, template: MorphedTemplate) -> str:
        return self._names[self._kind(template)]

    def histograms(self) -> Iterator[tuple[str, tuple[np.ndarray, np.ndarray]]]:
        """Yield each histogram with its path. No name holds two underscores in a row."""
        for region in self._workspace.regions:
            yield f"{region.name}/data_obs", (region.counts, region.edges)
        for region, template in self._processes:
            path, nominal = f"{region.name}/{self._name(template)}", np.abs(template.nominal)
            yield path, (nominal, region.edges)
            for name in filter(self._morphing.__contains__, template.parameters):
                changes = template.shapes.get(name, Variation(0 * nominal, 0 * nominal))[:2]
                norms = template.norms.get(name, (1.0, 1.0))
                for side, change, norm in zip(("Down", "Up"), changes, norms, strict=True):
                    varied = nominal * np.exp(change)
                    varied *= norm * nominal.sum() / varied.sum()
                    yield f"{path}__{name}{side}", (varied, region.edges)

    def lines(self) -> Iterator[str]:
        """Yield the lines of the card."""
        regions, processes = self._workspace.regions, self._processes
        _, lower, upper, *_ = self._workspace.parameters[self._poi]
        value, error = self._workspace.outcome
        yield f"# Written by zfit_semiparam {__version__}. r is {self._poi}, in the fit's units."
        yield f"# Best fit: r = {value:.6g} +- {error:.4g}"
        yield f"#   combine -M MultiDimFit {CARD} --rMin {lower:.6g} --rMax {upper:.6g}"
        yield f"#   combine -M AsymptoticLimits {CARD} --rMax {upper:.6g}"
        yield from (f"imax {len(regions)}", f"jmax {len(self._names) - 1}")
        yield from (f"kmax {len(self._nuisances)}", "-" * 20)
        yield f"shapes * * {SHAPES} $CHANNEL/$PROCESS $CHANNEL/$PROCESS__$SYSTEMATIC"
        yield "-" * 20
        yield from _aligned(
            [
                ["bin", *(region.name for region in regions)],
                ["observation", *(f"{region.counts.sum():.12g}" for region in regions)],
            ]
        )
        yield "-" * 20
        table = _aligned(
            [
                ["bin", "", *(region.name for region, _ in processes)],
                ["process", "", *(self._name(template) for _, template in processes)],
                [
                    "process",
                    "",
                    *(str(self._numbers[self._kind(template)]) for _, template in processes),
                ],
                ["rate", "", *(f"{abs(template.nominal.sum()):.12g}" for _, template in processes)],
                *map(self._nuisance, self._nuisances),
            ]
        )
        yield from (*table[:4], "-" * 20, *table[4:])
        yield from self._rate_parameters()

    def _nuisance(self, name: str) -> list[str]:
        """Return a nuisance's line. It has one type, so a shape's templates hold the rates too."""

        def effect(template: MorphedTemplate) -> str:
            if name not in template.parameters:
                return "-"
            if name not in self._morphing:
                return "{:.8g}/{:.8g}".format(*template.norms[name])
            return f"{template.shapes[name].scale if name in template.shapes else 1:.8g}"

        kind = "shapeN" if name in self._morphing else "lnN"
        return [name, kind, *(effect(template) for _, template in self._processes)]

    def _rate_parameters(self) -> Iterator[str]:
        best = self._workspace.best
        for region, template in self._processes:
            place = f"rateParam {region.name} {self._name(template)}"
            for name in template.factors:
                if name != self._poi:
                    _, lower, upper, *_ = self._workspace.parameters[name]
                    yield f"{name} {place} {best[name]:.10g} [{lower:.10g},{upper:.10g}]"
            if template.nominal.sum() < 0:
                yield f"{_SIGN} {place} -1 [-2,0]"
        if any(template.nominal.sum() < 0 for _, template in self._processes):
            yield f"nuisance edit freeze {_SIGN}"


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
