"""Timings, each beside its yardstick in the same run. Run on an otherwise idle machine.

    python benchmarks/speed.py [section ...]

The psi2s section needs the CMS dimuon ntuple, named by ZFIT_SEMIPARAM_DIMUON (see tutorial 3).
"""

import os
import resource
import subprocess
import sys
import tempfile

import numpy as np
import psutil
import uproot
from common import CASES, run_sections, timed, verdict
from scipy import stats

import zfit_semiparam as sp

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
    """Take turns, so that a change in the machine's speed hits all alike."""
    times = np.array(
        [[timed(contender)[0] for contender in contenders.values()] for _ in range(repeats)]
    )
    return dict(zip(contenders, np.median(times, axis=0), strict=True))


def million():
    """Build, fit and Hesse with 1e6 data and 1e6 control events; median of three."""
    zfit, obs = unit()
    data, control = (zfit.Data(x, obs=obs) for x in samples(10**6))
    backgrounds = {
        "Exponential": lambda b: zfit.pdf.Exponential(
            zfit.Parameter("slope", -0.8), obs=obs, extended=b
        ),
        "TransformedKDE": lambda b: sp.TransformedKDE(control, extended=b),
        "KDE1DimFFT": lambda b: zfit.pdf.KDE1DimFFT(control, obs=obs, extended=b),
        "KDE1DimISJ": lambda b: zfit.pdf.KDE1DimISJ(control, obs=obs, extended=b),
    }
    contenders = {
        name: lambda make=make: zfit_fit(data, make) for name, make in backgrounds.items()
    }
    for method in ("kde", "profiled"):
        contenders[f"fit(method={method!r})"] = lambda method=method: sp.fit(
            data, floating_gauss(obs), control, method=method
        )
    times = median_times(contenders, 3)
    print(*(f"{name} {seconds:.1f} s" for name, seconds in times.items()), sep=", ")
    print(verdict("over Exponential", times["TransformedKDE"] / times["Exponential"], upper=1.3))
    print(
        verdict(
            "over zfit's faster KDE",
            times["TransformedKDE"] / min(times["KDE1DimFFT"], times["KDE1DimISJ"]),
            upper=1,
        )
    )


def ten_million():
    """The same with TransformedKDE at 1e6 and 1e7 events; run it alone for its peak memory."""
    zfit, obs = unit()
    times = []
    for n in (10**4, 10**6, 10**7):
        data, control = (zfit.Data(x, obs=obs) for x in samples(n))
        times.append(
            timed(
                zfit_fit, data, lambda b, control=control: sp.TransformedKDE(control, extended=b)
            )[0]
        )
    print(
        f"{times[1]:.1f} s and {times[2]:.1f} s,", verdict("ratio", times[2] / times[1], upper=12)
    )
    print(
        verdict(
            "peak memory GB",
            resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9,
            upper=4,
        )
    )


def psi2s():
    """The profiled psi(2S) fit with its errors, against an exponential; median of five."""
    import zfit

    if not (path := os.environ.get("ZFIT_SEMIPARAM_DIMUON")):
        print("skipped: ZFIT_SEMIPARAM_DIMUON is not set")
        return
    obs = zfit.Space("M", 3.35, 4.35)
    data, control = (sp.read_root(path, obs, cut=f"Q1*Q2 {sign} 0") for sign in "<>")
    times = median_times(
        {
            "parametric": lambda: zfit_fit(
                data,
                lambda b: zfit.pdf.Exponential(zfit.Parameter("slope", -1), obs=obs, extended=b),
                3.69,
                0.04,
            ),
            "profiled": lambda: sp.fit(data, floating_gauss(obs, 3.69, 0.04), control),
        },
        5,
    )
    print(
        f"{times['profiled']:.2f} s against {times['parametric']:.2f} s,",
        verdict("ratio", times["profiled"] / times["parametric"], upper=3),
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

    yardstick = median_times({"rebuild": rebuild}, 7)["rebuild"]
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


def reading():
    """Peak memory of selecting 1% of a TTree, which should not follow the file's size."""
    script = (
        "import sys; from zfit_semiparam._reading.root import read_sample;"
        "read_sample(sys.argv[1], ['m'], ((0, 1),), 'c < 0.01', None, False);"
        "print(next(line for line in open('/proc/self/status') if 'VmHWM' in line).split()[1])"
    )
    with tempfile.TemporaryDirectory() as folder:
        for millions in (2, 20):
            with uproot.recreate(f"{folder}/events.root", compression=None) as file:
                file.mktree("t", {"m": float, "c": float})
                for _ in range(10 * millions):
                    file["t"].extend({"m": RNG.random(10**5), "c": RNG.random(10**5)})
            seconds, peak = timed(
                subprocess.check_output, [sys.executable, "-c", script, f"{folder}/events.root"]
            )
            print(
                f"{millions} million entries: {int(peak) / 1024:.0f} MB, {seconds:.1f} s with "
                "start-up"
            )


if __name__ == "__main__":
    run_sections(
        [ten_million, million, psi2s, bootstrap, two_dimensions, scaling, reading], sys.argv[1:]
    )
