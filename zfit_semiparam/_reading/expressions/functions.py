"""The functions and constants that an expression may name."""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import special

from ..._exceptions import SemiparamError
from ..names import closest
from .operators import BINARY, CHOICE, as_bool, as_double, as_integer, promoted
from .steps import Apply, Caveat
from .syntax import quoted

_LIBRARY = re.compile(r"^(np\.|numpy\.|math\.|ak\.|std::|tmath::|tvector2::|root::math::)")

# Only the unmistakable: a bare "tau" or "e" is more likely a missing branch.
_BARE_CONSTANTS = {
    "pi": math.pi, "piover2": math.pi / 2, "piover4": math.pi / 4, "sqrt2": math.sqrt(2),
    "exp1": math.e, "inf": math.inf, "M_PI": math.pi,
    **dict.fromkeys(("true", "True", "kTRUE"), True),
    **dict.fromkeys(("false", "False", "kFALSE"), False),
}  # fmt: skip
_LIBRARY_CONSTANTS = {
    **_BARE_CONSTANTS,
    "e": math.e, "twopi": math.tau, "tau": math.tau, "invpi": 1 / math.pi, "ln10": math.log(10),
    "loge": math.log10(math.e), "degtorad": math.pi / 180, "radtodeg": 180 / math.pi,
    "infinity": math.inf, "nan": math.nan, "quietnan": math.nan, "c": 299792458.0,
}  # fmt: skip

NAN_IN_EXTREME = "a minimum or maximum meets a NaN, where ROOT's result depends on the order"


def plain_name(name: str) -> str:
    """Return a function's name in lower case and without ``TMath::``, ``np.`` and the like."""
    return _LIBRARY.sub("", name.lower())


def constant(name: str) -> float | None:
    """Return the value of ``pi``, ``np.e``, ``TMath::Pi`` and the like, or ``None``."""
    if _LIBRARY.match(name.lower()):
        return _LIBRARY_CONSTANTS.get(plain_name(name))
    return _BARE_CONSTANTS.get(name)


def function(name: str, n_arguments: int, *, in_python: bool, on_formulas: bool) -> Apply:
    """Return the step that calls ``name``; ``on_formulas`` if an argument is not a plain branch."""
    plain = plain_name(name)
    if plain not in _FUNCTIONS and "." in plain:
        raise SemiparamError(
            f"methods such as {quoted(name)} are not called; write a formula of the object's "
            "members"
        )
    if plain not in _FUNCTIONS:
        raise SemiparamError(
            f"{quoted(name)} is not an allowed function; the closest are "
            f"{closest(plain, _FUNCTIONS)}"
        )
    if plain == "sign" and n_arguments == 1:
        return _on_reals(np.sign) if in_python else _ROOT_SIGN
    step = _FUNCTIONS[plain]
    allowed = _OPTIONAL_ARGUMENTS.get(plain, range(step.n_operands, step.n_operands + 1))
    require_arguments(name, n_arguments, allowed)
    if on_formulas and not in_python and plain in _MEETS_INT_ZERO:
        step = replace(step, caveats=(*step.caveats, Caveat(_MEETS_INT_ZERO[plain], _MINUS_ZERO)))
    return replace(step, n_operands=n_arguments)


def require_arguments(name: str, count: int, allowed: range) -> None:
    """Refuse a call with too few or too many arguments."""
    if count not in allowed:
        span = f"{allowed[0]} to {allowed[-1]}" if len(allowed) > 1 else allowed[0]
        raise SemiparamError(f"{name} takes {span} argument(s), not {count}")


def _on_reals(function: Callable[..., np.ndarray], n_operands: int = 1) -> Apply:
    return Apply(lambda *operands: function(*map(as_double, operands)), n_operands)


def _extreme(function: np.ufunc) -> Apply:
    def any_nan(*operands: np.ndarray) -> np.ndarray:
        return functools.reduce(np.logical_or, (values != values for values in operands))

    return Apply(
        lambda *operands: functools.reduce(function, promoted(*operands)),
        2,
        (Caveat(any_nan, NAN_IN_EXTREME),),
    )


def _integer(values: np.ndarray) -> np.ndarray:
    integers, undefined = as_integer(values)
    return (
        np.where(undefined, as_double(values), integers.astype(object))
        if undefined.any()
        else integers
    )


def _rounded(function: np.ufunc) -> Apply:
    # Adding zero turns -0.0 into the zero of an int.
    return replace(_on_reals(lambda values: function(values) + 0.0), caveats=(_NO_INTEGER,))


def _is_integer_zero(values: np.ndarray) -> np.ndarray:
    return (values == 0) & (values.dtype.kind != "f")


def _is_odd(values: np.ndarray) -> np.ndarray:
    return as_bool(as_integer(values)[0] & 1)


def _chi_square_tail(chi_square: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    degrees = np.trunc(degrees)
    return np.where((degrees <= 0) | (chi_square < 0), 0, special.chdtrc(degrees, chi_square))


def _gauss(
    x: np.ndarray,
    mean: np.ndarray | float = 0,
    width: np.ndarray | float = 1,
    normalised: np.ndarray | float = 0,
) -> np.ndarray:
    area = np.where(normalised, math.sqrt(math.tau) * width, 1)
    return np.exp(-0.5 * ((x - mean) / width) ** 2) / area


def _breit_wigner(
    x: np.ndarray, mean: np.ndarray | float = 0, width: np.ndarray | float = 1
) -> np.ndarray:
    return width / ((x - mean) ** 2 + width**2 / 4) / math.tau


def _angle_from(lowest: float) -> Apply:
    return _on_reals(lambda angle: angle - math.tau * np.floor((angle - lowest) / math.tau))


def _round_half_away(values: np.ndarray) -> np.ndarray:
    whole = np.trunc(values)
    return whole + np.sign(values) * (np.abs(values - whole) >= 0.5)


def _contains(text: np.ndarray, part: np.ndarray) -> np.ndarray:
    if text.dtype.kind != "U" or part.dtype.kind != "U":
        raise SemiparamError("strstr takes two texts")
    return np.strings.find(text, part) >= 0


_NO_INTEGER = Caveat(
    lambda values: ~(np.abs(as_double(values)) < 2**31 - 1),
    "ROOT's result may differ: it has no int for NaN or for a number beyond 32 bits",
)
_NO_ANGLE = Caveat(
    lambda y, x: (x == 0) & ((y != y) | ((y == 0) & np.signbit(as_double(x)))),
    "ROOT's result may differ: TMath::ATan2 has angles of its own for (NaN, 0) and (0, -0)",
)
_NO_SIGN = Caveat(lambda _, sign: sign != sign, "ROOT's result may differ: NaN has no defined sign")
_MINUS_ZERO = "ROOT's result may differ: it holds integers as doubles, whose zero can be negative"
_MEETS_INT_ZERO: dict[str, Callable[..., np.ndarray]] = {
    "atan2": lambda y, x: (_is_integer_zero(y) & (x <= 0)) | (_is_integer_zero(x) & (y == 0)),
    "sign": lambda _, sign: _is_integer_zero(sign),
    "copysign": lambda _, sign: _is_integer_zero(sign),
}
_NO_TAIL = Caveat(
    lambda x, _: x == math.inf, "ROOT's result may differ: its Prob of infinity is NaN"
)
_ROOT_SIGN = Apply(
    lambda values: np.where(values < 0, -1, 1),
    1,
    (
        Caveat(
            lambda values: ~(np.abs(as_double(values)) > 0),
            "sign is 1 for zero and NaN, as in ROOT; np.sign gives 0 and NaN",
        ),
    ),
)
_AS_IN_NUMPY = (
    "sqrt cbrt log log2 log10 log1p exp expm1 sin cos tan sinh cosh tanh ceil floor trunc rint "
    "isnan isinf isfinite"
)
_INVERTIBLE = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_FUNCTIONS: dict[str, Apply] = {
    **{name: _on_reals(getattr(np, name)) for name in _AS_IN_NUMPY.split()},
    **{
        a + name: _on_reals(getattr(np, f"arc{name}")) for name in _INVERTIBLE for a in ("a", "arc")
    },
    **dict.fromkeys(("atan2", "arctan2"), replace(_on_reals(np.arctan2, 2), caveats=(_NO_ANGLE,))),
    **dict.fromkeys(("abs", "fabs"), Apply(lambda values: np.abs(*promoted(values)), 1)),
    **dict.fromkeys(("sq", "square"), Apply(lambda x: BINARY["*"].function(x, x), 1)),
    **dict.fromkeys(("pow", "power"), BINARY["^"]),
    **dict.fromkeys(("min", "minimum"), _extreme(np.minimum)),
    **dict.fromkeys(("max", "maximum"), _extreme(np.maximum)),
    **dict.fromkeys(("sign", "copysign"), replace(_on_reals(np.copysign, 2), caveats=(_NO_SIGN,))),
    **dict.fromkeys(("gamma", "tgamma"), _on_reals(special.gamma)),
    **dict.fromkeys(("lngamma", "lgamma"), _on_reals(special.gammaln)),
    "hypot": _on_reals(np.hypot, 2),
    "fmod": _on_reals(np.fmod, 2),
    "finite": _on_reals(np.isfinite),
    "erf": _on_reals(special.erf),
    "erfc": _on_reals(special.erfc),
    "freq": _on_reals(special.ndtr),
    "prob": replace(_on_reals(_chi_square_tail, 2), caveats=(_NO_TAIL,)),
    "gaus": _on_reals(_gauss),
    "breitwigner": _on_reals(_breit_wigner),
    "range": _on_reals(lambda low, high, x: np.where(x < low, low, np.where(x > high, high, x)), 3),
    "int": Apply(_integer, 1, (_NO_INTEGER,)),
    "nint": _rounded(np.rint),
    "floornint": _rounded(np.floor),
    "ceilnint": _rounded(np.ceil),
    "round": replace(
        _on_reals(_round_half_away),
        caveats=(
            Caveat(
                lambda values: np.abs(as_double(values)) % 2 == 0.5,
                "round takes a half away from zero, as in C++; rint takes it to the even side, as "
                "Python does",
            ),
        ),
    ),
    "odd": Apply(_is_odd, 1),
    "even": Apply(lambda values: ~_is_odd(values), 1),
    "phi_mpi_pi": _angle_from(-math.pi),
    "phi_0_2pi": _angle_from(0),
    "strstr": Apply(_contains, 2, takes_text=True),
    "where": replace(CHOICE, allows_absent=True),
}
_OPTIONAL_ARGUMENTS = {
    "gaus": range(1, 5),
    "breitwigner": range(1, 4),
    **dict.fromkeys(("min", "max"), range(2, 1001)),
}
