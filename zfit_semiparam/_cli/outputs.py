"""The files that a command writes."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from .._cells.observed import events_of
from .._cells.sample import Sample
from .._exceptions import SemiparamError
from .._export.folders import checked_folder
from .._export.names import identifier
from .._unfolding.files import require_known_suffix
from .inputs import Inputs

_PLOT_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps")


def require_writable(
    plot: str | None, *others: str | None, folder: str | None = None, sweights: str | None = None
) -> None:
    """Refuse at once what could not be saved after the work."""
    if plot and Path(plot).suffix.lower() not in _PLOT_SUFFIXES:
        raise SemiparamError(
            f"--plot must end in one of {', '.join(_PLOT_SUFFIXES)}, not {plot!r}."
        )
    paths = [Path(path) for path in (plot, *others) if path]
    for path in paths:
        if path.is_dir() or not path.parent.is_dir() or path.suffix == ".root":
            raise SemiparamError(
                f"Cannot write {path}: its folder does not exist, or it is a folder or a ROOT file."
            )
    if sweights is not None:
        require_known_suffix(sweights)
        paths.append(path := Path(sweights))
        if os.path.lexists(path) or not path.parent.is_dir():
            raise SemiparamError(
                f"--sweights needs a new file in a folder that exists, and {path} is not one."
            )
    paths += [] if folder is None else [checked_folder(folder)]
    if len({path.resolve() for path in paths}) < len(paths):
        raise SemiparamError("Two outputs have the same file name; give each its own.")


def require_events(inputs: Inputs) -> None:
    """Refuse sWeights of a histogram before it is fitted."""
    if not all(isinstance(data, Sample) for data in inputs.data.values()):
        raise SemiparamError("--sweights needs events, but the data are a histogram.")


def save_sweights(path: str, result: Any, inputs: Inputs) -> None:
    """A row for each selected event, channel after channel, with its observable and category."""
    events = {name: events_of(data).points[:, 0] for name, data in inputs.data.items()}
    # ROOT would take a branch's brackets for dimensions, and its slash for a folder.
    name = inputs.observable if inputs.observable.isidentifier() else identifier(inputs.observable)
    columns = {name: np.concatenate(list(events.values()))}
    if "" not in events:
        key = "category_" if name == "category" else "category"
        columns[key] = np.repeat(list(events), list(map(len, events.values())))
    result.sweights().write(path, columns)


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
