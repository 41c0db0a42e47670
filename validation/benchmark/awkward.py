"""Single steps of ordinary size on designs that are not Gaussian, each solved from a cold start."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline

import regem_cvx as rg
from regem_cvx.inputs import Array, Indices
from validation.benchmark.cold import MANY, Peer, fitted

Data = tuple[Array, Array, Indices]  # A, b, and a group for each column


def _signal(t: Array, rng: np.random.Generator) -> Array:
    return 2 + np.sin(9 * t) + (t > 0.3) - 2 * (t > 0.72) + 0.1 * rng.standard_normal(len(t))


def _response(A: Array, rng: np.random.Generator, active: int) -> Array:
    """From the first few columns, each with an effect of about 1 and most of them positive."""
    spreads = A[:, :active].std(axis=0)
    effects = rng.normal(0.7, 1, active) / np.where(spreads > 0, spreads, 1)
    return A[:, :active] @ effects + rng.standard_normal(len(A))


def one_hot(n: int, p: int, rng: np.random.Generator) -> Data:
    """Factors of ten levels, some of them rare, centred as for an intercept."""
    levels = [rng.choice(10, n, p=rng.dirichlet(np.ones(10))) for _ in range(p // 10)]
    A = np.hstack([np.eye(10)[level] for level in levels])
    b = _response(A, rng, p // 10)
    return A - A.mean(axis=0), b - b.mean(), np.arange(p) // 10


def raw_table(n: int, p: int, rng: np.random.Generator) -> Data:
    """The same, with an age in years and a price in hundreds of dollars in place of two dummies."""
    A, b, groups = one_hot(n, p, rng)
    A[:, :2] = np.c_[rng.uniform(18, 80, n), rng.lognormal(5, 0.5, n)]
    A -= A.mean(axis=0)
    return A, b + A[:, :2] @ [0.05, 0.01], np.where(np.arange(p) < 2, np.arange(p) - 2, groups)


def polynomials(n: int, p: int, rng: np.random.Generator) -> Data:
    """Five raw powers of each variable."""
    X = rng.uniform(0, 4, (n, p // 5))
    A = (X[:, :, None] ** np.arange(1, 6)).reshape(n, p)
    return A, np.exp(X[:, :5] / 2).sum(axis=1) + rng.standard_normal(n), np.arange(p) // 5


def splines(n: int, p: int, rng: np.random.Generator) -> Data:
    """Ten cubic B-splines of each variable, which sum to 1."""
    X, knots = rng.random((n, p // 10)), np.r_[0, 0, 0, np.linspace(0, 1, 8), 1, 1, 1]
    A = np.hstack([BSpline.design_matrix(x, knots, 3).toarray() for x in X.T])
    return A, sum(_signal(x, rng) for x in X.T[:4]), np.arange(p) // 10


def dictionary(n: int, p: int, rng: np.random.Generator) -> Data:
    """Cosines at more frequencies than there are samples."""
    t = (np.arange(n) + 0.5) / n
    return np.cos(np.pi * np.outer(t, np.arange(p) * n / p)), _signal(t, rng), np.arange(p) // 5


def deconvolution(n: int, p: int, rng: np.random.Generator) -> Data:
    """Spikes under a Gaussian blur."""
    A = np.exp(-(np.subtract.outer(np.linspace(0, p, n), np.arange(p)) ** 2) / 32)
    A *= A > 1e-30  # or else every solver crawls through subnormal numbers
    spikes = rng.exponential(size=p) * (rng.random(p) < 0.04)
    return A, A @ spikes + 0.02 * rng.standard_normal(n), np.arange(p) // 5


def total_variation(n: int, p: int, rng: np.random.Generator) -> Data:
    """Each column is a jump. With β ≥ 0 this is isotonic regression."""
    t = np.linspace(0, 1, n)
    A = 1.0 * (t[:, None] >= np.arange(p) / p)
    return A, _signal(t, rng) + 6 * t, np.arange(p) // 5


def counts(n: int, p: int, rng: np.random.Generator) -> Data:
    """Words in documents of uneven length, by Zipf's law."""
    A = rng.poisson(np.outer(rng.lognormal(0, 0.5, n), 30 / np.arange(1, p + 1))).astype(float)
    return A[:, rng.permutation(p)], _response(A, rng, p // 10), np.arange(p) // 5


def duplicates(n: int, p: int, rng: np.random.Generator) -> Data:
    """Correlated columns, of which a fifth come twice."""
    A = rng.standard_normal((n, p)) + 0.5 * rng.standard_normal((n, 1))
    A[:, -(p // 5) :] = A[:, : p // 5]
    return A, _response(A, rng, p // 10), np.arange(p) // 5


class Case(NamedTuple):
    """`norm` is "l1" or "group", with a "+" for β ≥ 0; `ratio` is λ over λ_max."""

    design: Callable[[int, int, np.random.Generator], Data]
    n: int
    p: int
    norm: str
    ratio: float

    def __str__(self) -> str:
        return f"{self.design.__name__} {self.n} x {self.p}, {self.norm}, {self.ratio:g}"

    def step(self, seed: int = 0) -> rg.MStep:
        A, b, groups = self.design(self.n, self.p, np.random.default_rng(seed))
        objective = rg.Objective(nonnegative="+" in self.norm)
        norm, A = rg.GroupNorm(groups) if "group" in self.norm else None, np.asfortranarray(A)
        lam_max = objective.translate(A, b, 0, norm).step.lam_max
        return objective.translate(A, b, self.ratio * lam_max, norm).step

    def peers(self, step: rg.MStep) -> Iterator[tuple[str, Peer]]:
        import celer
        import skglm
        from scipy.optimize import nnls
        from sklearn.linear_model import Lasso, LassoLars, LinearRegression

        (A, b), positive = step.as_least_squares(), "+" in self.norm
        data, common = (np.asfortranarray(A), b), {"alpha": step.lam, "positive": positive}
        if self.ratio == 0 and positive:
            yield "nnls", lambda tol: nnls(A, b, maxiter=MANY)[0]
        elif self.ratio == 0:
            yield "scikit-learn", fitted(LinearRegression, *data)
        elif "l1" in self.norm:
            yield "celer", fitted(celer.Lasso, *data, **common, max_iter=1000)
            yield "skglm", fitted(skglm.Lasso, *data, **common, max_iter=1000)
            lars = LassoLars(fit_intercept=False, max_iter=MANY, fit_path=False, **common)
            yield "scikit-learn", lambda tol: np.ravel(lars.fit(*data).coef_)
            for gram in (False, True)[: 1 + (self.n > self.p)]:
                yield "scikit-learn", fitted(Lasso, *data, **common, precompute=gram, max_iter=MANY)
        else:
            owners = self.design(self.n, self.p, np.random.default_rng(0))[2]
            groups = [list(np.flatnonzero(owners == g)) for g in np.unique(owners)]
            if not positive:
                yield "celer", fitted(celer.GroupLasso, *data, groups=groups, alpha=step.lam)
            yield "skglm", fitted(skglm.GroupLasso, *data, groups=groups, **common, max_iter=1000)


CASES = [
    Case(one_hot, 5000, 2000, "l1", 1e-3),
    Case(one_hot, 2000, 500, "l1+", 1e-2),
    Case(one_hot, 2000, 1000, "group", 1e-1),
    Case(one_hot, 1000, 300, "group+", 1e-3),
    Case(raw_table, 1000, 450, "group", 1e-4),
    Case(raw_table, 300, 2600, "group", 1e-3),
    Case(raw_table, 200, 100, "group+", 1e-4),
    Case(raw_table, 2000, 500, "l1", 1e-4),
    Case(polynomials, 1000, 100, "l1", 1e-4),
    Case(polynomials, 500, 1000, "group", 1e-3),
    Case(polynomials, 2000, 200, "l1+", 0),
    Case(polynomials, 5000, 100, "l1", 0),
    Case(splines, 2000, 300, "group", 1e-2),
    Case(splines, 1000, 500, "l1", 1e-3),
    Case(splines, 500, 1000, "group+", 1e-3),
    Case(splines, 3000, 200, "l1+", 0),
    Case(dictionary, 512, 2050, "l1", 1e-4),
    Case(dictionary, 250, 5000, "l1", 1e-2),
    Case(dictionary, 250, 1000, "group", 1e-3),
    Case(dictionary, 500, 1000, "l1+", 1e-3),
    Case(deconvolution, 1000, 1000, "l1", 1e-3),
    Case(deconvolution, 1000, 1000, "l1+", 0),
    Case(deconvolution, 300, 1500, "l1+", 1e-2),
    Case(deconvolution, 500, 500, "group+", 1e-1),
    Case(total_variation, 1000, 1000, "l1", 1e-4),
    Case(total_variation, 2000, 2000, "l1", 1e-2),
    Case(total_variation, 1000, 1000, "l1+", 0),
    Case(total_variation, 500, 500, "group", 1e-3),
    Case(counts, 2000, 5000, "l1", 1e-3),
    Case(counts, 2000, 1000, "l1+", 1e-4),
    Case(counts, 500, 2000, "l1+", 0),
    Case(counts, 1000, 1000, "group", 1e-2),
    Case(duplicates, 1000, 500, "l1", 1e-3),
    Case(duplicates, 2000, 1000, "l1+", 1e-2),
    Case(duplicates, 200, 3000, "group", 1e-1),
    Case(duplicates, 100, 100, "group+", 1e-2),
]
