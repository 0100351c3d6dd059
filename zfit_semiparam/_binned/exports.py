"""The bins' values for other programs. A bin that is not valid is NaN in all of them."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .. import __version__
from .._exceptions import SemiparamError
from .._tables import json_number
from .binning import BinAxis
from .record import BinsRecord

FORMAT: dict[str, Any] = {"format": "zfit_semiparam.bins", "format_version": 1}
_NOT_A_NUMBER = {"nodetype": "formula", "expression": "0/0", "parser": "TFormula", "variables": []}


def table_of(record: BinsRecord) -> dict[str, np.ndarray]:
    """Return a column for each edge or label, for each number, and for the problems."""
    numbers = {name: column.copy() for name, column in record.columns.items()}
    numbers["problems"] = np.array([text.replace("\n", " ") for text in record.problems], object)
    places = {}
    for axis, indices in zip(record.binning.axes, record.binning.positions.T, strict=True):
        name = axis.name + "_" * (axis.name in numbers)
        if axis.labels:
            places[name] = np.array(axis.plain_labels)[indices]
        else:
            edges = np.array(axis.edges)
            places |= {f"{name}_lower": edges[indices], f"{name}_upper": edges[indices + 1]}
    return places | numbers


def _plain_edges(axis: BinAxis) -> list[float | str]:
    return [edge if math.isfinite(edge) else str(edge) for edge in axis.edges]


def dict_of(record: BinsRecord) -> dict[str, Any]:
    """Return the record as JSON's values, with a flat list for each column."""
    axes = [
        {"name": axis.name, "edges": _plain_edges(axis), "labels": axis.plain_labels}
        for axis in record.binning.axes
    ]
    columns = {
        name: column.tolist() if column.dtype == bool else list(map(json_number, column.tolist()))
        for name, column in record.columns.items()
    }
    return {
        **FORMAT,
        "package_version": __version__,
        "quantity": record.quantity,
        "axes": axes,
        "columns": columns,
        "problems": [text.splitlines() for text in record.problems],
    }


def hist_of(record: BinsRecord) -> Any:
    """Return a ``hist.Hist`` of the values, with the squared errors as its variances."""
    import hist  # slow to import

    axes = [
        hist.axis.StrCategory(list(map(str, axis.labels)), name=axis.name)
        if axis.labels
        else hist.axis.Variable(axis.edges, name=axis.name)
        for axis in record.binning.axes or (BinAxis("bin", (0.0, 1.0)),)
    ]
    result = hist.Hist(*axes, storage=hist.storage.Weight(), label=record.quantity)
    result.view().value = record.columns["value"].reshape(result.shape)
    result.view().variance = record.columns["error"].reshape(result.shape) ** 2
    return result


def correction_set_of(record: BinsRecord, name: str, flow: str) -> dict[str, Any]:
    """Return correctionlib's document (schema 2) of the values and the ends of their intervals."""
    if flow not in ("error", "clamp"):
        raise SemiparamError(f"flow must be 'error' or 'clamp', not {flow!r}.")
    axes, valid = record.binning.axes, record.columns["valid"]

    def category(variable: str, keys: Any, nodes: Any) -> dict[str, Any]:
        items = [{"key": key, "value": node} for key, node in zip(keys, nodes, strict=True)]
        return {"nodetype": "category", "input": variable, "content": items}

    def node(values: np.ndarray, depth: int = 0) -> Any:
        if depth == len(axes):
            return float(values) if np.isfinite(values) else dict(_NOT_A_NUMBER)
        axis, nodes = axes[depth], [node(part, depth + 1) for part in values]
        if axis.labels:
            return category(axis.name, axis.plain_labels, nodes)
        bins = {"edges": _plain_edges(axis), "content": nodes, "flow": flow}
        return {"nodetype": "binning", "input": axis.name, **bins}

    def kind(axis: BinAxis) -> str:
        return {int: "int", str: "string"}[type(axis.plain_labels[0])] if axis.labels else "real"

    variations = {"nominal": "value", "up": "upper", "down": "lower"}
    maps = (np.where(valid, record.columns[key], np.nan) for key in variations.values())
    description = f"The {record.quantity}; up and down are the ends of its 68% interval."
    correction = {
        "name": name,
        "description": f"{description} {record.failures()}" if record.failed else description,
        "version": 1,
        "inputs": [
            *({"name": axis.name, "type": kind(axis)} for axis in axes),
            {"name": "variation", "type": "string", "description": "nominal, up or down"},
        ],
        "output": {"name": record.quantity, "type": "real"},
        "data": category(
            "variation", variations, (node(m.reshape(record.binning.shape)) for m in maps)
        ),
    }
    return {"schema_version": 2, "corrections": [correction]}
