"""Where a text table's header and rows are, and what separates its cells."""

from __future__ import annotations

import codecs
import csv
import io
import itertools
import numbers
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..._exceptions import SemiparamError, silenced, warn
from .cells import MISSING, decimal_mark, is_number, tidied

_DELIMITERS = "\t;|, "  # of two that fit equally the first wins, since commas are also in numbers
_SAMPLE = 50  # rows that show what the table's body is like
# "#N/A", "#1" and "####" are cells; a fence surrounds a table copied from a web page.
COMMENT = re.compile(r"\s*(#+([\s:]|$)|```)")
_NUMBER_AMONG_WORDS = re.compile(r"(?<![\w^*-])\d+[.,]\d+|^#[A-Z]")


@dataclass(frozen=True)
class TextOptions:
    """The layout of a text file, as far as the user gives it; the rest is found out."""

    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: int | None = None
    """The line with the names, counted from one; zero if there is none."""

    def __post_init__(self) -> None:
        delimiter, header = self.delimiter, self.header
        if delimiter is not None and not re.fullmatch(r'[^\w"\r\n\x80-\U0010ffff]', str(delimiter)):
            raise SemiparamError(f"delimiter must be one sign, such as ';', not {delimiter!r}.")
        if self.decimal not in (None, ".", ","):
            raise SemiparamError(f"decimal must be '.' or ',', not {self.decimal!r}.")
        is_line = isinstance(header, numbers.Integral) and header is not True and int(header) >= 0
        if header is not None and not is_line:
            raise SemiparamError(
                f"header must be the number of the line with the names, or 0, not {header!r}."
            )
        try:
            codecs.getincrementaldecoder(self.encoding or "utf-8")
            b"".decode(self.encoding or "utf-8")
        except (LookupError, TypeError):
            raise SemiparamError(
                f"encoding must be a name such as 'cp1251', not {self.encoding!r}."
            ) from None


class Row(NamedTuple):
    """A row's cells, and the line in which they begin."""

    line: int
    cells: list[str]


class TextLayout(NamedTuple):
    """How to read a text table."""

    delimiter: str
    decimal: str | None
    """The decimal mark; ``None`` if no cell has shown it."""
    headings: list[list[str]]
    """Rows of the header, that with the names first; the others hold units or groups."""
    body: list[Row]
    """The rows of the text that was examined."""
    width: int
    """The number of columns."""

    @property
    def names(self) -> list[str]:
        """Each column's heading, or else its place, as in ``column2``."""
        first = self.headings[0] if self.headings else []
        padded = itertools.islice(itertools.chain(first, itertools.repeat("")), self.width)
        return [name or f"column{index + 1}" for index, name in enumerate(padded)]

    def holds_text(self, index: int) -> bool:
        """Whether most of a column's cells are not numbers."""
        cells = [tidied(cell) for row in self.body[:1000] for cell in row.cells[index : index + 1]]
        cells = [cell for cell in cells if cell not in MISSING]
        are_numbers = [is_number(cell) or cell.lower() in ("true", "false") for cell in cells]
        return 2 * sum(are_numbers) < len(cells)


def rows_of(
    text: str, delimiter: str, first_line: int = 1, *, strict: bool = False
) -> Iterator[Row]:
    """Yield the rows that are neither empty nor comments."""
    line = first_line

    def lines() -> Iterator[str]:
        for text_line in io.StringIO(text, newline=None):
            if COMMENT.match(text_line.lstrip('"')) and reader.line_num + first_line == line:
                yield ""
            else:
                yield text_line.strip(" \n") + "\n" if delimiter == " " else text_line

    reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True, strict=strict)
    try:
        for cells in reader:
            if any(cell.strip() for cell in cells):
                yield Row(line, cells)
            line = first_line + reader.line_num
    except csv.Error as error:
        raise SemiparamError(f"line {line} has a quote that is not closed ({error}).") from None


def find_layout(text: str, options: TextOptions) -> TextLayout:
    """Return the layout that the first lines of a file show."""
    if not text.strip():
        raise SemiparamError("the file is empty.")
    if re.match(r"\s*<(!doctype|html|\?xml)", text, re.IGNORECASE):
        raise SemiparamError("it is a web page, not a table; download the raw file.")
    declared = re.match(r'"?sep=(.)"?[,;\t]*[\r\n]', text, re.IGNORECASE)  # Excel's convention
    delimiter = options.delimiter or (declared[1] if declared else _delimiter(text, options))
    rows = list(rows_of(text, delimiter))[bool(declared) :]
    if not rows:
        raise SemiparamError("it has no rows, only comments or empty lines.")
    headings, start = _header(text, rows, delimiter, options.header)
    body = rows[start:]
    if body and start and not headings and options.header is None:
        skipped = rows[start - 1]
        if len(skipped.cells) == len(body[0].cells) and skipped.line == body[0].line - 1:
            warn(f"The table is taken to begin after line {skipped.line}, {skipped.cells[:5]}.")
    cells = [cell for row in body[:: 1 + len(body) // 500] for cell in row.cells]
    decimal = options.decimal or decimal_mark(cells)
    # Where decimal commas are written, cells are separated by semicolons.
    if decimal is None and delimiter != ";" and not any("," in c for c in cells if is_number(c)):
        decimal = "." if delimiter == "," or any("." in cell for cell in cells) else None
    width = _usual_width([*(Row(0, cells) for cells in headings[:1]), *body])
    return TextLayout(delimiter, decimal, headings, body, width)


def _delimiter(text: str, options: TextOptions) -> str:
    """Return the sign that leaves most digits in cells that are numbers, in rows of one width."""
    lines = io.StringIO(text, newline=None).readlines()
    kept = [line for line in lines if re.search(r"\w", line) and not COMMENT.match(line)]
    tail = "".join(kept[-_SAMPLE:])

    def n_digits(delimiter: str) -> int:
        try:
            rows = list(rows_of(tail, delimiter))
        except SemiparamError:
            return -1
        width = _usual_width(rows)
        cells = [cell for row in rows if len(row.cells) == width for cell in row.cells]
        return sum(sum(map(str.isdigit, cell)) for cell in cells if is_number(cell))

    def shape(delimiter: str) -> tuple[bool, bool]:
        rows = list(rows_of("".join(lines[:1000]), delimiter))
        has_names = bool(rows and _header(text, rows, delimiter, options.header)[0])
        is_split = _usual_width(rows) > 1
        # A lone heading with a delimiter in it shows that the rows are split elsewhere.
        return has_names and (is_split or "," not in rows[0].cells[0]), is_split

    digits = {delimiter: n_digits(delimiter) for delimiter in _DELIMITERS}
    best = [delimiter for delimiter in _DELIMITERS if digits[delimiter] == max(digits.values())]
    if len(best) > 1 and options.decimal in best:
        best.remove(options.decimal)
    with silenced():  # these headers are only tried
        return best[0] if len(best) == 1 else max(best, key=shape)


def _usual_width(rows: Sequence[Row]) -> int:
    """Return the commonest row length; of two the larger, as rows are more often cut off."""
    widths = Counter(len(row.cells) for row in rows[-1000:])
    return max(widths, key=lambda width: (widths[width], width), default=0)


def _header(
    text: str, rows: Sequence[Row], delimiter: str, line: int | None
) -> tuple[list[list[str]], int]:
    """Return the rows of the header, and the index of the first row of the body."""
    if line is not None:
        start = sum(row.line <= line for row in rows)
        return [_cells_in_line(text, line, delimiter)] if line else [], start
    width = _usual_width(rows)
    sample = [row.cells for row in rows[-_SAMPLE:] if len(row.cells) == width]
    sample = [cells for cells in sample if any(map(is_number, cells))]
    if not sample:
        return [[cell.strip() for cell in rows[0].cells]], 1
    columns = list(zip(*sample, strict=True))
    numeric = [i for i, cells in enumerate(columns) if 2 * sum(map(is_number, cells)) >= len(cells)]
    filled = [i for i, cells in enumerate(columns) if any(map(str.strip, cells))]

    def is_data(cells: list[str]) -> bool:
        given = [cells[i] for i in numeric if i < len(cells) and cells[i].strip()]
        fitting = sum(is_number(cell) or tidied(cell) in MISSING for cell in given)
        are_units = width > 1 and all(cell.strip() in ("", "-", "–") for cell in cells)
        return len(cells) == width and 2 * fitting > len(numeric) and not are_units

    def is_heading(cells: list[str]) -> bool:
        named = [i for i, cell in enumerate(cells) if cell.strip()]
        spans = bool(named) and named[-1] < width and len(cells) > filled[-1]
        return spans and 2 * len(named) >= len(filled) and not any(map(is_number, cells))

    first = next((i for i, row in enumerate(rows) if is_data(row.cells)), len(rows) - 1)
    # R's write.table gives its quoted row numbers no heading.
    if first == 1 and len(rows[0].cells) == width - 1 and f'\n"1"{delimiter}' in text:
        return [["", *rows[0].cells]], 1
    places = [i for i in range(first) if is_heading(rows[i].cells)]
    while len(places) > 1 and all(map(_NUMBER_AMONG_WORDS.search, rows[places[-1]].cells)):
        places.pop()  # a spoilt first row, which must not pass for units
    if not places:  # np.savetxt writes its header as a comment
        above = _cells_in_line(text, rows[first].line - 1, delimiter)
        is_title = width == 1 and not "".join(above).isidentifier()
        return [above] if is_heading(above) and not is_title else [], first
    block = [places.pop()]
    while places and rows[places[-1]].line == rows[block[0]].line - 1:
        block.insert(0, places.pop())
    headings = [[cell.strip() for cell in rows[i].cells] for i in block]
    if len(block) > 1 and len(numeric) == 1:  # one spoilt cell would look the same
        warn(f"Line {rows[block[-1]].line}, {headings[-1][:5]}, is taken for a part of the header.")
    return sorted(headings, key=lambda cells: -len(set(cells) - {""})), block[-1] + 1


def _cells_in_line(text: str, line: int, delimiter: str) -> list[str]:
    lines = itertools.islice(io.StringIO(text, newline=None), max(line - 1, 0), line)
    content = "".join(lines).lstrip("# ")
    return [cell.strip() for row in rows_of(content, delimiter) for cell in row.cells]


def swallowed_rows(rows: Sequence[Row], layout: TextLayout) -> str | None:
    """Return a message if two lone quotes, such as ditto marks, have made one cell of some rows."""
    for line, cell in ((row.line, cell) for row in rows for cell in row.cells if "\n" in cell):
        parts = cell.replace("\n", layout.delimiter).split(layout.delimiter)
        if cell.count(layout.delimiter) >= layout.width - 1 and any(map(is_number, parts)):
            last = line + cell.count("\n")
            return (
                f"quotes in lines {line} and {last} make one cell of what looks like rows "
                "between them; if those are rows, remove the quotes."
            )
    return None


def require_width(row: Row, width: int, delimiter: str) -> list[str]:
    """Return the cells of a row that fits the table; empty ones may follow them."""
    if len(row.cells) < width or any(map(str.strip, row.cells[width:])):
        raise SemiparamError(
            f"line {row.line} has {len(row.cells)} cell(s) where the table has {width}, if "
            f"{delimiter!r} separates them: {delimiter.join(row.cells)[:80]!r}. Correct the line, "
            "or give delimiter= or header= (--delimiter, --header)."
        )
    return row.cells
