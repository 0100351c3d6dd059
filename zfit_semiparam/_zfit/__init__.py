"""The border with zfit. Importing it registers our PDFs with zfit's serialiser."""

from . import saving
from .kde import TransformedKDE
from .profiled import ProfiledKDE
from .transformed import TransformedPDF

__all__ = ["ProfiledKDE", "TransformedKDE", "TransformedPDF", "saving"]
