"""What the tests of searches share."""

import warnings

import numpy as np
import zfit
from helpers import UNIT

import zfit_semiparam as sp

QUIET = {"workers": 1, "progress": False}


def falling(rng, n):
    """exp(-x) in (0, 1)."""
    return -np.log1p(-rng.random(n) * (1 - np.exp(-1)))


def level():
    """A flat PDF that needs no TensorFlow to evaluate."""
    return zfit.pdf.Gauss(0.5, 1e4, obs=UNIT)


def moving(width=0.02, obs=UNIT, **options):
    mass = zfit.Parameter("mass", 0.5)
    return zfit.pdf.Gauss(mass, width, obs=obs, **options), mass


def scanned(data, values, control=None, width=0.02, **options):
    signal, mass = moving(width)
    return sp.scan(data, signal, control, over=mass, values=values, **QUIET, **options)


def unwarned(function, *args, **kwargs):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sp.SemiparamWarning)
        return function(*args, **kwargs)
