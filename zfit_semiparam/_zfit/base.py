"""What every PDF made from a sample shares: evaluation, integrals, sampling and copying."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import tensorflow as tf
import zfit
import zfit.z.numpy as znp
from zfit.core.serialmixin import SerializableMixin

from .._cells.table import Grid, Table, hat_integrals
from .._cells.transforms import PerAxis
from .._exceptions import SemiparamError
from .._kernel.direct_sum import DirectSum
from .tensors import RecentResults, constant, in_numpy
from .transformed import TransformedPDF

_VECTOR = (tf.float64, [None])
_ZFIT_OPTIONS = {"obs", "extended", "norm", "name", "label"}


class Resampled:
    """A PDF whose ``_sample_arrays`` a bootstrap replica of a zfit loss replaces."""

    _stand_ins: Sequence[Any] | None = None

    @contextlib.contextmanager
    def _standing_in(self, tensors: Sequence[Any]) -> Iterator[None]:
        """Trace with these in place of ``_sample_arrays``, so one graph serves every replica."""
        self._stand_ins = tensors
        try:
            yield
        finally:
            self._stand_ins = None


class DensityPDF(Resampled, zfit.pdf.BasePDF, SerializableMixin):
    """A normalised density, linear in a vector of values: a table's nodes or a sum's weights.

    A subclass gives ``_assemble``, which constructs it from finished parts without estimating
    anything, and ``_parts``, which returns those parts. Copying and saving rest on the two.
    """

    def _set_up(
        self,
        density: Table | DirectSum,
        transforms: PerAxis,
        params: Sequence[Any] = (),
        **options: Any,
    ) -> None:
        """Finish construction; ``options`` are zfit's obs, extended, norm, name and label."""
        self._density, self._transforms = density, transforms
        self._at_points = RecentResults(density)
        self._stencil = RecentResults(density.grid.stencil) if isinstance(density, Table) else None
        zfit.pdf.BasePDF.__init__(
            self, params={f"shape_{i}": param for i, param in enumerate(params)}, **options
        )

    @property
    def transform(self) -> Any:
        """The transform; with several observables, a tuple of them that also has ``apply``."""
        return self._transforms[0] if self.n_obs == 1 else self._transforms

    @property
    def transformed(self) -> TransformedPDF:
        """The same density, with the same parameters and yield, on the transformed observable."""
        return TransformedPDF(self, self._transforms)

    @property
    def constraints(self) -> list[Any]:
        """The constraints to give to the loss; none where the shape is fixed."""
        return []

    def copy(self, **overrides: Any) -> Self:
        """Return a copy of the PDF that shares its parameters.

        ``extended``, ``norm``, ``name`` and ``label`` may change.
        """
        options = {
            "obs": self.space,
            "extended": self.get_yield(),
            "norm": self.norm,
            "name": self.name,
            "label": self.label,
        }
        return self._copy({**options, **overrides})

    def _keeps_density(self, options: dict[str, Any]) -> bool:
        return options["obs"] == self.space and set(options) == _ZFIT_OPTIONS

    def _copy(self, options: dict[str, Any]) -> Self:
        if not self._keeps_density(options):
            raise SemiparamError(
                f"A copy of this {type(self).__name__} can change only extended, norm, name and "
                "label."
            )
        return self._from_parts(*self._parts(), **options)

    @classmethod
    def _from_parts(cls, *parts: Any, **options: Any) -> Self:
        pdf = cls.__new__(cls)
        pdf._assemble(*parts, **options)
        return pdf

    def _sample_arrays(self) -> list[np.ndarray]:
        """The arrays that depend on the control sample, the density's values first."""
        return [self._density.values]

    def _sample_tensors(self) -> Sequence[Any]:
        return self._stand_ins or [constant(array) for array in self._sample_arrays()]

    def _values(self, params: dict[str, Any]) -> Any:
        return self._sample_tensors()[0]

    @zfit.supports()
    def _unnormalized_pdf(self, x: Any, params: dict[str, Any]) -> Any:
        points = x.value()
        if not params and self._stand_ins is None:
            return in_numpy(self._at_points, [points], _VECTOR)
        if self._stencil is None:
            return in_numpy(
                lambda at, values: replace(self._density, values=values)(at),
                [points, self._values(params)],
                _VECTOR,
            )
        return _interpolate(self._stencil, points, self._values(params), self.n_obs)

    @zfit.supports()
    def _analytic_integrate(self, limits: Any, norm: Any, params: dict[str, Any]) -> Any:
        return self._integral(None, limits, params)

    @zfit.supports()
    def _partial_analytic_integrate(
        self, x: Any, limits: Any, norm: Any, params: dict[str, Any]
    ) -> Any:
        return self._integral(x, limits, params)

    def _integral(self, x: Any, limits: Any, params: dict[str, Any]) -> Any:
        """Integrate over the observables of ``limits``, with the others at ``x``."""
        density, values = self._density, self._values(params)
        lower, upper = (tf.reshape(tf.cast(side, tf.float64), [-1]) for side in limits.v1.limits)
        axes = [self.obs.index(name) for name in limits.obs]
        kept = [axis for axis in range(self.n_obs) if axis not in axes]
        points = (
            tf.stack([x[self.obs[axis]] for axis in kept], axis=1)
            if kept
            else tf.zeros((1, 0), tf.float64)
        )
        if isinstance(density, DirectSum):

            def integrate(at: np.ndarray, weights: np.ndarray, *sides: np.ndarray) -> np.ndarray:
                box = np.array(density.box)
                box[axes] = np.transpose(sides)
                return replace(density, values=weights).partial(at, kept, tuple(map(tuple, box)))

            return in_numpy(
                integrate, [points, values, lower, upper], (tf.float64, points.shape[:1])
            )
        values = tf.reshape(values, density.grid.shape)
        for position, axis in sorted(enumerate(axes), key=lambda pair: -pair[1]):
            weights = hat_integrals(density.grid.nodes[axis], lower[position], upper[position], znp)
            values = tf.tensordot(values, weights, [[axis], [0]])
        values = tf.reshape(values, [-1])
        if not kept:
            return values
        return _interpolate(
            Grid([density.grid.nodes[axis] for axis in kept]).stencil, points, values, len(kept)
        )

    @zfit.supports()
    def _sample(self, n: Any, limits: Any, params: dict[str, Any]) -> Any:
        def draw(
            count: np.ndarray, seed: np.ndarray, values: np.ndarray, *sides: np.ndarray
        ) -> np.ndarray:
            rng = np.random.default_rng((seed * 2**53).astype(np.int64))
            return replace(self._density, values=values).draw_within(
                rng, int(count.item()), tuple(zip(*sides, strict=True))
            )

        seed = zfit.z.random.uniform(shape=(2,))  # so that zfit.settings.set_seed governs it
        return in_numpy(
            draw,
            [n, seed, self._values(params), *limits.v1.limits],
            (tf.float64, [None, self.n_obs]),
        )


def _interpolate(stencil: Any, points: Any, values: Any, n_axes: int) -> Any:
    shape = [2**n_axes, None]
    index, weight = in_numpy(stencil, [points], (tf.int64, shape), (tf.float64, shape))
    # Adding zero turns the sparse gradient of the gather into a dense one, which Hessians need.
    return tf.reduce_sum(tf.gather(values + 0.0, index) * weight, axis=0)


def own_pdfs(model: Any) -> list[DensityPDF]:
    """Return our estimated PDFs anywhere inside a zfit model, once each."""
    return nested_in(model, DensityPDF)


def nested_in(model: Any, kind: Any) -> list[Any]:
    """The outermost PDFs of some kind anywhere inside a zfit model, once each."""
    if isinstance(model, kind):
        return [model]
    return distinct(pdf for part in getattr(model, "models", ()) for pdf in nested_in(part, kind))


def distinct(objects: Iterable[Any]) -> list[Any]:
    """Each object once, by identity: zfit's objects need not compare as plain values do."""
    return list({id(item): item for item in objects}.values())
