"""Right methods for ‖b − Ax‖²/(2n) + ridge·‖x‖²/2 + lam·R(x). Each yields its iterates."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import count

import numpy as np

from regem_cvx.inputs import Array


@dataclass
class Task:
    """One problem. `prox(v, t)` and `norm(x)` are those of R."""

    A: Array
    b: Array
    lam: float
    ridge: float
    prox: Callable[[Array, float], Array]
    norm: Callable[[Array], float]

    def smooth(self, x: Array) -> float:
        r = self.A @ x - self.b
        return (np.vdot(r, r) / len(r) + self.ridge * np.vdot(x, x)) / 2

    def gradient(self, x: Array) -> Array:
        return self.A.T @ (self.A @ x - self.b) / len(self.b) + self.ridge * x

    def objective(self, x: Array) -> float:
        return self.smooth(x) + self.lam * self.norm(x)

    def forward(self, x: Array, step: float) -> Array:
        return self.prox(x - step * self.gradient(x), step * self.lam)

    @cached_property
    def lipschitz(self) -> float:
        return np.linalg.norm(self.A, 2) ** 2 / len(self.A) + self.ridge or 1.0

    def step(self, rule: str, x: Array, last: float) -> float:
        """The step size at x."""
        if rule == "backtracking":
            step, value, g = last, self.smooth(x), self.gradient(x)
            while step * self.lipschitz > 1:
                move = self.forward(x, step) - x
                if self.smooth(x + move) <= value + np.vdot(g + move / (2 * step), move):
                    break
                step /= 2
            return step
        if rule == "trace":
            return 1 / (np.vdot(self.A, self.A) / len(self.A) + self.ridge or 1.0)
        if rule == "small":  # a fixed step, unless that would diverge
            return min(0.02, 1 / self.lipschitz)
        return {"1/L": 1.0, "0.5/L": 0.5, "0.1/L": 0.1}[rule] / self.lipschitz


def ista(task: Task, x: Array, rule: str) -> Iterator[Array]:
    step = 1.0
    while True:
        step = task.step(rule, x, step)
        x = task.forward(x, step)
        yield x


def fista(task: Task, x: Array, rule: str) -> Iterator[Array]:
    y, step = x, 1.0
    for k in count():
        step = task.step(rule, y, step)
        x, before = task.forward(y, step), x
        y = x + k / (k + 3) * (x - before)
        yield x


def heavy_ball(task: Task, x: Array, rule: str) -> Iterator[Array]:
    before, step = x, 1.0
    while True:
        step = task.step(rule, x, step)
        v = x - step * task.gradient(x) + 0.4 * (x - before)
        x, before = task.prox(v, step * task.lam), x
        yield x


def barzilai_borwein(task: Task, x: Array, rule: str) -> Iterator[Array]:
    step = safe = 1 / task.lipschitz
    while True:
        while task.objective(new := task.forward(x, step)) > task.objective(x) and step > safe:
            step /= 2
        move = new - x
        bend = np.vdot(move, task.gradient(new) - task.gradient(x))
        x, step = new, min(np.vdot(move, move) / bend, 1e4 * safe) if bend > 0 else safe
        yield x


def admm(task: Task, z: Array, rule: str) -> Iterator[Array]:
    n = len(task.A)
    rho = {"1/L": 1.0, "0.5/L": 1 / n, "0.1/L": 5.0}.get(rule, task.lipschitz / 4)
    _, s, Vt = np.linalg.svd(task.A / math.sqrt(n), full_matrices=False)
    pull, u, shift = task.A.T @ task.b / n, 0 * z, rho + task.ridge
    while True:
        q = pull + rho * (z - u)
        inside = Vt @ q
        x = Vt.T @ (inside.T / (s**2 + shift)).T + (q - Vt.T @ inside) / shift * (len(s) < len(z))
        z = task.prox(x + u, task.lam / rho)
        u = u + x - z
        yield z


def primal_dual(task: Task, x: Array, rule: str) -> Iterator[Array]:
    A, b = task.A / math.sqrt(len(task.A)), task.b / math.sqrt(len(task.A))
    y, bar, sigma = 0 * b, x, 0.5
    tau = 0.99 / (sigma * task.lipschitz)
    while True:
        y = (y + sigma * (A @ bar - b)) / (1 + sigma)
        new = task.prox(x - tau * A.T @ y, tau * task.lam) / (1 + tau * task.ridge)
        x, bar = new, 2 * new - x
        yield x


def coordinates(task: Task, x: Array, rule: str) -> Iterator[Array]:
    """For the ℓ1 norm. The rule sets the order, and how far each update goes."""
    A, n, rng = np.ascontiguousarray(task.A.T), len(task.b), np.random.default_rng(1)
    h, residual = (A**2).mean(axis=1), task.b - task.A @ x
    signed = task.prox(-np.ones(len(x)), 0.0)[0] < 0
    while True:
        x = x.copy()
        order = rng.permutation(len(x)) if rule in ("trace", "small") else range(len(x))
        for j in reversed(order) if rule == "backtracking" else order:
            z = A[j] @ residual / n + h[j] * x[j]
            shrunk = max(z - task.lam, 0) + min(z + task.lam, 0) * signed
            new = shrunk / (h[j] + task.ridge) if h[j] else 0.0
            if new != x[j]:
                residual -= (new - x[j]) * A[j]
                x[j] = new
        yield x


METHODS = [ista, fista, heavy_ball, barzilai_borwein, admm, primal_dual, coordinates]
RULES = ["1/L", "0.5/L", "0.1/L", "trace", "backtracking", "small"]
