"""Single steps at the size that their data really have, and the peers that take them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import scipy.sparse

import regem_cvx as rg
from regem_cvx.inputs import Array
from validation.benchmark.cold import MANY, Case, Peer, fitted


def _correlated(n: int, p: int, rng: np.random.Generator) -> Array:
    """Columns of unit size that share ten factors, as genes and sensors do."""
    A = rng.standard_normal((n, p)) + rng.standard_normal((n, 10)) @ rng.normal(0, 0.3, (10, p))
    return np.asfortranarray(A / A.std(axis=0))


def _at(ratio: float, objective: rg.Objective, A: Any, b: Array) -> rg.MStep:
    return objective.translate(A, b, ratio * objective.translate(A, b, 0).step.lam_max).step


@dataclass(frozen=True)
class Corpus:
    """Documents of 75 words, drawn by Zipf's law, weighted by tf-idf and labelled ±1."""

    ratio: float
    rows: int = 20_000
    words: int = 75
    columns: ClassVar = 47_000

    def __str__(self) -> str:
        return f"sparse {self.rows} x {self.columns}, {self.words} a row, {self.ratio:g}"

    @cached_property
    def data(self) -> tuple[Any, Array]:
        rng, p = np.random.default_rng(0), self.columns
        shares = 1 / (np.arange(p) + 100)
        words = rng.choice(p, self.rows * self.words, p=shares / shares.sum()).astype(np.int32)
        places = np.arange(self.rows, dtype=np.int32).repeat(self.words), words
        A = scipy.sparse.csc_array((rng.geometric(0.7, len(words)) * 1.0, places), (self.rows, p))
        A.data *= np.log(self.rows / (1 + np.diff(A.indptr))).repeat(np.diff(A.indptr))
        A.data /= np.sqrt(A.power(2).sum(axis=1))[A.indices]
        score = A @ (rng.standard_normal(p) * (rng.random(p) < 0.05))
        return A, np.sign(score + score.std() / 2 * rng.standard_normal(self.rows))

    def step(self) -> rg.MStep:
        return _at(self.ratio, rg.Objective(), *self.data)

    def peers(self, step: rg.MStep) -> Iterator[tuple[str, Peer]]:
        import celer
        import skglm
        from sklearn.linear_model import Lasso

        data = scipy.sparse.csc_matrix(self.data[0]), self.data[1]
        yield "celer", fitted(celer.Lasso, *data, alpha=step.lam, max_iter=1000)
        yield "skglm", fitted(skglm.Lasso, *data, alpha=step.lam, max_iter=1000)
        yield "scikit-learn", fitted(Lasso, *data, alpha=step.lam, max_iter=MANY)


@dataclass(frozen=True)
class ElasticNet:
    """Far more columns than rows, with as much ridge as ℓ1."""

    ratio: float
    rows: int = 100
    columns: ClassVar = 20_000

    def __str__(self) -> str:
        return f"elastic net {self.rows} x {self.columns}, {self.ratio:g}"

    @cached_property
    def data(self) -> tuple[Array, Array]:
        rng = np.random.default_rng(0)
        A = _correlated(self.rows, self.columns, rng)
        return A, A[:, :20] @ rng.standard_normal(20) + rng.standard_normal(self.rows)

    def step(self) -> rg.MStep:
        return _at(self.ratio, rg.Objective(ridge=1), *self.data)

    def peers(self, step: rg.MStep) -> Iterator[tuple[str, Peer]]:
        import celer
        import skglm
        from sklearn import linear_model

        common = {"alpha": 2 * step.lam, "l1_ratio": 0.5}
        yield "celer", fitted(celer.ElasticNet, *self.data, **common, max_iter=1000)
        yield "skglm", fitted(skglm.ElasticNet, *self.data, **common, max_iter=1000)
        yield "scikit-learn", fitted(linear_model.ElasticNet, *self.data, **common, max_iter=MANY)


@dataclass(frozen=True)
class Tasks:
    """Several regressions on one design, which use the same columns."""

    ratio: float
    tasks: int = 40
    shape: ClassVar = 300, 7000

    def __str__(self) -> str:
        return f"{self.tasks} tasks, {self.shape[0]} x {self.shape[1]}, {self.ratio:g}"

    @cached_property
    def data(self) -> tuple[Array, Array]:
        rng = np.random.default_rng(0)
        A, noise = _correlated(*self.shape, rng), rng.standard_normal((self.shape[0], self.tasks))
        return A, A[:, :20] @ rng.standard_normal((20, self.tasks)) + 2 * noise

    def step(self) -> rg.MStep:
        return _at(self.ratio, rg.Objective(), *self.data)

    def peers(self, step: rg.MStep) -> Iterator[tuple[str, Peer]]:
        import skglm
        from celer.homotopy import mtl_path  # its estimator needs an older scikit-learn
        from sklearn.linear_model import MultiTaskLasso

        yield "celer", lambda tol: mtl_path(*self.data, alphas=[step.lam], tol=tol)[1][..., 0].T
        yield "skglm", fitted(skglm.MultiTaskLasso, *self.data, alpha=step.lam, max_iter=1000)
        yield "scikit-learn", fitted(MultiTaskLasso, *self.data, alpha=step.lam, max_iter=MANY)


@dataclass(frozen=True)
class Ratings:
    """Ratings from 1 to 5, with 6% seen. Some people rate far more, and some films are popular."""

    ratio: float
    rows: int = 943
    columns: ClassVar = 1682

    def __str__(self) -> str:
        return f"completion {self.rows} x {self.columns}, {self.ratio:g}"

    @cached_property
    def M(self) -> Array:
        rng, shape = np.random.default_rng(0), (self.rows, self.columns)
        taste = rng.normal(0, 0.5, (self.rows, 8)) @ rng.normal(0, 0.5, (8, self.columns))
        ratings = np.clip(np.round(3.5 + taste + rng.normal(0, 0.8, shape)), 1, 5)
        chance = np.outer(*(rng.lognormal(0, 0.7, side) for side in shape))
        return np.where(rng.random(shape) < 0.06 * chance / chance.mean(), ratings, np.nan)

    def step(self) -> rg.MStep:
        return rg.MStep.completion(self.M, self.ratio * rg.MStep.completion(self.M, 0).lam_max)

    def peers(self, step: rg.MStep) -> Iterator[tuple[str, Peer]]:
        yield "accelerated soft-impute", lambda tol: soft_impute(self.M, step.lam, tol)


def soft_impute(M: Array, lam: float, tol: float) -> Array:
    """With momentum and restarts, thresholding through the smaller Gram matrix."""
    seen = ~np.isnan(M)
    X, Z, momentum = np.zeros(M.shape), np.zeros(M.shape), 1.0
    while True:
        filled = np.where(seen, M, Z)
        squares, U = np.linalg.eigh(filled @ filled.T)
        U, singular = U[:, squares > lam**2], np.sqrt(squares[squares > lam**2])
        new = (U * (1 - lam / singular)) @ (U.T @ filled)
        change, X = new - X, new
        if np.linalg.norm(change) <= tol * np.linalg.norm(X):
            return X
        if np.vdot(Z - X, change) > 0:
            momentum = 1.0
        following = (1 + math.sqrt(1 + 4 * momentum**2)) / 2
        Z, momentum = X + (momentum - 1) / following * change, following


CASES: list[Case] = [
    *(Corpus(ratio) for ratio in (0.1, 0.05, 0.035, 0.014)),
    *(ElasticNet(ratio) for ratio in (0.1, 0.01)),
    *(Tasks(ratio) for ratio in (0.3, 0.1, 0.04)),
    *(Ratings(ratio) for ratio in (0.1, 0.025)),
]
TENFOLD: list[tuple[Case, Case]] = [
    (Corpus(0.1), Corpus(0.1, rows=200_000)),
    (Corpus(0.1), Corpus(0.1, words=750)),
    (Corpus(0.1), Corpus(0.2, words=750)),  # which keeps the support about the same
    (ElasticNet(0.1), ElasticNet(0.1, rows=1000)),
    (Tasks(0.3), Tasks(0.3, tasks=400)),
]
