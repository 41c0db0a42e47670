"""Race single steps from a cold start, at equal proven accuracy.

A peer's answer counts if it is as good as the prox solver promises: within 1e-10 of the loss at
zero, and 1e-8 of the objective, of the optimum. The proof is its objective beside our certified
one, which asks less of it than its own duality gap would.
"""

import math
import multiprocessing
import signal
import time
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, Protocol

import numpy as np

import regem_cvx as rg
from regem_cvx.certificate import rounding_floor
from regem_cvx.inputs import Array

MANY = 10**6
Peer = Callable[[float], Array]  # from a tolerance to β


class Case(Protocol):
    """One step, which prints as its name, and every library that takes it."""

    def step(self) -> rg.MStep: ...

    def peers(self, step: rg.MStep) -> Iterator[tuple[str, Peer]]: ...


def timed(job: Callable[[], Any]) -> tuple[Any, float]:
    """The result, and the least CPU time of up to five runs in a second."""
    times: list[float] = []
    while len(times) < 5 and sum(times) < 1:
        began = time.process_time()
        result = job()
        times.append(time.process_time() - began)
    return result, min(times)


def ceiling(solution: rg.Solution, tol: float = 1e-10) -> float:
    """The highest objective that is proved as good as `Prox(tol)` promises."""
    step, objective = solution.step, solution.step.objective(solution.beta)
    allowed = min(tol * step.loss.at_zero, 100 * tol * objective)
    floor = rounding_floor(step, solution.beta)
    return objective - min(solution.certificate.gap, allowed / 2) + allowed + floor


def peer_time(peer: Peer, step: rg.MStep, highest: float, allowance: float) -> float:
    """Its time at the loosest power of ten that will do; inf if a run outlasts `allowance`."""
    seconds = multiprocessing.get_context("fork").Value("d", math.inf)

    def tune() -> None:
        for tol in 10.0 ** -np.arange(3, 15):
            signal.setitimer(signal.ITIMER_PROF, allowance)  # ends this process, even in C
            beta = peer(tol)
            signal.setitimer(signal.ITIMER_PROF, 0)
            if step.objective(beta.reshape(step.shape)) <= highest:
                seconds.value = timed(partial(peer, tol))[1]
                return

    child = multiprocessing.get_context("fork").Process(target=tune)
    child.start()
    child.join()
    if child.exitcode not in (0, -signal.SIGPROF):
        raise RuntimeError("a peer failed, so the race would not be fair")
    return seconds.value


def fastest(case: Case, solution: rg.Solution, allowance: float) -> tuple[str, float]:
    """The quickest peer and its time; or no name, and the allowance that they all outlasted."""
    best, step, highest = ("", allowance), solution.step, ceiling(solution)
    for name, peer in case.peers(step):
        if (seconds := peer_time(peer, step, highest, best[1] + 0.02)) < best[1]:
            best = name, seconds
    return best


def warm_up(cases: Iterable[Case]) -> None:
    """Import every peer and let it compile, before any clock starts."""
    for case in cases:
        for _, peer in case.peers(case.step()):
            peer(1e-10)


def fitted(estimator: type, A: Any, b: Array, **settings: Any) -> Peer:
    """A scikit-learn style estimator, with no intercept."""
    return lambda tol: estimator(fit_intercept=False, tol=tol, **settings).fit(A, b).coef_.T
