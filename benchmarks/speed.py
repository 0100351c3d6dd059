"""Timings, each beside its yardstick in the same run. Run on an otherwise idle machine.

python benchmarks/speed.py [section ...]
"""

import gc
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial

import numpy as np
import psutil
import uproot
from common import run_sections, timed, verdict
from scipy import stats

import zfit_semiparam as sp
from zfit_semiparam._toys.cases import CASES

RNG = np.random.default_rng(1)


def unit():
    import zfit

    return zfit, zfit.Space("x", 0, 1)


def samples(n, case=2):
    return np.r_[CASES[case].generate(RNG, n - n // 20), RNG.normal(0.35, 0.02, n // 20)], CASES[
        case
    ].generate(RNG, n)


def floating_gauss(obs, mean=0.35, width=0.02, float_width=True, extended=None):
    import zfit

    return zfit.pdf.Gauss(
        zfit.Parameter("mean", mean, mean - 5 * width, mean + 5 * width),
        zfit.Parameter("width", width, width / 5, width * 5, floating=float_width),
        obs=obs,
        extended=extended,
    )


def zfit_fit(data, make_background, mean=0.35, width=0.02, float_width=True, hesse=True):
    """Build, fit and run Hesse as a zfit user would."""
    import zfit

    n, obs = float(data.num_entries), data.space
    signal = floating_gauss(obs, mean, width, float_width, zfit.Parameter("s", 0.04 * n, -n, n))
    model = zfit.pdf.SumPDF([signal, make_background(zfit.Parameter("b", 0.9 * n, 0, 2 * n))])
    result = zfit.minimize.Minuit().minimize(zfit.loss.ExtendedUnbinnedNLL(model, data))
    if hesse:
        result.hesse()
    return result


def median_times(contenders, repeats):
    """After a warm-up, take turns, so that a change in the machine's speed hits all alike."""
    for contender in contenders.values():
        contender()
    times = np.array(
        [[timed(contender)[0] for contender in contenders.values()] for _ in range(repeats)]
    )
    return dict(zip(contenders, np.median(times, axis=0), strict=True))


def our_fit(data, control):
    fit = sp.fit(data, floating_gauss(data.space), control)
    return fit.diagnostics()


def iminuit_fit(x):
    from iminuit import Minuit, cost

    def density(x, s, b, mean, width, slope):
        peak = np.exp(-0.5 * ((x - mean) / width) ** 2) / (width * np.sqrt(2 * np.pi))
        return s + b, s * peak + b * np.exp(slope * x) * slope / np.expm1(slope)

    start = {"s": 0.04 * len(x), "b": 0.9 * len(x), "mean": 0.35, "width": 0.02, "slope": -0.8}
    minuit = Minuit(cost.ExtendedUnbinnedNLL(x, density), **start)
    minuit.limits["mean", "width"] = (0.25, 0.45), (0.004, 0.1)
    assert minuit.migrad().hesse().valid


def single_fits():
    """A Gaussian of floating mean and width, with diagnostics or Hesse; median of five."""
    zfit, obs = unit()

    def exponential(size):
        return zfit.pdf.Exponential(zfit.Parameter("slope", -0.8), obs=obs, extended=size)

    for n in (10**3, 10**6):
        x, y = samples(n)
        data, control = zfit.Data(x, obs=obs), zfit.Data(y, obs=obs)
        contenders = {
            "fit": partial(our_fit, data, control),
            "zfit": partial(zfit_fit, data, exponential),
            "iminuit": partial(iminuit_fit, x),
            "TransformedKDE in zfit": partial(
                zfit_fit,
                data,
                lambda size, control=control: sp.TransformedKDE(control, extended=size),
            ),
        }
        times = median_times(contenders, 5)
        print(f"{n} events:", *(f"{name} {seconds:.3g} s," for name, seconds in times.items()))
        print(
            " ",
            verdict("over zfit", times["fit"] / times["zfit"], upper=0.1),
            verdict("over iminuit", times["fit"] / times["iminuit"]),
        )


def ten_million():
    """The same at 1e6 and 1e7 events; run it first or alone, for its peak memory."""
    zfit, obs = unit()
    pairs = {n: [zfit.Data(x, obs=obs) for x in samples(n)] for n in (10**6, 10**7)}
    small, large = median_times(
        {n: partial(our_fit, *pair) for n, pair in pairs.items()}, 3
    ).values()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    print(
        f"{small:.2f} s and {large:.2f} s,",
        verdict("ratio", large / small, upper=10),
        verdict("peak memory GB", peak, upper=2.5),
    )


def channels():
    """Channels of 3,000 events that share a yield and the signal's shape: 200 of them over 20."""
    zfit, obs = unit()

    def fit(pairs):
        signal = floating_gauss(obs, extended=zfit.Parameter("s", 40))
        return sp.fit_channels([sp.Channel(data, signal, control) for data, control in pairs])

    pairs = {n: [samples(3000) for _ in range(n)] for n in (20, 200)}
    fits = {n: fit(own) for n, own in pairs.items()}

    def limit(n):
        fits[n]._solution.__dict__.pop("profile")  # it remembers the fits along it
        return fits[n].upper_limit()

    for name, task in (("fit", lambda n: fit(pairs[n])), ("limit", limit)):
        few, many = median_times({n: partial(task, n) for n in pairs}, 3).values()
        print(f"{name}: {few:.3g} s and {many:.3g} s,", verdict("ratio", many / few, upper=13))


def loop():
    """The memory that 200 fits keep, each with a new signal PDF."""
    zfit, obs = unit()

    def tailed():
        mean, width = floating_gauss(obs).params.values()
        return zfit.pdf.GaussExpTail(mean, width, 3.0, obs=obs)

    for name, signal in (
        ("Gauss", lambda: floating_gauss(obs)),
        ("a shape that zfit evaluates", tailed),
    ):
        memory = []
        for n_fits in (5, 200):
            started = time.perf_counter()
            for data, control in (samples(1000) for _ in range(n_fits)):
                sp.fit(data, signal(), control)
            gc.collect()
            memory.append(psutil.Process().memory_info().rss / 2**20)
        print(
            f"{name}: {(time.perf_counter() - started) / 200:.3f} s a fit,",
            verdict("MB a fit", np.diff(memory)[0] / 200, upper=1),
        )


def command():
    """The command's fit of a histogram over importing zfit, each in a new process."""
    with tempfile.TemporaryDirectory() as folder:
        with uproot.recreate(f"{folder}/data.root") as file:
            file["m"] = np.histogram(samples(20_000)[0], 100, (0, 1))
        run = partial(subprocess.run, capture_output=True, check=True, cwd=folder)
        commands = {
            "import": ["-c", "import zfit"],
            "fit": ["-m", "zfit_semiparam", "fit", "data.root:m", "--mean=0.35", "--width=0.02"],
        }
        times = median_times(
            {name: partial(run, [sys.executable, *words]) for name, words in commands.items()}, 3
        )
    print(
        f"{times['fit']:.1f} s and {times['import']:.1f} s,",
        verdict("ratio", times["fit"] / times["import"], upper=0.35),
    )


def bootstrap():
    """A replica of the case study, set-up included, against a new KDE1DimFFT and a refit."""
    zfit, obs = unit()
    data, control = (zfit.Data(x, obs=obs) for x in samples(1000, case=3))

    def rebuild():
        zfit_fit(
            data,
            lambda b: zfit.pdf.KDE1DimFFT(control, obs=obs, extended=b),
            float_width=False,
            hesse=False,
        )

    yardstick = median_times({"rebuild": rebuild}, 5)["rebuild"]
    for method in ("kde", "profiled"):
        fit = sp.fit(data, floating_gauss(obs, float_width=False), control, method=method)
        memory = []
        for n in (100, 1000):
            seconds, _ = timed(fit.bootstrap, n, seed=1, workers=1, progress=False)
            memory.append(psutil.Process().memory_info().rss)
        print(
            f"{method}: {seconds:.1f} ms against {1000 * yardstick:.0f} ms,",
            verdict("speed-up", 1000 * yardstick / seconds, 20),
            end=", ",
        )
        print(verdict("memory after 1,000 over 100", memory[1] / memory[0], upper=1.1))


def two_dimensions():
    """Build from 1e5 events of case 6 and evaluate at 1e5 points, against gaussian_kde."""
    zfit, obs = unit()
    square, control, points = (
        obs * zfit.Space("y", 0, 1),
        CASES[6].draw(RNG, 10**5),
        CASES[6].draw(RNG, 10**5),
    )
    logit = sp.Logit(0, 1).forward
    yardstick, _ = timed(lambda: stats.gaussian_kde(logit(control).T)(logit(points).T))
    # Half the probes follow the density; half are even in y, to reach the tails.
    probes = np.r_[points[:1000], sp.Logit(0, 1).inverse(RNG.uniform(-9, 8, (1000, 2)))]
    for tails in ("safe", "literal"):
        seconds = median_times(
            {
                "ours": lambda tails=tails: sp.TransformedKDE(control, obs=square, tails=tails).pdf(
                    points
                )
            },
            3,
        )["ours"]
        kde, centres = sp.TransformedKDE(control, obs=square, tails=tails), logit(control)
        naive = np.array(
            [
                np.exp(-0.5 * (((y - centres) / kde.bandwidth) ** 2).sum(axis=1)).mean()
                for y in logit(probes)
            ]
        )
        naive /= 2 * np.pi * kde.bandwidth.prod()
        deviations = 100 * np.abs(
            kde.transformed.pdf(logit(probes)).numpy() / np.maximum(naive, 1e-300) - 1
        )
        print(
            f"{tails}: {seconds:.2f} s against {yardstick:.0f} s,",
            verdict("speed-up", yardstick / seconds, 100),
        )
        for space, density in (
            ("transformed", naive),
            ("original", naive / (probes * (1 - probes)).prod(axis=1)),
        ):
            largest = deviations[density > 1e-3 * density.max()].max()
            print(
                f"  above 1e-3 of the peak in {space} space,",
                verdict("largest deviation %", largest, upper=1),
            )
    print("Safe tails depart from the sum on purpose beyond the outermost five events of an axis.")


def scaling():
    """Throughput of 25,000 profiled toys on two workers, start-up included, over one."""
    zfit, obs = unit()
    sizes = {"n_events": 1000, "n_control": 1000, "n_signal": 30, "n_toys": 25_000}
    signal = zfit.pdf.Gauss(0.35, 0.02, obs=obs)

    def seconds(workers):
        options = {"workers": workers, "seed": 1, "progress": False}
        return timed(sp.toys, CASES[3].draw, signal, **sizes, **options)[0]

    # Two workers go before and after one, so that a drift in the machine's speed cancels.
    before, one, after = map(seconds, (2, 1, 2))
    print(
        f"{one:.1f} s against {before:.1f} and {after:.1f} s,",
        verdict("ratio", 2 * one / (before + after), 1.7),
    )


if __name__ == "__main__":
    sections = [
        ten_million,
        single_fits,
        channels,
        loop,
        command,
        bootstrap,
        two_dimensions,
        scaling,
    ]
    warnings.simplefilter("ignore", sp.SemiparamWarning)
    run_sections(sections, sys.argv[1:])
