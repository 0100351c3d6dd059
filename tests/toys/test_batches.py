"""Toys that are fitted side by side give what each gives alone."""

from dataclasses import dataclass
from unittest import mock

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from zfit_semiparam import SemiparamError
from zfit_semiparam._toys import experiment
from zfit_semiparam._toys.cases import CASES
from zfit_semiparam._toys.paper import case_experiment
from zfit_semiparam._toys.repeat import generator

EXPERIMENT = case_experiment(CASES[2], "exact", 0, n_events=100)


@dataclass(frozen=True, eq=False)
class UntilAnExcess(experiment.ToyTask):
    """Counts the toys up to the first excess, so that repetitions end in different rounds."""

    def statistic(self, solution):
        if solution.profile.estimate < 0:
            raise SemiparamError("A deficit counts as a failed fit here.")
        return solution.profile.estimate

    def repetition(self, rng):
        count = 1
        while (estimate := (yield EXPERIMENT.draw(rng))) is None:
            count += 1
        return [count, estimate]


def one_after_another(rng):
    count = 1
    while (estimate := EXPERIMENT.solve(rng).profile.estimate) < 0:
        count += 1
    return [count, estimate]


@settings(max_examples=10)
@given(st.integers(0, 1000), st.integers(1, 9), st.integers(1, 1000))
def test_neither_a_batchs_size_nor_a_failed_member_changes_a_row(seed, n_toys, n_entries):
    with mock.patch.multiple(experiment, _BATCH_TOYS=n_toys, _BATCH_ENTRIES=n_entries):
        rows = UntilAnExcess()([generator(seed, index) for index in range(12)])
    assert rows == [one_after_another(generator(seed, index)) for index in range(12)]
    assert np.ptp([count for count, _ in rows]) > 0
