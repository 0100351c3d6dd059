"""The time and memory of reading with a cut, against uproot or pyarrow by hand; the size limits.

python benchmarks/reading.py [trees] [tables] [limits] [published]
"""

import os
import resource
import subprocess
import sys
import tempfile
import time

import numpy as np
import pyarrow as pa
import uproot
from common import DATA, run_sections, verdict
from pyarrow import compute, csv, parquet

import zfit_semiparam as sp
from zfit_semiparam._limits import LIMITS
from zfit_semiparam._reading.events import read_events

CUT = "Q1*Q2 < 0 && pt > 20 && abs(eta) < 2"
NARROW_CUT = "Q1*Q2 < 0 && pt > 80 && abs(eta) < 2"
ROWS_PER_BASKET = 100_000
REPEATS = 7
PENTAQUARKS = {  # MeV, from a fit of three Voigtians on a polynomial of sixth order
    "mass4312": (4311.9, 0.8),
    "mass4440": (4440.3, 1.3),
    "mass4457": (4457.3, 0.6),
    "width4312": (9.3, 2.8),
    "width4440": (21.3, 5.0),
    "width4457": (6.6, 2.0),
}
USED = ["m", "pt", "eta", "Q1", "Q2"]


def baskets(n_rows):
    rng = np.random.default_rng(2026)
    for _ in range(0, n_rows, ROWS_PER_BASKET):
        charges = rng.choice(np.array([-1, 1], np.int32), (2, ROWS_PER_BASKET))
        yield {
            "m": rng.random(ROWS_PER_BASKET),
            "pt": rng.exponential(20, ROWS_PER_BASKET).astype(np.float32),
            "eta": rng.normal(0, 1.5, ROWS_PER_BASKET).astype(np.float32),
            "Q1": charges[0],
            "Q2": charges[1],
        }


def write_tree(path, kind, n_rows, **options):
    rows = baskets(n_rows)
    with uproot.recreate(path, **options) as file:
        (file.mktree if kind == "TTree" else file.mkrntuple)("t", next(rows))
        for basket in rows:
            file["t"].extend(basket)


def write_table(path, n_rows):
    table = pa.concat_tables(map(pa.table, baskets(n_rows)))
    (csv.write_csv if path.endswith(".csv") else parquet.write_table)(table, path)


def with_uproot(path):
    with uproot.open(path, array_cache=None) as file:
        a = file["t"].arrays(USED, library="np")
    m = a["m"][(a["Q1"] * a["Q2"] < 0) & (a["pt"] > 20) & (np.abs(a["eta"]) < 2)]
    return m[(m >= 0) & (m <= 1)]


def with_pyarrow(path):
    if path.endswith(".csv"):
        table = csv.read_csv(path, convert_options=csv.ConvertOptions(include_columns=USED))
    else:
        table = parquet.read_table(path, columns=USED)
    opposite = compute.less(compute.multiply(table["Q1"], table["Q2"]), 0)
    central = compute.less(compute.abs(table["eta"]), 2)
    passes = compute.and_(compute.and_(opposite, central), compute.greater(table["pt"], 20))
    m = table["m"].filter(passes).to_numpy()
    return m[(m >= 0) & (m <= 1)]


def ours(path, cut=CUT):
    return read_events(path, ["m"], ((0, 1),), cut, None, False).sample.points[:, 0]


def speed(path, label, by_hand):
    np.testing.assert_array_equal(ours(path), by_hand(path))
    seconds = {ours: [], by_hand: []}
    for _ in range(REPEATS):  # in turn, so that a busy machine slows both
        for read, times in seconds.items():
            start = np.array([time.process_time(), time.perf_counter()])
            read(path)
            times.append([time.process_time(), time.perf_counter()] - start)
    mine, theirs = (np.min(times, axis=0) for times in seconds.values())
    for clock, a, b in zip(("CPU", "wall"), mine, theirs, strict=True):
        print(f"{label}, {clock}: {a:.2f} s, by hand {b:.2f} s,", verdict("ratio", a / b, 0, 1.3))


def megabytes(key="VmHWM"):
    with open("/proc/self/status") as status:
        return int(next(line for line in status if key in line).split()[1]) / 1024


def report_memory(path, cut):
    before = megabytes()
    n_selected = len(ours(path, cut))
    print(f"{n_selected:,} selected, peak {megabytes() - before:.0f} MB above the imports")


def memory(path, label):
    for cut in (NARROW_CUT, CUT):
        report = subprocess.check_output([sys.executable, __file__, "-", path, cut], text=True)
        print(f"{label}: {report}", end="", flush=True)


def trees():
    """TTrees and RNTuples"""
    with tempfile.TemporaryDirectory() as folder:
        path = f"{folder}/events.root"
        for kind in ("TTree", "RNTuple"):
            write_tree(path, kind, 10**7, compression=uproot.ZLIB(1))
            speed(path, f"{kind}, 1e7 rows, zlib", with_uproot)
            for n_rows in (10**6, 10**7, 3 * 10**7):
                write_tree(path, kind, n_rows, compression=None)
                label = f"{kind}, {n_rows:.0e} rows, not compressed"
                if n_rows == 10**7:
                    speed(path, label, with_uproot)
                memory(path, label)


def tables():
    """CSV and Parquet"""
    with tempfile.TemporaryDirectory() as folder:
        for kind in ("csv", "parquet"):
            for n_rows in (3 * 10**6, 10**7):
                write_table(path := f"{folder}/events.{kind}", n_rows)
                memory(
                    path, label := f"{kind}, {n_rows:.0e} rows, {os.path.getsize(path) >> 20} MB"
                )
            speed(path, label, with_pyarrow)


def limits():
    """one more than each limit, with 4 GB of address space above the imports"""
    import hist
    import zfit

    mass, size = zfit.Parameter("mass", 0.5), {what: n + 1 for what, n in LIMITS.items()}
    peak = zfit.pdf.Gauss(mass, 0.02, obs=zfit.Space("m", 0, 1))
    events = np.random.default_rng(2026).random(2000)
    fit, channels = (
        sp.fit(events, peak),
        [sp.Channel(events, peak) for _ in range(size["channels"])],
    )
    fine = hist.new.Reg(size["bins"], 0, 1).Double().fill(events)
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(
            table := f"{folder}/bins.csv", np.c_[range(size["bins"]), fine.values()], "%d", ","
        )
        attempts = {
            "bins of a histogram": lambda: sp.fit(fine, peak),
            "bins of a table": lambda: sp.read(table),
            "channels": lambda: sp.fit_channels(channels),
            "scan positions": lambda: sp.scan(
                events, peak, over=mass, values=np.linspace(0.2, 0.8, size["scan positions"])
            ),
            "toys": lambda: fit.toys(size["toys"]),
            "toys of a limit": lambda: fit.upper_limit(toys=size["toys"], workers=1),
        }
        cap = int((megabytes("VmSize") + 4096) * 2**20)
        resource.setrlimit(resource.RLIMIT_AS, (cap, resource.getrlimit(resource.RLIMIT_AS)[1]))
        for name, attempt in attempts.items():
            start = time.perf_counter()
            try:
                attempt()
                print(f"{name}: NOT REFUSED")
            except sp.SemiparamError as error:
                print(f"{name}:", verdict("seconds", time.perf_counter() - start, 0, 1), error)


def pentaquarks():
    import zfit

    obs = zfit.Space("m", 4220, 4570)
    data = sp.read(DATA / "tables" / "lhcb_pentaquarks_weighted.csv", obs)
    masses = [zfit.Parameter(f"mass{m}", m, m - 9, m + 9) for m in (4312, 4440, 4457)]
    widths = [zfit.Parameter(f"width{m}", 10, 0.5, 60) for m in (4312, 4440, 4457)]
    halves = [zfit.ComposedParameter(f"half_{w.name}", lambda w: w / 2, params=w) for w in widths]
    return sp.fit(
        data, [zfit.pdf.Voigt(m, 2.5, h, obs) for m, h in zip(masses, halves, strict=True)]
    )


def tetraquark():
    import zfit

    obs = zfit.Space("m", 3.872, 3.9)
    data = sp.read(DATA / "tables" / "lhcb_tcc.csv", obs)
    mass, half = (
        zfit.Parameter("mass", 3.8748, 3.873, 3.877),
        zfit.Parameter("half", 2e-4, 1e-6, 2e-3),
    )
    root = lambda self, x: zfit.z.numpy.sqrt(zfit.z.numpy.maximum(x[0] - 3.87509, 0))  # noqa: E731
    base = zfit.pdf.SimplePDF(obs, root)
    return sp.fit(data, zfit.pdf.Voigt(mass, 4e-4, half, obs), background=sp.Background(base=base))


def published():
    """LHCb's tables, against parametric fits; the shift is in the reference's errors"""
    print(fit := pentaquarks())
    for name, (value, error) in PENTAQUARKS.items():
        print(name, verdict("shift", (fit.parameters[name].value - value) / error, -0.5, 0.5))
    print(fit := tetraquark())
    print("Tcc", verdict("shift", (fit.signal_yield - 104) / 13, -1, 1))


if __name__ == "__main__":
    if sys.argv[1:2] == ["-"]:
        report_memory(*sys.argv[2:])
    else:
        run_sections([trees, tables, published, limits], sys.argv[1:])
