"""All the fits: each bin by itself, and then again with what the others say of it."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from os.path import commonprefix
from typing import Any

import numpy as np

from .._cells.observed import Observed
from .._cells.samples import Samples, joined
from .._exceptions import SemiparamError, silenced
from .._model.model import Model
from .._toys.identity import SearchIdentity
from .._toys.repeat import index_of, one_thread, repeat_rows
from .binning import Binning
from .borrowing import Lenders, predict
from .counting import sums_of
from .record import BinsRecord
from .sharing import Parabolas
from .single import NUMBERS, Bin, Prior, row_of

# A peak's strength is its yield over its error. Its width is then known to about the inverse.
_STRONG = 8.0  # from which it keeps its shape, and lends it
_CLEAR = 4.0  # from which it is no fluctuation, so that it may contradict the others
_CONTRADICTION = 3.0  # standard deviations
_SHARING_ROUNDS = 2

Declared = tuple[Model, Mapping[str, Observed]] | str
"""A bin's model with its simulations; or why it has none."""
Columns = dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class _Fits:
    """A task whose repetitions are bins."""

    bins: Mapping[int, Bin | str]
    columns: list[str]
    shared: Sequence[str]
    weight: float
    needs_zfit: bool

    def only(self, indices: Sequence[int]) -> _Fits:
        return replace(self, bins={index: self.bins[index] for index in indices})

    def __call__(self, rngs: Sequence[np.random.Generator]) -> list[list[Any]]:
        return [self.row(self.bins[index_of(rng)]) for rng in rngs]

    def row(self, fitted: Bin | str) -> list[Any]:
        entries = {"valid": 0.0, "problems": fitted if isinstance(fitted, str) else ""}
        if isinstance(fitted, Bin):
            entries |= row_of(fitted, self.shared, self.weight)
        return [entries.get(name, math.nan) for name in self.columns]


class Campaign:
    """The bins of one call. Once it has `run`, they hold the priors of their last fits."""

    def __init__(
        self,
        binning: Binning,
        declared: Sequence[Declared],
        samples: Sequence[Sequence[Observed]],
        shared: Sequence[str] = (),
    ) -> None:
        """``samples`` has all bins' data for each channel; then their controls, if they differ."""
        self._models = list(dict.fromkeys(pair[0] for pair in declared if isinstance(pair, tuple)))
        if not self._models:
            raise SemiparamError(str(declared[0]))
        for model in self._models:
            _require_shareable(model, shared)
        self._binning, self._samples, self._shared = binning, samples, shared
        names = _shape_parameters(self._models, shared)
        self._parameters = list(dict.fromkeys(key for keys in names.values() for key in keys))
        self.bins: list[Bin | str] = [
            pair
            if isinstance(pair, str)
            else Bin(pair[0], pair[1], names[pair[0]]).with_samples(parts)
            for pair, *parts in zip(declared, *samples, strict=True)
        ]
        channels = self._models[0].channels
        self._channels = [channel.name for channel in channels] * (len(channels) > 1)
        data = [sample for channel in samples[: len(channels)] for sample in channel]
        sums, squares = np.nansum(sums_of(data), axis=1)
        columns = [*NUMBERS, *self._channels]
        columns += [f"{k}:{p}" for p in self._parameters for k in ("value", "error", "strength")]
        columns += [*(f"covariance:{i}" for i in range(len(shared) ** 2)), "problems"]
        needs_zfit = any(model.runs_in_zfit for model in self._models)
        self._task = _Fits({}, columns, shared, squares / sums if sums > 0 else 1.0, needs_zfit)

    def run(self, quantity: str, **running: Any) -> BinsRecord:
        """Fit all bins. ``running`` is for `repeat_rows`."""
        free = self._fit(dict(enumerate(self.bins)), 0, running)
        borrowing = self._with_borrowed_shapes(free)
        if self._shared:
            columns = self._fit_sharing(free, borrowing, running)
        else:
            columns, again = (
                {k: v.copy() for k, v in free.items()},
                self._fit(borrowing, 1, running),
            )
            for row, (i, fitted) in enumerate(list(borrowing.items())):
                if (
                    free["valid"][i] and not again["valid"][row]
                ):  # the others' shape does not suit it
                    del borrowing[i]
                    continue
                self.bins[i] = fitted
                for name, column in columns.items():
                    column[i] = again[name][row]
        table = {name: columns[name] for name in (*NUMBERS, *self._channels)}
        table["valid"] = table["valid"] > 0
        table["borrowed"] = np.isin(np.arange(len(self.bins)), list(borrowing))
        for parameter in self._parameters:
            name = parameter + "_" * (parameter in (*table, "problems"))
            table[name] = columns[f"value:{parameter}"]
            table[f"{name}_error"] = columns[f"error:{parameter}"]
        return BinsRecord(quantity, self._binning, table, columns["problems"].tolist())

    def _fit(self, bins: Mapping[int, Bin | str], stage: int, running: dict[str, Any]) -> Columns:
        """Fit some bins. A study file keeps each stage's rows after those of the one before."""
        indexed = {stage * len(self.bins) + i: fitted for i, fitted in bins.items()}
        label = "bins, again" if stage else "bins"
        task = replace(self._task, bins=indexed)
        rows, _ = repeat_rows(task, list(indexed), self._identity, seed=0, label=label, **running)
        return self._as_columns(rows)

    def _as_columns(self, rows: Sequence[Sequence[Any]]) -> Columns:
        return {
            name: np.array([row[i] for row in rows], object if name == "problems" else float)
            for i, name in enumerate(self._task.columns)
        }

    @cached_property
    def _identity(self) -> SearchIdentity:
        """Made before any bin has a prior, and digested only for a study file."""
        fitted = [entry for entry in self.bins if isinstance(entry, Bin)]
        distinct = list(dict.fromkeys(part for one in fitted for part in one.samples.values()))
        numbers = {part: number for number, part in enumerate([*self._models, *distinct])}
        uses = [
            [numbers[part] for part in (one.model, *one.samples.values())]
            if isinstance(one, Bin)
            else [-1]
            for one in self.bins
        ]
        samples = Samples({str(number): sample for number, sample in enumerate(distinct)})
        settings = {"shape": self._binning.shape, "shared": self._shared}
        return SearchIdentity("bins", np.concatenate(uses), self._models, samples, settings)

    @cached_property
    def _pooled(self) -> Columns:
        """The fit of all bins' sum, for when none is strong. It takes one model for them all."""
        fitted: Bin | str = "There is nothing to pool."
        if isinstance(first := self.bins[0], Bin) and len(self._models) == 1 < len(self.bins):
            fitted = first.with_samples([functools.reduce(joined, part) for part in self._samples])
        with one_thread, silenced():
            return self._as_columns([self._task.row(fitted)])

    def _lenders(self, free: Columns, parameter: str, unit: float) -> Lenders | None:
        """The strong bins; without any, the sum of all."""
        columns, positions = free, self._binning.positions
        if not (is_strong := free[f"strength:{parameter}"] >= _STRONG).any():
            columns, positions = self._pooled, positions.mean(axis=0, keepdims=True)
            if not (is_strong := columns[f"strength:{parameter}"] >= _CLEAR).any():
                return None
        values, errors, strengths = (
            columns[f"{kind}:{parameter}"][is_strong] for kind in ("value", "error", "strength")
        )
        errors = np.where(errors > 0, errors, unit / strengths)  # none at a smearing of zero
        return Lenders(positions[is_strong], values, errors, float(np.median(errors * strengths)))

    def _with_borrowed_shapes(self, free: Columns) -> dict[int, Bin]:
        """Return the bins that are too weak for some of their shape, each with priors for that."""
        borrowing: dict[int, Bin] = {}
        for parameter in (name for name in self._parameters if name not in self._shared):
            values, errors, strengths = (
                free[f"{kind}:{parameter}"] for kind in ("value", "error", "strength")
            )
            weak = {
                i: fitted
                for i in np.flatnonzero(~(strengths >= _STRONG)).tolist()
                if isinstance(fitted := self.bins[i], Bin) and _may_borrow(fitted, parameter)
            }
            if not weak:
                continue
            example = next(iter(weak.values()))
            lenders = self._lenders(free, parameter, _unit(example, parameter))
            for i, fitted in weak.items():
                name = fitted.shape_parameters[parameter]
                if lenders is not None:
                    mean, width = predict(lenders, self._binning.positions[i])
                    start = np.clip(mean, lenders.values.min(), lenders.values.max())
                    distance = abs(values[i] - mean) / math.hypot(errors[i], width)
                    if strengths[i] >= _CLEAR and distance > _CONTRADICTION:
                        continue
                elif strengths[i] >= _CLEAR:
                    continue
                else:  # nothing but the declaration says anything of the shape
                    start = mean = fitted.model.parameter(name).parameters[0].start
                    width = _unit(fitted, parameter) / 2
                slope, precision = np.array([start - mean]) / width**2, np.array([[width**-2]])
                prior = Prior([name], np.array([start]), slope, precision)
                borrowing[i] = replace(fitted, priors=(*borrowing.get(i, fitted).priors, prior))
        return borrowing

    def _fit_sharing(
        self, free: Columns, borrowing: Mapping[int, Bin], running: dict[str, Any]
    ) -> Columns:
        size, k = len(self.bins), len(self._shared)

        def posteriors(columns: Columns) -> tuple[np.ndarray, np.ndarray]:
            values = np.column_stack([columns[f"value:{name}"] for name in self._shared])
            entries = np.column_stack([columns[f"covariance:{i}"] for i in range(k * k)])
            return values, entries.reshape(-1, k, k)

        values, covariances = posteriors(free)
        used = np.all([free[f"strength:{name}"] >= _STRONG for name in self._shared], axis=0)
        if not used.any() and size > 1:  # each bin then stands for an equal part of their sum
            values, covariances = (part.repeat(size, axis=0) for part in posteriors(self._pooled))
            covariances = covariances * size
        used = used if used.any() else np.isfinite(values).all(axis=1)
        model = self._models[0]
        centre = values[used.argmax()] if used.any() else model.start[model.indices(self._shared)]
        parabolas = Parabolas.flat(model, self._shared, centre, size)
        parabolas, unshared = parabolas.renewed(values, covariances, used), list(self.bins)
        for stage in range(1, _SHARING_ROUNDS + 1):
            for i, prior in enumerate(parabolas.priors()):
                if isinstance(fitted := borrowing.get(i, unshared[i]), Bin):
                    self.bins[i] = replace(fitted, priors=(*fitted.priors, prior))
            columns = self._fit(dict(enumerate(self.bins)), stage, running)
            parabolas = parabolas.renewed(*posteriors(columns), columns["valid"] > 0)
        common, covariance = parabolas.combined()
        errors = np.sqrt(covariance.diagonal() * self._task.weight)
        for name, value, error in zip(self._shared, common, errors, strict=True):
            columns[f"value:{name}"][:], columns[f"error:{name}"][:] = value, error
        return columns


def _may_borrow(fitted: Bin, parameter: str) -> bool:
    """Whether a bin has this parameter, to fit, and not as the very thing that it measures."""
    name = fitted.shape_parameters.get(parameter)
    return name is not None and name not in fitted.model.interest.names and not fitted.is_empty


def _unit(fitted: Bin, parameter: str) -> float:
    """The change of a parameter that alters its declared shape altogether."""
    name = fitted.shape_parameters[parameter]
    shape = next(shape for shape in fitted.model.modes if name in shape.names)
    return 1000 * float(shape.steps[shape.names.index(name)])


def _require_shareable(model: Model, shared: Sequence[str]) -> None:
    for name in shared:
        model.parameter(name)
    if set(model.interest.names) <= set(shared):
        raise SemiparamError(
            f"With {list(shared)} shared, all bins would have one value: use fit_channels."
        )


def _shape_parameters(
    models: Sequence[Model], shared: Sequence[str]
) -> dict[Model, dict[str, str]]:
    """For each model, its names of the shape parameters by their columns.

    Declarations of one form have their parameters in the same columns, whatever those are called.
    """
    forms: dict[Any, dict[Model, list[str]]] = {}
    for model in models:
        shapes = [part.shape for part in model.components if part.role != "background"]
        names = list(dict.fromkeys([*(name for shape in shapes for name in shape.names), *shared]))
        form = tuple((type(s), getattr(s, "name", ""), *map(names.index, s.names)) for s in shapes)
        forms.setdefault((form, *map(names.index, shared)), {})[model] = names
    by_model: dict[Model, dict[str, str]] = {}
    for group in forms.values():
        columns: list[str] = []
        for spellings in zip(*group.values(), strict=True):
            stem = commonprefix(spellings)  # noqa: RUF071  (these are no paths)
            stem = stem if len(set(spellings)) == 1 else stem.rstrip("_ 0123456789")
            columns.append(stem if stem not in ("", *columns) else f"parameter_{len(columns) + 1}")
        by_model |= {
            model: dict(zip(columns, names, strict=True)) for model, names in group.items()
        }
    return by_model
