"""The dimuon events of CERN Open Data record 700, as a ROOT file.

CMS Run 2010B, prepared by T. McCauley, CC0, doi:10.7483/OPENDATA.CMS.CB8H.MFFA.
Neither CMS nor CERN endorses anything made with these data.
"""

import codecs
import http.client
import io
import os
import urllib.request
from pathlib import Path

import numpy as np
import pandas as pd
import uproot

VARIABLE = "ZFIT_SEMIPARAM_DIMUON"
URL = "https://opendata.cern.ch/record/700/files/MuRun2010B.csv"
BRANCHES = {"M": np.float64, "Q1": np.int32, "Q2": np.int32}


class OpenDataError(RuntimeError):
    """The data could not be had; the message says what to do."""


def dimuon_file(folder="."):
    """The ROOT or CSV file that ZFIT_SEMIPARAM_DIMUON names, or else the download; as ROOT."""
    converted = Path(folder) / "dimuon.root"
    if named := os.environ.get(VARIABLE):
        if not Path(named).is_file():
            raise OpenDataError(f"{VARIABLE} names {named}, which does not exist.")
        return Path(named) if named.endswith(".root") else convert(named, converted)
    csv = Path(folder) / "MuRun2010B.csv"
    if not csv.exists():
        download(csv)
    return convert(csv, converted)


def download(target):
    """Nothing is written unless the whole file arrives."""
    try:
        with urllib.request.urlopen(URL, timeout=60) as response:
            content = response.read()
    except (OSError, http.client.HTTPException) as error:
        raise OpenDataError(
            f"The download failed ({error}). Fetch {URL} by hand, save it as "
            f"{target.resolve()} or set {VARIABLE} to its path, and run this again."
        ) from None
    target.write_bytes(content)


def convert(csv, target):
    """Write the mass and the charges as the TTree ``events``."""
    content = Path(csv).read_bytes()
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = content.decode("utf-16" if wide else "utf-8-sig", errors="replace").strip()
    try:
        separator = max(",;\t", key=text.partition("\n")[0].count)
        table = pd.read_csv(io.StringIO(text), sep=separator, skipinitialspace=True)
        table = table.rename(columns=lambda name: name.strip().upper()).dropna(how="all")
        if not set(BRANCHES) <= set(table.columns):
            raise ValueError(f"its first line does not name the columns {', '.join(BRANCHES)}")
        table = table[list(BRANCHES)].astype(float)
        broken = table.isna().any(axis=1) | (table[["Q1", "Q2"]].abs() != 1).any(axis=1)
        if broken.any() or table.empty:
            raise ValueError(f"{broken.sum()} of {len(table)} rows lack a mass or a charge of ±1")
    except ValueError as error:
        raise OpenDataError(
            f"{csv} is not the published table ({error}). Fetch {URL} again, and do not save it "
            "from a spreadsheet."
        ) from None
    with uproot.recreate(target) as file:
        tree = file.mktree("events", BRANCHES)
        tree.extend({name: table[name].to_numpy(kind) for name, kind in BRANCHES.items()})
    return Path(target)
