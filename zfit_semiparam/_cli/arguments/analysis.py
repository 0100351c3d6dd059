"""The flags that say what to infer, and how."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from typing import Any

from .events import add_events
from .outputs import add_fit_outputs, add_scan_outputs
from .signal import add_moving_signal


def _bandwidth(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def at_least(minimum: int) -> Callable[[str], int]:
    def integer(text: str) -> int:
        if int(text) < minimum:
            raise argparse.ArgumentTypeError(f"must be at least {minimum}, not {text}")
        return int(text)

    return integer


def level(text: str) -> float:
    if not 0 < float(text) < 1:
        raise argparse.ArgumentTypeError(f"a confidence level lies between 0 and 1, not {text}")
    return float(text)


def add_estimate(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("estimate")
    group.add_argument(
        "--method",
        choices=("profiled", "kde"),
        default="profiled",
        help="kde is the paper's (default: profiled)",
    )
    group.add_argument(
        "--bandwidth",
        type=_bandwidth,
        default="scott",
        help="a number, or scott (default), silverman, ucv, bcv or sj",
    )
    group.add_argument("--adaptive", action="store_true", help="use Abramson's adaptive bandwidth")
    group.add_argument(
        "--tails",
        choices=("safe", "literal"),
        default="safe",
        help="literal is the paper's plain sum",
    )
    group.add_argument(
        "--transfer",
        type=int,
        choices=(0, 1, 2),
        default=0,
        help="the order of a free tilt between control and data",
    )
    group.add_argument(
        "--safeguard",
        action="store_true",
        help="let the background hold any amount of the signal's own shape",
    )


def add_analysis(parser: argparse.ArgumentParser) -> None:
    add_estimate(parser)
    group = parser.add_argument_group("inference")
    group.add_argument(
        "--interval",
        type=level,
        nargs="?",
        const=0.6827,
        metavar="CL",
        help="the profile-likelihood interval",
    )
    group.add_argument(
        "--upper-limit",
        type=level,
        nargs="?",
        const=0.95,
        metavar="CL",
        help="the CLs upper limit, observed and expected",
    )
    group.add_argument(
        "--limit-toys", type=at_least(20), metavar="N", help="take the observed one from N toys"
    )
    group.add_argument(
        "--significance-toys", type=at_least(1), metavar="N", help="take the p-value from N toys"
    )
    group.add_argument(
        "--search",
        type=float,
        nargs="*",
        metavar="LO HI",
        help="the global p-value over this range of positions (default: all)",
    )
    group.add_argument(
        "--bootstrap",
        type=at_least(2),
        nargs="?",
        const=500,
        metavar="N",
        help="errors from N replicas (default: 500)",
    )
    group.add_argument(
        "--bandwidth-scan", action="store_true", help="refit across the plausible bandwidths"
    )
    group.add_argument(
        "--diagnostics", action="store_true", help="show every check, not only those that fail"
    )
    group.add_argument(
        "--toys",
        type=at_least(2),
        metavar="N",
        help="check bias and coverage on N toys of the fitted model",
    )
    add_running(group)
    add_fit_outputs(parser)


def add_scan(parser: argparse.ArgumentParser) -> None:
    add_events(
        parser,
        "Without a control sample, each position has its own sidebands.",
        blind="give the expected limits only",
    )
    add_moving_signal(parser)
    add_estimate(parser)
    group = parser.add_argument_group("search")
    group.add_argument(
        "--positions",
        type=float,
        nargs=2,
        metavar=("LO", "HI"),
        help="the first and the last (default: four widths inside the range)",
    )
    group.add_argument(
        "--points",
        type=at_least(1),
        metavar="N",
        help="how many; with --relative-width, in equal ratios (default: two to a width)",
    )
    group.add_argument("--cl", type=level, default=0.95, help="of the limits (default: 0.95)")
    group.add_argument(
        "--global-toys",
        type=at_least(1),
        metavar="N",
        help="take the global p-value from N toys, not from upcrossings",
    )
    group.add_argument(
        "--bias-study",
        type=at_least(5),
        nargs="?",
        const=50,
        metavar="N",
        help="measure the spurious signal on N toys of each usual function (default: 50)",
    )
    add_running(group)
    add_scan_outputs(parser)


def add_running(group: Any) -> None:
    group.add_argument(
        "--seed", type=at_least(0), default=1, help="of all random numbers (default: 1)"
    )
    group.add_argument(
        "--workers", type=at_least(1), help="local processes (default: all cores, if that pays)"
    )
