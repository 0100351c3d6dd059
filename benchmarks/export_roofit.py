"""Fit HS3 files with RooFit, and print a line of JSON for each.

    python benchmarks/export_roofit.py [--limits] [--hold NAME] FILE...

It runs in any Python that has ROOT, and shares no code with the package.
"""

import argparse
import json
import math
import time

import ROOT

POINTS = 12  # values of the parameter of interest at which CLs is computed


def imported(path):
    workspace = ROOT.RooWorkspace("workspace")
    if not ROOT.RooJSONFactoryWSTool(workspace).importJSON(path):
        raise RuntimeError(f"ROOT did not import {path}")
    return workspace, workspace["ModelConfig"], workspace["obsData"]


def best_fit(config, data):
    """From a start well off the stored one, which is our best fit."""
    poi = config.GetParametersOfInterest().first()
    poi.setVal(poi.getVal() + 2 * poi.getError())
    likelihood = config.GetPdf().createNLL(data, Offset=True)
    minimizer = ROOT.RooMinimizer(likelihood)
    minimizer.setPrintLevel(-1)
    minimizer.setEps(0.01)  # fitTo may stop 4% of an error from the minimum
    minimizer.migrad()
    minimizer.setStrategy(2)
    minimizer.hesse()
    result = minimizer.save()
    parameters = {own.GetName(): [own.getVal(), own.getError()] for own in result.floatParsFinal()}
    value, error = parameters[poi.GetName()]
    return {"status": result.status(), "value": value, "error": error, "parameters": parameters}


def limits(config, data, value, error):
    """The observed CLs limit, and the five expected ones."""
    poi = config.GetParametersOfInterest().first()
    poi.setMin(0)
    poi.setVal(max(value, error))
    config.SetSnapshot({poi})
    background = config.Clone("background")
    poi.setVal(0)
    background.SetSnapshot({poi})
    calculator = ROOT.RooStats.AsymptoticCalculator(data, background, config)
    calculator.SetOneSided(True)
    inverter = ROOT.RooStats.HypoTestInverter(calculator)
    inverter.SetConfidenceLevel(0.95)
    inverter.UseCLs(True)
    near = max(value, 0) + 2 * error
    points = {error * 0.6 * 1.2**i for i in range(POINTS)} | {
        near + error * (0.25 * i - 0.9) for i in range(5)
    }
    for point in sorted(points):
        inverter.RunOnePoint(point)
    inverter.SetFixedScan(1, near, near)
    result = inverter.GetInterval()
    # RooStats joins the points by straight lines, which would need many more of them.
    order = sorted(range(result.ArraySize()), key=result.GetXValue)
    x = [result.GetXValue(i) for i in order]
    expected = [list(result.GetExpectedPValueDist(i).GetSamplingDistribution()) for i in order]
    curves = [[result.CLs(i) for i in order], *([row[k] for row in expected] for k in range(3, 8))]
    observed, *bands = (crossing(x, curve) for curve in curves)
    return {"limit": observed, "expected": bands}


def crossing(x, cls):
    """Where CLs first falls to 5%, taking its normal quantile as straight between the points."""
    z = [ROOT.Math.normal_quantile_c(min(max(p / 2, 1e-300), 0.5), 1) - 1.959964 for p in cls]
    for i in range(1, len(x)):
        if z[i - 1] < 0 <= z[i]:
            return x[i - 1] - z[i - 1] * (x[i] - x[i - 1]) / (z[i] - z[i - 1])
    return math.nan


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("paths", nargs="+")
    parser.add_argument("--limits", action="store_true")
    parser.add_argument("--hold", help="also give the limits with this parameter at its best fit")
    arguments = parser.parse_args()
    ROOT.RooMsgService.instance().setGlobalKillBelow(ROOT.RooFit.WARNING)
    ROOT.RooStats.AsymptoticCalculator.SetPrintLevel(-1)
    for path in arguments.paths:
        started = time.process_time()
        workspace, config, data = imported(path)
        found = best_fit(config, data)
        found["seconds"] = time.process_time() - started
        if arguments.limits:
            found |= limits(config, data, found["value"], found["error"])
        if arguments.hold:
            workspace[arguments.hold].setVal(found["parameters"][arguments.hold][0])
            workspace[arguments.hold].setConstant()
            found["held"] = limits(config, data, found["value"], found["error"])
        print(f"\nRESULT {json.dumps(found)}", flush=True)


if __name__ == "__main__":
    main()
