"""The study file: a JSON header line, then one JSON line for each finished batch."""

from __future__ import annotations

import codecs
import json
import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .._exceptions import SemiparamError, warn
from .._tables import json_number

FORMAT = "zfit_semiparam.study"
VERSION = 2

TEXT = "problems"
"""The name of the one column that holds text."""

Rows = dict[int, list[Any]]


class Journal:
    """An append-only file. A kill can only cut off its last line, which is then run again."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self.header: dict[str, Any] | None = None
        self.rows: Rows = {}
        self._n_intact_bytes = 0
        try:
            content = self.path.read_bytes()
        except FileNotFoundError:
            return
        except OSError as error:
            raise SemiparamError(
                f"Cannot read the study file {self.path}: {error.strerror}."
            ) from None
        lines = content.splitlines(keepends=True)
        for number, line in enumerate(lines, 1):
            try:
                if text := line.removeprefix(codecs.BOM_UTF8).strip():
                    self._read_entry(json.loads(text.decode()))
            except SemiparamError:
                raise
            except (ValueError, TypeError, KeyError, AttributeError):
                if self.header is not None and number == len(lines) and not line.endswith(b"\n"):
                    break
                problem = (
                    "is not a study file in UTF-8"
                    if self.header is None
                    else f"is damaged at line {number}"
                )
                raise SemiparamError(f"{self.path} {problem}; it was left as it is.") from None
            self._n_intact_bytes += len(line)

    def _read_entry(self, entry: dict[str, Any]) -> None:
        if self.header is None:
            if entry["format"] != FORMAT:
                raise KeyError(FORMAT)
            if entry["version"] > VERSION:
                raise SemiparamError(
                    f"{self.path} has format version {entry['version']}; upgrade zfit_semiparam "
                    "to read it."
                )
            self.header = entry
            return
        for index, row in zip(entry["indices"], entry["rows"], strict=True):
            self.rows[index] = [
                value if name == TEXT else math.nan if value is None else float(value)
                for value, name in zip(row, self.header["columns"], strict=True)
            ]

    @property
    def version(self) -> int:
        """The format version of the file; a new one gets the present version."""
        return VERSION if self.header is None else self.header["version"]

    def open(self, description: dict[str, Any]) -> bool:
        """Start the file, or check that it belongs to this very study.

        Return whether its rows are of the present version of the profiled model.
        """
        header = json.loads(json.dumps({"format": FORMAT, "version": VERSION, **description}))
        if self.header is None:
            try:
                self.path.parent.mkdir(parents=True, exist_ok=True)
                draft = self.path.with_name(self.path.name + ".part")
                draft.write_text(json.dumps(header) + "\n", encoding="utf-8")
                draft.replace(self.path)
            except OSError as error:
                raise SemiparamError(
                    f"Cannot write the study file {self.path}: {error.strerror}."
                ) from None
            self.header = header
            return True
        differing = [key for key in description if _differ(self.header.get(key), header[key])]
        if set(differing) - {"minimum"} == {"model_version"}:
            warn(
                f"{self.path} was begun with another version of the profiled model. Its toys are "
                "kept as they are; choose another output path to fit them all with this one."
            )
        elif differing:
            keys = ", ".join(key for key in differing if key != "model_version")
            raise SemiparamError(
                f"{self.path} holds another study: it differs in {keys}. Choose "
                "another output path, or delete the file to start again."
            )
        with self.path.open("r+b") as file:
            file.truncate(self._n_intact_bytes)
            file.seek(self._n_intact_bytes - 1)
            if file.read(1) != b"\n":
                file.write(b"\n")
        return not differing

    def append(self, indices: Sequence[int], rows: Sequence[Sequence[Any]]) -> None:
        """Save one batch."""
        finite = [[v if isinstance(v, str) else json_number(v) for v in row] for row in rows]
        try:
            with self.path.open("a", encoding="utf-8") as file:
                file.write(json.dumps({"indices": list(indices), "rows": finite}) + "\n")
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise SemiparamError(
                f"Cannot write to the study file {self.path}: {error.strerror}. What it holds is "
                "safe: make room or move it, and run the same call with it as output= to resume."
            ) from error


def _differ(saved: Any, present: Any) -> bool:
    """Whether two header entries differ; a fitted number's last digits depend on the processor."""
    if isinstance(saved, float) and isinstance(present, float):
        return not math.isclose(saved, present, rel_tol=1e-7)
    return bool(saved != present)
