"""NumPy twins of the TensorFlow operations that zfit's PDFs are made of, under TensorFlow's names.

Each takes the operation's inputs in order. Its keyword-only arguments are the operation's
attributes, or ``output``: which of several results is wanted.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

Operation = Callable[..., Any]

ELEMENTWISE: dict[str, Operation] = {
    "Abs": np.abs,
    "Acos": np.arccos,
    "Acosh": np.arccosh,
    "AddN": lambda *terms: sum(terms),
    "AddV2": np.add,
    "Asin": np.arcsin,
    "Asinh": np.arcsinh,
    "Atan": np.arctan,
    "Atan2": np.arctan2,
    "Atanh": np.arctanh,
    "Cast": lambda x, *, DstT: x.astype(DstT),
    "Ceil": np.ceil,
    "Complex": lambda real, imaginary: real + 1j * imaginary,
    "ComplexAbs": np.abs,
    "Conj": np.conj,
    "Cos": np.cos,
    "Cosh": np.cosh,
    "DivNoNan": lambda x, y: np.where(y == 0, 0, x / y),
    "Equal": np.equal,
    "Erf": special.erf,
    "Erfc": special.erfc,
    "Exp": np.exp,
    "Expm1": np.expm1,
    "Floor": np.floor,
    "FloorDiv": lambda x, y: np.floor(x / y).astype(x.dtype),
    "FloorMod": np.mod,
    "Greater": np.greater,
    "GreaterEqual": np.greater_equal,
    "Imag": np.imag,
    "IsFinite": np.isfinite,
    "IsInf": np.isinf,
    "IsNan": np.isnan,
    "Less": np.less,
    "LessEqual": np.less_equal,
    "Lgamma": special.gammaln,
    "Log": np.log,
    "Log1p": np.log1p,
    "LogicalAnd": np.logical_and,
    "LogicalNot": np.logical_not,
    "LogicalOr": np.logical_or,
    "Maximum": np.maximum,
    "Minimum": np.minimum,
    "Mul": np.multiply,
    "MulNoNan": lambda x, y: np.where(y == 0, 0, x * y),
    "Neg": np.negative,
    "NotEqual": np.not_equal,
    "OnesLike": np.ones_like,
    "Pow": np.power,
    "Real": np.real,
    "RealDiv": np.divide,
    "Reciprocal": np.reciprocal,
    "Rsqrt": lambda x: 1 / np.sqrt(x),
    "SelectV2": np.where,
    "Sigmoid": special.expit,
    "Sign": np.sign,
    "Sin": np.sin,
    "Sinh": np.sinh,
    "Softplus": lambda x: np.logaddexp(0, x),
    "Sqrt": np.sqrt,
    "Square": np.square,
    "SquaredDifference": lambda x, y: np.square(x - y),
    "Sub": np.subtract,
    "Tan": np.tan,
    "Tanh": np.tanh,
    "Xlog1py": special.xlog1py,
    "Xlogy": special.xlogy,
    "ZerosLike": np.zeros_like,
}
"""These broadcast, so one call serves all rows of parameter values."""

OF_SHAPE: dict[str, Operation] = {
    "Shape": lambda x, *, out_type: np.array(x.shape, out_type),
    "Size": lambda x, *, out_type: np.array(x.size, out_type),
}
"""These give the same for every row."""


def _reduction(function: Operation) -> Operation:
    return lambda x, axes, *, keep_dims: function(x, tuple(axes.flat), keepdims=keep_dims)


def _strided_slice(
    x: np.ndarray,
    *ranges: np.ndarray,
    begin_mask: int,
    end_mask: int,
    ellipsis_mask: int,
    new_axis_mask: int,
    shrink_axis_mask: int,
) -> np.ndarray:
    index: list[Any] = []
    for axis, (begin, end, stride) in enumerate(zip(*ranges, strict=True)):
        bit = 1 << axis
        if (ellipsis_mask | new_axis_mask) & bit:
            index.append(... if ellipsis_mask & bit else None)
        elif shrink_axis_mask & bit:
            index.append(begin)
        else:
            begin, end = None if begin_mask & bit else begin, None if end_mask & bit else end
            index.append(slice(begin, end, stride))
    return x[tuple(index)]


def _slice(x: np.ndarray, begins: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    pairs = zip(begins, sizes, strict=True)
    return x[tuple(slice(begin, None if size < 0 else begin + size) for begin, size in pairs)]


def _gather(x: np.ndarray, index: np.ndarray, axis: np.ndarray, *, batch_dims: int) -> np.ndarray:
    if not batch_dims:
        return np.take(x, index, int(axis), mode="clip")
    axis = axis - (axis > 0)
    pairs = zip(x, index, strict=True)
    return np.stack([_gather(*pair, axis, batch_dims=batch_dims - 1) for pair in pairs])


def _scatter(index: np.ndarray, updates: np.ndarray, shape: np.ndarray) -> np.ndarray:
    result = np.zeros(shape, updates.dtype)
    np.add.at(result, tuple(np.moveaxis(index, -1, 0)), updates)
    return result


def _convolution(x: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    """Only the case of ``FFTConvPDFV1``: one axis, one channel, and a result of the same size."""
    return np.correlate(x.ravel(), kernel.ravel(), "same").reshape(x.shape)


def _adjoint(matrix: np.ndarray, is_wanted: bool) -> np.ndarray:
    return matrix.swapaxes(-1, -2) if is_wanted else matrix


ROW_BY_ROW: dict[str, Operation] = {
    "All": _reduction(np.all),
    "Any": _reduction(np.any),
    "BatchMatMulV2": lambda a, b, *, adj_x, adj_y: _adjoint(a, adj_x) @ _adjoint(b, adj_y),
    "BroadcastArgs": lambda a, b: np.array(np.broadcast_shapes(tuple(a), tuple(b)), dtype=a.dtype),
    "BroadcastTo": np.broadcast_to,
    "ConcatV2": lambda *inputs: np.concatenate(inputs[:-1], int(inputs[-1])),
    "Conv2D": _convolution,
    "ExpandDims": lambda x, axis: np.expand_dims(x, axis.item()),
    "Fill": lambda shape, value: np.full(shape, value),
    "GatherNd": lambda x, index: x[*np.moveaxis(index, -1, 0)],
    "GatherV2": _gather,
    "MatMul": lambda a, b, *, transpose_a, transpose_b: (
        _adjoint(a, transpose_a) @ _adjoint(b, transpose_b)
    ),
    "MatrixSolve": lambda a, b, *, adjoint: np.linalg.solve(_adjoint(a, adjoint), b),
    "MatrixTriangularSolve": lambda a, b, *, lower, adjoint: np.linalg.solve(
        _adjoint(np.tril(a) if lower else np.triu(a), adjoint), b
    ),
    "Max": _reduction(np.max),
    "Mean": _reduction(np.mean),
    "Min": _reduction(np.min),
    "Pack": lambda *parts, axis: np.stack(parts, axis),
    "Prod": _reduction(np.prod),
    "Range": lambda start, stop, step: np.arange(start, stop, step),
    "Reshape": lambda x, shape: x.reshape(shape),
    "ReverseV2": lambda x, axes: np.flip(x, tuple(axes)),
    "ScatterNd": _scatter,
    "Slice": _slice,
    "Squeeze": lambda x, *, squeeze_dims: np.squeeze(x, tuple(squeeze_dims) or None),
    "StridedSlice": _strided_slice,
    "Sum": _reduction(np.sum),
    "Tile": np.tile,
    "Transpose": lambda x, order: x.transpose(order),
    "Unpack": lambda x, *, axis, output: np.moveaxis(x, axis, 0)[output],
    "Where": np.argwhere,
}

OPERATIONS = ELEMENTWISE | OF_SHAPE | ROW_BY_ROW
