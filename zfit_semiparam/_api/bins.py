"""A whole campaign of fits in one call."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from .._binned.binning import Binning
from .._binned.campaign import Campaign, Declared
from .._binned.counting import count_efficiencies
from .._binned.efficiency import CHANNELS, EFFICIENCY, ROLES, efficiency_model
from .._binned.result import BinsResult, announced
from .._binned.slicing import slice_all
from .._cells.sample import Sample
from .._cells.space import Space
from .._exceptions import SemiparamError
from .._reading.arrays import has_columns
from .._reading.containers import axes_of
from .._shapes.options import Options
from .._zfit.channel import Channel
from .._zfit.data import space_of
from .._zfit.keywords import passes_keywords_to
from .._zfit.signals import is_pdf, pdf_list
from .._zfit.translation import Translation


@passes_keywords_to(Channel)
def fit_bins(
    data: Any,
    signal: Any,
    control: Any = None,
    *,
    by: Mapping[str, Any] | None = None,
    shared: Any = (),
    known: Any = (),
    poi: Any = None,
    constraints: Any = (),
    executor: Any = None,
    workers: int | None = None,
    output: str | os.PathLike[str] | None = None,
    progress: bool = True,
    **options: Any,
) -> BinsResult:
    """Fit the peak in each bin of other variables.

    Each bin has its own copy of the floating parameters, and yours keep their values. A bin whose
    peak is too weak to fix its shape borrows it from the others, and its error includes that. A
    bin that cannot be fitted is marked with its cause, and the others go on.

    Parameters
    ----------
    data
        A histogram with the observable as one axis; a dict of samples by name; or, with ``by``,
        events with further columns: what ``read(columns=)`` gives, a DataFrame or a dict of arrays.
    signal, known
        As for `fit`: one declaration for all bins, or a dict with one for each. Its keys are the
        bins' names or indices, and for several axes tuples of them.
    control
        A background-only sample: one for all bins, or one in the form and the bins of the data.
    by
        For each column its edges, or ``None`` for categories. A bin includes its lower edge.
    shared
        The parameters, or their names, that have one value in all bins.
    poi
        What the values are; by default the signal yield.
    constraints, options
        As for `fit`.
    executor, workers, output, progress
        As for `toys`.

    Examples
    --------
    >>> import numpy as np, zfit, zfit_semiparam as sp
    >>> rng = np.random.default_rng(1)
    >>> mass = np.r_[rng.normal(0.5, 0.02, 3000), rng.random(6000)]
    >>> events = {"m": mass, "pt": rng.uniform(0, 30, 9000)}
    >>> peak = zfit.pdf.Gauss(0.5, zfit.Parameter("width", 0.03), zfit.Space("m", 0, 1))
    >>> sp.fit_bins(events, peak, by={"pt": [0, 10, 30]}).values.round(-3).tolist()
    [1000.0, 2000.0]
    """
    space = _space(data, signal, options.pop("obs", None))
    given, weights = {"data": data}, {"data": options.pop("weights", None)}
    if _is_in_bins(control, space, by):
        given["control"], weights["control"] = control, options.pop("control_weights", None)
    binning, samples = slice_all(given, Space.of(space), by, weights)
    if controls := samples.get("control"):
        control = max(controls, key=lambda sample: sample.total)  # which stands for them all

    def declare(signal: Any, known: Any) -> Declared:
        channel = Channel(_no_data(space), signal, control, known=known, obs=space, **options)
        translation = Translation({"": channel}, constraints, poi)
        return translation.model, translation.samples

    declared = _declarations(binning, space, declare, signal=signal, known=known)
    campaign = Campaign(binning, declared, list(samples.values()), _names(shared))
    quantity = "signal yield" if poi is None else getattr(poi, "name", poi)
    running = {"executor": executor, "workers": workers, "output": output, "progress": progress}
    return announced(campaign.run(quantity, **running), campaign.bins)


@passes_keywords_to(Options)
def efficiency(
    passing: Any,
    failing: Any,
    signal: Any,
    *,
    failing_signal: Any = None,
    by: Mapping[str, Any] | None = None,
    obs: Any = None,
    weights: Any = None,
    failing_weights: Any = None,
    shared: Any = (),
    known: Any = (),
    constraints: Any = (),
    executor: Any = None,
    workers: int | None = None,
    output: str | os.PathLike[str] | None = None,
    progress: bool = True,
    **options: Any,
) -> BinsResult:
    """Measure the share of the signal that passes, in each bin of other variables.

    Passing and failing events are fitted together, each on a background of its own.

    Parameters
    ----------
    passing, failing
        In any form that `fit_bins` takes, with the same bins. Two plain samples are one bin.
    signal
        As for `fit_bins`. ``None`` counts the events, as for simulation, and gives Clopper–Pearson
        intervals, with effective events where there are weights.
    failing_signal
        The shape of the signal that fails, if it is not that of ``signal``.
    obs
        The observable and its range; by default the signal's. A count sums over it, and without
        it takes every axis of a histogram for one of the bins'.
    weights, failing_weights
        A weight for each event, or a column's name. One name serves both samples.
    by, shared, known, constraints, executor, workers, output, progress, options
        As for `fit_bins`.

    Examples
    --------
    >>> import numpy as np, zfit, zfit_semiparam as sp
    >>> rng = np.random.default_rng(1)
    >>> passing, failing = (np.r_[rng.normal(0.5, 0.02, n), rng.random(500)] for n in (900, 100))
    >>> peak = zfit.pdf.Gauss(0.5, zfit.Parameter("width", 0.03), zfit.Space("m", 0, 1))
    >>> print(sp.efficiency(passing, failing, peak).values.round(1))
    0.9
    """
    if failing_weights is None and weights is not None:
        failing_weights = weights
        if not isinstance(weights, str):
            raise SemiparamError("weights are the passing events'; give failing_weights too.")
    given = dict(zip(ROLES, (passing, failing), strict=True))
    weighted = dict(zip(ROLES, (weights, failing_weights), strict=True))
    if signal is None:
        if failing_signal is not None or shared or known or constraints or options:
            raise SemiparamError("With signal=None the events are counted, which takes no model.")
        obs = getattr(passing, "space", None) if obs is None and not axes_of(passing) else obs
        summed = None if obs is None else Space.of(space_of(None, obs))
        return announced(count_efficiencies(given, summed, by, weighted))
    space = _space(passing, signal, obs)
    binning, samples = slice_all(given, Space.of(space), by, weighted)

    def declare(signal: Any, failing_signal: Any, known: Any) -> Declared:
        signals = signal, signal if failing_signal is None else failing_signal
        channels = {
            name: Channel(_no_data(space), shape, known=known, obs=space, **options)
            for name, shape in zip(CHANNELS, signals, strict=True)
        }
        translation = Translation(channels, constraints)
        model = efficiency_model(translation.model, has_one_signal=failing_signal is None)
        return model, translation.samples

    parts = {"signal": signal, "failing_signal": failing_signal, "known": known}
    declared = _declarations(binning, space, declare, **parts)
    campaign = Campaign(binning, declared, list(samples.values()), _names(shared))
    running = {"executor": executor, "workers": workers, "output": output, "progress": progress}
    return announced(campaign.run(EFFICIENCY, **running), campaign.bins)


def _no_data(space: Any) -> Sample:
    return Sample(np.empty((0, space.n_obs)))


def _names(shared: Any) -> list[str]:
    listed = shared if isinstance(shared, list | tuple | set) else [shared]
    return sorted({str(getattr(parameter, "name", parameter)) for parameter in listed})


def _space(data: Any, signal: Any, obs: Any) -> Any:
    """The range: ``obs``, a signal's, or that of the data if they have one observable."""
    signals = signal.values() if isinstance(signal, Mapping) else [signal]
    pdfs = (part for given in signals for part in pdf_list(given) if is_pdf(part))
    if obs is None and (pdf := next(pdfs, None)) is not None:
        return pdf.space
    first = next(iter(data.values()), None) if isinstance(data, Mapping) else data
    if obs is None and (found := axes_of(first)) is not None and len(found[0].names) > 1:
        raise SemiparamError(
            f"Give obs=zfit.Space(name, lower, upper): which of {found[0].names} is fitted?"
        )
    return space_of(first, obs)


def _is_in_bins(given: Any, space: Any, by: Any) -> bool:
    """Whether a control or a simulation has bins of other variables, as the data have."""
    if (found := None if is_pdf(given) else axes_of(given)) is not None:
        return len(found[0].names) > space.n_obs
    return isinstance(given, Mapping) if by is None else has_columns(given, by)


def _declarations(
    binning: Binning, space: Any, declare: Callable[..., Declared], **given: Any
) -> list[Declared]:
    """Declare each bin's model; bins that are given the same objects share one translation."""
    each = [_for_each_bin(part, binning, space, role) for role, part in given.items()]
    made: dict[tuple[int, ...], Declared] = {}
    for parts in zip(*each, strict=True):
        if (key := tuple(map(id, parts))) not in made:
            try:
                made[key] = declare(*parts)
            except SemiparamError as error:  # as when one bin's simulation has too few events
                made[key] = str(error)
    return [made[tuple(map(id, parts))] for parts in zip(*each, strict=True)]


def _for_each_bin(given: Any, binning: Binning, space: Any, role: str) -> Sequence[Any]:
    # Known components may come in a dict by their own names.
    if isinstance(given, Mapping) and (role != "known" or given.keys() & set(binning.keys)):
        if missing := [key for key in binning.keys if key not in given]:
            raise SemiparamError(
                f"{role} needs an entry for each bin, but has none for {missing[:5]}."
            )
        return [given[key] for key in binning.keys]
    if not isinstance(given, Mapping) and _is_in_bins(given, space, None):
        simulated, samples = slice_all({role: given}, Space.of(space))
        binning.require_same(simulated, f"The data and the {role}")
        return samples[role]
    return [given] * binning.size
