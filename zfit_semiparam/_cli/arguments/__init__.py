"""The command's arguments. Nothing heavy is imported here, so that --help is instant."""

from __future__ import annotations

import argparse
import sys
from typing import Any, NoReturn

from ... import __version__
from .analysis import add_analysis, add_running, add_scan, at_least
from .bins import add_bins, add_efficiency
from .events import AUTO, add_events
from .signal import add_signal


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message} (see {self.prog} --help)\n")

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """--window takes two values or 'auto'. A free number of them would swallow a source."""
        words: list[str] = []
        for word in sys.argv[1:] if args is None else args:
            if word == "--window=auto" or (word, words[-1:]) == ("auto", ["--window"]):
                words += ["--window"] * (word != "auto") + [AUTO, AUTO]
            else:
                words.append(word)
        found, rest = super().parse_known_args(words, namespace)
        if getattr(found, "window", None) == [AUTO, AUTO]:
            found.window = "auto"
        return found, rest


def build_parser() -> argparse.ArgumentParser:
    """The parser of all the commands."""
    parser = _Parser(prog="zfit-semiparam", description="Fit a peak on an unknown background.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)

    demo = commands.add_parser(
        "demo", help="write the paper's case study as a ROOT file, and fit it"
    )
    demo.add_argument(
        "--output",
        default="demo",
        metavar="FOLDER",
        help="where the ROOT file and the plot go (default: demo)",
    )
    add_analysis(demo)

    fit = commands.add_parser("fit", help="fit a peak in a ROOT ntuple or histogram")
    add_events(
        fit,
        "With neither a control sample nor a window, the window is 'auto'.",
        blind="only predict the background in the window, using no event inside it",
    )
    add_signal(fit.add_argument_group("signal"))
    add_analysis(fit)
    add_scan(commands.add_parser("scan", help="search for a peak, with limits and p-values"))
    add_bins(commands.add_parser("bins", help="fit a peak in each bin of other variables"))
    add_efficiency(commands.add_parser("efficiency", help="measure the share that passes, in bins"))

    study = commands.add_parser("study", help="reproduce the paper's simulation study")
    study.add_argument(
        "--quick", action="store_true", help="a minute's worth of toys, not an hour's"
    )
    study.add_argument(
        "--cases",
        type=int,
        nargs="+",
        choices=range(1, 7),
        default=list(range(1, 7)),
        help="default: all six",
    )
    study.add_argument(
        "--output",
        default="study",
        metavar="FOLDER",
        help="saved to as the study goes, and resumed from (default: study)",
    )
    study.add_argument(
        "--scheduler", metavar="ADDRESS", help="run on the Dask cluster with this scheduler"
    )
    study.add_argument(
        "--null-toys", type=at_least(2), metavar="N", help="toys without signal (default: 25000)"
    )
    study.add_argument(
        "--signals",
        type=int,
        nargs="+",
        choices=range(1, 100),
        metavar="N",
        help="numbers of signal events (default: 5 to 50)",
    )
    add_running(study)
    return parser
