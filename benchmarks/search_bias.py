"""The spurious signal on real spectra: ours, one fitted function's, and discrete profiling's.

    python benchmarks/search_bias.py [section ...]

It needs ZFIT_SEMIPARAM_DATA, as benchmarks/search.py does.
"""

import sys
import warnings

import numpy as np
from common import SEED, run_sections, verdict
from functions import Function
from search import QUIET, dijet_scan, diphoton_scan, moving_gauss, spectrum

import zfit_semiparam as sp
from zfit_semiparam._search.bias import bias_toys, controlled_mean, fitted_truths
from zfit_semiparam._search.positions import starting_peaks
from zfit_semiparam._toys.truth import draw

N_TOYS = 100
SPECTRA = {
    "diphoton": (diphoton_scan, "exp(polynomial)"),
    "dijet, 3%": (lambda: dijet_scan(0.03), "dijet function"),
    "dijet, 5%": (lambda: dijet_scan(0.05), "dijet function"),
}


def spurious():
    """The default bias study, with 100 toys; and that of a plain exponential, which must fail."""
    import zfit

    for name, (scanned, _) in SPECTRA.items():
        study = scanned().bias_study(n_toys=N_TOYS, seed=SEED, **QUIET)
        print(f"{name}, at {study.values.round(1)}; left out: {study.left_out}")
        for i, truth in enumerate(study.truths):
            own, errors = study.spurious[i], study.spurious_errors[i]
            worst = np.abs(own).argmax()
            print(
                verdict(f"  {truth}: rms", np.sqrt(np.mean(own**2)), upper=0.2),
                verdict("worst", abs(own[worst]), upper=0.3, error=errors[worst]),
                f"± {errors[worst]:.2f} at {study.values[worst]:.5g}; recovery "
                f"{study.recovery[i].min():.2f} to {study.recovery[i].max():.2f}",
            )
        print("  passed" if study.passed else "  FLAGGED", flush=True)
    obs, data = moving_gauss()[0].space, spectrum("spectra/atlas_hgg_opendata.root")["data_36fb"]
    exponential = zfit.pdf.Exponential(zfit.Parameter("slope", -0.03), obs=obs)
    fit = sp.fit(data, zfit.pdf.Gauss(125.0, 1.5, obs=obs), background=exponential)
    print(fit.bias_study(n_toys=10, inject=0, seed=SEED, **QUIET))


def discrete_profile(functions, fits):
    """The minimum and the half-width of the envelope, with one unit of deviance a parameter."""
    deviances, yields, errors = np.transpose(fits)
    deviances = deviances + [function.order for function in functions]
    near = deviances < deviances.min() + 1
    reach = errors[near] * np.sqrt(deviances.min() + 1 - deviances[near])
    width = (yields[near] + reach).max() - (yields[near] - reach).min()
    return yields[deviances.argmin()], width / 2


def comparison():
    """Each method on the same 100 signal-free toys of each truth, at five positions."""
    print("| Spectrum | Method | Error | Spread | Spurious, rms | Spurious, worst | Coverage |")
    for name, (scanned, family) in SPECTRA.items():
        outcome, rng = scanned()._outcome, np.random.default_rng(SEED)
        index, strong = outcome.highest, outcome.peaks
        reference, search = outcome.search.solve(index), outcome.at(None, 7).only(range(1, 6))
        truths, _ = fitted_truths(reference, strong)
        toys, (channel,) = bias_toys(search, reference, truths, 0), reference.declared.channels
        (edges,) = search.samples[channel.sample].edges
        peaks = (starting_peaks(model, *model.channels) for model in search.models)
        signals = [table.bin_contents([edges]) for (table,) in peaks]
        orders = {"exp(polynomial)": range(1, 8), "exp(polynomial in log)": range(1, 8)}
        orders |= {"Bernstein": range(2, 7)} if name == "diphoton" else {family: range(2, 6)}
        functions = [Function(own, order, edges) for own in orders for order in orders[own]]
        # The single function has the order that the data themselves call for.
        chosen = next(truth.name for truth in truths if truth.name.startswith(f"{family},"))
        single = [f"{f.family}, {f.order}" for f in functions].index(chosen)
        found = np.empty((N_TOYS, len(truths), len(signals), 3, 2))
        predicted = np.empty(found.shape[:3])
        for toy, truth in np.ndindex(found.shape[:2]):
            samples = draw(toys.mixtures[truth], rng)
            ours = toys.run([toys.at_each_position(truth, samples, rng)])[0][:, 0]
            predicted[toy, truth] = ours[:, 2]
            for position, signal in enumerate(signals):
                fits = [
                    function.fit(samples[channel.sample].counts, signal) for function in functions
                ]
                envelope = discrete_profile(functions, fits)
                found[toy, truth, position] = ours[position, :2], fits[single][1:], envelope
        scale = found[..., 0, 1].mean(axis=0)
        for i, method in enumerate(("ours", chosen, "discrete profiling")):
            yields, errors = found[..., i, 0], found[..., i, 1]
            pulls, noise = np.divide(controlled_mean(yields, predicted), errors.mean(axis=0))
            worst = np.abs(pulls).argmax()
            print(
                f"| {name} | {method} | {np.mean(errors / scale):.2f} | "
                f"{np.mean(yields.std(axis=0) / scale):.2f} | {np.sqrt(np.mean(pulls**2)):.2f} | "
                f"{abs(pulls.flat[worst]):.2f} ± {noise.flat[worst]:.2f} | "
                f"{np.mean(np.abs(yields) < errors):.0%} |",
                flush=True,
            )
        print(f"  positions {search.values.round(1)}; truths {[truth.name for truth in truths]}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", sp.SemiparamWarning)
    run_sections([spurious, comparison], sys.argv[1:])
