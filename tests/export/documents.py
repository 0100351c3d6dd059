"""The likelihood of an HS3 document, by the standard's definitions, for where ROOT is absent."""

import numpy as np
from iminuit import Minuit
from scipy import special
from scipy.interpolate import CubicSpline

FUNCTIONS = {"exp": np.exp, "erf": special.erf, "pow": np.power, "sqrt": np.sqrt, "tanh": np.tanh}
FUNCTIONS |= {"min": np.minimum, "max": np.maximum}


def crystal_ball(t, alpha, n):
    with np.errstate(all="ignore"):
        tail = (n / alpha) ** n * np.exp(-(alpha**2) / 2) * (n / alpha - alpha - t) ** -n
    return np.where(t > -alpha, np.exp(-t * t / 2), tail)


class Values(dict):
    """Every node's value, at some values of the variables; evaluated when it is asked for."""

    def __init__(self, document, variables):
        super().__init__(FUNCTIONS, **variables)
        self.document, self.variables = document, variables

    def at(self, **variables):
        return Values(self.document, self.variables | variables)

    def integral(self, name, axis):
        edges = self.document.edges[axis]
        return self.at(**{axis: (edges[1:] + edges[:-1]) / 2})[name] @ np.diff(edges)

    def density(self, name, axis):
        """Normalised in the observable's range."""
        if self.document.nodes[name]["type"] == "weighted_sum_dist":
            return self[name] / self.integral(name, axis)
        x = np.linspace(*self.document.edges[axis][[0, -1]], 2001)
        return self[name] / np.trapezoid(self.at(**{axis: x})[name], x)

    def __missing__(self, name):
        self[name] = value = self.evaluate(self.document.nodes[name])
        return value

    def evaluate(self, node):
        def own(*keys):
            return [self[node[key]] for key in keys]

        match node["type"]:
            case "generic_function":
                return eval(node["code"], {"__builtins__": {}}, self)  # noqa: S307
            case "histogram":
                return node["heights"][node["inner"].searchsorted(self[node["axis"]], "right")]
            case "interpolation":
                (nominal,), ((high,), (amount,)) = own("nom"), (node["high"], node["vars"])
                return nominal + self[amount] * (self[high] - nominal)
            case "integral":
                return self.integral(node["integrand"], *node["variables"])
            case "spline":
                return CubicSpline(node["x0"], node["y0"])(*own("x"))
            case "sum":
                return sum(self[name] for name in node["summands"])
            case "product":
                return self[node["factors"][0]] * self[node["factors"][1]]
            case "weighted_sum_dist":
                pairs = zip(node["coefficients"], node["samples"], strict=True)
                return sum(self[size] * self[shape] for size, shape in pairs)
            case "gaussian_dist":
                x, mean, sigma = own("x", "mean", "sigma")
                return np.exp(-0.5 * ((x - mean) / sigma) ** 2)
            case "exponential_dist":
                return np.exp(-self[node["c"]] * self[node["x"]])
            case "crystalball_dist":
                x, mean, sigma, alpha, n = own("m", "m0", "sigma", "alpha", "n")
                return crystal_ball((x - mean) / sigma * np.sign(alpha), abs(alpha), n)
            case "crystalball_doublesided_dist":
                x, mean, left, right = own("m", "m0", "sigma_L", "sigma_R")
                below = crystal_ball((x - mean) / left, *own("alpha_L", "n_L"))
                above = crystal_ball((mean - x) / right, *own("alpha_R", "n_R"))
                return np.where(x < mean, below, above)
        raise AssertionError(node["type"])


class Document:
    def __init__(self, content):
        listed = [*content["functions"], *content["distributions"]]
        self.nodes = {node["name"]: dict(node) for node in listed}
        for node in self.nodes.values():
            if "expression" in node:
                node["code"] = compile(node["expression"], node["name"], "eval")
            elif "data" in node:
                (axis,) = node["data"]["axes"]
                node.update(axis=axis["name"], inner=np.array(axis["edges"][1:-1]))
                node["heights"] = np.array(node["data"]["contents"])
        variables = content["parameter_points"][0]["parameters"]
        self.starts = {own["name"]: own["value"] for own in variables}
        assert len(self.nodes | self.starts) == len(listed) + len(variables)
        self.floating = {own["name"]: own for own in variables if "err" in own}
        (self.poi,) = content["analyses"][0]["parameters_of_interest"]
        (likelihood,), data = content["likelihoods"], {d["name"]: d for d in content["data"]}
        self.edges = {d["axes"][0]["name"]: np.array(d["axes"][0]["edges"]) for d in data.values()}
        models = [self.nodes[name]["factors"] for name in likelihood["distributions"]]
        self.constraints = {name for factors in models for name in factors[1:]}
        self.channels = [
            (factors[0], own["axes"][0]["name"], np.array(own.get("entries") or own["contents"]))
            for factors, own in zip(models, map(data.get, likelihood["data"]), strict=True)
        ]

    def values(self, **variables):
        return Values(self, self.starts | variables)

    def __call__(self, x):
        values = self.values(**dict(zip(self.floating, x, strict=True)))
        total = -sum(np.log(values[name]) for name in self.constraints)
        for name, axis, data in self.channels:
            if (node := self.nodes[name])["type"] == "mixture_dist":
                at, sizes = (
                    values.at(**{axis: data[:, 0]}),
                    [values[n] for n in node["coefficients"]],
                )
                densities = [at.density(summand, axis) for summand in node["summands"]]
                total += sum(sizes) - np.log(np.maximum(np.dot(sizes, densities), 1e-300)).sum()
            else:
                edges = self.edges[axis]
                expected = values.at(**{axis: (edges[1:] + edges[:-1]) / 2})[name] * np.diff(edges)
                total += special.kl_div(data, np.maximum(expected, 1e-30)).sum()
        return total

    def fit(self):
        """The value and error of each floating variable."""
        minuit = Minuit(
            self, [self.starts[name] for name in self.floating], name=list(self.floating)
        )
        minuit.errordef, minuit.tol, minuit.strategy = Minuit.LIKELIHOOD, 0.01, 1
        minuit.errors = [own["err"] for own in self.floating.values()]
        minuit.limits = [(own["min"], own["max"]) for own in self.floating.values()]
        minuit.migrad().hesse()
        assert minuit.valid
        return {name: (minuit.values[name], minuit.errors[name]) for name in self.floating}
