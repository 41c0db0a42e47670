"""Tune each contestant on a workload, then take their CPU times in turn."""

import statistics
import time
import tracemalloc
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

import regem_cvx as rg
from regem_cvx.certificate import estimated_gap
from validation.benchmark.peers import OutOfTime, Peer, peers_for
from validation.benchmark.workloads import Workload

GAP = 1e-10
OURS = {"C": "regem_cvx, row-major", "F": "regem_cvx, column-major"}


@dataclass
class Entry:
    """One contestant. `run` does the whole job, and returns its solutions and billed seconds."""

    name: str
    run: Callable[[], tuple[Sequence[rg.Solution], float]]
    settings: str = ""
    gap: float = np.nan
    times: list[float] = field(default_factory=list)
    memory: float = np.nan  # the peak of what a run allocates, over the size of the data

    @property
    def seconds(self) -> float:
        return statistics.median(self.times)


def _clocked(job: Callable[[], Any]) -> tuple[Any, float]:
    began = time.process_time()
    return job(), time.process_time() - began


def _gap(solutions: Sequence[rg.Solution], lenient: bool = False) -> float:
    """The worst relative gap of a run: the duality gap, confirmed by the certificate.

    The certificate alone is `lenient`: for ℓ1 it bounds the objective's excess directly, which is
    about the square of the duality gap, so it accepts answers with half as many correct digits.
    """
    worst = 0.0 if lenient else max(estimated_gap(s.step, s.beta).relative for s in solutions)
    for solution in solutions:
        if worst <= GAP:
            worst = max(worst, solution.certificate.relative_gap)
    return worst


def ours(workload: Workload, X: np.ndarray, name: str) -> Entry:
    """The prox solver at its defaults, billed for building the model and checking the input."""
    entry = Entry(name, lambda: _clocked(lambda: workload.run(workload.build(X), rg.Prox())))
    entry.gap = _gap(entry.run()[0])
    return entry


def _attempt(workload: Workload, model: Any, peer: Peer, allowance: float, lenient: bool) -> Entry:
    def run(allowance: float = np.inf) -> tuple[Sequence[rg.Solution], float]:
        peer.deadline = time.process_time() + allowance
        solutions, seconds = _clocked(lambda: workload.run(model, peer))
        return solutions, seconds - peer.unbilled

    solutions, seconds = run(allowance)
    seconds = min(seconds, run()[1], run()[1]) if seconds < 0.5 else seconds
    settings = ", ".join(f"{k}={v}" for k, v in (peer.settings | {"tol": peer.tol}).items())
    return Entry(peer.library, run, settings, _gap(solutions, lenient), [seconds])


def _tuned(
    workload: Workload, model: Any, peer: Peer, allowance: float, lenient: bool
) -> Entry | None:
    """The peer at the loosest tolerance, in factors of ten, that reaches the gap in time."""
    found, missed, exponent = None, False, -6 if lenient else -10
    with suppress(OutOfTime):
        while -15 <= exponent <= -1 and not (found and (missed or peer.stopped_by_harness)):
            entry = _attempt(workload, model, replace(peer, tol=10.0**exponent), allowance, lenient)
            if entry.gap <= GAP:
                found, exponent = entry, exponent + 1
            else:
                missed, exponent = True, exponent - 1
    return found


def rivals(
    workload: Workload, layouts: dict[str, np.ndarray], allowance: float, lenient: bool
) -> dict[str, Entry | None]:
    """Each library at its best settings; None if no run of it reaches the gap in `allowance` s."""
    models = {order: workload.build(X) for order, X in layouts.items()}
    best: dict[str, Entry | None] = {}
    for peer in peers_for(workload.run(models["C"], rg.Prox())[0].step):
        leader = best.setdefault(peer.library, None)
        limit = 1.2 * leader.seconds + 0.1 if leader else allowance
        entry = _tuned(workload, models[peer.order], peer, limit, lenient)
        if entry and (leader is None or entry.seconds < leader.seconds):
            best[peer.library] = entry
    return best


def one_pass(X: np.ndarray) -> Entry:
    """The floor: Xᵀr, once."""
    flat, r = np.nan_to_num(X.reshape(len(X), -1)), np.ones(len(X))
    return Entry("one pass", lambda: ((), _clocked(lambda: r @ flat)[1]))


def race(entries: Sequence[Entry], data_bytes: int, seconds: float) -> None:
    """Run everyone in rotation, so that a drift in the machine's speed touches all alike."""
    for entry in entries:
        tracemalloc.start()
        entry.run()
        entry.memory = tracemalloc.get_traced_memory()[1] / data_bytes
        tracemalloc.stop()
        entry.times = []
    for lap in range(51):
        for entry in entries:
            if lap < 3 or sum(entry.times) < seconds:
                if entry.times and entry.times[-1] < 0.2:
                    entry.run()  # refills the caches that the previous contestant emptied
                entry.times.append(entry.run()[1])
