"""The profile likelihood along one parameter, with and without the nuisances."""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from .._exceptions import SemiparamError, silenced, warn
from .profile import Profile

_REACH = 3.05  # standard deviations; a little over three, so that the curve crosses that line
_POINTS = 12  # on either side
LOWER_MINIMUM = -0.05  # beyond the minimiser's tolerance


@dataclass(frozen=True, eq=False, repr=False)
class ProfileCurve:
    """The negative log-likelihood along a parameter, above that of the best fit.

    Attributes
    ----------
    name, values
        The parameter's name, and the values at which it was held.
    delta_nll
        With all else fitted again; it is 0.5 at one error, and NaN where there is no fit.
    delta_nll_stat
        The same with the nuisances at their best values: whatever is constrained, and the
        backgrounds' shapes. The other yields and the peak's free parameters still float.
    """

    name: str
    values: np.ndarray
    delta_nll: np.ndarray
    delta_nll_stat: np.ndarray

    def plot(self, *, label: str | None = None, ax: Any = None) -> Any:
        """Draw both curves, with ``label`` on the axis; returns the matplotlib figure."""
        from .._plots.studies import plot_profile

        order = np.argsort(self.values)
        curves = (array[order] for array in (self.values, self.delta_nll, self.delta_nll_stat))
        return plot_profile(*curves, label=label or self.name, ax=ax)

    def __repr__(self) -> str:
        return f"<Profile of {self.name} at {len(self.values)} values>"


def profile_curve(profile: Profile, name: str, values: Any = None) -> ProfileCurve:
    """Fit at each value; by default at values that reach 3σ on either side."""
    values = _default_values(profile) if values is None else _checked(values)
    delta_nll = _delta_nll(profile, values)
    if failed := int(np.isnan(delta_nll).sum()):
        warn(
            f"The profile of {name} is NaN at {failed} of {len(values)} values, which lie beyond "
            "the parameter's limits or have no fit."
        )
    if (delta_nll < LOWER_MINIMUM).any():
        warn(
            f"The likelihood has a better minimum near {name} = "
            f"{values[np.nanargmin(delta_nll)]:.6g}. Fit again from there."
        )
    model = profile.likelihood.model
    nuisances = model.padded(model.constrained, True).astype(bool)
    for shape in model.users:
        nuisances[model.slot(shape)] = True
    used = model.padded(profile.quantity.used).astype(bool)
    if not (used & ~nuisances).any():  # the profile of a nuisance itself
        nuisances &= ~used
    stat = _delta_nll(profile.fixing(nuisances), values) if nuisances.any() else delta_nll.copy()
    return ProfileCurve(name, values, delta_nll, stat)


def _default_values(profile: Profile) -> np.ndarray:
    with silenced():  # of an end at a parameter's limit, which the curve shows
        ends = profile.interval(special.erf(_REACH / math.sqrt(2)))
    centre, unbounded = profile.estimate, 3 * _REACH * profile.error
    finite = np.nan_to_num(ends, neginf=centre - unbounded, posinf=centre + unbounded)
    return np.unique([np.linspace(centre, end, _POINTS + 1) for end in finite])


def _checked(values: Any) -> np.ndarray:
    with contextlib.suppress(TypeError, ValueError):
        array = np.array(values, dtype=float)
        if array.ndim == 1 and len(array) and np.isfinite(array).all():
            return array
    raise SemiparamError(f"values must be a list of finite numbers, not {values!r}.")


def _delta_nll(profile: Profile, values: np.ndarray) -> np.ndarray:
    """Walk outwards from the minimum, so that each fit starts from its neighbour."""
    delta_nll, (lower, upper) = np.full(len(values), np.nan), profile.reach
    slack = 1e-9 * np.abs(values).max()
    for index in np.argsort(np.abs(values - profile.estimate)):
        with contextlib.suppress(SemiparamError):
            if lower - slack <= values[index] <= upper + slack:
                rise = profile.at(float(values[index])).value - profile.best.value
                delta_nll[index] = profile.scale * rise
    return np.where(delta_nll < LOWER_MINIMUM, delta_nll, np.maximum(delta_nll, 0.0))
