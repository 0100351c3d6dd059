"""Known components, shared backgrounds and bases, in 1,000 toys a row.

python benchmarks/components.py [section ...]
"""

import os
import sys
import warnings

import numpy as np
import zfit
from backgrounds import BACKGROUNDS, shape
from common import SEED, SOURCES, run_sections, verdict
from scipy import special

import zfit_semiparam as sp
from zfit_semiparam._cells.bins import Bins
from zfit_semiparam._cells.sample import Sample
from zfit_semiparam._cells.samples import Samples
from zfit_semiparam._exceptions import SemiparamError, silenced
from zfit_semiparam._inference.procedure import solve
from zfit_semiparam._inference.validity import failed_assumptions
from zfit_semiparam._toys.experiment import remeasured
from zfit_semiparam._toys.repeat import generator, one_thread
from zfit_semiparam._toys.study import share
from zfit_semiparam._zfit.translation import Translation

N_TOYS = int(os.environ.get("N_TOYS", 1000))
UNIT = zfit.Space("x", 0, 1)


def row(name, draw, declare, truth, constraints=(), poi=None):
    """``draw`` gives a toy's samples, from which ``declare`` makes the channels once."""
    first = draw(generator(0, 0))
    translation = Translation(dict(zip("abc", declare(*first), strict=False)), constraints, poi)
    names = {id(sample): key for key, sample in translation.samples.items()}
    names, found = [names[id(sample)] for sample in first], []
    with silenced(), one_thread:
        for rng in (generator(SEED, i) for i in range(N_TOYS)):
            samples = Samples(dict(zip(names, draw(rng), strict=True)))
            try:
                solution = solve(remeasured(translation.model, rng), samples)
                if (
                    solution.converged
                    and not solution.at_limit
                    and not failed_assumptions(solution)
                ):
                    profile = solution.profile
                    found.append((profile.estimate, profile.error, truth or profile.significance()))
            except SemiparamError:
                continue
    values, errors, sigmas = np.transpose(found)
    bias, covered = (values.mean() - truth) / errors.mean(), share(abs(values - truth) < errors)
    figures = [
        verdict("bias/σ", bias, -0.2, 0.2, len(found) ** -0.5),
        verdict("coverage %", 100 * covered.value, 65, 72, 100 * covered.error),
        verdict("valid %", 100 * len(found) / N_TOYS, 97),
        f"error {errors.mean():.3g}",
    ]
    if not truth:
        false = share(sigmas > -special.ndtri(0.01))
        figures.append(verdict("false positives %", 100 * false.value, 0, 1.7, 100 * false.error))
    print(f"{name}:", ", ".join(figures), flush=True)


def events(rng, *parts, limits=(0, 1)):
    """Each part is a mean number and a function of the generator and a count."""
    x = np.concatenate([np.ravel(draw(rng, rng.poisson(mean))) for mean, draw in parts])
    return Sample(x[(x > limits[0]) & (x < limits[1]), None])


def normal(mean, width):
    return lambda rng, n: rng.normal(mean, width, n)


def falling(rng, n):
    return rng.beta(1, 2, n)


def composed(name, function, *params):
    return zfit.ComposedParameter(name, function, params=list(params), unpack_params=True)


def reflection():
    """5,000 events of beta(1, 2) and 300 ± 30 of a broad peak beside the signal."""
    size, signal = zfit.Parameter("reflection", 300), zfit.pdf.Gauss(0.4, 0.02, obs=UNIT)
    known = {"reflection": zfit.pdf.Gauss(0.45, 0.06, obs=UNIT, extended=size)}
    constraint = zfit.constraint.GaussianConstraint(size, observation=300, sigma=30)
    for n_controls, source in ((int(own == "control"), own) for own in SOURCES):
        for n in (0, 150):

            def draw(rng, n=n, n_controls=n_controls):
                data = events(
                    rng, (5000, falling), (300, normal(0.45, 0.06)), (n, normal(0.4, 0.02))
                )
                return [data, *(events(rng, (5000, falling)) for _ in range(n_controls))]

            def declare(data, control=None):
                return [sp.Channel(data, signal, control, known=known)]

            row(f"{source}, {n} signal events", draw, declare, n, constraint)


def shared():
    """Two channels with one background: a charge asymmetry, and an efficiency."""
    size, part = zfit.Parameter("size", 600), zfit.Parameter("part", 0.1)
    cases = {
        "asymmetry": (0.1, lambda n, a: n * (1 + a) / 2, lambda n, a: n * (1 - a) / 2, 3000, 3300),
        "efficiency": (0.8, lambda n, e: n * e, lambda n, e: n * (1 - e), 1500, 5000),
    }
    for name, (truth, *yields, n_first, n_second) in cases.items():
        signals = [
            zfit.pdf.Gauss(0.4, 0.02, obs=UNIT, extended=composed(f"n{i}", own, size, part))
            for i, own in enumerate(yields)
        ]
        sizes = list(zip((n_first, n_second), (own(600, truth) for own in yields), strict=True))
        for n_controls, source in ((int(own == "control"), own) for own in SOURCES):

            def draw(rng, sizes=sizes, n_controls=n_controls):
                data = [events(rng, (b, falling), (s, normal(0.4, 0.02))) for b, s in sizes]
                return [*data, *(events(rng, (3000, falling)) for _ in range(n_controls))]

            def declare(first, second, control=None, signals=signals):
                pairs, free = zip((first, second), signals, strict=True), sp.Background(control)
                return [sp.Channel(data, signal, background=free) for data, signal in pairs]

            row(f"{name}, {source}", draw, declare, truth, poi=part)


def sparse():
    """Yields of 50 μ on 20,000 events and 5 μ on three, with a control."""
    obs, strength = zfit.Space("m", 100, 160), zfit.Parameter("mu", 1)
    truth = shape(lambda m: np.exp(-m / 30), 100, 160)
    signals = [
        zfit.pdf.Gauss(
            125.0, 2.0, obs=obs, extended=composed(f"n{n}", lambda m, n=n: n * m, strength)
        )
        for n in (50, 5)
    ]

    def draw(rng):
        return [events(rng, (n, truth.draw), limits=(100, 160)) for n in (20_000, 3, 1000)]

    def declare(full, few, control):
        return [sp.Channel(full, signals[0]), sp.Channel(few, signals[1], control)]

    row("no signal", draw, declare, 0, poi=strength)


def formula(density, obs):
    """A zfit PDF without parameters, of a function of an array and its NumPy."""

    class Formula(zfit.pdf.ZPDF):
        _N_OBS, _PARAMS = 1, ()

        def _unnormalized_pdf(self, points):
            return density(points.unstack_x(), zfit.z.numpy)

    return Formula(obs=obs)


def bases():
    """A threshold and an endpoint under the peak, and a simulation that is wrong by 30%."""
    obs, edges = zfit.Space("m", 3872, 3900), np.linspace(3872, 3900, 57)

    def threshold(m, xp=np):
        return xp.sqrt(xp.maximum(m - 3875.09, 0))

    parts = (
        (315, shape(lambda m: threshold(m) * np.exp(-(m - 3872) / 40), 3872, 3900)),
        (110, shape(lambda m: special.voigt_profile(m - 3874.83, 0.4, 0.205), 3872, 3900)),
    )
    means = sum(n * own.table.bin_contents([edges]) for n, own in parts)
    signal = zfit.pdf.Voigt(3874.83, 0.4, 0.205, obs=obs)
    free = sp.Background(base=formula(threshold, obs))
    row(
        "threshold",
        lambda rng: [Bins((edges,), rng.poisson(means).astype(float))],
        lambda data: [sp.Channel(data, signal, free)],
        110,
    )

    obs, argus = zfit.Space("m", 5.2, 5.3), BACKGROUNDS["ARGUS"]
    endpoint = formula(lambda m, xp: xp.sqrt(xp.maximum(1 - (m / 5.29) ** 2, 0)), obs)
    signal, free = zfit.pdf.Gauss(5.279, 0.0027, obs=obs), sp.Background(base=endpoint)
    for n in (0, 200):
        row(
            f"ARGUS, {n} signal events",
            lambda rng, n=n: [
                events(rng, (2000, argus.draw), (n, normal(5.279, 0.0027)), limits=(5.2, 5.3))
            ],
            lambda data: [sp.Channel(data, signal, free)],
            n,
        )

    truth, signal = BACKGROUNDS["bumpy"], zfit.pdf.Gauss(0.35, 0.02, obs=UNIT)
    wrong = truth.times(lambda x: 1 + 0.3 * np.sin(4 * x - 2))
    for n in (0, 200):
        row(
            f"wrong simulation, {n} signal events",
            lambda rng, n=n: [
                events(rng, (10_000, truth.draw), (n, normal(0.35, 0.02))),
                Sample(wrong.draw(rng, 100_000)),
            ],
            lambda data, simulated: [sp.Channel(data, signal, sp.Background(base=simulated))],
            n,
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", sp.SemiparamWarning)
    run_sections([reflection, shared, sparse, bases], sys.argv[1:])
