"""A floating shape as a zfit PDF, and its control sample's likelihood as a zfit constraint."""

from __future__ import annotations

import secrets
from collections.abc import Sequence
from typing import Any

import numpy as np
import tensorflow as tf
import zfit
from zfit.core.constraint import BaseConstraint

from .._background.shape import FloatingShape
from .._cells.transforms import PerAxis
from .base import DensityPDF
from .tensors import constant


def shape_parameters(shape: FloatingShape, values: np.ndarray) -> list[Any]:
    """New parameters, with names that no other PDF has."""
    token, n_shape = secrets.token_hex(3), len(shape.basis) - shape.n_transfer
    return [
        zfit.Parameter(
            f"shape_{token}_{i}" if i < n_shape else f"transfer_{token}_{i - n_shape}",
            value,
            stepsize=1.0,
        )
        for i, value in enumerate(values)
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

    def _tilted(self, basis: np.ndarray, theta: Any, volumes: np.ndarray) -> tuple[Any, Any, Any]:
        """The exponent less its maximum, the unnormalised values, and their integral."""
        exponent = tf.linalg.matvec(constant(basis), theta, transpose_a=True)
        exponent -= tf.stop_gradient(tf.reduce_max(exponent))
        values = self._sample_tensors()[0] * tf.exp(exponent)
        return exponent, values, tf.reduce_sum(values * constant(volumes))

    def _values(self, params: dict[str, Any]) -> Any:
        shape, theta = self._shape, tf.stack(list(params.values()))
        _, values, integral = self._tilted(shape.basis, theta, shape.base.grid.volumes)
        floor = 0.0 if shape.floor is None else constant(shape.floor)
        return values * (shape.share_above_floor / integral) + floor

    def _penalty(self) -> Any:
        """``FloatingShape.penalty``, for TensorFlow to differentiate."""
        shape, theta = self._shape, tf.stack([param.value() for param in self.params.values()])
        exponent, _, integral = self._tilted(shape.control_basis, theta, shape.control_volumes)
        control = tf.reduce_sum(self._sample_tensors()[1] * (tf.math.log(integral) - exponent))
        pull = 0.0 if shape.pull is None else constant(shape.pull)
        held = 0.5 * tf.linalg.matvec(constant(shape.ridge), theta)
        return control + tf.reduce_sum(theta * (pull + held))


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
