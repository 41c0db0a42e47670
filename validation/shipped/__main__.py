"""Check programs with bugs that libraries shipped: python -m validation.shipped [solvers] [em].

A bug counts only if the same program passes without it. Exits with 1 if one does not.
"""

import argparse
from collections import Counter
from importlib import import_module

from regem_cvx import CheckReport

KINDS = ("solvers", "em")


def outcome(bugged: CheckReport, mended: CheckReport) -> str:
    if not mended.passed:
        return "FAILS WHEN MENDED"
    if not bugged.passed:
        return "failed"
    if {note.code for note in bugged.notes} - {note.code for note in mended.notes}:
        return "noted"
    return "missed"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", help="solvers, em, or by default both")
    parser.add_argument("--only", default="", help="the bugs with this in their title")
    parser.add_argument("--verbose", action="store_true", help="print the reports")
    options = parser.parse_args()
    if set(options.kinds) - set(KINDS):
        parser.error(f"the kinds are {' and '.join(KINDS)}")
    total = Counter[str]()
    for kind in options.kinds or KINDS:
        for bug in import_module(f"validation.shipped.{kind}").BUGS:
            if options.only not in bug.title:
                continue
            bugged = bug.check(True)
            mended = bug.check(False)
            said = outcome(bugged, mended)
            total[said] += 1
            codes = ", ".join(finding.code for finding in (*bugged.diagnoses, *bugged.notes))
            print(f"{said:<7} {bug.title} [{codes}] {bug.source}", flush=True)
            if options.verbose:
                print(bugged if mended.passed else mended)
    print(", ".join(f"{count} {said}" for said, count in total.most_common()))
    return 1 if total["FAILS WHEN MENDED"] else 0


if __name__ == "__main__":
    raise SystemExit(main())
