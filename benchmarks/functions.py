"""The hand-picked background functions that we are compared with."""

import numpy as np
from numpy.polynomial import legendre
from scipy import special, stats


class Function:
    """A background function in a histogram's bins, fitted by Fisher scoring and nothing of ours."""

    def __init__(self, family, order, edges):
        nodes, weights = legendre.leggauss(4)
        halves = np.diff(edges)[:, None] / 2
        x, self.weights = edges[:-1, None] + halves * (1 + nodes), halves * weights
        self.family, self.order, self.is_linear = family, order, family == "Bernstein"

        def powers(t, degree):
            return legendre.legvander(2 * (t - t.min()) / np.ptp(t) - 1, degree)

        if self.is_linear:
            share = (x[..., None] - edges[0]) / np.ptp(edges)
            self.basis = stats.binom.pmf(np.arange(order + 1), order, share)
        elif family == "dijet function":  # at √s = 13 TeV
            end = powers(np.log1p(-x / 13_000), 1)[..., 1:]
            self.basis = np.concatenate((powers(np.log(x), order - 1), end), axis=-1)
        else:
            self.basis = powers(x if family == "exp(polynomial)" else np.log(x), order)

    def mean(self, counts):
        """Its fit without signal, in each bin."""
        self.fit(counts, np.eye(len(counts))[0], held=0.0)
        return self._mean

    def fit(self, counts, signal, held=None):
        """The deviance, the signal's yield and its error; the yield floats unless it is held."""
        widths = self.weights.sum(axis=1)
        mean_basis = (self.basis * self.weights[..., None]).sum(axis=1) / widths[:, None]
        target, root = (counts + 0.5) / widths, np.sqrt(counts + 0.5)
        target, root = (target, widths / root) if self.is_linear else (np.log(target), root)
        theta = np.append(
            np.linalg.lstsq(mean_basis * root[:, None], target * root)[0], held or 0.0
        )
        for _ in range(30):
            density = self.basis @ theta[:-1]
            density = density if self.is_linear else np.exp(density.clip(max=50))
            slopes = self.weights * (1 if self.is_linear else density)
            mean = np.maximum((density * self.weights).sum(axis=1) + theta[-1] * signal, 1e-9)
            jacobian = np.column_stack((np.einsum("bn,bnk->bk", slopes, self.basis), signal))
            information = (jacobian.T / mean) @ jacobian
            information[-1, -1] += 1e30 * (held is not None)
            covariance, self._mean = np.linalg.inv(information), mean
            score = jacobian.T @ (counts / mean - 1)
            theta += covariance @ score
            if score @ covariance @ score < 1e-4:
                deviance = 2 * special.kl_div(counts, mean).sum()
                return deviance, theta[-1], np.sqrt(covariance[-1, -1])
        return np.inf, 0.0, 1.0
