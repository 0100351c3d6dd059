"""Fits that nobody looks at: rough starts, Z lines, real peaks, a shoulder and null spectra.

    python benchmarks/unattended.py [section ...]

CASES scales the number of fits of each section (1). Times are CPU times.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
import zlib
from pathlib import Path

import numpy as np
from common import DATA, SEED, run_sections, verdict
from random_backgrounds import GROUPS
from scipy import special, stats

import zfit  # isort: skip  (common quietens TensorFlow first)

import zfit_semiparam as sp

SCALE = float(os.environ.get("CASES", 1))
UNIT, UNIT_EDGES = zfit.Space("m", 0, 1), np.linspace(0, 1, 201)
Z_RANGE, Z_EDGES = zfit.Space("m", 60, 120), np.linspace(60, 120, 61)
FAMILIES = [*GROUPS["analytic"].values(), GROUPS["structured"]["turn-on"]]
KEPT_ASIDE = [
    *GROUPS["analytic, kept aside"].values(),
    GROUPS["structured"]["Compton edge"],
    GROUPS["structured, kept aside"]["broken power"],
]


def generators(name, count):
    key = zlib.crc32(name.encode())
    return [np.random.default_rng([SEED, key, index]) for index in range(round(SCALE * count))]


def log_uniform(rng, lower, upper):
    return np.exp(rng.uniform(np.log(lower), np.log(upper)))


def bin_shares(density, edges):
    fine = np.linspace(edges[0], edges[-1], 20 * (len(edges) - 1) + 1)
    shares = density((fine[1:] + fine[:-1]) / 2).reshape(-1, 20).sum(axis=1)
    return shares / shares.sum()


def outcome(truth, *arguments, **options):
    """The pull of the yield, whether the fit is valid, whether it warns, and its time."""
    started = time.process_time()
    try:
        with warnings.catch_warnings(action="ignore", category=sp.SemiparamWarning):
            fit = sp.fit(*arguments, **options)
    except sp.SemiparamError:
        return np.nan, False, True, time.process_time() - started
    pull = (fit.signal_yield - truth) / fit.signal_yield_error
    return pull, fit.valid, bool(fit.problems), time.process_time() - started


def report(name, outcomes, least_valid, coverage):
    pulls, valid, warned, seconds = np.array(outcomes, dtype=float).T
    pulls, count = pulls[valid > 0], len(outcomes)
    print(
        f"{name}, {count} fits:",
        verdict("valid %", 100 * valid.mean(), least_valid, error=10 / count**0.5),
        verdict("coverage %", 100 * np.mean(np.abs(pulls) < 1), *coverage, 47 / count**0.5),
        verdict("beyond 4 errors %", 100 * np.mean(np.abs(pulls) > 4), 0, 0.3, 5.5 / count**0.5),
        f"mean pull {pulls.mean():+.2f}, largest {np.abs(pulls).max():.1f}",
        f"warned {warned.mean():.1%}",
        f"median {np.median(seconds):.3f} s",
        verdict("slowest over median", seconds.max() / np.median(seconds), upper=100),
        sep="; ",
        flush=True,
    )


def rough_gauss(rng, mean, width):
    """Started up to three times too wide or narrow, and three of the smaller width away."""
    first_width = width * log_uniform(rng, 1 / 3, 3)
    first_mean = mean + rng.uniform(-3, 3) * min(width, first_width)
    return zfit.pdf.Gauss(
        zfit.Parameter("mean", first_mean, 0, 1),
        zfit.Parameter("width", first_width, 0.001, 0.3),
        obs=UNIT,
    )


def rough_case(rng, families=FAMILIES, sigmas=(8, 300)):
    """The true yield, a histogram and a signal. The strength is the Asimov significance."""
    family = families[rng.integers(len(families))]
    background = log_uniform(rng, 100, 1e6) * bin_shares(
        lambda x: family(x, rng.uniform), UNIT_EDGES
    )
    mean, width = rng.uniform(0.38, 0.62), log_uniform(rng, 0.01, 0.06)
    peak, n_signal = np.diff(special.ndtr((UNIT_EDGES - mean) / width)), 0.0
    if sigmas:
        sizes = np.geomspace(1, 1e6, 400)[:, None]
        strengths = np.sqrt(2 * special.kl_div(background + sizes * peak, background).sum(axis=1))
        n_signal = np.interp(log_uniform(rng, *sigmas), strengths, sizes[:, 0])
    counts = rng.poisson(background + n_signal * peak)
    return n_signal, (counts, UNIT_EDGES), rough_gauss(rng, mean, width)


def rough_starts():
    """Gaussians of 8σ to 300σ on analytic backgrounds and turn-ons."""
    report(
        "Rough starts", [outcome(*rough_case(r)) for r in generators("rough", 1000)], 99, (66, 72)
    )


def kept_aside():
    """The same on families that played no part in the design."""
    outcomes = [outcome(*rough_case(rng, KEPT_ASIDE)) for rng in generators("aside", 500)]
    report("Kept aside", outcomes, 99, (66, 72))


def null_spectra():
    """No signal, and a floating mean and width."""
    outcomes = [outcome(*rough_case(rng, sigmas=None)) for rng in generators("null", 1000)]
    pulls, valid, warned, _ = np.array(outcomes, dtype=float).T
    found = pulls[np.isfinite(pulls)]
    print(
        f"{len(pulls)} fits: converged {len(found) / len(pulls):.1%}; valid {valid.mean():.1%}; "
        f"warned {warned.mean():.1%}; mean pull {found.mean():+.3f} ± "
        f"{found.std() / len(found) ** 0.5:.3f}; beyond +3 errors {np.mean(found > 3):.1%}"
    )


def z_case(rng, kind="plain"):
    """The true yield, a histogram, and a template whose shift and smear float."""
    sigma, shoulder, at = rng.uniform(1.5, 3.5), rng.uniform(0, 0.4), rng.uniform(68, 78)
    rise = rng.uniform(0.5, 1) * (kind == "rising simulation")

    def line(m, shift=0.0, smear=0.0):
        m, width = m - shift, np.hypot(sigma, smear)
        top = (1 - shoulder) * special.voigt_profile(0, sigma, 1.25)
        return (
            (1 - shoulder) * special.voigt_profile(m - 91.19, width, 1.25)
            + shoulder * stats.norm.pdf(m, at, np.hypot(7, smear))
            + rise * top * np.exp((60 - m) / 7 + smear**2 / 98)
        )

    onset, softness, slope = rng.uniform(45, 75), rng.uniform(5, 15), rng.uniform(0, 0.06)
    if kind == "background under the shoulder":
        onset, softness, slope = at - rng.uniform(3, 8), rng.uniform(3, 6), rng.uniform(0.05, 0.1)
    if kind == "rising background":
        onset, softness, slope = rng.uniform(90, 130), rng.uniform(20, 40), 0.0
    background = bin_shares(
        lambda m: special.ndtr((m - onset) / softness) * np.exp(-slope * m), Z_EDGES
    )
    size, purity = log_uniform(rng, 2e3, 1e6), rng.uniform(0.08, 0.99)
    shift, smear, wrong = rng.uniform(-0.6, 0.6), rng.uniform(0.3, 1.5), 0.0
    if kind == "pure, wrong simulation":
        size, purity, wrong = 3e6, 1.0, rng.uniform(0.01, 0.04)
    phase, wide_edges = rng.uniform(0, 6), np.linspace(50, 130, 81)
    simulated = bin_shares(lambda m: line(m) * (1 + wrong * np.sin(m / 6 + phase)), wide_edges)
    simulation = rng.poisson(max(3 * size * purity, 5000) * simulated)
    signal = bin_shares(lambda m: line(m, shift, smear), Z_EDGES)
    counts = rng.poisson(size * (purity * signal + (1 - purity) * background))
    template = sp.Template(
        (simulation, wide_edges),
        Z_RANGE,
        shift=zfit.Parameter("shift", 0, -5, 5),
        smear=zfit.Parameter("smear", 0.5, 0, 5),
    )
    return size * purity, (counts, Z_EDGES), template


def z_lines():
    """As tag and probe meets them."""
    report("Z lines", [outcome(*z_case(rng)) for rng in generators("z", 500)], 98, (65, 75))


HARSH = (
    "rising simulation",
    "background under the shoulder",
    "rising background",
    "pure, wrong simulation",
)


def harsh_z_lines():
    """The kinds that real campaigns add; each should give a result."""
    for kind in HARSH:
        report(kind, [outcome(*z_case(rng, kind)) for rng in generators(kind, 100)], 0, (0, 100))


REAL_PEAKS = {
    "J/psi": ("cms_dimuon_2010.root:events", (2.6, 3.5), 3.095, 0.035),
    "Upsilon": ("cms_probes_2011.root:upsilon", (9.0, 9.7), 9.45, 0.08),
    "Z to muons": ("cms_probes_2011.root:z", (60, 120), 90.8, 2.3),
    "Z to electrons": ("cms_zee_2011.root:events", (60, 120), 90, 3),
}
STARTS = ((0, 1), (-0.3, 0.9), (2, 0.5), (-2.5, 2), (0, 0.3))  # offset in widths, factor on width


def in_python(source, limits, mean, width):
    obs = zfit.Space("M", *limits)
    core = zfit.pdf.Gauss(zfit.Parameter("mean", mean), zfit.Parameter("width", width), obs=obs)
    with warnings.catch_warnings(action="ignore", category=sp.SemiparamWarning):
        fit = sp.fit(sp.read(f"{DATA}/{source}", obs, cut="Q1*Q2<0"), sp.FreeTails(core))
    return fit.signal_yield, fit.signal_yield_error, fit.valid


def from_command(source, limits, mean, width):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "fit.json"
        command = [sys.executable, "-m", "zfit_semiparam", "fit", f"{DATA}/{source}"]
        command += ["--branch", "M", "--range", *limits, "--cut", "Q1*Q2<0", "--free-tails"]
        command += ["--mean", mean, "--width", width, "--json", path]
        subprocess.run(list(map(str, command)), capture_output=True, check=False)
        fit = json.loads(path.read_text())
    return fit["signal_yield"], fit["signal_yield_error"], fit["valid"]


def real_peaks(routes=(in_python, from_command)):
    """Free tails round a Gaussian, from five starts, in Python and from the command."""
    for name, (source, limits, mean, width) in REAL_PEAKS.items():
        fits = [
            route(source, limits, mean + offset * width, factor * width)
            for route in routes
            for offset, factor in STARTS
        ]
        yields, errors, valid = np.array(fits, dtype=float).T
        print(
            f"{name}: {yields.mean():.0f} ± {errors.mean():.0f}; {valid.sum():.0f} of {len(fits)} "
            f"valid; {verdict('range over error', np.ptp(yields) / errors.min(), upper=0.1)}",
            flush=True,
        )


def shoulder_case(rng, n_shoulder=4000):
    obs = zfit.Space("m", 5000, 5700)
    falling = 5000 + stats.truncexpon.rvs(700 / 400, scale=400, size=6000, random_state=rng)
    shoulder = 5235 - rng.gamma(1.2, 60, n_shoulder) + rng.normal(0, 18, n_shoulder)
    mean, width = zfit.Parameter("mean", 5280, 5200, 5360), zfit.Parameter("width", 18, 5, 60)
    data = np.concatenate((rng.normal(5280, 18, rng.poisson(2000)), falling, shoulder))
    return 2000, data, zfit.pdf.Gauss(mean, width, obs=obs)


def shoulder():
    """A peak beside a shoulder that nobody declared, and the same without it."""
    for name, size in (("With the shoulder", 4000), ("Without", 0)):
        outcomes = [outcome(*shoulder_case(rng, size)) for rng in generators(name, 300)]
        pulls, _, warned, _ = np.array(outcomes, dtype=float).T
        is_honest = (np.abs(pulls) < 2) | (warned > 0)
        print(
            f"{name}: mean pull {np.nanmean(pulls):+.2f}; warned {warned.mean():.1%};",
            verdict("within two errors or warned %", 100 * is_honest.mean(), 90),
        )


if __name__ == "__main__":
    sections = [
        rough_starts,
        kept_aside,
        z_lines,
        harsh_z_lines,
        real_peaks,
        shoulder,
        null_spectra,
    ]
    run_sections(sections, sys.argv[1:])
