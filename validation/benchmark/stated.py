"""python -m validation.benchmark.stated [ROWS ...]: time and memory of a `ConvexModel`'s step."""

import multiprocessing
import resource
import sys
import time
from collections.abc import Callable

import cvxpy as cp
import numpy as np
from scipy import special
from threadpoolctl import threadpool_limits

import regem_cvx as rg
from regem_cvx.display import Table
from regem_cvx.inputs import Array

K = 3
N_STEPS = 3
Statement = tuple[cp.Expression, cp.Expression | None, dict[str, Array]]  # with a penalty, a start


def poisson(rng: np.random.Generator, z: Array) -> Statement:
    x = rng.poisson(np.array([2, 8, 20])[z])
    rate = cp.Variable(K, "rate")
    return cp.outer(x, cp.log(rate)) - rate, None, {"rate": np.array([1, 5, 30])}


def gaussian(rng: np.random.Generator, z: Array) -> Statement:
    x = rng.normal(3 * z)
    a = cp.Variable(K, "a")
    b = cp.Variable(K, "b")
    return cp.log(a) - (cp.outer(x, a) - b) ** 2 / 2, None, {"a": np.ones(K), "b": np.r_[-1, 2, 7]}


def logistic_lasso(rng: np.random.Generator, z: Array) -> Statement:
    """Ten features."""
    X = rng.normal(size=(len(z), 10))
    y = np.where(rng.random(len(z)) < special.expit(3 * X[range(len(z)), z]), 1, -1)
    B = cp.Variable((10, K), "B")
    return -cp.logistic(-(y[:, None] * X) @ B), cp.norm1(B), {"B": np.eye(10, K)}


def measure(state: Callable[..., Statement], n: int) -> tuple[str, str]:
    """The mean CPU seconds of a step, and the peak megabytes of this process."""
    rng = np.random.default_rng(0)
    density, penalty, start = state(rng, rng.integers(K, size=n))
    w = cp.Variable(K, "w")
    with threadpool_limits(1):
        began = time.process_time()
        model = rg.ConvexModel(cp.log(w) + density, [cp.sum(w) == 1], penalty=penalty)
        model.run(start | {"w": np.full(K, 1 / K)}, N_STEPS, 0 if penalty is None else 0.005)
        seconds = (time.process_time() - began) / N_STEPS
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return f"{seconds:.2f}", f"{peak / (2**20 if sys.platform == 'darwin' else 2**10):.0f}"


def main(sizes: list[int]) -> None:
    rows = []
    for state in (poisson, gaussian, logistic_lasso):
        for n in sizes:
            with multiprocessing.get_context("spawn").Pool(1) as fresh:
                rows.append((state.__name__, n, *fresh.apply(measure, (state, n))))
    print(Table("A step with three classes", ("model", "rows", "seconds", "peak MB"), rows))


if __name__ == "__main__":
    main([int(n) for n in sys.argv[1:]] or [1_000, 10_000])
