"""Random expressions, read by this package and by ROOT's ``TTree::Draw``.

    python -m venv rootenv && rootenv/bin/pip install --pre root numpy
    python benchmarks/cuts.py rootenv/bin/python [--expressions 5000] [--seed 2026]

ROOT writes the ntuple and answers in a process of its own, which runs this file with --serve.
"""

import argparse
import collections
import json
import os
import random
import re
import subprocess
import sys
import tempfile
import warnings
from dataclasses import dataclass, replace

import numpy as np

NTUPLE = """
#include <cmath>
namespace Regular {
double Div(double a, double b) { return a / b; }
double sqrt(double a) { return std::sqrt(a); }
double log(double a) { return std::log(a); }
double log10(double a) { return std::log10(a); }
double exp(double a) { return std::exp(a); }
double acos(double a) { return std::acos(a); }
double asin(double a) { return std::asin(a); }
}
// ROOT reads past the end of a list of one, and of an inner list. The tame tree has neither.
void write_tree(const char *name, bool tame) {
  TTree t(name, "");
  TRandom3 r(1);
  auto length = [&](int most) { int k = r.Integer(most + 1); return tame && k == 1 ? 2 : k; };
  double m, x, y; float f, gap, pt[4], eta[4], jet[3], fix[3], mat[2][3];
  int i, q, n, nj, idx, ch[4]; unsigned u; ULong64_t ul; short s; unsigned char u8; bool b, ok[4];
  struct { double a; int k; } ll;
  std::vector<double> v; std::vector<std::vector<double>> vv; std::string tag;
  t.Branch("m", &m); t.Branch("x", &x); t.Branch("y", &y); t.Branch("f", &f);
  t.Branch("gap", &gap); t.Branch("i", &i); t.Branch("q", &q); t.Branch("n", &n);
  t.Branch("nj", &nj); t.Branch("idx", &idx); t.Branch("u", &u); t.Branch("ul", &ul);
  t.Branch("s", &s); t.Branch("u8", &u8); t.Branch("b", &b); t.Branch("ll", &ll, "a/D:k/I");
  t.Branch("pt", pt, "pt[n]/F"); t.Branch("eta", eta, "eta[n]/F"); t.Branch("ch", ch, "ch[n]/I");
  t.Branch("ok", ok, "ok[n]/O"); t.Branch("jet", jet, "jet[nj]/F");
  t.Branch("fix", fix, "fix[3]/F"); t.Branch("mat", mat, "mat[2][3]/F");
  t.Branch("v", &v); t.Branch("vv", &vv); t.Branch("tag", &tag);
  t.SetAlias("radius", "sqrt(x*x+y*y)"); t.SetAlias("good", "x>0||q>0");
  for (int entry = 0; entry < 200; ++entry) {
    m = entry + 0.5; x = r.Gaus(); y = r.Gaus(); f = 0.1 * r.Integer(10);
    gap = r.Rndm() < 0.2 ? NAN : r.Gaus();
    i = int(r.Integer(21)) - 10; q = r.Rndm() < 0.5 ? -1 : 1; n = length(4); nj = length(3);
    idx = r.Integer(3); u = r.Integer(64); ul = (ULong64_t(r.Integer(2)) << 63) + r.Integer(9);
    s = r.Integer(300); u8 = r.Integer(256); b = r.Integer(2); ll.a = r.Gaus(); ll.k = r.Integer(5);
    tag = r.Rndm() < 0.5 ? "ee" : "mm";
    for (int j = 0; j < 4; ++j) {
      pt[j] = r.Exp(2); eta[j] = r.Gaus(); ch[j] = r.Rndm() < 0.5 ? -1 : 1; ok[j] = r.Integer(2);
    }
    for (int j = 0; j < 3; ++j) {
      jet[j] = r.Exp(2); fix[j] = r.Gaus(); mat[0][j] = r.Gaus(); mat[1][j] = r.Gaus();
    }
    v.resize(length(3)); for (auto &value : v) value = r.Gaus();
    vv.resize(length(3));
    for (auto &list : vv) {
      list.resize(tame ? 2 + r.Integer(2) : r.Integer(3));
      for (auto &value : list) value = r.Gaus();
    }
    t.Fill();
  }
  t.Write();
}
"""


def serve(path):
    """Answer each line [tree, column, cut] with the values that ROOT draws, or null."""
    import ROOT

    ROOT.gErrorIgnoreLevel = ROOT.kFatal
    ROOT.gSystem.ResetSignals()  # a crash should end the process at once
    ROOT.gInterpreter.Declare(NTUPLE)
    if not os.path.exists(path):
        with ROOT.TFile.Open(path, "RECREATE"):
            ROOT.write_tree("t", False)
            ROOT.write_tree("tame", True)
    file = ROOT.TFile.Open(path)
    trees = {name: file.Get(name) for name in ("t", "tame")}
    print("answer", json.dumps(ROOT.gROOT.GetVersion()), flush=True)
    for line in sys.stdin:
        name, column, cut = json.loads(line)
        n = trees[name].Draw(column, cut, "goff")
        values = trees[name].GetV1()
        print("\nanswer", json.dumps([values[k] for k in range(n)] if n >= 0 else None), flush=True)


class Root:
    """ROOT in its own environment, started again after a crash."""

    def __init__(self, python, path):
        self.command = [python, "-W", "ignore", __file__, "--serve", path]
        self.start()

    def start(self):
        pipe = subprocess.PIPE
        self.process = subprocess.Popen(
            self.command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, text=True
        )
        self.version = self.answer()

    def answer(self):
        for line in self.process.stdout:
            if line.startswith("answer "):
                return json.loads(line.removeprefix("answer "))
        raise EOFError(f"ROOT ended: {' '.join(self.command)}")

    def draw(self, tree, column, cut):
        """The finite values, as this package leaves out the others; None if ROOT has no answer."""
        print(json.dumps([tree.name, column, cut]), file=self.process.stdin, flush=True)
        try:
            values = self.answer()
        except EOFError:
            self.process.wait()
            self.start()
            return None
        return values if values is None else np.array(values)[np.isfinite(values)]


PRECEDENCE = {
    "?": 0, "||": 1, "&&": 2, "|": 3, "&": 4, "==": 5, "!=": 5, "<": 6, "<=": 6, ">": 6, ">=": 6,
    "<<": 7, ">>": 7, "+": 8, "-": 8, "*": 9, "/": 9, "%": 9, "sign": 10, "^": 11, "**": 11,
}  # fmt: skip
ATOM = 12
ODD_FUNCTIONS = ("sqrt", "log", "log10", "exp", "acos", "asin")


@dataclass
class Text:
    """One expression in three spellings."""

    plain: str
    """With the brackets that C++ needs, and some more."""
    bracketed: str
    """With all brackets but those that only change the rounding, as in (a*b)/c."""
    regular: str
    """With all brackets, and with C++'s functions for those that ROOT gives a value everywhere."""
    precedence: int = ATOM
    sign: str = ""


def atom(text):
    return Text(text, text, text)


def fill(template, *parts, precedence=ATOM, regular=None):
    close = "{}" if precedence == ATOM else "({})"
    return Text(
        template.format(*(part.plain for part in parts)),
        close.format(template.format(*(part.bracketed for part in parts))),
        close.format((regular or template).format(*(part.regular for part in parts))),
        precedence,
    )


class Grammar:
    """Draws conditions, integers and reals; now and then one stands in for another.

    ``lists`` is the number of dimensions that an expression may loop over.
    """

    def __init__(self, seed):
        self.random = random.Random(seed)
        self.shifts = True

    def pick(self, words):
        return self.random.choice(words.split())

    def one_of(self, *options):
        weights, makers = options[::2], options[1::2]
        return self.random.choices(makers, weights)[0]()

    def operand(self, part, lowest):
        spare = part.precedence < ATOM and self.random.random() < 0.3
        if part.precedence < lowest or spare:
            return Text(f"({part.plain})", part.bracketed, part.regular)
        return part

    def binary(self, sign, left, right):
        level, space = PRECEDENCE[sign], self.random.choice(["", "", " "])
        from_right = sign in ("^", "**")
        parts = (
            self.operand(left, level + from_right),
            self.operand(right, level + (not from_right)),
        )
        regular = "Regular::Div({},{})" if sign == "/" else None
        if parts[0].precedence == level and {sign, left.sign} <= set("+-*/"):
            parts = replace(left, bracketed=left.bracketed[1:-1]), parts[1]
        text = fill(f"{{}}{space}{sign}{space}{{}}", *parts, precedence=level, regular=regular)
        return replace(text, sign=sign)

    def unary(self, sign, part):
        level = PRECEDENCE["sign"]
        return fill(sign + "{}", self.operand(part, level), precedence=level)

    def call(self, name, *parts):
        arguments = f"({','.join(['{}'] * len(parts))})"
        regular = f"Regular::{name}{arguments}" if name in ODD_FUNCTIONS else None
        return fill(name + arguments, *parts, regular=regular)

    def choice(self, kind, depth, lists):
        parts = self.condition(depth, lists), kind(depth, lists), kind(depth, lists)
        return fill("{}?{}:{}", *map(self.operand, parts, (1, 1, 0)), precedence=0)

    def element(self, names):
        index = self.pick("0 0 0 1 1 2") if self.random.random() < 0.85 else self.pick("idx n-1")
        return atom(f"{self.pick(names)}[{index}]")

    def condition(self, depth, lists):
        below = depth - 1, lists

        def compare(kind, signs):
            return self.binary(self.pick(signs), kind(*below), kind(depth - 2, lists))

        def join(signs):
            return self.binary(self.pick(signs), self.condition(*below), self.condition(*below))

        if depth <= 0:
            return self.one_of(
                6, lambda: self.binary(self.pick("< >"), self.real(0, lists), self.literal()),
                2, lambda: atom(self.pick("b good ok" if lists else "b good")),
                0.5, lambda: self.element("ok"),
                0.5, lambda: self.binary(self.pick("== !="), atom("tag"), atom('"ee"')),
                0.5, lambda: self.binary(self.pick("< > =="), atom("ul"), atom(self.pick("0 4"))),
            )  # fmt: skip
        return self.one_of(
            6, lambda: compare(self.real, "< <= > >="),
            4, lambda: compare(self.integer, "< <= > >= == == !="),
            7, lambda: join("&& ||"),
            0.4, lambda: join("& |"),
            0.1, lambda: join("== !="),
            1.5, lambda: self.unary("!", self.condition(*below)),
            0.7, lambda: self.choice(self.condition, *below),
            0.5, lambda: self.integer(*below),
            0.3, lambda: self.call(self.pick("TMath::IsNaN TMath::Finite"), self.real(*below)),
        )  # fmt: skip

    def literal(self):
        return atom(self.pick("0 1 2 0.5 .3 1.5 1. 2e-1 1E0 0.1 pi TMath::Pi() TMath::E()"))

    def integer(self, depth, lists):
        below = depth - 1, lists

        def combine(signs, right):
            return self.binary(self.pick(signs), self.integer(*below), right)

        if depth <= 0:
            return self.one_of(
                5, lambda: atom(self.pick("i q n nj u u s u8 ll.k")),
                3, lambda: atom(self.pick("0 1 2 3 4 7 0x4 0x1F 10")),
                1, lambda: atom(self.pick("Entry$ Entries$ @v.size() Length$(pt) Length$(vv)")),
                0.5, lambda: self.element("ch"),
                2 * bool(lists), lambda: atom(self.pick("ch ch Iteration$ Length$")),
            )  # fmt: skip
        return self.one_of(
            3, lambda: self.integer(0, lists),
            4, lambda: combine("+ - *", self.integer(*below)),
            2, lambda: combine("%", atom(self.pick("2 3 5"))),
            2, lambda: combine("& & |", self.integer(0, lists)),
            self.shifts, lambda: combine("<< >>", atom(self.pick("1 2 n"))),
            0.7, lambda: self.unary("-", self.integer(*below)),
            0.7, lambda: self.call(self.pick("abs TMath::Abs sq"), self.integer(*below)),
            0.7, lambda: self.call(self.pick("int TMath::Nint sign"), self.real(*below)),
            1.5, lambda: self.call("Sum$", self.condition(depth - 1, 2 if depth % 2 else 1)),
            0.4, lambda: self.call("Length$", self.real(depth - 1, 1)),
            0.3, lambda: self.condition(*below),
            0.3, lambda: self.choice(self.integer, *below),
        )  # fmt: skip

    def real(self, depth, lists):
        below = depth - 1, lists
        if depth <= 0:
            return self.one_of(
                5, lambda: atom(self.pick("x x x y y y f f ll.a radius gap")),
                1.5, lambda: self.element("pt eta jet fix v"),
                0.4, lambda: atom(self.pick("mat[1][2] mat[0][idx] vv[0][0] vv[1][0]")),
                7 * (lists > 0), lambda: atom(self.pick("pt pt pt eta eta jet fix v pt[]")),
                1 * (lists > 0), lambda: atom(self.pick("mat[1] mat[][1] vv[0]")),
                3 * (lists > 1), lambda: atom(self.pick("mat vv")),
            )  # fmt: skip
        of_one = (
            "abs fabs sqrt log log10 exp sin cos tan acos asin atan sinh cosh tanh floor ceil "
            "TMath::Sqrt TMath::Log TMath::Exp TMath::Cos TMath::Erf TMath::Erfc TMath::Floor "
            "TMath::Sq TMath::Gaus TMath::ATan TMath::ASinH TMath::Freq TVector2::Phi_mpi_pi"
        )
        of_two = "min max atan2 fmod TMath::Min TMath::Max TMath::ATan2 TMath::Hypot TMath::Sign"
        power = atom(self.pick("2 2 3 0.5"))
        return self.one_of(
            3, lambda: self.real(0, lists),
            1, self.literal,
            6, lambda: self.binary(self.pick("+ - * /"), self.real(*below), self.real(*below)),
            1, lambda: self.binary(self.pick("^ **"), self.real(*below), power),
            0.4, lambda: self.call(self.pick("pow TMath::Power"), self.real(*below), power),
            1, lambda: self.unary(self.pick("- - +"), self.real(*below)),
            3, lambda: self.call(self.pick(of_one), self.real(*below)),
            1.2, lambda: self.call(self.pick(of_two), self.real(*below), self.real(*below)),
            0.2, lambda: self.call("TMath::Prob", self.real(*below), atom(self.pick("1 2 n"))),
            2, lambda: self.call(self.pick("Sum$ Max$ Min$"), self.real(depth - 1, 1 + depth % 2)),
            0.8, lambda: self.call(
                self.pick("MaxIf$ MinIf$"), self.real(depth - 1, 1), self.condition(depth - 1, 1)
            ),
            0.8, lambda: self.call("Alt$", self.real(*below), self.literal()),
            0.6, lambda: self.call("Alt$", self.element("pt jet v"), atom(self.pick("0 -1 x"))),
            1, lambda: self.integer(*below),
            0.5, lambda: self.choice(self.real, *below),
        )  # fmt: skip

    def draw(self):
        """A column and a cut."""
        lists = self.random.choice([0, 0, 0, 0, 1, 1, 1, 2])
        column = atom(self.pick(["m", "pt pt jet fix v", "mat vv"][lists]))
        if self.random.random() < 0.25:
            self.shifts = False  # in a column, Draw takes >> for the name of a histogram
            column = self.binary("+", column, self.real(self.random.randint(1, 3), lists))
            self.shifts = True
        return column, self.condition(self.random.randint(1, 4), lists)


def ours(tree, column, cut):
    """The values or the refusal, and the warnings."""
    from zfit_semiparam import SemiparamError
    from zfit_semiparam._reading.root import read_sample

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = read_sample(tree, [column], ((-np.inf, np.inf),), cut, None, False).points[
                :, 0
            ]
        except SemiparamError as error:
            is_empty = str(error).startswith(("The cut", "No event"))
            result = np.empty(0) if is_empty else str(error)
    return result, [str(warning.message) for warning in caught]


def same(first, second):
    if first is None or second is None or len(first) != len(second):
        return False
    return np.allclose(first, second, rtol=1e-9, atol=1e-9)


# A warning excuses a difference only if it says that the result may not be ROOT's.
ANNOUNCES_A_DIFFERENCE = re.compile(r"not in ROOT|ROOT reads|ROOT's result|has no result")
ANNOUNCED = "different, with a warning that says so"


def compare(root, tree, column, cut):
    """The verdict on one expression, and what explains it."""
    expected = root.draw(tree, column.plain, cut.plain)
    if expected is None:
        return "ROOT refuses or crashes (drawn again)", ""
    found, messages = ours(tree, column.plain, cut.plain)
    if isinstance(found, str):
        return "refused", found
    if same(found, expected):
        return "same, with a warning" if messages else "same", ""
    if any(map(ANNOUNCES_A_DIFFERENCE.search, messages)):
        return ANNOUNCED, ""
    # The second test keeps a fault of precedence from passing as an oddity.
    if same(found, root.draw(tree, column.regular, cut.regular)) and same(
        expected, root.draw(tree, column.bracketed, cut.bracketed)
    ):
        return "different by ROOT's x/0, sqrt(-x) and the like, or its order of rounding", ""
    return "SILENTLY DIFFERENT", f"{len(found)} rows for ROOT's {len(expected)}"


def second_opinion(root, tame, column, cut):
    """ROOT's faults with short lists must not hide one of ours, so compare again without them."""
    verdict, detail = compare(root, tame, column, cut)
    if verdict.startswith("SILENTLY"):
        return verdict, f"on the tame tree, {detail}"
    if verdict.startswith("same"):
        return f"{ANNOUNCED}; the same on the tame tree", ""
    if same(ours(tame, column.plain, cut.plain)[0], root.draw(tame, column.regular, cut.regular)):
        return f"{ANNOUNCED}; the same there with brackets and C++'s functions", ""
    return f"{ANNOUNCED}; different there too", ""


def main():
    import uproot

    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("python", help="the interpreter of an environment with ROOT")
    parser.add_argument("--expressions", type=int, default=5000)
    parser.add_argument("--seed", type=int, default=2026)
    arguments = parser.parse_args()
    grammar, verdicts, n_compared = Grammar(arguments.seed), collections.Counter(), 0
    with tempfile.TemporaryDirectory() as folder:
        root = Root(arguments.python, f"{folder}/random.root")
        with uproot.open(f"{folder}/random.root") as file:
            tree, tame = file["t"], file["tame"]
            while n_compared < arguments.expressions:
                column, cut = grammar.draw()
                verdict, detail = compare(root, tree, column, cut)
                if verdict == ANNOUNCED:
                    verdict, detail = second_opinion(root, tame, column, cut)
                verdicts[verdict] += 1
                n_compared += not verdict.startswith("ROOT")
                if detail:
                    print(f"{verdict}: {column.plain}  WHERE  {cut.plain}  [{detail[-90:]}]")
        root.process.communicate()
    print(f"\nROOT {root.version}, seed {arguments.seed}, {n_compared} expressions")
    for verdict, count in verdicts.most_common():
        print(f"{count:6} {count / n_compared:7.2%}  {verdict}")
    return int(verdicts["SILENTLY DIFFERENT"] > 0 or verdicts["refused"] > 0.02 * n_compared)


if __name__ == "__main__":
    sys.exit(serve(sys.argv[2]) if sys.argv[1:2] == ["--serve"] else main())
