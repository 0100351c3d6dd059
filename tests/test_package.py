"""The promises of the package as a whole: its public names, and the direction of its imports."""

import ast
import inspect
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
    "Identity": "|",
    "Log": "lower upper |",
    "Logit": "lower upper |",
    "ProfiledKDE": f"{KDE} transfer focus",
    "TransformedKDE": KDE,
    "TransformedPDF": "pdf transform | extended norm name label",
    "bootstrap": f"result n | {RUNNING} minimizer",
    "expected_background": "data window | obs weights bandwidth transform",
    "fit": "data signal control | method window minimizer background obs weights "
    f"control_weights constraints {ESTIMATE}",
    "load_toys": "path |",
    "read_root": "source obs | branches cut weights progress",
    "toys": "background signal | n_events n_control n_signal n_toys method control window "
    f"{RUNNING} {ESTIMATE}",
}
MEMBERS = {
    "BootstrapResult": "interval to_dict",
    "SemiparamError": "",
    "SemiparamFit": "significance interval upper_limit bootstrap bandwidth_scan diagnostics toys "
    "plot to_dict",
    "SemiparamWarning": "",
    "ToyStudy": "sample pulls bias spread pull_mean pull_width coverage rejection_rate "
    "plot to_dict",
    "Transform": "forward inverse log_jacobian apply",
}
ANALYSIS = (
    "method bandwidth adaptive tails transfer interval upper_limit significance_toys search "
    "bootstrap bandwidth_scan diagnostics toys seed workers json plot plot_space label log"
)
FLAGS = {
    "demo": f"output {ANALYSIS}",
    "fit f.root --branch m --range 0 1": "cut weights control control_cut control_weights window "
    f"blind signal mean width alpha n alpha_right n_right gamma fix {ANALYSIS}",
    "study": "quick cases null_toys signals output scheduler seed workers",
}
LAYERS = (
    "_exceptions _tables _density _solver _running _reading _plots _pdfs _inference _studies _cli"
)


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


def test_imports_point_one_way():
    layers = LAYERS.split()
    for path in (REPOSITORY / "zfit_semiparam").glob("*/*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == 2 and node.module:
                assert layers.index(node.module.split(".")[0]) < layers.index(path.parent.name), (
                    path
                )


def test_mathematics_and_help_need_no_tensorflow():
    script = (
        "import sys, zfit_semiparam as sp, zfit_semiparam._cli.main, zfit_semiparam._toys.paper;"
        "sp.Logit(0, 1).forward(0.5); sp.load_toys; sys.exit('tensorflow' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
