"""A peak in two observables, with the background learnt from the data alone.

    python benchmarks/two_observables.py [section ...]

TOYS sets the number of toys of each background (1,000). The toys are histograms of 60 × 20 bins.
"""

import os
import sys
import time

import numpy as np
from common import SEED, cpu_time, run_sections, verdict
from scipy import special

import zfit  # isort: skip  (common quietens TensorFlow first)

import zfit_semiparam as sp
from zfit_semiparam._cells.bins import Bins
from zfit_semiparam._cells.samples import Samples
from zfit_semiparam._exceptions import silenced
from zfit_semiparam._toys.experiment import refit
from zfit_semiparam._toys.repeat import one_thread
from zfit_semiparam._zfit.translation import Translation

N_TOYS = int(os.environ.get("TOYS", 1000))
MASS, TIME = zfit.Space("m", 0, 1), zfit.Space("t", 0, 1)
EDGES = np.linspace(0, 1, 61), np.linspace(0, 1, 21)
N_SIGNAL, N_BACKGROUND = 300, 15_000


def bell(x, mean, width):
    return np.exp(-0.5 * ((x - mean) / width) ** 2)


BACKGROUNDS = {
    "two exponentials": lambda m, t: np.exp(-m - 3 * t),
    "power and hump": lambda m, t: (m + 0.4) ** -3 * (bell(t, 0.3, 0.2) + 0.2),
    "slope follows the mass": lambda m, t: np.exp(-m - (1 + 4 * m) * t) * (1 + 4 * m),
    "hump follows the mass": lambda m, t: np.exp(-2 * m) * bell(t, 0.25 + 0.5 * m, 0.18),
    "two populations": lambda m, t: (
        np.exp(-4 * m - 5 * t) * 8 + (1 - m / 2) * special.expit(8 * t - 4)
    ),
}


def signal_density(m, t):
    return bell(m, 0.45, 0.025) * bell(t, 0.6, 0.15)


def signal_pdf(**options):
    factors = [zfit.pdf.Gauss(0.45, 0.025, obs=MASS), zfit.pdf.Gauss(0.6, 0.15, obs=TIME)]
    return zfit.pdf.ProductPDF(factors, **options)


def shares(density):
    m, t = ((np.arange(10 * (len(e) - 1)) + 0.5) / (10 * (len(e) - 1)) for e in EDGES)
    sums = density(m[:, None], t).reshape(60, 10, 20, 10).sum(axis=(1, 3)).ravel()
    return sums / sums.sum()


def coverage():
    """300 events on 15,000. The bias is taken against the fit that knows the background's shape."""
    peak, ratios = shares(signal_density), []
    for index, (name, density) in enumerate(BACKGROUNDS.items()):
        rng, slopes = np.random.default_rng([SEED, index]), np.array([peak, shares(density)])
        expected = np.array([N_SIGNAL, N_BACKGROUND]) @ slopes
        ideal = np.linalg.inv((slopes / expected) @ slopes.T)
        first = expected.reshape(60, 20).round(), *EDGES
        model, rows = Translation({"": sp.Channel(first, signal_pdf())}).model, []
        started = time.process_time()
        for _ in range(N_TOYS):
            counts = rng.poisson(expected).astype(float)
            with silenced(), one_thread:
                samples = Samples({model.channels[0].sample: Bins(EDGES, counts)})
                fit = refit(model, samples, guess_yields=True)
            rows.append(
                (*fit.measured(model.signal_yield), ideal[0] @ (slopes / expected) @ counts)
            )
        yields, errors, ideal_yields = np.transpose(rows)
        shifts = (yields - ideal_yields) / errors.mean()
        ratios.append(errors.mean() / ideal[0, 0] ** 0.5)
        covered = 100 * np.mean(np.abs(yields - N_SIGNAL) < errors)
        print(
            f"{name}:",
            verdict("coverage %", covered, 65, 73, 47 / N_TOYS**0.5),
            verdict("bias", shifts.mean(), -0.2, 0.2, shifts.std() / N_TOYS**0.5),
            f"error over the true shape's {ratios[-1]:.2f}",
            f"{(time.process_time() - started) / N_TOYS:.2f} s a toy",
            sep="; ",
            flush=True,
        )
    print(verdict("Mean error", np.mean(ratios), upper=1.3))


def speed():
    """15,300 events, against zfit with two exponentials and Hesse."""
    rng = np.random.default_rng(SEED)
    background = -np.log1p(rng.random((N_BACKGROUND, 2)) * np.expm1([-1, -3])) / [1, 3]
    peak = rng.normal((0.45, 0.6), (0.025, 0.15), (N_SIGNAL, 2))
    data = zfit.Data(np.vstack((background, peak)), obs=MASS * TIME)

    def parametric():
        falls = [zfit.pdf.Exponential(zfit.Parameter(x.obs[0], -2), obs=x) for x in (MASS, TIME)]
        background = zfit.pdf.ProductPDF(falls, extended=zfit.Parameter("b", 14_000))
        model = zfit.pdf.SumPDF([signal_pdf(extended=zfit.Parameter("s", 200)), background])
        zfit.minimize.Minuit().minimize(zfit.loss.ExtendedUnbinnedNLL(model, data)).hesse()

    ours, theirs = cpu_time(lambda: sp.fit(data, signal_pdf())), cpu_time(parametric)
    print(f"{ours:.2f} s against {theirs:.2f} s;", verdict("ratio", ours / theirs, upper=1))


if __name__ == "__main__":
    run_sections([coverage, speed], sys.argv[1:])
