"""What ``sweights`` returns."""

from __future__ import annotations

import functools
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from .._exceptions import SemiparamError, require_count, warn
from .._inference.fitted import FittedChannel
from .._inference.solution import Solution
from .._tables import Measured
from .._toys.repeat import one_thread
from .._unfolding.errors import Change, Propagation
from .._unfolding.files import write_columns
from .._unfolding.independence import LEVEL, Independence, trends
from .._unfolding.weighted_fit import WeightedFit, fit_weighted
from .._unfolding.weights import ChannelWeights

_MOST_BINS = 2000


class SWeights(Mapping[str, np.ndarray]):
    """By each component's name, the weights that leave only its events.

    Each array has an entry for each event that the fit was given, in that order and channel after
    channel, and is zero outside the range. The events' own weights are factors in it.

    Examples
    --------
    >>> import numpy as np, zfit, zfit_semiparam as sp
    >>> rng = np.random.default_rng(1)
    >>> mass = np.r_[rng.random(5000), rng.normal(0.5, 0.02, 1000)]
    >>> time = np.r_[rng.exponential(0.5, 5000), rng.exponential(1.5, 1000)]
    >>> weights = sp.fit(mass, zfit.pdf.Gauss(0.5, 0.02, zfit.Space("m", 0, 1))).sweights()
    >>> lifetime, error = weights.estimate(lambda w: np.average(time, weights=w))
    >>> abs(lifetime - 1.5) < 3 * error < 0.25
    True
    """

    def __init__(
        self, solution: Solution, channels: Sequence[FittedChannel], zfit_objects: Any
    ) -> None:
        self._zfit_objects = zfit_objects
        self._solution, self._channels = solution, list(map(ChannelWeights, channels))
        self._kept = np.concatenate([channel.kept for channel in self._channels])
        parts = (part for fitted in channels for part in fitted.channel.components)
        self._names = dict.fromkeys(n for part in parts for n in (part.part_of, part.name) if n)
        self._propagations: dict[str | None, Propagation] = {}

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._names:
            raise KeyError(f"There is no component {name!r}; they are {list(self)}.")
        return self._for_all_events(self._propagation(name).weights)

    def __repr__(self) -> str:
        return f"<sWeights of {len(self._kept)} events for {', '.join(self)}>"

    @property
    def signal(self) -> np.ndarray:
        """The weights of all the signals together."""
        return self._for_all_events(self._propagation(None).weights)

    def _propagation(self, name: str | None) -> Propagation:
        if name is not None and name not in self._names:
            raise SemiparamError(f"There is no component {name!r}; they are {list(self)}.")
        if name not in self._propagations:
            chosen = [
                np.array(
                    [
                        part.role == "signal" if name is None else name in (part.name, part.part_of)
                        for part in channel.fitted.channel.components
                    ],
                    dtype=float,
                )
                for channel in self._channels
            ]
            self._propagations[name] = Propagation(self._solution, self._channels, chosen)
        return self._propagations[name]

    def _for_all_events(self, weights: np.ndarray) -> np.ndarray:
        if len(weights) == len(self._kept):
            return weights.copy()
        padded = np.zeros(len(self._kept))
        padded[self._kept] = weights
        return padded

    def _column(self, values: Any, role: str) -> np.ndarray:
        column = np.asarray(values)
        if column.shape != self._kept.shape:
            raise SemiparamError(
                f"{role} must have one entry for each of the {len(self._kept)} events that the fit "
                f"was given, not the shape {column.shape}. A zfit.Data has already dropped those "
                "outside its range; sp.read(columns=…) keeps further columns aligned."
            )
        return column

    def _numbers(self, values: Any) -> np.ndarray:
        """Return the values of the events in the range, checked."""
        numbers = self._column(values, "values")[self._kept]
        if numbers.dtype.kind not in "biuf":
            raise SemiparamError(f"values must be numbers, not {numbers.dtype}.")
        if count := int(np.isnan(numbers).sum()):
            raise SemiparamError(f"{count} of the values are NaN; cut those events before the fit.")
        return numbers.astype(float)

    @one_thread
    def estimate(
        self,
        statistic: Callable[[np.ndarray], Any],
        *,
        component: str | None = None,
        n_replicates: int = 1024,
    ) -> Any:
        """The value and the error of any function of the weights, such as a weighted fit.

        The error includes the mass fit's uncertainty. A warning says if the statistic follows the
        mass.

        Parameters
        ----------
        statistic
            It takes an array like ``signal``, and gives a number or an array of them.
        component
            Its name; by default the signals.
        n_replicates
            The statistic is called about 200 times more often than this, with varied weights. The
            error is known to 1 / √(2 n_replicates), so lower it only for a slow statistic.

        Returns
        -------
        tuple
            ``(value, error)``, each of the statistic's shape.
        """
        propagation = self._propagation(component)
        n_replicates = require_count("n_replicates", n_replicates, 16)

        def evaluate(weights: np.ndarray) -> np.ndarray:
            result = np.array(statistic(self._for_all_events(weights)), dtype=float)
            if not np.isfinite(result).all():
                raise SemiparamError(
                    f"The statistic gave {result} for the sWeights, or for weights that differ "
                    "from them by their fluctuations; it must be finite."
                )
            return result

        value = evaluate(propagation.weights)

        def change(step: np.ndarray) -> np.ndarray:
            return (evaluate(propagation.weights + step) - value).ravel()

        error = np.sqrt(propagation.of_statistics(change, n_replicates).diagonal())
        self._check(propagation, change)
        return (
            Measured(float(value), float(error[0]))
            if not value.ndim
            else (value, error.reshape(value.shape))
        )

    @one_thread
    def histogram(
        self, values: Any, bins: Any, *, component: str | None = None
    ) -> tuple[Any, np.ndarray]:
        """The distribution of another variable, and the covariance of its bins.

        The covariance includes the mass fit's uncertainty. A warning says if the variable follows
        the mass.

        Parameters
        ----------
        values
            One for each event that the fit was given.
        bins
            Their number, their edges, or an axis of ``hist``.
        component
            Its name; by default the signals.

        Returns
        -------
        tuple
            A ``hist.Hist``, whose variances are the covariance's diagonal and whose flow bins hold
            what lies outside; and the covariance of the bins inside.
        """
        import hist

        propagation, values = self._propagation(component), self._numbers(values)
        histogram = hist.Hist(axis := _axis(bins, values), storage=hist.storage.Weight())
        first, size = int(axis.traits.underflow), axis.extent
        rows = axis.index(values) + first
        (events,) = ((rows >= 0) & (rows < size)).nonzero()
        entries = np.ones(len(events)), (rows[events], events)
        sums = sparse.csc_array(entries, shape=(size, len(values)))
        covariance, view = propagation.of_sums(sums), histogram.view(flow=True)
        view.value, view.variance = sums @ propagation.weights, covariance.diagonal()
        self._check(propagation, trends(values).dot)
        return histogram, covariance[first : first + axis.size, first : first + axis.size]

    @one_thread
    def fit(
        self, pdf: Any, values: Any, *, component: str | None = None, constraints: Any = ()
    ) -> WeightedFit:
        """Fit a zfit PDF of other variables to one component's events.

        The errors include the mass fit's uncertainty. A warning says if a variable follows the
        mass. As in any zfit fit, the parameters are left at their fitted values.

        Parameters
        ----------
        pdf
            Events outside its range are left out. A floating yield is fitted too.
        values
            One for each event that the fit was given. For several observables, a column for each:
            an array, or a dict or DataFrame by their names.
        component
            Its name; by default the signals.
        constraints
            zfit constraints on the PDF's parameters.

        Returns
        -------
        WeightedFit
            With ``parameters``, each ``(value, error)`` by name, and ``covariance()``.
        """
        model, params = self._zfit_objects.weighted_model(pdf, constraints)
        columns = list(map(self._numbers, _columns(values, model.channels[0].space.obs)))
        propagation = self._propagation(component)
        result = fit_weighted(model, np.column_stack(columns), propagation)
        for param, (value, _) in zip(params, result.parameters.values(), strict=True):
            param.assign(value)
        self._check(propagation, np.vstack(list(map(trends, columns))).dot)
        return result

    @one_thread
    def independence(self, values: Any) -> float:
        """The p-value that, in each component, ``values`` are distributed alike at all masses.

        sWeights need that. It fails for a background whose slope, or a peak whose position or
        width, depends on ``values``.
        """
        change = trends(self._numbers(values)).dot
        return self._independence.p_value(self._propagation(None).weights, change)

    @functools.cached_property
    def _independence(self) -> Independence:
        return Independence(self._solution, self._channels)

    def _check(self, propagation: Propagation, change: Change) -> None:
        p_value = self._independence.p_value(propagation.weights, change)
        if p_value < LEVEL:
            warn(
                f"The unfolded variable is not independent of the mass (p = {p_value:.1g}): the "
                "background's shape, or the peak's position or width, changes with it. The "
                "sWeights may then be biased. Fit the mass in bins of that variable with fit_bins."
            )

    def write(self, path: str | os.PathLike[str], columns: Mapping[str, Any] | None = None) -> None:
        """Save a column ``sweight_<name>`` for each component, with a row for each event.

        Parameters
        ----------
        path
            A new ``.root``, ``.parquet`` or ``.csv`` file. The ROOT tree is called ``sweights``.
        columns
            Further ones by name, such as the mass or the event number.
        """
        table = {str(n): self._column(values, repr(n)) for n, values in (columns or {}).items()}
        for name, weights in self.items():
            if (column := re.sub(r"\W", "_", f"sweight_{name}", flags=re.ASCII)) in table:
                raise SemiparamError(f"Two columns would be called {column!r}; rename one.")
            table[column] = weights
        write_columns(path, table)


def _columns(values: Any, names: Sequence[str]) -> list[Any]:
    """Return the values of each observable, from a table by names or from an array."""
    if isinstance(values, Mapping) or hasattr(values, "columns"):
        if missing := [name for name in names if name not in values]:
            raise SemiparamError(f"values has no column for the PDF's observables {missing}.")
        return [values[name] for name in names]
    array = np.asarray(values)
    columns = list(array.T) if array.ndim == 2 else [array]
    if len(columns) != len(names):
        raise SemiparamError(
            f"values must have a column for each of {list(names)}, not the shape {array.shape}."
        )
    return columns


def _axis(bins: Any, values: np.ndarray) -> Any:
    import hist

    if not hasattr(bins, "traits"):
        try:
            edges = np.histogram_bin_edges(values[np.isfinite(values)], bins)
            if not np.ndim(bins):  # the largest value is on the last edge, which hist leaves out
                edges[-1] = np.nextafter(edges[-1], np.inf)
            bins = hist.axis.Variable(edges)
        except (TypeError, ValueError) as error:
            raise SemiparamError(f"bins must be a number, edges or an axis ({error}).") from None
    if bins.size > _MOST_BINS:
        raise SemiparamError(
            f"A covariance is given for at most {_MOST_BINS} bins, not {bins.size}."
        )
    return bins
