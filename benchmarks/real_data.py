"""Real spectra: random halves, which hold no signal, and fits with a reference.

python benchmarks/real_data.py [section ...]

ZFIT_SEMIPARAM_DATA names the folder of the files that docs/validation.md lists.
"""

import os
import sys
import warnings

import hist
import numpy as np
import uproot
import zfit
from common import DATA, SEED, run_sections, verdict
from scipy import special

import zfit_semiparam as sp

N_SPLITS = int(os.environ.get("SPLITS", 200))


def spectrum(source, lower=-np.inf, upper=np.inf):
    """The whole bins of a histogram within these limits, and their range."""
    counts, edges = uproot.open(f"{DATA}/spectra/{source}").to_numpy()
    (kept,) = np.nonzero((edges >= lower) & (edges <= upper))
    axis = hist.axis.Variable(edges[kept], name="x")
    return hist.Hist(axis, data=counts[kept[:-1]].astype(float)), zfit.Space(
        "x", *edges[kept[[0, -1]]]
    )


def column(source, name, lower, upper, cut=None):
    obs = zfit.Space(name, lower, upper)
    return sp.read_root(DATA / source, obs, cut=cut, progress=False).numpy()[:, 0], obs


def halves(whole, rng):
    if isinstance(whole, np.ndarray):
        half = rng.random(len(whole)) < 0.5
        return whole[half], whole[~half]
    first = rng.binomial(whole.values().astype(int), 0.5).astype(float)
    return [hist.Hist(*whole.axes, data=counts) for counts in (first, whole.values() - first)]


def split(name, whole, obs, *lines):
    for mean, width in lines:
        signal, rng = zfit.pdf.Gauss(mean, width, obs=obs), np.random.default_rng(SEED)
        fits = (
            sp.fit(data, signal, control)
            for data, control in (halves(whole, rng) for _ in range(N_SPLITS))
        )
        sigmas, valid = np.array([(fit.significance(), fit.valid) for fit in fits]).T
        print(
            f"{name}, ({mean}, {width}):",
            verdict("mean", sigmas.mean(), -0.3, 0.3, N_SPLITS**-0.5),
            verdict("width", sigmas.std(), 0.8, 1.2, (2 * N_SPLITS) ** -0.5),
            f"not valid {np.sum(valid == 0)}",
            flush=True,
        )


def split_halves():
    """The significance of a line in one random half, with the other as its control."""
    dimuons = column("cms_dimuon_2010.root", "M", 2, 12, "Q1*Q2<0")
    split("dimuons in (2, 12)", *dimuons, (3.095, 0.035), (3.68, 0.04), (9.45, 0.1))
    for limits, line in (((1400, 1520), (1461.4, 0.85)), ((300, 1000), (609.5, 0.65))):
        split(f"cave in {limits}", *spectrum("hpge_gamma.root:cave_background", *limits), line)


def further_halves():
    """The same for a wrong width, a position on a line's flank, and a weak line."""
    split("electron pairs", *column("cms_zee_2011.root", "M", 60, 120), (91, 1.0))
    pottery = "hpge_gamma.root:pottery"
    split("pottery in (1300, 1360)", *spectrum(pottery, 1300, 1360), (1334, 0.78))
    split("pottery in (100, 200)", *spectrum(pottery, 100, 200), (145.4, 0.5))


def floating(obs, mean, width):
    return zfit.pdf.Gauss(
        zfit.Parameter("mean", mean, mean - 2 * width, mean + 2 * width),
        zfit.Parameter("width", width, width / 3, 3 * width),
        obs=obs,
    )


def references():
    """Fits that a parametric one can be compared with."""

    def show(name, *arguments, **options):
        fit = sp.fit(*arguments, **options)
        print(f"{name}: {fit.poi}, {fit.significance()}, valid {fit.valid}", flush=True)

    data, obs = spectrum("atlas_hgg_opendata.root:data_36fb")
    show("diphotons", data, zfit.pdf.Gauss(124.73, 1.39, obs=obs), window="auto")
    data, obs = spectrum("hpge_gamma.root:pottery", 1322, 1343)
    show("cobalt", data, floating(obs, 1333, 0.8), window="auto")
    data, obs = column("spectra/cms_h4l.root", "M", 70, 181)
    show("four leptons", data, zfit.pdf.Gauss(125, 2, obs=obs), window=(119, 131))
    (data, obs), (control, _) = (
        column("cms_dimuon_2010.root", "M", 3.35, 4.35, f"Q1*Q2{sign}0") for sign in "<>"
    )
    for options in (
        {"control": control},
        {"control": control, "method": "kde"},
        {"window": (3.55, 3.8)},
    ):
        show(f"psi(2S), {', '.join(options)}", data, floating(obs, 3.69, 0.04), **options)


def dijets():
    """Pearson's χ² and the deviance of the background alone, against ATLAS's published fit."""
    data, obs = spectrum("atlas_dijet_139fb.root:data")
    counts, edges = data.values(), data.axes[0].edges
    ours = sp.ProfiledKDE(data, obs=obs).to_binned(
        obs.with_binning(zfit.binned.VariableBinning(edges, name="x"))
    )
    expectations = {
        "published": spectrum("atlas_dijet_139fb.root:published_fit")[0].values(),
        "ours": counts.sum() * ours.rel_counts().numpy(),
    }
    for name, expected in expectations.items():
        pearson, deviance = (
            (counts - expected) ** 2 / expected,
            2 * special.kl_div(counts, expected),
        )
        print(f"{name}: χ² {pearson.sum():.1f}, deviance {deviance.sum():.1f}, {len(counts)} bins")


if __name__ == "__main__":
    warnings.simplefilter("ignore", sp.SemiparamWarning)
    run_sections([references, dijets, split_halves, further_halves], sys.argv[1:])
