"""Fit a peak on an unknown background with zfit."""

from __future__ import annotations

import importlib
import sys
from typing import TYPE_CHECKING, Any

from ._exceptions import SemiparamError, SemiparamWarning

if TYPE_CHECKING:
    from ._density.transforms import Identity, Log, Logit, Transform
    from ._inference.blind import expected_background
    from ._inference.bootstrap import BootstrapResult, bootstrap
    from ._inference.fit import fit
    from ._inference.result import SemiparamFit
    from ._inference.toy_study import ToyStudy, load_toys
    from ._pdfs.kde import TransformedKDE
    from ._pdfs.profiled import ProfiledKDE
    from ._pdfs.transformed import TransformedPDF
    from ._reading.root import read_root
    from ._studies.toys import toys

__version__ = "0.1.0"

__all__ = [
    "BootstrapResult",
    "Identity",
    "Log",
    "Logit",
    "ProfiledKDE",
    "SemiparamError",
    "SemiparamFit",
    "SemiparamWarning",
    "ToyStudy",
    "Transform",
    "TransformedKDE",
    "TransformedPDF",
    "bootstrap",
    "expected_background",
    "fit",
    "load_toys",
    "read_root",
    "toys",
]

# Importing zfit takes seconds, which --help and most worker processes must not pay.
_MODULES = {
    "._density.transforms": ("Identity", "Log", "Logit", "Transform"),
    "._inference.blind": ("expected_background",),
    "._inference.bootstrap": ("BootstrapResult", "bootstrap"),
    "._inference.fit": ("fit",),
    "._inference.result": ("SemiparamFit",),
    "._inference.toy_study": ("ToyStudy", "load_toys"),
    "._pdfs": ("ProfiledKDE", "TransformedKDE", "TransformedPDF"),
    "._reading.root": ("read_root",),
    "._studies.toys": ("toys",),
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
    importlib.import_module("._pdfs", __name__)
