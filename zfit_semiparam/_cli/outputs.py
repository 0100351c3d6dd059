"""The files that a command writes."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

from .._exceptions import SemiparamError
from .._export.folders import checked_folder

_PLOT_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps")


def require_writable(plot: str | None, *others: str | None, folder: str | None = None) -> None:
    """Refuse at once what could not be saved after the work."""
    if plot and Path(plot).suffix.lower() not in _PLOT_SUFFIXES:
        raise SemiparamError(
            f"--plot must end in one of {', '.join(_PLOT_SUFFIXES)}, not {plot!r}."
        )
    paths = [Path(path) for path in (plot, *others) if path]
    folders = [] if folder is None else [checked_folder(folder)]
    if len({path.resolve() for path in paths + folders}) < len(paths + folders):
        raise SemiparamError("Two outputs have the same file name; give each its own.")
    for path in paths:
        if path.is_dir() or not path.parent.is_dir() or path.suffix == ".root":
            raise SemiparamError(
                f"Cannot write {path}: its folder does not exist, or it is a folder or a ROOT file."
            )


def use_style(name: str | None) -> None:
    """Draw all later plots in this mplhep style."""
    if name is None:
        return
    import mplhep

    styles = {key: own for key, own in vars(mplhep.style).items() if isinstance(own, dict)}
    if name.startswith("_") or name not in styles:
        known = ", ".join(sorted(key for key in styles if key[0].isupper()))
        raise SemiparamError(f"mplhep has no style {name!r}; it has {known}.")
    mplhep.style.use(styles[name])


def save_plot(path: str | Path, figure: Any) -> None:
    """The suffix gives the format."""
    figure.savefig(path, dpi=150)


def save_json(path: str | None, content: dict[str, Any]) -> None:
    """Without a path nothing is saved."""
    if path:
        Path(path).write_text(
            json.dumps(content, indent=2, allow_nan=False) + "\n", encoding="utf-8"
        )
