"""The results that are saved in the tests, and what of them must come back.

Run as a script, it describes the files that it is given, in a process without TensorFlow.
"""

import hashlib
import json
import sys

import numpy as np

import zfit_semiparam as sp


def fit_of_channels():
    """Free tails, a template and a constraint; the bootstrap and a few calls have been made."""
    import zfit

    rng, obs = np.random.default_rng(1), zfit.Space("m", 0, 1)
    size, efficiency = zfit.Parameter("size", 300.0), zfit.Parameter("efficiency", 0.5)
    product = zfit.ComposedParameter(
        "product", lambda n, e: n * e, params=[size, efficiency], unpack_params=True
    )
    core = zfit.pdf.Gauss(zfit.Parameter("mean", 0.35), 0.02, obs)
    signals = {
        "tails": sp.FreeTails(core, extended=size),
        "template": sp.Template(rng.normal(0.35, 0.02, 3000), obs, extended=product),
    }
    channels = [
        sp.Channel(np.r_[rng.random(1500), rng.normal(0.35, 0.02, n)], signal, name=name)
        for (name, signal), n in zip(signals.items(), (300, 150), strict=True)
    ]
    constraint = zfit.constraint.GaussianConstraint(efficiency, 0.5, sigma=0.05)
    fit = sp.fit_channels(channels, poi=size, constraints=constraint)
    fit.bootstrap(4, seed=1, progress=False)
    return fit


def scan_of_masses():
    import zfit

    rng, mean = np.random.default_rng(1), zfit.Parameter("mean", 0.5)
    data = np.histogram(np.r_[rng.random(2000), rng.normal(0.5, 0.02, 60)], 100, (0, 1))
    signal = zfit.pdf.Gauss(mean, 0.02, zfit.Space("m", 0, 1))
    scan = sp.scan(data, signal, over=mean, values=np.linspace(0.4, 0.6, 9), progress=False)
    scan.global_significance()
    return scan


def numbers_of(result):
    numbers = {"dict": {**result.to_dict(), "package_version": None}}
    if isinstance(result, sp.Scan):
        return {**numbers, "global": result.global_significance().p_value}
    curves = [*result.curves(), result.curves(summed=True), result.curves(summed="weighted")]
    return {
        **numbers,
        "nll": result.nll,
        "covariance": result.covariance().tolist(),
        "of_product": result.covariance(["product", "size"]).tolist(),
        "interval": list(result.interval()),
        "limits": [result.upper_limit(), *result.expected_limits()],
        "significance": result.significance(two_sided=True).p_value,
        "profile": result.profile().delta_nll_stat.tolist(),
        "contour": result.contour("size", "efficiency").tolist(),
        "impacts": result.impacts().to_dict(),
        "curves": [[c.data.max(), c.fit.max(), c.band.min(), c.ylabel] for c in curves],
    }


def description_of(result):
    """The numbers, the table, and a digest of each figure's pixels."""
    figures = [result.plot()]
    if isinstance(result, sp.SemiparamFit):
        options = {"labels": "m [GeV]", "lower": "subtracted", "log": True}
        figures += [result.channels["tails"].plot(**options), result.profile().plot()]
    for figure in figures:
        figure.canvas.draw()
    pixels = [hashlib.sha256(figure.canvas.buffer_rgba()).hexdigest() for figure in figures]
    return {"numbers": numbers_of(result), "table": repr(result), "pixels": pixels}


if __name__ == "__main__":
    print(json.dumps([description_of(sp.load(path)) for path in sys.argv[1:]]))
    assert not {"zfit", "tensorflow"} & set(sys.modules)
