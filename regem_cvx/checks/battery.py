"""The named problems that a solver is checked on.

The ordinary ones are well conditioned, so that any correct method solves them, and lopsided, so
that faults show: columns differ in mean and spread, signs are mixed, and the first and last
coefficients matter. Some have λ far below λ_max/n, where a λ that is n times too large still
leaves a non-zero answer to diagnose.
"""

import math
import zlib
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Any, Protocol, TypeVar

import numpy as np

from regem_cvx.checks.problem import Problem
from regem_cvx.inputs import Array, as_count
from regem_cvx.mstep import MStep
from regem_cvx.simulation import simulate

PENALTIES = ("l1", "nuclear")

Data = tuple[Array, Array]
Row = tuple[str, str, Data, float]  # a name, what it tests, (A, b), and λ/λ_max


class _Named(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def extreme(self) -> bool: ...


Named = TypeVar("Named", bound=_Named)


def battery(
    penalty: str = "l1", problems: str | Iterable[str] | None = None, seed: int = 0
) -> dict[str, Problem]:
    """The problems of `check_solver`, by name. The arguments are the same as there."""
    if penalty not in PENALTIES:
        raise ValueError(f"penalty must be 'l1' or 'nuclear', not {penalty!r}")
    everything = _build(penalty, as_count("seed", seed, minimum=0))
    return {problem.name: problem for problem in select(everything, problems)}


def select(everything: Iterable[Named], names: str | Iterable[str] | None) -> list[Named]:
    """The named problems, in their usual order. "ordinary" and "extreme" name whole groups."""
    labels = [(p, {p.name, "extreme" if p.extreme else "ordinary"}) for p in everything]
    if names is None:
        return [problem for problem, _ in labels]
    wanted = as_names("problems", names, sorted(set().union(*(label for _, label in labels))))
    return [problem for problem, label in labels if label.intersection(wanted)]


def as_names(argument: str, names: str | Iterable[str], known: Sequence[str]) -> list[str]:
    """One or more of the `known` names, as a list."""
    wanted = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    unknown = [name for name in wanted if name not in known]
    if unknown or not wanted:
        given = repr(unknown[0]) if unknown else "none"
        raise ValueError(f"{argument} must name some of {', '.join(known)}; not {given}")
    return wanted


@lru_cache(maxsize=4)
def _build(penalty: str, seed: int) -> tuple[Problem, ...]:
    draw = _Draws(penalty, seed)
    problems = []
    for extreme, rows in ((False, _ordinary(draw)), (False, _edges(draw)), (True, _extreme(draw))):
        for name, about, (A, b), fraction in rows:
            lam = fraction * (MStep.least_squares(A, b, 0).lam_max or 1.0)
            problems.append(Problem(name, about, MStep.least_squares(A, b, lam), extreme))
    return tuple(problems)


class _Draws:
    """Random data. Each size has a stream of its own, so a new problem changes no other."""

    def __init__(self, penalty: str, seed: int) -> None:
        self.matrices, self.seed = penalty == "nuclear", seed

    def stream(self, *key: object) -> np.random.Generator:
        return np.random.default_rng([self.seed, zlib.crc32(repr(key).encode())])

    def __call__(self, n: int, p1: int, p2: int, rho: float = 0.0, again: int = 0) -> Data:
        """A regression on p1·p2 unknowns, with correlation `rho` between neighbouring columns."""
        rng, p = self.stream(n, p1, p2, rho, again), p1 * p2
        A = rng.standard_normal((n, p))
        for j in range(1, p):
            A[:, j] = rho * A[:, j - 1] + math.sqrt(1 - rho**2) * A[:, j]
        A = (A + rng.uniform(-0.3, 0.3, p)) * rng.uniform(0.7, 1.5, p)
        if self.matrices:
            beta = (rng.standard_normal((p1, 2)) @ rng.standard_normal((2, p2))).ravel()
        else:
            beta, support = np.zeros(p), np.unique(np.linspace(0, p - 1, 6).astype(int))
            beta[support] = rng.uniform(0.5, 1.5, len(support)) * (-1) ** np.arange(len(support))
        b = A @ beta / np.linalg.norm(beta) + 0.3 * rng.standard_normal(n) + 0.3
        return A.reshape(n, p1, p2) if self.matrices else A, b

    def m_step(self, model: str, **sizes: Any) -> Data:
        sim = simulate(model, self.stream(model), **sizes)
        return sim.model.m_step(sim.beta0, 0.0).as_least_squares()


def _ordinary(draw: _Draws) -> Iterator[Row]:
    yield "tall", "more rows than unknowns", draw(60, 4, 4), 0.1
    yield "tall-new-lam", "the same data with another lam", draw(60, 4, 4), 0.4
    yield "tall-new-data", "other data of the same shape", draw(60, 4, 4, again=1), 0.05
    yield "square", "as many rows as unknowns", draw(20, 5, 4), 0.1
    yield "wide", "fewer rows than unknowns", draw(30, 6, 8), 0.1
    yield "wider", "three unknowns a row", draw(24, 9, 8), 0.15
    yield "correlated", "correlation 0.7 between neighbours", draw(50, 3, 5, rho=0.7), 0.05
    yield "small-lam", "lam = 0.002 lam_max", draw(40, 4, 3), 2e-3
    yield "few-rows", "16 rows, and lam = 0.005 lam_max", draw(16, 2, 3), 5e-3
    yield "many-rows", "300 rows, and lam = 0.0005 lam_max", draw(300, 3, 4), 5e-4
    A, b = draw(45, 3, 3)
    yield "large-columns", "A times 5", (5 * A, b), 0.1
    yield "small-columns", "A times 0.2", (0.2 * A, b), 0.1
    if draw.matrices:
        lowrank = draw.m_step("mlr-lowrank", n=70, p=(5, 6), rank=2)
        yield "mlr-lowrank", "an M-step of low-rank mixed regression", lowrank, 0.05
        seen = draw.stream("completion").permutation(30)[:24]
        A = math.sqrt(24) * np.eye(30)[seen].reshape(24, 6, 5)
        yield "completion", "24 entries of a 6 x 5 matrix", (A, draw(24, 6, 5)[1]), 0.3
    else:
        yield "gmm", "an M-step of the Gaussian mixture", draw.m_step("gmm", n=50, p=25), 0.05
        sparse = draw.m_step("mlr-sparse", n=50, p=70)
        yield "mlr-sparse", "an M-step of sparse mixed regression", sparse, 0.1
        yield "mcr", "an M-step with missing covariates", draw.m_step("mcr", n=60, p=20), 0.2


def _edges(draw: _Draws) -> Iterator[Row]:
    yield "near-lam-max", "lam = 0.9 lam_max", draw(35, 3, 4), 0.9
    yield "at-lam-max", "lam = lam_max, so the answer is 0", draw(35, 3, 4), 1.0
    yield "above-lam-max", "lam = 2 lam_max", draw(35, 3, 4), 2.0
    yield "one-unknown", "p = 1", draw(25, 1, 1), 0.3
    A = draw(1, 2, 2)[0]
    A.flat[:] = np.sign(A.ravel()) * [0.5, 2.0, 1.0, 0.25]  # a near tie would be slow to settle
    yield "one-row", "n = 1", (A, np.array([1.5])), 0.3
    yield "zero-response", "b = 0", (draw(20, 2, 3)[0], np.zeros(20)), 0.5

    A, b = draw(40, 2, 4)
    flat = A.reshape(40, -1)
    for name, about, column in (
        ("zero-column", "a column of zeros", 0.0),
        ("constant-column", "a column of twos", 2.0),
        ("duplicate-columns", "two equal columns", flat[:, 0]),
        ("collinear-columns", "one column a mix of two others", (flat[:, 0] - flat[:, -1]) / 2),
    ):
        edited = flat.copy()
        edited[:, 3] = column
        yield name, about, (edited.reshape(A.shape), b - b.mean() + 0.3), 0.1
    A, b = draw(25, 3, 2)
    A.reshape(25, -1)[:, 0] = 1
    yield "ones-column", "a first column of ones, penalised too", (A, b - b.mean() + 1), 0.1

    if draw.matrices:
        yield "row-matrix", "a 1 x 5 matrix", draw(20, 1, 5), 0.2
        yield "column-matrix", "a 5 x 1 matrix", draw(20, 5, 1), 0.2
        U, V = np.linalg.qr(draw.stream("tied").standard_normal((2, 4, 4)))[0]
        tied = MStep.nearest((U * [1.0, 1.0, 0.5, 0.1]) @ V, 0.0).as_least_squares()
        yield "tied-singular-values", "the two largest are equal", tied, 0.25


def _extreme(draw: _Draws) -> Iterator[Row]:
    A, b = draw(30, 3, 4)
    yield "scaled-down", "A and b times 1e-8", (1e-8 * A, 1e-8 * b), 0.1
    yield "scaled-up", "A and b times 1e8", (1e8 * A, 1e8 * b), 0.1
    spread = np.logspace(-3, 3, 12).reshape(A.shape[1:])
    yield "uneven-columns", "column norms from 1e-3 to 1e3", (A * spread, b), 1e-3
    yield "tiny-lam", "lam = 1e-6 lam_max", (A, b), 1e-6
    yield "tiny-lam-wide", "the same with fewer rows than unknowns", draw(12, 4, 5), 1e-6
    yield "zero-lam", "lam = 0: least squares", (A, b), 0.0
    yield "zero-lam-wide", "lam = 0 with fewer rows: fit or refuse", draw(12, 4, 5), 0.0
    yield "highly-correlated", "correlation 0.99 between neighbours", draw(40, 5, 6, rho=0.99), 0.01
    genes = draw(20, 10, 12, rho=0.9) if draw.matrices else draw(20, 20, 30, rho=0.9)
    yield "very-wide", "p far above n and correlated, like gene data", genes, 0.05

    A, b = draw(30, 2, 3)
    flat = A.reshape(30, -1)
    flat[:, ::2] = flat[:, 1::2] + 2e-3 * flat[:, ::2]
    yield "cancellation", "lam = 0 and nearly equal columns", (A, b), 0.0
