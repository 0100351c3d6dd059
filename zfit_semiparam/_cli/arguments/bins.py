"""The flags of fits in bins, and of efficiencies."""

from __future__ import annotations

import argparse
from typing import Any

from .analysis import add_estimate, at_least
from .events import add_control, add_data, add_window
from .signal import add_floating_signal

# What a fit's other flags are here, where they have no meaning.
_UNUSED: dict[str, Any] = {"category": None, "shares": None, "module": "bins"}


def add_bins(parser: argparse.ArgumentParser) -> None:
    """Add the flags of yields in bins."""
    add_data(parser)
    add_control(_add_fit(parser))
    parser.set_defaults(separate=[], count=False, **_UNUSED)


def add_efficiency(parser: argparse.ArgumentParser) -> None:
    """Add the flags of efficiencies in bins."""
    add_data(parser)
    group = parser.add_argument_group("probes")
    either = group.add_mutually_exclusive_group(required=True)
    either.add_argument("--passing", metavar="CUT", help="which of the selected events pass")
    either.add_argument(
        "--failing", nargs="+", metavar="SOURCE", help="what fails; the source is then what passes"
    )
    group.add_argument(
        "--separate",
        nargs="+",
        action="extend",
        default=[],
        metavar="NAME",
        help="give the failing signal its own of these parameters",
    )
    group.add_argument(
        "--count", action="store_true", help="count the events, as for simulation, with no fit"
    )
    _add_fit(parser)
    parser.set_defaults(leakage=0, **_UNUSED)


def _add_fit(parser: argparse.ArgumentParser) -> Any:
    """Add the flags that both commands have, and return the background's group."""
    group = parser.add_argument_group("bins", "A histogram's other axes are its bins.")
    group.add_argument(
        "--by",
        nargs="+",
        action="append",
        default=[],
        metavar=("COLUMN", "EDGE"),
        help="a column or expression with its edges, or alone for categories; may be repeated",
    )
    group.add_argument(
        "--shared",
        nargs="+",
        action="extend",
        default=[],
        metavar="NAME",
        help="the signal's parameters that have one value in all bins",
    )
    group.add_argument(
        "--workers", type=at_least(1), help="local processes (default: all cores, if that pays)"
    )
    group.add_argument("--resume", metavar="FILE", help="saved to bin by bin, and resumed from")
    add_floating_signal(parser.add_argument_group("signal"))
    add_window(background := parser.add_argument_group("background"))
    add_estimate(parser)
    group = parser.add_argument_group("output")
    for flag, meaning in (
        ("json", "save the result as plain values"),
        ("save", "save it for sp.load, which can divide data by simulation"),
        ("csv", "save the table"),
        ("root", "save the values as a histogram, in a new ROOT file"),
        ("correctionlib", "save the values and their intervals for correctionlib"),
        ("plot", "save the plot of the values"),
        ("plot-fits", "save every bin's fit in one PDF file, the worst first"),
    ):
        group.add_argument(f"--{flag}", metavar="FILE", help=meaning)
    group.add_argument("--name", help="of the histogram and the correction (default: the quantity)")
    group.add_argument("--style", help="an mplhep style for the plots, such as ATLAS or LHCb2")
    group.add_argument("--log", action="store_true", help="plot the values on a logarithmic scale")
    return background
