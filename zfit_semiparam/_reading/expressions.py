"""Cuts and formulas in ROOT's or Python's syntax, evaluated without running any of the text.

ROOT's syntax is parsed by formulate and Python's by ``ast``. Either tree becomes nested calls
of the NumPy functions listed here, and anything else is refused.
"""

from __future__ import annotations

import ast
import difflib
import functools
import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import awkward as ak
import formulate
import numpy as np
from formulate import AST
from formulate.identifiers import PYTHON_CONSTANTS
from scipy import special

from .._exceptions import SemiparamError


def _per_event(reducer: Callable[..., Any]) -> Callable[[Any], Any]:
    return lambda values: reducer(values, axis=1) if values.ndim > 1 else values


def _element(values: Any, index: int) -> Any:
    """An event that lacks this element has no value, and so passes no cut on it."""
    if index < 0:
        values, index = values[:, ::-1], -index - 1
    return ak.pad_none(values, index + 1, axis=1)[:, index]


def _passes(values: Any) -> Any:
    return ak.fill_none(values != 0, False) if isinstance(values, ak.Array) else values != 0


def _bitwise(function: np.ufunc) -> Callable[[Any, Any], Any]:
    return lambda *operands: function(
        *(ak.values_astype(x, np.int64) if isinstance(x, ak.Array) else int(x) for x in operands)
    )


_UNARY = (
    "sqrt abs log log2 log10 log1p exp expm1 sin cos tan sinh cosh tanh ceil floor sign isnan "
    "isfinite square"
)
_INVERSES = ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in _UNARY.split()},
    **{arc + name: getattr(np, f"arc{name}") for name in _INVERSES for arc in ("a", "arc")},
    **dict.fromkeys(("pow", "power"), np.float_power),
    **dict.fromkeys(("minimum", "tmath_min"), np.minimum),
    **dict.fromkeys(("maximum", "tmath_max"), np.maximum),
    "fabs": np.abs, "hypot": np.hypot, "erf": special.erf, "erfc": special.erfc, "where": ak.where,
    "min": lambda *x: functools.reduce(np.minimum, x) if len(x) > 1 else _per_event(ak.min)(*x),
    "max": lambda *x: functools.reduce(np.maximum, x) if len(x) > 1 else _per_event(ak.max)(*x),
    "sum": _per_event(ak.sum), "length": ak.num, "len": ak.num, "num": ak.num,
}  # fmt: skip
_OPERATORS: dict[str, Callable[..., Any]] = {
    "add": lambda a, b: np.add(a * 1, b * 1), "sub": lambda a, b: np.subtract(a * 1, b * 1),
    "mul": np.multiply, "div": np.true_divide, "mod": np.fmod, "pow": np.float_power,
    "lt": np.less, "lte": np.less_equal, "gt": np.greater, "gte": np.greater_equal,
    "eq": np.equal, "neq": np.not_equal,
    "and": np.logical_and, "or": lambda a, b: np.logical_or(_passes(a), _passes(b)),
    "inv": np.logical_not, "neg": lambda a: np.negative(a * 1), "pos": lambda a: a,
}  # fmt: skip
_PYTHON_OPERATORS: dict[type, str] = {
    ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "div", ast.Mod: "mod", ast.Pow: "pow",
    ast.Lt: "lt", ast.LtE: "lte", ast.Gt: "gt", ast.GtE: "gte", ast.Eq: "eq", ast.NotEq: "neq",
    ast.And: "and", ast.Or: "or", ast.Not: "inv", ast.Invert: "inv",
    ast.USub: "neg", ast.UAdd: "pos",
}  # fmt: skip
_MODULES = ("np.", "numpy.", "math.", "ak.")


@dataclass(frozen=True)
class _Call:
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    """Each a further call, a branch's name or a number."""


def closest(name: str, candidates: Iterable[str]) -> str:
    """The names most like a misspelt one, for an error message."""
    by_lowercase = {candidate.lower(): candidate for candidate in candidates}
    matches = difflib.get_close_matches(name.lower(), by_lowercase, n=5, cutoff=0.5)
    matches = matches or difflib.get_close_matches(name.lower(), by_lowercase, n=5, cutoff=0)
    return ", ".join(repr(by_lowercase[match]) for match in matches) or "none"


class Expression:
    """A formula in the branches of a tree; a text that is itself a branch's name is that branch."""

    def __init__(self, text: str, available: Iterable[str]) -> None:
        if not isinstance(text, str) or not text.strip():
            raise SemiparamError(f"An expression must be a text such as 'Q1*Q2 < 0', not {text!r}.")
        self.text, self._available = text, set(available)
        self.branches: set[str] = set()
        try:
            self._tree = (
                self._symbol(text)
                if text in self._available
                else self._parse(" ".join(text.split()))
            )
        except (RecursionError, MemoryError):
            raise self._refusal("it is nested too deeply") from None

    def __call__(self, columns: Mapping[str, Any]) -> Any:
        def evaluate(node: Any) -> Any:
            if isinstance(node, _Call):
                return node.function(*map(evaluate, node.arguments))
            return columns[node] if isinstance(node, str) else node

        try:
            with np.errstate(all="ignore"):  # what is not finite is counted later
                return evaluate(self._tree)
        except (ValueError, TypeError, IndexError, OverflowError, AttributeError) as error:
            raise SemiparamError(
                f"Cannot evaluate {self.text!r}: {str(error).splitlines()[0]}. Branches in one "
                "expression must be numbers, with one value per event or lists of equal lengths."
            ) from None

    def _refusal(self, reason: str) -> SemiparamError:
        return SemiparamError(f"Cannot use the expression {self.text!r}: {reason}.")

    def _parse(self, text: str) -> Any:
        try:
            tree = ast.parse(text, mode="eval").body
        except (SyntaxError, ValueError):
            tree = None
        # In ROOT's syntax ^ is a power, and binds as tightly as one.
        if tree is not None and "^" not in text:
            return self._from_python(tree)
        try:
            parsed = formulate.from_root(re.sub(r"\bfabs\(", "abs(", text.replace("std::", "")))
        except (formulate.ParseError, SyntaxError, ValueError) as error:
            detail = "" if isinstance(error, formulate.ParseError) else f" ({error})"
            raise self._refusal(
                "it is neither ROOT's syntax (&&, ||, !, ^, TMath::Abs) nor Python's (and, or, "
                f"not, &, |, **){detail}; the two cannot be mixed"
            ) from None
        return self._from_root(parsed)

    def _symbol(self, name: str) -> Any:
        if name in self._available:
            self.branches.add(name)
            return name
        constant = name.rpartition(".")[2] if name.startswith(_MODULES) else name
        constant = (
            "exp1"
            if constant == "e" and name != "e"
            else {"kTRUE": "true", "kFALSE": "false"}.get(constant, constant)
        )
        # Only the unmistakable: "tau" or "eminus" is more likely a missing branch.
        if constant in ("pi", "exp1", "true", "false", "piover2", "piover4", "sqrt2"):
            return PYTHON_CONSTANTS[constant]
        if constant == "inf":
            return math.inf
        raise self._refusal(
            f"there is no branch {name!r}; the closest are {closest(name, self._available)}"
        )

    def _function(self, name: str) -> Callable[..., Any]:
        plain = name.partition(".")[2] if name.startswith(_MODULES) else name
        if plain not in _FUNCTIONS:
            raise self._refusal(
                f"{name!r} is not an allowed function; the closest are {closest(plain, _FUNCTIONS)}"
            )
        return _FUNCTIONS[plain]

    def _call(self, name: str, arguments: Iterable[Any]) -> _Call:
        function, arguments = self._function(name), tuple(arguments)
        # A surplus argument would be taken as the array to write to.
        if isinstance(function, np.ufunc) and len(arguments) != function.nin:
            raise self._refusal(f"{name} takes {function.nin} argument(s), not {len(arguments)}")
        return _Call(function, arguments)

    def _from_root(self, node: Any) -> Any:
        match node:
            case AST.Literal(value=value):
                return value
            case AST.Symbol(name="tau") if "TwoPi" in self.text:  # formulate's name for it
                return 2 * math.pi
            case AST.Symbol(name=name):
                return self._symbol(name)
            case AST.UnaryOperator(operator=operator, operand=operand):
                return _Call(_OPERATORS[operator], (self._from_root(operand),))
            case AST.BinaryOperator(operator=operator, left=left, right=right) if (
                operator in _OPERATORS
            ):
                if {operator, getattr(left, "operator", None)} <= {"lt", "lte", "gt", "gte"}:
                    raise self._refusal(
                        "in ROOT's syntax a < x < b compares a truth value with b; write a < x "
                        "&& x < b"
                    )
                return _Call(_OPERATORS[operator], (self._from_root(left), self._from_root(right)))
            case AST.Call(function=name, arguments=arguments):
                return self._call(name, map(self._from_root, arguments))
            case AST.Matrix(var=values, indices=[AST.Literal(value=int() as index)]):
                return _Call(_element, (self._from_root(values), index))
        raise self._refusal(f"{node.to_root()!r} is not supported")

    def _from_python(self, node: ast.expr) -> Any:
        convert = self._from_python
        match node:
            case ast.Constant(value=int() | float() as value):
                return value
            case ast.Name() | ast.Attribute():
                return self._symbol(self._dotted(node))
            case ast.Call(func=function, args=arguments, keywords=[]):
                return self._call(self._dotted(function), map(convert, arguments))
            case ast.UnaryOp(op=operator, operand=operand):
                return _Call(_OPERATORS[_PYTHON_OPERATORS[type(operator)]], (convert(operand),))
            case ast.BoolOp(op=operator, values=values):
                return _chain(_PYTHON_OPERATORS[type(operator)], map(convert, values))
            case ast.BinOp(left=left, op=ast.BitAnd() | ast.BitOr() as operator, right=right):
                both = isinstance(operator, ast.BitAnd)
                if _is_condition(left) or _is_condition(right):
                    return _chain("and" if both else "or", (convert(left), convert(right)))
                return _Call(
                    _bitwise(np.bitwise_and if both else np.bitwise_or),
                    (convert(left), convert(right)),
                )
            case ast.BinOp(left=left, op=operator, right=right) if (
                type(operator) in _PYTHON_OPERATORS
            ):
                return _Call(
                    _OPERATORS[_PYTHON_OPERATORS[type(operator)]], (convert(left), convert(right))
                )
            case ast.Compare(left=left, ops=operators, comparators=rest) if all(
                type(o) in _PYTHON_OPERATORS for o in operators
            ):
                sides = [left, *rest]
                self._check_precedence(node, sides)
                tests = zip(operators, sides, rest, strict=False)
                return _chain(
                    "and",
                    (
                        _chain(_PYTHON_OPERATORS[type(o)], (convert(a), convert(b)))
                        for o, a, b in tests
                    ),
                )
            case ast.Subscript(value=values, slice=index):
                text = ast.unparse(index).strip("()").removeprefix(":, ")
                if text.removeprefix("-").isdigit():
                    return _Call(_element, (convert(values), int(text)))
        raise self._refusal(
            f"{ast.unparse(node)!r} is not allowed; only branches, numbers, operators and "
            "mathematical functions are"
        )

    def _dotted(self, node: ast.expr) -> str:
        if isinstance(node, ast.Attribute):
            return f"{self._dotted(node.value)}.{node.attr}"
        if not isinstance(node, ast.Name):
            raise self._refusal(
                f"{ast.unparse(node)!r} is not allowed; an expression is data and is never run as "
                "Python"
            )
        return node.id

    def _check_precedence(self, comparison: ast.Compare, sides: list[ast.expr]) -> None:
        """Refuse ``a == 2 & b``, unless brackets show that ``(2 & b)`` is meant."""
        source = " ".join(self.text.split()).encode()
        for side in sides:
            if isinstance(side, ast.BinOp) and isinstance(side.op, ast.BitAnd | ast.BitOr):
                before, after = (
                    source[comparison.col_offset : side.col_offset],
                    source[side.end_col_offset : comparison.end_col_offset],
                )
                if not (before.rstrip().endswith(b"(") and after.lstrip().startswith(b")")):
                    raise self._refusal(
                        "& and | take precedence over comparisons. Put brackets round each "
                        "comparison, as in (a == 2) & (b > 0), or write && or 'and'"
                    )


def _chain(operator: str, operands: Iterable[Any]) -> Any:
    return functools.reduce(
        lambda left, right: _Call(_OPERATORS[operator], (left, right)), operands
    )


def _is_condition(node: ast.expr) -> bool:
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd | ast.BitOr):
        return _is_condition(node.left) or _is_condition(node.right)
    negation = isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not | ast.Invert)
    return negation or isinstance(node, ast.Compare | ast.BoolOp)
