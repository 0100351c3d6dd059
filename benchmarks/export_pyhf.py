"""pyhf's fit of exported workspaces against ours: ``python benchmarks/export_pyhf.py``."""

import sys
import tempfile
import warnings
from pathlib import Path

import cabinetry
import hist
import numpy as np
import pyhf
from backgrounds import BACKGROUNDS
from common import SEED, run_sections, verdict
from pyhf import readxml, writexml
from scipy import optimize

import zfit_semiparam as sp

N_SAMPLES = 8  # of each kind; every other one has no signal


def channel(rng, name, size, n_signal, mean, width, extended=None):
    """The data and the signal."""
    import zfit

    truth = BACKGROUNDS[name]
    signal = zfit.pdf.Gauss(mean, width, zfit.Space("x", *truth.box[0]), extended=extended)
    return np.append(truth.draw(rng, size), rng.normal(mean, width, n_signal)), signal


def cls_limit(model, data, near):
    """With the statistic q̃, as ours is, which needs a bound at zero."""
    pyhf.set_backend("numpy", "scipy")
    poi, start, bounds = (
        model.config.poi_index,
        model.config.suggested_init(),
        model.config.suggested_bounds(),
    )
    start[poi], bounds[poi] = max(start[poi], 0), (0, bounds[poi][1])

    def excess(value):
        return np.log(pyhf.infer.hypotest(value, data, model, start, bounds) / 0.05)

    return optimize.newton(excess, near, x1=1.03 * near, tol=2e-3 * near)


def fitted(spec):
    """cabinetry's value and error, which are pyhf's with Minuit."""
    model, data = cabinetry.model_utils.model_and_data(spec)
    result, poi = cabinetry.fit.fit(model, data, tolerance=0.01), model.config.poi_index
    return result.bestfit[poi], result.uncertainty[poi]


def through_xml(spec):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "config").mkdir()
        (folder / "top.xml").write_bytes(writexml.writexml(spec, folder / "config", folder, "fit"))
        return readxml.parse(folder / "top.xml", folder)


def compare(make):
    warnings.filterwarnings("ignore", "The best fit is negative")
    rng, differences = np.random.default_rng(SEED), []
    for number in range(N_SAMPLES):
        fit = make(rng, number % 2)
        spec, (value, error), limit = fit.to_pyhf(), fit.poi, fit.upper_limit()
        (theirs, their_error), (returned, _) = fitted(spec), fitted(through_xml(spec))
        their_limit = cls_limit(*cabinetry.model_utils.model_and_data(spec), limit)
        shifts = np.subtract([theirs, their_error, returned], [value, error, value]) / error
        differences.append([*shifts, their_limit / limit - 1])
    names = "best fit", "error", "best fit after XML", "limit"
    worst = 100 * np.abs(differences).max(axis=0)
    print("largest difference in %:", "; ".join(map(verdict, names, worst, [0] * 4, [5] * 4)))


def control():
    """1,000 events of the paper's case 3, with as large a control"""
    truth = BACKGROUNDS["case 3"]
    compare(
        lambda rng, s: sp.fit(
            *channel(rng, "case 3", 1000, 50 * s, 0.35, 0.02), truth.draw(rng, 1000)
        )
    )


def sidebands():
    """10,000 events on a turn-on"""
    compare(lambda rng, s: sp.fit(*channel(rng, "turn-on", 10**4, 200 * s, 90, 4), window="auto"))


def histogram():
    """a million dijet events in 80 uneven bins, the last ones empty"""

    def make(rng, strength):
        data, signal = channel(rng, "dijet", 10**6, 300 * strength, 3, 0.12)
        binned = hist.Hist(hist.axis.Variable(np.geomspace(1.1, 8, 81))).fill(data)
        return sp.fit(binned, signal, window="auto")

    compare(make)


def channels():
    """three diphoton channels with one signal strength and a 10% systematic"""
    import zfit

    def make(rng, strength):
        mu, efficiency, parts = zfit.Parameter("mu", 1.0), zfit.Parameter("efficiency", 1.0), []
        for size, n, width in ((500, 20, 1.3), (3000, 50, 1.7), (20_000, 100, 2.2)):
            events = zfit.ComposedParameter(
                f"n{n}", lambda a, b, n=n: n * a * b, params=[mu, efficiency]
            )
            part = channel(rng, "diphoton", size, n * strength, 125, width, events)
            parts.append(sp.Channel(*part, window="auto"))
        constraint = zfit.constraint.GaussianConstraint(efficiency, 1.0, sigma=0.1)
        return sp.fit_channels(parts, poi=mu, constraints=constraint)

    compare(make)


def combined():
    """two workspaces, of events and of a histogram, joined by pyhf against our joint fit"""
    import zfit

    warnings.filterwarnings("ignore", "The best fit is negative")
    rng, differences = np.random.default_rng(SEED), []
    for number in range(N_SAMPLES):
        mu, efficiency, parts = zfit.Parameter("mu", 1.0), zfit.Parameter("efficiency", 1.0), []
        for name, size, n, width in (("narrow", 2000, 40, 1.3), ("wide", 20_000, 150, 2.2)):
            events = zfit.ComposedParameter(
                name, lambda a, b, n=n: n * a * b, params=[mu, efficiency]
            )
            data, signal = channel(rng, "diphoton", size, n * (number % 2), 125, width, events)
            if name == "wide":
                data = hist.Hist.new.Reg(120, *BACKGROUNDS["diphoton"].box[0]).Double().fill(data)
            parts.append(sp.Channel(data, signal, name=name))
        options = {"constraints": zfit.constraint.GaussianConstraint(efficiency, 1.0, sigma=0.1)}
        *alone, joint = (
            sp.fit_channels(own, poi=mu, **options) for own in (parts[:1], parts[1:], parts)
        )
        spec = pyhf.Workspace.combine(*(pyhf.Workspace(f.to_pyhf()) for f in alone), join="outer")
        differences.append(np.subtract(fitted(dict(spec)), joint.poi) / joint.poi.error)
    worst = 100 * np.abs(differences).max(axis=0)
    print(
        "largest difference in %:",
        "; ".join(map(verdict, ("best fit", "error"), worst, [0] * 2, [5] * 2)),
    )


if __name__ == "__main__":
    run_sections([control, sidebands, histogram, channels, combined], sys.argv[1:])
