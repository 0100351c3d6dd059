"""``zfit-semiparam demo``."""

from __future__ import annotations

import argparse
import shlex
from pathlib import Path

import numpy as np
import uproot

from .._toys.cases import CASES, SIGNAL_MEAN, SIGNAL_WIDTH
from . import fit
from .arguments import build_parser

_N_EVENTS, _N_SIGNAL = 1000, 50


def run(arguments: argparse.Namespace) -> int:
    """Write the paper's case study as a TTree, and fit it as ``fit`` would."""
    rng = np.random.default_rng(arguments.seed)
    background = CASES[3].generate(rng, 2 * _N_EVENTS - _N_SIGNAL)
    columns = {
        "x": np.concatenate([rng.normal(SIGNAL_MEAN, SIGNAL_WIDTH, _N_SIGNAL), background]),
        "control": np.repeat(np.array([0, 1], dtype=np.int32), _N_EVENTS),
    }
    path = Path(arguments.output) / "case_study.root"
    path.parent.mkdir(parents=True, exist_ok=True)
    with uproot.recreate(path) as file:
        file.mktree("events", {name: column.dtype for name, column in columns.items()}).extend(
            columns
        )
    arguments.plot = arguments.plot or str(path.with_suffix(".png"))
    command = [
        "fit", f"{path}:events", "--branch", "x", "--range", "0", "1",
        "--cut", "control == 0", "--control-cut", "control == 1",
        "--mean", str(SIGNAL_MEAN), "--width", str(SIGNAL_WIDTH), "--fix", "width",
        "--plot", arguments.plot,
    ]  # fmt: skip
    print(
        f"Wrote {path}: {_N_EVENTS} data events, {_N_SIGNAL} of them signal, and {_N_EVENTS} "
        "control events. Running"
    )
    print(f"  zfit-semiparam {shlex.join(command)}\n", flush=True)
    return fit.run(
        argparse.Namespace(**{**vars(build_parser().parse_args(command)), **vars(arguments)})
    )
