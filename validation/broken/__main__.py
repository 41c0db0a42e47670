"""Check every broken solver and EM loop: python -m validation.broken [--seeds 0 1 2].

Exits with 1 unless all are caught, none is given a wrong cause and 90% get the right one.
"""

import argparse
from collections import Counter

from regem_cvx import CheckReport, check_em, check_solver
from regem_cvx.checks.solver.families import FAMILIES
from regem_cvx.display import Table
from validation.broken.loops import LOOPS
from validation.broken.solvers import SOLVERS, Broken

NO_CAUSE = {"unknown", "undecided"}


def run(broken: Broken, seed: int = 0, problems: str | None = None) -> CheckReport:
    check = check_solver if broken.kind in FAMILIES else check_em
    return check(broken.function, broken.kind, seed=seed, problems=problems)


def outcome(broken: Broken, report: CheckReport) -> str:
    named = {finding.code for finding in report.diagnoses} - NO_CAUSE
    if report.passed:
        return "MISSED"
    if named - broken.codes:
        return "WRONG CAUSE"
    return "right cause" if named and named == broken.codes else "cause not found"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0], help="of the batteries")
    seeds = parser.parse_args().seeds
    everything = SOLVERS | LOOPS
    reports: dict[str, list[CheckReport]] = {name: [] for name in everything}
    for seed in seeds:  # outermost, since the certified answers are kept for a few seeds only
        for name, broken in everything.items():
            reports[name].append(run(broken, seed))

    rows, total = [], Counter[str]()
    for name, broken in everything.items():
        outcomes = Counter(outcome(broken, report) for report in reports[name])
        codes = dict.fromkeys(f.code for report in reports[name] for f in report.diagnoses)
        rows.append((name, ", ".join(codes), _tally(outcomes)))
        total += outcomes
    title = f"{len(SOLVERS)} solvers and {len(LOOPS)} EM loops, on {len(seeds)} seeds"
    print(Table(title, ("fault", "diagnosis", "outcome"), rows, [_tally(total)]))
    enough = total["right cause"] >= 0.9 * total.total()
    return 0 if enough and not total["MISSED"] and not total["WRONG CAUSE"] else 1


def _tally(outcomes: Counter[str]) -> str:
    return ", ".join(f"{count} {name}" for name, count in outcomes.most_common())


if __name__ == "__main__":
    raise SystemExit(main())
