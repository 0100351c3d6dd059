"""The border with zfit. Importing it registers our PDFs with zfit's serialiser."""

from . import saved_signals, saving
from .free_tails import FreeTails
from .kde import TransformedKDE
from .profiled import ProfiledKDE
from .template import Template
from .transformed import TransformedPDF

__all__ = [
    "FreeTails",
    "ProfiledKDE",
    "Template",
    "TransformedKDE",
    "TransformedPDF",
    "saved_signals",
    "saving",
]
