"""The tables of single steps. Each function prints one, and says whether our answers were right."""

import statistics
import sys
import time
import tracemalloc
from functools import partial

import regem_cvx as rg
from regem_cvx.display import Table
from validation.benchmark import awkward, cold, large

ALLOWANCE = 5  # times our own time, which a peer's run may take


def awkward_steps() -> bool:
    """The prox solver beside the fastest peer, and the oracle beside the prox solver."""
    norms = "l1", "l1+", "group", "group+"
    cold.warm_up(awkward.Case(awkward.duplicates, 60, 50, norm, 0.01) for norm in norms)
    rg.solve(awkward.Case(awkward.duplicates, 60, 50, "l1", 0.1).step(), "oracle")
    rows, ratios, agree = [], [], True
    for case in awkward.CASES:
        solution, seconds = _solved(case)
        step, (ratio, peer) = solution.step, _race(case, solution, seconds)
        oracle, slowly = cold.timed(partial(rg.solve, step, "oracle"))
        agree &= step.objective(solution.beta) <= cold.ceiling(oracle)
        agree &= step.objective(oracle.beta) <= cold.ceiling(solution)
        proved = f"{solution.certificate.relative_gap:.0e}"
        rows.append((case, f"{seconds:.3f}", *peer, f"{slowly:.2f}", proved))
        ratios.append(ratio)
    header = "step", "prox s", "fastest peer", "ratio", "oracle s", "gap"
    notes = [
        f"geometric mean {statistics.geometric_mean(ratios):.2f}, least {min(ratios):.2f}; the "
        f"two solvers {'agree' if agree else 'DISAGREE'}"
    ]
    print(Table("awkward designs", header, rows, notes), end="\n\n")
    return agree


def large_steps() -> bool:
    """Sparse, elastic-net, multi-task and completion problems."""
    cold.warm_up([large.Corpus(0.3, rows=500), large.ElasticNet(0.5), large.Tasks(0.5)])
    rows, certified = [], True
    for case in large.CASES:
        solution, seconds = _solved(case)
        began, gap = time.process_time(), solution.certificate.relative_gap
        proving, peer = time.process_time() - began, _race(case, solution, seconds)[1]
        costs = f"{proving:.2f}", f"{gap:.0e}", f"{_megabytes(case):.0f}"
        rows.append((case, solution.structure, f"{seconds:.3f}", *peer, *costs))
        certified &= gap <= 2e-10
    header = "step", "size", "prox s", "fastest peer", "ratio", "proof s", "gap", "MB"
    print(Table("large steps", header, rows), end="\n\n")
    return certified


def tenfold() -> bool:
    """How the time and the memory grow with the rows, the non-zeros or the tasks."""
    rows, certified = [], True
    for small, larger in large.TENFOLD:
        (first, before), (solution, after) = _solved(small), _solved(larger)
        memory = _megabytes(larger) / _megabytes(small)
        sizes = f"{first.structure} to {solution.structure}"
        rows.append((small, larger, sizes, f"{after / before:.1f}", f"{memory:.1f}"))
        certified &= solution.certificate.relative_gap <= 2e-10
    print(Table("tenfold", ("from", "to", "size", "time", "memory"), rows), end="\n\n")
    return certified


def _solved(case: cold.Case) -> tuple[rg.Solution, float]:
    print(f"solving {case}", file=sys.stderr, flush=True)
    return cold.timed(partial(rg.solve, case.step(), "prox"))


def _race(case: cold.Case, solution: rg.Solution, seconds: float) -> tuple[float, tuple[str, str]]:
    """The fastest peer's time over ours, and the two cells that tell of it."""
    name, theirs = cold.fastest(case, solution, ALLOWANCE * seconds)
    ratio = theirs / seconds
    return ratio, (name, f"{ratio:.2f}") if name else ("none in time", f"over {ALLOWANCE}")


def _megabytes(case: cold.Case) -> float:
    """The peak of what stating, solving and certifying the step allocates."""
    tracemalloc.start()
    rg.solve(case.step(), "prox").certificate  # noqa: B018
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6
