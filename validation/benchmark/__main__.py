"""python -m validation.benchmark [--data DIR] [--adelie PYTHON] [WORKLOAD ...]"""

import argparse
import statistics
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import sklearn
from threadpoolctl import threadpool_limits

from regem_cvx.display import Table
from validation.benchmark import group_designs, groups, races, timing
from validation.benchmark.peers import warm_up
from validation.benchmark.workloads import Workload, catalogue, experiment

TENFOLD = {
    "gmm": ({"n": 5000}, {"p": 8000}),
    "mlr-sparse": ({"n": 5000}, {"p": 8000}),
    "mcr": ({"n": 5000}, {"p": 8000}),
    "mlr-lowrank": ({"n": 6000}, {"p": 95}),
}


def compare(name: str, workload: Workload, allowance: float, lenient: bool) -> bool:
    """Print one workload's table. Returns whether our answers were certified."""
    layouts = {"C": workload.X}
    if workload.X.ndim == 2 and name != "gmm":
        layouts["F"] = np.asfortranarray(workload.X)
    ours = [timing.ours(workload, X, timing.OURS[order]) for order, X in layouts.items()]
    rivals = {} if name == "gmm" else timing.rivals(workload, layouts, allowance, lenient)
    entries = [*ours, *filter(None, rivals.values())]
    floor = timing.one_pass(workload.X)
    timing.race([*entries, floor], workload.X.nbytes, seconds=3)
    fastest = min(entry.seconds for entry in ours)
    rows = [
        (
            e.name,
            f"{1e3 * e.seconds:.1f}",
            f"{e.seconds / fastest:.2f}",
            f"{e.seconds / floor.seconds:.1f}",
            f"{e.gap:.0e}",
            f"{e.memory:.2f}",
            e.settings,
        )
        for e in entries
    ]
    header = ("solver", "median ms", "ratio", "passes", "gap", "memory/data", "settings")
    notes = [
        f"{k}: no tolerance reached the gap in {allowance:g} s" for k, e in rivals.items() if not e
    ]
    print(Table(f"{name}, data {workload.X.shape}", header, rows, notes), end="\n\n", flush=True)
    return all(entry.gap <= timing.GAP for entry in ours)


def scaling() -> bool:
    """Print how time and memory grow with ten times the paper's n, and ten times its p."""
    rows, certified = [], True
    for name, larger in TENFOLD.items():
        workloads = [experiment(name, **sizes) for sizes in ({}, *larger)]
        entries = [timing.ours(workload, workload.X, name) for workload in workloads]
        for workload, e in zip(workloads, entries, strict=True):
            timing.race([e], workload.X.nbytes, seconds=1)
            growth = f"{e.seconds / entries[0].seconds:.1f}"
            rows.append(
                (name, workload.X.shape, f"{1e3 * e.seconds:.1f}", growth, f"{e.memory:.2f}")
            )
            certified &= e.gap <= timing.GAP
    print(
        Table("scaling", ("model", "data", "median ms", "growth", "memory/data"), rows), end="\n\n"
    )
    return certified


def start_up() -> bool:
    """Print the elapsed time to import the package and to show the help, each in a new process."""
    programs = {
        "import numpy, scipy.linalg": "import numpy, scipy.linalg",
        "import regem_cvx": "import regem_cvx",
        "regem --help": "from regem_cvx.cli import app; app(['--help'])",
    }
    times: dict[str, list[float]] = {name: [] for name in programs}
    for _ in range(15):
        for name, program in programs.items():
            began = time.perf_counter()
            subprocess.run([sys.executable, "-c", program], check=True, capture_output=True)
            times[name].append(time.perf_counter() - began)
    rows = [(name, f"{1e3 * statistics.median(t):.0f}") for name, t in times.items()]
    print(Table("start-up", ("command", "median ms"), rows), end="\n\n")
    return True


def main() -> None:
    parser = argparse.ArgumentParser(description="Time the solvers against other libraries.")
    others = "scaling, start-up, awkward, large, tenfold or groups"
    parser.add_argument("parts", nargs="*", help=f"workloads, or {others}; default all")
    parser.add_argument("--data", type=Path, help="has riboflavin.csv and golub_leukemia.csv")
    parser.add_argument("--adelie", type=Path, help="a Python interpreter that can import adelie")
    parser.add_argument("--allowance", type=float, default=60, help="seconds a peer's run may take")
    parser.add_argument("--lenient", action="store_true", help="judge peers by objective alone")
    options = parser.parse_args()

    def timed(name: str, make: Callable[[], Workload]) -> bool:
        return compare(name, make(), options.allowance, options.lenient)

    parts: dict[str, Callable[[], bool]] = {
        name: partial(timed, name, make) for name, make in catalogue(options.data).items()
    }
    parts |= {"scaling": scaling, "start-up": start_up}
    parts |= {"awkward": races.awkward_steps, "large": races.large_steps, "tenfold": races.tenfold}
    if options.adelie:
        designs = group_designs.catalogue(options.data)
        parts["groups"] = partial(groups.group_paths, options.adelie, designs)
    if unknown := set(options.parts) - set(parts):
        needs = "riboflavin needs --data, and groups --adelie"
        parser.error(f"choose from {', '.join(parts)} ({needs}), not {unknown}")
    warnings.simplefilter("ignore")  # the peers' own; the certificate judges their answers
    sklearn.set_config(assume_finite=True, skip_parameter_validation=True)
    warm_up()
    with threadpool_limits(1):
        certified = [parts[name]() for name in options.parts or parts]
    sys.exit(0 if all(certified) else "an answer of the prox solver missed the gap")


if __name__ == "__main__":
    main()
