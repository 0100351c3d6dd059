"""Our PDFs in zfit's dict, JSON and HS3 serialisation.

``state`` is a base64 NumPy archive, read without pickle. It holds the finished tables, so that
values never change with a release, and the control sample, so that the bootstrap still works.
"""

from __future__ import annotations

import base64
import dataclasses
import io
import json
import types
import zipfile
from typing import Any, Literal

import numpy as np
import pydantic.v1 as pydantic
from zfit.serialization import Serializer
from zfit.serialization.serializer import BaseRepr, convert_to_orm

from .._background.recipe import Recipe
from .._background.shape import FloatingShape
from .._cells.bins import Bins
from .._cells.sample import Sample
from .._cells.table import Grid, Table
from .._cells.transforms import Identity, Log, Logit, PerAxis, box_of, make_space
from .._exceptions import SemiparamError
from .._kernel.direct_sum import DirectSum
from .._kernel.estimate import Estimate, Settings
from .kde import TransformedKDE
from .profiled import ProfiledKDE
from .sideband_pdf import SidebandPDF
from .transformed import TransformedPDF

# Fields that versions 1 and 2 lack have defaults that describe them; see also _migrated.
FORMAT_VERSION = 3

# The names and the fields of these classes are the format: renaming one needs a migration.
_RECORDS: dict[str, Any] = {
    kind.__name__: kind
    for kind in (
        Logit,
        Log,
        Identity,
        Sample,
        Bins,
        Settings,
        Recipe,
        Table,
        DirectSum,
        FloatingShape,
    )
}


def _encode(value: Any, arrays: dict[str, np.ndarray]) -> Any:
    if isinstance(value, np.ndarray):
        arrays[key := f"a{len(arrays)}"] = value
        return {"array": key}
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, list | tuple):
        return {
            "PerAxis" if isinstance(value, PerAxis) else "tuple": [
                _encode(item, arrays) for item in value
            ]
        }
    if isinstance(value, Grid):
        return {"Grid": _encode(value.nodes, arrays)}
    if isinstance(value, Estimate):
        return {"Estimate": _encode((value.sample, value.settings, value.density), arrays)}
    if type(value) in _RECORDS.values():
        return {
            type(value).__name__: {
                f.name: _encode(getattr(value, f.name), arrays) for f in dataclasses.fields(value)
            }
        }
    if value is None or isinstance(value, str | int | float):
        return value
    raise SemiparamError(
        f"A transform of your own ({value!r}) is code, which JSON cannot hold; save this PDF with "
        "dill."
    )


def _decode(value: Any, arrays: Any) -> Any:
    if not isinstance(value, dict):
        return value
    ((kind, content),) = value.items()
    if kind == "array":
        return arrays[content]
    if kind in ("tuple", "PerAxis"):
        return (PerAxis if kind == "PerAxis" else tuple)(_decode(item, arrays) for item in content)
    if kind == "Grid":
        return Grid(_decode(content, arrays))
    if kind == "Estimate":
        return Estimate(*_decode(content, arrays))
    return _RECORDS[kind](**{name: _decode(item, arrays) for name, item in content.items()})


def _pack(*values: Any) -> str:
    arrays: dict[str, Any] = {}
    layout = json.dumps(_encode(values, arrays))
    buffer = io.BytesIO()
    np.savez_compressed(buffer, layout=np.array(layout), **arrays)
    return base64.b64encode(buffer.getvalue()).decode()


def _unpack(state: str) -> tuple[Any, ...]:
    try:
        with np.load(io.BytesIO(base64.b64decode(state)), allow_pickle=False) as arrays:
            return _decode(json.loads(str(arrays["layout"])), arrays)
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise SemiparamError(f"The saved PDF is damaged ({error}).") from error


def _saved_fields(pdf: Any) -> dict[str, Any]:
    fields = {"format_version": FORMAT_VERSION, "name": pdf.name, "extended": pdf.get_yield()}
    if isinstance(pdf, TransformedPDF):
        parts: tuple[Any, ...] = (pdf._transforms,)
        fields["pdf"] = pdf.wrapped
    else:
        parts = pdf._parts()
        if pdf.params:
            fields["shape"], parts = parts[-1], parts[:-1]
    norm = [box_of(piece) for piece in pdf.norm]
    return {**fields, "state": _pack(pdf.obs, box_of(pdf.space), norm, pdf.label, *parts)}


def _migrated(estimate: Estimate, shape: FloatingShape, _focus: Any) -> list[Any]:
    """Before version 3 a ``ProfiledKDE`` floated round a kernel estimate, which its shape holds."""
    transfer = shape.n_free_tilts // len(estimate.settings.box)
    return [estimate.sample, Recipe(estimate.settings, transfer=transfer), shape]


class _Repr(BaseRepr):
    _implementation: Any = None
    format_version: int
    name: str
    state: str
    extended: Serializer.types.ParamTypeDiscriminated | None = None
    shape: list[Serializer.types.ParamTypeDiscriminated] | None = None

    @classmethod
    def from_orm(cls, pdf: Any) -> Any:
        return super().from_orm(types.SimpleNamespace(**_saved_fields(pdf)))

    def _to_orm(self, init: dict[str, Any]) -> Any:
        if self.format_version > FORMAT_VERSION:
            raise SemiparamError(
                f"This PDF was saved in format version {self.format_version}; upgrade "
                "zfit_semiparam to load it."
            )
        init = convert_to_orm(init)
        names, box, pieces, label, *parts = _unpack(self.state)
        norms = [make_space(names, piece) for piece in pieces]
        options = {
            "extended": init.get("extended", False),
            "norm": sum(norms[1:], norms[0]),
            "name": self.name,
            "label": label,
        }
        if "pdf" in init:
            return TransformedPDF(init["pdf"], *parts, **options)
        if self._implementation is ProfiledKDE and self.format_version < 3:
            parts = _migrated(*parts)
        return self._implementation._from_parts(
            *parts,
            *([init["shape"]] if "shape" in init else []),
            obs=make_space(names, box),
            **options,
        )


class TransformedKDERepr(_Repr):
    _implementation = TransformedKDE
    hs3_type: Literal["TransformedKDE"] = pydantic.Field("TransformedKDE", alias="type")


class ProfiledKDERepr(_Repr):
    _implementation = ProfiledKDE
    hs3_type: Literal["ProfiledKDE"] = pydantic.Field("ProfiledKDE", alias="type")


class SidebandPDFRepr(_Repr):
    _implementation = SidebandPDF
    hs3_type: Literal["SidebandPDF"] = pydantic.Field("SidebandPDF", alias="type")


class TransformedPDFRepr(_Repr):
    _implementation = TransformedPDF
    hs3_type: Literal["TransformedPDF"] = pydantic.Field("TransformedPDF", alias="type")
    pdf: Serializer.types.PDFTypeDiscriminated


if Serializer.is_initialized:  # zfit resolves the annotations once only, and has done so without us
    for _late in (TransformedKDERepr, ProfiledKDERepr, SidebandPDFRepr, TransformedPDFRepr):
        _late.update_forward_refs()
