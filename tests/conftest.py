import os

os.environ.update(TF_CPP_MIN_LOG_LEVEL="3", ZFIT_DISABLE_TF_WARNINGS="1", MPLBACKEND="Agg")

import hypothesis
import matplotlib.pyplot as plt
import numpy as np
import pytest
import zfit
from helpers import SHARED, UNIT, case_study, gauss

import zfit_semiparam as sp

hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, database=None
)
hypothesis.settings.load_profile("seeded")


@pytest.fixture
def rng():
    return np.random.default_rng(2026)


@pytest.fixture(autouse=True)
def _fresh_state():
    zfit.settings.set_seed(1)
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def shared():
    if not SHARED.is_dir():
        pytest.skip("the reference data (../shared/data) is not beside this clone")
    return SHARED


@pytest.fixture(scope="session", params=["profiled", "kde"])
def case_fit(request):
    """The paper's case study, with the position floating. Tests must leave it as it is."""
    data, control = case_study(np.random.default_rng(7))
    return sp.fit(zfit.Data(data, obs=UNIT), gauss(float_mean=True), control, method=request.param)
