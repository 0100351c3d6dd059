"""The error and the bias from sidebands, on random backgrounds in (0, 1).

    python benchmarks/random_backgrounds.py [section ...]

TOYS sets the number of toys of each case, with and without signal (50).
"""

import dataclasses
import os
import sys
import zlib

import numpy as np
from backgrounds import bump, signal_table
from common import SEED, run_sections, verdict
from scipy import special

from zfit_semiparam._cells.bins import Bins
from zfit_semiparam._cells.samples import Samples
from zfit_semiparam._exceptions import SemiparamError, silenced
from zfit_semiparam._inference.validity import failed_assumptions
from zfit_semiparam._shapes.options import Options
from zfit_semiparam._toys.experiment import refit
from zfit_semiparam._toys.paper import peak_experiment
from zfit_semiparam._toys.repeat import one_thread

N_TOYS = int(os.environ.get("TOYS", 50))
BOX = ((0.0, 1.0),)
EDGES = np.linspace(0, 1, 501)


def near_an_end(u, nearest, farthest):
    distance = u(nearest, farthest)
    return distance if u(0, 1) < 0.5 else 1 - distance


def dijet(x, u):
    z = u(0.08, 0.15) + u(0.2, 0.45) * x
    return (1 - z) ** u(5, 12) * z ** -(u(3, 6) + u(-0.2, 0.2) * np.log(z))


def compton_edge(x, u):
    step = special.expit((near_an_end(u, 0.08, 0.2) - x) / u(0.008, 0.03))
    return np.exp(-u(0, 2) * x) * (1 + u(0.3, 2) * step)


def lines(x, u):
    peaks = sum(u(0.3, 5) * bump(x, near_an_end(u, 0.02, 0.22), u(0.003, 0.01)) for _ in range(4))
    return np.exp(-u(0, 3) * x) * (1 + peaks)


def bernstein(x, u):
    return sum(u(0.2, 1) * special.comb(4, k) * x**k * (1 - x) ** (4 - k) for k in range(5))


def argus(x, u):
    rest = 1 - ((x + 3) / u(4, 4.3)) ** 2
    return (x + 3) * np.sqrt(rest) * np.exp(-u(0, 8) * rest)


def log_normal(x, u):
    x = x + u(0.02, 0.3)
    return bump(np.log(x), u(-1.5, 0), u(0.5, 1)) / x


def tsallis(x, u):
    x = x + u(0, 0.2)
    return x * (1 + np.hypot(x, u(0.05, 0.3)) / u(0.5, 2)) ** -u(5, 9)


def broken_power(x, u):
    x, knee = x + 0.3, near_an_end(u, 0.1, 0.25) + 0.3
    return x ** -u(1, 3) * (1 + (x / knee) ** u(15, 60)) ** -u(0.02, 0.06)


def two_edges(x, u):
    rise, fall = special.expit((x - u(0.03, 0.15)) / u(0.01, 0.03)), u(0.85, 0.95) - x
    return (rise + 0.01) * (special.expit(fall / u(0.01, 0.03)) + 0.1) * (x + 0.5) ** -u(1, 4)


# Each takes the points, and u(a, b) for a uniform draw. The model was designed on the first three
# groups; the last two were first run once it was fixed.
GROUPS = {
    "analytic": {
        "power": lambda x, u: (x + u(0.1, 1.5)) ** -u(1.5, 6),
        "dijet": dijet,
        "two exponentials": lambda x, u: (
            np.exp(-u(4, 10) * x) + u(0.02, 0.5) * np.exp(-u(0, 2.5) * x)
        ),
        "phase space": lambda x, u: x ** u(0.5, 2) * (1 - x) ** u(0.5, 3),
        "Bernstein": bernstein,
        "ARGUS": argus,
        "log-normal": log_normal,
    },
    "structured": {
        "turn-on": lambda x, u: (
            (special.ndtr((x - u(0.03, 0.2)) / u(0.03, 0.08)) + 0.002) * np.exp(-u(1, 5) * x)
        ),
        "Compton edge": compton_edge,
    },
    "further structured": {
        "lines": lines,
        "broad bump": lambda x, u: (
            np.exp(-u(0, 3) * x) * (1 + u(0.05, 0.6) * bump(x, u(0.1, 0.9), u(0.08, 0.2)))
        ),
        "wave": lambda x, u: (
            np.exp(-u(0, 3) * x) * (1 + u(0.02, 0.2) * np.sin(u(6, 16) * x + u(0, 6)))
        ),
        "edge on a power": lambda x, u: compton_edge(x, u) * (x + u(0.2, 0.6)) ** -u(2, 4),
    },
    "analytic, kept aside": {
        "Tsallis": tsallis,
        "Weibull": lambda x, u: np.exp(-u(2, 7) * (x + u(0.01, 0.2)) ** u(0.4, 1.8)),
        "resonance's tail": lambda x, u: 1 / ((x + u(0.1, 0.5)) ** 2 + 0.002) + u(0, 3),
        "rising threshold": lambda x, u: (
            -np.expm1(-(x + u(0, 0.03)) / u(0.1, 0.5)) * (1 + u(-0.5, 1) * x)
        ),
    },
    "structured, kept aside": {
        "broken power": broken_power,
        "two edges": two_edges,
        "resonance": lambda x, u: (
            np.exp(-u(0, 3) * x)
            + u(0.3, 5) / (1 + ((x - near_an_end(u, 0.05, 0.2)) / u(0.01, 0.04)) ** 2)
        ),
    },
}


@dataclasses.dataclass(frozen=True)
class Case:
    """The events expected in each bin, and a signal's position, width and share in each bin."""

    expected: np.ndarray
    mean: float
    width: float

    @property
    def signal(self):
        return np.diff(special.ndtr((EDGES - self.mean) / self.width))

    def ideal(self, n_signal):
        """The linear estimate of the yield that knows the background's shape, and its error."""
        slopes = np.array([self.signal, self.expected])
        weighted = slopes / (self.expected + n_signal * self.signal + 1e-12)
        covariance = np.linalg.inv(weighted @ slopes.T)
        return covariance[0] @ weighted, np.sqrt(covariance[0, 0])


def random_case(density, rng):
    """From 3e4 to 1e7 events, with at least 30 within a width of the signal."""
    points = (np.arange(20 * (len(EDGES) - 1)) + 0.5) / (20 * (len(EDGES) - 1))
    while True:
        shares = density(points, rng.uniform).reshape(-1, 20).sum(axis=1)
        size = np.exp(rng.uniform(np.log(3e4), np.log(1e7)))
        case = Case(size * shares / shares.sum(), rng.uniform(0.33, 0.67), rng.uniform(0.005, 0.03))
        if case.expected[np.abs(EDGES[1:] - case.mean) < case.width].sum() >= 30:
            return case


def toys(case, n_signal, rng):
    """Each toy's yield, error, significance and validity, and the ideal estimate of the yield."""
    signal, recipe = (
        signal_table(BOX, case.mean, case.width),
        Options().recipe(BOX, has_control=False),
    )
    model = peak_experiment(
        BOX, signal, None, recipe, n_signal, round(case.expected.sum()), 0
    ).model
    rows, (weights, _) = np.full((N_TOYS, 5), np.nan), case.ideal(n_signal)
    for row in rows:
        counts = rng.poisson(case.expected + n_signal * case.signal).astype(float)
        try:
            fit = refit(model, Samples({model.channels[0].sample: Bins((EDGES,), counts)}))
        except SemiparamError:
            continue
        sigmas = np.nan if n_signal else fit.profile.significance()
        is_valid = not failed_assumptions(fit)
        row[:] = *fit.measured(model.signal_yield), sigmas, is_valid, weights @ counts
    return rows.T


def figures(case, rng):
    """The error over the ideal one, and the rest without and with three errors of signal.

    The ideal estimate has no bias and shares most of the noise, so the bias is taken against it.
    """
    found, n_signal = {}, 0.0
    for key in ("null", "signal"):
        yields, errors, sigmas, valid, ideal = toys(case, n_signal, rng)
        error = np.nanmean(errors)
        shifts = (yields - ideal) / error
        found[key] = {
            "error": error / case.ideal(n_signal)[1],
            "bias": np.nanmean(shifts),
            "noise": np.nanvar(shifts, ddof=1) / N_TOYS,
            "covered": np.mean(np.abs(yields - n_signal) < errors),
            "false": np.mean(sigmas > special.ndtri(0.99)),
            "flagged": np.mean(valid == 0),
            "failed": np.isnan(yields).mean(),
        }
        n_signal = 3 * error
    return found


def column(cases, name, keys=("null", "signal")):
    return np.array([case[key][name] for case in cases for key in keys])


def rms_bias(cases, key):
    """Less the Monte Carlo noise of each case's bias."""
    squares = column(cases, "bias", [key]) ** 2 - column(cases, "noise", [key])
    return np.sqrt(max(squares.mean(), 0.0))


def measure(group, n_cases, mean=np.inf, worst=np.inf):
    cases = []
    for name, density in GROUPS[group].items():
        for index in range(n_cases):
            rng = np.random.default_rng([SEED, zlib.crc32(name.encode()), index])
            with silenced(), one_thread:
                cases.append(figures(random_case(density, rng), rng))
        own = cases[-n_cases:]
        errors = column(own, "error", ["null"])
        print(
            f"  {name}: error {errors.mean():.3f}, at worst {errors.max():.2f}; bias "
            f"{rms_bias(own, 'null'):.2f}; not valid {column(own, 'flagged').mean():.1%}",
            flush=True,
        )
    errors, n = column(cases, "error", ["null"]), len(cases) * N_TOYS
    print(
        f"{len(cases)} cases:",
        verdict("mean error", errors.mean(), upper=mean, error=errors.std() / len(cases) ** 0.5),
        verdict("worst", errors.max(), upper=worst),
        verdict("rms bias", rms_bias(cases, "null"), upper=0.2),
        verdict("with signal", rms_bias(cases, "signal"), upper=0.2),
        verdict("coverage %", 100 * column(cases, "covered").mean(), 66, 71, 47 / (2 * n) ** 0.5),
        verdict(
            "false positives %", 100 * column(cases, "false", ["null"]).mean(), 0, 1.5, 10 / n**0.5
        ),
        f"not valid {column(cases, 'flagged').mean():.2%}",
        f"failed {column(cases, 'failed').mean():.2%}",
        sep="; ",
    )


def analytic():
    """Ten cases of each analytic family."""
    measure("analytic", 10, mean=1.15, worst=1.6)


def structured():
    """Turn-ons and Compton edges; then lines, bumps, waves and steep edges."""
    measure("structured", 15, mean=1.3)
    measure("further structured", 8)


def kept_aside():
    """The families that played no part in the model's design."""
    measure("analytic, kept aside", 8)
    measure("structured, kept aside", 10)


if __name__ == "__main__":
    run_sections([analytic, structured, kept_aside], sys.argv[1:])
