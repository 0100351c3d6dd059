"""What makes a figure fit the user's matplotlib or mplhep style."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Literal

import matplotlib as mpl
import mplhep
from matplotlib.font_manager import FontProperties
from matplotlib.mathtext import MathTextParser
from matplotlib.text import Text

from .._exceptions import SemiparamError

_EXPERIMENTS = ("alice", "atlas", "cms", "dune", "lhcb")


def points(key: Literal["axes.labelsize", "legend.fontsize"]) -> float:
    """A font size of the present style, which may be given as a word."""
    return FontProperties(size=mpl.rcParams[key]).get_size_in_points()


def for_font(width: float, height: float) -> tuple[float, float]:
    """A figure's size, grown with the style's labels, which an experiment's may triple."""
    factor = max(points("axes.labelsize") / 12, 1.0)
    return factor * width, factor * height


def keep_as_typed(figure: Any) -> None:
    """Show as plain text whatever label is not valid mathtext, and so would stop the drawing."""
    parser = MathTextParser("path")
    for text in figure.findobj(Text):
        if "$" in text.get_text() and not text.get_usetex():
            try:
                for line in text.get_text().split("\n"):
                    if line.replace(r"\$", "").count("$") % 2 == 0:
                        parser.parse(line)
            except (ValueError, RecursionError):
                text.set_parse_math(False)


def legend_above(figure: Any, panels: Sequence[Any], most_columns: int = 4) -> None:
    """Draw one legend for these panels, above them."""
    entries = {
        label: handle
        for panel in panels
        for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    if not entries:
        return
    figure.legend(
        entries.values(),
        entries.keys(),
        loc="outside upper center",
        ncols=min(len(entries), most_columns),
        frameon=False,
        borderaxespad=0.1,  # the layout leaves no room for a style's larger one
        borderpad=0.5,
    )


def is_an_experiments() -> bool:
    """Whether the style is of the kind whose users add a label inside the axes."""
    return bool(mpl.rcParams["xtick.top"] and mpl.rcParams["xtick.direction"] == "in")


def labeller(experiment: str | Mapping[str, Any]) -> Callable[..., Any]:
    """mplhep's function that draws this experiment's label, given ``ax=``."""
    options = dict(experiment) if isinstance(experiment, Mapping) else {"name": experiment}
    name = options.pop("name", None)
    if str(name).lower() not in _EXPERIMENTS:
        raise SemiparamError(
            f"experiment must name one of {', '.join(_EXPERIMENTS)}, not {name!r}. For another, "
            "draw its label on axes of your own, and pass those as ax=."
        )
    # mplhep would otherwise call the data a simulation, and claim 13 TeV.
    defaults: dict[str, Any] = {"data": True}
    if not {"com", "lumi", "year"} & set(options):
        defaults["rlabel"] = ""
    return partial(getattr(mplhep, str(name).lower()).label, **{**defaults, **options})
