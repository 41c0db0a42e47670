"""A `ConvexModel`'s step against its closed form.

Each draw has its own size, units and overlap. The closed forms use scipy's densities, and nothing
of ours.
"""

import itertools
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import special, stats

import regem_cvx as rg
from regem_cvx.display import Table
from regem_cvx.inputs import Array

TARGET = 1e-8


class Case(NamedTuple):
    """A model, a start, and the parameters one step later."""

    model: rg.ConvexModel
    start: dict[str, Array]
    wanted: dict[str, Array]

    def error(self) -> float:
        """The largest relative error of any entry. One under 1e-12 of its variable counts as 0."""
        found = self.model.step(self.start)
        return max(
            (abs(found[name] - x) / np.maximum(abs(x), 1e-12 * abs(x).max())).max()
            for name, x in self.wanted.items()
        )


def _classes(rng: np.random.Generator) -> tuple[Array, Array]:
    """Uneven weights for two to four classes, and the classes of 30 to 300 rows."""
    K = rng.integers(2, 5)
    weights = rng.dirichlet(np.full(K, 2.0))
    return weights, np.r_[np.arange(K).repeat(6), rng.choice(K, rng.integers(18, 277), p=weights)]


def _mixture(
    weights: Array, stated: cp.Expression, densities: Array, start: dict, m_step: Callable
) -> Case:
    """`m_step` gets the posterior with each column scaled to sum to 1."""
    w = cp.Variable(len(weights), "weights")
    r = special.softmax(np.log(weights) + densities, axis=1)
    wanted = {"weights": r.mean(axis=0)} | m_step(r / r.sum(axis=0))
    model = rg.ConvexModel(cp.log(w)[None] + stated, [cp.sum(w) == 1])
    return Case(model, {"weights": weights} | start, wanted)


def bernoulli(rng: np.random.Generator) -> Case:
    """One column is all 0 and one all 1, so that some probabilities end on each boundary."""
    weights, z = _classes(rng)
    start = rng.beta(0.5, 0.5, (rng.integers(3, 25), len(weights))).clip(0.01, 0.99)
    X = 1.0 * (rng.random((len(z), len(start))) < start.T[z])
    X[:, :2] = 0, 1
    p = cp.Variable(start.shape, "p")
    stated = X @ cp.log(p) + (1 - X) @ cp.log(1 - p)
    densities = stats.bernoulli.logpmf(X[:, :, None], start).sum(axis=1)
    return _mixture(weights, stated, densities, {"p": start}, lambda r: {"p": X.T @ r})


def poisson(rng: np.random.Generator) -> Case:
    """Rates from 0.1 to 1e8, and a column of zeros."""
    weights, z = _classes(rng)
    level = 10 ** rng.uniform(-1, 8, (3, 1))
    spread = rng.choice([1, 10]) / np.sqrt(100 + level)
    start = level * np.exp(spread * rng.normal(size=(3, len(weights))))
    X = rng.poisson(start.T[z]) * [0.0, 1, 1]
    start[0] = rng.uniform(0.1, 1, len(weights))
    rate = cp.Variable(start.shape, "rate")
    stated = X @ cp.log(rate) - cp.sum(rate, axis=0, keepdims=True)
    excess = start - start[:, :1]  # ratios to the first class's density keep their digits
    densities = X @ np.log1p(excess / start[:, :1]) - excess.sum(axis=0)
    return _mixture(weights, stated, densities, {"rate": start}, lambda r: {"rate": X.T @ r})


def exponential(rng: np.random.Generator) -> Case:
    """Waiting times from 1e-9 to 1e12."""
    weights, z = _classes(rng)
    means = 10 ** (rng.uniform(-7, 10) + rng.uniform(-2, 2, len(weights)))
    x = rng.exponential(means[z])
    rate = cp.Variable(len(weights), "rate")
    stated = cp.log(rate)[None] - cp.outer(x, rate)
    densities = stats.expon.logpdf(x[:, None], scale=means)
    return _mixture(
        weights, stated, densities, {"rate": 1 / means}, lambda r: {"rate": 1 / (x @ r)}
    )


def gaussian(rng: np.random.Generator) -> Case:
    """In a = 1/σ and b = μ/σ, with σ from 1e-6 to 1e9, and μ up to 1e5 σ from 0."""
    weights, z = _classes(rng)
    unit = 10 ** rng.uniform(-6, 9)
    means = unit * (10 ** rng.uniform(0, 5) + 3 * rng.normal(size=len(weights)))
    sd = unit * rng.uniform(0.3, 3, len(weights))
    x = rng.normal(means[z], sd[z])
    a = cp.Variable(len(weights), "a")
    b = cp.Variable(len(weights), "b")
    stated = cp.log(a)[None] - cp.square(cp.outer(x, a) - b[None]) / 2

    def m_step(r: Array) -> dict[str, Array]:
        spread = np.sqrt((r * (x[:, None] - x @ r) ** 2).sum(axis=0))
        return {"a": 1 / spread, "b": x @ r / spread}

    densities = stats.norm.logpdf(x[:, None], means, sd)
    return _mixture(weights, stated, densities, {"a": 1 / sd, "b": means / sd}, m_step)


def precision(rng: np.random.Generator) -> Case:
    """Gaussians about 0 in their precision matrices, with columns in units from 1e-3 to 1e6."""
    weights, z = _classes(rng)
    roots = 10 ** rng.uniform(-3, 6, (3, 1)) * (np.eye(3) + rng.random((len(weights), 3, 3)))
    X = np.einsum("ijk,ik->ij", roots[z], rng.normal(size=(len(z), 3)))
    names = [f"P{k}" for k in range(len(weights))]
    matrices = [cp.Variable((3, 3), name, symmetric=True) for name in names]
    columns = [cp.log_det(P) - cp.sum(cp.multiply(X @ P, X), axis=1) for P in matrices]
    inverses = np.linalg.inv(roots)
    densities = stats.norm.logpdf(inverses @ X.T).sum(axis=1).T - np.linalg.slogdet(roots)[1]

    def m_step(r: Array) -> dict[str, Array]:
        return {name: np.linalg.inv(X.T * r[:, k] @ X) for k, name in enumerate(names)}

    start = dict(zip(names, inverses.mT @ inverses, strict=True))
    return _mixture(weights, cp.vstack(columns).T / 2, densities, start, m_step)


def hmm(rng: np.random.Generator) -> Case:
    """Sequences of five symbols, with each path of two states a class. One symbol never occurs."""
    Y = rng.choice(3, (rng.integers(5, 30), 5), p=rng.dirichlet([3, 3, 3]))
    start = {
        "first": rng.dirichlet([2, 2]),
        "moves": rng.dirichlet([2, 2], 2),
        "emits": rng.dirichlet([2, 2, 2, 2], 2),
    }
    first, moves, emits = (cp.Variable(x.shape, name) for name, x in start.items())
    paths = np.array(list(itertools.product(range(2), repeat=5)))
    stated = cp.log(first)[paths[:, 0]][None]
    for t in range(5):
        stated += np.eye(4)[Y[:, t]] @ cp.log(emits).T @ np.eye(2)[:, paths[:, t]]
        if t > 0:
            stated += cp.log(moves)[paths[:, t - 1], paths[:, t]][None]
    sums = [cp.sum(first) == 1, cp.sum(moves, axis=1) == 1, cp.sum(emits, axis=1) == 1]
    return Case(rg.ConvexModel(stated, sums), start, _baum_welch(Y, **start))


def _baum_welch(Y: Array, first: Array, moves: Array, emits: Array) -> dict[str, Array]:
    """One step, by forward-backward."""
    seen = emits.T[Y.T]  # by time, sequence and state
    forward = [first * seen[0]]
    backward = [np.ones_like(seen[0])]
    for t in range(1, len(seen)):
        forward.append(forward[-1] @ moves * seen[t])
        backward.insert(0, (backward[0] * seen[-t]) @ moves.T)
    alpha = np.array(forward) / forward[-1].sum(axis=1, keepdims=True)
    states = alpha * backward
    counts = {
        "first": states[0].sum(axis=0),
        "moves": moves * np.einsum("tij,tik->jk", alpha[:-1], (seen * backward)[1:]),
        "emits": np.einsum("tij,tik->jk", states, np.eye(emits.shape[1])[Y.T]),
    }
    return {name: x / x.sum(axis=-1, keepdims=True) for name, x in counts.items()}


FAMILIES = bernoulli, poisson, exponential, gaussian, precision, hmm


def report(n_seeds: int) -> tuple[Table, bool]:
    rows = []
    passed = True
    for family in FAMILIES:
        errors = []
        for seed in range(100, 100 + n_seeds):
            with suppress(rg.ConvergenceError):
                errors.append(family(np.random.default_rng(seed)).error())
        right = sum(error <= TARGET for error in errors)
        passed &= right == len(errors) > 0
        worst = f"{max(errors, default=0):.0e}"
        rows.append((family.__name__, right, n_seeds - len(errors), len(errors) - right, worst))
    header = ("model", "right", "refused", "wrong", "largest error")
    return Table("A ConvexModel's step against its closed form", header, rows), passed
