"""HEPData's three formats are read by their structure, and agree."""

import csv
import io
import json
import math
import warnings

import hypothesis
import numpy as np
import pytest
import yaml
import zfit
from hypothesis import strategies as st

import zfit_semiparam as sp

FORMATS = ("yaml", "json", "csv")
COUNTS = [938, 900, 871, 845]
BINS = [{"low": low, "high": low + 2} for low in (100, 102, 104, 106)]
ROOTS = [round(math.sqrt(n), 2) for n in COUNTS]


def variable(values, errors=(), name="Events", region=None):
    """Each error is a label and its sizes; a size is symmetric, or a pair of plus and minus."""

    def error(label, size):
        sides = {"symerror": size}
        if isinstance(size, tuple):
            sides = {"asymerror": {"plus": size[0], "minus": size[1]}}
        return {**({"label": label} if label else {}), **sides}

    entries = [
        {"value": value, "errors": [error(label, sizes[row]) for label, sizes in errors]}
        for row, value in enumerate(values)
    ]
    qualifiers = [{"name": "REGION", "value": region}] if region else []
    return {"header": {"name": name}, "qualifiers": qualifiers, "values": entries}


def as_json(axes, variables):
    """As the site serves it: by rows, with numbers as texts and equal headings merged."""
    headers = [{"name": axis["header"]["name"], "colspan": 1} for axis in axes]
    for dependent in variables:
        if len(headers) > len(axes) and headers[-1]["name"] == dependent["header"]["name"]:
            headers[-1]["colspan"] += 1
        else:
            headers.append({"name": dependent["header"]["name"], "colspan": 1})
    hidden = [{"symerror": 0, "hide": True}]
    rows = [
        {
            "x": [{key: str(x) for key, x in axis["values"][row].items()} for axis in axes],
            "y": [
                {**entry, "group": group, "errors": entry["errors"] or hidden}
                for group, entry in enumerate(dependent["values"][row] for dependent in variables)
            ],
        }
        for row in range(len(axes[0]["values"]))
    ]
    regions = [
        {"type": "REGION", "value": qualifier["value"], "colspan": 1, "group": group}
        for group, dependent in enumerate(variables)
        for qualifier in dependent["qualifiers"]
    ]
    table = {"headers": headers, "qualifiers": {"REGION": regions}, "values": rows}
    return json.dumps({**table, "x_count": len(axes)}, indent="\t")


def negated(size):
    text = str(size)
    return text[1:] if text.startswith("-") else text and f"-{text}"


def as_csv(axes, variables):
    """As the site serves it: a block for each dependent variable."""
    bins = []
    for axis in axes:
        name, entries = axis["header"]["name"], axis["values"]
        bins.append(
            [name, *(x["value"] if "value" in x else (x["low"] + x["high"]) / 2 for x in entries)]
        )
        for key in ("low", "high") if any("low" in x for x in entries) else ():
            bins.append([f"{name} {key.upper()}", *(x.get(key, x.get("value")) for x in entries)])
    text = io.StringIO("#: name: Table 1\n#: description: Made up\n#: data_file: t.yaml\n")
    text.seek(0, io.SEEK_END)
    for dependent in variables:
        entries = dependent["values"]
        columns = [*bins, [dependent["header"]["name"], *(entry["value"] for entry in entries)]]
        labels = [error.get("label", "error") for error in entries[0]["errors"]]
        for index, label in enumerate(labels):
            if labels.count(label) > 1:
                label = f"{label}_{labels[: index + 1].count(label)}"
            errors = [entry["errors"][index] for entry in entries]
            sides = [
                error.get("asymerror") or {"plus": (x := error["symerror"]), "minus": negated(x)}
                for error in errors
            ]
            columns.append([f"{label} +", *(side["plus"] for side in sides)])
            columns.append([f"{label} -", *(side["minus"] for side in sides)])
        text.writelines(f"#: REGION,,,{q['value']}\n" for q in dependent["qualifiers"])
        csv.writer(text, lineterminator="\n").writerows(zip(*columns, strict=True))
        text.write("\n")
    return text.getvalue()


def as_yaml(axes, variables):
    return yaml.safe_dump({"independent_variables": axes, "dependent_variables": variables})


def write(folder, form, variables, axes):
    axes = [{"header": {"name": name}, "values": entries} for name, entries in axes]
    writer = {"yaml": as_yaml, "json": as_json, "csv": as_csv}[form]
    (path := folder / f"table.{form}").write_text(writer(axes, variables), encoding="utf-8")
    return path


@pytest.fixture(params=FORMATS)
def read(request, tmp_path):
    def read(*variables, bins=BINS, axis="m", **options):
        return sp.read(write(tmp_path, request.param, variables, [(axis, bins)]), **options)

    return read


@pytest.mark.parametrize("label", ["sys,lumi", "sys,MC stat", "total", "stat+syst", "jet scale"])
def test_a_lone_systematic_error_is_not_the_statistical_one(read, label):
    with pytest.warns(sp.SemiparamWarning, match="no errors that are statistical.*for counts"):
        spectrum = read(variable(COUNTS, [(label, ["2%"] * 4)]))
    assert spectrum.variances().tolist() == COUNTS
    weighted = variable([n + 0.5 for n in COUNTS], [(label, ["2%"] * 4)])
    with pytest.raises(sp.SemiparamError, match=r"no errors that are statistical.*errors="):
        read(weighted)
    assert read(weighted, errors=label).variances()[0] == pytest.approx((0.02 * 938.5) ** 2)


@pytest.mark.parametrize("label", [None, "stat", "error", "Statistical uncertainty", "data"])
@pytest.mark.parametrize("other", ["sys,MC stat", "MC stat"])
def test_the_simulations_error_beside_the_datas(read, label, other):
    for sizes, expected in ((ROOTS, COUNTS), ([40] * 4, [1600] * 4)):
        spectrum = read(variable(COUNTS, [(other, ["1%"] * 4), (label, sizes)]))
        assert spectrum.variances().tolist() == expected


def test_two_errors_of_one_label(read):
    for errors in ([ROOTS, ["1%"] * 4], [["1%"] * 4, ROOTS]):
        assert read(variable(COUNTS, [("stat", x) for x in errors])).variances().tolist() == COUNTS
    weighted = variable(COUNTS, [("stat", [40] * 4), ("stat", [9] * 4)])
    with pytest.raises(sp.SemiparamError, match=r"errors=.*\['stat_1', 'stat_2'\]"):
        read(weighted)
    assert read(weighted, errors="stat_2").variances().tolist() == [81] * 4


def test_an_error_with_one_side_left_empty(read):
    sizes = [(40, ""), ("", -30), (30, -10), (20, -20)]
    assert read(variable(COUNTS, [("stat", sizes)])).variances().tolist() == [1600, 900, 400, 400]


AXIS_NAMES = [
    r"$m(X \to \mu\mu)$",
    r"$m\left(jj\right)$",
    r"$p_T^{max}$",
    "m min",
    "Energy low",
    r"$m(\Sigma_c^+ \pi^-)$",
    "m(K± π∓)",
    "m(Sigma, pi) +",
    "stat error",
]


@pytest.mark.parametrize("name", AXIS_NAMES)
def test_a_value_is_a_centre_whatever_the_axis_is_called(read, name):
    centres = [{"value": x} for x in (101, 103, 105, 107)]
    for options in ({}, {"values": "Events"}):
        spectrum = read(variable(COUNTS, [("stat", ROOTS)]), bins=centres, axis=name, **options)
        assert spectrum.axes[0].edges.tolist() == [100, 102, 104, 106, 108]
        assert (spectrum.axes[0].label, spectrum.values().tolist()) == (name, COUNTS)


@pytest.mark.parametrize("name", ["$dN$/$dm$", "Events / 5 GeV", r"$\sigma$ [GeV$^{-1}$]"])
def test_a_density_in_uneven_bins_is_never_taken_for_weights(read, name):
    edges = np.geomspace(1000, 4000, 21).round()
    widths, counts = np.diff(edges), np.geomspace(1e5, 100, 20).round()
    weights = np.linspace(1, 4, 20) * 1e-8  # as after a correction for efficiency
    errors = (weights * counts**0.5 / widths).tolist()
    density = variable((weights * counts / widths).tolist(), [("stat", errors)], name)
    bins = [{"low": int(x), "high": int(x + dx)} for x, dx in zip(edges, widths, strict=False)]
    with pytest.raises(sp.SemiparamError, match=r"looks like a density.*contents='density'"):
        read(density, bins=bins)
    spectrum = read(density, bins=bins, contents="density")
    assert spectrum.values() == pytest.approx(weights * counts)
    assert spectrum.variances() == pytest.approx(weights**2 * counts, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("first", "last"),
    [
        ({"low": -math.inf, "high": 100}, {"low": 108, "high": math.inf}),
        ({"value": "< 100"}, {"value": "> 108"}),
        ({"value": r"$\leq 100$"}, {"value": r"$\geq$ 108"}),
    ],
)
def test_open_bins_are_the_underflow_and_the_overflow(read, first, last):
    centres = [{"value": x} for x in (101, 103, 105, 107)]
    for bins in (BINS, centres) if "value" in last else (BINS,):
        spectrum = read(
            variable([16, *COUNTS, 25], [("stat", [4, *ROOTS, 5])]), bins=[first, *bins, last]
        )
        assert spectrum.axes[0].edges.tolist() == [100, 102, 104, 106, 108]
        assert spectrum.values(flow=True).tolist() == [16, *COUNTS, 25]


@pytest.mark.parametrize("blank", ["---", ""])
def test_only_a_fit_that_reaches_a_bin_without_a_number_objects(read, blank):
    counts = np.random.default_rng(3).poisson(1000, 30).tolist()
    bins = [{"low": x, "high": x + 2} for x in range(100, 160, 2)] + [{"value": "> 160"}]
    errors = [blank, *(round(n**0.5, 2) for n in counts[1:]), 3]
    with pytest.warns(sp.SemiparamWarning, match="1 cell.s. have no finite number"):
        spectrum = read(variable([blank, *counts[1:], 9], [("stat", errors)]), bins=bins)
    np.testing.assert_array_equal(spectrum.variances(), [np.nan, *counts[1:]])

    def fit(data, *limits):
        return sp.fit(data, zfit.pdf.Gauss(130.0, 2.0, obs=zfit.Space("x", *limits)))

    by_hand = np.array(counts[1:]), np.arange(102, 161, 2)
    assert fit(spectrum, 102, 160).poi == pytest.approx(tuple(fit(by_hand, 102, 160).poi))
    for limits, message in (((100, 160), r"NaN in \(100, 102\)"), ((102, 170), "covers x in")):
        with pytest.raises(sp.SemiparamError, match=message):
            fit(spectrum, *limits)


WORDS = [*AXIS_NAMES, "low", "high", "edge", "±", "sys", "N", "[GeV]", '"', ";", "1.5"]
NAMES = st.lists(st.sampled_from(WORDS), max_size=3).map(lambda words: " ".join(["X", *words]))
OTHER_LABELS = [
    "sys",
    "sys,lumi",
    "sys,MC stat",
    "MC stat",
    "total",
    "Theory",
    "JES up",
    "stat⊕syst",
]


@hypothesis.settings(max_examples=60)
@hypothesis.given(
    data=st.data(),
    names=st.lists(NAMES, min_size=3, max_size=3, unique=True),
    have_edges=st.lists(st.booleans(), min_size=1, max_size=2),
    label=st.sampled_from([None, "stat", "Stat.", "stat,uncor", "statistical error", "Poisson"]),
    others=st.lists(st.sampled_from(OTHER_LABELS), max_size=3),
    regions=st.permutations(["barrel", "endcap", "forward"]),
)
def test_the_formats_agree_whatever_the_names_and_the_order(
    tmp_path_factory, data, names, have_edges, label, others, regions
):
    shape = (4, 3)[: len(have_edges)]
    values = np.arange(1.0, 1 + math.prod(shape)).reshape(shape) * 7.25
    rows = data.draw(st.permutations([*np.ndindex(shape)]))
    axes = [
        (
            name,
            [{"low": 2 * x, "high": 2 * x + 2} if edges else {"value": 2 * x + 1} for x in index],
        )
        for name, edges, index in zip(names, have_edges, zip(*rows, strict=True), strict=False)
    ]
    errors = [(other, ["3%"] * len(rows)) for other in others]
    errors = data.draw(
        st.permutations([*errors, (label, [values[row].item() / 4 for row in rows])])
    )
    variables = [
        variable(
            [values[row].item() + (region != "barrel") for row in rows], errors, names[2], region
        )
        for region in regions
    ]
    for form in FORMATS:
        path = write(tmp_path_factory.getbasetemp(), form, variables, axes)
        with warnings.catch_warnings(action="error"):
            spectrum = sp.read(path, values="barrel")
        assert [axis.label for axis in spectrum.axes] == names[: len(shape)]
        assert [axis.edges.tolist() for axis in spectrum.axes] == [
            [*range(0, 2 * n + 1, 2)] for n in shape
        ]
        np.testing.assert_array_equal(spectrum.values(), values)
        np.testing.assert_array_equal(spectrum.variances(), (values / 4) ** 2)


@hypothesis.given(order=st.permutations(range(8)))
def test_a_csv_whose_columns_were_moved(tmp_path_factory, order):
    errors = [("stat", [40] * 4), ("sys", ["1%"] * 4)]
    path = write(tmp_path_factory.getbasetemp(), "csv", [variable(COUNTS, errors)], [("m", BINS)])
    lines = path.read_text().strip().splitlines()
    moved = [",".join(line.split(",")[index] for index in order) for line in lines[3:]]
    path.write_text("\n".join(lines[:3] + moved))
    spectrum = sp.read(path)
    assert spectrum.axes[0].edges.tolist() == [100, 102, 104, 106, 108]
    assert (spectrum.values().tolist(), spectrum.variances().tolist()) == (COUNTS, [1600] * 4)


def test_options_name_the_columns_of_any_format(read):
    table = variable(COUNTS, [("stat", [(40, -20)] * 4)])
    spectrum = read(table, edges=("m LOW", "m HIGH"), errors="stat +", values="events")
    assert (spectrum.axes[0].edges[-1], spectrum.variances().tolist()) == (108, [1600] * 4)


def test_a_bin_without_its_statistical_error_is_named(read):
    with pytest.warns(sp.SemiparamWarning, match=r"1 bin.s. have no error.*(entry 2|line 6)"):
        read(variable(COUNTS, [("stat", [40, 0, 40, 40])]))


def test_an_open_bin_must_be_the_last(read):
    with pytest.raises(sp.SemiparamError, match=r"(entry 1|line 5).*where the others end, at 108"):
        read(variable(COUNTS), bins=[{"low": 100, "high": math.inf}, *BINS[1:]])


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace("\n", ",\n"),
        lambda text: text.replace("\n", ",note\n").replace("\n,note", "\n"),
        lambda text: text.replace("m,m LOW,m H", "M,M LOW,M H", 1),
    ],
    ids=["trailing delimiters", "a column of notes", "another heading"],
)
def test_a_csv_that_was_edited(tmp_path, change):
    variables = [variable(COUNTS, region="barrel"), variable([1, 2, 3, 4], region="endcap")]
    path = write(tmp_path, "csv", variables, [("m", BINS)])
    path.write_text(change(path.read_text()))
    assert sp.read(path, values="barrel").values().tolist() == COUNTS
