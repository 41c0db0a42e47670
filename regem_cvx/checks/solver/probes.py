"""Problems made to order, each to put one question to a solver."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from regem_cvx.checks.problem import Problem
from regem_cvx.checks.solver.battery import Plan, at_fraction
from regem_cvx.checks.solver.draws import Draws, Row
from regem_cvx.checks.storage import as_matrix, columns_times, mean_squares
from regem_cvx.designs import is_sparse
from regem_cvx.geometry import Groups
from regem_cvx.inputs import Array
from regem_cvx.objective import LOSSES, Translation
from regem_cvx.regularizers import geometry_of

LARGE = 1e3  # a response this large dwarfs any usual start, and any absolute tolerance
PATTERN = np.array([1.0, -0.8, 0.05, 0.9, -1.2, 0.7])  # the coefficients of a gentle problem
FAINT = 1e-2  # the size of its other columns


class _Variant(NamedTuple):
    shape: tuple[int, int, int]  # n, p1 and p2
    columns: float  # the size of A
    response: float  # the size of b
    fraction: float  # λ/λ_max
    slant: float = 0.1  # how far it is from orthogonal: enough for a fault to show


UPRIGHT = _Variant((20, 2, 2), 1.5, LARGE**2, 0.6, slant=0.0)
VARIANTS = [
    _Variant((20, 2, 2), 1.5, LARGE, 0.3),
    _Variant((31, 2, 3), 1.1, 30, 0.45),
    _Variant((14, 3, 2), 1.9, 100, 0.2),
    _Variant((45, 2, 2), 1.3, 300, 0.35),
]


@dataclass(frozen=True)
class Probes:
    """The probes that go with a battery."""

    plan: Plan

    def named(self, name: str) -> Problem | None:
        """A problem of the battery, if it has that one."""
        return next((p for p in self.plan.problems() if p.name == name), None)

    def scales(self, coarse: bool = False) -> list[float]:
        """Sizes of columns to try, since a fixed step size, or ADMM's ρ, suits only one."""
        powers = (0, 2, -2) if coarse else sorted(range(-4, 6), key=abs)
        return [1.0] if self.plan.completes else [2.0**k for k in powers]

    def in_units(
        self, problem: Problem, columns: Array | float, response: float, share: float = 1.0
    ) -> Problem:
        """The problem with A, b and the fraction λ/λ_max multiplied by these."""
        given = problem.translation
        scaled = replace(given, b=given.b * response)
        if not self.plan.completes:
            scaled = replace(scaled, A=columns_times(given.A, columns))
        return _posed(
            problem, at_fraction(scaled, share * problem.step.lam / (problem.lam_max or 1.0))
        )

    def rescaled(self, problem: Problem) -> Problem | None:
        """The problem in kind units: a large response and, if it is extreme, columns of size 1."""
        given = problem.translation
        if not problem.lam_max:
            return None
        sizes = 1.0 if self.plan.completes or not problem.extreme else _rms(given.A)
        return self.in_units(problem, 1 / sizes, LARGE / float(_rms(given.b.ravel())))

    def shuffled(self, problem: Problem) -> Problem:
        """The same problem with its rows in another order."""
        given = problem.translation
        rows = self._draws.stream("shuffled").permutation(len(given.b))
        weights = None if given.sample_weight is None else given.sample_weight[rows]
        moved = replace(given, A=given.A[rows], b=given.b[rows], sample_weight=weights)
        return replace(problem, given=moved, stored=problem.reference, proved=False)

    def shifted(self, problem: Problem) -> Problem:
        """The problem with a constant added to b, which an intercept takes up."""
        given = problem.translation
        return _posed(problem, replace(given, b=given.b + _rms(given.b)))

    def stretched(self, problem: Problem, factors: Array) -> Problem:
        """The problem with each column times a factor, which standardising undoes."""
        given = problem.translation
        return _posed(problem, replace(given, A=columns_times(given.A, factors)))

    def orthogonal(self, problem: Problem) -> Problem:
        """A problem with the same answer, λ and column sizes, but no correlations."""
        given, x = problem.translation, problem.minimiser
        assert x is not None
        assert problem.reference is not None
        if self.plan.completes:  # every entry is seen
            weight, n = LOSSES[given.objective.loss][1], len(given.b)
            residual = np.nan_to_num(as_matrix(given) - x)
            M = x + residual * (weight(n) / n) / (weight(x.size) / x.size)
            return _posed(problem, given.objective.translate_completion(M, given.lam))
        old = given.A.reshape(len(given.A), -1)
        new = old.mean(axis=0) + self._draws.orthogonal(*old.shape) * old.std(axis=0)
        beta, ones = problem.reference.reshape(-1, *given.b.shape[1:]), np.ones(len(old))
        pulls = np.c_[old, ones].T @ (given.b - old @ beta)
        sizes = _rms(np.c_[new, ones])
        residual = np.linalg.lstsq((np.c_[new, ones] / sizes).T, (pulls.T / sizes).T)[0]
        return _posed(
            problem, replace(given, A=new.reshape(given.A.shape), b=new @ beta + residual)
        )

    def gentle(self, like: Problem, scale: float, upright: bool = False) -> Problem:
        """A problem of the same shape and kind, which any right method solves in a few steps.

        A few columns matter, nearly orthogonal and of about the size `scale`. The rest are faint.
        If it is `upright` they are exactly orthogonal, or every entry is seen.
        """
        return self._eased(like, scale, UPRIGHT if upright else VARIANTS[0])

    def gentler(self, like: Problem) -> Problem:
        """`gentle` at scale 1, with a tenth of its correlations."""
        return self._eased(like, 1.0, VARIANTS[0]._replace(slant=VARIANTS[0].slant / 10))

    def distracted(self, gentle: Problem, sign: int) -> Problem | None:
        """A gentle problem with the same answer, but a higher objective and a higher curvature.

        It gains noise in b and a loud column, both orthogonal to all that matters. A matrix to
        complete gains a row and a column, which are 0 but for a large entry where they meet.
        """
        given = gentle.translation
        if self.plan.completes:
            M = np.pad(as_matrix(given), (0, 1))
            M[-1, -1] = sign * 10 * np.linalg.norm(given.b)
            return _posed(gentle, given.objective.translate_completion(M, given.lam))
        if is_sparse(given.A):
            return None
        A, n = given.A.reshape(len(given.A), -1).copy(), len(given.A)
        faint = _rms(A) < 10 * FAINT * _rms(A).max()
        if n < np.sum(~faint) + 3:
            return None
        columns = np.c_[np.ones(n), A[:, ~faint], self._draws.orthogonal(n, 2)]
        noise, loud = sign * math.sqrt(n) * np.linalg.qr(columns)[0].T[-2:]
        A -= np.outer(noise, noise @ A) / n
        A[:, np.flatnonzero(faint)[:1]] = 2 * _rms(A).max() * loud[:, None]
        b = given.b + 3 * np.multiply.outer(noise, _rms(given.b))
        return _posed(gentle, replace(given, A=A.reshape(given.A.shape), b=b))

    def contrasts(self, scale: float) -> list[Problem]:
        """Small gentle problems, which differ in all that two theories could agree on."""
        if not isinstance(self.plan.penalty, str):
            return []  # a user's norm may not take these shapes
        if self.plan.completes:
            likes = self.plan.problems()[: len(VARIANTS) + 1][1:]
        else:
            draw = Draws(self.plan.penalty == "nuclear", self.plan.seed)
            rows = (Row("", "", draw(*v.shape), 0.5, design=self.plan.designs[0]) for v in VARIANTS)
            likes = tuple(map(self.plan.pose, rows))
        return [self._eased(like, scale, v) for like, v in zip(likes, VARIANTS, strict=True)]

    def _eased(self, like: Problem, scale: float, variant: _Variant) -> Problem:
        given = like.translation
        if self.plan.completes:
            M = as_matrix(given)
            unseen, count = np.flatnonzero(np.isnan(M)), round(variant.slant * M.size)
            hidden = self._draws.stream("hidden").permutation(unseen)[:count]
            M = np.where(np.isnan(M), 0.0 if like.minimiser is None else like.minimiser, M)
            M.flat[hidden] = np.nan
            easy = given.objective.translate_completion(M, 0)
        else:
            A, b = self._nearly_orthogonal(given, variant.slant)
            easy = replace(given, A=A * (variant.columns * scale), b=b)
        easy = replace(easy, b=easy.b * variant.response / _rms(easy.b.ravel()))
        return _posed(like, at_fraction(easy, variant.fraction))

    def _nearly_orthogonal(self, given: Translation, slant: float) -> tuple[Any, Array]:
        n, *sides = given.A.shape
        index = np.arange(math.prod(sides)).reshape(sides)
        ends = np.linspace(0, index.size - 1, 4).astype(int)
        core = np.unique(index[[0, -1]][:, [0, -1]] if index.ndim == 2 else [*ends, *_mates(given)])
        core = (index.ravel() if index.size <= len(PATTERN) else core)[: n - 1]
        k, rng = len(core), self._draws.stream("gentle", n)
        basis = np.c_[self._draws.orthogonal(n, k), np.ones(n)]
        tilt = slant * rng.choice([-1, 1], (k + 1, k)) * np.r_[[0.5] * k, 1][:, None]
        strong = basis @ (np.eye(k + 1, k) + tilt)
        if is_sparse(given.A):
            from scipy.sparse import csc_array

            places = csc_array((np.ones(k), (np.arange(k), core)), (k, index.size))
            faint = FAINT * ~np.isin(index, core) / _rms(given.A)
            A = (columns_times(given.A, faint) + csc_array(strong) @ places).tocsc()
        else:
            A = FAINT * rng.standard_normal((n, index.size))
            A -= basis @ (basis.T @ A) / n
            A[:, core] = strong
            A = A.reshape(given.A.shape)
        beta = PATTERN[:k] * rng.uniform(0.8, 1.2, (*given.b.shape[1:], k))
        return A, strong @ beta.T + 1

    @property
    def _draws(self) -> Draws:
        return Draws(False, self.plan.seed)


def _posed(like: Problem, given: Translation) -> Problem:
    return replace(like, step=given.step, given=given, stored=None, proved=False)


def _mates(given: Translation) -> list[int]:
    """Two columns of the largest group, since a group of one tells no norm from another."""
    groups = geometry_of(given.regularizer, given.shape)
    if given.b.ndim > 1 or not isinstance(groups, Groups):
        return []
    return np.flatnonzero(groups.owners == np.bincount(groups.owners).argmax())[:2].tolist()


def _rms(M: Array) -> Array:
    """Of each column; or 1, if that is 0."""
    sizes = np.sqrt(mean_squares(M))
    return sizes + (sizes == 0)
