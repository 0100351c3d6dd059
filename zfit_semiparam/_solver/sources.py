"""Where toy events come from."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._density.sample import inside
from .._density.transforms import Box
from .._exceptions import SemiparamError

Source = Callable[[np.random.Generator, int], np.ndarray]
"""Draws points of shape (n, axes)."""

_MOST_DRAWS = 200


@dataclass(frozen=True)
class Generated:
    """A user's generator, checked and cut to the range."""

    generate: Callable[[np.random.Generator, int], Any]
    box: Box

    def __call__(self, rng: np.random.Generator, n: int) -> np.ndarray:
        parts: list[np.ndarray] = []
        missing = n
        for _ in range(_MOST_DRAWS):
            points = np.asarray(self.generate(rng, n), dtype=float)
            points = points[:, None] if points.ndim == 1 else points
            if not parts and points.shape == (n, len(self.box)) and self._holds(points):
                return points.copy()  # the generator may reuse its array
            if points.shape != (n, len(self.box)) or not np.isfinite(points).all():
                raise SemiparamError(
                    f"Asked for {n} events, the generator must return finite values of shape "
                    f"({n}, {len(self.box)}); it gave shape {points.shape}, "
                    f"{np.sum(~np.isfinite(points))} of them not finite."
                )
            parts.append(points[inside(points, self.box)][:missing])
            missing -= len(parts[-1])
            if not missing:
                return np.concatenate(parts)
        raise SemiparamError(f"The generator gives next to no event in the range {self.box}.")

    def _holds(self, points: np.ndarray) -> bool:
        """Whether all points are finite and in the range; a NaN counts as both extremes."""
        return len(points) > 0 and all(
            lower < x[x.argmin()] and x[x.argmax()] < upper
            for x, (lower, upper) in zip(points.T, self.box, strict=True)
        )
