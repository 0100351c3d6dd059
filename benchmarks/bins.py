"""Fits in bins and efficiencies: coverage, real data, the usual practice, and cost.

    python benchmarks/bins.py [section ...]

CASES scales the number of toys of each section (1). Times are CPU times on one core.
"""

import json
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import hist
import numpy as np
import psutil
from common import DATA, run_sections, verdict
from iminuit import Minuit
from scipy import special, stats
from unattended import UNIT, Z_EDGES, Z_RANGE, bin_shares, generators, log_uniform

import zfit  # isort: skip  (common quietens TensorFlow first)

import zfit_semiparam as sp

warnings.simplefilter("ignore", sp.SemiparamWarning)
EDGES, WIDE_EDGES = np.linspace(0, 1, 101), np.linspace(50, 130, 81)
CENTRES = (EDGES[1:] + EDGES[:-1]) / 2
QUIET = {"workers": 1, "progress": False}


def campaign(rng, size=200):
    """The true yields, and a histogram. Peaks fall from 30,000 events to 20, and 2% are empty."""
    yields = np.geomspace(30_000, 20, size)
    yields[rng.choice(size, size // 50, replace=False)] = 0
    histogram = hist.new.Reg(size, 0, size, name="pt").Var(EDGES, name="m").Double()
    width, first, phase = rng.uniform(0.015, 0.03), rng.uniform(0.45, 0.5), rng.uniform(0, 6)
    for i, t in enumerate(np.linspace(0, 1, size)):
        peak = np.diff(special.ndtr((EDGES - first - width * t) / (width * (1 + t))))
        slope, onset = 4 * (1 - 1.5 * t), 0.1 * np.sin(phase + 5 * t)
        background = bin_shares(
            lambda x, s=slope, o=onset: np.exp(-s * x) * special.ndtr((x - o) / 0.15), EDGES
        )
        histogram.view()[i] = rng.poisson(yields[i] * (peak + 2 * background))
    return yields, histogram


def gauss():
    mean, width = zfit.Parameter("mean", 0.5, 0.3, 0.7), zfit.Parameter("width", 0.03, 0.002, 0.2)
    return zfit.pdf.Gauss(mean, width, obs=UNIT)


def outcome(truths, call):
    """Columns of truth, value, error and the interval's ends, NaN where not valid; and the time."""
    started = time.process_time()
    result = call()
    seconds = np.full(np.size(truths), (time.process_time() - started) / np.size(truths))
    if not isinstance(result, tuple):
        result = result.values, result.errors, *result.intervals.reshape(-1, 2).T
    return np.array([np.ravel(column) for column in (truths, *result, seconds)])


def report(name, columns, least_valid=0, coverage=(0, 100), bias=np.inf):
    valid = np.isfinite(columns[1])
    truths, values, errors, lower, upper, _ = columns[:, valid]
    pulls, root = (values - truths) / errors, valid.sum() ** 0.5
    covered = 100 * np.mean((lower <= truths) & (truths <= upper))
    print(
        f"{name}, {len(valid)} bins:",
        verdict("valid %", 100 * valid.mean(), least_valid, error=10 / root),
        verdict("intervals cover %", covered, *coverage, 47 / root),
        f"errors cover {np.mean(np.abs(pulls) <= 1):.1%}",
        verdict("mean pull", pulls.mean(), -bias, bias, 1 / root),
        f"beyond 4 errors {np.mean(np.abs(pulls) > 4):.1%}",
        f"{1000 * columns[-1].mean():.0f} ms a bin",
        sep="; ",
        flush=True,
    )


def compare(ours, usual):
    report("  iminuit, spread over functions", usual)
    ratios = (usual[4] - usual[3]) / (ours[4] - ours[3])
    quartiles = np.nanquantile(ratios, [0.25, 0.5, 0.75]).round(2).tolist()
    print(f"  its interval over ours, quartiles: {quartiles}")


def minuit_fit(counts, expected, start, limits):
    """A binned Poisson fit, retried as people do; the first value and its error, NaN if failed."""

    def nll(values):
        means = np.maximum(expected(*values), 1e-9)
        return special.kl_div(counts, means).sum()

    minuit = Minuit(nll, start)
    minuit.errordef, minuit.limits = Minuit.LIKELIHOOD, limits
    with np.errstate(all="ignore"):
        minuit.migrad().hesse()
    return (minuit.values[0], minuit.errors[0]) if minuit.valid else (np.nan, np.nan)


def with_spread(fits):
    """The nominal fit, with the largest shift to an alternative added to its error."""
    (value, error), *others = fits
    shifts = [abs(other - value) for other, _ in others if np.isfinite(other)]
    error = np.hypot(error, max(shifts, default=0.0))
    return value, error, value - error, value + error


def shares(heights):
    return heights / heights.sum()


# Each has a function of the position in (0, 1), starting values and limits. The first is nominal.
FUNCTIONS = [
    (
        lambda x, onset, width, slope: special.ndtr((x - onset) / width) * np.exp(-slope * x),
        [0.0, 0.17, 1.5],
        [(-1, 1), (0.03, 1), (-10, 10)],
    ),
    (lambda x, a, b: np.exp(a * x + b * x * x), [-1, 0], [(-30, 30)] * 2),
    (
        lambda x, a, b, c: (1 - x) ** 3 + a * x * (1 - x) ** 2 + b * x * x * (1 - x) + c * x**3,
        [3, 3, 1],
        [(0, 300)] * 3,
    ),
]


def usual_yields(histogram):
    def one(counts, function, start, limits):
        def expected(size, rest, mean, width, *shape):
            peak = np.diff(special.ndtr((EDGES - mean) / width))
            return size * peak + rest * shares(function(CENTRES, *shape))

        first = [counts.sum() / 3, counts.sum() / 1.5, 0.5, 0.03, *start]
        bounds = [(0, None), (0, None), (0.3, 0.7), (0.002, 0.2), *limits]
        return minuit_fit(counts, expected, first, bounds)

    rows = [with_spread([one(counts, *f) for f in FUNCTIONS]) for counts in histogram.values()]
    return tuple(np.array(rows).T)


def yields_in_bins():
    """Campaigns of 200 bins; the mean drifts by a width, and the width doubles."""
    ours, usual = [], []
    for truths, histogram in map(campaign, generators("campaign", 6)):
        ours.append(outcome(truths, lambda h=histogram: sp.fit_bins(h, gauss(), **QUIET)))
        usual.append(outcome(truths, lambda h=histogram: usual_yields(h)))
    is_weak = np.tile(np.arange(200) >= 150, len(ours))
    ours, usual = np.hstack(ours), np.hstack(usual)
    filled = ours[0] > 0
    for name, chosen in (("All", filled), ("Weakest quarter", filled & is_weak)):
        report(name, ours[:, chosen], 99, (65, 73), 0.15)
        compare(ours[:, chosen], usual[:, chosen])
    print("Empty bins: value, error, interval", np.unique(ours[1:5, ~filled].T, axis=0).round(2))


def z_pair(rng, truth=None):
    """The efficiency, and for passing and failing events a histogram and a template."""
    one_shape, truth = truth is not None, rng.uniform(0.5, 0.99) if truth is None else truth
    size, line_seed = log_uniform(rng, 2e3, 1e6), rng.integers(2**32)
    pair = []
    for share, purity in ((truth, rng.uniform(0.85, 0.995)), (1 - truth, rng.uniform(0.1, 0.7))):
        signal = size * share
        background = max(signal, 0.02 * size * one_shape) * (1 / purity - 1)
        line = np.random.default_rng(line_seed) if one_shape else rng
        pair.append(z_histogram(rng, line, signal, background, size if one_shape else signal))
    return truth, pair


def z_histogram(rng, line_rng, n_signal, n_background, n_simulated):
    """As `z_case` of unattended.py draws them, but of given sizes."""
    sigma, shoulder, at, shift, smear = line_rng.uniform(
        (1.5, 0, 68, -0.6, 0.3), (3.5, 0.4, 78, 0.6, 1.5)
    )

    def line(m, shift=0.0, smear=0.0):
        peak = special.voigt_profile(m - shift - 91.19, np.hypot(sigma, smear), 1.25)
        return (1 - shoulder) * peak + shoulder * stats.norm.pdf(m - shift, at, np.hypot(7, smear))

    onset, softness, slope = rng.uniform((45, 5, 0), (75, 15, 0.06))
    rest = bin_shares(lambda m: special.ndtr((m - onset) / softness) * np.exp(-slope * m), Z_EDGES)
    signal = bin_shares(lambda m: line(m, shift, smear), Z_EDGES)
    simulation = rng.poisson(max(3 * n_simulated, 5000) * bin_shares(line, WIDE_EDGES))
    return rng.poisson(n_signal * signal + n_background * rest), simulation


def our_efficiency(pair, one_shape=False):
    def template(simulation, name):
        shift = zfit.Parameter(f"shift_{name}", 0, -5, 5)
        smear = zfit.Parameter(f"smear_{name}", 0.5, 0, 5)
        return sp.Template((simulation, WIDE_EDGES), Z_RANGE, shift=shift, smear=smear)

    (passing, first), (failing, second) = pair
    other = None if one_shape else template(second, "failing")
    histograms = (passing, Z_EDGES), (failing, Z_EDGES)
    return sp.efficiency(*histograms, template(first, "passing"), failing_signal=other, **QUIET)


def usual_efficiency(pair):
    """The simulation convolved with a Gaussian, on each function; the samples share nothing."""
    x, fine = (Z_EDGES[1:] + Z_EDGES[:-1]) / 2, (WIDE_EDGES[1:] + WIDE_EDGES[:-1]) / 2

    def one(counts, simulation, function, start, limits):
        def expected(size, rest, shift, smear, *shape):
            below = special.ndtr((Z_EDGES[:, None] - fine - shift) / smear) @ simulation
            return size * shares(np.diff(below)) + rest * shares(function((x - 60) / 60, *shape))

        first = [0.7 * counts.sum(), 0.3 * counts.sum(), 0.0, 1.0, *start]
        return minuit_fit(counts, expected, first, [(0, None)] * 2 + [(-5, 5), (0.2, 5), *limits])

    fits = []
    for function in FUNCTIONS:
        (a, a_error), (b, b_error) = (one(*sample, *function) for sample in pair)
        fits.append((a / (a + b), np.hypot(b * a_error, a * b_error) / (a + b) ** 2))
    return with_spread(fits)


def z_efficiencies():
    """A pure and an impure histogram, each with its own line, at efficiencies of 50 to 99%."""
    cases = [z_pair(rng) for rng in generators("efficiency", 500)]
    ours = np.hstack([outcome(truth, lambda p=pair: our_efficiency(p)) for truth, pair in cases])
    report("Z lines", ours, 98, (65, 75))
    first = cases[: len(cases) // 5]
    usual = np.hstack([outcome(truth, lambda p=pair: usual_efficiency(p)) for truth, pair in first])
    report("  the first fifth", ours[:, : len(first)])
    compare(ours[:, : len(first)], usual)


def extreme_efficiencies():
    """One shape, and truths at and near the ends."""
    for truth in (0.0, 0.998, 1.0):
        pairs = [z_pair(rng, truth)[1] for rng in generators(f"at {truth}", 40)]
        columns = [outcome(truth, lambda p=pair: our_efficiency(p, True)) for pair in pairs]
        report(f"Truth {truth}", np.hstack(columns), 98, (65, 100))


def floating_gauss(obs, mean, width):
    return zfit.pdf.Gauss(zfit.Parameter("mean", mean), zfit.Parameter("width", width), obs=obs)


def probes(source, obs, passes, **options):
    cuts = (f"Q1*Q2<0 && {sign}({passes})" for sign in ("", "!"))
    return [sp.read(f"{DATA}/{source}", obs, cut=cut, **options) for cut in cuts]


def real_data():
    """Two efficiencies with references, the J/ψ in 18 bins, and a map of Z → ee."""
    for tree, limits, passes, start, reference in (
        ("z", (60, 120), "iso2 < 3", (90.8, 2.3), "0.9821 ± 0.0018"),
        ("upsilon", (9.0, 9.7), "global2 == 1", (9.45, 0.08), "0.971 ± 0.004 or 0.967 ± 0.005"),
    ):
        obs = zfit.Space("M", *limits)
        samples = probes(f"cms_probes_2011.root:{tree}", obs, passes)
        result = sp.efficiency(*samples, sp.FreeTails(floating_gauss(obs, *start)))
        print(f"{tree}: {result.values:.4f} ± {result.errors:.4f}; parametric {reference}")
    obs = zfit.Space("M", 2.6, 3.5)
    columns = {"pt": "pt1 + pt2", "eta": "abs(eta1 + eta2) / 2"}
    data = sp.read(f"{DATA}/cms_dimuon_2010.root:events", obs, cut="Q1*Q2<0", columns=columns)
    by = {"pt": [0, 6, 8, 10, 14, 20, np.inf], "eta": [0, 1.2, 1.8, 3]}
    peak = sp.FreeTails(floating_gauss(obs, 3.095, 0.035))
    bins, whole = sp.fit_bins(data, peak, by=by, **QUIET), sp.fit(data, peak)
    print(
        f"J/ψ: {bins.valid.sum()} of 18 valid, with a sum of {bins.values.sum():.0f} ± "
        f"{np.hypot.reduce(bins.errors, axis=None):.0f}; inclusive {whole.signal_yield:.0f} ± "
        f"{whole.signal_yield_error:.0f}"
    )
    obs, columns = zfit.Space("M", 60, 120), {"pt": "pt2", "eta": "abs(eta2)"}
    samples = probes("cms_zee_2011.root:events", obs, "isoTrack2 < 3", columns=columns)
    by = {"pt": [20, 30, 35, 40, 45, 55, np.inf], "eta": [0, 0.8, 1.444, 2.0, 3.0]}
    mean, sigma = zfit.Parameter("mean", 90, 85, 95), zfit.Parameter("sigma", 2, 0.3, 6)
    for core in (zfit.pdf.Voigt(mean, sigma, 1.25, obs=obs), floating_gauss(obs, 90, 3)):
        result = sp.efficiency(*samples, sp.FreeTails(core), by=by, **QUIET)
        print(
            f"Z → ee, free tails round a {core.name}: {result.valid.sum()} of 24 valid; median "
            f"error {np.nanmedian(result.errors):.3f}; {np.nansum(result.table()['passing']):.0f} "
            "Z pass"
        )


def parametric_fit(counts):
    """A bin's events in plain zfit: a Gaussian on an exponential, with Hesse errors."""
    events = np.repeat(CENTRES, counts.astype(int))
    events += np.random.default_rng(0).uniform(-0.005, 0.005, len(events))
    sizes = [zfit.Parameter(name, len(events) / 2, 0, 1e6) for name in ("size", "rest")]
    background = zfit.pdf.Exponential(zfit.Parameter("slope", -1, -20, 20), UNIT, extended=sizes[1])
    model = zfit.pdf.SumPDF([gauss().create_extended(sizes[0]), background])
    zfit.minimize.Minuit().minimize(zfit.loss.ExtendedUnbinnedNLL(model, events)).hesse()


def speed():
    """200 bins against a parametric zfit fit of the fullest, after one of each to warm up."""
    _, histogram = campaign(generators("speed", 1000)[0])
    parametric_fit(histogram.values()[1])
    sp.fit_bins(histogram[:2, :], gauss(), **QUIET)
    times = [time.process_time()]
    for call in (
        lambda: parametric_fit(histogram.values()[0]),
        lambda: sp.fit_bins(histogram, gauss(), **QUIET),
    ):
        call()
        times.append(time.process_time())
    theirs, ours = np.diff(times)
    print(f"{ours:.1f} s against {theirs:.2f} s;", verdict("ratio", ours / theirs, upper=3))


def in_new_process(size, output):
    """Print the CPU time of ``size`` bins, the memory that they add, and their numbers."""
    rng = generators("scaling", 1000)[0]
    if size <= 200:
        data, signal, options = campaign(rng, size)[1], gauss(), QUIET
    else:  # the cheapest of fits, beside which any cost that grows with the bins shows
        counts = rng.poisson(20 + 500 * np.diff(special.ndtr((EDGES - 0.5) / 0.03)), (size, 100))
        data, signal = (counts, np.arange(size + 1.0), EDGES), zfit.pdf.Gauss(0.5, 0.03, obs=UNIT)
        options = {"background": zfit.pdf.Exponential(0.0, obs=UNIT), **QUIET}
    sp.fit_bins((np.full(100, 20), EDGES), signal, **options)
    # The peak that getrusage gives is inherited from the parent, and would hide any growth.
    process = psutil.Process()
    seconds, memory = time.process_time(), process.memory_info().rss
    result = sp.fit_bins(data, signal, output=output, **options)
    seconds, memory = time.process_time() - seconds, process.memory_info().rss - memory
    print(json.dumps([seconds, memory / 2**20, result.to_dict()["columns"]]))


def started(size, output):
    command = [sys.executable, __file__, "--child", str(size), str(output)]
    return subprocess.Popen(command, stdout=subprocess.PIPE)


def scaling():
    """Time and memory from 1,000 to 10,000 bins, with fixed shapes and a study file."""
    with tempfile.TemporaryDirectory() as folder:
        for size in (1000, 10_000):
            printed = started(size, f"{folder}/{size}").communicate()[0]
            seconds, megabytes, columns = json.loads(printed)
            print(
                f"{size} bins, {sum(columns['valid'])} valid: {1000 * seconds / size:.1f} ms a "
                f"bin; {megabytes:.0f} MB more",
                flush=True,
            )


def resuming():
    """A run of 50 bins is killed halfway, and run again."""
    with tempfile.TemporaryDirectory() as folder:
        whole = json.loads(started(50, f"{folder}/whole").communicate()[0])
        process = started(50, path := Path(folder, "killed"))
        while process.poll() is None and not (path.exists() and path.read_text().count("\n") > 6):
            time.sleep(0.05)
        process.kill()
        resumed = json.loads(started(50, path).communicate()[0])
    print(f"{resumed[0]:.1f} s of {whole[0]:.1f} s were left; equal: {resumed[2] == whole[2]}")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        in_new_process(int(sys.argv[2]), sys.argv[3])
    else:
        sections = [yields_in_bins, z_efficiencies, extreme_efficiencies, real_data]
        run_sections([*sections, speed, scaling, resuming], sys.argv[1:])
