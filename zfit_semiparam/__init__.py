"""Fit a peak on an unknown background with zfit."""

from __future__ import annotations

import importlib
import sys
from typing import TYPE_CHECKING, Any

from ._exceptions import SemiparamError, SemiparamWarning

if TYPE_CHECKING:
    from ._api.bins import efficiency, fit_bins
    from ._api.blind import expected_background
    from ._api.fit import fit, fit_channels
    from ._api.read import read, read_root
    from ._api.scan import scan
    from ._api.toys import toys
    from ._cells.transforms import Identity, Log, Logit, Transform
    from ._plots.curves import Curves
    from ._report.bias import BiasStudy
    from ._report.result import SemiparamFit
    from ._report.saving import load
    from ._report.scan import Scan
    from ._toys.bootstrap import BootstrapResult
    from ._toys.study import ToyStudy, load_toys
    from ._zfit.background import Background
    from ._zfit.bootstrap import bootstrap
    from ._zfit.channel import Channel
    from ._zfit.free_tails import FreeTails
    from ._zfit.kde import TransformedKDE
    from ._zfit.profiled import ProfiledKDE
    from ._zfit.sideband_pdf import SidebandPDF
    from ._zfit.template import Template
    from ._zfit.transformed import TransformedPDF

__version__ = "0.3.0"

__all__ = [
    "Background",
    "BiasStudy",
    "BootstrapResult",
    "Channel",
    "Curves",
    "FreeTails",
    "Identity",
    "Log",
    "Logit",
    "ProfiledKDE",
    "Scan",
    "SemiparamError",
    "SemiparamFit",
    "SemiparamWarning",
    "SidebandPDF",
    "Template",
    "ToyStudy",
    "Transform",
    "TransformedKDE",
    "TransformedPDF",
    "bootstrap",
    "efficiency",
    "expected_background",
    "fit",
    "fit_bins",
    "fit_channels",
    "load",
    "load_toys",
    "read",
    "read_root",
    "scan",
    "toys",
]

# Importing zfit takes seconds, which --help and most worker processes must not pay.
_MODULES = {
    "._cells.transforms": ("Identity", "Log", "Logit", "Transform"),
    "._api.blind": ("expected_background",),
    "._api.bins": ("efficiency", "fit_bins"),
    "._zfit.background": ("Background",),
    "._zfit.channel": ("Channel",),
    "._api.fit": ("fit", "fit_channels"),
    "._toys.bootstrap": ("BootstrapResult",),
    "._zfit.bootstrap": ("bootstrap",),
    "._report.result": ("SemiparamFit",),
    "._toys.study": ("ToyStudy", "load_toys"),
    "._zfit": ("FreeTails", "ProfiledKDE", "Template", "TransformedKDE", "TransformedPDF"),
    "._plots.curves": ("Curves",),
    "._api.read": ("read", "read_root"),
    "._api.toys": ("toys",),
    "._api.scan": ("scan",),
    "._report.scan": ("Scan",),
    "._report.bias": ("BiasStudy",),
    "._report.saving": ("load",),
    "._zfit.sideband_pdf": ("SidebandPDF",),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(importlib.import_module(module, __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if "zfit" in sys.modules:
    # zfit can load a saved model only if our PDFs were registered before it first serialises.
    importlib.import_module("._zfit", __name__)
