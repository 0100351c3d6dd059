"""``zfit-semiparam bins`` and ``zfit-semiparam efficiency``."""

from __future__ import annotations

import argparse
import csv
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._binned.binning import Binning
from .._binned.campaign import Campaign
from .._binned.counting import count_efficiencies, efficiencies_of, sums_of
from .._binned.efficiency import CHANNELS, EFFICIENCY, ROLES, efficiency_model
from .._binned.result import BinsResult
from .._binned.slicing import slice_all, slice_events
from .._cells.observed import Observed
from .._cells.sample import Sample
from .._cells.space import Space
from .._exceptions import SemiparamError, warn
from .._reading.containers import axes_of
from .._reading.events import SelectedEvents
from .channels import model_of_fit
from .inputs import (
    Inputs,
    SampleFlags,
    control_flags,
    data_flags,
    has_control,
    read_histogram,
    read_ntuple,
)
from .outputs import require_writable, save_json, save_plot, use_style
from .signals import parameter_names


def run(arguments: argparse.Namespace) -> int:
    """Read, fit every bin, print and save. The status is 1 if any bin has no value."""
    _check(arguments)
    use_style(arguments.style)
    result = _measure(arguments)
    print(result)
    _save(arguments, result)
    return 0 if result.valid.all() else 1


def _check(arguments: argparse.Namespace) -> None:
    files = arguments.json, arguments.save, arguments.csv, arguments.correctionlib, arguments.resume
    require_writable(arguments.plot, arguments.plot_fits, *files)
    if arguments.plot_fits and (arguments.count or not arguments.plot_fits.endswith(".pdf")):
        raise SemiparamError("--plot-fits takes a .pdf file, and no --count.")
    if arguments.root and (
        os.path.lexists(arguments.root) or not Path(arguments.root).parent.is_dir()
    ):
        raise SemiparamError(
            f"--root needs a new file in a folder that exists, and {arguments.root} is not one."
        )
    if len({name for name, *_ in arguments.by}) < len(arguments.by):
        raise SemiparamError("--by names one column twice.")


def _sources(arguments: argparse.Namespace) -> list[SampleFlags]:
    data = data_flags(arguments)
    if arguments.command == "bins":
        return [data, control_flags(arguments)] if has_control(arguments) else [data]
    failing = data._replace(role=ROLES[1], files=arguments.failing)
    return [data, failing] if arguments.failing else [data]


def _measure(arguments: argparse.Namespace) -> BinsResult:
    sources = _sources(arguments)
    histograms = {source.role: read_histogram(source, arguments) for source in sources}
    if len({histogram is None for histogram in histograms.values()}) > 1:
        raise SemiparamError(f"The {' and the '.join(histograms)} must both be events, or not.")
    if histograms["data"] is None:
        if not (arguments.branch and arguments.range):
            raise SemiparamError("An ntuple needs --branch and --range.")
        space = _space(arguments, None)
        binning, samples = _read_events(arguments, sources, space)
    elif arguments.by or getattr(arguments, "passing", None):
        raise SemiparamError("A histogram's axes are its bins; it takes no --by and no --passing.")
    elif arguments.count and not (arguments.branch or arguments.range):
        return BinsResult(count_efficiencies(histograms, None, None, {}))
    else:
        space = _space(arguments, histograms["data"])
        binning, samples = slice_all(histograms, space)
    if arguments.count:
        return BinsResult(efficiencies_of(binning, *map(sums_of, samples.values())))
    return _fit(arguments, space, binning, list(samples.values()))


def _space(arguments: argparse.Namespace, histogram: Any) -> Space:
    name, limits = arguments.branch or "x", arguments.range
    if limits is None and (found := axes_of(histogram)) is not None:
        names, edges, *_ = found[0]
        if len(names) > 1 and name not in names:
            raise SemiparamError(f"Say with --branch which of the axes {names} is to be fitted.")
        limits = edges[names.index(name) if name in names else 0][[0, -1]].tolist()
    if not limits[0] < limits[1]:
        raise SemiparamError(f"--range needs LO < HI, not {limits[0]:g} {limits[1]:g}.")
    return Space((name,), ((limits[0], limits[1]),))


def _read_events(
    arguments: argparse.Namespace, sources: list[SampleFlags], space: Space
) -> tuple[Binning, Mapping[str, list[Observed]]]:
    by = {name: [*map(_edge, edges)] or None for name, *edges in arguments.by}
    passes = [*filter(None, [getattr(arguments, "passing", None)])]
    events = {
        source.role: read_ntuple(source, arguments, space.box[0], [*by, *passes])
        for source in sources
    }
    if passes:
        sample, (*columns, flags) = events["data"]
        if flags.dtype.kind == "U":
            raise SemiparamError(f"--passing must be a condition, but {passes[0]!r} is text.")
        if n_unknown := int(np.isnan(flags).sum()):
            warn(f"Left out {n_unknown} event(s) for which {passes[0]!r} has no value.")
        events = {
            role: SelectedEvents(sample.subset(mask), [column[mask] for column in columns])
            for role, mask in zip(ROLES, (np.abs(flags) > 0, flags == 0), strict=True)
        }
    return slice_events(events, by)


def _edge(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise SemiparamError(f"--by takes one column and its edges; {text!r} is no edge.") from None


def _fit(
    arguments: argparse.Namespace, space: Space, binning: Binning, samples: list[list[Observed]]
) -> BinsResult:
    is_efficiency = arguments.command == "efficiency"
    names = CHANNELS if is_efficiency else [""]
    inputs = Inputs(space.obs[0], space.box[0], {n: Sample(np.empty((0, 1))) for n in names}, {})
    if len(samples) > len(names):  # the largest control stands for them all
        inputs.controls[""] = max(samples[-1], key=lambda sample: sample.total)
    model, simulations = model_of_fit(arguments, inputs)
    if is_efficiency:
        model = efficiency_model(model, has_one_signal=not arguments.separate)
    declared = [(model, simulations)] * binning.size
    campaign = Campaign(binning, declared, samples, sorted(parameter_names(arguments.shared)))
    quantity = EFFICIENCY if is_efficiency else "signal yield"
    record = campaign.run(quantity, workers=arguments.workers, output=arguments.resume)
    return BinsResult(record, campaign.bins)


def _save(arguments: argparse.Namespace, result: BinsResult) -> None:
    save_json(arguments.json, content := result.to_dict())
    name = arguments.name or content["quantity"].replace(" ", "_")
    if arguments.save:
        result.save(arguments.save)
    if arguments.csv:
        with open(arguments.csv, "w", newline="", encoding="utf-8") as file:
            table = result.table()
            csv.writer(file).writerows([table, *zip(*table.values(), strict=True)])
    if arguments.correctionlib:
        save_json(arguments.correctionlib, result.to_correctionlib(name))
    if arguments.root:
        import uproot

        if result.values.ndim > 3:
            raise SemiparamError("ROOT's histograms have at most three axes; use --correctionlib.")
        with uproot.create(arguments.root) as root_file:
            root_file[name] = result.to_hist()
    if arguments.plot:
        save_plot(arguments.plot, result.plot(log=arguments.log))
    if arguments.plot_fits:
        result.plot_fits(arguments.plot_fits)
