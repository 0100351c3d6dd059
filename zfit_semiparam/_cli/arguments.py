"""The command's arguments. Nothing heavy is imported here, so that --help is instant."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable
from typing import Any, NoReturn

from .. import __version__

SIGNAL_PARAMETERS = {
    "gauss": ("mean", "width"),
    "crystalball": ("mean", "width", "alpha", "n"),
    "doublecb": ("mean", "width", "alpha", "n", "alpha-right", "n-right"),
    "voigt": ("mean", "width", "gamma"),
}
_SIGNAL_ALIASES = {
    "gaussian": "gauss",
    "cb": "crystalball",
    "dcb": "doublecb",
    "doublecrystalball": "doublecb",
    "voigtian": "voigt",
}
_AUTO = "<auto>"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message} (see {self.prog} --help)\n")

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """--window takes two values or 'auto'. A free number of them would swallow a source."""
        words: list[str] = []
        for word in sys.argv[1:] if args is None else args:
            if word == "--window=auto" or (word, words[-1:]) == ("auto", ["--window"]):
                words += ["--window"] * (word != "auto") + [_AUTO, _AUTO]
            else:
                words.append(word)
        found, rest = super().parse_known_args(words, namespace)
        if getattr(found, "window", None) == [_AUTO, _AUTO]:
            found.window = "auto"
        return found, rest


def _window_edge(text: str) -> float | str:
    return text if text == _AUTO else float(text)


def _signal_name(text: str) -> str:
    name = text.lower().replace("-", "").replace("_", "")
    return _SIGNAL_ALIASES.get(name, name)


def _bandwidth(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _at_least(minimum: int) -> Callable[[str], int]:
    def integer(text: str) -> int:
        if int(text) < minimum:
            raise argparse.ArgumentTypeError(f"must be at least {minimum}, not {text}")
        return int(text)

    return integer


def _level(text: str) -> float:
    if not 0 < float(text) < 1:
        raise argparse.ArgumentTypeError(f"a confidence level lies between 0 and 1, not {text}")
    return float(text)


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
    _add_analysis(demo)

    fit = commands.add_parser("fit", help="fit a peak in a ROOT ntuple or histogram")
    _add_events(
        fit,
        "Give a control sample or a window.",
        blind="only predict the background in the window, using no event inside it",
    )
    _add_signal(fit.add_argument_group("signal"))
    _add_analysis(fit)
    _add_scan(commands.add_parser("scan", help="search for a peak, with limits and p-values"))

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
        "--null-toys", type=_at_least(2), metavar="N", help="toys without signal (default: 25000)"
    )
    study.add_argument(
        "--signals",
        type=int,
        nargs="+",
        choices=range(1, 100),
        metavar="N",
        help="numbers of signal events (default: 5 to 50)",
    )
    _add_running(study)
    return parser


def _add_events(parser: argparse.ArgumentParser, background: str, blind: str) -> None:
    group = parser.add_argument_group("events")
    group.add_argument(
        "source",
        nargs="+",
        help="file.root:tree, file.root:histogram, a file with one tree, or a glob",
    )
    group.add_argument("--branch", help="the branch or expression to fit; a histogram needs none")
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
    group.add_argument("--category", help="a branch or expression whose values become channels")
    group = parser.add_argument_group("background", background)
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
        "--window",
        type=_window_edge,
        nargs=2,
        metavar=("LO", "HI"),
        help="bridge this window from the data's own sidebands; 'auto' takes it from the signal",
    )
    group.add_argument(
        "--leakage",
        type=float,
        default=0,
        help="the control's signal events for each one in the data",
    )
    group.add_argument("--blind", action="store_true", help=blind)


def _add_shape(group: Any, *others: tuple[str, str]) -> None:
    group.add_argument(
        "--signal",
        type=_signal_name,
        choices=SIGNAL_PARAMETERS,
        default="gauss",
        help="the peak's shape (default: gauss)",
    )
    for name, meaning in (
        *others,
        ("width", "the Gaussian standard deviation"),
        ("alpha", "where the Crystal Ball's left tail starts, in widths (default: 1.5)"),
        ("n", "the power of that tail (default: 3)"),
        ("alpha-right", "as --alpha, for the right tail of doublecb"),
        ("n-right", "as --n, for the right tail of doublecb"),
        ("gamma", "the Voigtian's Breit-Wigner full width at half maximum"),
    ):
        group.add_argument(f"--{name}", type=float, help=meaning)
    group.add_argument(
        "--shares",
        type=float,
        nargs="+",
        metavar="SHARE",
        help="each category's expected signal, in the order of their values, to share one yield",
    )


def _add_signal(group: Any) -> None:
    _add_shape(group, ("mean", "the peak's position"))
    group.add_argument(
        "--fix",
        nargs="+",
        action="extend",
        default=[],
        metavar="NAME",
        help="hold these parameters at their given values",
    )
    group.add_argument(
        "--separate",
        nargs="+",
        action="extend",
        default=[],
        metavar="NAME",
        help="give each category its own of these parameters",
    )
    group.add_argument(
        "--simulated",
        nargs="+",
        metavar="SOURCE",
        help="take the shape from this histogram, or from these events after --cut",
    )
    group.add_argument("--simulated-weights", help="weights those events")


def _add_estimate(parser: argparse.ArgumentParser) -> None:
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


def _add_analysis(parser: argparse.ArgumentParser) -> None:
    _add_estimate(parser)
    group = parser.add_argument_group("inference")
    group.add_argument(
        "--interval",
        type=_level,
        nargs="?",
        const=0.6827,
        metavar="CL",
        help="the profile-likelihood interval",
    )
    group.add_argument(
        "--upper-limit",
        type=_level,
        nargs="?",
        const=0.95,
        metavar="CL",
        help="the CLs upper limit, observed and expected",
    )
    group.add_argument(
        "--limit-toys", type=_at_least(20), metavar="N", help="take the observed one from N toys"
    )
    group.add_argument(
        "--significance-toys", type=_at_least(1), metavar="N", help="take the p-value from N toys"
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
        type=_at_least(2),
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
        type=_at_least(2),
        metavar="N",
        help="check bias and coverage on N toys of the fitted model",
    )
    _add_running(group)
    group = parser.add_argument_group("output")
    group.add_argument("--json", metavar="FILE", help="save the result")
    group.add_argument("--pyhf", metavar="FILE", help="save a HistFactory workspace")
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


def _add_scan(parser: argparse.ArgumentParser) -> None:
    _add_events(
        parser,
        "Without a control sample, each position has its own sidebands.",
        blind="give the expected limits only",
    )
    group = parser.add_argument_group("signal", "Its shape is fixed.")
    _add_shape(group, ("relative-width", "in place of --width, its share of the position"))
    group.add_argument(
        "--known",
        type=float,
        nargs=2,
        action="append",
        default=[],
        metavar=("MEAN", "WIDTH"),
        help="a peak of the same kind that is there anyway; may be repeated",
    )
    _add_estimate(parser)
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
        type=_at_least(1),
        metavar="N",
        help="how many; with --relative-width, in equal ratios (default: two to a width)",
    )
    group.add_argument("--cl", type=_level, default=0.95, help="of the limits (default: 0.95)")
    group.add_argument(
        "--global-toys",
        type=_at_least(1),
        metavar="N",
        help="take the global p-value from N toys, not from upcrossings",
    )
    group.add_argument(
        "--bias-study",
        type=_at_least(5),
        nargs="?",
        const=50,
        metavar="N",
        help="measure the spurious signal on N toys of each usual function (default: 50)",
    )
    _add_running(group)
    group = parser.add_argument_group("output")
    group.add_argument("--json", metavar="FILE", help="save the result")
    group.add_argument(
        "--plot", metavar="FILE", help="save limits and p-values; the bias study's goes beside it"
    )
    _add_style(group)
    group.add_argument("--log", action="store_true", help="plot the limits on a logarithmic scale")


def _add_style(group: Any) -> None:
    group.add_argument("--style", help="an mplhep style for the plots, such as ATLAS or LHCb2")
    group.add_argument("--label", help="the axis label, such as 'm [GeV]' (default: the branch)")


def _add_running(group: Any) -> None:
    group.add_argument(
        "--seed", type=_at_least(0), default=1, help="of all random numbers (default: 1)"
    )
    group.add_argument(
        "--workers", type=_at_least(1), help="local processes (default: all cores, if that pays)"
    )
