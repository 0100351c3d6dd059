"""Draw the figures of docs/method.md and the README: ``python benchmarks/figures.py``."""

import contextlib
import re
import runpy
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from backgrounds import BACKGROUNDS, bump, shape
from common import SEED

import zfit_semiparam as sp
from zfit_semiparam._background.adaptive import shape_of_control
from zfit_semiparam._background.knots import place_knots
from zfit_semiparam._background.spectrum import spectrum_of
from zfit_semiparam._cells.sample import Sample

REPOSITORY = Path(__file__).resolve().parent.parent
FIGURES = REPOSITORY / "docs" / "figures"
TRUTH = {"color": "firebrick", "linewidth": 1, "label": "true background", "zorder": 2.5}


def control(panel, rng):
    """The spline that a control alone gives."""
    size, n_bins = 6000, 100
    truth = shape(
        lambda x: np.exp(-2 * x) + 1.2 * bump(x, 0.3, 0.012) + 0.25 * bump(x, 0.7, 0.06), 0, 1
    )
    sample, x = Sample(truth.draw(rng, size)), np.linspace(0, 1, 600)[:, None]
    counts, edges = np.histogram(sample.points, n_bins, (0, 1))
    centres = (edges[1:] + edges[:-1]) / 2
    panel.errorbar(centres, counts, counts**0.5, fmt="k.", ms=4, lw=0.6, label="control")

    spline = shape_of_control(sample, truth.box)
    origin = np.zeros(len(spline.basis))
    draws = rng.multivariate_normal(origin, np.linalg.inv(spline.penalty(origin)[2]), 1000)
    sizes = rng.poisson(size, (len(draws), 1)) / n_bins
    band = np.quantile(sizes * [spline.table(theta)(x) for theta in draws], [0.16, 0.84], axis=0)
    panel.fill_between(x[:, 0], *band, color="C1", alpha=0.35, lw=0, label="± 1σ")
    panel.plot(x, size / n_bins * spline.table(origin)(x), "C1--", label="spline")
    panel.plot(x, size / n_bins * truth.table(x), **TRUTH)
    knots = place_knots(spectrum_of(sample, truth.box[0], (), ()))
    panel.plot(knots, np.full(len(knots), 5), "|", color="C0", ms=9, label="knots")
    panel.set(xlim=(0, 1), ylim=0, xlabel="m [GeV]", ylabel="events / 0.01 GeV")
    panel.set_title("A control: supple only where it shows structure")
    panel.legend(frameon=False)


def sidebands(panel, rng):
    """A fit across a window."""
    import zfit

    size, truth = 3000, BACKGROUNDS["turn-on"]
    signal = zfit.pdf.Gauss(120.0, 6.0, zfit.Space("m", *truth.box[0], label="m [GeV]"))
    fit = sp.fit(np.append(truth.draw(rng, size), rng.normal(120, 6, 200)), signal, window="auto")
    x = truth.table.grid.points
    panel.plot(x, size * 5 * truth.table(x), **TRUTH)
    fit.plot(ax=panel, bins=52)
    panel.set_title("No control: the sidebands bridge a window")


def readme():
    """Its examples save their own figures."""
    text = (REPOSITORY / "README.md").read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(FIGURES):
        script = Path(folder) / "examples.py"
        script.write_text("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), "utf-8")
        runpy.run_path(str(script))


if __name__ == "__main__":
    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
    control(left, np.random.default_rng(SEED))
    sidebands(right, np.random.default_rng(SEED))
    figure.savefig(FIGURES / "method.png", dpi=100)
    readme()
