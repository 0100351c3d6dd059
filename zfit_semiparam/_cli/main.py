"""The entry point: run a command, and turn a user's error into one line."""

from __future__ import annotations

import importlib
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from .._exceptions import SemiparamError, SemiparamWarning
from .arguments import build_parser


def main(argv: Sequence[str] | None = None) -> int:
    """Return the exit status: 0, 1 for a failed fit, 2 for bad input, 130 for Ctrl-C."""
    arguments = build_parser().parse_args(argv)
    os.environ.setdefault("MPLBACKEND", "Agg")
    for stream in (sys.stdout, sys.stderr):  # a console that lacks σ or ± must not lose the result
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.simplefilter("default", SemiparamWarning)
        warnings.showwarning = _show_warning
        try:
            module = getattr(arguments, "module", arguments.command)
            return importlib.import_module(f".{module}", __package__).run(arguments)
        except (SemiparamError, OSError) as error:
            print(f"error: {error}", file=sys.stderr)
            return 2
        except KeyboardInterrupt:
            print("interrupted", file=sys.stderr)
            return 130


def _show_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    if issubclass(category, SemiparamWarning):
        print(f"warning: {message}", file=sys.stderr)
