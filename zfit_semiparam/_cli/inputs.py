"""From the command's sources to samples. Nothing here needs zfit."""

from __future__ import annotations

import argparse
import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._cells.observed import Observed
from .._cells.sample import Sample
from .._cells.space import Space
from .._cells.transforms import Limits
from .._exceptions import SemiparamError, warn
from .._reading.histograms import as_histogram, control_bins, data_bins
from .._reading.root import read_sample
from .._reading.sources import read_histogram

_MOST_CATEGORIES = 100


class Inputs(NamedTuple):
    """The samples by their channel's name, which is empty without categories."""

    observable: str
    limits: Limits
    data: dict[str, Observed]
    controls: dict[str, Observed]
    """Empty if the sidebands give the background."""

    @property
    def space(self) -> Space:
        """The observable and its range."""
        return Space((self.observable,), (self.limits,))


class _Source(NamedTuple):
    role: str
    places: list[str]
    cut: str | None
    weights: str | None
    friends: list[str] | None


def has_control(arguments: argparse.Namespace) -> bool:
    """Whether the arguments name a control sample."""
    if arguments.control is None and arguments.control_cut is None:
        if arguments.control_weights or arguments.control_friend:
            raise SemiparamError(
                "--control-weights and --control-friend need a control sample (--control-cut, "
                "--control)."
            )
        return False
    return True


def read_inputs(arguments: argparse.Namespace) -> Inputs:
    """Read the data and any control, each from ntuples or histograms."""
    data = _Source("data", arguments.source, arguments.cut, arguments.weights, arguments.friend)
    histogram = _histogram_of(data, arguments.category)
    if histogram is None and not (arguments.branch and arguments.range):
        raise SemiparamError("An ntuple needs --branch and --range.")
    name = arguments.branch or histogram.axes[0].label or "x"
    lower, upper = map(float, arguments.range or histogram.axes[0].edges[[0, -1]])
    if not lower < upper:
        raise SemiparamError(f"--range needs LO < HI, not {lower:g} {upper:g}.")
    inputs = Inputs(name, (lower, upper), _read(arguments, data, histogram, (lower, upper)), {})
    if not has_control(arguments):
        return inputs
    control = _Source(
        "control sample",
        arguments.control or arguments.source,
        arguments.control_cut,
        arguments.control_weights,
        arguments.control_friend or (None if arguments.control else arguments.friend),
    )
    controls = _read(arguments, control, _histogram_of(control, arguments.category), inputs.limits)
    if missing := inputs.data.keys() - controls.keys():
        raise SemiparamError(f"The control sample has no event in {', '.join(sorted(missing))}.")
    # A category without data still says that there is no signal in it.
    empty = {key: Sample(np.empty((0, 1))) for key in controls}
    if any(_same(own, controls[key]) for key, own in inputs.data.items()):
        warn("The control holds the very events of the data, so any signal counts as background.")
    return inputs._replace(data={**empty, **inputs.data}, controls=controls)


def read_simulated(arguments: argparse.Namespace, limits: Limits) -> dict[str, Observed]:
    """The signal's sample, selected as the data are."""
    source = _Source("simulated signal", arguments.simulated, None, None, None)
    histogram = _histogram_of(source, arguments.category)
    if histogram is None:
        source = source._replace(cut=arguments.cut, weights=arguments.simulated_weights)
    elif arguments.simulated_weights:
        raise SemiparamError("The simulated signal is a histogram, which carries its own weights.")
    return _read(arguments, source, histogram, limits)


def _histogram_of(source: _Source, category: str | None) -> Any:
    """The sum of the source's histograms; ``None`` for ntuples."""
    found = [read_histogram(place) for place in source.places]
    if all(histogram is None for histogram in found):
        return None
    if len(set(source.places)) < len(found):
        raise SemiparamError(f"A histogram of the {source.role} is listed twice.")
    if any(histogram is None or histogram.axes != found[0].axes for histogram in found):
        raise SemiparamError(
            f"The sources of the {source.role} must be all ntuples, or all histograms with the "
            "same bins."
        )
    if source.cut or source.weights or source.friends or category:
        raise SemiparamError(
            f"The {source.role} is a histogram, so it takes no cut, weights, friend or category."
        )
    return sum(found[1:], found[0])


def _read(
    arguments: argparse.Namespace, source: _Source, histogram: Any, limits: Limits
) -> dict[str, Observed]:
    if (binned := as_histogram(histogram)) is not None:
        if source.role == "data":
            return {"": data_bins(binned, ["the observable"], (limits,))}
        return {"": control_bins(binned, ["the observable"], (limits,), source.role)}
    if not arguments.branch:
        raise SemiparamError(f"The {source.role} is an ntuple, which needs --branch.")
    columns = [arguments.branch, *filter(None, [arguments.category])]
    box = (limits, (-math.inf, math.inf))[: len(columns)]
    sample = read_sample(
        source.places, columns, box, source.cut, source.weights, friends=source.friends
    )
    return _by_category(sample, arguments.category) if arguments.category else {"": sample}


def _by_category(sample: Sample, column: str) -> dict[str, Observed]:
    """In ascending order. What the selection left out is counted once, with the first."""
    values = np.unique(sample.points[:, 1])
    if len(values) > _MOST_CATEGORIES:
        raise SemiparamError(
            f"--category {column!r} takes {len(values)} values, where at most {_MOST_CATEGORIES} "
            "make sense. Give a column of labels, or an expression such as 'abs(eta) > 1.5'."
        )
    label = column if column.isidentifier() else "category"
    first, *others = (sample.subset(sample.points[:, 1] == value).along(0) for value in values)
    parts = [first, *(replace(part, n_outside=0, n_not_finite=0) for part in others)]
    return {f"{label}_{value:.15g}": part for value, part in zip(values, parts, strict=True)}


def _same(first: Observed, second: Observed) -> bool:
    one, other = (own.points if isinstance(own, Sample) else own.counts for own in (first, second))
    return np.array_equal(one, other)
