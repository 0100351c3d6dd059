"""Other tools' fits of our exports, against ours.

python benchmarks/export.py [roofit] [card] [rabbit]

ROOT and rabbit-fit are installed on first use, each into an environment of its own under
.venv-tools, or under the folder that ZFIT_SEMIPARAM_TOOLS names.
"""

import functools
import json
import os
import subprocess
import sys
import tempfile
import venv
import warnings
from pathlib import Path

import numpy as np
from backgrounds import BACKGROUNDS
from common import DATA, SEED, run_sections, verdict

import zfit_semiparam as sp

import zfit  # isort: skip (after common, which quietens it)

HERE = Path(__file__).resolve().parent
TOOLS = Path(os.environ.get("ZFIT_SEMIPARAM_TOOLS", HERE.parent / ".venv-tools"))
PACKAGES = {
    "root": "root==0.1a12",  # ROOT 6.40
    "rabbit": "rabbit-fit==0.2.5 wums lz4 hdf5plugin uproot tqdm tf-keras",
}
READ_RABBIT = (
    "import sys; from rabbit import io_tools;"
    "r = io_tools.get_fitresult(sys.argv[1])['parms'].get()['signal'];"
    "print(r.value, r.variance**0.5)"
)


def run(tool, program, *arguments):
    """The output of one of a tool's programs."""
    folder = TOOLS / tool
    if not (done := folder / "installed").exists():
        venv.create(folder, with_pip=True)
        install = [folder / "bin" / "python", "-m", "pip", "install", "--quiet", "--no-compile"]
        subprocess.run([*install, *PACKAGES[tool].split()], check=True)
        done.touch()
    command = [folder / "bin" / program, *arguments]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    if result.returncode:
        raise RuntimeError(f"{program} failed:\n{result.stdout[-2000:]}{result.stderr[-2000:]}")
    return result.stdout


def spectrum(source):
    histogram = sp.read(f"{DATA}/spectra/{source}")
    return histogram, zfit.Space("m", *histogram.axes[0].edges[[0, -1]])


def diphoton(floating):
    """ATLAS's diphoton spectrum"""
    data, obs = spectrum("atlas_hgg_opendata.root:data_36fb")
    mass = zfit.Parameter("mass", 125, 122, 128) if floating else 124.73
    return sp.fit(data, zfit.pdf.Gauss(mass, 1.39, obs))


def events(floating):
    """CMS's ψ(2S): events with a control"""
    obs = zfit.Space("M", 3.35, 4.35)
    data, control = (
        sp.read(DATA / "cms_dimuon_2010.root", obs, cut=cut, progress=False)
        for cut in ("Q1*Q2<0", "Q1*Q2>0")
    )
    return sp.fit(data, zfit.pdf.Gauss(3.678, 0.0425, obs), control)


def dijet(floating):
    """ATLAS's dijet spectrum, at 3 TeV"""
    data, obs = spectrum("atlas_dijet_139fb.root:data")
    return sp.fit(data, zfit.pdf.Gauss(3000, 90, obs))


def channels(floating):
    """three channels: a shared background, a known peak, a 10% systematic"""
    rng, truth = np.random.default_rng(SEED), BACKGROUNDS["diphoton"]
    obs, shared = zfit.Space("m", *truth.box[0]), sp.Background()
    mu, efficiency, parts = zfit.Parameter("mu", 1.0), zfit.Parameter("efficiency", 1.0), []
    for size, n, width in ((500, 15, 1.3), (2000, 30, 1.7), (5000, 50, 2.2)):
        peaks = rng.normal(np.repeat([125, 140], [n, 3 * n]), width)
        signal, known = (
            zfit.ComposedParameter(
                f"signal{n}", lambda a, b, n=n: n * a * b, params=[mu, efficiency]
            ),
            zfit.ComposedParameter(f"known{n}", lambda b, n=n: 3 * n * b, params=[efficiency]),
        )
        parts.append(
            sp.Channel(
                np.append(truth.draw(rng, size), peaks),
                zfit.pdf.Gauss(125, width, obs, extended=signal),
                known={"reflection": zfit.pdf.Gauss(140, width, obs, extended=known)},
                background=shared,
            )
        )
    constraint = zfit.constraint.GaussianConstraint(efficiency, 1.0, sigma=0.1)
    return sp.fit_channels(parts, poi=mu, constraints=constraint)


@functools.cache
def fits(floating):
    return {case.__doc__: case(floating) for case in (diphoton, events, dijet, channels)}


def agreement(fit, value, error, target):
    shifts = 100 * np.subtract((value, error), fit.poi) / fit.poi.error
    return "; ".join(map(verdict, ("best fit", "error"), shifts, [-target] * 2, [target] * 2))


def roofit():
    """RooFit and RooStats on to_hs3(), in % of our error and of our limits"""
    print("ROOT", run("root", "python", "-c", "import ROOT; print(ROOT.__version__)").strip())
    for title, fit in fits(floating=True).items():
        options = ["--limits", *["--hold", "mass"] * ("mass" in fit.parameters)]
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "model.json")).write_text(json.dumps(fit.to_hs3()))
            output = run("root", "python", HERE / "export_roofit.py", *options, path)
        found = json.loads(output.rpartition("RESULT")[2].splitlines()[0])
        observed, bands = 100 * (found["limit"] / fit.upper_limit() - 1), fit.expected_limits()
        print(
            f"{title}, {fit.poi}: {agreement(fit, found['value'], found['error'], 2)}; "
            f"{verdict('limit', observed, -2, 2)}; {worst_band(found['expected'], bands)}; "
            f"status {found['status']}, {found['seconds']:.0f} s to import and fit",
            flush=True,
        )
        if "held" in found:
            # Without signal nothing tells the mass. We hold it; RooStats lets it go wherever a
            # signal would show least.
            print(
                f"  with the mass held in RooStats: {worst_band(found['held']['expected'], bands)}"
            )


def worst_band(theirs, ours):
    shifts = 100 * (np.divide(theirs, ours) - 1)
    return verdict("expected, worst of five", shifts[np.abs(shifts).argmax()], -2, 2)


def card():
    """Combine's documented morphing, evaluated from to_datacard()'s files, in % of our error"""
    sys.path.insert(0, str(HERE.parent / "tests" / "export"))
    from cards import Card

    for title, fit in fits(floating=False).items():
        with tempfile.TemporaryDirectory() as folder:
            found = Card(fit.to_datacard(folder)).fit()
        print(f"{title}, {fit.poi}: {agreement(fit, *found, 3)}", flush=True)


def rabbit():
    """rabbit-fit on to_datacard(), in % of our error"""
    options = "-t 0 --unblind --noBinByBinStat --allowNegativePOI --minimizerMethod trust-exact"
    for title, fit in fits(floating=False).items():
        with tempfile.TemporaryDirectory() as folder:
            run("rabbit", "text2hdf5", fit.to_datacard(folder), "-o", folder)
            run("rabbit", "rabbit_fit", f"{folder}/datacard.hdf5", "-o", folder, *options.split())
            found = run("rabbit", "python", "-c", READ_RABBIT, f"{folder}/fitresults.hdf5")
        print(
            f"{title}, {fit.poi}: {agreement(fit, *map(float, found.split()[-2:]), 3)}", flush=True
        )


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "The best fit is negative")
    run_sections([roofit, card, rabbit], sys.argv[1:])
