"""A user's yield or constraint as a function of the named parameters."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import tensorflow as tf
import zfit

from .._likelihood.differences import Differenced
from .._likelihood.functions import Function, General, Polynomial, constant, parameter
from .compiled import Compiled, independent_parameters, limits_of, places_of, sizes_of, values_of

_PROBES = np.array([0.3, 0.3, 1, 1, 3, 3, 30, 30, 1e4, 1e4])  # distances, in each parameter's size


def variables_of(owner: Any) -> list[Any]:
    """The variables behind a number, a parameter or a constraint, floating or not."""
    if isinstance(owner, zfit.Parameter):
        return [owner]
    return independent_parameters(owner) if hasattr(owner, "get_params") else []


def function_of(owner: Any, named: Sequence[Any]) -> Function:
    """A number, a parameter or a constraint.

    Most are at most quadratic, such as a rate times an efficiency or a Gaussian constraint. These
    become polynomials, which need no zfit.
    """
    ids = {id(param) for param in named}
    floating = [variable for variable in variables_of(owner) if id(variable) in ids]
    if not floating:
        return constant(
            float(np.sum(owner.value()) if hasattr(owner, "value") else owner), len(named)
        )
    indices = places_of(floating, named)
    if isinstance(owner, zfit.Parameter):
        return parameter(indices[0], len(named))
    compiled = Compiled(lambda _: tf.reduce_sum(owner.value()), variables_of(owner), floating)
    sizes, limits = sizes_of(floating), limits_of(floating)
    general = General(Differenced(compiled, indices, 1e-4 * sizes, limits), len(named))
    coarse = replace(general, function=replace(general.function, steps=0.25 * sizes))
    return _as_polynomial(coarse, values_of(named)) or general


def _as_polynomial(function: General, start: np.ndarray) -> Polynomial | None:
    """The parabola through some values, if others far from them lie on it too."""
    differenced, centre = function.function, start.copy()
    indices, steps, (lower, upper) = differenced.indices, differenced.steps, differenced.bounds
    centre[indices] = np.clip(start[indices], lower + steps, upper - steps)
    offsets = np.random.default_rng(0).uniform(0.5, 1, (len(_PROBES), len(steps)))
    offsets *= (-1) ** (
        np.arange(len(_PROBES))[:, None] + np.arange(len(steps)) * (_PROBES[:, None] == 1)
    )
    probes = np.tile(centre, (len(_PROBES), 1))
    probes[:, indices] = np.clip(
        centre[indices] + 4 * steps * _PROBES[:, None] * offsets, lower, upper
    )
    try:
        with np.errstate(all="ignore"):
            value, slope, curvature = function(centre)
        found = differenced.function(np.zeros((1, 1)), probes[:, indices])[:, 0]
    except tf.errors.InvalidArgumentError:  # zfit's own checks, such as of a negative rate
        return None
    assert curvature is not None
    if not (np.isfinite(found).all() and np.isfinite(curvature).all()):
        return None
    units = np.ones(len(centre))
    units[indices] = steps
    terms = np.abs(curvature) * np.outer(units, units)
    scale = max(abs(value), np.abs(slope * units).max(), terms.max())
    curvature[terms < 1e-11 * scale] = 0.0
    polynomial = Polynomial(centre, value, slope, curvature if curvature.any() else None)
    expected = [polynomial(probe)[0] for probe in probes]
    return polynomial if np.allclose(found, expected, rtol=1e-8, atol=1e-9 * scale) else None
