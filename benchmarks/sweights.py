"""The errors of sWeighted statistics, in 300 toys a row, and their cost.

python benchmarks/sweights.py [section ...]
"""

import os
import sys
import tracemalloc
import warnings
from unittest import mock

import numpy as np
import zfit
from common import SEED, cpu_time, run_sections, verdict

import zfit_semiparam as sp
from zfit_semiparam._toys.repeat import generator
from zfit_semiparam._toys.study import share
from zfit_semiparam._unfolding.errors import Propagation

N_TOYS = int(os.environ.get("N_TOYS", 300))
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


def decay():
    """The PDF of the decay time, and its lifetime."""
    lifetime = zfit.Parameter("lifetime", 1.0, 0.1, 10)
    rate = zfit.ComposedParameter(
        "rate", lambda tau: -1 / tau, params=[lifetime], unpack_params=True
    )
    return zfit.pdf.Exponential(rate, zfit.Space("t", 0, 15)), lifetime


def lifetime_events(rng, width, *, resolution=np.ones_like):
    """3,000 events of a Gaussian whose width may follow the decay time, on 9,000."""
    s, b = rng.poisson([3000, 9000])
    times = rng.exponential(LIFETIME, s)
    mass = np.r_[rng.normal(0.5, width * resolution(times)), linear(rng, b)]
    return mass, np.r_[times, rng.exponential(0.5, b)]


def fitted_peak(mass, width, control=None):
    mean, sigma = zfit.Parameter("mean", 0.5, 0, 1), zfit.Parameter("width", width, 0.005, 0.5)
    return sp.fit(mass, zfit.pdf.Gauss(mean, sigma, UNIT), control)


def unfolded(rng, pdf, width, *, with_control=False, **options):
    """One toy's misses, each over its error, and whether it warns; nothing if a fit fails."""
    mass, time = lifetime_events(rng, width, **options)
    fit = fitted_peak(mass, width, linear(rng, 9000) if with_control else None)
    if not fit.valid:
        return None
    weights = fit.sweights()
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            value, error = weights.fit(pdf, time).parameters["lifetime"]
        except sp.SemiparamError:  # as when the mass fit has found no signal
            return None
    with mock.patch.object(type(weights), "_check"):
        histogram, _ = weights.histogram(time, EDGES)
        with mock.patch.object(Propagation, "_elsewhere", property(lambda p: 0 * p._inverse)):
            of_events = weights.fit(pdf, time).parameters["lifetime"].error
    contents = -3000 * np.diff(np.exp(-EDGES / LIFETIME))
    naive = np.linalg.norm(weights.signal * (time - value)) / weights.signal.sum()
    return {
        "lifetime": (value - LIFETIME) / error,
        "without the prior or control": (value - LIFETIME) / of_events,
        "with Σw²": (value - LIFETIME) / naive,
        "yield": (fit.signal_yield - 3000) / fit.signal_yield_error,
        "bins": (histogram.values() - contents) / histogram.variances() ** 0.5,
        "error": error,
        "from the prior or control": 1 - (of_events / error) ** 2,
        "warned": any("fit_bins" in str(warning.message) for warning in caught),
    }


def toys(n_toys, *arguments, **options):
    pdf, _ = decay()
    rows = [unfolded(generator(SEED, i), pdf, *arguments, **options) for i in range(n_toys)]
    rows = list(filter(None, rows))
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def coverage():
    """Of `weights.fit`'s lifetime, six bins and the yield; the peak's mean and width float."""
    print_coverage((0.02, False), (0.05, False))


def broad():
    """The same for a peak so broad that the background could take much of it."""
    print_coverage((0.12, False), (0.12, True))


def print_coverage(*cases):
    for width, with_control in cases:
        found = toys(N_TOYS, width, with_control=with_control)
        others = ("without the prior or control", "with Σw²", "yield", "bins")
        print(
            f"width {width}, {'control' if with_control else 'sidebands'}",
            f"{len(found['error'])} valid",
            percent("lifetime", abs(found["lifetime"]) < 1, 65, 75),
            f"pull {found['lifetime'].mean():.2f} ± {found['lifetime'].std():.2f}",
            f"error {np.median(found['error']):.3f}",
            f"prior's or control's variance {np.median(found['from the prior or control']):.0%}",
            *(f"{name} {np.mean(abs(found[name]) < 1):.1%}" for name in others),
            percent("false alarms", found["warned"], 0, 3),
            sep=", ",
            flush=True,
        )


def resolution():
    """The warning where the peak's width grows with the decay time, in 60 toys."""
    found = toys(60, 0.05, resolution=lambda t: np.minimum(0.6 + 0.27 * t, 2.2))
    print(
        f"{len(found['error'])} valid, pull {found['lifetime'].mean():.1f},",
        percent("warned", found["warned"], 90, 100),
    )


def speed():
    """A mean of 100,000 events in mass fits; `weights.fit` of 12,000 in plain zfit fits."""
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
    mass, time = lifetime_events(generator(SEED, 0), 0.05)
    fit = fitted_peak(mass, 0.05)
    weights = fit.sweights().signal

    def plain():
        pdf, _ = decay()
        data = zfit.Data(time, obs=pdf.space, weights=weights)
        return zfit.minimize.Minuit().minimize(zfit.loss.UnbinnedNLL(pdf, data))

    ours, theirs = cpu_time(lambda: fit.sweights().fit(decay()[0], time)), cpu_time(plain)
    print(verdict(f"weights.fit: {ours:.2f} s, zfit fits without errors", ours / theirs, upper=2))


def memory():
    """The peak memory of a histogram of 1,000,000 events, by its bins."""
    mass, time = events(generator(SEED, 0), 40)
    fit = sp.fit(mass, two_gaussians(False)[0])
    for bins in (50, 1000):
        tracemalloc.start()
        fit.sweights().histogram(time, bins)
        print(f"{bins} bins: {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB")
        tracemalloc.stop()


if __name__ == "__main__":
    warnings.simplefilter("ignore", sp.SemiparamWarning)
    run_sections([coverage, broad, resolution, speed, memory], sys.argv[1:])
