"""Parameters that all bins have in common, without one fit of them all.

Each bin's likelihood, profiled over all else, is taken as a parabola in them. A bin is then fitted
under the sum of the others' parabolas, which renews its own (expectation propagation).
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._exceptions import SemiparamError
from .._model.model import Model
from .single import Prior


class Parabolas(NamedTuple):
    """For each bin, ``x·precision·x / 2 − pull·x``, where ``x`` is the distance from ``centre``."""

    names: Sequence[str]
    centre: np.ndarray
    pulls: np.ndarray
    precisions: np.ndarray
    constraint: tuple[np.ndarray, np.ndarray]
    """The pull and the precision of the user's constraints, which every bin's fit holds."""

    @classmethod
    def flat(cls, model: Model, names: Sequence[str], centre: np.ndarray, size: int) -> Parabolas:
        """Make those of bins that have said nothing yet."""
        places, k = model.indices(names), len(names)
        pull, precision = np.zeros(k), np.zeros((k, k))
        if model.constraint is not None:
            named = model.start.copy()
            named[places] = centre
            _, slope, curvature = model.constraint_terms(named)
            pull, precision = -slope[places], curvature[np.ix_(places, places)]
        return cls(names, centre, np.zeros((size, k)), np.zeros((size, k, k)), (pull, precision))

    def renewed(self, values: np.ndarray, covariances: np.ndarray, used: np.ndarray) -> Parabolas:
        """Return the parabolas after fits under `priors`; only the ``used`` bins have a say."""
        used = used & np.isfinite(covariances).all(axis=(1, 2))
        used[used] = np.linalg.det(covariances[used]) > 0
        (other_pulls, others), (pull, precision) = self._of_others(), self.constraint
        pulls, precisions = np.zeros_like(self.pulls), np.zeros_like(self.precisions)
        posterior = np.linalg.inv(covariances[used])
        precisions[used] = posterior - others[used] - precision
        pulls[used] = np.einsum("bij,bj->bi", posterior, values[used] - self.centre)
        pulls[used] -= other_pulls[used] + pull
        return self._replace(pulls=pulls, precisions=precisions)

    def _of_others(self) -> tuple[np.ndarray, np.ndarray]:
        return self.pulls.sum(axis=0) - self.pulls, self.precisions.sum(axis=0) - self.precisions

    def combined(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the common values, and their covariance."""
        precision = self.precisions.sum(axis=0) + self.constraint[1]
        if not (np.linalg.eigvalsh(precision) > 0).all():
            raise SemiparamError(
                f"The bins together do not determine the shared {list(self.names)}; fix or "
                "constrain them."
            )
        covariance = np.linalg.inv(precision)
        return self.centre + covariance @ (self.pulls.sum(axis=0) + self.constraint[0]), covariance

    def priors(self) -> list[Prior]:
        """Return for each bin the sum of the others' parabolas."""
        start = self.combined()[0]
        return [
            Prior(self.names, start, precision @ (start - self.centre) - pull, precision)
            for pull, precision in zip(*self._of_others(), strict=True)
        ]
