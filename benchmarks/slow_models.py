"""What composed parameters, constraints and users' own PDFs cost, beside plain zfit.

python benchmarks/slow_models.py [section ...]

Times are CPU times, the median of three runs but for the scans. The unit is a parametric zfit fit
of 1,000 events with Hesse. Each run declares its model anew, so that nothing is cached.
"""

import sys
import time
from functools import cache

import numpy as np
import zfit
import zfit.z.numpy as znp
from common import SEED, run_sections, verdict

import zfit_semiparam as sp

MASS = zfit.Space("m", 100, 160)


def cpu_time(declare, runs=3):
    """The median time of the function that ``declare`` returns, and its last result."""
    times = []
    for _ in range(runs):
        run, started = declare(), time.process_time()
        result = run()
        times.append(time.process_time() - started)
    return np.median(times), result


def zfit_fit(signal, background, data, constraints=()):
    loss = zfit.loss.ExtendedUnbinnedNLL(
        zfit.pdf.SumPDF([signal, background]), data, constraints=list(constraints)
    )
    result = zfit.minimize.Minuit().minimize(loss)
    size = signal.get_yield()
    return result.params[size]["value"], result.hesse()[size]["error"]


def falling(rng, n):
    return 100 - 30 * np.log1p(rng.random(n) * np.expm1(-2))


def exponential(size=None):
    extended = size and zfit.Parameter("b", size)
    return zfit.pdf.Exponential(zfit.Parameter("slope", -0.03), obs=MASS, extended=extended)


def gauss(size=None):
    mean, width = zfit.Parameter("mean", 125, 115, 135), zfit.Parameter("width", 2, 0.4, 10)
    return zfit.pdf.Gauss(mean, width, obs=MASS, extended=size and zfit.Parameter("s", size))


@cache
def unit():
    rng = np.random.default_rng(SEED)
    data = zfit.Data(np.r_[falling(rng, 950), rng.normal(125, 2, 50)], obs=MASS)
    zfit_fit(gauss(40), exponential(900), data)
    seconds, _ = cpu_time(lambda: lambda: zfit_fit(gauss(40), exponential(900), data))
    print(f"the unit: {seconds:.2f} s")
    return seconds


def declare_categories(power=pow, *, nuisances=True):
    """25 histograms of 100 bins, whose yields, widths and mean depend on five nuisances."""
    rng = np.random.default_rng(SEED)
    mu, mass = zfit.Parameter("mu", 1, -20, 20), zfit.Parameter("mass", 125, 105, 155)
    a, b, c, r, s = (zfit.Parameter(name, 0, -5, 5, floating=nuisances) for name in "abcrs")
    mean = zfit.ComposedParameter("mean", lambda m, s: m * (1 + 0.0012 * s), params=[mass, s])
    channels = []
    for i in range(25):
        n, w = 30 + 4 * i, 1.2 + 0.05 * i
        size = zfit.ComposedParameter(
            f"size_{i}",
            lambda mu, a, b, n=n: n * mu * power(1.025, a) * power(1.1, b),
            params=[mu, a, b if i % 2 else c],
        )
        width = zfit.ComposedParameter(f"width_{i}", lambda r, w=w: w * (1 + 0.05 * r), params=[r])
        events = np.r_[falling(rng, 5000), rng.normal(125, w, n)]
        signal = zfit.pdf.Gauss(mean, width, obs=MASS, extended=size)
        channels.append(sp.Channel(np.histogram(events, 100, (100, 160)), signal))
    constraints = [
        zfit.constraint.GaussianConstraint(nuisance, observation=0, sigma=1)
        for nuisance in (a, b, c, r, s)[: 5 * nuisances]
    ]
    return channels, mass, {"poi": mu, "constraints": constraints}


def fit_of_categories(*arguments, **choices):
    channels, _, options = declare_categories(*arguments, **choices)
    return lambda: sp.fit_channels(channels, **options)


def scan_of_categories(**choices):
    channels, mass, options = declare_categories(**choices)
    return lambda: sp.scan(
        channels, over=mass, values=np.linspace(110, 150, 40), workers=1, progress=False, **options
    )


def categories():
    """25 categories with five nuisances, in units."""
    for name, declare, most in (
        ("nuisances fixed", lambda: fit_of_categories(nuisances=False), np.inf),
        ("arithmetic", fit_of_categories, 1),
        ("TensorFlow's functions", lambda: fit_of_categories(znp.power), 1),
    ):
        seconds, fit = cpu_time(declare)
        print(verdict(f"{name}:", seconds / unit(), upper=most), fit.poi, fit.valid)


def scan():
    """Those categories at 40 masses, in units."""
    for name, declare, most in (
        ("nuisances fixed", lambda: scan_of_categories(nuisances=False), np.inf),
        ("arithmetic", scan_of_categories, 10),
    ):
        seconds, result = cpu_time(declare, runs=1)
        print(verdict(f"{name}:", seconds / unit(), upper=most), result.valid.sum(), "valid")


class Moyal(zfit.pdf.ZPDF):
    _PARAMS = ("mean", "width")

    def _unnormalized_pdf(self, x):
        t = (x.unstack_x() - self.params["mean"]) / self.params["width"]
        return znp.exp(-0.5 * (t + znp.exp(-t)))


def moyal(size=None):
    mean, width = zfit.Parameter("mean", 124.5, 115, 135), zfit.Parameter("width", 1.2, 0.3, 5)
    return Moyal(obs=MASS, mean=mean, width=width, extended=size and zfit.Parameter("s", size))


def convolved(size):
    kernel = zfit.pdf.Gauss(0, zfit.Parameter("smear", 1, 0.3, 3), obs=zfit.Space("m", -6, 6))
    return zfit.pdf.FFTConvPDFV1(moyal(), kernel, extended=zfit.Parameter("s", size))


def compare(name, ours, theirs):
    (seconds, fit), (plain, reference) = cpu_time(ours), cpu_time(theirs)
    print(
        verdict(f"{name}: over plain zfit", seconds / plain, upper=1),
        f"({seconds:.2f} s, {plain:.2f} s); {fit.signal_yield:.1f} ± {fit.signal_yield_error:.1f},",
        "zfit {:.1f} ± {:.1f};".format(*reference),
        fit.valid,
    )


def signals():
    """A user's PDF and its convolution in 13,000 events; plain zfit has an exponential."""
    for make, smear in ((moyal, 0), (convolved, 1)):
        rng = np.random.default_rng(SEED)
        peak = 125 - np.log(rng.chisquare(1, 3000)) + rng.normal(0, smear, 3000)
        data = zfit.Data(np.r_[falling(rng, 10_000), peak], obs=MASS)
        compare(
            make.__name__,
            lambda make=make, data=data: lambda: sp.fit(data, make(2500)),
            lambda make=make, data=data: lambda: zfit_fit(make(2500), exponential(9000), data),
        )


def product():
    """The background is an exponential times a ProfiledKDE, in 3,000 events."""
    rng, decay = np.random.default_rng(SEED), zfit.Space("t", 0, 1)
    masses = np.r_[falling(rng, 2700), rng.normal(125, 2, 300)]
    events = np.column_stack([masses, np.r_[rng.beta(2, 4, 2700), rng.normal(0.5, 0.1, 300)]])
    data, control = zfit.Data(events, obs=MASS * decay), rng.beta(2, 4, 3000)

    def declare(run):
        estimate = sp.ProfiledKDE(control, obs=decay)
        factors = [gauss(), zfit.pdf.Gauss(0.5, 0.1, obs=decay)]
        signal = zfit.pdf.ProductPDF(factors, extended=zfit.Parameter("s", 250))
        background = zfit.pdf.ProductPDF(
            [exponential(), estimate], extended=zfit.Parameter("b", 2500)
        )
        return lambda: run(signal, background, data, estimate.constraints)

    def ours(signal, background, data, _):
        return sp.fit(data, signal, background=background)

    compare("product", lambda: declare(ours), lambda: declare(zfit_fit))


if __name__ == "__main__":
    run_sections([categories, scan, signals, product], sys.argv[1:])
