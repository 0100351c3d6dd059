"""ROOT's side of cuts.py: it writes the ntuple and answers in a process that runs this file."""

import json
import os
import subprocess
import sys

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
        self.command = [python, "-W", "ignore", __file__, path]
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


if __name__ == "__main__":
    serve(sys.argv[1])
