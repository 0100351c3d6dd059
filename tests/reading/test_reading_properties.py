"""What must hold for every text, layout and chunk size."""

import time
import tracemalloc
from unittest import mock

import awkward as ak
import numpy as np
import pytest
import uproot
from hypothesis import given, settings
from hypothesis import strategies as st
from ntuples import KINDS, outcome, values

N_EVENTS = 24


@pytest.fixture(scope="module")
def events():
    rng = np.random.default_rng(2026)

    def lists():
        lengths = rng.integers(0, 4, N_EVENTS)
        return ak.unflatten(rng.normal(size=lengths.sum()), lengths)

    return ak.Array(
        {
            "m": np.arange(N_EVENTS, dtype=float),
            "x": rng.normal(size=N_EVENTS).astype(np.float32),
            "i": rng.integers(-3, 4, N_EVENTS, np.int16),
            "u": rng.choice(np.array([0, 1, 5, 2**53 + 1, 2**63 + 4], np.uint64), N_EVENTS),
            "b": rng.random(N_EVENTS) < 0.5,
            "pt": lists(),
            "jet": lists(),
            "mat": rng.normal(size=(N_EVENTS, 2, 2)),
        }
    )


@pytest.fixture(scope="module")
def trees(events, tmp_path_factory):
    """The same events as a TTree and as an RNTuple, in baskets of other sizes."""
    path = tmp_path_factory.mktemp("properties") / "events.root"
    with uproot.recreate(path) as file:
        for kind, size in zip(KINDS, (7, 10), strict=True):
            first, *rest = (
                {name: events[name][start : start + size] for name in events.fields}
                for start in range(0, N_EVENTS, size)
            )
            (file.mktree if kind == "TTree" else file.mkrntuple)(kind, first)
            for basket in rest:
                file[kind].extend(basket)
    with uproot.open(path) as file:
        yield [file[kind] for kind in KINDS]


def words(text):
    return st.sampled_from(text.split())


ATOMS = "x i u b pt jet mat pt[0] jet[1] pt[i] mat[1] Entry$ Iteration$ 0 1 2 0.5 0x4 1e308"
SIGNS = "+ - * / % ^ < >= == != && || and or & | << >>"
CALLS = "- ! abs sqrt int sq sign TMath::Odd Sum$ Max$ Min$ Length$ max"
FORMULAS = st.recursive(
    words(ATOMS),
    lambda part: st.one_of(
        st.builds("({}) {} ({})".format, part, words(SIGNS), part),
        st.builds("{}({})".format, words(CALLS), part),
        st.builds("{}({}, {})".format, words("Alt$ MaxIf$ min fmod"), part, part),
        st.builds("({}) ? ({}) : ({})".format, part, part, part),
    ),
    max_leaves=6,
)
SOUP = st.lists(
    words(f"{ATOMS} {SIGNS} {CALLS} ( ) ( ) [ ] , ? : ~ ` ' \" @ . $ not 'a'"), max_size=9
)
COLUMNS = words("m pt mat")


@settings(max_examples=400)
@given(COLUMNS, st.one_of(st.text(max_size=30), SOUP.map(" ".join), SOUP.map("".join), FORMULAS))
def test_any_text_gives_events_or_an_error_about_it(trees, column, cut):
    start = time.process_time()
    result, _ = outcome(trees[0], column, cut)
    assert time.process_time() - start < 2
    # An exception of NumPy's or Python's would be reported as a damaged file.
    assert isinstance(result, list) or "cannot be read" not in result


@settings(max_examples=120)
@given(COLUMNS, FORMULAS)
def test_ttree_and_rntuple_agree(trees, column, cut):
    (first, first_warnings), (second, second_warnings) = (outcome(t, column, cut) for t in trees)
    assert first == second
    assert set(first_warnings) == set(second_warnings)


@settings(max_examples=120)
@given(st.one_of(COLUMNS, FORMULAS), FORMULAS, st.integers(1, N_EVENTS), st.integers(0, 1))
def test_chunk_size_changes_nothing(trees, column, cut, size, kind):
    whole, whole_warnings = outcome(trees[kind], column, cut)
    with mock.patch("zfit_semiparam._reading.events._CHUNK", size):
        pieces, piece_warnings = outcome(trees[kind], column, cut)
    assert pieces == whole
    assert set(piece_warnings) == set(whole_warnings)


@given(st.integers(-3, 3), st.floats(-1, 1), st.integers(0, 2))
def test_against_a_loop_over_events(events, trees, least, threshold, index):
    expected = [
        pt
        for event in events.tolist()
        for pt, jet in zip(event["pt"], event["jet"], strict=False)
        if len(event["pt"]) > index and event["i"] >= least and jet + event["pt"][index] > threshold
    ]
    assert (
        outcome(trees[0], "pt", f"i >= {least} && jet + pt[{index}] > {threshold}")[0] == expected
    )


@pytest.mark.parametrize("kind", KINDS)
def test_memory_follows_the_selection(kind, tmp_path, monkeypatch):
    monkeypatch.setattr("zfit_semiparam._reading.events._CHUNK", 2_000)
    basket = {"m": np.arange(20_000.0)}
    with uproot.recreate(tmp_path / "long.root", compression=None) as file:
        (file.mktree if kind == "TTree" else file.mkrntuple)("t", basket)
        for _ in range(39):
            file["t"].extend(basket)
    values(tmp_path / "long.root", cut="m < 1")  # builds the parser
    tracemalloc.start()
    try:
        assert values(tmp_path / "long.root", cut="m < 1") == [0] * 40
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 40 * basket["m"].nbytes / 3
