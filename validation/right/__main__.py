"""Check a seeded family of right solvers: python -m validation.right [--first 0 --count 200].

Exits with 1 if any is called wrong, or is given a false cause.
"""

import argparse
from collections import Counter

from regem_cvx import CheckReport, check_solver
from regem_cvx.checks.solver.families import FAMILIES
from regem_cvx.display import Table
from validation.right.family import Recipe, draw

TRUE = {"not-converged", "edge-case", "undecided"}  # or else they name no cause
VERDICTS = ("correct", "other-objective", "imprecise", "edge-cases", "undecided", "wrong")


def check(recipe: Recipe, problems: object = ("small", "extreme")) -> CheckReport:
    objective = recipe.objective if recipe.declared else None
    return check_solver(recipe.function(), recipe.penalty, objective=objective, problems=problems)


def last_of(report: CheckReport) -> CheckReport:
    return report if report.recheck is None else report.recheck


def false_causes(recipe: Recipe, report: CheckReport) -> list[str]:
    """Each fault that is named, and each convention that is found but is not the solver's."""
    last, true, usual = last_of(report), recipe.objective, FAMILIES[recipe.penalty].usual
    found = vars(last.assumed).items()
    false = [f"{k}={v}" for k, v in found if v not in (getattr(true, k), getattr(usual, k))]
    return false + [finding.code for finding in last.diagnoses if finding.code not in TRUE]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the seed of the first solver")
    parser.add_argument("--count", type=int, default=200)
    options = parser.parse_args()
    counts: dict[str, Counter[str]] = {"all": Counter()}
    recipes = {seed: draw(seed) for seed in range(options.first, options.first + options.count)}
    # In this order, since the certified answers are kept for a few objectives only.
    for seed, recipe in sorted(recipes.items(), key=lambda r: (r[1].penalty, str(r[1].objective))):
        report = check(recipe)
        false = false_causes(recipe, report)
        found = last_of(report).assumed == recipe.objective
        marks = ["solvers", report.verdict, *["false cause"] * bool(false), *["objective"] * found]
        for row in (recipe.method.__name__, "all"):
            counts.setdefault(row, Counter()).update(marks)
        if false or report.verdict == "wrong":
            print(f"{seed}: {recipe}: {report!r} {false}", flush=True)
    header = ("solvers", *VERDICTS, "false cause", "objective")
    rows = [(name, *(c[key] for key in header)) for name, c in sorted(counts.items())]
    note = "The last column counts those that were finally judged by their own objective."
    print(Table("Verdicts on right solvers", ("method", *header), rows, [note]))
    return 1 if counts["all"]["wrong"] or counts["all"]["false cause"] else 0


if __name__ == "__main__":
    raise SystemExit(main())
