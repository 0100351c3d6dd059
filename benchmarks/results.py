"""What is asked of a finished fit: its accuracy and its CPU time. Run on one core.

python benchmarks/results.py [section ...]
"""

import sys
import tempfile
import time
import warnings
from unittest import mock

import numpy as np
from common import DATA, SEED, cpu_time, run_sections, verdict

import zfit_semiparam as sp

FEW, MANY = 10, 100
NOISE = 1.5  # by which the time for each channel may grow and still count as constant


def fit_of(n_channels, *, composed=False):
    """Histograms of 100 bins that share a signal's yield.

    If `composed`, each yield is a product of a shared strength and a constrained efficiency.
    """
    import zfit

    rng, obs = np.random.default_rng(SEED), zfit.Space("m", 100, 160)
    poi = zfit.Parameter("strength", 1.0 if composed else 100.0)
    pull, channels = zfit.Parameter("pull", 0.0), []
    for index in range(n_channels):
        events = poi
        if composed:
            events = zfit.ComposedParameter(
                f"events_{index}",
                lambda mu, k: 100 * mu * 1.1**k,
                params=[poi, pull],
                unpack_params=True,
            )
        masses = np.r_[100 + rng.exponential(30, 5000), rng.normal(125, 1.5, 100)]
        signal = zfit.pdf.Gauss(125.0, 1.5, obs=obs, extended=events)
        channels.append(sp.Channel(np.histogram(masses, 100, (100, 160)), signal))
    constraints = [zfit.constraint.GaussianConstraint(pull, 0.0, sigma=1.0)] if composed else []
    return sp.fit_channels(channels, poi=poi, constraints=constraints)


def to_datacard(fit):
    with tempfile.TemporaryDirectory() as folder:
        fit.to_datacard(folder)


def plot(fit):
    import matplotlib.pyplot as plt

    plt.close(fit.plot())


REQUESTS = {
    "to_dict": lambda fit: fit.to_dict(),
    "curves": lambda fit: fit.curves(),
    "summed curves": lambda fit: fit.curves(summed=True),
    "to_pyhf": lambda fit: fit.to_pyhf(),
    "to_hs3": lambda fit: fit.to_hs3(),
    "to_datacard": to_datacard,
}


def first_call(request, fit):
    """The CPU time of a request, on a fit that has nothing cached; zfit must not minimise."""
    import zfit

    with mock.patch.object(zfit.minimize.Minuit, "minimize", side_effect=AssertionError):
        started = time.process_time()
        request(fit)
        return time.process_time() - started


def compare(requests, few, many, **options):
    for name, request in requests.items():
        request(fit_of(2, **options))  # imports
        short = min(first_call(request, fit_of(few, **options)) for _ in range(3))
        long = first_call(request, fit_of(many, **options))
        print(
            f"{name}: {short:.3f} s for {few} channels, {long:.3f} s for {many};",
            verdict("growth for each channel", long / many / (short / few), upper=NOISE),
            flush=True,
        )


def growth():
    """Numbers and exports, of 10 and of 100 channels."""
    compare(REQUESTS, FEW, MANY)


def composed():
    """The same where each yield is a composed parameter, of 3 and of 18 channels."""
    compare({name: REQUESTS[name] for name in ("to_dict", "to_pyhf")}, 3, 18, composed=True)


def figures():
    """The figure of 3 and of 18 channels."""
    compare({"plot": plot}, 3, 18)


def profiles():
    """Against iminuit, for a Gaussian on an exponential; and the cost, also from sidebands."""
    import zfit
    from iminuit import Minuit
    from scipy import stats

    rng, obs = np.random.default_rng(SEED), zfit.Space("m", 0, 1)
    data = np.r_[rng.normal(0.35, 0.02, 100), rng.exponential(0.5, 2000) % 1]
    start = {"size": 80.0, "mean": 0.35, "width": 0.02, "slope": -2.0, "rest": 2000.0}

    def nll(size, mean, width, slope, rest):
        background = rest * slope * np.exp(slope * data) / np.expm1(slope)
        peak = stats.norm.pdf(data, mean, width) / np.ptp(stats.norm.cdf([0, 1], mean, width))
        return size + rest - np.log(size * peak + background).sum()

    def fitted(parametric):
        size, mean, width, slope, rest = (zfit.Parameter(*item) for item in start.items())
        background = zfit.pdf.Exponential(slope, obs, extended=rest) if parametric else None
        signal, started = zfit.pdf.Gauss(mean, width, obs, extended=size), time.process_time()
        return sp.fit(data, signal, background=background), time.process_time() - started

    minuit, (fit, _) = Minuit(nll, **start), fitted(True)
    minuit.errordef, minuit.tol, minuit.strategy = 0.5, 1e-3, 2
    minuit.limits["size", "width"] = (1e-4, None)
    minuit.migrad()
    for name in ("size", "width"):
        ours = fit.profile(name)
        theirs = minuit.mnprofile(name, grid=ours.values)[1] - minuit.fval
        worst = np.abs(ours.delta_nll / theirs - 1)[theirs > 0.1].max()
        print(verdict(f"profile of {name}, largest difference in %", 100 * worst, upper=2))

    def polar(points):
        x, y = ((points - minuit.values["size", "width"]) / minuit.errors["size", "width"]).T
        return np.arctan2(y, x), np.hypot(x, y)

    for cl in (0.6827, 0.95):
        angles, radii = polar(fit.contour("size", "width", cl))
        theirs = polar(minuit.mncontour("size", "width", cl=cl, size=200))
        worst = np.abs(radii / np.interp(angles, *theirs, period=2 * np.pi) - 1).max()
        print(
            verdict(f"contour at {cl}, largest difference of a radius in %", 100 * worst, upper=2)
        )
    for parametric in (True, False):
        fits, seconds = zip(*(fitted(parametric) for _ in range(3)), strict=True)
        unit, fresh = np.median(seconds), iter(fits)
        profile = cpu_time(lambda fresh=fresh: next(fresh).profile())
        contour = cpu_time(lambda fits=fits: fits[0].contour("size", "width"))
        print(
            f"{'exponential' if parametric else 'sidebands'}: fit {unit:.2f} s",
            verdict("profile in fits", profile / unit, upper=20),
            verdict("contour in fits", contour / unit, upper=20),
            sep=", ",
        )


def sideband_pdf():
    """Plain zfit with `SidebandPDF` against `fit`, on the ψ(2S) and on ATLAS's diphotons."""
    import uproot
    import zfit

    obs = zfit.Space("M", 3.35, 4.35)
    dimuons = sp.read_root(DATA / "cms_dimuon_2010.root", obs, cut="Q1*Q2<0", progress=False)
    counts, edges = uproot.open(f"{DATA}/spectra/atlas_hgg_opendata.root:data_36fb").to_numpy()
    # Only the histogram is public, so its events are spread evenly over each bin.
    bins = np.repeat(np.arange(len(counts)), counts.astype(int))
    masses = np.random.default_rng(SEED).uniform(edges[bins], edges[bins + 1])
    diphotons = zfit.Data(masses, obs=zfit.Space("M", 100, 160))
    shapes = {
        "ψ(2S)": (dimuons, zfit.Parameter("mean", 3.69), zfit.Parameter("width", 0.04)),
        "diphotons": (diphotons, 124.73, 1.39),
    }
    for name, (data, mean, width) in shapes.items():
        size, rest = zfit.Parameter("size", 200.0), zfit.Parameter("rest", data.num_entries)
        signal = zfit.pdf.Gauss(mean, width, data.space, extended=size)
        background = sp.SidebandPDF(data, signal, extended=rest)
        model = zfit.pdf.SumPDF([signal, background])
        loss = zfit.loss.ExtendedUnbinnedNLL(model, data, constraints=background.constraints)
        params = list(signal.get_params())
        with zfit.param.set_values(params, [float(param.value()) for param in params]):
            ours = sp.fit(data, signal).poi
        result = zfit.minimize.Minuit(gradient="zfit").minimize(loss)
        value, error = result.params[size]["value"], result.hesse(size)[size]["error"]
        print(
            f"{name}: fit {ours.value:.1f} ± {ours.error:.1f}, zfit {value:.1f} ± {error:.1f}",
            verdict("shift in errors", (value - ours.value) / ours.error, -0.1, 0.1),
            verdict("ratio of errors", error / ours.error, 0.95, 1.05),
            sep=", ",
            flush=True,
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", sp.SemiparamWarning)
    run_sections([growth, composed, figures, profiles, sideband_pdf], sys.argv[1:])
