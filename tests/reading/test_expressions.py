"""The language, on four events whose answers can be worked out by eye."""

import math
import time

import awkward as ak
import numpy as np
import pytest
import uproot
from ntuples import KINDS, outcome, values, write_ntuple
from scipy import stats

import zfit_semiparam as sp
from zfit_semiparam._reading.expressions import compiler, syntax

EVENTS = {
    "m": np.array([0.0, 1, 2, 3]),
    "x": np.array([-1.5, 0, 0.5, 2.5]),
    "gap": np.array([np.nan, 1, 2, 3]),
    "tenth": np.array([0.1, 0.2, 0.3, 0.4], np.float32),
    "bits": np.array([4, 5, 1, 6], np.uint8),
    "i": np.array([-3, -1, 0, 2], np.int32),
    "flag": np.array([True, False, True, False]),
    "big": np.array([2**63 + 1, 2**63, 2**64 - 1, 1], np.uint64),
    "pass": np.array([1, 0, 1, 0]),
    "jet pt": np.array([1.0, 2, 3, 4]),
    "x-i": np.array([9.0, 0, 9, 0]),
    "not": np.array([0, 1, 0, 0]),
    "pt": ak.Array([[], [30.0, 10], [5.0, 25, 40], [50.0, 60]]),
    "jet": ak.Array([[1.0, 2], [20.0, 20, 20], [20.0, 20], []]),
    "single": ak.Array([[], [1.0], [1.0], [1.0]]),
    "order": ak.Array([[], [1, 0], [2, 0], []]),
    "mat": np.arange(24.0).reshape(4, 2, 3),
}


@pytest.fixture(scope="module", params=KINDS)
def tree(request, tmp_path_factory):
    path = write_ntuple(tmp_path_factory.mktemp("cuts") / "four.root", EVENTS, request.param)
    with uproot.open(path) as file:
        yield file["t"]


@pytest.mark.parametrize(
    ("cut", "events"),
    [
        ("(bits & ~4)==0", [0]),
        ("~flag", [1, 3]),
        ("(bits & 0x2u | bits & 0b1) != 0", [1, 2, 3]),
        ("(1 << 2) == bits", [0]),
        ("big & (1ULL << 63) && big & 1", [0, 2]),
        ("big == 9223372036854775809", [0]),
        ("big - 1 == 0xFFFFFFFFFFFFFFFE", [2]),
        ("big * big > 1e37", [0, 1, 2]),
        ("bits - 5 < 0", [0, 2]),
        ("tenth > 0.1", [0, 1, 2, 3]),
        ("tenth > 0.1f", [1, 2, 3]),
        ("i % 2 == -1", [0, 1]),
        ("i / 2 == -0.5", [1]),
        ("abs(x) % 1 == 0.5 and x > 0", [2, 3]),
        ("-2 < x < 0.5", [0, 1]),
        ("i < x < m and True", [0, 1, 2, 3]),
        ("x < 0 ? flag : x < 1 ? !flag : false", [0, 1]),
        ("pass==1", [0, 2]),
        ("`jet pt` > 2 && `x-i` > 0 && !`not`", [2]),
        ("Max$(pt) == 0 && Min$(pt) == 0 && Sum$(pt) == 0", [0]),
        ("max(pt) < 35", [1]),
        ("MaxIf$(pt, pt < 35) == 25 || MinIf$(pt, pt > 55) == 60", [2, 3]),
        ("len(mat) == 2 and sum(pt > 20) == 2", [2, 3]),
        ("Length$(mat) == 6 && @pt.size() == 2", [1, 3]),
        ("!(pt[2] > 100)", [2]),
        ("Alt$(pt[2], -1) < 0", [0, 1, 3]),
        ("pt[2] > 0 or m == 0", [0, 2]),
        ("(max(pt) > 55) | (m == 0)", [0, 3]),
        ("(pt[:, 0] > 45) | (m == 0)", [0, 3]),
        ("(pt[-1] > 55) | (m == 0)", [0, 3]),
        ("x^2 > 2 and flag", [0]),
        ("where(len(pt) > 2, pt[2], 1) > 0", [0, 1, 2, 3]),
        ("pt[-1] > 20 and pt[:, 0] < 20", [2]),
        ("(pt * 2)[1] == 50", [2]),
        ("Length$(pt) > 0 && pt[Length$(pt) > 2] == 25", [2]),
        ("pt[bits % 2] > 0 and True", [1, 2, 3]),
        ("Entry$ == Entries$ - 1", [3]),
        ("(i / 0) ** 0.5 > 1", [0, 1, 3]),  # C's pow, not sqrt, of minus infinity
        ("x > 0  # a comment\n and flag", [2]),
    ],
)
def test_cut(tree, cut, events):
    assert outcome(tree, cut=cut) == (events, [])


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        ("x-i", [9, 0, 9, 0]),
        ("pt * 0 + Iteration$ + 10 * Length$", [20, 21, 30, 31, 32, 20, 21]),
        ("pt[order]", [10, 30, 40, 5]),
        ("mat[][2] + 100 * m", [2, 5, 108, 111, 214, 217, 320, 323]),
        ("pt * 0 + Alt$(jet, -1)", [20, 20, 20, 20, -1, -1, -1]),
        ("Sum$(mat[1])", [12, 30, 48, 66]),
        ("TMath::Prob(m, 2)", stats.chi2(2).sf([0, 1, 2, 3])),
        ("TMath::Gaus(m, 1, 2, true)", stats.norm(1, 2).pdf([0, 1, 2, 3])),
        ("TVector2::Phi_mpi_pi(2 * m)", [math.remainder(2 * m, math.tau) for m in range(4)]),
        ("TMath::Nint(x) + 10 * int(x)", [-12, 0, 0, 22]),
        ("TMath::FloorNint(x) + 10 * TMath::CeilNint(x)", [-12, 0, 10, 32]),
        ("TMath::BreitWigner(m, 1, 2)", stats.cauchy(1, 1).pdf([0, 1, 2, 3])),
        ("TMath::Sign(1, TMath::Nint(-tenth)) + m", [1, 2, 3, 4]),
        ("TMath::Range(0, 1, x) * TMath::Sign(2, i)", [0, 0, 1, 2]),
        ("np.sign(i) * np.e", [-math.e, -math.e, 0, math.e]),
        ("max(x, i, 0.25)", [0.25, 0.25, 0.5, 2.5]),
    ],
)
def test_column(tree, column, expected):
    assert values(tree, column) == pytest.approx(list(expected))


@pytest.mark.parametrize(
    ("column", "cut", "expected", "warning"),
    [
        ("m", "x * flag", [0, 2], "weights="),
        ("m", "x % 2 == 0", [1, 2, 3], "drops the fractions"),
        ("m", "i % 2 == -1 and True", [0, 1], "keeps the sign"),
        ("m", "bits & 4 == 4 && true", [1, 2], "lowest bit"),
        ("m", "(x > 0) & bits", [2], "lowest bit"),
        ("m", "!(bits % i >= 0)", [2], "no result"),
        ("m", "bits % i >= 0 and True", [0, 1, 3], "% 0 has no result"),
        ("m", "(x > 0) ^ (i > 0)", [0, 1, 2, 3], "exclusive or"),
        ("m", "(bits ^ 0x4) == 1", [2], "exclusive or"),
        ("m", "(bits ^ 4) == 1 and flag", [2], "exclusive or"),
        ("m", "pt[2] > 0 || m == 0", [2], "lack an element"),
        ("m", "pt[bits & 2] > 20", [0, 1, 3], "computed index"),
        ("m", "x-i > 0", [0, 1, 2, 3], "in backticks"),
        ("pt", "jet > 15", [30, 10, 5, 25], "differ in length"),
        # What the comparison with ROOT found: ROOT brackets these in another way,
        ("m", "bits % 4 * 2 == 2", [1, 2], "not in ROOT"),
        ("m", "(bits << 1 + 1) == 16", [0], "not in ROOT"),
        ("m", "bits >> 1 < 1", [2], "not in ROOT"),
        ("m", "2 ^ m ^ 2 == 512", [3], "not in ROOT"),
        ("m", "i <= 0 < bits", [0, 1, 2], "not in ROOT"),
        # ... has other values,
        ("m", "(i | 1) < 0", [0, 1], "ROOT reads"),
        ("m", "(7 & i & i) == 5", [0], "ROOT reads"),
        ("m", "sign(x) == 1", [1, 2, 3], "as in ROOT"),
        ("m", "int(gap) > 1", [2, 3], "no int for NaN"),
        ("m", "max(gap, 2) == 2", [1, 2], "meets a NaN"),
        ("m", "TMath::ATan2(gap, 0) > 0", [1, 2, 3], "angles of its own"),
        ("m", "TMath::Sign(1, gap) * m > 0", [1, 2, 3], "no defined sign"),
        ("m", "atan2(-i, -1) > 0", [0, 1, 2], "zero can be negative"),
        ("m", "TMath::Sign(1, -i) > 0", [0, 1, 2], "zero can be negative"),
        ("m", "TMath::Prob(1 / m, 1) == 0", [0], "Prob of infinity"),
        # ... lets NaN from Alt$ decide an && before a bad index is reached,
        ("m", "Alt$(pt[bits & 2], 0) > 20 && pt[bits & 2] > 0", [1], "computed index"),
        ("m", "Alt$(pt, 0) > 20", [1, 3], "first element only"),
        # ... or does not follow its own rules.
        ("pt", "single > 0", [30, 5, 50], "list of one element"),
        ("m", "m > 0 && pt[i] > 0", [1, 2, 3], "negative index"),
        ("m", "pt[-1] > 20 && true", [2, 3], "from the end"),
        ("m", "Max$(+x) > 0", [2, 3], "+ sign"),
        ("m", "(flag ? 0 : x) * 0 + x > 0", [2, 3], "earlier event's value"),
        ("pt", "pt > 20 ? x > 0 : false", [25, 40, 50, 60], "earlier event's value"),
        ("pt", "pt > 45 && Alt$(jet, 0) == 0", [50, 60], "earlier event's value"),
        ("pt", "pt > 20 && pt[bits % 2] > 20", [25, 40, 50, 60], "earlier event's value"),
        ("pt", "pt > Alt$(jet[0], 55)", [30, 25, 40, 60], "all but the first"),
        ("pt", "Iteration$ > Alt$(i, 9)", [30, 10, 25, 40], "all but the first"),
        ("mat", "mat[1] == 4", [3, 4, 5], "two dimensions"),
    ],
)
def test_what_could_surprise_is_said(tree, column, cut, expected, warning):
    found, messages = outcome(tree, column, cut)
    assert found == expected
    assert any(warning in message for message in messages), messages


@pytest.mark.parametrize(
    ("cut", "message"),
    [
        ("bits & 4 == 4", "precedence"),
        ("x > 0 == m > 0", "chain of comparisons"),
        ("bits == 010", "octal"),
        ("bits == 0x1FFFFFFFFFFFFFFFF", "64 bits"),
        ("bits == 1__0", "not a number"),
        ("~x", "integer or a truth value"),
        ("x == 'a'", "text with a number"),
        ("'a'", "texts are not numbers"),
        ("x[0] > 0", "'x' has 0 dimension"),
        ("mat[order][] > 0", "per candidate"),
        ("Sum$(mat[order]) > 0", "every other dimension"),
        ("len(x) > 0", "only a list"),
        ("Alt$(x) > 0", "takes 2"),
        ("Mean$(pt) > 0", r"not one of Alt\$"),
        ("TMath::Sqr(x) > 0", "closest are 'sqrt'"),
        ("jet pt > 1", "`jet pt`, in backticks"),
        ("x > 0 andflag", "see 'andflag'"),
        ("x >", "ends too early"),
    ],
)
def test_refusal(tree, cut, message):
    with pytest.raises(sp.SemiparamError, match=message):
        values(tree, cut=cut)


def test_cuts_of_500_terms(tree):
    terms = [f"abs(m - {k + 2}) > 0.5" for k in range(500)]
    as_tcut_adds_them = terms[0]
    for term in terms[1:]:
        as_tcut_adds_them = f"({as_tcut_adds_them})&&({term})"
    ladder = "".join(f"m == {k + 2} ? false : " for k in range(500)) + "true"
    as_for_numpy = " & ".join(f"({term})" for term in terms)
    for cut in (" && ".join(terms), " and ".join(terms), as_for_numpy, as_tcut_adds_them, ladder):
        assert values(tree, cut=cut) == [0, 1]


@pytest.mark.parametrize(
    ("cut", "message"),
    [
        ("m+" * syntax.MAX_CHARACTERS + "m", "the limit is 50,000"),
        ("(" * 1001 + "m" + ")" * 1001, "the limit is 1,000 brackets"),
        ("Sum$(" * 21 + "m" + ")" * 21, "the limit is 20"),
        ("pt[" * 21 + "0" + "]" * 21, "the limit is 20"),
        ("0<(" * 40 + "m" + ")<2" * 40, f"more than {compiler.MAX_OPERATIONS:,} operations"),
    ],
    ids=["length", "brackets", "reductions", "indices", "expansion"],
)
def test_limits(tree, cut, message):
    start = time.process_time()
    with pytest.raises(sp.SemiparamError, match=message) as error:
        values(tree, cut=cut)
    assert time.process_time() - start < 3
    assert len(str(error.value)) < 600


def test_deepest_nesting_allowed(tree):
    assert values(tree, "(" * 1000 + "m" + ")" * 1000) == [0, 1, 2, 3]
    assert values(tree, "Sum$(" * 20 + "m" + ")" * 20) == [0, 1, 2, 3]
    assert values(tree, "-" * 5000 + "m") == [0, 1, 2, 3]
    assert values(tree, "mat[0][0*" * 19 + "0" + "]" * 19) == [0, 6, 12, 18]


def test_nested_lists_records_and_missing_values(tmp_path):
    path = write_ntuple(
        tmp_path / "nested.root",
        {
            "m": np.array([0.0, 1, 2]),
            "hits": ak.Array([[[1.0, 2], []], [], [[3.0], [4.0, 5]]]),
            "mu": ak.Array([[{"pt": 5.0}], [], [{"pt": 6.0}, {"pt": 7.0}]]),
            "maybe": ak.Array([1.0, None, 3.0]),
            "tag": ak.Array(["ee", "mm", "ee"]),
        },
        "RNTuple",
    )
    assert values(path, "hits", "tag == 'ee'") == [1, 2, 3, 4, 5]
    assert values(path, "mu[1].pt", "len(mu.pt) > 1") == values(path, "pt", "pt > 6") == [7]
    assert values(path, cut="!(maybe > 2)") == [0]
    with pytest.warns(sp.SemiparamWarning, match="Left out 1 event"):
        assert values(path, "maybe") == [1, 3]
    with pytest.warns(sp.SemiparamWarning, match="inner list is too short"):
        assert values(path, cut="hits[1][0] > 0") == [2]
