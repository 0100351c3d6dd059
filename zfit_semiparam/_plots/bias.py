"""The spurious signal and the recovery of injected signal, for each truth."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from .style import for_font, keep_as_typed, legend_above

_MARKERS = "osv^DPX"
_TITLES = ("spurious signal / error", "found / injected signal")


def plot_bias(
    values: np.ndarray,
    truths: Sequence[str],
    quantities: Sequence[tuple[np.ndarray, np.ndarray]],
    threshold: float,
    label: str,
) -> Any:
    """A panel for each quantity, which has numbers and errors by truth and position."""
    figure, grid = plt.subplots(
        len(quantities),
        sharex=True,
        squeeze=False,
        figsize=for_font(7, 1.4 + 2.1 * len(quantities)),
        layout="constrained",
    )
    panels, single = grid[:, 0], len(np.unique(values)) == 1
    x = np.zeros(len(values)) if single else values
    gap = 1.0 if single else 0.3 * np.diff(np.unique(values)).min() / len(truths)
    offsets = gap * (np.arange(len(truths)) - (len(truths) - 1) / 2)
    panels[0].axhspan(-threshold, threshold, color="C2", alpha=0.15, lw=0, label="threshold")
    for ideal, (panel, (numbers, errors)) in enumerate(zip(panels, quantities, strict=True)):
        panel.axhline(ideal, color="0.5", linewidth=0.8)
        panel.margins(0.05, 0.1)
        panel.set_ylabel(_TITLES[ideal])
        for i, name in enumerate(truths):
            marker = _MARKERS[i % len(_MARKERS)]
            panel.errorbar(x + offsets[i], numbers[i], errors[i], fmt=marker, ms=4, label=name)
    panels[-1].set(**({"xticks": [], "xlabel": "truth"} if single else {"xlabel": label}))
    legend_above(figure, [panels[0]], 3)
    keep_as_typed(figure)
    return figure
