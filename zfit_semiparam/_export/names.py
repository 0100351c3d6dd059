"""Users' names, made safe for other tools."""

from __future__ import annotations

import re
import unicodedata

_LONGEST = 100  # characters; two names must fit into a file's


class Names:
    """Hands out distinct names that are safe in formulae, cards, ROOT files and paths.

    They start with a letter, and hold only ASCII letters, digits and underscores: single ones,
    unless it ``keeps_underscores``. ``reserved`` is a regular expression for those that the tool
    takes for its own.
    """

    def __init__(self, reserved: str = "", *, keeps_underscores: bool = False) -> None:
        self._reserved, self._keeps_underscores = re.compile(reserved), keeps_underscores
        self._taken: set[str] = set()

    def __call__(self, wanted: str) -> str:
        stem = identifier(wanted, keeps_underscores=self._keeps_underscores)
        if self._reserved.fullmatch(stem):
            stem = f"p{stem}" if self._reserved.fullmatch(f"{stem}_") else f"{stem}_"
        name, count = stem, 1
        while name in self._taken:
            name = f"{stem.rstrip('_')}_{(count := count + 1)}"
        self._taken.add(name)
        return name


class UnspeltNames(Names):
    """Drops what `Names` spells out, and tells equal names apart by trailing underscores."""

    def __call__(self, wanted: str) -> str:
        name = re.sub(r"\W+", "_", wanted, flags=re.ASCII).strip("_")
        name = name if name[:1].isalpha() else f"p{name}"
        while name in self._taken or self._reserved.fullmatch(name):
            name += "_"
        self._taken.add(name)
        return name


def identifier(text: str, *, keeps_underscores: bool = False) -> str:
    """The nearest name of that form: ``ψ(2S)`` gives ``psi_2S``, and ``B+`` gives ``B_plus``."""
    text = "".join(map(_spelt, unicodedata.normalize("NFKD", text)))
    text = re.sub(r"[-−](?![A-Za-z0-9])", "_minus_", text.replace("+", "_plus_"))
    gaps = r"[^A-Za-z0-9_]+" if keeps_underscores else r"[^A-Za-z0-9]+"
    name = re.sub(gaps, "_", text)[:_LONGEST].strip("_")
    return name if name[:1].isalpha() else f"p{name}"


def _spelt(character: str) -> str:
    if character.isascii():
        return character
    if unicodedata.combining(character):
        return ""
    greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(character, ""))
    if not greek:
        return character
    letter = greek[2].lower().replace("lamda", "lambda")
    return letter if greek[1] == "SMALL" else letter.capitalize()
