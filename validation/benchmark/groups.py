"""Race group-lasso paths against adelie, at equal measured gaps.

adelie needs numpy 1, so it runs in a process of its own, under another interpreter.
"""

import math
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

import regem_cvx as rg
from regem_cvx.certificate import estimated_gap
from regem_cvx.display import Table
from regem_cvx.inputs import Array, Indices
from validation.benchmark.awkward import Data

GAPS = 1e-6, 1e-10
RATIOS = np.geomspace(1, 0.01, 50)  # of λ to λ_max
RULES = "pivot", "strong"  # adelie's ways to screen groups
LOOSEST = 10  # digits of adelie's tolerance
TIGHTEST = 30
LAPS = 3
WORKER = Path(__file__).with_name("adelie_worker.py")

Run = tuple[Sequence[Array], float]  # an answer for each λ, and the CPU seconds that they took
Adelie = Callable[[int, str], Run]  # from the digits of its tolerance, and a rule


class Result(NamedTuple):
    seconds: float
    gap: float


class Problem(NamedTuple):
    A: Array
    b: Array
    groups: Indices
    lams: Array

    @classmethod
    def of(cls, A: Array, b: Array, groups: Indices) -> "Problem":
        lam_max = rg.GroupNorm(groups).dual(b @ A / len(b))
        return cls(np.asfortranarray(A), b, groups, lam_max * RATIOS)

    def steps(self) -> list[rg.MStep]:
        step = rg.MStep.least_squares(self.A, self.b, 0, rg.GroupNorm(self.groups))
        return [replace(step, lam=lam) for lam in self.lams]

    def gap(self, betas: Sequence[Array]) -> float:
        """The worst duality gap on the path, over the loss at zero."""
        pairs = zip(self.steps(), betas, strict=True)
        return max(estimated_gap(step, beta).relative for step, beta in pairs)

    def ours(self, tol: float) -> Run:
        """The time includes stating the steps and checking the input."""
        began = time.process_time()
        solve = rg.Prox(tol=tol).start()
        betas = [solve(step).beta for step in self.steps()]
        return betas, time.process_time() - began


@contextmanager
def _adelie(python: Path, problem: Problem) -> Iterator[Adelie]:
    one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    starts = np.flatnonzero(np.diff(problem.groups, prepend=-1))
    with tempfile.TemporaryDirectory() as folder:
        np.savez(Path(folder, "path.npz"), starts=starts, **problem._asdict())
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        with subprocess.Popen([python, "-I", WORKER, folder], env=one_thread, **pipes) as worker:

            def run(digits: int, rule: str) -> Run:
                print(f"1e-{digits} {rule}", file=worker.stdin, flush=True)
                if not (seconds := worker.stdout.readline()):
                    raise SystemExit(f"adelie did not run under {python}; its error is above")
                return np.load(Path(folder, "betas.npy")), float(seconds)

            yield run


def _tuned(adelie: Adelie, problem: Problem, wanted: float, digits: int) -> tuple[int, str, float]:
    """Digits of tolerance that give about the gap wanted, the faster rule there, and its gap.

    The tolerance bounds a squared step, so a digit of the gap takes about two.
    """
    first, second = RULES
    while True:
        betas, seconds = adelie(digits, first)
        gap = problem.gap(betas)
        if gap <= 2 * wanted or digits == TIGHTEST:
            break
        digits = min(digits + round(2 * math.log10(gap / wanted)), TIGHTEST)
    betas, other_seconds = adelie(digits, second)
    if other_seconds < seconds:
        return digits, second, problem.gap(betas)
    return digits, first, gap


def _race(problem: Problem, *contestants: Callable[[], Run]) -> list[Result]:
    """Each one's median time, running in turn."""
    laps = [[run() for run in contestants] for _ in range(LAPS)]
    return [
        Result(statistics.median(seconds for _, seconds in runs), problem.gap(runs[0][0]))
        for runs in zip(*laps, strict=True)
    ]


def group_paths(python: Path, designs: dict[str, Callable[[], Data]]) -> bool:
    """Print the table. Returns whether our gaps were as small as adelie's."""
    rows = []
    reached = True
    for name, make in designs.items():
        print(f"racing on {name}", file=sys.stderr, flush=True)
        problem = Problem.of(*make())
        digits = LOOSEST
        with _adelie(python, problem) as adelie:
            for wanted in GAPS:
                digits, rule, gap = _tuned(adelie, problem, wanted, digits)
                contestants = partial(problem.ours, gap), partial(adelie, digits, rule)
                ours, theirs = _race(problem, *contestants)
                times = f"{ours.seconds:.3f}", f"{theirs.seconds:.3f}"
                ratio = f"{theirs.seconds / ours.seconds:.2f}"
                gaps = f"{ours.gap:.1e}", f"{theirs.gap:.1e}", f"1e-{digits}"
                rows.append((name, problem.A.shape, *times, ratio, *gaps))
                reached &= ours.gap <= 1.01 * theirs.gap
    header = "design", "data", "prox s", "adelie s", "ratio", "our gap", "its gap", "its tol"
    print(Table("group-lasso paths", header, rows), end="\n\n", flush=True)
    return reached
