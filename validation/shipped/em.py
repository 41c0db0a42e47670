"""Bugs that EM programs shipped. Each changes one stage of a small program of our own.

Where a report is about another kind of component, or gives only the symptom, the bug here is the
plainest one like it for Gaussians.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.special import logsumexp, softmax

from regem_cvx import check_em
from regem_cvx.inputs import Array
from validation.shipped.bug import Bug

BUGS: list[Bug] = []


def shipped(
    title: str, report: str, model: str = "gaussian-mixture", **options: Any
) -> Callable[[Any], Any]:
    """Register f(bugged, X, n_components, n_iter, ...), to be checked with these options."""

    def register(program: Any) -> Any:
        def check(bugged: bool) -> Any:
            return check_em(partial(program, bugged), model, **options)

        BUGS.append(Bug(title, f"https://github.com/{report}", check))
        return program

    return register


class Mixture:
    """Right EM for Gaussians, from random rows. A bug overrides one of its methods."""

    def __init__(self, X: Array, K: int, counts: Array | None = None) -> None:
        self.X = X
        self.counts = np.ones(len(X)) if counts is None else counts
        self.weights = np.full(K, 1 / K)
        self.means = X[np.random.choice(len(X), K, replace=False)]  # noqa: NPY002
        self.S = np.array([np.diag(X.var(axis=0))] * K)

    def squares(self) -> Array:
        e = self.X - self.means[:, None]
        return (e @ np.linalg.inv(self.S) * e).sum(axis=2).T

    def log_normalisers(self) -> Array:
        return -np.linalg.slogdet(2 * np.pi * self.S)[1] / 2

    def log_joint(self) -> Array:
        return np.log(self.weights) + self.log_normalisers() - self.squares() / 2

    def log_likelihood(self) -> float:
        return float(self.counts @ logsumexp(self.log_joint(), axis=1))

    def new_weights(self, r: Array) -> Array:
        return r.sum(axis=0) / r.sum()

    def new_covariances(self, r: Array) -> Array:
        e = self.X - self.means[:, None]
        return e.mT * r.T[:, None] @ e / r.sum(axis=0)[:, None, None]

    def fit(self, n_iter: int) -> tuple[Array, Array, Array]:
        for _ in range(n_iter):
            r = self.counts[:, None] * softmax(self.log_joint(), axis=1)
            self.weights = self.new_weights(r)
            self.means = r.T @ self.X / r.sum(axis=0)[:, None]
            self.S = self.new_covariances(r)
        return self.weights, self.means, self.S


def overriding(title: str, report: str) -> Callable[[Any], Any]:
    """Register a subclass of `Mixture` as the bug."""

    def register(subclass: Any) -> Any:
        @shipped(title, report)
        def program(bugged: bool, X: Array, n_components: int, n_iter: int) -> Any:
            mixture = (subclass if bugged else Mixture)(X, n_components)
            return *mixture.fit(n_iter), mixture.log_likelihood()

        return subclass

    return register


@overriding("the covariance stands for its inverse", "ctgk/PRML/issues/29")
class Uninverted(Mixture):
    def squares(self) -> Array:
        e = self.X - self.means[:, None]
        return (e @ self.S * e).sum(axis=2).T


@overriding("** for * in the normaliser", "skolouri/swgmm/issues/1")
class Powers(Mixture):
    def log_normalisers(self) -> Array:
        return -(0.5 ** (2 * np.pi) ** (-self.X.shape[1] / 2)) * np.linalg.slogdet(self.S)[1]


@overriding("the density is right only in two dimensions", "AlexanderFabisch/gmr/issues/57")
class HalfOverPi(Mixture):
    def log_normalisers(self) -> Array:
        return np.log(0.5) - np.linalg.slogdet(np.pi * self.S)[1] / 2


@overriding("the E-step swaps the weights", "fonnesbeck/Bios8366/issues/9")
class Swapped(Mixture):
    def log_joint(self) -> Array:
        return super().log_joint() + np.log(self.weights[::-1] / self.weights)


@overriding(
    "the likelihood is summed after normalising", "brianspiering/gaussian_mixture_models/issues/2"
)
class LogOfOne(Mixture):
    def log_likelihood(self) -> float:
        return float(np.log(softmax(self.log_joint(), axis=1).sum(axis=1)).sum())


@overriding("distances are stored in the type of X", "adonath/gmmx/pull/13")
class Truncated(Mixture):
    def squares(self) -> Array:
        return super().squares().astype(self.X.dtype)


@overriding("covariances come from raw moments", "scikit-learn/scikit-learn/pull/3945")
class RawMoments(Mixture):
    def new_covariances(self, r: Array) -> Array:
        moments = self.X.T * r.T[:, None] @ self.X / r.sum(axis=0)[:, None, None]
        return moments - self.means[:, None] * self.means[:, :, None]


class Grouped(Mixture):
    """It keeps each distinct row once, with its count."""

    def __init__(self, X: Array, K: int) -> None:
        rows, counts = np.unique(X, axis=0, return_counts=True)
        super().__init__(rows, K, counts)


@overriding("counts of tied rows are powers of densities", "derrynknife/SurPyval/issues/254")
class Powered(Grouped):
    def log_joint(self) -> Array:
        priors = np.log(self.weights)
        return priors + self.counts[:, None] * (super().log_joint() - priors)

    def log_likelihood(self) -> float:
        return float(logsumexp(self.log_joint(), axis=1).sum())


@overriding("weights are divided by the distinct rows", "derrynknife/SurPyval/issues/254")
class Distinct(Grouped):
    def new_weights(self, r: Array) -> Array:
        return r.sum(axis=0) / len(r)


@overriding("the likelihood is from before the last update", "FBartos/zcurve/issues/30")
class Stale(Mixture):
    reported = 0.0

    def new_weights(self, r: Array) -> Array:
        self.reported = super().log_likelihood()
        return super().new_weights(r)

    def log_likelihood(self) -> float:
        return self.reported


@shipped("sample weights are ignored", "jmschrei/pomegranate/issues/151")
def unweighted(bugged: bool, X: Array, K: int, n_iter: int, sample_weight: Any = None) -> Any:
    return Mixture(X, K, None if bugged else sample_weight).fit(n_iter)


@shipped(
    "a tied ridge is divided by n",
    "scikit-learn/scikit-learn/pull/4109",
    covariance="tied",
    ridge=1e-3,
)
def tied(bugged: bool, X: Array, K: int, n_iter: int) -> Any:
    class Tied(Mixture):
        def new_covariances(self, r: Array) -> Array:
            pooled = np.average(super().new_covariances(r), axis=0, weights=self.weights)
            ridge = 1e-3 / len(X) if bugged else 1e-3
            return np.array([pooled + ridge * np.eye(len(pooled))] * K)

    return Tied(X, K).fit(n_iter)


@shipped(
    "a start's precisions are taken for their roots",
    "scikit-learn/scikit-learn/pull/16910",
    covariance="diagonal",
)
def started(bugged: bool, X: Array, K: int, n_iter: int, start: Any) -> Any:
    class Diagonal(Mixture):
        def new_covariances(self, r: Array) -> Array:
            return super().new_covariances(r) * np.eye(X.shape[1])

    mixture = Diagonal(X, K)
    mixture.weights, mixture.means, S = start
    mixture.S = S**2 if bugged else S
    return mixture.fit(n_iter)


@shipped(
    "each precision has a factor of its weight",
    "victorkristof/linear-regressions-mixture/issues/1",
    "regression-mixture",
)
def lines(bugged: bool, X: Array, y: Array, K: int, n_iter: int) -> Any:
    A = np.column_stack([np.ones(len(y)), X])
    r = np.random.dirichlet(np.ones(K), len(y))  # noqa: NPY002
    for _ in range(n_iter):
        weights = r.mean(axis=0)
        B = np.array([np.linalg.lstsq(A * v[:, None], y * v)[0] for v in np.sqrt(r.T)])
        squares = (y[:, None] - A @ B.T) ** 2
        variances = (r * squares).sum(axis=0) / r.sum(axis=0)
        if bugged:
            variances /= weights
        r = softmax(np.log(weights) - np.log(variances) / 2 - squares / variances / 2, axis=1)
    return weights, B, variances
