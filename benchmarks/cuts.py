"""Random expressions, read by this package and by ROOT's ``TTree::Draw``.

python -m venv rootenv && rootenv/bin/pip install --pre root numpy
python benchmarks/cuts.py rootenv/bin/python [--expressions 5000] [--seed 1222]
"""

import argparse
import collections
import re
import sys
import tempfile
import warnings

import numpy as np
import uproot
from cuts_grammar import Grammar
from cuts_root import Root

from zfit_semiparam import SemiparamError
from zfit_semiparam._reading.events import read_events

EVERYWHERE = ((-np.inf, np.inf),)


def ours(tree, column, cut):
    """The values or the refusal, and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = read_events(tree, [column], EVERYWHERE, cut, None, False).sample.points[:, 0]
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
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("python", help="the interpreter of an environment with ROOT")
    parser.add_argument("--expressions", type=int, default=5000)
    parser.add_argument("--seed", type=int, default=1222)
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
    sys.exit(main())
