"""`Template` and `FreeTails` in zfit's dict, JSON and HS3 serialisation.

``state`` is packed like that of our other PDFs. For a template it holds each sample with its
finished fit, so that values never change with a release and toys still work. The parameters, and
the core of free tails, are zfit's own records.
"""

from __future__ import annotations

import types
from typing import Any, Literal

import pydantic.v1 as pydantic
from zfit.serialization import Serializer
from zfit.serialization.serializer import BaseRepr, convert_to_orm

from .._cells.transforms import box_of, make_space
from .._exceptions import SemiparamError
from .._shapes.simulation import Simulation
from .._shapes.template import Series
from . import saving
from .free_tails import FreeTails
from .template import MOTIONS, Template

FORMAT_VERSION = 1

# These, in their order, are the format: a change needs a new version and a migration.
_OF_SIMULATION = (
    *("observed", "limits", "nodes", "knots", "logs"),
    *("basis", "edges", "weights", "ridge"),
)


class _SignalRepr(BaseRepr):
    """A subclass gives ``_saved``, with the fields and the packed parts, and ``_loaded``."""

    _implementation: Any = None
    format_version: int
    name: str
    state: str
    extended: Serializer.types.ParamTypeDiscriminated | None = None
    modes: list[Serializer.types.ParamTypeDiscriminated] | None = None

    @classmethod
    def from_orm(cls, pdf: Any) -> Any:
        fields, parts = cls._saved(pdf)
        norm = [box_of(piece) for piece in pdf.norm]
        state = saving._pack(pdf.obs, box_of(pdf.space), norm, pdf.label, *parts)
        fields |= {"format_version": FORMAT_VERSION, "name": pdf.name, "state": state}
        fields |= {"extended": pdf.get_yield(), "modes": pdf._modes or None}
        return super().from_orm(types.SimpleNamespace(**fields))

    def _to_orm(self, init: dict[str, Any]) -> Any:
        if self.format_version > FORMAT_VERSION:
            raise SemiparamError(
                f"This {self.hs3_type} was saved in format version {self.format_version}; upgrade "
                "zfit_semiparam to load it."
            )
        init = convert_to_orm(init)
        names, box, pieces, label, *parts = saving._unpack(self.state)
        first, *others = (make_space(names, piece) for piece in pieces)
        options = {"obs": make_space(names, box), "norm": sum(others, first)}
        options |= {"extended": init.get("extended", False), "name": self.name, "label": label}
        arguments = (*self._loaded(init, *parts), init.get("modes", ()))
        return self._implementation._from_parts(*arguments, **options)


class TemplateRepr(_SignalRepr):
    _implementation = Template
    hs3_type: Literal["Template"] = pydantic.Field("Template", alias="type")
    shift: Serializer.types.ParamTypeDiscriminated | None = None
    smear: Serializer.types.ParamTypeDiscriminated | None = None
    over: Serializer.types.ParamTypeDiscriminated | None = None

    @staticmethod
    def _saved(pdf: Template) -> tuple[dict[str, Any], tuple[Any, ...]]:
        simulations = [[getattr(s, key) for key in _OF_SIMULATION] for s in pdf._simulations]
        series = pdf._series and (pdf._series.name, pdf._series.values, pdf._series.places)
        return dict(pdf._motion), (simulations, series)

    @staticmethod
    def _loaded(init: dict[str, Any], simulations: Any, series: Any) -> tuple[Any, ...]:
        return (
            tuple(Simulation(**dict(zip(_OF_SIMULATION, row, strict=True))) for row in simulations),
            series and Series(*series),
            {key: init[key] for key in MOTIONS if key in init},
        )


class FreeTailsRepr(_SignalRepr):
    _implementation = FreeTails
    hs3_type: Literal["FreeTails"] = pydantic.Field("FreeTails", alias="type")
    core: Serializer.types.PDFTypeDiscriminated

    @staticmethod
    def _saved(pdf: FreeTails) -> tuple[dict[str, Any], tuple[Any, ...]]:
        return {"core": pdf.core}, ()

    @staticmethod
    def _loaded(init: dict[str, Any]) -> tuple[Any, ...]:
        return (init["core"],)


if Serializer.is_initialized:  # zfit resolves the annotations once only, and has done so without us
    TemplateRepr.update_forward_refs()
    FreeTailsRepr.update_forward_refs()
