"""Maps from a bounded observable x to an unbounded y."""

from __future__ import annotations

import abc
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from .._exceptions import SemiparamError

Limits = tuple[float, float]
Box = tuple[Limits, ...]

# zfit cannot compare spaces with infinite limits, so a transformed space ends here instead.
_HUGE = 1e100


class Transform(abc.ABC):
    """An increasing map ``y = forward(x)``.

    To write your own, subclass this and give the three abstract methods in NumPy.

    Examples
    --------
    >>> import numpy as np, zfit_semiparam as sp
    >>> class Sinh(sp.Transform):
    ...     forward, inverse = staticmethod(np.sinh), staticmethod(np.arcsinh)
    ...
    ...     def log_jacobian(self, x):
    ...         return np.log(np.cosh(x))
    >>> Sinh().forward([0.0])
    array([0.])
    """

    @abc.abstractmethod
    def forward(self, x: ArrayLike) -> np.ndarray:
        """Return y for each x."""

    @abc.abstractmethod
    def inverse(self, y: ArrayLike) -> np.ndarray:
        """Return x for each y."""

    @abc.abstractmethod
    def log_jacobian(self, x: ArrayLike) -> np.ndarray:
        """Return log(dy/dx) for each x."""

    def apply(self, data: Any) -> Any:
        """Return ``data`` (a ``zfit.Data``) in transformed space, with every event and weight."""
        return PerAxis([self] * data.n_obs).apply(data)


@dataclass(frozen=True)
class Logit(Transform):
    """``y = log((x - lower) / (upper - x))``, for an observable with two finite limits.

    Examples
    --------
    >>> import zfit_semiparam as sp
    >>> sp.Logit(100, 160).forward([100, 130, 160])
    array([-inf,   0.,  inf])
    """

    lower: float
    upper: float

    def __post_init__(self) -> None:
        if not -math.inf < self.lower < self.upper < math.inf:
            raise SemiparamError(f"Logit needs finite limits with lower < upper, not {self}.")

    def forward(self, x: ArrayLike) -> np.ndarray:
        x = np.asarray(x, dtype=float)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.log((x - self.lower) / (self.upper - x))

    def inverse(self, y: ArrayLike) -> np.ndarray:
        return self.lower + (self.upper - self.lower) * expit(np.asarray(y, dtype=float))

    def log_jacobian(self, x: ArrayLike) -> np.ndarray:
        x = np.asarray(x, dtype=float)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.log((self.upper - self.lower) / ((x - self.lower) * (self.upper - x)))


@dataclass(frozen=True)
class Log(Transform):
    """``y = log(x - lower)``, for one finite limit; ``Log(upper=b)`` is ``y = -log(b - x)``.

    Examples
    --------
    >>> import zfit_semiparam as sp
    >>> sp.Log(100).inverse([0.0])
    array([101.])
    """

    lower: float | None = None
    upper: float | None = None

    def __post_init__(self) -> None:
        given = [limit for limit in (self.lower, self.upper) if limit is not None]
        if len(given) != 1 or not math.isfinite(given[0]):
            raise SemiparamError(f"Log needs exactly one finite limit, not {self}.")

    @property
    def _limit_and_sign(self) -> tuple[Any, float]:
        return (self.lower, 1.0) if self.upper is None else (self.upper, -1.0)

    def forward(self, x: ArrayLike) -> np.ndarray:
        return -self._limit_and_sign[1] * self.log_jacobian(x)

    def inverse(self, y: ArrayLike) -> np.ndarray:
        limit, sign = self._limit_and_sign
        with np.errstate(over="ignore"):
            return limit + sign * np.exp(sign * np.asarray(y, dtype=float))

    def log_jacobian(self, x: ArrayLike) -> np.ndarray:
        limit, sign = self._limit_and_sign
        with np.errstate(divide="ignore", invalid="ignore"):
            return -np.log(sign * (np.asarray(x, dtype=float) - limit))


@dataclass(frozen=True)
class Identity(Transform):
    """``y = x``, for an observable without limits or a density that vanishes at them.

    Examples
    --------
    >>> import zfit_semiparam as sp
    >>> sp.Identity().forward([1, 2])
    array([1., 2.])
    """

    def forward(self, x: ArrayLike) -> np.ndarray:
        return np.asarray(x, dtype=float)

    def inverse(self, y: ArrayLike) -> np.ndarray:
        return self.forward(y)

    def log_jacobian(self, x: ArrayLike) -> np.ndarray:
        return np.zeros(np.shape(x))


class PerAxis(tuple[Transform, ...]):
    """One transform for each observable."""

    def apply(self, data: Any) -> Any:
        """Return ``data`` (a ``zfit.Data``) in transformed space, with every event and weight."""
        import zfit

        if not data.space.has_limits:
            raise SemiparamError("To be transformed, data needs a zfit.Space with limits.")
        box = box_of(data.space)
        transforms = choose_transforms(self, box)
        columns = [
            finite_forward(transform, x, limits)
            for transform, limits, x in zip(transforms, box, data.numpy().T, strict=True)
        ]
        return zfit.Data(
            np.column_stack(columns),
            obs=transformed_space(data.space, transforms),
            weights=data.weights,
            guarantee_limits=True,
        )


def box_of(space: Any) -> Box:
    """The limits of a ``zfit.Space``, or of one of ours, as plain numbers."""
    if hasattr(space, "box"):
        return space.box
    if len(list(space)) > 1:
        raise SemiparamError(
            f"The range of {space.obs} has several pieces; give one interval. To bridge the gap "
            "between two sidebands, use fit(..., window=(lo, hi))."
        )
    lower, upper = (np.ravel(side).tolist() for side in space.v0.limits)
    return tuple(zip(lower, upper, strict=True))


def make_space(names: Sequence[str], box: Box) -> Any:
    """The ``zfit.Space`` with these observables and limits."""
    import zfit

    spaces = [zfit.Space(name, *limits) for name, limits in zip(names, box, strict=True)]
    return zfit.dimension.combine_spaces(*spaces) if len(spaces) > 1 else spaces[0]


def transformed_space(space: Any, transforms: Sequence[Transform]) -> Any:
    """The image of ``space``, cut off where floating point no longer tells x from its limit."""
    if all(isinstance(transform, Identity) for transform in transforms):
        return space
    names, box = [], []
    for name, transform, limits in zip(space.obs, transforms, box_of(space), strict=True):
        lower, upper = transform.forward(np.array(interior(limits)))
        names.append(f"{type(transform).__name__.lower()}_{name}")
        box.append((float(lower), float(upper)))
    return make_space(names, tuple(box))


def interior(limits: Limits) -> Limits:
    """The outermost values at which a transform and its Jacobian are safely finite."""
    lower, upper = max(limits[0], -_HUGE), min(limits[1], _HUGE)
    width = limits[1] - limits[0]
    margin = 1e-12 * width if math.isfinite(width) else 1 / _HUGE
    return lower + max(margin, 4 * math.ulp(lower)), upper - max(margin, 4 * math.ulp(upper))


def finite_forward(transform: Transform, x: Any, limits: Limits) -> np.ndarray:
    """The transform, finite even at the limits."""
    lower, upper = interior(limits)
    return transform.forward(np.minimum(np.maximum(x, lower), upper))


def per_axis(value: Any, n_axes: int, what: str) -> list[Any]:
    """Repeat a single setting for every axis, or check that there is one for each."""
    if not isinstance(value, list | tuple | np.ndarray) or getattr(value, "ndim", 1) == 0:
        return [value] * n_axes
    if len(value) != n_axes:
        raise SemiparamError(
            f"Give one {what}, or one per observable ({n_axes}), not {len(value)}."
        )
    return list(value)


def choose_transforms(transform: Any, box: Box) -> PerAxis:
    """Check the given transforms against the limits; ``None`` follows from the limits."""
    return PerAxis(
        _default(limits) if given is None else _checked(given, limits)
        for given, limits in zip(per_axis(transform, len(box), "transform"), box, strict=True)
    )


def _default(limits: Limits) -> Transform:
    lower, upper = limits
    if math.isfinite(lower):
        return Logit(lower, upper) if math.isfinite(upper) else Log(lower)
    return Log(upper=upper) if math.isfinite(upper) else Identity()


def _checked(transform: Any, limits: Limits) -> Transform:
    methods = ("forward", "inverse", "log_jacobian")
    if isinstance(transform, type) or not all(hasattr(transform, name) for name in methods):
        raise SemiparamError(
            f"{transform!r} is not a transform: give an object such as Logit(0, 1), with the "
            f"methods {', '.join(methods)}."
        )
    lower, upper = transform.forward(np.array(interior(limits)))
    if not lower < upper:
        raise SemiparamError(f"{transform!r} must be defined and increasing on all of {limits}.")
    return transform
