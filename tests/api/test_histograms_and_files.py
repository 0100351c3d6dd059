"""The histograms and files that users bring, on a falling spectrum with a peak."""

import itertools
import time

import boost_histogram as bh
import hist
import hypothesis
import numpy as np
import pytest
import uproot
import zfit
from helpers import assert_same_yield
from hypothesis import strategies as st
from scipy import stats
from uhi.numpy_plottable import NumPyPlottableHistogram

import zfit_semiparam as sp
from zfit_semiparam._cli.main import main
from zfit_semiparam._limits import LIMITS

OBS = zfit.Space("m", 100, 160)
EVEN = np.linspace(100, 160, 61)
UNEVEN = np.r_[np.arange(100, 120, 2), np.arange(120, 130, 0.5), np.arange(130, 161, 2)]
_RNG = np.random.default_rng(2026)


def falling(rng, n):
    return stats.truncexpon.rvs(2, 100, 30, n, random_state=rng)


BACKGROUND, CONTROL = falling(_RNG, 20_000), falling(_RNG, 20_000)
EVENTS = _RNG.permutation(np.r_[BACKGROUND, _RNG.normal(125, 2, 500)])


def binned(events, edges=EVEN, storage="Double", weight=None):
    return getattr(hist.new.Variable(edges, name="m"), storage)().fill(events, weight=weight)


def peak(obs=OBS, mean=125.0, unit=1.0, **options):
    return zfit.pdf.Gauss(mean * unit if unit != 1 else mean, 2 * unit, obs=obs, **options)


def scan(data, values=(115, 125, 140), **options):
    mass = zfit.Parameter("mass", 125)
    return sp.scan(data, peak(mean=mass), over=mass, values=values, workers=1, **options)


def per_width(events, storage):
    counts, density = binned(events, UNEVEN).values(), binned([], UNEVEN, storage)
    values = counts / np.diff(UNEVEN)
    density[...] = np.c_[values, values / np.diff(UNEVEN)] if storage == "Weight" else values
    return density


@pytest.fixture(scope="module")
def reference():
    return sp.fit(binned(EVENTS), peak())


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(words, status=0):
        shape = "--mean 125 --width 2 --fix mean width" if words[0] == "f" else "--width 2"
        assert main(f"{words} {shape}".split()) == status
        return "".join(capsys.readouterr())

    return run


def test_sums_of_counts_are_counts(reference, tmp_path):
    years = [binned(part) for part in np.array_split(EVENTS, 2)]
    with uproot.recreate(tmp_path / "h.root") as file:
        file["a"], file["b"] = (np.histogram(part, EVEN) for part in np.array_split(EVENTS, 2))
        stored = file["a"].to_hist() + file["b"].to_hist()
    space = OBS.with_binning(60)
    tensor = zfit.data.BinnedData.from_tensor(space, binned(EVENTS).values())
    for data in (years[0] + years[1], sum(years), stored, tensor):
        assert_same_yield(sp.fit(data, peak()), reference, 1e-6)
    drawn = zfit.pdf.Exponential(-1 / 30, obs=OBS, extended=20_000).to_binned(space).sample()
    assert_same_yield(sp.fit(drawn, peak()), sp.fit((drawn.values().numpy(), EVEN), peak()), 1e-6)


@pytest.mark.parametrize("storage", ["Weight", "Double"])
def test_a_density_gives_the_result_of_its_counts(storage):
    fit = sp.fit(per_width(EVENTS, storage), peak(), per_width(CONTROL, storage))
    assert_same_yield(fit, sp.fit(binned(EVENTS, UNEVEN), peak(), binned(CONTROL, UNEVEN)), 1e-6)
    assert str(fit).count("counts in 45 bins of (100, 160), from a density") == 2


def test_a_density_of_weights_must_be_declared(rng):
    weighted = binned(EVENTS, UNEVEN, "Weight", rng.uniform(0.5, 1.5, len(EVENTS)))
    density, widths = weighted.copy(), np.diff(UNEVEN)
    density[...] = np.c_[weighted.values() / widths, weighted.variances() / widths**2]
    with pytest.raises(sp.SemiparamError, match=r"looks like a density.*contents='density'"):
        sp.fit(density, peak())
    fit = sp.fit(sp.read(density, contents="density"), peak())
    assert_same_yield(fit, sp.fit(weighted, peak()), 1e-6)
    assert "sums of weights in 45 bins of (100, 160), from a density" in str(fit)


def test_a_template_with_an_underflow(rng):
    template = binned(rng.normal(125, 2, 20_000), np.linspace(123, 135, 25))
    with pytest.raises(
        sp.SemiparamError, match=r"ends at m = 123.* 1\d\.\d% of it is in its underflow"
    ):
        sp.fit(binned(EVENTS), template, obs=OBS)


def test_a_subtracted_background_is_refused_in_one_way(rng):
    weights = np.r_[np.ones(20_500), -np.ones(20_000)]
    for _ in range(20):
        events = np.r_[rng.normal(125, 2, 500), falling(rng, 40_000)]
        for data, own in ((binned(events, EVEN, "Weight", weights), None), (events, weights)):
            with pytest.raises(sp.SemiparamError, match="subtracted sample as the control"):
                sp.fit(data, peak(), weights=own)
    partly = binned(events[:30_500], EVEN, "Weight", weights[:30_500])
    assert sp.fit(partly, peak()).valid


def test_a_histogram_as_the_signal(rng):
    simulated = binned(rng.normal(125, 2, 50_000))
    expected = sp.fit(binned(EVENTS), simulated, obs=OBS)
    pdf = zfit.pdf.HistogramPDF(zfit.data.BinnedData.from_hist(simulated))
    for signal in (pdf, simulated.to_numpy()):
        assert_same_yield(sp.fit(binned(EVENTS), signal, obs=OBS), expected, 1e-6)


def _stored(counts, edges, storage):
    histogram = bh.Histogram(bh.axis.Variable(edges), storage=storage)
    return histogram.fill(np.repeat((edges[1:] + edges[:-1]) / 2, counts))


def _integers(counts, edges):
    histogram = hist.Hist(hist.axis.Integer(100, 160))
    histogram[...] = counts
    return histogram if np.array_equal(edges, EVEN) else (counts, edges)


CONTAINERS = {
    "NumPy": lambda counts, edges: (counts, edges),
    "single precision": lambda counts, edges: (counts.astype("f4"), edges.astype("f4")),
    "UHI": lambda counts, edges: NumPyPlottableHistogram(counts, edges),
    "uproot": lambda counts, edges: uproot.to_writable((counts, edges)),
    "read": lambda counts, edges: sp.read((counts, edges)),
    "zfit": lambda counts, edges: zfit.data.BinnedData.from_hist(sp.read((counts, edges))),
    "Integer": _integers,
    **{
        storage.__name__: lambda counts, edges, kind=storage: _stored(counts, edges, kind())
        for storage in (bh.storage.Int64, bh.storage.Unlimited, bh.storage.Weight)
    },
}


@pytest.mark.parametrize("container", CONTAINERS)
def test_every_container(reference, container):
    data = CONTAINERS[container](*np.histogram(EVENTS, EVEN))
    assert_same_yield(sp.fit(data, peak()), reference, 1e-6)


@hypothesis.given(
    seed=st.integers(0, 10**6),
    container=st.sampled_from(list(CONTAINERS)),
    unit=st.sampled_from([1e-3, 0.1, 1.0, 1e3]),
    edges=st.sampled_from([EVEN, UNEVEN]),
    has_control=st.booleans(),
)
def test_container_storage_and_units_change_nothing(seed, container, unit, edges, has_control):
    rng = np.random.default_rng(seed)
    samples = [np.r_[falling(rng, 5000), rng.normal(125, 2, 200)], falling(rng, 5000)]
    samples = [np.histogram(own, edges)[0] for own in samples[: 1 + has_control]]
    data, *control = (_stored(own, edges, bh.storage.Double()) for own in samples)
    expected = sp.fit(data, peak(), *control)
    data, *control = (CONTAINERS[container](own, unit * edges) for own in samples)
    signal = peak(zfit.Space("m", 100 * unit, 160 * unit), unit=unit)
    assert_same_yield(sp.fit(data, signal, *control), expected, 1e-3)


def by_region(events):
    regions = np.resize(["barrel", "endcap"], len(events))
    return (
        hist.new.StrCat([], name="region", growth=True)
        .Reg(60, 100, 160, name="m")
        .Double()
        .fill(regions, events)
    )


def test_a_category_axis_gives_channels():
    data, control = by_region(EVENTS), by_region(CONTROL)
    names = ["barrel", "endcap"]
    channels = [sp.Channel(data[name, :], peak(), control[name, :], name=name) for name in names]
    fit = sp.fit(data, peak(), control)
    assert list(fit.channels) == names
    assert_same_yield(fit, sp.fit_channels(channels), 1e-6)
    assert scan(data, [125], control=control).yields[0] == pytest.approx(fit.signal_yield, rel=1e-3)
    with pytest.raises(
        sp.SemiparamError, match=r"control has the categories \['barrel'\], but not 'endcap'"
    ):
        sp.fit(data, peak(), control[:1, :])
    with pytest.warns(sp.SemiparamWarning, match="every category is taken to hold that many"):
        sp.fit(data, peak(extended=zfit.Parameter("size", 100)))
    stray = hist.new.IntCat([1], name="jets").Reg(60, 100, 160, name="m").Double().fill(1, EVENTS)
    with pytest.warns(sp.SemiparamWarning, match="2 events are in none of the .* categories"):
        assert list(sp.fit(stray.fill(7, [110, 120]), peak()).channels) == ["jets_1"]


def test_the_commands_categories_are_texts_or_an_axis(command):
    with open("events.csv", "w") as file:
        rows = zip(EVENTS, itertools.cycle(["barrel", "endcap"]))
        file.write("m,region\n" + "".join(f"{m},{region}\n" for m, region in rows))
    with uproot.recreate("h.root") as file:
        file["h"] = by_region(EVENTS)
    output = command("fit events.csv --branch m --range 100 160 --category region")
    assert "barrel: Data: 10250 events," in output
    assert "endcap: Data: 10250 events as counts" in command("fit h.root --shares 1 1")


def test_an_underflow_is_counted(tmp_path):
    with uproot.recreate(tmp_path / "h.root") as file:
        file["h"] = binned(np.r_[EVENTS, np.full(397, 90)])
    with uproot.open(tmp_path / "h.root") as file:
        for data in (file["h"], sp.read(file)):
            assert "397 outside the range" in str(sp.fit(data, peak()))


def test_a_range_off_the_edges_is_stated_and_does_not_warn():
    fit = sp.fit(binned(EVENTS), peak(zfit.Space("m", 105.4, 150.3)))
    assert "counts in 44 bins of (106, 150)" in str(fit)
    assert not fit.problems
    assert_same_yield(fit, sp.fit(binned(EVENTS), peak(zfit.Space("m", 106, 150))), 0.05)


@pytest.mark.parametrize("control", [None, CONTROL], ids=["sidebands", "control"])
def test_blinded_bins_leave_the_expected_limits(control):
    expected = scan(binned(BACKGROUND), control=control, blind=True).expected_limits
    zeros, blank = binned(EVENTS), binned(EVENTS)
    zeros[20:30], blank[20:30] = 0, np.nan
    limits = scan(blank, control=control, blind=True).expected_limits
    assert limits == pytest.approx(expected, rel=0.05)
    for data in (zeros, binned(EVENTS)):
        assert scan(data, control=control, blind=(120, 130)).expected_limits == pytest.approx(
            limits
        )
    with pytest.warns(sp.SemiparamWarning, match=r"\(120, 130\), which is taken to be blinded"):
        assert scan(zeros, control=control, blind=True).expected_limits == pytest.approx(limits)
    unbinned = scan(EVENTS, control=control, blind=[(120, 126), (124, 130)]).expected_limits
    assert unbinned == pytest.approx(
        scan(BACKGROUND, control=control, blind=True).expected_limits, rel=0.05
    )


def test_blinded_bins_serve_a_prediction_but_no_fit(command):
    blank = binned(EVENTS)
    blank[20:30] = np.nan
    assert sp.expected_background(blank, (120, 130)) == sp.expected_background(
        binned(EVENTS), (120, 130)
    )
    for use in (lambda h: sp.fit(h, peak()), scan, lambda h: sp.expected_background(h, (122, 130))):
        with pytest.raises(sp.SemiparamError, match=r"NaN in \(120, 130\). If they are blinded"):
            use(blank)
    with uproot.recreate("h.root") as file:
        file["blank"], file["full"] = blank, binned(EVENTS)
    options = "--blind --points 2 --positions 115 125"
    assert command(f"scan h.root:blank {options}") == command(
        f"scan h.root:full --blinded 120 130 {options}"
    )


def test_a_scan_uses_the_channels_that_reach_each_position():
    mass = zfit.Parameter("mass", 125)
    wide = sp.Channel(binned(BACKGROUND), peak(mean=mass))
    narrow = sp.Channel(binned(CONTROL), peak(zfit.Space("m", 100, 135), mass))
    both, one = (
        sp.scan(own, over=mass, values=[115, 148], workers=1) for own in ([wide, narrow], [wide])
    )
    assert both.valid.all()
    assert (both.yields[1], both.limits[1]) == pytest.approx(
        (one.yields[1], one.limits[1]), rel=0.01
    )
    assert both.errors[0] > 1.2 * one.errors[0]


def test_the_command_takes_a_lone_histogram_or_a_table(command, reference):
    with uproot.recreate("h.root") as file:
        file["h"] = binned(EVENTS)
    counts = binned(EVENTS).values()
    table = np.c_[EVEN[:-1], EVEN[1:], counts, binned(CONTROL).values()]
    np.savetxt("bins.csv", table, "%g", ";", header="low;high;data;control", comments="")
    np.savetxt("events.csv", EVENTS, header="m", comments="")
    title = str(reference).splitlines()[0]
    assert title in command("fit h.root")
    assert title in command("fit bins.csv --values data --delimiter ;")
    assert "['data', 'control'] with values= (--values)" in command("fit bins.csv", 2)
    assert "Control: 20000 events as counts" in command(
        "fit bins.csv:data --control bins.csv:control"
    )
    assert "Data: 20500 events," in command("fit events.csv --branch m --range 100 160")
    assert "--branch" in command("fit events.csv", 2)
    assert "scan positions are too many" in command("scan h.root --points 10000000000", 2)


def test_the_commands_flags_settle_an_ambiguous_table(command, reference):
    counts = binned(EVENTS).values()
    table = np.c_[EVEN[:-1], EVEN[1:], 0.001 * counts, 0.001 * counts**0.5]
    rows = "".join(f"{a:g};{b:g};{n:.3f};{e:.9f}\n" for a, b, n, e in table).replace(".", ",")
    with open("bins.csv", "w", encoding="cp1251") as file:
        file.write(f"1;2;число;4\n{rows}")
    output = command(
        "fit bins.csv --encoding cp1251 --header 1 --decimal , --edges 1 2 --values число "
        "--errors 4 --contents weights"
    )
    assert "20.5 events as sums of weights in 60 bins of (100, 160), effective size 20500" in output
    found = float(output.split("Signal yield: ")[1].split()[0])
    assert 1000 * found == pytest.approx(reference.signal_yield, abs=2)


def test_names_and_labels_that_are_not_mathtext_are_shown_as_typed():
    channels = [
        sp.Channel(binned(EVENTS), peak(label=r"$\Pmu$"), name=n) for n in ("$a^$", r"$\mu$")
    ]
    fit = sp.fit_channels(channels)
    figures = fit.plot(labels=r"$\Pmu$ [GeV]"), scan(binned(BACKGROUND)).plot(label=r"$\Pmu$")
    for figure in figures:
        figure.canvas.draw()
    titles = [panel.get_legend().get_title() for panel in figures[0].axes[:2]]
    assert [(t.get_text(), t.get_parse_math()) for t in titles] == [
        ("$a^$", False),
        (r"$\mu$", True),
    ]
    assert figures[1].axes[-1].get_xlabel() == r"$\Pmu$"


def test_sizes_past_their_limits_are_refused_at_once(reference):
    data, channel = binned(EVENTS), sp.Channel(binned(EVENTS), peak())
    fine = np.ones(LIMITS["bins"] + 1), np.linspace(100, 160, LIMITS["bins"] + 2)
    categories = hist.new.IntCat(range(2000)).Reg(60, 100, 160).Double()
    for what, attempt in [
        ("bins", lambda: sp.fit(fine, peak())),
        ("bins", lambda: sp.fit(EVENTS[:500], peak()).curves(bins=10**10)),
        ("channels", lambda: sp.fit_channels([channel] * 2000)),
        ("channels", lambda: sp.fit(categories, peak())),
        ("scan positions", lambda: scan(data, np.linspace(110, 150, 10**6))),
        ("scan positions", lambda: scan(data, itertools.count())),
        ("toys", lambda: reference.toys(10**12)),
        ("toys", lambda: reference.significance(toys=10**12)),
        ("toys", lambda: reference.upper_limit(toys=LIMITS["toys"] + 1, workers=1)),
        ("toys", lambda: reference.bootstrap(10**12)),
    ]:
        started = time.process_time()
        with pytest.raises(sp.SemiparamError, match=f"{what} are too many; the limit is"):
            attempt()
        assert time.process_time() - started < 1
