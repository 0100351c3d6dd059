"""The flags that describe the signal."""

from __future__ import annotations

import argparse
from typing import Any

from ..._functions.formulae import FLAGS, MEAN, SIGNALS


def _signal_name(text: str) -> str:
    spelt = text.lower().replace("-", "").replace("_", "")
    return next((name for name, formula in SIGNALS.items() if spelt in formula.names), spelt)


def _add_shape(group: Any, position: tuple[str, str]) -> None:
    group.add_argument(
        "--signal",
        type=_signal_name,
        choices=SIGNALS,
        default="gauss",
        help="the peak's shape (default: gauss)",
    )
    for name, meaning in (
        position,
        *((flag.name, flag.help) for flag in FLAGS.values() if flag is not MEAN),
        ("shift", "how far the simulated signal is moved"),
        ("smear", "the width of a Gaussian that smears the simulated signal"),
    ):
        group.add_argument(f"--{name}", type=float, help=meaning)
    group.add_argument(
        "--free-tails", action="store_true", help="let the data set the peak's tails"
    )
    group.add_argument(
        "--constrain",
        nargs=2,
        action="append",
        default=[],
        metavar=("NAME", "ERROR"),
        help="let this parameter float within a Gaussian round its given value; may be repeated",
    )
    group.add_argument(
        "--simulated",
        nargs="+",
        metavar="[MASS=]SOURCE",
        help="take the shape from this histogram, or from these events after --cut; with two or "
        "more masses, it slides between them",
    )
    group.add_argument(
        "--known-simulated",
        nargs=2,
        action="append",
        default=[],
        metavar=("NAME", "SOURCE"),
        help="a simulated component that is there anyway, with a free yield; may be repeated",
    )
    group.add_argument(
        "--base",
        nargs="+",
        metavar="SOURCE",
        help="a simulated background, which the fit corrects smoothly",
    )
    group.add_argument("--simulated-weights", help="weights all simulated events")


def _add_shares(group: Any) -> None:
    group.add_argument(
        "--shares",
        type=float,
        nargs="+",
        metavar="SHARE",
        help="each category's expected signal, in the order of their values, to share one yield",
    )


def add_floating_signal(group: Any) -> None:
    """Add the flags of a signal whose parameters float."""
    _add_shape(group, (MEAN.name, MEAN.help))
    group.add_argument(
        "--fix",
        nargs="+",
        action="extend",
        default=[],
        metavar="NAME",
        help="hold these parameters at their given values",
    )


def add_signal(group: Any) -> None:
    """Add the flags of a fit's signal."""
    add_floating_signal(group)
    _add_shares(group)
    group.add_argument(
        "--separate",
        nargs="+",
        action="extend",
        default=[],
        metavar="NAME",
        help="give each category its own of these parameters",
    )


def add_moving_signal(parser: argparse.ArgumentParser) -> None:
    """Add the flags of a scan's signal."""
    group = parser.add_argument_group("signal", "Its parameters are fixed, unless constrained.")
    _add_shape(group, ("relative-width", "in place of --width, its share of the position"))
    _add_shares(group)
    group.add_argument(
        "--known",
        type=float,
        nargs=2,
        action="append",
        default=[],
        metavar=("MEAN", "WIDTH"),
        help="a peak of the same kind that is there anyway; may be repeated",
    )
