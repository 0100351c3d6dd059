"""One channel's, and one component's, part of a result."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from .record import ChannelRecord, ComponentRecord
from .state import FitState, one_or_all
from .sweights import SWeights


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
        self, state: FitState, name: str, record: ComponentRecord, channels: Sequence[ChannelRecord]
    ) -> None:
        self._state, self._channels = state, channels
        self.name, self.role, self.events = name, record.role, record.events

    @property
    def pdf(self) -> Any:
        """The extended zfit PDF; for several channels, a list of them."""
        names = [channel.name for channel in self._channels if self.name in channel.components]
        return one_or_all([self._state.in_zfit().pdf(name, self.name) for name in names])

    def __repr__(self) -> str:
        return f"<{self.name} ({self.role}): {self.events} events>"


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

    def __init__(self, state: FitState, index: int) -> None:
        record = state.record.channels[index]
        self._state, self._index, self._record = state, index, record
        self.name, self.windows, self.safeguard = (
            record.name,
            list(record.windows),
            record.safeguard,
        )
        self.signal_yield, self.signal_yield_error = record.signal_yield
        self.yields, self.background_yield = list(record.yields.values()), record.background_yield

    @property
    def components(self) -> dict[str, ComponentFit]:
        """Each of its components, by name."""
        return {
            name: ComponentFit(self._state, name, component, [self._record])
            for name, component in self._record.components.items()
        }

    @property
    def model(self) -> Any:
        """The zfit ``SumPDF``."""
        return self._state.in_zfit().model(self.name)

    @property
    def signals(self) -> list[Any]:
        """The signals, as extended zfit PDFs."""
        return [self._state.in_zfit().pdf(self.name, name) for name in self._record.yields]

    @property
    def background(self) -> Any:
        """The background, as an extended zfit PDF."""
        return self._state.in_zfit().pdf(self.name, self._record.background_name)

    def plot(self, **options: Any) -> Any:
        """Draw the data, the fit and the background's band; returns the matplotlib figure.

        The figure follows the present matplotlib or mplhep style. It shows the channel's
        warnings, and those that concern the whole fit.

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
        bins, labels, space, log_x, summed, sliced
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
        return self._state.plot([self._index], **options)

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
            Whether to add the channels up; they must have the same range. With ``"weighted"``,
            each counts with its S/(S+B) in the central 68% of its signal, scaled so that the
            total signal stays the same.
        sliced
            Whether to show, along each of several observables, only what lies in the central 95%
            of the signal in the others.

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
        return one_or_all(self._state.curves([self._index], **options))

    def sweights(self) -> SWeights:
        """The weights that unfold other variables of each component, in this channel's events."""
        return self._state.sweights([self._index])

    def __repr__(self) -> str:
        signal, background = self._record.signal_yield, self.background_yield
        return f"<{self.name or 'channel'}: signal {signal}, background {background}>"
