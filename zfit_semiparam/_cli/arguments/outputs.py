"""The flags that say what to save."""

from __future__ import annotations

import argparse
from typing import Any


def add_fit_outputs(parser: argparse.ArgumentParser) -> None:
    """Those of a fit."""
    group = parser.add_argument_group("output")
    group.add_argument("--json", metavar="FILE", help="save the result")
    group.add_argument("--pyhf", metavar="FILE", help="save a HistFactory workspace")
    group.add_argument("--hs3", metavar="FILE", help="save the model for RooFit, as JSON")
    group.add_argument("--datacard", metavar="FOLDER", help="save a Combine card and its shapes")
    group.add_argument(
        "--export-bins", type=int, metavar="N", help="how many those three have (default: enough)"
    )
    group.add_argument(
        "--sweights",
        metavar="FILE",
        help="save each selected event's sWeights, in a new .root, .parquet or .csv file",
    )
    group.add_argument(
        "--plot", metavar="FILE", help="save the plot; the scan's and the toys' go beside it"
    )
    group.add_argument(
        "--plot-space",
        choices=("original", "transformed"),
        default="original",
        help="the plot's horizontal axis",
    )
    group.add_argument(
        "--panel",
        choices=("pulls", "subtracted"),
        default="pulls",
        help="the plot's lower panel (default: pulls)",
    )
    _add_style(group)
    group.add_argument("--log", action="store_true", help="plot the counts on a logarithmic scale")


def add_scan_outputs(parser: argparse.ArgumentParser) -> None:
    """Those of a scan."""
    group = parser.add_argument_group("output")
    group.add_argument("--json", metavar="FILE", help="save the result")
    group.add_argument(
        "--hepdata",
        metavar="FOLDER",
        help="save a HEPData submission; --label 'm [GeV]' gives its heading and units",
    )
    group.add_argument(
        "--plot", metavar="FILE", help="save limits and p-values; the bias study's goes beside it"
    )
    _add_style(group)
    group.add_argument("--log", action="store_true", help="plot the limits on a logarithmic scale")


def _add_style(group: Any) -> None:
    group.add_argument("--style", help="an mplhep style for the plots, such as ATLAS or LHCb2")
    group.add_argument("--label", help="the axis label, such as 'm [GeV]' (default: the branch)")
