"""Fits of every kind of model, for the tests of all formats."""

import numpy as np
import zfit
from helpers import UNIT, gauss, histogram_of, peaked, steep
from zfit.constraint import GaussianConstraint, LogNormalConstraint

import zfit_semiparam as sp


def product(name, size, *params):
    return zfit.ComposedParameter(name, lambda *ps: size * np.prod(ps), params=list(params))


def control(rng):
    return sp.fit(peaked(rng, 950, 50, steep), gauss(), steep(rng, 1000))


def sidebands(rng):
    return sp.fit(peaked(rng, 5000, 60, steep), gauss(), window="auto")


def histogram(rng):
    data = histogram_of(peaked(rng, 200_000, 400, steep), np.linspace(0, 1, 61) ** 1.3)
    return sp.fit(data, gauss(), window="auto")


def three_channels(rng):
    # pyhf's XML route takes the name "lumi" for its own, and drops a modifier that has it.
    strength, lumi = zfit.Parameter("mu", 1.0), zfit.Parameter("lumi", 1.0)
    channels = [
        sp.Channel(
            peaked(rng, n_background, n_signal),
            gauss(extended=product(f"yield_{n_signal}", n_signal, strength, lumi)),
            rng.random(n_background),
            name=f"pt {n_signal}/GeV",
        )
        for n_background, n_signal in ((300, 30), (1000, 50), (3000, 80))
    ]
    constraint = GaussianConstraint(lumi, 1.0, sigma=0.1)
    return sp.fit_channels(channels, poi=strength, constraints=constraint)


def safeguard_and_transfer(rng):
    return sp.fit(peaked(rng, 1000, 40), gauss(), rng.random(1000), safeguard=True, transfer=1)


def leakage(rng):
    return sp.fit(peaked(rng, 3000, 200), gauss(), peaked(rng, 3000, 60), leakage=0.3)


def separate_yields(rng):
    return sp.fit_channels(
        [sp.Channel(peaked(rng, n, 40), gauss(), rng.random(n)) for n in (500, 2000)]
    )


def constrained_neighbour(rng):
    wanted, other = zfit.Parameter("wanted", 50.0), zfit.Parameter("other", 100.0)
    signals = [gauss(extended=wanted), gauss(mean=0.37, extended=other)]
    data = np.append(peaked(rng, 1000, 50), rng.normal(0.37, 0.02, 130))
    constraint = GaussianConstraint(other, 100.0, sigma=25.0)
    return sp.fit(data, signals, rng.random(1000), poi=wanted, constraints=constraint)


def constrained_yields(rng):
    signal, background = zfit.Parameter("n_signal", 50.0), zfit.Parameter("n_background", 900.0)
    constraint = GaussianConstraint([signal, background], [40.0, 940.0], cov=[[225, 60], [60, 100]])
    estimate = sp.ProfiledKDE(rng.random(1000), obs=UNIT, extended=background)
    return sp.fit(peaked(rng, 950, 50), gauss(extended=signal), estimate, constraints=constraint)


def correlated_efficiencies(rng):
    strength = zfit.Parameter("mu", 1.0)
    efficiencies = [zfit.Parameter(name, 0.8) for name in ("barrel", "endcap")]
    channels = [
        sp.Channel(
            peaked(rng, 500, n_signal),
            gauss(extended=product(f"yield_{own.name}", 250, strength, own)),
            rng.random(500),
        )
        for own, n_signal in zip(efficiencies, (220, 180), strict=True)
    ]
    cov = 0.08**2 * np.array([[1, 0.6], [0.6, 1]])
    constraint = GaussianConstraint(efficiencies, [0.8, 0.8], cov=cov)
    return sp.fit_channels(channels, poi=strength, constraints=constraint)


def log_normal(rng):
    strength, factor = zfit.Parameter("mu", 1.0), zfit.Parameter("factor", 1.0, 0.1, 5)
    signal = gauss(extended=product("events", 100, strength, factor))
    constraint = LogNormalConstraint(factor, 0.0, 0.15)
    return sp.fit(
        peaked(rng, 1000, 100), signal, rng.random(1000), poi=strength, constraints=constraint
    )


def constrained_shape(rng):
    signal = gauss(mean=0.355, width=0.023, float_mean=True, float_width=True)
    constraint = GaussianConstraint(list(signal.get_params()), [0.355, 0.023], sigma=[0.005, 0.003])
    return sp.fit(peaked(rng, 2000, 400), signal, rng.random(2000), constraints=constraint)


def simulated_signal(rng):
    return sp.fit(peaked(rng, 2000, 150), rng.normal(0.35, 0.02, 300), rng.random(2000), obs=UNIT)


def parametric_background(rng):
    background = zfit.pdf.Gauss(0.0, zfit.Parameter("spread", 0.5, 0.1, 2), obs=UNIT)
    data = peaked(rng, 3000, 80, lambda rng, n: np.abs(rng.normal(0, 0.4, n)))
    return sp.fit(data, gauss(width=0.05), background=background)


def weighted(rng):
    return sp.fit(peaked(rng, 2000, 100), gauss(), rng.random(2000), weights=np.full(2100, 2.5))


def known_and_shared(rng):
    strength, lumi = zfit.Parameter("mu", 1.0), zfit.Parameter("lumi", 1.0)
    shared, channels = sp.Background(name="continuum"), []
    for name, size, n_signal in (("ee", 1500, 40), ("μμ", 4000, 90)):
        data = np.append(peaked(rng, size, n_signal, steep), rng.normal(0.5, 0.03, 2 * n_signal))
        signal = gauss(extended=product(f"yield_{size}", n_signal, strength, lumi))
        known = {"ψ(2S)": gauss(mean=0.5, width=0.03)}
        channels.append(sp.Channel(data, signal, known=known, background=shared, name=name))
    constraint = GaussianConstraint(lumi, 1.0, sigma=0.1)
    return sp.fit_channels(channels, poi=strength, constraints=constraint)


def shared_control(rng):
    strength, shared = zfit.Parameter("mu", 1.0), sp.Background(steep(rng, 1500))
    channels = [
        sp.Channel(
            peaked(rng, size, size // 20, steep),
            gauss(extended=product(f"yield_{size}", size // 20, strength)),
            background=shared,
        )
        for size in (600, 2000)
    ]
    return sp.fit_channels(channels, poi=strength)


def floating_base(rng):
    base = zfit.pdf.Exponential(zfit.Parameter("slope", -2.0, -9, 0), obs=UNIT)
    data = peaked(rng, 4000, 100, lambda rng, n: rng.exponential(0.3, n))
    return sp.fit(data, gauss(), background=sp.Background(base=base))


def simulated_base(rng):
    background = sp.Background(steep(rng, 1500), base=steep(rng, 3000))
    return sp.fit(peaked(rng, 2000, 80, steep), gauss(), background=background)


def free_tails(rng):
    return sp.fit(peaked(rng, 3000, 1000, steep), sp.FreeTails(gauss()))


def shifted_template(rng):
    shift = zfit.Parameter("shift", 0.0, -0.02, 0.02)
    signal = sp.Template(rng.normal(0.348, 0.02, 500), UNIT, shift=shift)
    constraint = GaussianConstraint(shift, 0.0, sigma=0.003)
    return sp.fit(peaked(rng, 3000, 200, steep), signal, constraints=constraint)


MAIN = [control, sidebands, histogram, three_channels]
OTHERS = [
    safeguard_and_transfer,
    leakage,
    separate_yields,
    constrained_neighbour,
    constrained_yields,
    correlated_efficiencies,
    log_normal,
    constrained_shape,
    simulated_signal,
    parametric_background,
    weighted,
    known_and_shared,
    shared_control,
    floating_base,
    simulated_base,
]


AWKWARD = ["exp", "a/../b; c", "ψ(2S)\n# $MASS", "B+", "B-", "1e5", "shapes", "data_obs", "x[0]"]


def awkward_names(rng):
    """Every name is one that a formula, a card or a path would stumble over."""
    obs = zfit.Space("2*m [GeV]", 0, 1)
    strength, slope = zfit.Parameter("erf", 1.0), zfit.Parameter("pow", -1.0, -5, 5)
    factors = [zfit.Parameter(name, 1.0) for name in ("r", "kmax")]
    means = np.linspace(0.5, 0.9, len(AWKWARD) - 2)
    channels = [
        sp.Channel(
            peaked(rng, 1500, 100),
            gauss(obs, extended=product(f"yield_{i}", 100, strength, factors[i])),
            known={n: gauss(obs, x) for n, x in zip(AWKWARD[2:], means, strict=True)} if i else {},
            background=zfit.pdf.Exponential(slope, obs),
            name=AWKWARD[i],
        )
        for i in range(2)
    ]
    constraint = GaussianConstraint(factors, [1.0, 1.0], sigma=[0.05, 0.1])
    return sp.fit_channels(channels, poi=strength, constraints=constraint)


def on_a_formula(signal, data, *, binned, **options):
    """With few parameters, so that any evaluator is quick."""
    background = zfit.pdf.Exponential(zfit.Parameter("slope", -0.5, -5, 5), UNIT)
    data = histogram_of(data, np.linspace(0, 1, 201) ** 1.2) if binned else data
    return sp.fit(data, signal, background=background, **options)


def built_in_peaks():
    mean, width = zfit.Parameter("mean", 0.35, 0.3, 0.4), zfit.Parameter("width", 0.02, 0.005, 0.1)
    parts = [zfit.pdf.Gauss(mean, 0.01, UNIT), zfit.pdf.Gauss(mean, 0.04, UNIT)]
    return {
        "Gauss": zfit.pdf.Gauss(mean, width, UNIT),
        "Cauchy": zfit.pdf.Cauchy(mean, width, UNIT),
        "Voigt": zfit.pdf.Voigt(mean, width, 0.005, UNIT),
        "left tail": zfit.pdf.CrystalBall(mean, width, 1.0, 1.0, UNIT),
        "right tail": zfit.pdf.CrystalBall(mean, width, -1.2, 4.0, UNIT),
        "DoubleCB": zfit.pdf.DoubleCB(mean, width, 1.0, 3.0, 1.6, 2.0, UNIT),
        "sum": zfit.pdf.SumPDF(parts, zfit.Parameter("core", 0.5, 0, 1)),
    }
