"""Are a search's limits, global p-values and speed what they should be?

    python benchmarks/search.py [section ...]

The section real_data needs ZFIT_SEMIPARAM_DATA: a folder with cms_dimuon_2010.root and spectra/.
"""

import sys
import warnings

import hist
import numpy as np
import uproot
from common import DATA, SEED, SOURCES, cpu_time, run_sections, verdict
from functions import Function
from scipy import optimize, special

import zfit_semiparam as sp
from zfit_semiparam._cells.sample import Sample
from zfit_semiparam._cells.samples import Samples
from zfit_semiparam._inference.limits import expected_limits, upper_limit
from zfit_semiparam._search.elsewhere import Elsewhere
from zfit_semiparam._search.positions import Search

QUIET = {"workers": 1, "progress": False}
N_TOYS = 2000
N_EVENTS = 4000


def diphoton(rng, n):
    """m^-4.5 in (100, 160)."""
    return (100**-3.5 + rng.random(n) * (160**-3.5 - 100**-3.5)) ** (-1 / 3.5)


def moving_gauss(limits=(100, 160), width=1.5, relative=False):
    import zfit

    mass = zfit.Parameter("mass", np.mean(limits))
    if relative:
        width = zfit.ComposedParameter("width", lambda m, share=width: share * m, params=[mass])
    return zfit.pdf.Gauss(mass, width, obs=zfit.Space("m", *limits)), mass


def toy_searches(values, with_control, n_toys, n_signal=0):
    """What `scan` makes of each toy. The signals are the same in all, so they are read once."""
    rng, (signal, mass) = np.random.default_rng(SEED), moving_gauss()
    control = diphoton(rng, N_EVENTS) if with_control else None
    first = sp.scan(diphoton(rng, N_EVENTS), signal, control, over=mass, values=values, **QUIET)
    models = first._outcome.search.models
    (channel,) = models[0].channels
    for _ in range(n_toys):
        data = [
            diphoton(rng, rng.poisson(N_EVENTS)),
            rng.normal(values[0], 1.5, rng.poisson(n_signal)),
        ]
        samples = {channel.sample: Sample(np.concatenate(data)[:, None])}
        for name in channel.background.shape.samples:
            samples[name] = Sample(diphoton(rng, N_EVENTS)[:, None])
        yield Search(np.array(values), models, Samples(samples))


def quantile_error(values, level):
    step = np.sqrt(level * (1 - level) / len(values))
    return np.diff(np.quantile(values, [level - step, level + step]))[0] / 2


def expected():
    """Expected limits and significance against 2,000 toys of 4,000 events, at 125 GeV."""
    from zfit_semiparam._inference.limits import expected_significance

    for with_control in (source == "control" for source in SOURCES):
        profiles = (s.solve(0).profile for s in toy_searches([125.0], with_control, N_TOYS))
        limits, bands, sigmas = [], [], []
        for number, profile in enumerate(profiles):
            limits.append(upper_limit(profile, 0.95))
            if number < 200:
                bands.append(expected_limits(profile, 0.95))
                sigmas.append(expected_significance(profile, 3 * bands[0][2] / 1.96))
        print("control" if with_control else "sidebands")
        for band, (level, limit) in enumerate(
            zip(special.ndtr(np.arange(-2, 3)), np.median(bands, axis=0), strict=True), -2
        ):
            found, slack = np.quantile(limits, level), 0.1 if abs(band) == 2 else 0.07
            error = quantile_error(limits, level) / found
            print(
                verdict(f"  {band:+}σ over the toys'", limit / found, 1 - slack, 1 + slack, error)
            )
        print(f"  one sample's median scatters by {np.std(bands, 0)[2] / np.mean(bands, 0)[2]:.1%}")
        searches = toy_searches([125.0], with_control, N_TOYS, 3 * bands[0][2] / 1.96)
        found = [search.solve(0).profile.significance() for search in searches]
        miss, error = np.median(sigmas) - np.median(found), quantile_error(found, 0.5)
        print(
            verdict(f"  expected less the toys' {np.median(found):.2f}σ:", miss, -0.1, 0.1, error)
        )


def few_events():
    """The limit from 200 toys: with no event, and its coverage on few background events."""
    import zfit

    rng, signal = np.random.default_rng(SEED), zfit.pdf.Gauss(0.5, 0.05, obs=zfit.Space("x", 0, 1))
    for data in ([], [0.05, 0.9]):
        limit = sp.fit(np.array(data), signal, rng.random(1000)).upper_limit(
            toys=200, seed=1, **QUIET
        )
        print(verdict(f"events at {data}: limit", limit, 2.85, 3.15))
    # A fifth of the range lies within two widths of the peak.
    for under_peak, n_signal in ((2, 6.0), (5, 9.0), (10, 13.0)):
        covered, ratios = [], []
        for number in range(400):
            sizes = rng.poisson([5 * under_peak, n_signal])
            data = np.append(rng.random(sizes[0]), rng.normal(0.5, 0.05, sizes[1]))
            fit = sp.fit(data, signal, rng.random(1000))
            # Only a limit near the truth needs toys; the ratios show how far these can lower one.
            if (limit := fit.upper_limit()) < 1.35 * n_signal:
                ratios.append(fit.upper_limit(toys=200, seed=number, **QUIET) / limit)
                limit *= ratios[-1]
            covered.append(limit >= n_signal)
        share = np.mean(covered)
        name = f"{under_peak} background and {n_signal:g} signal events: coverage"
        print(verdict(name, share, 0.94, error=np.sqrt(0.05 * 0.95 / len(covered))))
        print(
            f"  toys over the formula: {np.quantile(ratios, [0, 0.05, 0.5, 1]).round(2)}",
            flush=True,
        )


def calibration():
    """Global p-values of 2,000 signal-free scans of 27 positions, half a width apart."""
    values = 115 + 0.75 * np.arange(27)
    for with_control in (source == "control" for source in SOURCES):
        p_values = []
        for search in toy_searches(values, with_control, N_TOYS):
            highest = max(search.solve(i).profile.significance() for i in range(len(values)))
            # The global p-value of 2.3σ is near 10%, so smaller excesses need none.
            p_values.append(
                Elsewhere(search).from_upcrossings(highest).p_value if highest > 2.3 else 1
            )
        for level, bounds in ((0.05, (0.035, 0.065)), (0.01, (0, 1))):
            name = f"{'control' if with_control else 'sidebands'}: share under {level:g}"
            error = np.sqrt(level * (1 - level) / N_TOYS)
            print(verdict(name, np.mean(np.array(p_values) < level), *bounds, error), flush=True)


def speed():
    """100 positions with limits and bands on 1e5 events, in zfit fits of an exponential."""
    import zfit

    rng, (signal, mass) = np.random.default_rng(SEED), moving_gauss()
    data, control, obs = diphoton(rng, 10**5), diphoton(rng, 10**5), signal.space
    histogram = hist.Hist(hist.axis.Regular(120, 100, 160, name="m")).fill(data)

    def parametric(binned):
        peak = zfit.pdf.Gauss(125.0, 1.5, obs=obs, extended=zfit.Parameter("s", 10))
        slope, size = zfit.Parameter("slope", -0.03), zfit.Parameter("b", 9e4)
        model = zfit.pdf.SumPDF([peak, zfit.pdf.Exponential(slope, obs=obs, extended=size)])
        if binned:
            bins = zfit.data.BinnedData.from_hist(histogram)
            loss = zfit.loss.ExtendedBinnedNLL(model.to_binned(bins.space), bins)
        else:
            loss = zfit.loss.ExtendedUnbinnedNLL(model, zfit.Data(data, obs=obs))
        zfit.minimize.Minuit().minimize(loss).hesse()

    yardsticks = [cpu_time(lambda binned=binned: parametric(binned)) for binned in (False, True)]
    print(f"zfit: {yardsticks[0]:.2f} s on events, {yardsticks[1]:.2f} s on the histogram")
    values = np.linspace(106, 154, 100)
    for name, own, other in (
        ("events, control", data, control),
        ("events, sidebands", data, None),
        ("histogram, sidebands", histogram, None),
    ):

        def scanned(own=own, other=other):
            return sp.scan(own, signal, other, over=mass, values=values, **QUIET)

        seconds, search, misses = cpu_time(scanned), scanned(), []
        for i in range(0, 100, 3):
            fixed = zfit.pdf.Gauss(values[i], 1.5, obs=obs)
            fit = sp.fit(own, fixed, other, window="auto" if other is None else None)
            found = (fit.signal_yield, fit.signal_yield_error, fit.upper_limit())
            ours = (search.yields[i], search.errors[i], search.limits[i])
            misses.append(np.abs(np.subtract(found, ours)).max() / found[1])
        print(
            verdict(
                f"{name}: {seconds:.2f} s, fits", seconds / yardsticks[own is histogram], upper=0.5
            ),
            verdict("; largest difference from fit, in errors", max(misses), upper=0.02),
        )


def spectrum(name):
    return uproot.open(DATA / name)


def diphoton_scan():
    signal, mass = moving_gauss()
    data = spectrum("spectra/atlas_hgg_opendata.root")["data_36fb"]
    return sp.scan(data, signal, over=mass, values=np.arange(106, 154.1, 0.5), **QUIET)


def dijet_scan(width):
    data = spectrum("spectra/atlas_dijet_139fb.root")["data"]
    signal, mass = moving_gauss(data.axis().edges()[[0, -1]], width, relative=True)
    return sp.scan(data, signal, over=mass, values=np.geomspace(1400, 7000, 100), **QUIET)


def real_data():
    """The Higgs boson, no dijet resonance, and the Υ(1S)."""
    pairs = spectrum("cms_dimuon_2010.root")["events"].arrays(library="np")
    signal, mass = moving_gauss((8, 13), 0.01, relative=True)
    dimuons, values = pairs["M"][pairs["Q1"] * pairs["Q2"] < 0], np.arange(8.4, 12.5, 0.05)
    for name, search in {
        "diphoton": diphoton_scan(),
        "dijet, 3%": dijet_scan(0.03),
        "dijet, 5%": dijet_scan(0.05),
        "dimuon": sp.scan(dimuons, signal, over=mass, values=values, **QUIET),
    }.items():
        top = np.nanargmax(search.significances)
        away = np.abs(search.values / search.values[top] - 1) > 0.035
        print(
            f"{name}: {search.significances[top]:.2f}σ at {search.values[top]:.5g}; elsewhere at "
            f"most {np.nanmax(search.significances[away]):.2f}σ; {(~search.valid).sum()} of "
            f"{len(away)} without result; {search.global_significance()}"
        )
        if name.startswith("dijet"):
            print("   ", search.global_significance(toys=300, seed=SEED, **QUIET))


def largest_kink(search):
    median = search.expected_limits[:, 2]
    return np.abs(median[1:-1] / np.sqrt(median[2:] * median[:-2]) - 1).max()


def smoothness():
    """The median expected limit against its neighbours' geometric mean, half a width apart."""
    dijets = spectrum("spectra/atlas_dijet_139fb.root")["data"]
    diphotons = spectrum("spectra/atlas_hgg_opendata.root")["data_36fb"]
    cases = {"diphoton": (diphotons, moving_gauss(), np.arange(106, 154.1, 0.75))}
    for width in (0.03, 0.05):
        moving = moving_gauss(dijets.axis().edges()[[0, -1]], width, relative=True)
        values = 1400 * np.exp(np.arange(0, np.log(5), width / 2))
        cases[f"dijet, {width:.0%}"] = dijets, moving, values
    for name, (data, (signal, mass), values) in cases.items():
        for blind in (False, True):
            search = sp.scan(data, signal, over=mass, values=values, blind=blind, **QUIET)
            print(verdict(f"{name}{', blind' * blind}: %", 100 * largest_kink(search), upper=3))


def gluon_pair(rng, n):
    """A dijet resonance's mass in its own units, with its long tail to low masses."""
    core, tail = rng.normal(0.97, 0.055, n), 0.9 * np.sqrt(rng.random(n))
    kind = rng.choice(3, n, p=[0.4, 0.57, 0.03])
    return np.choose(kind, [core, tail, 1.05 + rng.exponential(0.1, n)])


def gluon_pairs():
    """Its median expected limits on the dijet spectrum, over the four-parameter function's."""
    import zfit

    data, rng = spectrum("spectra/atlas_dijet_139fb.root")["data"], np.random.default_rng(SEED)
    edges, counts = data.axis().edges(), data.values()
    mass, obs = zfit.Parameter("mass", 3000), zfit.Space("m", edges[0], edges[-1])
    simulated = {m: m * gluon_pair(rng, 10**5) for m in range(2000, 7001, 1000)}
    values = np.arange(2000, 7001, 250)
    signal = sp.Template(simulated, obs, over=mass)
    search = sp.scan(data, signal, over=mass, values=values, blind=True, **QUIET)
    function, truth, theirs = Function("dijet function", 3, edges), gluon_pair(rng, 10**6), []
    mean = function.mean(counts)
    for value in values:
        shares = np.histogram(value * truth, edges)[0]
        shares = shares / shares.sum()

        def excess(size, shares=shares):
            return function.fit(mean, shares, held=size)[0] - 1.96**2

        error = function.fit(mean, shares)[2]
        theirs.append(optimize.brentq(excess, error, 4 * error))
    ratios = search.expected_limits[:, 2] / theirs
    print(f"{search.valid.sum()} of {len(values)} have a result; ratios {ratios.round(2)}")
    print(verdict("mean", ratios.mean(), upper=1.35))
    seen = sp.scan(data, signal, over=mass, values=values, **QUIET)
    print(f"unblinded: {seen.valid.sum()} results, at most {np.nanmax(seen.significances):.1f}σ")


if __name__ == "__main__":
    warnings.simplefilter("ignore", sp.SemiparamWarning)
    run_sections(
        [expected, few_events, calibration, speed, real_data, smoothness, gluon_pairs], sys.argv[1:]
    )
