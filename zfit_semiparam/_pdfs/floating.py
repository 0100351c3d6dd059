"""A floating shape as a zfit PDF, and its control sample's likelihood as a zfit constraint."""

from __future__ import annotations

import secrets
from collections.abc import Sequence
from typing import Any

import numpy as np
import tensorflow as tf
import zfit
from zfit.core.constraint import BaseConstraint

from .._density.shape import FloatingShape
from .._density.transforms import PerAxis
from .base import DensityPDF
from .tensors import constant


def shape_parameters(shape: FloatingShape) -> list[Any]:
    """New parameters at the control's own optimum, with names that no other PDF has."""
    token, n_shape = secrets.token_hex(3), len(shape.basis) - shape.n_transfer
    return [
        zfit.Parameter(
            f"shape_{token}_{i}" if i < n_shape else f"transfer_{token}_{i - n_shape}",
            value,
            stepsize=1.0,
        )
        for i, value in enumerate(shape.control_optimum())
    ]


class FloatingPDF(DensityPDF):
    """``base(x) exp(θ·φ(x)) / Z(θ)``, with θ as zfit parameters."""

    def _set_up_shape(
        self, shape: FloatingShape, transforms: PerAxis, params: Sequence[Any], **options: Any
    ) -> None:
        self._shape = shape
        self._set_up(shape.base, transforms, params, **options)
        self._constraint = ControlConstraint(self)

    @property
    def constraints(self) -> list[Any]:
        """The likelihood that holds the shape, as a list for any zfit loss."""
        return [self._constraint]

    def _sample_arrays(self) -> list[np.ndarray]:
        return [self._shape.base.values, self._shape.counts]

    def _tilted(self, basis: np.ndarray, theta: Any) -> tuple[Any, Any, Any]:
        """The exponent less its maximum, the unnormalised values, and their integral."""
        exponent = tf.linalg.matvec(constant(basis), theta, transpose_a=True)
        exponent -= tf.stop_gradient(tf.reduce_max(exponent))
        values = self._sample_tensors()[0] * tf.exp(exponent)
        return exponent, values, tf.reduce_sum(values * constant(self._shape.base.grid.volumes))

    def _values(self, params: dict[str, Any]) -> Any:
        _, values, integral = self._tilted(self._shape.basis, tf.stack(list(params.values())))
        return values / integral

    def _penalty(self) -> Any:
        """``FloatingShape.penalty``, for TensorFlow to differentiate."""
        theta = tf.stack([param.value() for param in self.params.values()])
        exponent, _, integral = self._tilted(self._shape.control_basis, theta)
        control = tf.reduce_sum(self._sample_tensors()[1] * (tf.math.log(integral) - exponent))
        return control + 0.5 * tf.reduce_sum(
            theta * tf.linalg.matvec(constant(self._shape.ridge), theta)
        )


class ControlConstraint(BaseConstraint):
    """The negative log-likelihood of a PDF's control sample."""

    def __init__(self, pdf: FloatingPDF) -> None:
        super().__init__(params=dict(pdf.params), name=f"{pdf.name}_control")
        self._pdf = pdf

    def _value(self) -> Any:
        return self._pdf._penalty()


class ScaledConstraint(BaseConstraint):
    """A constraint in the unit of the data's weights."""

    def __init__(self, constraint: Any, scale: float) -> None:
        super().__init__(
            params={param.name: param for param in constraint.get_params(floating=None)},
            name=constraint.name,
        )
        self.unscaled, self._scale = constraint, scale

    def _value(self) -> Any:
        return self._scale * self.unscaled.value()
