"""How often the plot's band covers the true background: ``python benchmarks/band.py``."""

import sys
import warnings

import numpy as np
from backgrounds import BACKGROUNDS
from common import SEED, run_sections, verdict

import zfit_semiparam as sp

N_TOYS, N_BINS = 300, 40
# The background, its events, and the signal's mean and width.
CASES = [
    ("case 3", 1000, 0.35, 0.02),
    ("diphoton", 300, 125, 1.7),
    ("diphoton", 100_000, 125, 1.7),
    ("dijet", 100_000, 2, 0.08),
    ("turn-on", 10_000, 90, 4),
    ("shoulder", 3000, 5280, 20),
    ("peaking", 10_000, 0.25, 0.02),
]


def coverage(has_control):
    import zfit

    warnings.simplefilter("ignore", sp.SemiparamWarning)
    for name, size, mean, width in CASES:
        truth, rng = BACKGROUNDS[name], np.random.default_rng(SEED)
        signal = zfit.pdf.Gauss(mean, width, zfit.Space("x", *truth.box[0]))
        shares = []
        for _ in range(N_TOYS):
            peak = rng.normal(mean, width, rng.poisson(np.sqrt(size)))
            data = np.append(truth.draw(rng, rng.poisson(size)), peak)
            source = {"control": truth.draw(rng, size)} if has_control else {"window": "auto"}
            if (fit := sp.fit(data, signal, **source)).converged:
                curves = fit.curves(bins=N_BINS)
                true = size * truth.table.bin_contents([curves.edges])
                lower, upper = curves.binned_band
                shares.append(100 * np.mean((lower <= true) & (true <= upper)))
        error = np.std(shares) / np.sqrt(len(shares))
        covered = verdict("% of bins covered:", np.mean(shares), 64, 73, error)
        print(
            f"{name}, {size} events: {covered}, error {error:.1f}; {len(shares)} fits", flush=True
        )


def control():
    """a control as large as the data"""
    coverage(has_control=True)


def sidebands():
    """sidebands of window='auto'"""
    coverage(has_control=False)


if __name__ == "__main__":
    run_sections([control, sidebands], sys.argv[1:])
