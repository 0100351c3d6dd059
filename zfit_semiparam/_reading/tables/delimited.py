"""Events from CSV and its kin.

pyarrow reads a block of lines at a time. A block that it cannot take as it stands is read again
cell by cell, which knows more spellings of a number, and the line of one that is wrong.
"""

from __future__ import annotations

import functools
import itertools
import math
import re
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv

from ..._exceptions import SemiparamError
from ..columns import BranchArray, EntryBlock, Ntuple
from ..names import Leaf
from . import files
from .arrow import numbers_of, texts_of
from .cells import MISSING, TRUTH, decimal_mark, is_number, number, without_unit
from .layout import COMMENT, Row, TextOptions, find_layout, require_width, rows_of, swallowed_rows

_BLOCK = 2**23  # bytes
_DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+([eE][+-]?\d+)?\s*")


class DelimitedTable(Ntuple):
    """A text file with an event in each row."""

    ignores_case = True

    def __init__(self, file: str, options: TextOptions) -> None:
        super().__init__(file)
        self._file, self._encoding = file, options.encoding
        text, self._code_page_is_guessed = files.decoded(files.head(file, options.encoding))
        self._layout = find_layout(text, options)
        self._names = self._layout.names
        self.is_unnamed = not self._layout.headings
        lines = [self._layout.delimiter.join(row.cells) for row in self._layout.body]
        may_be_decimals = self._layout.delimiter == "," and all(
            map(_DECIMAL_COMMA.fullmatch, lines)
        )
        if self.is_unnamed and may_be_decimals and not (options.delimiter or options.decimal):
            self.notes[
                f"In {file}, lines such as {lines[0]!r} are read as two columns. Confirm it with "
                "delimiter=',' (--delimiter), or give decimal=',' (--decimal) for one number."
            ] = None

    def leaves(self, tree_index: int) -> Iterator[tuple[Leaf, list[str]]]:
        for index, name in enumerate(self._names):
            headings = [row[index] for row in self._layout.headings if index < len(row)]
            others = [*headings, *map(without_unit, headings)]
            yield Leaf(tree_index, f"column{index + 1}", (), name, None), [*filter(None, others)]

    @functools.cached_property
    def n_entries(self) -> int:
        return sum(block.size for block in self.blocks((), (), 0))

    def advice(self, leaves: Collection[Leaf]) -> list[str]:
        found = [
            f"the column {leaf.name!r} holds text, such as {row.cells[index]!r} in line {row.line}"
            for leaf in leaves
            if self._layout.holds_text(index := _index(leaf))
            for row in self._rows_with_text(index)[:1]
        ]
        if self.is_unnamed:
            found.append(
                f"no line names all {len(self._names)} columns, so they are called column1 and so "
                "on; header= (--header) gives the line of the names"
            )
            found += [note.rstrip(".") for note in self.notes]
        elif not leaves:
            found.append(
                "if its rows are bins, name the column of contents with values= (--values)"
            )
        if self._code_page_is_guessed and not "".join(self._names).isascii():
            found.append(f"names are read as {files.CODE_PAGE} unless encoding= says otherwise")
        return found

    def _rows_with_text(self, index: int) -> list[Row]:
        rows = [row for row in self._layout.body if index < len(row.cells)]
        return [row for row in rows if row.cells[index].strip() and not is_number(row.cells[index])]

    def blocks(
        self, leaves: Collection[Leaf], text_leaves: Collection[Leaf], size: int
    ) -> Iterator[EntryBlock]:
        is_text = {
            _index(x): x in text_leaves or self._layout.holds_text(_index(x)) for x in leaves
        }
        is_text = is_text or {0: True}  # to count the rows
        done = 0.0
        for ordinal, (content, now_done) in enumerate(self._body_blocks()):
            columns = (
                self._read_with_arrow(content, is_text)
                or self._read_with_arrow(self._without_padding(content), is_text)
                or self._read_cells(ordinal, content, is_text)
            )
            for leaf in leaves:
                self._count_missing(leaf, columns[_index(leaf)], ordinal, content)
            n_rows = len(next(iter(columns.values())).values)
            if b'"' in content and _count_lines(content) > n_rows:
                self._check_quotes(ordinal, content)
            yield EntryBlock(n_rows, {x: columns[_index(x)] for x in leaves}, now_done - done)
            done = now_done

    def _check_quotes(self, ordinal: int, content: bytes) -> None:
        has_quoted_line_end = any(line.count(b'"') % 2 for line in content.splitlines())
        if has_quoted_line_end and swallowed_rows(self._rows(content, 1), self._layout):
            problem = swallowed_rows(self._rows(content, self._first_line(ordinal)), self._layout)
            self.notes[f"In {self._file}, {problem}"] = None

    def _body_blocks(self) -> Iterator[tuple[bytes, float]]:
        """Yield the body in blocks of whole rows, each with the fraction of the file done."""
        if not self._layout.body:
            return
        rest, n_above = b"", self._layout.body[0].line - 1
        for piece, done in files.pieces(self._file, self._encoding, _BLOCK):
            content = rest + piece
            if n_above:
                ends = list(itertools.islice(re.finditer(rb"\r\n?|\n", content), n_above))
                if len(ends) < n_above or ends[-1].end() == len(content):
                    rest = content
                    continue
                content, n_above = content[ends[-1].end() :], 0
            end = _end_of_rows(content)
            rest = content[end:]
            if len(rest) > 2**26:
                raise SemiparamError("it has a line of over 64 MB, and is not a table.")
            if end:
                yield content[:end], done
        if rest:
            yield rest, 1.0

    def _without_padding(self, content: bytes) -> bytes:
        """Drop comments, empty rows and aligning spaces from a block that has no quotes."""
        if b'"' in content:
            return content
        delimiter, lines = self._layout.delimiter.encode(), content.splitlines()
        if delimiter == b" ":
            lines = [b" ".join(filter(None, line.split(b" "))) for line in lines]
        return b"\n".join(
            line
            for line in lines
            if line.strip(b" \t" + delimiter)
            and not (b"#" in line and COMMENT.match(files.decoded(line)[0]))
        )

    def _read_with_arrow(
        self, content: bytes, is_text: dict[int, bool]
    ) -> dict[int, BranchArray] | None:
        """Return a block's columns; ``None`` unless every row is regular and every number plain."""
        delimiter, decimal = self._layout.delimiter, self._layout.decimal
        has_quotes = b'"' in content
        if (
            (has_quotes and content.count(b'"') % 2)
            or (b"#" in content and re.search(rb'(^|[\r\n])[ "]*#', content))
            or (delimiter == " " and b"  " in content)
        ):
            return None
        try:
            table = csv.read_csv(
                pa.BufferReader(content),
                csv.ReadOptions(column_names=[*map(str, range(len(self._names)))]),
                csv.ParseOptions(delimiter=delimiter, newlines_in_values=has_quotes),
                csv.ConvertOptions(
                    include_columns=[*map(str, is_text)],
                    column_types={str(i): pa.binary() for i, text in is_text.items() if text},
                    null_values=sorted(MISSING),
                    true_values=[word for word, value in TRUTH.items() if value],
                    false_values=[word for word, value in TRUTH.items() if not value],
                    decimal_point=decimal or ".",
                ),
            )
        except pa.ArrowInvalid:
            return None
        columns, may_have_empty_rows = {}, True
        for (index, text), chunks in zip(is_text.items(), table.columns, strict=True):
            if not (text or chunks.type in (pa.int64(), pa.bool_(), pa.null(), pa.float64())):
                return None
            array = chunks.combine_chunks()
            columns[index] = column = texts_of(array, self._text) if text else numbers_of(array)
            if chunks.type == pa.float64() and (decimal is None or _may_be_uint64(column.values)):
                return None
            may_have_empty_rows &= (column.values == "").any() if text else array.null_count > 0
        empty_row = rb'(^|[\r\n])[ \t"%s]+([\r\n]|$)' % re.escape(delimiter.encode())
        return None if may_have_empty_rows and re.search(empty_row, content) else columns

    def _read_cells(
        self, ordinal: int, content: bytes, is_text: dict[int, bool]
    ) -> dict[int, BranchArray]:
        try:
            return self._columns_of(content, is_text, 1)
        except SemiparamError:  # lines are counted only when a message needs them
            return self._columns_of(content, is_text, self._first_line(ordinal))

    def _columns_of(
        self, content: bytes, is_text: dict[int, bool], first_line: int
    ) -> dict[int, BranchArray]:
        rows = self._rows(content, first_line)
        for row in rows:
            require_width(row, len(self._names), self._layout.delimiter)
        columns = {}
        for index, text in is_text.items():
            cells, name = [row.cells[index] for row in rows], self._names[index]
            if text:
                columns[index] = BranchArray(np.array([cell.strip() for cell in cells], str))
                if not "".join(cells).isascii() and files.decoded(content)[1]:
                    self._note_code_page()
                continue
            mark = self._layout.decimal or decimal_mark(cells)
            places = [f"line {row.line}, column {name!r}" for row in rows]
            numbers = [*map(number, cells, itertools.repeat(mark), places)]
            if not {*numbers} <= {0, 1, None}:
                for cell, place in zip(cells, places, strict=True):
                    if cell.strip() in TRUTH:
                        raise SemiparamError(f"{place}: {cell.strip()!r} is not a number.")
            columns[index] = _column_of(numbers)
        return columns

    def _rows(self, content: bytes, first_line: int) -> list[Row]:
        text, strict = files.decoded(content)[0], bool(content.count(b'"') % 2)
        return list(rows_of(text, self._layout.delimiter, first_line, strict=strict))

    def _first_line(self, ordinal: int) -> int:
        before = itertools.islice(self._body_blocks(), ordinal)
        return self._layout.body[0].line + sum(len(block.splitlines()) for block, _ in before)

    def _text(self, cell: bytes) -> str:
        text, is_guessed = files.decoded(cell)
        if is_guessed:
            self._note_code_page()
        text = text.strip()  # after a space, pyarrow leaves the quotes on
        return text[1:-1].strip() if cell[:1] == b" " and re.fullmatch('".*"', text) else text

    def _note_code_page(self) -> None:
        self.notes[
            f"The text in {self._file} is not UTF-8, and is read as {files.CODE_PAGE}; give "
            "encoding= (--encoding) to say which code page it is."
        ] = None

    def _count_missing(self, leaf: Leaf, column: BranchArray, ordinal: int, content: bytes) -> None:
        gaps = column.missing
        if column.values.dtype == float and not (finite := np.isfinite(column.values)).all():
            gaps = ~finite if gaps is None else gaps | ~finite
        if gaps is not None:
            self.count_missing(
                leaf,
                gaps,
                lambda i: f"line {self._rows(content, self._first_line(ordinal))[i].line}",
            )


def _index(leaf: Leaf) -> int:
    return int(leaf.key.removeprefix("column")) - 1


def _count_lines(content: bytes) -> int:
    return (content.count(b"\n", 0, -1) or content.count(b"\r", 0, -2)) + 1


def _end_of_rows(content: bytes) -> int:
    """Return the position just after the last line end that is not inside quotes."""
    line_end = b"\n" if b"\n" in content else b"\r"
    end = last = content.rfind(line_end, 0, len(content) - (line_end == b"\r")) + 1
    n_quotes = content.count(b'"', 0, end) if b'"' in content else 0
    while n_quotes % 2:
        earlier = content.rfind(line_end, 0, content.rfind(b'"', 0, end)) + 1
        n_quotes, end = n_quotes - content.count(b'"', earlier, end), earlier
    return end or (last if len(content) > 2**20 else 0)  # a lone quote, as in 5" disk


def _may_be_uint64(values: np.ndarray) -> bool:
    """Whether these may be unsigned 64-bit integers, which pyarrow takes for doubles."""
    return bool(len(values)) and 2.0**63 <= values.max() <= 2.0**64 and values.min() >= 0


def _column_of(values: Sequence[int | float | None]) -> BranchArray:
    missing = np.array([value is None for value in values], bool)
    filled: list[Any] = [0 if value is None else value for value in values]
    kind: Any = float
    if all(isinstance(value, int) for value in filled):
        lowest, highest = min(filled, default=0), max(filled, default=math.inf)
        for candidate in (np.uint64, np.int64):
            if np.iinfo(candidate).min <= lowest and highest <= np.iinfo(candidate).max:
                kind = candidate
    return BranchArray(np.array(filled, kind), (), missing if missing.any() else None)
