"""What the benchmarks share: timing, and the printing of verdicts."""

import os
import platform
import time
from pathlib import Path

import numpy as np

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
os.environ.setdefault("ZFIT_DISABLE_TF_WARNINGS", "1")

SEED = 2026
_BESIDE = Path(__file__).resolve().parents[2] / "shared" / "data"
DATA = Path(os.environ.get("ZFIT_SEMIPARAM_DATA", _BESIDE))  # the real spectra
# The sources of the background, for the sections that compare them.
SOURCES = os.environ.get("SOURCES", "control sidebands").split()


def verdict(name, value, lower=-np.inf, upper=np.inf, error=0.0):
    """A figure, marked if it misses its target by more than two Monte Carlo errors."""
    if lower <= value <= upper:
        return f"{name} {value:.3g}"
    near = lower - 2 * error <= value <= upper + 2 * error
    return (
        f"{name} {value:.3g} ({f'± {error:.2g}, meets' if near else 'MISSES'} {lower:g}..{upper:g})"
    )


def timed(function, *args, **kwargs):
    """Seconds taken, and the result."""
    started = time.perf_counter()
    result = function(*args, **kwargs)
    return time.perf_counter() - started, result


def cpu_time(function):
    """The median of three runs."""
    times = []
    for _ in range(3):
        started = time.process_time()
        function()
        times.append(time.process_time() - started)
    return np.median(times)


def run_sections(sections, argv):
    """Run the sections named on the command line, or all of them."""
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    by_name = {section.__name__: section for section in sections}
    for name in argv or by_name:
        print(f"\n== {name}: {by_name[name].__doc__}", flush=True)
        by_name[name]()
