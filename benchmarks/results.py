"""What is asked of a finished fit: its CPU time as the channels grow. Run on one core.

python benchmarks/results.py [section ...]
"""

import sys
import tempfile
import time
import warnings
from unittest import mock

import numpy as np
from common import SEED, run_sections, verdict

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


if __name__ == "__main__":
    warnings.simplefilter("ignore", sp.SemiparamWarning)
    run_sections([growth, composed, figures], sys.argv[1:])
