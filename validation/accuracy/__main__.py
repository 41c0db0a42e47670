"""python -m validation.accuracy [--quick | --size N] [PART ...]"""

import argparse
import sys

from validation.accuracy import (
    cliffs,
    conventions,
    dependent,
    paper_size,
    precision,
    raw,
    soundness,
    speed,
    stated,
    unpenalised,
)

PARTS = {  # each with its size in a full run and in a quick one
    "paper-size": (paper_size, 6, 1),
    "precision": (precision, 20, 3),
    "conventions": (conventions, 1, 11),
    "raw": (raw, 2400, 120),
    "dependent": (dependent, 100_000, 1_000),
    "soundness": (soundness, 5_000, 300),
    "speed": (speed, 7, 1),
    "unpenalised": (unpenalised, 5, 1),
    "cliffs": (cliffs, 12, 1),
    "stated": (stated, 50, 10),
}


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure the oracle and its certificate.")
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument("--quick", action="store_true", help="fewer seeds and problems")
    parser.add_argument("--size", type=int, help="the number that a part takes; see PARTS")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"choose from {', '.join(PARTS)}, not {', '.join(unknown)}")
    failed = []
    for name in options.parts or PARTS:
        part, full, quick = PARTS[name]
        print(f"{name} ...", file=sys.stderr)
        table, passed = part.report(options.size or (quick if options.quick else full))
        print(table, end="\n\n", flush=True)
        failed += [] if passed else [name]
    sys.exit(f"failed: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
