"""Reports that print as text in a terminal and show as a table in Jupyter."""

from __future__ import annotations

import abc
import html
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from tabulate import tabulate


class Measured(NamedTuple):
    """A value and its standard error."""

    value: float
    error: float

    def __str__(self) -> str:
        if math.isnan(self.error):
            return f"{self.value:.4g} (no error)"
        if self.error == 0:
            return f"{self.value:.6g} (fixed)"
        if not (math.isfinite(self.value) and 0 < self.error < math.inf):
            return f"{self.value:.4g} ± {self.error:.2g}"
        decimals = max(1 - math.floor(math.log10(self.error)), 0)
        return f"{self.value:.{decimals}f} ± {self.error:.{decimals}f}"

    def percent(self) -> str:
        """The same as a percentage."""
        return f"({Measured(100 * self.value, 100 * self.error)})%"


@dataclass(frozen=True)
class Layout:
    """A title, a table, and sentences below it."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()


class Report(abc.ABC):
    """A result that knows how to lay itself out."""

    @abc.abstractmethod
    def _layout(self) -> Layout: ...

    def __repr__(self) -> str:
        layout = self._layout()
        table = tabulate(layout.rows, layout.header, disable_numparse=True)
        return "\n\n".join(part for part in (layout.title, table, "\n".join(layout.notes)) if part)

    def _repr_html_(self) -> str:
        layout = self._layout()

        def row(tag: str, cells: Sequence[str]) -> str:
            return (
                "<tr>"
                + "".join(
                    f'<{tag} style="text-align:left">{html.escape(cell)}</{tag}>' for cell in cells
                )
                + "</tr>"
            )

        body = "".join(row("td", cells) for cells in layout.rows)
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in layout.notes)
        table = f"<table>{row('th', layout.header)}{body}</table>"
        return f"<p><b>{html.escape(layout.title)}</b></p>{table}{notes}"


def json_number(value: float) -> float | None:
    """JSON has no NaN or infinity."""
    return float(value) if math.isfinite(value) else None
