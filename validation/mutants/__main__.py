"""Check every mutant that is really wrong: python -m validation.mutants [--solvers fista admm].

Exits with 1 unless every original passes and no wrong mutant survives. One whose constant
only sets its pace may pass if it is right in ordinary units and the report says where that ends.
"""

import argparse
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

from regem_cvx import CheckReport, Objective, check_solver
from regem_cvx.checks.troubles import TROUBLES
from regem_cvx.display import Table
from validation.mutants.constants import with_constants
from validation.mutants.mutate import Mutant, mutants
from validation.mutants.solvers import SOLVERS
from validation.mutants.truth import Truth

KINDS: dict[str, Callable[[Any], Iterator[Mutant]]] = {
    "slips": mutants,
    "constants": with_constants,
}
VAGUE = {"unknown", "undecided", "edge-case"}
OUTCOMES = ("threshold found", "other fault", "stopped early", "raised", "no cause", "range given")


def check(function: Any, penalty: str, objective: Objective, seed: int, first: Any) -> CheckReport:
    """A mutant that fails the `first` problems fails the whole battery, so is spared the rest."""
    report = check_solver(function, penalty, objective=objective, seed=seed, problems=first)
    if report.counts["failed"]:
        return report
    return check_solver(function, penalty, objective=objective, seed=seed)


def outcome(report: CheckReport, mutant: Mutant, truth: Truth) -> str:
    codes = {finding.code for finding in report.diagnoses} - VAGUE
    if report.passed:
        limited = set((report.units or {}).values()) - {(1e-5, 1e5)}
        tolerance = mutant.pace and not truth.is_wrong(mutant.function, in_units=False)
        return "range given" if limited and tolerance else "survived"
    if "absolute-threshold" in codes:
        return "threshold found"
    if codes - {*TROUBLES, "not-converged", "stochastic"}:
        return "other fault"
    if codes - set(TROUBLES):
        return "stopped early"
    return "raised" if codes else "no cause"


def main() -> int:
    names = {solver.__name__: solver for solver in SOLVERS}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--solvers", nargs="+", choices=names, default=list(names))
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=list(KINDS))
    parser.add_argument("--seed", type=int, default=0, help="of the battery")
    parser.add_argument("--verbose", action="store_true", help="print a line for each mutant")
    options = parser.parse_args()
    counts = {
        (k, name): Counter[str]() for k in options.kinds for name in (*options.solvers, "all")
    }
    survivors = []
    for name in options.solvers:
        solver = names[name]
        if not (original := check(solver, *SOLVERS[solver], options.seed, "tall")):
            print(original)
            return 1
        penalty, objective = SOLVERS[solver]
        settings = {"objective": objective, "seed": options.seed}
        truth = Truth(solver, penalty, objective)
        for kind, mutant in ((k, m) for k in options.kinds for m in KINDS[k](solver)):
            marks = ["mutants"]
            if truth.is_wrong(mutant.function):
                first = "small" if kind == "slips" else "units"
                report = check(mutant.function, *SOLVERS[solver], options.seed, first)
                marks += ["really wrong", outcome(report, mutant, truth)]
                survivors += [f"Survived: {name}, {mutant.change}"] * ("survived" in marks)
                if options.verbose:
                    causes = " ".join(finding.message[:110] for finding in report.diagnoses)
                    print(f"{name}, {mutant.change}: {marks[-1]}. {causes}", flush=True)
            elif kind == "constants":
                report = check_solver(mutant.function, penalty, problems="units", **settings)
                marks += ["failed anyway"] * (not report.passed)
            counts[kind, name].update(marks)
            counts[kind, "all"].update(marks)
    columns = ("mutants", "really wrong", *OUTCOMES, "survived", "failed anyway")
    rows = [(*key, *(count[column] for column in columns)) for key, count in counts.items()]
    print(
        Table("What the check says of wrong mutants", ("kind", "solver", *columns), rows, survivors)
    )
    return 1 if survivors else 0


if __name__ == "__main__":
    raise SystemExit(main())
