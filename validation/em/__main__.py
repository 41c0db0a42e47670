"""Measure `check_em` on the classic models: python -m validation.em mutants | right.

Exits with 1 if a target is missed.
"""

import argparse

from validation.em import mutants, right


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("mutants", "right"))
    parser.add_argument("--programs", nargs="+", help="only these")
    parser.add_argument("--seeds", type=int, nargs="+", help="default: 0, or 0 to 19 for right")
    parser.add_argument("--verbose", action="store_true", help="print a line for each check")
    options = parser.parse_args()
    part = {"mutants": mutants, "right": right}[options.part]
    table, met = part.measure(options.programs, options.seeds or part.SEEDS, options.verbose)
    print(table)
    return 0 if met else 1


if __name__ == "__main__":
    raise SystemExit(main())
