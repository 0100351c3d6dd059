"""Columns of numbers as a file that other tools read."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from .._exceptions import SemiparamError

TREE = "sweights"
FORMAT = "zfit_semiparam.sweights 1"
SUFFIXES = (".root", ".parquet", ".csv")


def require_known_suffix(path: str | os.PathLike[str]) -> None:
    """Refuse a name that tells no format."""
    if Path(path).suffix.lower() not in SUFFIXES:
        raise SemiparamError(f"The name of {path} must end in one of {', '.join(SUFFIXES)}.")


def write_columns(path: str | os.PathLike[str], columns: Mapping[str, np.ndarray]) -> None:
    """Write columns in the format of the path's suffix; an existing file is never replaced."""
    require_known_suffix(path)
    suffix = Path(path).suffix.lower()
    try:
        with open(path, "xb+") as file:
            if suffix == ".root":
                import uproot

                with uproot.recreate(file) as folder:
                    folder.mktree(TREE, dict(columns), FORMAT)
                return
            from pyarrow import csv, parquet, table

            content = table(dict(columns), metadata={"format": FORMAT})
            (parquet.write_table if suffix == ".parquet" else csv.write_csv)(content, file)
    except FileExistsError:
        raise SemiparamError(
            f"{path} exists, and may hold your events; delete it or choose another name."
        ) from None
    except OSError as error:
        raise SemiparamError(f"Cannot write {path}: {error.strerror or error}.") from None
