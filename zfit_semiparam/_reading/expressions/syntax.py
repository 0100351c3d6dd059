"""The grammar of an expression, and the limits on its size."""

from __future__ import annotations

import functools
import itertools
import re
from dataclasses import dataclass
from typing import Literal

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
?bit_and: comparison | bit_and "&" comparison -> binary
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
_PYTHON_CALLS = ("where", "len", "num", "sum", "minimum", "maximum")


@dataclass(frozen=True, eq=False)
class Syntax:
    """A parsed text, and the language that its words show it to be in."""

    tree: lark.Tree
    dialect: Literal["ROOT", "Python", "either"]


def quoted(text: str) -> str:
    """A text for a message, cut short if it is long."""
    return repr(text if len(text) <= 200 else f"{text[:200]}…")


@functools.cache
def _parser() -> lark.Lark:
    # LALR takes linear time and does not recurse. The basic lexer keeps "andy" one word.
    return lark.Lark(_GRAMMAR, start="choice", parser="lalr", lexer="basic", keep_all_tokens=True)


@functools.lru_cache(maxsize=32)
def parse(text: str) -> Syntax:
    """The syntax tree of ``text``."""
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
    if any(map(_ROOT_ONLY.fullmatch, words)):
        return Syntax(tree, "ROOT")
    calls = (node.children[0] for node in nodes if node.data == "call")
    if any(map(_PYTHON_ONLY.fullmatch, words)) or any(name in _PYTHON_CALLS for name in calls):
        return Syntax(tree, "Python")
    return Syntax(tree, "either")


def number(literal: str) -> int | float:
    """The value of a C++ or Python literal."""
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
