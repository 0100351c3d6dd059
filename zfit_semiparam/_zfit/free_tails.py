"""Any peak with free tails, as a zfit PDF."""

from __future__ import annotations

import secrets
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import tensorflow as tf
import zfit
import zfit.z.numpy as znp
from zfit.core.serialmixin import SerializableMixin
from zfit.models.basefunctor import FunctorMixin

from .._cells.table import Grid, Table
from .._cells.transforms import box_of
from .._exceptions import SemiparamError
from .._functions import warping
from .densities import table_of_pdf
from .tensors import in_numpy


class FreeTails(FunctorMixin, zfit.pdf.BasePDF, SerializableMixin):
    """A peak whose tails, on either side, the fit determines.

    Beyond 1.5 widths its flanks are stretched or squeezed smoothly, anywhere from lighter than
    the core's to a power law. With all its own parameters at zero it is the core, and they have no
    limits. A wide prior holds what the data cannot tell, which so enters the error. `fit` applies
    it; in a zfit loss of your own, give ``constraints``.

    Parameters
    ----------
    core
        A zfit PDF with one peak in one observable, such as a Gaussian, a Voigtian or a `Template`.
        Its parameters may float.
    extended, name, label
        As for any zfit PDF. By default the yield and the label are the core's.

    Examples
    --------
    >>> import numpy as np, zfit, zfit_semiparam as sp
    >>> rng, obs = np.random.default_rng(1), zfit.Space("m", 0, 1)
    >>> data = np.r_[rng.random(5000), 0.5 + 0.015 * rng.standard_t(4, 10_000)]
    >>> core = zfit.pdf.Gauss(0.5, zfit.Parameter("width", 0.015, 0.005, 0.05), obs=obs)
    >>> fit = sp.fit(data, sp.FreeTails(core))
    >>> fit.valid, abs(fit.signal_yield - 10_000) < 2 * fit.signal_yield_error
    (True, True)
    """

    def __init__(
        self, core: Any, *, extended: Any = None, name: str | None = None, label: str | None = None
    ) -> None:
        if not isinstance(core, zfit.pdf.BasePDF):
            raise SemiparamError(
                f"FreeTails wraps an unbinned zfit PDF, not {type(core).__name__}. For "
                "simulation, wrap sp.Template(sample, obs)."
            )
        if core.n_obs > 1:
            raise SemiparamError(
                f"FreeTails takes one observable, not {core.n_obs}; wrap one factor of a product."
            )
        if isinstance(core, FreeTails):
            raise SemiparamError("The tails of this PDF are free already.")
        token = secrets.token_hex(3)
        modes = [
            zfit.Parameter(f"tail_{token}_{side}_{i}", 0.0, stepsize=0.1)
            for side in ("left", "right")
            for i in range(warping.N_MODES // 2)
        ]
        if label is None and core.label not in (core.name, type(core).__name__):
            label = core.label
        size = core.get_yield() if extended is None else extended
        self._assemble(core, modes, extended=size, norm=core.norm, name=name, label=label)

    def _assemble(self, core: Any, modes: Sequence[Any], **options: Any) -> None:
        self.core, self._modes = core, list(modes)
        (self._limits,) = box_of(core.space)
        super().__init__(
            models=[core],
            params={f"tail_{i}": mode for i, mode in enumerate(modes)},
            **{**options, "obs": core.space, "name": options["name"] or "FreeTails"},
        )
        zeros = np.zeros(len(modes))
        self._prior = zfit.constraint.GaussianConstraint(self._modes, zeros, sigma=zeros + 1)
        try:
            table = table_of_pdf(core, core.space)
        except SemiparamError:  # such as a scanned peak that starts off the range
            ends = np.clip(self._limits, -1e3, 1e3)
            self._first_place = ends.mean(), np.ptp(ends)
        else:
            grid = table.grid
            self._first_place = warping.place_of(grid.nodes[0], grid.volumes, table.values)

    @classmethod
    def _from_parts(cls, *parts: Any, **options: Any) -> Self:
        pdf = cls.__new__(cls)
        pdf._assemble(*parts, **options)
        return pdf

    @property
    def constraints(self) -> list[Any]:
        """The tails' prior and any constraints of the core, as a list for any zfit loss."""
        return [*getattr(self.core, "constraints", ()), self._prior]

    def copy(self, **overrides: Any) -> Self:
        """Return a copy of the PDF that shares its parameters.

        ``core``, ``extended``, ``norm``, ``name`` and ``label`` may change.
        """
        options = {"core": self.core, "extended": self.get_yield(), "norm": self.norm}
        options |= {"name": self.name, "label": self.label}
        if overrides.pop("obs", self.space) != self.space or overrides.keys() - options.keys():
            raise SemiparamError(
                "A copy of FreeTails can change only core, extended, norm, name and label."
            )
        options |= overrides
        pdf = self._from_parts(options.pop("core"), self._modes, **options)
        pdf._prior = self._prior
        return pdf

    def _core_at(self, x: Any) -> Any:
        points = zfit.Data(x[:, None], obs=self.obs, guarantee_limits=True)
        # A PDF made of others may need each of them normalised.
        norm = None if hasattr(self.core, "models") else False
        return znp.maximum(tf.reshape(self.core.pdf(points, norm=norm), [-1]), 0.0)

    def _place(self) -> tuple[Any, Any]:
        """The core's centre and width, found roughly and then on nodes that follow it."""
        place = self._first_place
        for _ in range(2):
            fixed = (tf.stop_gradient(tf.convert_to_tensor(x, tf.float64)) for x in place)
            nodes, weights = warping.nodes_round(next(fixed), next(fixed), self._limits, znp)
            place = warping.place_of(nodes, weights, self._core_at(nodes), znp)
        return place

    def _at(self, x: Any, place: tuple[Any, Any], params: dict[str, Any]) -> Any:
        (centre, width), modes = place, tf.stack([params[key] for key in self.params])
        return self._core_at(centre + width * warping.warped((x - centre) / width, modes, znp))

    def _on_nodes(self, limits: Any, params: dict[str, Any]) -> tuple[Any, Any, Any]:
        """Nodes between the limits, their weights, and the density there."""
        ends = [tf.reshape(tf.cast(side, tf.float64), []) for side in limits.v1.limits]
        centre, width = place = self._place()
        fixed = tf.stop_gradient(centre), tf.stop_gradient(width)
        nodes, weights = warping.nodes_round(*fixed, ends, znp)
        return nodes, weights, self._at(nodes, place, params)

    @zfit.supports()
    def _unnormalized_pdf(self, x: Any, params: dict[str, Any]) -> Any:
        return self._at(x[0], self._place(), params)

    @zfit.supports()
    def _analytic_integrate(self, limits: Any, norm: Any, params: dict[str, Any]) -> Any:
        _, weights, heights = self._on_nodes(limits, params)
        return tf.reduce_sum(weights * heights, keepdims=True)

    @zfit.supports()
    def _sample(self, n: Any, limits: Any, params: dict[str, Any]) -> Any:
        def draw(count: Any, seed: Any, nodes: np.ndarray, heights: np.ndarray) -> np.ndarray:
            rng = np.random.default_rng((seed * 2**53).astype(np.int64))
            return Table(Grid([nodes]), heights).draw(rng, int(count.item()))

        nodes, _, heights = self._on_nodes(limits, params)
        seed = zfit.z.random.uniform(shape=(2,))  # so that zfit.settings.set_seed governs it
        return in_numpy(draw, [n, seed, nodes, heights], (tf.float64, [None, 1]))
