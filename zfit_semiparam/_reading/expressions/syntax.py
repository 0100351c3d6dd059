"""The grammar of an expression, and the limits on its size."""

from __future__ import annotations

import functools
import itertools
import re
from dataclasses import dataclass
from typing import Any, Literal

import lark
import numpy as np

from ..._exceptions import SemiparamError

MAX_CHARACTERS = 50_000
MAX_BRACKETS = 1_000  # adding up TCuts nests one bracket a term

_GRAMMAR = r"""
?choice: either | either "?" choice ":" choice
?either: both | either ("||" | "or") both -> binary
?both: negation | both ("&&" | "and") negation -> binary
?negation: bit_or | "not" negation -> unary
?bit_or: bit_and | bit_or "|" bit_and -> binary
// From the right, as in ROOT, so that a negative partial result is noticed where ROOT meets it.
?bit_and: comparison | comparison "&" bit_and -> binary
?comparison: shift (("<" | "<=" | ">" | ">=" | "==" | "!=") shift)*
?shift: sum | shift ("<<" | ">>") sum -> binary
?sum: product | sum ("+" | "-") product -> binary
?product: signed | product ("*" | "/" | "%") signed -> binary
?signed: power | ("+" | "-" | "!" | "~") signed -> unary
?power: lookup | lookup ("^" | "**") signed -> binary
?lookup: atom (index | MEMBER)*
index: "[" (":" ",")? choice? "]"
?atom: NUMBER -> number
     | TEXT -> text
     | (NAME | QUOTED_NAME) -> name
     | "@"? NAME "(" (choice ("," choice)* ","?)? ")" -> call
     | "(" choice ")" -> group

NAME: /[^\W\d]\w*((::|\.)\w+)*\$?/
MEMBER: /\.[^\W\d]\w*/
QUOTED_NAME: /`[^`]+`/
TEXT: /"[^"\\]*"|'[^'\\]*'/
NUMBER: /0[xX][0-9a-fA-F_]+[uUlL]*|0[bo][0-7_]+[uUlL]*/
      | /([0-9][0-9_]*\.?[0-9_]*|\.[0-9][0-9_]*)([eE][+-]?[0-9]+)?([fF]|[uUlL]*)/
%ignore /\s+|#[^\n]*/
"""
_ROOT_ONLY = re.compile(r"&&|\|\||[!^?@]|[\w:]+\$|\w+::[\w:]+")
_PYTHON_ONLY = re.compile(r"and|or|not|~|True|False|(np|numpy|math|ak)\.\w+")
_PYTHON_CALLS = re.compile(r"where|len|length|num|sum|minimum|maximum|square|power|arc\w+")


@dataclass(frozen=True, eq=False)
class Syntax:
    """A parsed text, and the language that its words show it to be in."""

    tree: lark.Tree
    dialect: Literal["ROOT", "Python", "either"]
    has_python_parts: bool
    """Also true for a mixture, which follows ROOT."""


def quoted(text: str) -> str:
    """Return ``text`` in quotes for a message, cut short if it is long."""
    return repr(text if len(text) <= 200 else f"{text[:200]}…")


@functools.cache
def _parser() -> lark.Lark:
    # LALR takes linear time and does not recurse. The basic lexer keeps "andy" one word.
    return lark.Lark(_GRAMMAR, start="choice", parser="lalr", lexer="basic", keep_all_tokens=True)


@functools.lru_cache(maxsize=32)
def parse(text: str) -> Syntax:
    """Return the syntax tree of ``text``, and its dialect."""
    if len(text) > MAX_CHARACTERS:
        raise SemiparamError(f"it has {len(text):,} characters; the limit is {MAX_CHARACTERS:,}")
    depths = itertools.accumulate((letter in "([") - (letter in ")]") for letter in text)
    if max(depths, default=0) > MAX_BRACKETS:
        raise SemiparamError(f"it is nested too deeply; the limit is {MAX_BRACKETS:,} brackets")
    try:
        tree = _parser().parse(text)
    except lark.UnexpectedInput as error:
        ended = isinstance(error, lark.UnexpectedToken) and error.token.type == "$END"
        place = "it ends too early" if ended else f"see {text[error.pos_in_stream :][:20]!r}"
        raise SemiparamError(f"it is neither ROOT's syntax nor Python's ({place})") from None
    nodes = list(tree.iter_subtrees())
    words = {str(word) for node in nodes for word in node.children if isinstance(word, lark.Token)}
    has_python_parts = any(map(_PYTHON_ONLY.fullmatch, words)) or any(map(_is_python, nodes))
    if any(map(_ROOT_ONLY.fullmatch, words)):
        return Syntax(tree, "ROOT", has_python_parts)
    return Syntax(tree, "Python" if has_python_parts else "either", has_python_parts)


def _is_python(node: lark.Tree) -> bool:
    """Whether a node is a call such as ``len(pt)`` or an index such as ``[:, 0]`` or ``[-1]``."""
    first, second, *_ = *node.children, None, None
    if node.data == "call":
        n_arguments = sum(isinstance(part, lark.Tree) for part in node.children)
        return bool(_PYTHON_CALLS.fullmatch(str(first))) or (
            first in ("min", "max") and n_arguments == 1
        )
    is_signed = isinstance(second, lark.Tree) and second.data == "unary"
    return node.data == "index" and (second == ":" or (is_signed and _is_negative_number(second)))


def _is_negative_number(unary: Any) -> bool:
    return unary.children[0] == "-" and unary.children[1].data == "number"


def number(literal: str) -> int | float:
    """Return the value of a C++ or Python literal."""
    digits = literal.lower().rstrip("ul")
    try:
        if digits.startswith(("0x", "0b", "0o")):
            if (value := int(digits, 0)) >= 2**64:
                raise SemiparamError(f"{quoted(literal)} has more than 64 bits")
            return value
        if digits.endswith("f"):
            with np.errstate(over="ignore"):
                return float(np.float32(float(digits[:-1])))
        if "." in digits or "e" in digits or float(digits) > 2**64:
            return float(digits)
        if digits.startswith("0") and int(digits) > 7:
            raise SemiparamError(f"{quoted(literal)} is octal in C++ and decimal in ROOT")
        return int(digits)
    except SemiparamError:
        raise
    except ValueError:
        raise SemiparamError(f"{quoted(literal)} is not a number") from None
