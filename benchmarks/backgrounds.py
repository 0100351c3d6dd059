"""The true backgrounds and signals of the toys: the paper's, and those that analyses meet."""

import dataclasses

import numpy as np
from scipy import special, stats

from zfit_semiparam._cells.table import Grid, Table
from zfit_semiparam._toys.cases import CASES


@dataclasses.dataclass(frozen=True)
class Shape:
    """A density in a range."""

    table: Table
    box: tuple

    def draw(self, rng, n):
        """In order, which makes large toys several times faster."""
        levels = rng.standard_exponential(n + 1).cumsum()
        return np.interp(levels[:-1] / levels[-1], self.below, self.table.grid.nodes[0])[:, None]

    def __post_init__(self):
        object.__setattr__(self, "below", self.table.cumulative())

    def times(self, factor):
        (x,) = self.table.grid.nodes
        return Shape(Table(self.table.grid, self.table.values * factor(x)).normalised(), self.box)


def shape(density, lower, upper):
    x = np.linspace(lower, min(upper, 40) if np.isinf(upper) else upper, 20_001)
    return Shape(Table(Grid([x]), density(x)).normalised(), ((float(lower), float(upper)),))


def bump(x, centre, width):
    return np.exp(-0.5 * ((x - centre) / width) ** 2)


def argus(x):
    u = np.maximum(1 - (x / 5.29) ** 2, 0)
    return x * np.sqrt(u) * np.exp(-20 * u)


def paper_case(number):
    case = CASES[number]
    truth = np.reshape(case.exact.parameters, (-1, 3))[None, :, 0]
    return shape(
        lambda x: case.exact(x.clip(1e-9, 1 - 1e-9 if number != 5 else None)[:, None], truth)[0],
        *case.box[0],
    )


BACKGROUNDS = {
    **{f"case {number}": paper_case(number) for number in range(1, 6)},
    "diphoton": shape(lambda x: x**-4.5, 100, 160),
    "dijet": shape(lambda x: (1 - x / 13) ** 9.5 * x**-5.2, 1.1, 8),
    "turn-on": shape(lambda x: (1 + special.erf((x - 60) / 8)) * np.exp(-x / 50), 40, 300),
    "shoulder": shape(
        lambda x: np.exp(-(x - 5000) / 900) + 4 * special.expit((5140 - x) / 15), 5000, 5800
    ),
    "ARGUS": shape(argus, 5.2, 5.3),
    "ARGUS to its end": shape(argus, 5.2, 5.29),
    "peaking": shape(lambda x: np.exp(-x) + bump(x, 0.5, 0.02), 0, 1),
    "faint peak": shape(lambda x: np.exp(-x) + 0.3 * bump(x, 0.5, 0.02), 0, 1),
    "beside Z": shape(lambda x: stats.norm.pdf(x, 91, 4) + 1 / 111, 70, 181),
    "bumpy": shape(
        lambda x: (
            0.85 * stats.truncexpon(2, scale=0.5).pdf(x) + 0.15 * stats.norm.pdf(x, 0.22, 0.06)
        ),
        0,
        1,
    ),
    "wavy": shape(lambda x: 2 + np.sin(14 * x), 0, 1),
    "beside a line": shape(lambda x: np.exp(-x) + 20 * bump(x, 0.49, 0.001), 0, 1),
}


def signal_table(box, centre, width, kind="Gauss"):
    ((lower, upper),) = box
    if kind == "Breit-Wigner":
        x = np.linspace(lower, upper, 4001)
        return Table(Grid([x]), stats.cauchy.pdf(x, centre, width)).normalised()
    x = np.linspace(max(lower, centre - 7 * width), min(upper, centre + 7 * width), 1401)
    return Table(Grid([x]), bump(x, centre, width)).normalised()
