"""Writes files with what uproot cannot write. Run it in this folder, with ROOT 6.40's Python."""

import ROOT

ROOT.gInterpreter.Declare("""
struct Muon { double pt; int q; };
struct Event { double array[4]; Muon best; };

void write_layouts() {
  TFile file("layouts.root", "RECREATE");
  double m; int n, id; float pairs[3][2]; Muon mu1, mu2; Event event; std::vector<double> v;
  struct { int k; float fixed[2]; } list;
  struct { int size; float varying[3]; } uneven;
  TTree t("t", ""), plain("plain", ""), indexed("indexed", "");
  t.Branch("m", &m); t.Branch("n", &n); t.Branch("pairs", pairs, "pairs[n][2]/F");
  t.Branch("mu1", &mu1); t.Branch("mu2", &mu2); t.Branch("event", &event); t.Branch("v", &v);
  t.Branch("whole", &mu1, 32000, 0);
  t.Branch("list", &list, "k/I:fixed[2]/F"); t.Branch("uneven", &uneven, "size/I:varying[size]/F");
  t.SetAlias("next", "m+1"); t.SetAlias("doubled", "2*next"); t.SetAlias("broken", "gone+1");
  t.SetAlias("circle", "1+round_about"); t.SetAlias("round_about", "circle*2");
  plain.Branch("id", &id); indexed.Branch("id", &id);
  for (int entry = 0; entry < 3; ++entry) {
    m = n = uneven.size = entry; id = 2 - entry; v = {0.5, 1.5, 2.5};
    mu1 = {10. + entry, 1}; mu2 = {50. + entry, -1}; event = {{0, 0, 0, m}, {90. + entry, 1}};
    list = {7 * entry, {0.5f, float(entry)}};
    for (int j = 0; j < 3; ++j) {
      pairs[j][0] = 10 * entry + j; pairs[j][1] = -1; uneven.varying[j] = j;
    }
    t.Fill(); plain.Fill(); indexed.Fill();
  }
  indexed.BuildIndex("id");
  TProfile profile("profile", "", 2, 0, 1);
  TH1F counts("counts", "", 2, 0, 1);
  counts.Fill(0.7); counts.Fill(0.8);
  file.Write();
}
""")
ROOT.write_layouts()

options = ROOT.RDF.RSnapshotOptions()
options.fOutputFormat = ROOT.RDF.ESnapshotOutputFormat.kRNTuple
frame = ROOT.RDataFrame(3).Define("m", "rdfentry_ + 0.5").Define("v", "ROOT::RVecD{m, -m}")
frame.Snapshot("t", "rntuple.root", ["m", "v"], options)
