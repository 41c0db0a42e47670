"""python -m validation.estimators [--quick] [--data DIR] [--cache DIR] [PART ...]"""

import argparse
import sys
import warnings
from pathlib import Path

from threadpoolctl import threadpool_limits

from validation.estimators import (
    cache,
    clusters,
    components,
    imputation,
    intervals,
    published,
    recovery,
    sets,
    speed,
    traps,
    wide,
)

SIMULATED = {
    "accuracy": recovery.accuracy,
    "no-start": recovery.no_start,
    "iris": clusters.iris,
    "imputation": imputation.simulated,
    "gaps": imputation.real,
    "coverage": intervals.coverage,
    "count": components.count,
    "lines": components.lines,
    "wide": wide.shapes,
    "curve": wide.curve,
    "noise": traps.noise,
    "traps": traps.traps,
    "choosing": speed.choosing,
    "dense": speed.dense,
    "flexmix": speed.flexmix,
    "threads": speed.threads,
}
REAL = {
    "classes": clusters.classes,
    "likelihood": clusters.likelihood,
    "regressions": components.regressions,
    "riboflavin": wide.riboflavin,
    "tables": imputation.tables,
    "npreg": intervals.npreg,
    "co2": published.co2,
    "cement": published.cement,
    "leukemia": published.leukemia,
}
FILES = [*sets.CLASSES, *sets.LINES, *sets.GAPS, intervals.NPREG, wide.RIBOFLAVIN, *published.FILES]


def main() -> None:
    names = ", ".join([*SIMULATED, *REAL])
    parser = argparse.ArgumentParser(description="Measure the estimators.")
    parser.add_argument("parts", nargs="*", help=f"any of {names}; all by default")
    parser.add_argument("--quick", action="store_true", help="fewer seeds, and so looser bars")
    parser.add_argument("--data", type=Path, help=f"holds {', '.join(FILES)}")
    parser.add_argument("--cache", type=Path, help="keeps the peers' answers for the next run")
    options = parser.parse_args()
    cache.folder = options.cache
    warnings.simplefilter("ignore")  # the parts that count warnings catch their own
    parts = options.parts or [*SIMULATED, *(REAL if options.data else ())]
    if unknown := set(parts) - {*SIMULATED, *REAL}:
        parser.error(f"choose from {names}, not {', '.join(unknown)}")
    if set(parts) & set(REAL):
        for file in FILES:
            if not (options.data and (options.data / file).is_file()):
                parser.error(f"--data must name a folder that holds {file}")
    elif not options.parts:
        print(f"Without --data, these are left out: {', '.join(REAL)}", file=sys.stderr)

    failed = []
    for name in parts:
        print(f"{name} ...", file=sys.stderr)
        with threadpool_limits(1):  # so that CPU seconds are those of one core
            table, passed = (
                REAL[name](options.data) if name in REAL else SIMULATED[name](options.quick)
            )
        print(table, end="\n\n", flush=True)
        failed += [] if passed else [name]
    sys.exit(f"failed: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
