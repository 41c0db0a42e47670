"""The makings of a battery: seeded data, and one row for each problem."""

import math
import zlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from regem_cvx.checks.solver.certified import PATIENCE
from regem_cvx.checks.solver.problem import Form
from regem_cvx.checks.traits import Traits
from regem_cvx.inputs import Array
from regem_cvx.simulation import simulate

Data = tuple[Array, Array]


@dataclass(frozen=True, eq=False)
class Row:
    """A problem before it has an objective. The other attributes are those of `Problem`."""

    name: str
    about: str
    data: tuple[Any, ...]  # A and b; or for completion, M
    fraction: float  # λ/λ_max
    edge: bool = False
    extreme: bool = False
    patience: int = PATIENCE
    design: str = "C"
    groups: Any = None  # if the usual ones would not do
    sample_weight: Array | None = None
    penalty_weight: Array | None = None  # one for each column
    form: Form = field(default=Form())
    traits: Traits = ()


class Draws:
    """Random data. Each size has a stream of its own, so a new problem changes no other."""

    def __init__(self, matrices: bool, seed: int) -> None:
        self.matrices = matrices
        self.seed = seed

    def stream(self, *key: object) -> np.random.Generator:
        return np.random.default_rng([self.seed, zlib.crc32(repr(key).encode())])

    def __call__(self, n: int, p1: int, p2: int, rho: float = 0.0, again: object = 0) -> Data:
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

    def shaped(self, A: Array, p1: int) -> Array:
        """A flat design as the battery wants it."""
        return A.reshape(len(A), p1, -1) if self.matrices else A

    def orthogonal(self, n: int, p: int) -> Array:
        """Columns with mean 0 and AᵀA/n = I."""
        A = self.stream("orthogonal", n, p).standard_normal((n, p))
        return math.sqrt(n) * np.linalg.qr(A - A.mean(axis=0))[0]
