"""A sum of zfit PDFs, translated for the fast solver."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import tensorflow as tf
import zfit

from .._density.profiled import Focus
from .._density.shape import FloatingShape
from .._density.table import Table
from .._exceptions import SemiparamError, warn
from .._pdfs.base import DensityPDF, distinct, own_pdfs
from .._pdfs.compiled import Compiled, CompiledPDF, independent_parameters, values_of
from .._pdfs.floating import FloatingPDF
from .._pdfs.kde import ControlPDF
from .._pdfs.sidebands import SidebandPDF
from .._solver.components import Component, Parametric, starting_density
from .._solver.experiment import Experiment, Rebuild, Recipe
from .._solver.model import Model, yield_floor

_DENSITY_CHANGE = 1e-3  # that a finite-difference step makes


class Translation:
    """Extended PDFs, the signals and then the background, as the solver's ``Model``.

    Attributes
    ----------
    named, parameters
        The zfit parameters behind the model's named parameters, and behind its whole vector.
    constraints
        All that a zfit loss needs: our PDFs' and the user's.
    """

    def __init__(
        self,
        pdfs: Sequence[Any],
        space: Any,
        constraints: Sequence[Any],
        free_yields: Sequence[int],
    ) -> None:
        self.pdfs, self.space = list(pdfs), space
        self._compiled = {
            i: CompiledPDF(pdf, space) for i, pdf in enumerate(pdfs) if not _is_direct(pdf, space)
        }
        direct = [pdf for i, pdf in enumerate(pdfs) if i not in self._compiled]
        own = [c for pdf in pdfs for part in own_pdfs(pdf) for c in part.constraints]
        self.constraints = distinct([*own, *constraints])
        exact = {id(c) for pdf in direct for c in pdf.constraints}
        others = [c for c in self.constraints if id(c) not in exact]
        yields = [pdf.get_yield() for pdf in pdfs]
        owners = [*yields[:-1], *(c.function for c in self._compiled.values()), yields[-1], *others]
        self.named = distinct(
            [p for o in owners for p in (o.floating if isinstance(o, Compiled) else o.get_params())]
        )
        shapes = [p for pdf in direct for p in pdf.params.values()]
        self.parameters = [*self.named, *shapes]
        names = [param.name for param in self.parameters]
        if repeated := sorted({name for name in names if names.count(name) > 1}):
            raise SemiparamError(
                f"Several parameters of the model are named {repeated}; give each its own name."
            )
        self._limits = tuple(
            np.array([float(getattr(p, side)) for p in self.named]) for side in ("lower", "upper")
        )
        matrix, offset = self._linear_yields(yields)
        if not matrix[:-1].sum(axis=0).any():
            raise SemiparamError(
                "The signal's yield is fixed; make it a floating zfit.Parameter, or leave the "
                "signal unextended."
            )
        self.model = Model(
            components=tuple(self._component(i) for i in range(len(pdfs))),
            names=tuple(names[: len(self.named)]),
            start=values_of(self.named),
            limits=(self._limits[0], self._limits[1]),
            yield_matrix=matrix,
            yield_offset=offset,
            constraint=self._constraint(others) if others else None,
        )
        self._floors = {self._indices([yields[i]])[0]: self.starting_tables[i] for i in free_yields}

    @functools.cached_property
    def starting_tables(self) -> list[Table]:
        """Each component before the fit."""
        return [
            self._compiled[i].table() if i in self._compiled else pdf._density
            for i, pdf in enumerate(self.pdfs)
        ]

    def bound_yields(self, n_events: float, unit: float) -> None:
        """Set the lower limit of the yields that the user left to us.

        ``unit`` is an event's typical weight.
        """
        background = starting_density(self.model.components[-1], self.model.start)
        for index, signal in self._floors.items():
            self.named[index].lower = self.model.limits[0][index] = unit * yield_floor(
                signal, background, n_events / unit
            )

    def table(self, number: int, x: np.ndarray) -> Table:
        """One component at these parameters."""
        component, values = self.model.components[number], x[self.model.slots[number]]
        if not len(values):
            return self.starting_tables[number]
        return (
            component.table(values)
            if isinstance(component, FloatingShape)
            else self._compiled[number].table(values)
        )

    def tables(self, x: np.ndarray) -> list[Table]:
        """Each component at these parameters."""
        return [self.table(number, x) for number in range(len(self.pdfs))]

    def _control_table(self, number: int, x: np.ndarray) -> Table:
        """What the control sample of a component is thought to follow, at these parameters."""
        component = self.model.components[number]
        assert not isinstance(component, Parametric)
        return (
            component
            if isinstance(component, Table)
            else component.table(x[self.model.slots[number]], of_control=True)
        )

    @functools.cached_property
    def recipes(self) -> dict[int, Recipe]:
        """How to make each estimated component again."""
        recipes = {}
        for i, pdf in enumerate(self.pdfs):
            if i in self._compiled:
                continue
            if isinstance(pdf, SidebandPDF):
                recipes[i] = Recipe(pdf._settings, windows=pdf.windows)
            else:
                arguments = pdf._arguments()
                method = "profiled" if isinstance(pdf, FloatingPDF) else "kde"
                focus: tuple[Focus, ...] = arguments.get("focus", ())
                recipes[i] = Recipe(
                    pdf._estimate.settings, method, arguments.get("transfer", 0), focus
                )
        return recipes

    def experiment(
        self, x: np.ndarray, n_signals: Sequence[float], n_events: int, *, fix_signal: bool = False
    ) -> Experiment:
        """Toys drawn from the model at ``x``.

        Shapes that do not float become tables, which need no zfit.
        """
        if min(n_signals) < 0 or sum(n_signals) > n_events:
            raise SemiparamError(
                f"n_signal must lie between 0 and n_events ({n_events}), not {list(n_signals)}."
            )
        if self.model.constraint is not None or any(own_pdfs(self.pdfs[i]) for i in self._compiled):
            warn(
                "Toys do not vary constraints of your own, nor estimates nested in another PDF; "
                "their spread leaves these out."
            )
        tables = self.tables(x)
        components = [
            table
            if isinstance(c, Parametric)
            and (not len(c.indices) or (fix_signal and i < len(tables) - 1))
            else c
            for i, (c, table) in enumerate(zip(self.model.components, tables, strict=True))
        ]
        model = dataclasses.replace(
            self.model, components=tuple(components), start=x[: len(self.named)]
        )
        sizes = {
            i: round(pdf._estimate.sample.effective_size)
            for i, pdf in enumerate(self.pdfs)
            if isinstance(pdf, ControlPDF)
        }
        return Experiment(
            model.starting_at([*n_signals, n_events - sum(n_signals)]),
            sources=tuple(table.draw for table in tables),
            n_signals=tuple(map(float, n_signals)),
            n_events=n_events,
            rebuilds={
                i: Rebuild(recipe, self._control_table(i, x).draw, sizes.get(i, 0))
                for i, recipe in self.recipes.items()
            },
            floors=self._floors,
            needs_zfit=model.constraint is not None
            or any(isinstance(c, Parametric) for c in components),
        )

    def _indices(self, params: Sequence[Any]) -> np.ndarray:
        positions = {id(param): i for i, param in enumerate(self.named)}
        return np.array([positions[id(param)] for param in params], dtype=np.intp)

    def _parametric(self, function: Compiled, steps: np.ndarray) -> Parametric:
        indices = self._indices(function.floating)
        return Parametric(
            function, indices, steps, (self._limits[0][indices], self._limits[1][indices])
        )

    def _component(self, number: int) -> Component:
        pdf = self.pdfs[number]
        if number not in self._compiled:
            return pdf._shape if isinstance(pdf, FloatingPDF) else pdf._density
        function = self._compiled[number].function
        return self._parametric(function, _steps(function, self.starting_tables[number]))

    def _constraint(self, constraints: Sequence[Any]) -> Parametric:
        params = distinct(
            [p for constraint in constraints for p in independent_parameters(constraint)]
        )
        function = Compiled(
            lambda _: tf.add_n([tf.reduce_sum(c.value()) for c in constraints]), params, 1
        )
        return self._parametric(function, _first_steps(function.floating))

    def _linear_yields(self, yields: Sequence[Any]) -> tuple[np.ndarray, np.ndarray]:
        """The matrix and offset that give the yields from the named parameters."""
        matrix, start = np.zeros((len(yields), len(self.named))), values_of(self.named)
        for row, param in zip(matrix, yields, strict=True):
            if isinstance(param, zfit.Parameter):
                row[self._indices([param] * param.floating)] = 1.0
            elif param.get_params():
                function = _compiled_parameter(param)
                probe = self._parametric(function, 10 * _first_steps(function.floating))
                _, slopes, curvature = probe.evaluate(np.zeros((1, 1)), start[probe.indices])
                if (
                    np.abs(curvature(np.ones(1))) * probe.steps > 1e-6 * np.abs(slopes).max()
                ).any():
                    raise SemiparamError(
                        f"The yield {param.name!r} is not linear in its floating parameters. Let "
                        "the yield itself float, or put ProfiledKDE into a zfit loss of your own."
                    )
                row[probe.indices] = slopes[:, 0]
        return matrix, values_of(yields) - matrix @ start


def _compiled_parameter(param: Any) -> Compiled:
    return Compiled(lambda _: param.value(), independent_parameters(param), 1)


def _is_direct(pdf: Any, space: Any) -> bool:
    """Whether the solver can use this PDF's own arrays."""
    ours = isinstance(pdf, DensityPDF) and isinstance(pdf._density, Table) and pdf.obs == space.obs
    return ours and all(param.floating for param in pdf.params.values())


def _spans(params: Sequence[Any]) -> np.ndarray:
    return np.array([float(param.upper) - float(param.lower) for param in params])


def _first_steps(params: Sequence[Any]) -> np.ndarray:
    sizes = np.abs(values_of(params))
    return 1e-4 * np.minimum(np.where(sizes > 0, sizes, 1.0), _spans(params))


def _steps(function: Compiled, table: Table) -> np.ndarray:
    """Steps that change the density by a set small share, whatever the units of the parameters."""
    steps, values = _first_steps(function.floating), values_of(function.floating)
    points = table.draw(np.random.default_rng(0), 256)
    for _ in range(3 if len(steps) else 0):
        up, down = np.split(
            function(points, np.vstack((values + np.diag(steps), values - np.diag(steps)))), 2
        )
        change = np.abs(up - down).sum(axis=1) / np.abs(up + down).sum(axis=1)
        # A parameter that hardly matters here, such as a far tail's power, may come to matter.
        factor = np.minimum(
            _DENSITY_CHANGE / np.maximum(np.nan_to_num(change, nan=1.0), 1e-300), 4.0
        )
        steps = np.minimum(steps * factor, 0.01 * _spans(function.floating))
    return steps
