"""The flags that say which events to read."""

from __future__ import annotations

import argparse
from typing import Any

AUTO = "<auto>"


def _window_edge(text: str) -> float | str:
    return text if text == AUTO else float(text)


def add_data(parser: argparse.ArgumentParser) -> Any:
    """Add the flags of the data, and return their group."""
    group = parser.add_argument_group("events")
    group.add_argument(
        "source",
        nargs="+",
        help="file.root:tree, file.root:histogram, a ROOT file with one of these, a table of "
        "events or bins (CSV, Parquet, HEPData), or a glob",
    )
    group.add_argument(
        "--branch", help="the branch, column or expression to fit; a spectrum needs none"
    )
    group.add_argument(
        "--range",
        type=float,
        nargs=2,
        metavar=("LO", "HI"),
        help="the range to fit (default for a histogram: all)",
    )
    group.add_argument("--cut", help="selects the data, in ROOT's or Python's syntax")
    group.add_argument("--weights", help="the branch or expression that weights the data")
    group.add_argument(
        "--friend",
        action="append",
        metavar="[NAME=]SOURCE",
        help="a tree with further branches: file.root:tree, a glob, or a tree in the same file",
    )
    _add_tables(parser)
    return group


def add_control(group: Any) -> None:
    """Add the flags of the control sample."""
    group.add_argument(
        "--control", nargs="+", metavar="SOURCE", help="the control's files (default: the data's)"
    )
    group.add_argument(
        "--control-friend",
        action="append",
        metavar="[NAME=]SOURCE",
        help="a friend of the control (default without --control: those of --friend)",
    )
    group.add_argument("--control-cut", help="selects the control; --cut does not apply to it")
    group.add_argument(
        "--control-weights", help="weights the control; --weights does not apply to it"
    )
    group.add_argument(
        "--leakage",
        type=float,
        default=0,
        help="the control's signal events for each one in the data",
    )


def add_window(group: Any) -> None:
    """Add the flag of the window round the peak."""
    group.add_argument(
        "--window",
        type=_window_edge,
        nargs=2,
        metavar=("LO", "HI"),
        help="bridge this window from the data's own sidebands; 'auto' takes it from the signal",
    )


def add_events(parser: argparse.ArgumentParser, background: str, blind: str) -> None:
    """Add the flags of the data and the control; ``background`` and ``blind`` are help texts."""
    group = add_data(parser)
    group.add_argument("--category", help="a branch or expression whose values become channels")
    add_control(group := parser.add_argument_group("background", background))
    add_window(group)
    group.add_argument("--blind", action="store_true", help=blind)
    group.add_argument(
        "--blinded",
        type=float,
        nargs=2,
        action="append",
        metavar=("LO", "HI"),
        help="with scan --blind, ignore what the data hold here; may be repeated",
    )


def _add_tables(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("tables", "Needed only where a message asks for them.")
    group.add_argument(
        "--values", metavar="COLUMN", help="a spectrum's contents; or write table.csv:COLUMN"
    )
    group.add_argument("--errors", metavar="COLUMN", help="their statistical errors")
    group.add_argument(
        "--edges", nargs="+", metavar="COLUMN", help="the bins' centres, or lower and upper edges"
    )
    group.add_argument(
        "--contents",
        choices=("counts", "weights", "density"),
        help="what every spectrum holds (default: what its errors show)",
    )
    group.add_argument("--delimiter", help="what separates a text's cells, such as ';' or tab")
    group.add_argument("--decimal", metavar="MARK", help="the decimal mark, '.' or ','")
    group.add_argument("--encoding", help="such as cp1251")
    group.add_argument(
        "--header", type=int, metavar="LINE", help="the line with the names, or 0 for none"
    )
