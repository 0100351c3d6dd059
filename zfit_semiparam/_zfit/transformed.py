"""Any zfit PDF, seen in transformed space."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import tensorflow as tf
import zfit
from zfit.core.serialmixin import SerializableMixin
from zfit.models.basefunctor import FunctorMixin

from .._cells.transforms import (
    box_of,
    choose_transforms,
    finite_forward,
    interior,
    make_space,
    transformed_space,
)
from .._exceptions import SemiparamError
from .tensors import in_numpy


class TransformedPDF(FunctorMixin, zfit.pdf.BasePDF, SerializableMixin):
    """A PDF on ``y = transform.forward(x)``: ``g(y) = f(x) dx/dy``.

    It shares the parameters and the yield of ``pdf``, and passes integrals and sampling on to it.
    Its space is that of ``transform.apply(data)``.

    Parameters
    ----------
    pdf
        Any unbinned zfit PDF.
    transform
        A `Transform`, or one per axis.
    extended, norm, name, label
        As for any zfit PDF; by default they follow ``pdf``.

    Examples
    --------
    >>> import zfit, zfit_semiparam as sp
    >>> flat = zfit.pdf.Uniform(0, 1, obs=zfit.Space("m", 0, 1))
    >>> sp.TransformedPDF(flat, sp.Logit(0, 1)).pdf([0.0]).numpy().round(3)
    array([0.25])
    """

    def __init__(
        self,
        pdf: Any,
        transform: Any,
        *,
        extended: Any = None,
        norm: Any = None,
        name: str | None = None,
        label: str | None = None,
    ) -> None:
        if not isinstance(pdf, zfit.pdf.BasePDF):
            raise SemiparamError(
                f"TransformedPDF wraps an unbinned zfit PDF, not {type(pdf).__name__}."
            )
        self.wrapped, self._box = pdf, box_of(pdf.space)
        self._transforms = choose_transforms(transform, self._box)
        space = transformed_space(pdf.space, self._transforms)
        if norm is None and pdf.norm != pdf.space:
            norm = make_space(space.obs, box_of(transformed_space(pdf.norm, self._transforms)))
        super().__init__(
            models=[pdf],
            obs=space,
            params={},
            extended=pdf.get_yield() if extended is None else extended,
            norm=norm,
            name=name or f"Transformed{pdf.name}",
            label=label or pdf.label,
        )

    @property
    def transform(self) -> Any:
        """The transform; with several observables, a tuple of them that also has ``apply``."""
        return self._transforms[0] if self.n_obs == 1 else self._transforms

    @property
    def constraints(self) -> list[Any]:
        """The wrapped PDF's constraints, if it has any."""
        return getattr(self.wrapped, "constraints", [])

    def copy(self, **overrides: Any) -> TransformedPDF:
        """The same PDF, with any argument of the constructor replaced."""
        arguments = {
            "pdf": self.wrapped,
            "transform": self._transforms,
            "extended": self.get_yield() if self.is_extended else False,
        }
        arguments.update(name=self.name, label=self.label)
        if not {"pdf", "transform"} & set(overrides):
            arguments["norm"] = self.norm
        return TransformedPDF(**{**arguments, **overrides})

    def _per_axis(
        self, function: Callable[[int, np.ndarray], np.ndarray], names: Any, points: Any
    ) -> Any:
        """Apply ``function(axis, column)`` to the columns of ``points``, which have these names."""
        axes = [self.obs.index(name) for name in names]

        def apply(array: np.ndarray) -> np.ndarray:
            return np.column_stack(
                [function(axis, column) for axis, column in zip(axes, array.T, strict=True)]
            ).astype(float)

        return in_numpy(apply, [points], (tf.float64, points.shape))

    def _to_x(self, axis: int, y: np.ndarray) -> np.ndarray:
        return np.clip(self._transforms[axis].inverse(y), *interior(self._box[axis]))

    def _to_y(self, axis: int, x: np.ndarray) -> np.ndarray:
        return finite_forward(self._transforms[axis], x, self._box[axis])

    def _dx_dy(self, axis: int, y: np.ndarray) -> np.ndarray:
        lower, upper = self._to_y(axis, np.array(self._box[axis]))
        return np.exp(-self._transforms[axis].log_jacobian(self._to_x(axis, y))) * (
            (y >= lower) & (y <= upper)
        )

    def _original_names(self, names: Any) -> list[str]:
        return [self.wrapped.obs[self.obs.index(name)] for name in names]

    def _original_data(self, y: Any) -> tuple[Any, Any]:
        """The same events in x, and dx/dy at each."""
        points = y.value()
        data = zfit.Data(
            self._per_axis(self._to_x, y.obs, points),
            obs=self._original_names(y.obs),
            guarantee_limits=True,
        )
        return data, tf.reduce_prod(self._per_axis(self._dx_dy, y.obs, points), axis=1)

    def _original_limits(self, limits: Any) -> Any:
        sides = tf.stack([tf.reshape(tf.cast(side, tf.float64), [-1]) for side in limits.v1.limits])
        if (known := tf.get_static_value(sides)) is not None:
            box = tuple(
                tuple(self._to_x(self.obs.index(name), y))
                for name, y in zip(limits.obs, known.T, strict=True)
            )
            with tf.init_scope():
                return make_space(self._original_names(limits.obs), box)
        return zfit.Space(
            obs=self._original_names(limits.obs),
            limits=tf.unstack(self._per_axis(self._to_x, limits.obs, sides)),
        )

    @zfit.supports()
    def _unnormalized_pdf(self, x: Any) -> Any:
        data, slope = self._original_data(x)
        return self.wrapped.pdf(data) * slope

    @zfit.supports()
    def _integrate(self, limits: Any, norm: Any, options: Any = None) -> Any:
        return self.wrapped.integrate(self._original_limits(limits), options=options)

    @zfit.supports()
    def _analytic_integrate(self, limits: Any, norm: Any) -> Any:
        return self.wrapped.analytic_integrate(self._original_limits(limits))

    @zfit.supports()
    def _partial_integrate(self, x: Any, limits: Any, norm: Any, options: Any = None) -> Any:
        data, slope = self._original_data(
            x.with_obs([name for name in self.obs if name not in limits.obs])
        )
        return (
            self.wrapped.partial_integrate(data, self._original_limits(limits), options=options)
            * slope
        )

    @zfit.supports()
    def _sample(self, n: Any, limits: Any) -> Any:
        return self._per_axis(
            self._to_y,
            self.obs,
            self.wrapped.sample(n, limits=self._original_limits(limits)).value(),
        )
