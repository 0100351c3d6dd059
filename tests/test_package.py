"""The promises of the package as a whole: its public names, and the direction of its imports."""

import ast
import graphlib
import inspect
import re
import subprocess
import sys

import pytest
from helpers import REPOSITORY

import zfit_semiparam as sp
from zfit_semiparam._cli.arguments import build_parser

KDE = "data | obs bandwidth adaptive transform weights tails extended norm name label"
RUNNING = "seed executor workers output progress"
ESTIMATE = "bandwidth adaptive transform tails transfer"

# Positional arguments, then keywords. Later releases may only add to these.
SIGNATURES = {
    "Background": f"control | base name leakage safeguard method window weights {ESTIMATE}",
    "Channel": "data signal control | name known leakage safeguard method window background obs "
    f"weights control_weights {ESTIMATE}",
    "FreeTails": "core | extended name label",
    "Identity": "|",
    "Log": "lower upper |",
    "Logit": "lower upper |",
    "ProfiledKDE": f"{KDE} transfer focus safeguard",
    "SidebandPDF": "data signal | window known obs extended name label",
    "Template": "sample obs | over shift smear weights extended norm name label",
    "TransformedKDE": KDE,
    "TransformedPDF": "pdf transform | extended norm name label",
    "bootstrap": f"result n | {RUNNING} minimizer",
    "efficiency": "passing failing signal | failing_signal by obs",
    "expected_background": "data window | obs weights bandwidth transform",
    "fit": "data signal control | method window minimizer background obs weights "
    f"known name control_weights constraints poi leakage safeguard {ESTIMATE}",
    "fit_bins": "data signal control | by shared known workers executor output progress",
    "fit_channels": "channels | poi constraints minimizer",
    "load": "path |",
    "load_toys": "path |",
    "read": "source obs | branches cut weights friends columns values errors edges contents "
    "delimiter decimal encoding header progress",
    "read_root": "source obs | branches cut weights progress friends",
    "scan": "data signal control | over values blind known cl poi constraints executor workers "
    f"output progress method window leakage safeguard obs weights control_weights {ESTIMATE}",
    "toys": "background signal | n_events n_control n_signal n_toys method control window "
    f"known base constraints safeguard {RUNNING} {ESTIMATE}",
}
MEMBERS = {
    "Curves": "",
    "BiasStudy": "plot to_dict",
    "BootstrapResult": "interval to_dict",
    "Scan": "global_significance bias_study plot to_dict to_hepdata",
    "SemiparamError": "",
    "SemiparamFit": "significance interval upper_limit bootstrap bandwidth_scan diagnostics toys "
    "plot to_dict impacts curves to_pyhf expected_limits expected_significance bias_study "
    "sweights to_hs3 to_datacard",
    "SemiparamWarning": "",
    "ToyStudy": "sample pulls bias spread pull_mean pull_width coverage rejection_rate "
    "plot to_dict",
    "Transform": "forward inverse log_jacobian apply",
}
ANALYSIS = (
    "method bandwidth adaptive tails transfer interval upper_limit significance_toys search "
    "bootstrap bandwidth_scan diagnostics toys seed workers json plot plot_space label log "
    "safeguard pyhf panel style hs3 datacard export_bins sweights"
)
SHAPE = "free_tails shift smear constrain known_simulated base"
FLAGS = {
    "demo": f"output {ANALYSIS}",
    "fit f.root --branch m --range 0 1": "cut weights control control_cut control_weights window "
    f"blind signal mean width alpha n alpha_right n_right gamma fix friend control_friend "
    "values errors edges contents delimiter decimal encoding header "
    f"category shares separate leakage simulated simulated_weights {SHAPE} {ANALYSIS}",
    "scan f.root": "branch range cut weights control control_cut window blind signal width known "
    "relative_width positions points cl global_toys bias_study category shares safeguard seed "
    f"simulated simulated_weights {SHAPE} workers json plot label log style hepdata",
    "study": "quick cases null_toys signals output scheduler seed workers",
}
LAYERS = (
    "_exceptions _limits _tables _cells _kernel _reading _background _functions _shapes _model "
    "_likelihood _plots _inference _toys _search _unfolding _export _report _binned _zfit _api "
    "_cli"
)
PACKAGE = REPOSITORY / "zfit_semiparam"
MODULES = {path: ast.parse(path.read_text(encoding="utf-8")) for path in PACKAGE.glob("*/**/*.py")}


def test_public_names():
    assert set(sp.__all__) == {*SIGNATURES, *MEMBERS}
    for name, members in MEMBERS.items():
        assert set(members.split()) <= set(dir(getattr(sp, name)))
    assert issubclass(sp.SemiparamError, ValueError)


@pytest.mark.parametrize("name", SIGNATURES)
def test_signatures(name):
    positional, keywords = (part.split() for part in SIGNATURES[name].split("|"))
    member = getattr(sp, name)
    found = inspect.signature(member.__init__ if inspect.isclass(member) else member).parameters
    found = [parameter for parameter in found if parameter != "self"]
    assert found[: len(positional)] == positional
    assert set(keywords) <= set(found)


@pytest.mark.parametrize("command", FLAGS)
def test_flags(command):
    assert set(FLAGS[command].split()) <= set(vars(build_parser().parse_args(command.split())))


def package_of(path):
    return path.relative_to(PACKAGE).parts[0].removesuffix(".py")


def imported_by(path):
    """Our own modules that this one imports, also inside its functions."""
    for node in ast.walk(MODULES[path]):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            candidates = (base, *(base / name.name for name in node.names))
            yield from (own for c in candidates if (own := c.with_suffix(".py")).exists())


def test_imports_point_one_way():
    layers, graph = LAYERS.split(), {path: set(imported_by(path)) for path in MODULES}
    assert sum(map(len, graph.values())) > len(graph)
    for path, imported in graph.items():
        for other in imported:
            assert layers.index(package_of(other)) <= layers.index(package_of(path)), (path, other)
    graphlib.TopologicalSorter(graph).prepare()  # raises at a cycle


def test_no_package_reads_anothers_underscored_names():
    owners, reads = {}, []
    for path, tree in MODULES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef | ast.ClassDef):
                owners.setdefault(node.name, set()).add(package_of(path))
            elif isinstance(node, ast.AnnAssign) and isinstance(node.target, ast.Name):
                owners.setdefault(node.target.id, set()).add(package_of(path))
            elif isinstance(node, ast.Attribute) and re.match("_[a-z]", node.attr):
                if isinstance(node.ctx, ast.Store):
                    owners.setdefault(node.attr, set()).add(package_of(path))
                elif getattr(node.value, "id", "") != "self":
                    reads.append((path, node.attr))
            elif isinstance(node, ast.ImportFrom) and node.level and node.module:
                assert not any(name.name.startswith("_") for name in node.names), path
    assert reads
    foreign = [
        (p.name, name)
        for p, name in reads
        if package_of(p) not in owners.get(name, {package_of(p)})
    ]
    assert not foreign


def test_mathematics_and_help_need_no_tensorflow():
    script = (
        "import sys, zfit_semiparam as sp, zfit_semiparam._cli.main, zfit_semiparam._toys.paper;"
        "sp.Logit(0, 1).forward(0.5); sp.load_toys; sys.exit('tensorflow' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
