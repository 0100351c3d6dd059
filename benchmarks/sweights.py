"""The errors of sWeighted statistics, in 500 toys a row, and their cost.

python benchmarks/sweights.py [section ...]
"""

import os
import sys
import warnings

import numpy as np
import zfit
from common import SEED, SOURCES, cpu_time, run_sections, verdict

import zfit_semiparam as sp
from zfit_semiparam._toys.repeat import generator
from zfit_semiparam._toys.study import share

N_TOYS = int(os.environ.get("N_TOYS", 500))
UNIT = zfit.Space("x", 0, 1)
N_SIGNAL, N_BACKGROUND, LIFETIME = 16_000, 9000, 1.5
EDGES = np.array([0, 0.25, 0.5, 1, 2, 4, 8])


def linear(rng, n):
    return 2 - np.sqrt(4 - 3 * rng.random(n))


def events(rng, scale=1):
    """A broad peak of two Gaussians on a line, each with decay times of its own."""
    s, b = rng.poisson([scale * N_SIGNAL, scale * N_BACKGROUND])
    mass = np.r_[rng.normal(0.5, np.where(rng.random(s) < 0.6, 0.06, 0.11)), linear(rng, b)]
    return mass, np.r_[rng.exponential(LIFETIME, s), rng.exponential(0.5, b)]


def two_gaussians(floating):
    truth = {"mean": 0.5, "narrow": 0.06, "wide": 0.11, "share": 0.6}
    mean, narrow, wide, fraction = (
        zfit.Parameter(name, value, value / 4, min(4 * value, 1), floating=floating)
        for name, value in truth.items()
    )
    signal = zfit.pdf.SumPDF([zfit.pdf.Gauss(mean, w, obs=UNIT) for w in (narrow, wide)], fraction)
    return signal, lambda: zfit.param.set_values(
        [mean, narrow, wide, fraction], list(truth.values())
    )


def percent(name, passed, lower=65, upper=72):
    value, error = 100 * np.array(share(np.ravel(passed)))
    return verdict(f"{name} %", value, lower, upper, error)


def coverage():
    """Of the lifetime, of six bins of the decay time, and of the yield."""
    contents = -N_SIGNAL * np.diff(np.exp(-EDGES / LIFETIME))
    for floating in (False, True):
        signal, reset = two_gaussians(floating)
        for source in SOURCES:
            rows, bins = [], []
            for rng in (generator(SEED, i) for i in range(N_TOYS)):
                reset()
                mass, time = events(rng)
                fit = sp.fit(
                    mass, signal, linear(rng, N_BACKGROUND) if source == "control" else None
                )
                if not fit.valid:
                    continue
                weights = fit.sweights()
                value, error = weights.estimate(lambda w, t=time: w @ t / w.sum(), n_replicates=256)
                naive = np.linalg.norm(weights.signal * (time - value)) / weights.signal.sum()
                histogram, _ = weights.histogram(time, EDGES)
                bins.append(abs(histogram.values() - contents) < histogram.variances() ** 0.5)
                misses = abs(value - LIFETIME), abs(fit.signal_yield - N_SIGNAL)
                alarm = weights.independence(time) < 0.005
                rows.append(
                    (
                        misses[0] < error,
                        misses[0] < naive,
                        misses[1] < fit.signal_yield_error,
                        alarm,
                    )
                )
            lifetime, naive, size, alarms = np.transpose(rows)
            print(
                f"{'floating' if floating else 'fixed'}, {source}: {len(rows)} valid",
                percent("lifetime", lifetime),
                f"with Σw² {naive.mean():.0%}",
                *(percent(f"bin {i + 1}", own) for i, own in enumerate(np.transpose(bins))),
                percent("yield", size, 64, 73),
                f"false alarms {alarms.mean():.1%}",
                sep=", ",
                flush=True,
            )


def speed():
    """The estimate of a mean on 100,000 events, weights included, in fits."""
    mass, time = events(generator(SEED, 0), 4)
    for floating in (False, True):
        signal, _ = two_gaussians(floating)
        fit = sp.fit(mass, signal)
        one = cpu_time(lambda signal=signal: sp.fit(mass, signal))
        estimate = cpu_time(
            lambda fit=fit: fit.sweights().estimate(lambda w: np.average(time, weights=w))
        )
        name = f"{'floating' if floating else 'fixed'}: {estimate:.2f} s, fits"
        print(verdict(name, estimate / one, upper=20))


if __name__ == "__main__":
    warnings.simplefilter("ignore", sp.SemiparamWarning)
    run_sections([coverage, speed], sys.argv[1:])
