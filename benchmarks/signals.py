"""Free tails, the check of a signal's shape, and templates.

Run as ``python benchmarks/signals.py [section ...]``; N_TOYS in the environment shortens it.
"""

import functools
import itertools
import os
import sys
import time
import warnings
from unittest import mock

import numpy as np
import signal_cases as cases
import uproot
from common import DATA, SEED, run_sections, verdict
from scipy import integrate, special, stats
from signal_cases import SHAPES, UNIT, fitted, floating_gaussian, histogram, shares, template
from signal_references import cobalt_reference, jpsi_reference, z_reference

from zfit_semiparam._cells.bins import Bins
from zfit_semiparam._cells.sample import Sample
from zfit_semiparam._cells.table import Grid, Table
from zfit_semiparam._functions.numbers import constant, itself
from zfit_semiparam._functions.parameters import Parameter
from zfit_semiparam._inference import signal_shape
from zfit_semiparam._inference.procedure import solve
from zfit_semiparam._shapes.fixed import Fixed
from zfit_semiparam._shapes.tailed import Tailed

N_TOYS = int(os.environ.get("N_TOYS", "500"))
SIZES = ((10_000, 5000), (1000, 5000), (10_000, 100_000))
RANGE = (0.0, 1.0)


def voigt(t):
    x = np.linspace(-40, 40, 16_001)
    return np.interp(
        t, x, integrate.cumulative_trapezoid(special.voigt_profile(x, 1, 0.2), x, initial=0)
    )


# These played no part in the design of FreeTails.
FURTHER = {"Johnson's SU": stats.johnsonsu(0.4, 1.5, 0.4, 1.4).cdf, "Voigtian": voigt}


def share(name, flags, lower=-np.inf, upper=np.inf):
    value = np.mean(flags)
    return verdict(name, value, lower, upper, np.sqrt(value * (1 - value) / len(flags)))


def calibration(found, truth, most_bias, coverage):
    """Of (value, error) pairs; the bias is in mean errors, and the pull in each fit's own."""
    values, errors = np.transpose([pair for pair in found if np.isfinite(pair).all()])
    misses, noise = values - truth, len(values) ** -0.5
    return (
        f"{values.mean():.5g} ± {errors.mean():.3g}, "
        f"{verdict('bias', misses.mean() / errors.mean(), -most_bias, most_bias, noise)}, "
        f"pull {np.mean(misses / errors):.2f}, {share('coverage', abs(misses) < errors, *coverage)}"
    )


def warns(fit):
    return fit.converged and any(own.problem for own in signal_shape.signal_shapes(fit._solution))


def toys_of(shape, sizes, signal):
    """The same toys for every signal that is fitted to them."""
    rng, means = np.random.default_rng([SEED, *sizes]), cases.expected(shape, *sizes)
    return (fitted(histogram(rng, UNIT, means), signal) for _ in range(N_TOYS))


# No figure here depends on the check. A Mock would keep every fit alive.
@mock.patch.object(signal_shape, "_verdicts", lambda _: [])  # noqa: PT008
def with_free_tails(shapes):
    signal = Tailed(floating_gaussian(), RANGE)
    for name, shape in shapes.items():
        for sizes in SIZES:
            found, valid = zip(
                *((f.poi, f.valid) for f in toys_of(shape, sizes, signal)), strict=True
            )
            print(
                f"{name}, {sizes[0]} on {sizes[1]}:",
                f"{calibration(found, sizes[0], 0.5, (0.62, 0.78))},",
                share("valid", valid, 0.97),
                flush=True,
            )


def free_tails():
    """FreeTails round a floating Gaussian, on exp(-x) in 200 bins."""
    with_free_tails(SHAPES)


def further_shapes():
    """The same on shapes that were chosen after its design."""
    with_free_tails(FURTHER)


# The fits that a warning quotes are those of free_tails.
@mock.patch.object(signal_shape, "_freed", lambda *_: None)  # noqa: PT008
def check():
    """A plain floating Gaussian on the same toys: its bias, and how often it warns."""
    for name, shape in SHAPES.items():
        for sizes in SIZES:
            toys = toys_of(shape, sizes, floating_gaussian())
            values, errors, warned = np.transpose([(*fit.poi, warns(fit)) for fit in toys])
            bias = np.nanmean(values - sizes[0]) / np.nanmean(errors)
            target = (0, 0.03) if name == "Gaussian" else (0.9 * (abs(bias) > 3), 1)
            print(
                f"{name}, {sizes[0]} on {sizes[1]}: {np.nanmean(values):.0f} ± "
                f"{np.nanmean(errors):.0f}, bias {bias:.1f},",
                share("warns", warned, *target),
                flush=True,
            )


def voigtian_core():
    """The Voigtian again, with its natural width in the core; 100 toys."""
    floating = ("mean", 0.5, 0.45, 0.55), ("width", 0.015, 0.003, 0.07)
    signal = Tailed(cases.peak("voigt", RANGE, *floating, 0.4 * cases.WIDTH), RANGE)
    found = [fit.poi for fit in itertools.islice(toys_of(voigt, SIZES[0], signal), 100)]
    print(calibration(found, 10_000, 0.5, (0.62, 0.78)))


def check_time():
    """The CPU time of the check over that of the rest of a fit, zfit's translation apart."""
    rng = np.random.default_rng(SEED)
    for name, n_signal in (("Gaussian", 10_000), ("Gaussian", 0), ("Crystal Ball", 10_000)):
        times = np.zeros(2)
        for _ in range(40):
            data = histogram(rng, UNIT, cases.expected(SHAPES[name], n_signal, 5000))
            first = time.process_time()
            solution = solve(*cases.declared(data, floating_gaussian()))
            assert solution.converged or not n_signal
            solution.point.parts(solution.model.components)  # which any result needs
            second = time.process_time()
            signal_shape.signal_shapes(solution)
            times += second - first, time.process_time() - second
        print(
            f"{name}, {n_signal} events: {times[1] / times[0]:.2f} of {times[0] / 40 * 1e3:.0f} ms"
        )


def double_crystal_ball():
    """DoubleCB on 10,000 Gaussian events, whose tails' parameters have no effect; 100 toys."""
    tails = [
        (f"{name}_{side}", *own)
        for side in "lr"
        for name, own in (("alpha", (1.5, 0.5, 5)), ("n", (3, 1.1, 50)))
    ]
    signal = cases.peak(
        "doublecb", RANGE, ("mean", 0.5, 0.45, 0.55), ("width", 0.015, 0.003, 0.07), *tails
    )
    toys = toys_of(SHAPES["Gaussian"], SIZES[0], signal)
    found, valid = zip(
        *((fit.poi, fit.valid) for _, fit in zip(range(100), toys, strict=False)), strict=True
    )
    print(f"{calibration(found, 10_000, 0.5, (0.62, 0.78))}, {share('valid', valid)}")


def over_ranges(name, observed, core, ranges, reference, control=None):
    """``observed`` and ``control`` give the samples in a range, and ``core`` the peak."""
    found = []
    for limits in ranges:
        data = observed(limits)
        own = data.box[0] if isinstance(data, Bins) else limits
        shapes, held = (Tailed(core(own), own), core(own)), control and control(limits)
        fit, plain = (fitted(data, shape, own, held) for shape in shapes)
        (table,) = fit._solution.channels[0].signal_tables
        found.append(np.multiply(fit.poi, table.bin_contents([np.array(ranges[-1])])[0]))
        print(f"{name} in {limits}: {fit.poi}, valid {fit.valid}, warns {warns(fit)};", end=" ")
        print(f"plain {plain.poi}, warns {warns(plain)}")
    values, errors = np.transpose(found)
    value, error, p_value = reference(observed(ranges[1]), ranges[1])
    print(
        f"  {verdict('spread over the mean error', np.ptp(values) / errors.mean(), 0, 1)};",
        f"parametric in {ranges[1]}: {value:.0f} ± {error:.0f}, χ² p = {p_value:.2g}",
    )


def real_peaks():
    """The yield with free tails in three ranges, compared within the narrowest."""
    counts, edges = uproot.open(DATA / "spectra" / "hpge_gamma.root")["pottery"].to_numpy()

    def line(limits):
        (kept,) = ((edges >= limits[0]) & (edges <= limits[1])).nonzero()
        return Bins((edges[kept],), counts[kept[:-1]].astype(float))

    def pairs(name, cut="Q1*Q2<0"):
        x = uproot.open(DATA / name)["events"].arrays("M", cut, library="np")["M"].astype(float)
        return lambda limits: Sample(x[(x >= limits[0]) & (x <= limits[1])][:, None])

    def voigtian(limits):
        return cases.peak("voigt", limits, ("mean", 91, 80, 100), ("width", 2, 0.1, 10), 2.495)

    ranges = (2.4, 3.55), (2.6, 3.5), (2.75, 3.45)
    core = functools.partial(floating_gaussian, mean=3.09, width=0.035)
    over_ranges("J/psi", pairs("cms_dimuon_2010.root"), core, ranges, jpsi_reference)
    ranges = (1310, 1355), (1322, 1343), (1325, 1341)
    core = functools.partial(floating_gaussian, mean=1333, width=0.8)
    over_ranges("Co-60", line, core, ranges, cobalt_reference)
    ranges, electrons = ((60.0, 120.0), (65.0, 115.0), (70.0, 110.0)), pairs("cms_zee_2011.root")
    over_ranges("Z", electrons, voigtian, ranges, z_reference)
    control = pairs("cms_zee_2011.root", "(Q1*Q2>0) & (isoTrack1>3) & (isoTrack2>3)")
    over_ranges("Z with a control", electrons, voigtian, ranges, z_reference, control)


def small_templates():
    """3,000 events of normal(125, 2) on 20,000 falling ones in 60 bins; each toy's own template."""
    edges = np.linspace(100, 160, 61)
    means = 3000 * shares(stats.norm(125, 2).cdf(edges)) + 20_000 * shares(-np.exp(-edges / 30))
    for size in (100, 300, 10_000):
        rng = np.random.default_rng([SEED, size])
        fits = (
            fitted(histogram(rng, edges, means), template(rng.normal(125, 2, size), (100.0, 160.0)))
            for _ in range(N_TOYS)
        )
        found, valid, warned = zip(*((f.poi, f.valid, warns(f)) for f in fits), strict=True)
        print(
            f"{size} events: {calibration(found, 3000, 0.3, (0.64, 0.73))},",
            share("valid", valid),
            share("warns", warned),
            flush=True,
        )


def moved_template():
    """5,000 events, shifted by 0.01 and smeared by 0.015, on 20,000; templates of 20,000."""
    rng = np.random.default_rng(SEED)

    def simulated(n):
        return rng.normal(0.4, 0.02, n) - rng.exponential(0.04, n) * (rng.random(n) < 0.3)

    def toy():
        signal = simulated(rng.poisson(5000)) + 0.01
        signal += rng.normal(0, 0.015, len(signal))
        background = stats.truncexpon.rvs(1, size=rng.poisson(20_000), random_state=rng)
        return np.r_[signal[signal > 0], background]

    def binned(events):
        return Bins((UNIT,), np.histogram(events, UNIT)[0].astype(float))

    motion = {
        "shift": itself(Parameter("shift", 0, -0.1, 0.1)),
        "smear": itself(Parameter("smear", 0.005, 0, 0.1)),
    }
    truth, found, warned = {"signal_yield": 5000, "shift": 0.01, "smear": 0.015}, [], []
    for i in range(N_TOYS):
        data, sample = binned(toy()), simulated(20_000)
        found.append(fitted(data, template(sample, RANGE, **motion)).parameters)
        if i < 100:
            warned.append(warns(fitted(data, template(sample, RANGE))))
    for name, value in truth.items():
        print(f"{name}: {calibration([own[name] for own in found], value, 0.3, (0.64, 0.73))}")
    print(f"A fixed template, {len(warned)} toys: {share('warns', warned, 0.9)}")
    for form, make in (("bins", binned), ("events", lambda events: Sample(events[:, None]))):
        times = np.zeros(2)
        for _ in range(10):
            data, sample = make(toy()), simulated(20_000)
            for i, own in enumerate(({}, motion)):
                start = time.process_time()
                solve(*cases.declared(data, template(sample, RANGE, **own), RANGE))
                times[i] += time.process_time() - start
        ratio = verdict("time over a fixed template", times[1] / times[0], 0, 3)
        print(f"{form}: {ratio} ({100 * times[0]:.0f} ms)", flush=True)


def gluon_pairs(rng, mass, n):
    kind = rng.random(n)
    parts = rng.normal(0.97, 0.055, n), 0.9 * np.sqrt(rng.random(n)), 1.05 + rng.exponential(0.1, n)
    return mass * np.select([kind < 0.4, kind < 0.97, kind >= 0.97], parts)


def gluon_density(t):
    ramp, tail = 2 * t / 0.81 * (t < 0.9), stats.expon.pdf(t, 1.05, 0.1)
    return 0.4 * stats.norm.pdf(t, 0.97, 0.055) + 0.57 * ramp + 0.03 * tail


def interpolation():
    """The expected limit with templates of 100,000 events round a mass, over the true shape's."""
    rng = np.random.default_rng(SEED)

    def narrow(rng, mass, n):
        return mass * (1 + 0.012 * stats.crystalball(1.5, 4).rvs(n, random_state=rng))

    def narrow_density(t):
        return stats.crystalball(1.5, 4).pdf((t - 1) / 0.012)

    for name, source, draw, density, gap, masses in (
        (
            "narrow peak",
            "atlas_hgg_opendata.root:data_36fb",
            narrow,
            narrow_density,
            10,
            (110, 125, 140),
        ),
        (
            "gluon pairs",
            "atlas_dijet_139fb.root:data",
            gluon_pairs,
            gluon_density,
            1000,
            (2500, 3000, 4000, 6000),
        ),
    ):
        counts, edges = uproot.open(f"{DATA}/spectra/{source}").to_numpy()
        data, x = Bins((edges,), counts.astype(float)), np.linspace(edges[0], edges[-1], 20_001)
        for is_cut in (False, True):
            ratios = []
            for mass in masses:
                samples = {m: draw(rng, m, 100_000) for m in (mass - gap, mass + gap)}
                if is_cut:
                    samples = {m: own[(own > x[0]) & (own < x[-1])] for m, own in samples.items()}
                shapes = (
                    template(samples, data.box[0], over=constant(mass)),
                    Fixed(Table(Grid([x]), density(x / mass)).normalised()),
                )
                ours, true = (fitted(data, shape).expected_limits()[2] for shape in shapes)
                ratios.append(verdict(f"{mass}:", ours / true, 0.97, 1.03))
            print(f"{name}, ± {gap}{', cut to the range' * is_cut}:", *ratios)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    sections = [free_tails, check, small_templates, moved_template, further_shapes, voigtian_core]
    run_sections(
        [*sections, check_time, double_crystal_ball, real_peaks, interpolation], sys.argv[1:]
    )
