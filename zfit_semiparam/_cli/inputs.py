"""From the command's sources to samples. Nothing here needs zfit."""

from __future__ import annotations

import argparse
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._cells.observed import Observed, require_known
from .._cells.sample import Sample, warn_of_not_finite
from .._cells.space import Space
from .._cells.transforms import Limits
from .._exceptions import SemiparamError, warn
from .._limits import require_size
from .._reading.containers import as_histogram, by_category
from .._reading.events import SelectedEvents, read_events
from .._reading.histograms import control_bins, data_bins
from .._reading.simulated import whole_range
from .._reading.sources import expand
from .._reading.spectra import read_spectrum
from .._reading.tables.layout import TextOptions
from .._reading.tables.spectrum import Choice
from .._search.blinding import blinded_intervals, filled

_NO_SELECTION = "The {} is a histogram, so it takes no cut, weights, friend or category."


class Inputs(NamedTuple):
    """The command's data and controls by channel name, which is empty without categories."""

    observable: str
    limits: Limits
    data: dict[str, Observed]
    controls: dict[str, Observed]
    """Empty if the sidebands give the background."""

    @property
    def space(self) -> Space:
        """The observable and its range."""
        return Space((self.observable,), (self.limits,))


class SampleFlags(NamedTuple):
    """The files of the data, the control or a simulation, and how to select from them."""

    role: str
    files: list[str]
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


def data_flags(arguments: argparse.Namespace) -> SampleFlags:
    """Return what the arguments say of the data."""
    return SampleFlags("data", arguments.source, arguments.cut, arguments.weights, arguments.friend)


def control_flags(arguments: argparse.Namespace) -> SampleFlags:
    """Return what the arguments say of the control."""
    return SampleFlags(
        "control sample",
        arguments.control or arguments.source,
        arguments.control_cut,
        arguments.control_weights,
        arguments.control_friend or (None if arguments.control else arguments.friend),
    )


def read_inputs(arguments: argparse.Namespace) -> Inputs:
    """Read the data and any control, each from ntuples or histograms."""
    data = data_flags(arguments)
    spectra = _read_spectra(data, arguments)
    if not spectra and not (arguments.branch and arguments.range):
        raise SemiparamError("An ntuple needs --branch and --range.")
    name = arguments.branch or (spectra[""].axes[0].label if _is_table(data) else "x")
    lower, upper = map(float, arguments.range or _histogram_range(spectra))
    if not lower < upper:
        raise SemiparamError(f"--range needs LO < HI, not {lower:g} {upper:g}.")
    samples = _apply_blinding(
        arguments, _read_channels(arguments, data, spectra, (lower, upper)), (lower, upper)
    )
    inputs = Inputs(name, (lower, upper), samples, {})
    if not has_control(arguments):
        return inputs
    control = control_flags(arguments)
    controls = _read_channels(arguments, control, _read_spectra(control, arguments), inputs.limits)
    controls = for_each(inputs.data, controls)
    if missing := inputs.data.keys() - controls.keys():
        raise SemiparamError(f"The control sample has no event in {', '.join(sorted(missing))}.")
    # A category without data still says that there is no signal in it.
    empty = {key: Sample(np.empty((0, 1))) for key in controls}
    if any(_are_equal(observed, controls[key]) for key, observed in inputs.data.items()):
        warn("The control holds the very events of the data, so any signal counts as background.")
    return inputs._replace(data={**empty, **inputs.data}, controls=controls)


def read_simulated(
    arguments: argparse.Namespace, files: list[str], role: str, limits: Limits, *, moves: bool
) -> dict[str, Observed]:
    """Read a simulated sample, selected as the data are; if it ``moves``, also beyond the range."""
    source = SampleFlags(role, files, None, None, None)
    if not (spectra := _read_spectra(source, arguments)):
        source = source._replace(cut=arguments.cut, weights=arguments.simulated_weights)
    elif arguments.simulated_weights:
        raise SemiparamError(f"The {role} is a histogram, which carries its own weights.")
    if moves:
        limits = whole_range(next(iter(spectra.values()), None), limits)
    return _read_channels(arguments, source, spectra, limits)


def _apply_blinding(
    arguments: argparse.Namespace, data: dict[str, Observed], limits: Limits
) -> dict[str, Observed]:
    """Return the data as a blind fit or scan may see them."""
    if arguments.blinded and not (arguments.blind and arguments.command == "scan"):
        raise SemiparamError("--blinded needs scan --blind; a blind fit takes --window.")
    if not arguments.blind:
        return data
    if arguments.command == "scan":
        intervals = blinded_intervals(arguments.blinded or True) or ()
        return {name: filled(observed, (limits,), intervals) for name, observed in data.items()}
    if "" not in data:
        raise SemiparamError("--blind takes no categories.")
    require_known(data[""], [arguments.window])
    return data


def _text_options(arguments: argparse.Namespace) -> TextOptions:
    delimiter = "\t" if arguments.delimiter in ("tab", r"\t") else arguments.delimiter
    return TextOptions(delimiter, arguments.decimal, arguments.encoding, arguments.header)


def _is_table(source: SampleFlags) -> bool:
    return expand(source.files)[0].kind != "ROOT"


def read_histogram(source: SampleFlags, arguments: argparse.Namespace) -> Any:
    """Return the sum of the source's histograms; ``None`` for ntuples."""
    choice = Choice(arguments.values, arguments.errors, arguments.edges, arguments.contents)
    if source.role != "data" and (arguments.branch or not _is_table(source)):
        choice = Choice(contents=arguments.contents)  # the columns named are the data's
    text, may_be_events = _text_options(arguments), bool(arguments.branch)
    histogram = read_spectrum(source.files, choice, text, may_be_events=may_be_events)
    if histogram is None and source.role == "data" and arguments.contents:
        raise SemiparamError("--contents is for a spectrum, but the data are an ntuple.")
    if histogram is not None and (source.cut or source.weights or source.friends):
        raise SemiparamError(_NO_SELECTION.format(source.role))
    return histogram


def _read_spectra(source: SampleFlags, arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the source's histogram by category; empty for ntuples."""
    if (histogram := read_histogram(source, arguments)) is None:
        return {}
    if not (categories := by_category(histogram)) and arguments.category:
        raise SemiparamError(_NO_SELECTION.format(source.role))
    return categories or {"": histogram}


def _histogram_range(spectra: dict[str, Any]) -> Limits:
    histogram = as_histogram(next(iter(spectra.values())))
    assert histogram is not None
    return histogram.edges[0][0], histogram.edges[0][-1]


def for_each(data: dict[str, Observed], samples: dict[str, Observed]) -> dict[str, Observed]:
    """Return a sample for each channel of ``data``; one without categories serves them all."""
    return dict.fromkeys(data, samples[""]) if "" in samples else samples


def _read_channels(
    arguments: argparse.Namespace, source: SampleFlags, spectra: dict[str, Any], limits: Limits
) -> dict[str, Observed]:
    if spectra:
        return {name: _to_bins(spectrum, source.role, limits) for name, spectrum in spectra.items()}
    sample, further = read_ntuple(source, arguments, limits, [*filter(None, [arguments.category])])
    return _split_by_category(sample, further[0], arguments.category) if further else {"": sample}


def read_ntuple(
    source: SampleFlags, arguments: argparse.Namespace, limits: Limits, further: list[str]
) -> SelectedEvents:
    """Read the selected events in the range, with further columns or expressions."""
    if not arguments.branch:
        raise SemiparamError(f"The {source.role} is an ntuple, which needs --branch.")
    return read_events(
        source.files,
        [arguments.branch],
        (limits,),
        source.cut,
        source.weights,
        friends=source.friends,
        further=further,
        text=_text_options(arguments),
    )


def _to_bins(spectrum: Any, role: str, limits: Limits) -> Observed:
    histogram, names = as_histogram(spectrum), ["the observable"]
    assert histogram is not None
    if role == "data":
        return data_bins(histogram, names, (limits,))
    return control_bins(histogram, names, (limits,), role)


def _split_by_category(sample: Sample, labels: np.ndarray, column: str) -> dict[str, Observed]:
    """Split a sample by its labels. Events that were left out are counted with the first part."""
    is_text = labels.dtype.kind == "U"
    known = labels != "" if is_text else np.isfinite(labels)
    if not known.any():
        raise SemiparamError(f"--category {column!r} has no value for any event.")
    warn_of_not_finite(n_unknown := int((~known).sum()), f"selection of {column}")
    sample = replace(sample, n_not_finite=sample.n_not_finite + n_unknown)
    values = np.unique(labels[known]).tolist()
    require_size(
        "channels",
        len(values),
        f"--category {column!r} takes {len(values)} values; give a column of labels, or an "
        "expression such as 'abs(eta) > 1.5'.",
    )
    stem = column if column.isidentifier() else "category"
    names = [value if is_text else f"{stem}_{value:.15g}" for value in values]
    first, *others = (sample.subset(labels == value) for value in values)
    parts = [first, *(replace(part, n_outside=0, n_not_finite=0) for part in others)]
    return dict(zip(names, parts, strict=True))


def _are_equal(*samples: Observed) -> bool:
    first, second = (each.points if isinstance(each, Sample) else each.counts for each in samples)
    return np.array_equal(first, second)
