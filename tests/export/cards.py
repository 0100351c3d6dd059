"""A datacard's likelihood, from its files and from Combine's manual alone.

The manual's "Template shape uncertainties": the fractions of the bins (for shapeN their
logarithms) are interpolated by a sixth-order polynomial within ±1 and linearly beyond, in the
nuisance times the number in the card. The templates' integrals act as an asymmetric lnN.
"""

from pathlib import Path

import numpy as np
import uproot
from iminuit import Minuit
from scipy import special


def interpolated(theta, down, up):
    """The change at theta, given those at -1 and +1."""
    if abs(theta) > 1:
        return abs(theta) * (up if theta > 0 else down)
    return (
        (up - down) * theta + (up + down) * (3 * theta**6 - 10 * theta**4 + 15 * theta**2) / 8
    ) / 2


def log_normal(theta, down, up):
    """Combine's asymPow, which passes from one side's kappa to the other's within ±0.5."""
    x = min(max(2 * theta, -1), 1)
    step = x * (3 * x**4 - 10 * x**2 + 15) / 8
    return np.exp(theta * (np.log(up / down) + step * np.log(up * down)) / 2)


class Card:
    def __init__(self, path):
        self.lines = [line.split() for line in Path(path).read_text().splitlines()]
        lines = [line for line in self.lines if line[0][0] not in "#-"]
        first = [line[0] for line in lines].index("rate")
        (channels, observed), (bins, names, numbers, rates) = (
            [line[1:] for line in part] for part in (lines[4:6], lines[first - 3 : first + 1])
        )
        _, _, _, file, nominal, varied = lines[3]
        with open(Path(path).parent / file, "rb") as raw, uproot.open(raw) as root:
            stored = {
                key: root[key].values().astype(np.float32).astype(float)  # as Combine casts them
                for key in root.keys(cycle=False, filter_classname="TH1*")
            }

        def histogram(pattern, channel, process, systematic=""):
            key = pattern.replace("$CHANNEL", channel).replace("$PROCESS", process)
            return stored[key.replace("$SYSTEMATIC", systematic)]

        self.data = {name: histogram(nominal, name, "data_obs") for name in channels}
        totals = [counts.sum() for counts in self.data.values()]
        np.testing.assert_allclose(totals, np.array(observed, float), rtol=1e-6)
        self.processes = {}
        for channel, name, number, rate in zip(bins, names, numbers, rates, strict=True):
            contents = histogram(nominal, channel, name)
            np.testing.assert_allclose(contents.sum(), float(rate), rtol=1e-6)
            assert (channel, name) not in self.processes
            assert contents.min() > 0
            own = {"contents": contents, "norms": [], "shapes": []}
            self.processes[channel, name] = {**own, "factors": ["r"] * (int(number) <= 0)}
        self.starts, self.limits, self.nuisances, self.frozen = {"r": 1.0}, {}, [], []
        for name, kind, *rest in lines[first + 1 :]:
            if kind == "edit":
                assert (name, rest[0]) == ("nuisance", "freeze")
                self.frozen.append(rest[1])
            elif kind == "rateParam":
                self.processes[rest[0], rest[1]]["factors"].append(name)
                self.starts[name] = float(rest[2])
                self.limits[name] = tuple(map(float, rest[3].strip("[]").split(",")))
            else:
                assert kind in ("lnN", "shapeN")
                assert name not in self.starts
                self.nuisances.append(name)
                self.starts[name], self.limits[name] = 0.0, (-7, 7)
                for (place, own), effect in zip(self.processes.items(), rest, strict=True):
                    if effect != "-" and kind == "lnN":
                        own["norms"].append((name, *map(float, effect.split("/"))))
                    elif effect != "-":
                        sides = [histogram(varied, *place, name + side) for side in ("Down", "Up")]
                        kappas = [side.sum() / own["contents"].sum() for side in sides]
                        logs = [
                            np.log(side / kappa / own["contents"])
                            for side, kappa in zip(sides, kappas, strict=True)
                        ]
                        own["shapes"].append((name, float(effect), *logs))
                        own["norms"].append((name, *(k ** float(effect) for k in kappas)))
        counts = len(channels), len(set(names)) - 1, len(self.nuisances)
        assert [(line[0], int(line[1])) for line in lines[:3]] == list(
            zip(("imax", "jmax", "kmax"), counts, strict=True)
        )
        assert len(set(zip(names, numbers, strict=True))) == len(set(names)) == len(set(numbers))

    def __call__(self, x):
        values = dict(zip(self.starts, x.tolist(), strict=True))
        expected = dict.fromkeys(self.data, 0.0)
        for (channel, _), own in self.processes.items():
            change = sum(interpolated(values[n] * k, *sides) for n, k, *sides in own["shapes"])
            fractions = own["contents"] * np.exp(change - np.max(change))
            rate = own["contents"].sum() * np.prod([values[name] for name in own["factors"]])
            rate *= np.prod([log_normal(values[name], *sides) for name, *sides in own["norms"]])
            expected[channel] += rate * fractions / fractions.sum()
        total = sum(values[name] ** 2 / 2 for name in self.nuisances)
        for name, counts in self.data.items():
            total += special.kl_div(counts, np.maximum(expected[name], 1e-30)).sum()
        return total

    def fit(self):
        """The value and error of r, from Combine's start and within the card's limits."""
        command = next(line for line in self.lines if "MultiDimFit" in line)
        lower, upper = (float(command[command.index(flag) + 1]) for flag in ("--rMin", "--rMax"))
        minuit = Minuit(self, np.array(list(self.starts.values())), name=list(self.starts))
        minuit.errordef, minuit.tol = Minuit.LIKELIHOOD, 0.02
        minuit.errors = [0.01 * (upper - lower), *[0.01] * (len(self.starts) - 1)]
        for name, limits in {**self.limits, "r": (lower, upper)}.items():
            minuit.limits[name], minuit.fixed[name] = limits, name in self.frozen
        minuit.values["r"] = min(1.0, upper / 2)
        minuit.migrad().hesse()
        assert minuit.valid
        return minuit.values["r"], minuit.errors["r"]
