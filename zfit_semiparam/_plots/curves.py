"""The arrays behind a fit's figure."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False, repr=False)
class Curves:
    """One observable of a fit, as ``fit.curves()`` gives it and ``fit.plot()`` draws it.

    Heights are events per bin if the bins are even, and else events per unit of the observable.

    Attributes
    ----------
    edges, scale
        The bins, and the height of one event in each.
    data, data_errors
        The data, with their errors downwards and upwards, of shape (2, bins). In a blind fit
        they are NaN under the signal.
    binned_fit, binned_background, binned_band
        The model in those bins, with the lower and upper edge of the background's 68% band.
    pulls
        Of the data against the fit, as signed roots of the Poisson deviance.
    x, fit, background, band, signals
        The smooth curves at ``x``; ``signals`` holds one for each signal's name, and calls a
        single one ``"signal"``.
    known
        Each known component at ``x``, by name. The background and its band leave them out.
    background_name, signal_name
        What the legend calls the background, and a single signal.
    windows
        The intervals that sidebands bridge.
    xlabel, ylabel, log_x, channel
        How the axes are drawn, and the channel's name.
    selection
        The slice of the other observables that is shown, in words; empty for all of them.

    Examples
    --------
    >>> import numpy as np, zfit, zfit_semiparam as sp
    >>> rng = np.random.default_rng(1)
    >>> data = np.r_[rng.uniform(0, 1, 1000), rng.normal(0.5, 0.02, 80)]
    >>> signal = zfit.pdf.Gauss(0.5, 0.02, zfit.Space("m", 0, 1))
    >>> curves = sp.fit(data, signal, window=(0.44, 0.56)).curves(bins=50)
    >>> curves
    <Curves of m in 50 bins>
    >>> np.allclose(curves.fit, curves.background + curves.signals["signal"])
    True
    """

    edges: np.ndarray
    scale: np.ndarray
    data: np.ndarray
    data_errors: np.ndarray
    binned_fit: np.ndarray
    binned_background: np.ndarray
    binned_band: np.ndarray
    pulls: np.ndarray
    x: np.ndarray
    fit: np.ndarray
    background: np.ndarray
    band: np.ndarray
    signals: Mapping[str, np.ndarray]
    windows: Sequence[tuple[float, float]]
    xlabel: str
    ylabel: str
    log_x: bool
    channel: str
    known: Mapping[str, np.ndarray]
    background_name: str
    signal_name: str
    selection: str = ""

    def __repr__(self) -> str:
        where = f" of {self.channel}" if self.channel else ""
        return f"<Curves of {self.xlabel} in {len(self.data)} bins{where}>"
