"""The time and memory of reading with a cut, against uproot and NumPy by hand.

python benchmarks/reading.py
"""

import os
import platform
import subprocess
import sys
import tempfile
import time

import numpy as np
import uproot

from zfit_semiparam._reading.events import read_sample

CUT = "Q1*Q2 < 0 && pt > 20 && abs(eta) < 2"
NARROW_CUT = "Q1*Q2 < 0 && pt > 80 && abs(eta) < 2"
ROWS_PER_BASKET = 100_000
REPEATS = 7


def write(path, kind, n_rows, **options):
    rng = np.random.default_rng(2026)
    with uproot.recreate(path, **options) as file:
        for start in range(0, n_rows, ROWS_PER_BASKET):
            charges = rng.choice(np.array([-1, 1], np.int32), (2, ROWS_PER_BASKET))
            rows = {
                "m": rng.random(ROWS_PER_BASKET),
                "pt": rng.exponential(20, ROWS_PER_BASKET).astype(np.float32),
                "eta": rng.normal(0, 1.5, ROWS_PER_BASKET).astype(np.float32),
                "Q1": charges[0],
                "Q2": charges[1],
            }
            if start:
                file["t"].extend(rows)
            else:
                (file.mktree if kind == "TTree" else file.mkrntuple)("t", rows)


def by_hand(path):
    with uproot.open(path, array_cache=None) as file:
        a = file["t"].arrays(["m", "pt", "eta", "Q1", "Q2"], library="np")
    m = a["m"][(a["Q1"] * a["Q2"] < 0) & (a["pt"] > 20) & (np.abs(a["eta"]) < 2)]
    return m[(m >= 0) & (m <= 1)]


def ours(path, cut=CUT):
    return read_sample(path, ["m"], ((0, 1),), cut, None, False).points[:, 0]


def speed(path, label):
    np.testing.assert_array_equal(ours(path), by_hand(path))
    seconds = {ours: [], by_hand: []}
    for _ in range(REPEATS):  # in turn, so that a busy machine slows both
        for read, times in seconds.items():
            start = time.process_time()
            read(path)
            times.append(time.process_time() - start)
    mine, theirs = map(min, seconds.values())
    print(f"{label}: {mine:.2f} s, by hand {theirs:.2f} s, ratio {mine / theirs:.2f}", flush=True)
    return mine / theirs


def peak_megabytes():
    with open("/proc/self/status") as status:
        return int(next(line for line in status if "VmHWM" in line).split()[1]) / 1024


def report_memory(path, cut):
    before = peak_megabytes()
    n_selected = len(ours(path, cut))
    print(f"{n_selected:,} selected, peak {peak_megabytes() - before:.0f} MB above the imports")


def memory(path, label):
    for cut in (NARROW_CUT, CUT):
        report = subprocess.check_output([sys.executable, __file__, path, cut], text=True)
        print(f"{label}: {report}", end="", flush=True)


def main():
    print(f"{platform.platform()}, {os.cpu_count()} cores, uproot {uproot.__version__}")
    print(f"CPU time, best of {REPEATS}")
    ratios = []
    with tempfile.TemporaryDirectory() as folder:
        path = f"{folder}/events.root"
        for kind in ("TTree", "RNTuple"):
            write(path, kind, 10**7, compression=uproot.ZLIB(1))
            ratios.append(speed(path, f"{kind}, 1e7 rows, zlib"))
            for n_rows in (10**6, 10**7, 3 * 10**7):
                write(path, kind, n_rows, compression=None)
                label = f"{kind}, {n_rows:.0e} rows, not compressed"
                if n_rows == 10**7:
                    ratios.append(speed(path, label))
                memory(path, label)
    return int(max(ratios) > 1.3)


if __name__ == "__main__":
    sys.exit(report_memory(*sys.argv[1:]) if sys.argv[1:] else main())
