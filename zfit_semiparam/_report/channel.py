"""One channel's part of a result."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

from .._exceptions import SemiparamError
from .._inference.solution import Solution
from .._likelihood.functions import Function, total
from .._tables import Measured
from .._zfit.host import Host
from .._zfit.translation import ChannelInput
from .notes import notes_for
from .projections import Drawn, projections


def measured(solution: Solution | None, function: Function) -> Measured:
    """A value with its error; NaN for a fit that failed, and so has no solution."""
    return Measured(math.nan, math.nan) if solution is None else solution.measured(function)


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
        given: ChannelInput,
        number: int,
        solution: Solution,
        host: Host,
        converged: bool,
        problems: Sequence[str],
    ) -> None:
        self._solution, self._problems = solution, problems
        self._given, self._number, self._host, self._converged = given, number, host, converged
        self._fitted = channel = solution.channels[number]
        fitted, recipe = solution if converged else None, channel.recipe
        self.name = given.name
        self.signal_yield, self.signal_yield_error = measured(
            fitted, total(channel.model.signal_yields)
        )
        *self.yields, self.background_yield = (
            measured(fitted, own) for own in channel.model.yields
        )
        self.windows = list(recipe.windows) if recipe else []
        self.safeguard = bool(recipe and recipe.guarded)

    @property
    def model(self) -> Any:
        """The zfit ``SumPDF``."""
        return self._host.models[self._number]

    @property
    def signals(self) -> list[Any]:
        """The signals, as extended zfit PDFs."""
        return self._host.pdfs[self._number][:-1]

    @property
    def background(self) -> Any:
        """The background, as an extended zfit PDF."""
        return self._host.pdfs[self._number][-1]

    @property
    def _signal_names(self) -> list[str]:
        """The signals' labels, numbered if they are not all different."""
        labels = [signal.label for signal in self._given.signals]
        if len(set(labels)) == len(labels):
            return labels
        return [f"{label} {i + 1}" for i, label in enumerate(labels)]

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

    def _drawn(self) -> Drawn:
        if not self._converged:
            raise SemiparamError(
                "The fit is invalid: it found no minimum, so there is nothing to plot."
            )
        names = ["signal"] if len(self.yields) == 1 else self._signal_names
        return Drawn(self._fitted, names, self._given.space.labels)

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
    panels = projections(solution, [channel._drawn() for channel in channels], **options)
    notes = notes_for(solution, problems, [panel.channel for panel in panels])
    return plot_fit(panels, notes, lower, log, ax, experiment)


def curves_of(channels: Sequence[ChannelFit], **options: Any) -> Any:
    """The arrays behind the figure of some channels of one fit."""
    panels = projections(channels[0]._solution, [c._drawn() for c in channels], **options)
    return panels[0] if len(panels) == 1 else panels
