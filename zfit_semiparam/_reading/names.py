"""The names by which an expression may call the branches of a tree and of its friends."""

from __future__ import annotations

import difflib
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from .._exceptions import SemiparamError

_PLAIN_NAME = re.compile(r"[^\W\d][\w./]*")


def closest(name: str, candidates: Iterable[str]) -> str:
    """Return the names most like a misspelt one, for an error message."""
    by_lowercase, name = {candidate.lower(): candidate for candidate in candidates}, name[:200]
    matches = difflib.get_close_matches(name.lower(), by_lowercase, n=5, cutoff=0.5)
    matches = matches or difflib.get_close_matches(name.lower(), by_lowercase, n=5, cutoff=0)
    return ", ".join(repr(by_lowercase[match]) for match in matches) or "none"


def is_rntuple(tree: Any) -> bool:
    """Whether an uproot tree or branch belongs to an RNTuple rather than a TTree."""
    return hasattr(tree, "ntuple")


@dataclass(frozen=True)
class Leaf:
    """A branch, or a member of the records in one."""

    tree: int
    """0 for the main tree, then its friends."""
    key: str
    members: tuple[str, ...]
    name: str = field(compare=False)
    branch: Any = field(compare=False)
    """Uproot's branch object; ``None`` in other formats."""


class LeafFinder:
    """Finds a leaf by its full name, by an ending that only it has, or after its tree's name."""

    def __init__(self, trees: Sequence[tuple[str, Any]]) -> None:
        self._tree_names = [name for name, _ in trees]
        self._aliases: dict[str, str] = trees[0][1].aliases
        self._full: dict[str, set[Leaf]] = defaultdict(set)
        self._short: dict[str, set[Leaf]] = defaultdict(set)
        self._caseless: dict[str, set[Leaf]] = defaultdict(set)
        for tree_index, (_, tree) in enumerate(trees):
            for leaf, short_names in tree.leaves(tree_index):
                for name in [leaf.name] if leaf.members else [leaf.name, leaf.key]:
                    self._full[name].add(leaf)
                for name in short_names:
                    self._short[name].add(leaf)
                    if tree.ignores_case:
                        self._caseless[name.casefold()].add(leaf)

    def names(self) -> list[str]:
        """Return every full name and alias."""
        return [leaf.name for leaves in self._full.values() for leaf in leaves] + [*self._aliases]

    def unquoted_names_in(self, text: str) -> list[str]:
        """Return the branch names such as ``a-b`` that stand in ``text`` without backticks."""
        if self._matches(text):
            return []
        unquoted = re.sub(r"`[^`]*`", "``", text)
        return [
            name
            for name in self.names()
            if name in unquoted
            and not _PLAIN_NAME.fullmatch(name)
            and re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.])", unquoted)
        ]

    def find(self, name: str, *, members: bool = True) -> Leaf | str | None:
        """Return the leaf that ``name`` stands for, the text of an alias, or ``None``.

        With ``members``, also look inside objects that are stored whole, which reads a basket.
        """
        if name in self._aliases and name not in self._full:
            return self._aliases[name]
        leaves = self._matches(name) or (self._members(name) if members else set())
        if len(leaves) > 1:
            several_trees = len({leaf.tree for leaf in leaves}) > 1
            candidates = sorted(
                f"{self._tree_names[leaf.tree]}.{leaf.name}" if several_trees else leaf.name
                for leaf in leaves
            )
            advice = ""
            if len(set(candidates)) < len(leaves):
                keys = " or ".join(sorted(leaf.key for leaf in leaves))
                advice = "; give each friend a name" if several_trees else f"; write {keys}"
            raise SemiparamError(
                f"{name!r} is ambiguous: it may be {' or '.join(map(repr, candidates))}{advice}"
            )
        return next(iter(leaves), None)

    def _matches(self, name: str) -> set[Leaf]:
        if leaves := self._full.get(name) or self._short.get(name):
            return leaves
        tree_name, _, rest = name.partition(".")
        for table in (self._full, self._short):
            leaves = {
                leaf for leaf in table.get(rest, ()) if self._tree_names[leaf.tree] == tree_name
            }
            if leaves:
                return leaves
        return self._caseless.get(name.casefold(), set())

    def _members(self, name: str) -> set[Leaf]:
        """Return the leaves that ``name`` stands for inside objects that are stored whole."""
        parts = name.split(".", 8)
        for length in range(len(parts) - 1, 0, -1):
            if owners := self._matches(".".join(parts[:length])):
                member = ".".join(parts[length:])
                return {
                    replace(owner, members=tuple(member.split(".")), name=f"{owner.name}.{member}")
                    for owner in owners
                    if owner.branch is not None
                    and not owner.branch.keys()
                    and member in owner.branch.array(entry_stop=1).layout.form.columns()
                }
        return set()
