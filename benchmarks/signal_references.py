"""Parametric fits of real peaks, with iminuit and SciPy alone.

Each gives the yield, its error and the p-value of its χ².
"""

import numpy as np
from iminuit import Minuit
from scipy import special, stats

_PARTS = 8  # of a bin, for its integral


def binned_fit(counts, edges, peak, starts, degree):
    """``peak(x, **starts)`` on the exponential of a polynomial."""
    x = edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(_PARTS) + 0.5) / _PARTS
    u = 2 * (x - edges[0]) / np.ptp(edges) - 1

    def expected(values):
        own, slopes = values[1 : 1 + len(starts)], values[1 + len(starts) :]
        signal = peak(x, **dict(zip(starts, own, strict=True))).mean(axis=1)
        return values[0] * signal / signal.sum() + np.exp(
            np.polynomial.chebyshev.chebval(u, slopes)
        ).mean(axis=1)

    def deviance(values):
        return 2 * special.kl_div(counts, expected(values)).sum()

    floor = np.quantile(counts, 0.2) + 0.5
    minuit = Minuit(
        deviance,
        [
            counts.sum() - floor * len(counts),
            *(s[0] for s in starts.values()),
            np.log(floor),
            *[0.0] * degree,
        ],
    )
    minuit.limits[1 : 1 + len(starts)] = [start[1:] for start in starts.values()]
    minuit.migrad(20_000).hesse()
    means = expected(np.array(minuit.values))
    chi_square = ((counts - means) ** 2 / means).sum()
    return minuit.values[0], minuit.errors[0], stats.chi2.sf(chi_square, len(counts) - minuit.nfit)


def crystal_ball(t, alpha, n):
    """Unnormalised, with its tail to the left."""
    beyond = np.maximum(-t - alpha, 0)
    return np.exp(-0.5 * np.maximum(t, -alpha) ** 2) * (1 + beyond * alpha / n) ** -n


def jpsi_reference(events, limits):
    """A Crystal Ball with n = 3 and a wider Gaussian, on exp(quadratic)."""

    def peak(x, mean, width, alpha, wide, height):
        t = (x - mean) / width
        return crystal_ball(t, alpha, 3) + height * np.exp(-0.5 * (t / wide) ** 2)

    starts = {"mean": (3.09, 3, 3.2), "width": (0.03, 0.01, 0.1), "alpha": (2, 0.5, 5)}
    starts |= {"wide": (2, 1, 4), "height": (0.2, 0, 2)}
    return binned_fit(*np.histogram(events.points, 60, limits), peak, starts, 2)


def z_reference(events, limits):
    """The Z's Breit-Wigner convolved with a Crystal Ball, on exp(quadratic)."""
    offsets = np.linspace(-50, 15, 521)

    def peak(x, mean, width, alpha, n):
        return (
            1
            / (1 + ((x[..., None] - offsets - mean) / 1.2475) ** 2)
            @ crystal_ball(offsets / width, alpha, n)
        )

    starts = {"mean": (91, 88, 94), "width": (1.8, 0.5, 5), "alpha": (1, 0.2, 4), "n": (3, 1.1, 50)}
    return binned_fit(*np.histogram(events.points, 50, limits), peak, starts, 2)


def cobalt_reference(bins, limits):
    """A Crystal Ball with n = 10, on exp(linear)."""

    def peak(x, mean, width, alpha):
        return crystal_ball((x - mean) / width, alpha, 10)

    starts = {"mean": (1333, 1332, 1334), "width": (0.8, 0.3, 2), "alpha": (2, 0.5, 5)}
    return binned_fit(bins.counts, bins.edges[0], peak, starts, 1)
