"""Record varied results through the public API, and compare two such records.

python benchmarks/reference_results.py record FILE [case ...]
python benchmarks/reference_results.py compare BEFORE AFTER

A move or a rename must leave every case identical. A change of mechanism may shift each estimate
and each error by a quarter of the error; beyond that, `compare` exits with 1.
"""

import argparse
import json
import math
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from common import SEED

import zfit_semiparam as sp

TOLERANCE = 0.25  # in errors
SERIAL = {"seed": SEED, "workers": 1, "progress": False}
CASES = {}


def case(function):
    """Register a function from a generator to `estimates`, as (value, error), and `details`."""
    CASES[function.__name__] = function
    return function


def gauss(mean=125.0, width=1.5, *, floating=False, extended=None):
    import zfit

    if floating:
        mean = zfit.Parameter("mean", mean, mean - 5, mean + 5)
        width = zfit.Parameter("width", width, width / 4, width * 4)
    return zfit.pdf.Gauss(mean, width, obs=zfit.Space("m", 100, 160), extended=extended)


def falling(rng, n):
    return 100 - 30 * np.log1p(rng.random(n) * math.expm1(-2))


def spectrum(rng, n_background=3000, n_signal=200):
    return np.r_[falling(rng, n_background), rng.normal(125, 1.5, n_signal)]


def binned(events, n_bins=120):
    return np.histogram(events, n_bins, (100, 160))


def control_fit(rng, n_signal=200, **options):
    return sp.fit(spectrum(rng, n_signal=n_signal), gauss(), falling(rng, 3000), **options)


def channels_fit(rng):
    """Three categories that share a signal strength and a constrained efficiency."""
    import zfit

    strength, efficiency = zfit.Parameter("strength", 1.0), zfit.Parameter("efficiency", 1.0)
    channels = []
    for index, n_signal in enumerate((60, 100, 150)):
        events = zfit.ComposedParameter(
            f"events_{index}",
            lambda strength, efficiency, n=n_signal: n * strength * efficiency,
            params=[strength, efficiency],
            unpack_params=True,
        )
        data = binned(spectrum(rng, 2000, n_signal))
        channels.append(sp.Channel(data, gauss(extended=events), name=f"category_{index}"))
    constraint = zfit.constraint.GaussianConstraint(efficiency, 1.0, sigma=0.1)
    return sp.fit_channels(channels, poi=strength, constraints=[constraint])


def mass_scan(rng, n_signal=70, **options):
    import zfit

    mass, data = zfit.Parameter("mass", 125.0), binned(spectrum(rng, n_signal=n_signal))
    return sp.scan(data, gauss(mass), over=mass, values=range(113, 144, 3), workers=1, **options)


def of_fit(fit):
    estimates = {"poi": fit.poi, **fit.parameters}
    return estimates, {"dict": fit.to_dict(), "text": str(fit)}


def of_scan(scan):
    estimates = {}
    for i, (position, expected) in enumerate(zip(scan.values, scan.expected_limits, strict=True)):
        error = expected[2] / 2  # about that of the yield, which a blind scan does not give
        estimates[f"expected limit at {position:g}"] = expected[2], error
        if not scan.blind:
            estimates[f"yield at {position:g}"] = scan.yields[i], scan.errors[i]
            estimates[f"limit at {position:g}"] = scan.limits[i], error
    return estimates, {"dict": scan.to_dict(), "text": str(scan)}


def of_toys(study):
    estimates = {"mean yield": (np.nanmean(study.yields), np.nanmean(study.errors))}
    return estimates, {"yields": study.yields, "sigmas": study.significances, "text": str(study)}


@case
def control(rng):
    return of_fit(control_fit(rng))


@case
def control_with_floating_shape(rng):
    return of_fit(sp.fit(spectrum(rng), gauss(124.5, 1.8, floating=True), falling(rng, 3000)))


@case
def control_with_transfer(rng):
    return of_fit(control_fit(rng, transfer=1))


@case
def control_with_leakage(rng):
    return of_fit(sp.fit(spectrum(rng), gauss(), spectrum(rng, 3000, 20), leakage=0.1))


@case
def safeguard(rng):
    return of_fit(control_fit(rng, safeguard=True))


@case
def kde(rng):
    return of_fit(control_fit(rng, method="kde"))


@case
def sidebands(rng):
    return of_fit(sp.fit(spectrum(rng), gauss()))


@case
def sidebands_with_floating_shape(rng):
    return of_fit(sp.fit(binned(spectrum(rng, 20_000, 1500)), gauss(125.5, 1.3, floating=True)))


@case
def window(rng):
    data = spectrum(rng)
    estimates, details = of_fit(sp.fit(data, gauss(), window=(120, 130)))
    estimates["blind"] = sp.expected_background(data, (120, 130), obs=gauss().space)
    return estimates, details


@case
def parametric_background(rng):
    import zfit

    background = zfit.pdf.Exponential(zfit.Parameter("slope", -0.03), obs=gauss().space)
    return of_fit(sp.fit(spectrum(rng), gauss(), background=background))


@case
def known_peak(rng):
    data = np.r_[spectrum(rng), rng.normal(140, 2, 300)]
    return of_fit(sp.fit(data, gauss(), known={"neighbour": gauss(140.0, 2.0)}))


@case
def template(rng):
    import zfit

    shift = zfit.Parameter("shift", 0.0, -2, 2)
    signal = sp.Template(rng.normal(125.3, 1.5, 3000), gauss().space, shift=shift)
    return of_fit(sp.fit(spectrum(rng, 3000, 500), signal))


@case
def free_tails(rng):
    data = np.r_[spectrum(rng, 5000, 1500), 125 - rng.exponential(3, 200)]
    return of_fit(sp.fit(binned(data), sp.FreeTails(gauss(floating=True))))


@case
def weights(rng):
    data = spectrum(rng)
    return of_fit(sp.fit(data, gauss(), weights=rng.uniform(0.5, 1.5, len(data))))


@case
def two_observables(rng):
    import zfit

    peak = zfit.pdf.ProductPDF([zfit.pdf.Gauss(0.4, 0.04, obs=zfit.Space(x, 0, 1)) for x in "xy"])
    data = np.r_[rng.beta(1, 1.5, (1500, 2)), rng.normal(0.4, 0.04, (80, 2))]
    return of_fit(sp.fit(data, peak, rng.beta(1, 1.5, (1500, 2))))


@case
def channels(rng):
    fit = channels_fit(rng)
    estimates, details = of_fit(fit)
    return estimates, {**details, "impacts": fit.impacts().to_dict()}


@case
def limits(rng):
    fit = control_fit(rng, n_signal=20)
    values = [*fit.interval(), fit.upper_limit(), *fit.expected_limits()]
    estimates = {f"limit {i}": (value, fit.poi.error) for i, value in enumerate(values)}
    estimates["significance"] = fit.significance(), 1.0
    estimates["expected significance"] = fit.expected_significance(50), 1.0
    return estimates, {}


@case
def limit_from_toys(rng):
    fit = sp.fit(spectrum(rng, 60, 2), gauss(), falling(rng, 600))
    limit = fit.upper_limit(toys=40, **SERIAL)
    return {"limit": (limit, limit / 2)}, {"error": limit.error}


@case
def significance_from_toys(rng):
    significance = control_fit(rng, n_signal=30).significance(toys=60, **SERIAL)
    return {"significance": (significance, 1.0)}, significance.to_dict()


@case
def scan(rng):
    return of_scan(mass_scan(rng))


@case
def scan_over_a_strong_peak(rng):
    return of_scan(mass_scan(rng, 400))


@case
def blind_scan(rng):
    return of_scan(mass_scan(rng, blind=(121, 129)))


@case
def global_significance(rng):
    scan = mass_scan(rng)
    asymptotic, from_toys = scan.global_significance(), scan.global_significance(30, **SERIAL)
    estimates = {"upcrossings": (asymptotic, 1.0), "toys": (from_toys, 1.0)}
    return estimates, {"upcrossings": asymptotic.to_dict(), "toys": from_toys.to_dict()}


@case
def bias_study(rng):
    fit = sp.fit(binned(spectrum(rng, n_signal=0)), gauss())
    study = fit.bias_study(n_toys=6, **SERIAL)
    estimates = {name: (study.spurious[i, 0], 1.0) for i, name in enumerate(study.truths)}
    return estimates, study.to_dict()


@case
def toys_with_control(rng):
    sizes = {"n_events": 1000, "n_control": 1000, "n_signal": 50, "n_toys": 40}
    return of_toys(sp.toys(falling, gauss(), **sizes, **SERIAL))


@case
def toys_with_sidebands(rng):
    return of_toys(sp.toys(falling, gauss(), n_events=1000, n_signal=50, n_toys=40, **SERIAL))


@case
def toys_of_channels(rng):
    return of_toys(channels_fit(rng).toys(4, **SERIAL))


@case
def bootstrap(rng):
    replicas = control_fit(rng).bootstrap(40, **SERIAL)
    estimates = {"yield": (replicas.samples[:, 0].mean(), replicas.errors["signal_yield"])}
    return estimates, {"samples": replicas.samples, "text": str(replicas)}


@case
def bandwidth_scan(rng):
    scan = control_fit(rng, method="kde").bandwidth_scan(3, n_replicas=3)
    return dict(enumerate(zip(scan.yields, scan.errors, strict=True))), scan.to_dict()


@case
def sweights(rng):
    weights = sp.fit(spectrum(rng, 3000, 600), gauss()).sweights()
    times = np.r_[rng.exponential(0.5, 3000), rng.exponential(1.5, 600)]
    lifetime = weights.estimate(lambda w: np.average(times, weights=w), n_replicates=64)
    histogram, covariance = weights.histogram(times, [0, 1, 2, 10])
    return {"lifetime": lifetime}, {"contents": histogram.values(), "covariance": covariance}


@case
def curves(rng):
    curves = control_fit(rng).curves(bins=12)
    errors = np.ptp(curves.binned_band, axis=0) / 2
    estimates = dict(enumerate(zip(curves.binned_background, errors, strict=True)))
    return estimates, {"pulls": curves.pulls, "band": curves.band}


@case
def exports_of_events(rng):
    fit = control_fit(rng)
    return {"poi": fit.poi}, {"pyhf": fit.to_pyhf(), "hs3": fit.to_hs3(bins=30)}


@case
def exports_of_channels(rng):
    fit = channels_fit(rng)
    with tempfile.TemporaryDirectory() as folder:
        card = fit.to_datacard(folder).read_text()
    return {"poi": fit.poi}, {"pyhf": fit.to_pyhf(), "hs3": fit.to_hs3(), "datacard": card}


def record(path, names):
    """Run the named cases, or all, each from the same seed."""
    results = {}
    for name in names or CASES:
        started = time.process_time()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", sp.SemiparamWarning)
            estimates, details = CASES[name](np.random.default_rng(SEED))
        results[name] = {
            "estimates": {key: list(map(float, pair)) for key, pair in estimates.items()},
            "details": details,
            "warnings": [str(w.message) for w in caught if w.category is sp.SemiparamWarning],
        }
        print(f"{name}: {time.process_time() - started:.1f} s", flush=True)
    path.write_text(json.dumps(results, indent=1, default=np.ndarray.tolist), encoding="utf-8")


def leaves(content, path=""):
    """Yield each number or text of nested JSON, with its path."""
    if isinstance(content, dict | list):
        for key, part in content.items() if isinstance(content, dict) else enumerate(content):
            yield from leaves(part, f"{path}/{key}")
    else:
        yield path, repr(content)  # which tells all floats apart, and makes NaN equal to NaN


def shift(before, after):
    """The change of a value or of its error, in errors; infinite if only one of them exists."""
    if after is None or np.isnan(before).tolist() != np.isnan(after).tolist():
        return math.inf
    return float(np.nan_to_num(np.abs(np.subtract(after, before)) / before[1]).max())


def compare(*paths):
    """Print how each case of the second file differs from the first; return whether all hold."""
    before, after = (json.loads(path.read_text(encoding="utf-8")) for path in paths)
    if missing := before.keys() ^ after.keys():
        print(f"In one file only, and not compared: {', '.join(sorted(missing))}")
    shared, n_identical, n_moved = [name for name in before if name in after], 0, 0
    for name in shared:
        old, new = dict(leaves(before[name])), dict(leaves(after[name]))
        if not (changed := [path for path in old | new if old.get(path) != new.get(path)]):
            n_identical += 1
            continue
        estimates = before[name]["estimates"].items()
        shifts = {key: shift(pair, after[name]["estimates"].get(key)) for key, pair in estimates}
        worst = max(shifts, key=shifts.get)
        n_moved += shifts[worst] > TOLERANCE
        print(
            f"{name}: {shifts[worst]:.2g} errors in {worst}"
            f"{', TOO FAR' * (shifts[worst] > TOLERANCE)}; "
            f"{len(changed)} of {len(old)} entries differ, first {changed[0]}"
        )
    print(f"{n_identical} of {len(shared)} identical; {n_moved} beyond {TOLERANCE} errors")
    return bool(shared) and not n_moved


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    commands = parser.add_subparsers(dest="command", required=True)
    recording, comparing = commands.add_parser("record"), commands.add_parser("compare")
    recording.add_argument("file", type=Path)
    recording.add_argument("cases", nargs="*", help=", ".join(CASES))
    comparing.add_argument("files", type=Path, nargs=2)
    arguments = parser.parse_args()
    if arguments.command == "compare":
        sys.exit(not compare(*arguments.files))
    if unknown := set(arguments.cases) - CASES.keys():
        parser.error(f"There are no cases {sorted(unknown)}.")
    record(arguments.file, arguments.cases)
