"""One channel's part of a result."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

from .._cells.transforms import Identity, PerAxis, choose_transforms
from .._exceptions import SemiparamError
from .._inference.solution import Solution
from .._likelihood.functions import Function, total
from .._tables import Measured
from .._zfit.host import Host
from .._zfit.translation import ChannelInput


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
        self._problems = problems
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

    def plot(
        self,
        *,
        space: str = "original",
        bins: int | None = None,
        labels: str | Mapping[str, str] | None = None,
        log: bool = False,
    ) -> Any:
        """Draw data, components and pulls for each observable; returns the matplotlib figure.

        Parameters
        ----------
        space
            ``"original"`` or ``"transformed"``.
        bins
            The number of bins; by default it follows the sample's size and the peak's width.
        labels
            The axis label, such as ``"m [GeV]"``, or one for each observable's name.
        log
            Whether the counts are on a logarithmic scale.
        """
        return plot_channels([self], space=space, bins=bins, labels=labels, log=log)

    def __repr__(self) -> str:
        signal = Measured(self.signal_yield, self.signal_yield_error)
        return f"<{self.name or 'channel'}: signal {signal}, background {self.background_yield}>"


def plot_channels(
    channels: Sequence[ChannelFit],
    *,
    space: str = "original",
    bins: int | None = None,
    labels: str | Mapping[str, str] | None = None,
    log: bool = False,
) -> Any:
    """The figure of some channels."""
    from .._plots.fit import Projection, plot_fit

    if space not in ("original", "transformed"):
        raise SemiparamError(f"space must be 'original' or 'transformed', not {space!r}.")
    projections = []
    for channel in channels:
        if not channel._converged:
            raise SemiparamError(
                "The fit is invalid: it found no minimum, so there is nothing to plot."
            )
        fitted, obs = channel._fitted, channel._given.space
        titles = {obs.obs[0]: labels} if isinstance(labels, str) else labels or {}
        box, transforms = fitted.category.box, PerAxis([Identity()] * obs.n_obs)
        if space == "transformed":
            transforms = choose_transforms(fitted.recipe and fitted.recipe.settings.transforms, box)
        names = ["signal"] if len(channel.yields) == 1 else channel._signal_names
        for axis, (name, label) in enumerate(zip(obs.obs, obs.labels, strict=True)):
            marginals = [table.marginal(axis) for table in fitted.tables]
            components = list(zip([*names, "background"], fitted.yields, marginals, strict=True))
            data, title = fitted.data.along(axis), titles.get(name, label)
            projections.append(
                Projection(data, components, box[axis], title, transforms[axis], channel.name)
            )
    return plot_fit(projections, bins, log)


def curves_of(channels: Sequence[ChannelFit], **options: Any) -> Any:
    """The arrays behind the figure of some channels."""
    raise NotImplementedError
