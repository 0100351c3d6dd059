"""From a text to the steps that compute it from the branches of one tree."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from lark import Tree

from ..._exceptions import SemiparamError
from ..names import Leaf, LeafFinder, closest
from . import functions
from .operators import BINARY, CHOICE, POWER_MEANT_AS_XOR, PYTHON_BINARY, UNARY
from .steps import AltValue, Apply, Constant, EntryCounter, Lookup, Program, Reduce, Step
from .syntax import number, parse, quoted

MAX_LEVELS = 20
MAX_OPERATIONS = 200_000

_COUNTERS = ("Entry$", "Entries$", "LocalEntry$", "LocalEntries$", "Iteration$", "Length$")
_REDUCERS: dict[str, Any] = {
    "Sum$": "sum", "Max$": "max", "Min$": "min", "MaxIf$": "max", "MinIf$": "min",
    "Length$": "length",
}  # fmt: skip
_PYTHON_REDUCERS: dict[str, Any] = {
    "sum": "sum", "max": "max", "min": "min", "len": "size", "num": "size", "length": "size",
}  # fmt: skip

_Pending = Sequence[Tree | Step]


@dataclass
class Compilation:
    """Compiles the expressions on one tree, and collects the leaves and warnings of them all."""

    finder: LeafFinder
    warnings: dict[str, None]
    """Warnings to give, in order and once each."""
    leaves: set[Leaf] = field(default_factory=set)
    text_leaves: set[Leaf] = field(default_factory=set)
    """The leaves that are compared with a text, and so are not numbers even if they look it."""
    n_operations: int = 0

    def leaves_in(self, tree_index: int) -> list[Leaf]:
        """Return the leaves in use of the main tree (0) or of a friend."""
        return [leaf for leaf in self.leaves if leaf.tree == tree_index]

    def compile(self, text: str) -> Program:
        """Return the program of ``text``; a text that is itself a branch's name is that branch."""
        if not isinstance(text, str) or not text.strip():
            raise SemiparamError(f"An expression must be a text such as 'Q1*Q2 < 0', not {text!r}.")
        unquoted = self.finder.unquoted_names_in(text)
        advice = f"write `{unquoted[0]}`, in backticks, for that branch" if unquoted else ""
        try:
            program = _Compiler(self, text).compile()
        except SemiparamError as error:
            reason = "; ".join(filter(None, (str(error), advice)))
            raise SemiparamError(f"Cannot use the expression {quoted(text)}: {reason}.") from None
        for pair in zip(program.steps, program.steps[1:], program.steps[2:], strict=False):
            match pair:
                case (Lookup(Leaf() as leaf), Constant(value), Apply(takes_text=True)) | (
                    Constant(value),
                    Lookup(Leaf() as leaf),
                    Apply(takes_text=True),
                ) if value.dtype.kind == "U":
                    self.text_leaves.add(leaf)
        if unquoted:
            self.warnings[f"In {quoted(text)}, {unquoted[0]} is read as a formula; {advice}."] = (
                None
            )
        return program


@dataclass(frozen=True)
class _Compiler:
    """Turns the syntax tree of one expression or alias into postfix steps."""

    compilation: Compilation
    text: str
    aliases: tuple[str, ...] = ()
    """The aliases that led to this text."""
    level: int = 0

    def compile(self) -> Program:
        if self.compilation.finder.find(self.text, members=False) is not None:
            return Program(self.text, tuple(self._name_steps(self.text)))
        return self._program(parse(self.text).tree)

    @property
    def _dialect(self) -> str:
        return parse(self.text).dialect

    def _program(self, tree: Tree) -> Program:
        steps, pending = [], list[Tree | Step]([tree])
        while pending:
            self.compilation.n_operations += 1
            if self.compilation.n_operations > MAX_OPERATIONS:
                raise SemiparamError(f"it expands to more than {MAX_OPERATIONS:,} operations")
            if isinstance(item := pending.pop(), Tree):
                pending += reversed(self._expand(item))
            else:
                steps.append(item)
        return Program(self.text, tuple(steps))

    def _deeper(self) -> _Compiler:
        if self.level == MAX_LEVELS:
            raise SemiparamError(
                f"it is nested too deeply; the limit is {MAX_LEVELS} indices, reductions or "
                "aliases inside each other"
            )
        return replace(self, level=self.level + 1)

    def _subprogram(self, tree: Tree) -> Program:
        return self._deeper()._program(tree)

    def _expand(self, node: Tree) -> _Pending:
        """Return a node's operands, followed by the step that combines them."""
        parts: list[Any] = node.children
        match node.data:
            case "number":
                return [_constant(number(parts[0]))]
            case "text":
                return [_constant(parts[0][1:-1])]
            case "name":
                return self._name_steps(parts[0].strip("`"))
            case "group":
                return [parts[1]]
            case "unary":
                if parts[0] == "+" and (self.level or parts[1].data != "number"):
                    self._warn_root_differs("it can misread a + sign that adds nothing")
                return [parts[1], UNARY[parts[0]]]
            case "choice":
                return [*parts[::2], CHOICE]
            case "binary":
                self._check_grouping(*parts)
                return [parts[0], parts[2], self._binary(parts[1], parts[2])]
            case "comparison":
                return self._comparison_steps(parts[::2], parts[1::2])
            case "lookup":
                return self._lookup_steps(parts[0], parts[1:])
        name = str(parts[parts[0] == "@"])
        return self._call_steps(name, [part for part in parts if isinstance(part, Tree)])

    def _binary(self, sign: str, right: Tree) -> Step:
        if sign == "^" and (parse(self.text).has_python_parts or _is_bit_pattern(right)):
            return POWER_MEANT_AS_XOR
        return (PYTHON_BINARY if self._dialect == "Python" else BINARY)[sign]

    def _name_steps(self, name: str) -> list[Step]:
        finder = self.compilation.finder
        found = finder.find(name)
        if isinstance(found, Leaf):
            self.compilation.leaves.add(found)
            return [Lookup(found)]
        if found is not None:
            if name in self.aliases:
                raise SemiparamError(f"the alias {name!r} is defined by itself")
            alias = replace(self._deeper(), text=found, aliases=(*self.aliases, name))
            return list(alias.compile().steps)
        if name in _COUNTERS:
            return [EntryCounter(name)]
        if (value := functions.constant(name)) is not None:
            return [_constant(value)]
        within = f" (in the alias {self.aliases[-1]!r})" if self.aliases else ""
        raise SemiparamError(
            f"there is no branch {quoted(name)}{within}; the closest are "
            f"{closest(name, finder.names())}"
        )

    def _lookup_steps(self, target: Tree, suffixes: Sequence[Any]) -> _Pending:
        members = "".join(suffix for suffix in suffixes if not isinstance(suffix, Tree))
        indices = tuple(self._index(suffix) for suffix in suffixes if isinstance(suffix, Tree))
        if target.data == "name":  # muons[0].pt is muons.pt[0]
            target = Tree("name", [str(target.children[0]).strip("`") + members])
        elif members:
            raise SemiparamError(
                f"{quoted(members)} is not allowed; an expression is never run as Python"
            )
        operand, bad_index_is_nan = self._subprogram(target), self._dialect != "Python"
        match operand.steps:
            case [Lookup(source=Leaf() as leaf, indices=())]:
                return [Lookup(leaf, indices, bad_index_is_nan)]
        return [Lookup(operand, indices, bad_index_is_nan)]

    def _index(self, brackets: Tree) -> int | Program | None:
        tree = next((part for part in brackets.children if isinstance(part, Tree)), None)
        if tree is None:
            return None
        index = self._subprogram(tree)
        match index.steps:
            case [Constant(value=value), *signs] if value.dtype.kind == "i" and (
                signs in ([], [UNARY["-"]])
            ):
                if signs and self._dialect == "ROOT":
                    self._warn_root_differs("it does not count a negative index from the end")
                return -value.item() if signs else value.item()
        return index

    def _call_steps(self, name: str, arguments: Sequence[Tree]) -> _Pending:
        count, plain = len(arguments), functions.plain_name(name)
        if name == "Alt$":
            functions.require_arguments(name, count, range(2, 3))
            return [arguments[1], AltValue(self._subprogram(arguments[0]))]
        if name in _REDUCERS:
            functions.require_arguments(name, count, range(2, 3) if "If" in name else range(1, 2))
            condition = self._subprogram(arguments[1]) if count == 2 else None
            return [Reduce(_REDUCERS[name], self._subprogram(arguments[0]), condition)]
        if plain in _PYTHON_REDUCERS and count == 1:
            return [
                Reduce(_PYTHON_REDUCERS[plain], self._subprogram(arguments[0]), empty_is_zero=False)
            ]
        if name.endswith(".size") and not count:
            return [Reduce("size", self._subprogram(Tree("name", [name.removesuffix(".size")])))]
        if not count and (value := functions.constant(name)) is not None:
            return [_constant(value)]
        if name.endswith("$"):
            raise SemiparamError(f"{quoted(name)} is not one of Alt$, {', '.join(_REDUCERS)}")
        in_python = self._dialect == "Python"
        on_formulas = any(
            argument.data not in ("name", "number", "lookup") for argument in arguments
        )
        step = functions.function(name, count, in_python=in_python, on_formulas=on_formulas)
        return [*arguments, step]

    def _comparison_steps(self, sides: Sequence[Tree], signs: Sequence[str]) -> _Pending:
        """Return the steps of one comparison, or of a chain of them as Python reads it."""
        if any(_operator(side) in ("<<", ">>") for side in sides):
            self._warn("a shift beside a comparison is done first, as in C++ but not in ROOT")
        if len(signs) > 1:
            is_interval = set(signs) <= {"<", "<="} or set(signs) <= {">", ">="}
            is_mixed = not is_interval and set(signs) != {"=="}
            if self._dialect == "ROOT" or (is_mixed and self._dialect == "either"):
                raise SemiparamError(
                    "ROOT, C++ and Python each read a chain of comparisons in their own way. Add "
                    "brackets, or for an interval write a < x && x < b"
                )
            # Between two numbers, as in 1 < m < 2, nobody means what ROOT reads.
            if not (is_interval and _is_number(sides[0]) and _is_number(sides[-1])):
                self._warn(
                    "each comparison of a chain must hold, as in Python but not in ROOT",
                    advice="; join them with && or 'and'",
                )
        return list(_chained(sides, signs))

    def _check_grouping(self, left: Tree, sign: str, right: Tree) -> None:
        """Warn or refuse where ROOT, C++ and Python do not bracket the same way."""
        inner = _operator(left), _operator(right)
        if sign in ("&", "|") and "comparison" in inner and self._dialect != "ROOT":
            raise SemiparamError(
                "& and | take precedence over comparisons in Python, but not in ROOT. Put brackets "
                "round each comparison, as in (a == 2) & (b > 0), or write && or 'and'"
            )
        if sign in ("*", "/", "%") and inner[0] == "%":
            self._warn(f"a % b {sign} c is (a % b) {sign} c, as in C++ but not in ROOT")
        if sign in ("<<", ">>") and set(inner) & {"+", "-", "%", "<<", ">>"}:
            self._warn("a shift is done after + - % and from the left, as in C++ but not in ROOT")
        if sign in ("^", "**"):
            while right.data == "unary":
                right = next(part for part in right.children if isinstance(part, Tree))
            if _operator(right) in ("^", "**"):
                self._warn("a ^ b ^ c is a ^ (b ^ c), as in Python but not in ROOT")

    def _warn_root_differs(self, fault: str) -> None:
        self._warn(f"ROOT's result may differ: {fault}", advice="")

    def _warn(self, reason: str, advice: str = "; add brackets to say which is meant") -> None:
        if self._dialect != "Python":
            self.compilation.warnings[f"In {quoted(self.text)}, {reason}{advice}."] = None


def _constant(value: float | str) -> Constant:
    too_long = isinstance(value, int) and value >= 2**63
    return Constant(np.array([value], object if too_long else None))


def _operator(node: Tree) -> str:
    """Return the operator of a node that has no brackets round it."""
    return str(node.children[1] if node.data == "binary" else node.data)


def _is_number(node: Any) -> bool:
    return (node.children[1] if node.data == "unary" else node).data == "number"


def _is_bit_pattern(node: Tree) -> bool:
    return node.data == "number" and str(node.children[0]).lower().startswith(("0x", "0b"))


def _chained(sides: Sequence[Tree], signs: Sequence[str]) -> Iterator[Tree | Step]:
    for index, (sign, pair) in enumerate(zip(signs, itertools.pairwise(sides), strict=True)):
        yield from (*pair, BINARY[sign])
        if index:
            yield BINARY["and"]
