"""Small ntuples, and reading them without zfit."""

import warnings
from pathlib import Path

import numpy as np
import uproot

import zfit_semiparam as sp
from zfit_semiparam._reading.events import read_events

EVERYWHERE = ((-np.inf, np.inf),)
KINDS = ("TTree", "RNTuple")
LAYOUTS = Path(__file__).with_name("layouts.root")


def write_ntuple(path, columns, kind="TTree", tree="t"):
    with uproot.recreate(path) as file:
        (file.mktree if kind == "TTree" else file.mkrntuple)(tree, columns)
    return str(path)


def values(source, column="m", cut=None, **options):
    sample = read_events(source, [column], EVERYWHERE, cut, None, False, **options).sample
    return sample.points[:, 0].tolist()


def outcome(source, column="m", cut=None):
    """The values, or the message of our error; and the messages of our warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("always", sp.SemiparamWarning)
        try:
            result = values(source, column, cut)
        except sp.SemiparamError as error:
            result = [] if str(error).startswith(("The cut", "No event")) else str(error)
    return result, [str(warning.message) for warning in caught]
