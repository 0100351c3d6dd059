"""The dimuon events of CERN Open Data record 700.

CMS Run 2010B, prepared by T. McCauley, CC0, doi:10.7483/OPENDATA.CMS.CB8H.MFFA.
Neither CMS nor CERN endorses anything made with these data.
"""

import http.client
import os
import urllib.request
from pathlib import Path

VARIABLE = "ZFIT_SEMIPARAM_DIMUON"
URL = "https://opendata.cern.ch/record/700/files/MuRun2010B.csv"


class OpenDataError(RuntimeError):
    """The data could not be had; the message says what to do."""


def dimuon_file(folder="."):
    """The file that ZFIT_SEMIPARAM_DIMUON names, or else the published CSV, downloaded once."""
    if named := os.environ.get(VARIABLE):
        if not Path(named).is_file():
            raise OpenDataError(f"{VARIABLE} names {named}, which does not exist.")
        return Path(named)
    csv = Path(folder) / "MuRun2010B.csv"
    if not csv.exists():
        download(csv)
    return csv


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
