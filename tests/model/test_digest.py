"""A file that resumes belongs to one model and one set of samples."""

import dataclasses
import functools

import numpy as np
import pytest
import zfit
from helpers import UNIT, gauss, histogram_of
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import stats

import zfit_semiparam as sp
from zfit_semiparam._cells.table import Grid, Table
from zfit_semiparam._model.digest import digest
from zfit_semiparam._shapes.simulation import Simulation
from zfit_semiparam._zfit.translation import Translation

EDGES = np.linspace(0, 1, 41)


@functools.cache
def declared():
    """With every kind of part: shared, simulated, corrected, composed and constrained."""
    rng, size = np.random.default_rng(0), zfit.Parameter("size", 30, 0, 500)
    twice = zfit.ComposedParameter("twice", lambda n: 2 * n, params=size)
    shared = sp.Background(rng.random(50), base=gauss(width=1.0), transfer=1)
    known = {"simulated": rng.normal(0.7, 0.05, 200), "fixed": gauss(width=0.3, extended=9.0)}
    channels = {
        "a": sp.Channel(
            rng.random(30), gauss(width=0.2, float_mean=True, extended=size), shared, known=known
        ),
        "b": sp.Channel(
            histogram_of(rng.random(99), EDGES),
            gauss(width=0.2, extended=twice),
            shared,
            leakage=0.1,
        ),
        "c": sp.Channel(
            rng.random(99), gauss(width=0.2), window=(0.3, 0.4), weights=rng.random(99)
        ),
    }
    constraint = zfit.constraint.GaussianConstraint(size, observation=30, sigma=3)
    translation = Translation(channels, constraint, size)
    return translation.model, dict(translation.samples)


def variants(thing, pick):
    """Functions that each give ``thing`` with one number, text or switch changed."""
    if isinstance(thing, bool):
        yield lambda: not thing
    elif isinstance(thing, str):
        yield lambda: {"profiled": "kde"}.get(thing, f"{thing}'")
    elif isinstance(thing, int | float):
        yield lambda: thing + (1 if isinstance(thing, int) else 1e-4) if np.isfinite(thing) else 7.0
    elif isinstance(thing, np.ndarray) and thing.size:
        index = np.arange(thing.size).reshape(thing.shape) == pick % thing.size
        yield lambda: np.where(index, np.where(np.isfinite(thing), thing + 1e-4, 7.0), thing)
    elif isinstance(thing, tuple):
        for i, part in enumerate(thing):
            for changed in variants(part, pick):
                yield lambda i=i, changed=changed: (*thing[:i], changed(), *thing[i + 1 :])
    elif dataclasses.is_dataclass(thing):
        for name in (field.name for field in dataclasses.fields(thing) if field.compare):
            # A shape's name is for messages, and its arguments count by their effect on it.
            is_idle = name == "name" and hasattr(thing, "fingerprint")
            is_derived = isinstance(thing, Simulation) and name not in ("observed", "limits")
            if not (is_idle or is_derived):
                for changed in variants(getattr(thing, name), pick):
                    yield lambda name=name, changed=changed: with_field(thing, name, changed())


def with_field(thing, name, value):
    twin = object.__new__(type(thing))
    fields = {field.name: getattr(thing, field.name) for field in dataclasses.fields(thing)}
    vars(twin).update(fields, **{name: value})
    return twin


@settings(max_examples=2, phases=[Phase.generate])
@given(pick=st.integers(0, 10**6))
def test_any_change_of_the_model_or_of_a_datum_changes_the_digest(pick):
    model, samples = declared()
    for whole, least in ((model, 150), (tuple(samples.values()), 10)):
        before, changes = digest(whole), list(variants(whole, pick))
        assert len(changes) > least
        assert [i for i, changed in enumerate(changes) if digest(changed()) == before] == []


def test_sharing_is_part_of_the_digest(rng):
    samples, shared = [rng.random(99) for _ in range(2)], sp.Background()

    def of(*backgrounds):
        pairs = zip("ab", samples, backgrounds, strict=True)
        return digest(Translation({n: sp.Channel(d, gauss(), b) for n, d, b in pairs}).model)

    assert of(shared, shared) != of(shared, sp.Background()) == of(sp.Background(), shared)


def test_a_table_counts_by_its_density_and_not_by_its_rounding(rng):
    def of(nodes, mean=0.35, bump=0.8):
        values = stats.norm.pdf(nodes, mean, 0.02) + 0.02 * stats.norm.pdf(nodes, bump, 0.01)
        return digest(Table(Grid([nodes]), values).normalised())

    nodes = np.linspace(0, 1, 4096)
    assert of(nodes) == of(nodes * (1 + 1e-10 * rng.standard_normal(len(nodes))))
    assert len({of(nodes), of(nodes, mean=0.350001), of(nodes, bump=0.801)}) == 3


CHANGES = {
    "mirrored": lambda options: {"data": (options["data"][0][::-1], EDGES)},
    "control": lambda options: {"control": options["control"][::-1] * (1 - 1e-9)},
    "background": lambda _: {"control": None, "background": zfit.pdf.Exponential(-0.1, obs=UNIT)},
    "leakage": lambda _: {"leakage": 0.1},
    "bandwidth": lambda _: {"bandwidth": 0.3},
    "transform": lambda _: {"transform": sp.Identity()},
    "adaptive": lambda _: {"adaptive": True},
    "known": lambda _: {"known": gauss(mean=0.8)},
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_scan_resumes_on_its_own_data_and_model_only(rng, tmp_path, change):
    position, control = zfit.Parameter("position", 0.4), rng.random(2000)
    options = {"data": np.histogram(rng.random(2000), EDGES), "control": control}
    options |= {"method": "kde"} if change == "adaptive" else {}
    same = {"signal": gauss(mean=position), "over": position, "values": [0.4]}
    first, again = (sp.scan(**options, **same, output=tmp_path / "scan") for _ in range(2))
    assert first.limits == again.limits
    with pytest.raises(sp.SemiparamError, match="holds another study"):
        sp.scan(**options | CHANGES[change](options), **same, output=tmp_path / "scan")
