"""One channel's part of a result."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from .._exceptions import SemiparamError
from .._functions.numbers import Function, constant, total
from .._inference.fitted import FittedChannel
from .._inference.solution import Solution
from .._inference.validity import failed_assumptions
from .._model.channel import Component
from .._tables import Measured
from .host import Host
from .notes import notes_for
from .projections import projections
from .sweights import SWeights


def measured(solution: Solution | None, function: Function) -> Measured:
    """A value with its error; NaN for a fit that failed, and so has no solution."""
    return Measured(math.nan, math.nan) if solution is None else solution.measured(function)


def one_or_all(parts: list[Any]) -> Any:
    """The only entry, or the list if there are several."""
    return parts[0] if len(parts) == 1 else parts


class ComponentFit:
    """One component of a fit, in one channel or in all that have it.

    Attributes
    ----------
    name, role
        What it is called, and ``"signal"``, ``"known"`` or ``"background"``.
    events
        Its yield with the error, as ``(value, error)``. A fixed yield has an error of zero.
    """

    def __init__(
        self, parts: Sequence[Component], fitted: Solution | None, pdfs: Callable[[], list[Any]]
    ) -> None:
        self.name, self.role, self._pdfs = parts[0].name, parts[0].role, pdfs
        events = total([part.events for part in parts])
        self.events = measured(fitted, events)
        if fitted is not None and not events.parameters:
            self.events = self.events._replace(error=0.0)

    @property
    def pdf(self) -> Any:
        """The extended zfit PDF; for several channels, a list of them."""
        return one_or_all(self._pdfs())

    def __repr__(self) -> str:
        return f"<{self.name} ({self.role}): {self.events} events>"


def components_of(channels: Sequence[ChannelFit]) -> dict[str, ComponentFit]:
    """By name, each with its events in all these channels."""
    first = channels[0]
    places: dict[str, list[tuple[str, Component]]] = {}
    for channel in (own._fitted.channel for own in channels):
        for component in channel.components:
            places.setdefault(component.name, []).append((channel.name, component))
    fitted, host = first._solution if first._converged else None, first._host
    return {
        name: ComponentFit(
            [component for _, component in own],
            fitted,
            lambda own=own: [host.pdf(channel, component.name) for channel, component in own],  # type: ignore[misc]
        )
        for name, own in places.items()
    }


class ChannelFit:
    """One channel of a `SemiparamFit`.

    Attributes
    ----------
    signal_yield, signal_yield_error
        The total over its signals, and its Hesse error.
    yields, background_yield
        The yield and error of each signal, and of the background.
    windows
        Those that its sidebands bridge, if it has no control.
    safeguard
        Whether the safeguard is on, be it by request or because the control shows a peak.
    """

    def __init__(
        self,
        fitted: FittedChannel,
        solution: Solution,
        host: Host,
        converged: bool,
        problems: Sequence[str],
    ) -> None:
        self._fitted, self._solution, self._problems = fitted, solution, problems
        self._host, self._converged = host, converged
        found, channel, recipe = solution if converged else None, fitted.channel, fitted.recipe
        self.name = channel.name
        # A sum of PDFs that was taken apart still counts as the one signal or background it was.
        self._signals: dict[str, list[Component]] = {}
        for signal in channel.signals:
            self._signals.setdefault(signal.part_of or signal.name, []).append(signal)
        self._background = channel.background.part_of or channel.background.name
        parts = [own for own in channel.components if self._background in (own.part_of, own.name)]
        *self.yields, signals, self.background_yield = (
            measured(found, total([part.events for part in own] or [constant(0.0)]))
            for own in (*self._signals.values(), channel.signals, parts)
        )
        self.signal_yield, self.signal_yield_error = signals
        self.windows = list(recipe.windows) if recipe else []
        self.safeguard = bool(recipe and recipe.guarded)

    @property
    def components(self) -> dict[str, ComponentFit]:
        """Each of its components, by name."""
        return components_of([self])

    @property
    def model(self) -> Any:
        """The zfit ``SumPDF``."""
        return self._host.model(self.name)

    @property
    def signals(self) -> list[Any]:
        """The signals, as extended zfit PDFs."""
        return [self._host.pdf(self.name, name) for name in self._signals]

    @property
    def background(self) -> Any:
        """The background, as an extended zfit PDF."""
        return self._host.pdf(self.name, self._background)

    @property
    def _signal_labels(self) -> list[str]:
        """What the result file has always called the signals."""
        if len(self._signals) > 1:
            return list(self._signals)
        return [own[0].label or name for name, own in self._signals.items()]

    def plot(self, **options: Any) -> Any:
        """Draw the data, the fit and the background's band; returns the matplotlib figure.

        The figure follows the present matplotlib or mplhep style, and shows the fit's warnings.

        Parameters
        ----------
        lower
            The lower panel: ``"pulls"``, ``"subtracted"`` for the data less the background, or
            ``None``. By default pulls, if there are axes for them.
        log
            Whether the counts are on a logarithmic scale.
        ax
            Axes to draw into: one, or an upper and a lower one. For n channels or observables, n
            axes, or those of ``plt.subplots(2, n)``.
        experiment
            The label of an experiment that mplhep knows, such as ``"ATLAS"``; or a dict with that
            ``name`` and the arguments of ``mplhep.atlas.label``, such as ``lumi``.
        bins, labels, space, log_x, summed
            As for `curves`.

        Examples
        --------
        >>> import numpy as np, zfit, zfit_semiparam as sp
        >>> rng = np.random.default_rng(1)
        >>> data = np.r_[rng.uniform(0, 1, 1000), rng.normal(0.5, 0.02, 80)]
        >>> fit = sp.fit(data, zfit.pdf.Gauss(0.5, 0.02, zfit.Space("m", 0, 1)), window="auto")
        >>> upper, lower = fit.plot(bins=50, labels="m [GeV]", lower="subtracted").axes
        >>> upper.get_ylabel()
        'events / 0.02 GeV'
        """
        return plot_channels([self], **options)

    def curves(self, **options: Any) -> Any:
        """What `plot` draws, as `Curves`; for several observables or channels, a list of them.

        Parameters
        ----------
        bins
            Their number or their edges; or a dict of either, by the name of an observable or a
            channel. By default a histogram's own, and for events what suits their number and the
            peak's width.
        labels
            The axis label, such as ``"m [GeV]"``, or a dict of them as for ``bins``.
        space
            ``"original"``, or for events ``"transformed"``.
        log_x
            Whether the observable is on a logarithmic scale, on which events' bins are then even.
        summed
            Whether to add the channels up; they must have the same range.

        Examples
        --------
        >>> import numpy as np, zfit, zfit_semiparam as sp
        >>> rng = np.random.default_rng(1)
        >>> data = np.r_[rng.uniform(0, 1, 1000), rng.normal(0.5, 0.02, 80)]
        >>> fit = sp.fit(data, zfit.pdf.Gauss(0.5, 0.02, zfit.Space("m", 0, 1)), window="auto")
        >>> curves = fit.curves(bins=20)
        >>> print(curves.data.sum(), curves.binned_band.shape)
        1080.0 (2, 20)
        """
        return curves_of([self], **options)

    def sweights(self) -> SWeights:
        """The weights that unfold other variables of each component, in this channel's events."""
        return sweights_of([self])

    def _solved(self) -> FittedChannel:
        if not self._converged:
            raise SemiparamError(
                "The fit is invalid: it found no minimum, so there is nothing to plot or to unfold."
            )
        return self._fitted

    def __repr__(self) -> str:
        signal = Measured(self.signal_yield, self.signal_yield_error)
        return f"<{self.name or 'channel'}: signal {signal}, background {self.background_yield}>"


def plot_channels(
    channels: Sequence[ChannelFit],
    *,
    lower: str | None = "auto",
    log: bool = False,
    ax: Any = None,
    experiment: str | Mapping[str, Any] | None = None,
    **options: Any,
) -> Any:
    """The figure of some channels of one fit."""
    from .._plots.fit import plot_fit

    solution, problems = channels[0]._solution, channels[0]._problems
    panels = projections(solution, [channel._solved() for channel in channels], **options)
    notes = notes_for(solution, problems, [panel.channel for panel in panels])
    return plot_fit(panels, notes, lower, log, ax, experiment)


def sweights_of(channels: Sequence[ChannelFit]) -> SWeights:
    """Of some channels of one fit."""
    fitted, solution = [channel._solved() for channel in channels], channels[0]._solution
    if void := failed_assumptions(solution):
        raise SemiparamError(f"The fit is not valid, so it gives no sWeights. {void[0]}")
    return SWeights(solution, fitted)


def curves_of(channels: Sequence[ChannelFit], **options: Any) -> Any:
    """The arrays behind the figure of some channels of one fit."""
    panels = projections(channels[0]._solution, [c._solved() for c in channels], **options)
    return panels[0] if len(panels) == 1 else panels
