"""The step of a mixture, with a name for each value that a habit can alter."""

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from regem_cvx import classic
from regem_cvx.checks.em.programs import mixture_habits
from regem_cvx.checks.em.programs.sample import FAR_BELOW, Pair, Sample
from regem_cvx.checks.em.programs.theory import E_STEP, M_STEP, SPREADS, Estimate, Scene, Theory
from regem_cvx.classic.base import normalised
from regem_cvx.classic.gaussian_mixture import covariances
from regem_cvx.inputs import Array
from regem_cvx.linalg import least_squares


class MixtureSample(Sample):
    """Rows from K components."""

    confirming = M_STEP

    @abstractmethod
    def residuals(self, locations: Array) -> Array:
        """Of each row from each component: (K, n, d)."""

    @abstractmethod
    def locate(self, r: Array, s: Scene) -> Array:
        """The best locations for these weights of the rows."""

    @abstractmethod
    def _ranking(self) -> Array:
        """A number for each row, by which to deal the rows out for a start."""

    def posterior(self, s: Scene, estimate: Estimate) -> Array:
        L = np.linalg.cholesky(s.at("used", estimate.spreads))
        squares = ((self.residuals(estimate.locations) @ np.linalg.inv(L).mT) ** 2).sum(axis=2)
        s.log_joint = (
            s.at("prior", np.log(estimate.weights))
            + s.at("normaliser", -np.log(L.diagonal(axis1=1, axis2=2)).sum(axis=1))
            + s.at("exponent", -squares.T / 2)
            - L.shape[1] * np.log(2 * np.pi) / 2
        )
        return s.at("r", normalised(s.log_joint))

    def step(self, s: Scene) -> Estimate:
        r = self.posterior(s, s.before)
        locations = s.at("locations", self.locate(_usable(s.at("fit_weights", r)), s))
        r = s.at("second_r", r)
        N = s.at("N", r.sum(axis=0))
        e = s.at("residuals", self.residuals(s.at("centres", s.after.locations)))
        scatters = s.at("scatters", (e.mT * s.at("row_weights", r).T[:, None]) @ e)
        spreads = s.at("spreads", structured(scatters, s.at("divisor", N), s.theory))
        return Estimate(s.at("weights", N / self.n), locations, s.at("padded", spreads))

    def uncertainty(self, estimate: Estimate) -> float:
        """It is 0 if every row's component is certain, and also if the components are alike."""
        r = self.reference.posterior(self.parameters(estimate.valid()))
        return float(min((1 - r.max(axis=1)).mean(), r.var(axis=0).max()))

    def stage(self, pair: Pair, theory: Theory) -> str:
        """A wrong posterior moves everything. So if a weight or a location is right, it is too."""
        s = pair.scene(theory)
        sizes = [abs(part).max(axis=1) for part in pair.offsets(theory)]
        # In πₖμₖ the counts cancel, so it is right even if they are summed wrongly.
        moments = (
            x._replace(locations=x.weights[:, None] * x.locations) for x in (s.after, s.result)
        )
        cancelled = abs(pair.without_units(*moments)[1]).max(axis=1) / s.result.weights
        overlapping = (s.r * (1 - s.r)).sum(axis=0) > 1e-2 * s.N
        among = overlapping if overlapping.any() else slice(None)
        least = np.array([*sizes[:SPREADS], cancelled])[:, among].min()
        return M_STEP if least < FAR_BELOW * min(np.max(sizes), 0.1) else E_STEP

    @cached_property
    def start(self) -> Estimate:
        ranks = self._ranking().argsort().argsort() / self.n
        centres = ((np.arange(self.K) + 0.5) / self.K) ** 1.5
        r = normalised(-((2 * self.K * (ranks[:, None] - centres)) ** 2) / 2)
        weights, locations, spreads = self.reference.m_step(r)
        return Estimate(weights, locations, spreads.reshape(self.K, self.sides[1], -1))


class Clusters(MixtureSample):
    """For "gaussian-mixture"."""

    quantities = ("weights", "means", "covariances")
    habits = mixture_habits.OF_CLUSTERS

    def model(self, covariance: str = "full") -> classic.GaussianMixture:
        return classic.GaussianMixture(self.X, covariance)

    def parameters(self, estimate: Estimate) -> classic.Gaussians:
        return classic.Gaussians(*estimate)

    def residuals(self, locations: Array) -> Array:
        return self.X - locations[:, None]

    def locate(self, r: Array, s: Scene) -> Array:
        return r.T @ self.X / r.sum(axis=0)[:, None]

    def _ranking(self) -> Array:
        Z = (self.X - self.X.mean(axis=0)) / self.X.std(axis=0)
        return Z @ np.linalg.eigh(Z.T @ Z)[1][:, -1]


class Lines(MixtureSample):
    """For "regression-mixture"."""

    quantities = ("weights", "coefficients", "variances")
    habits = mixture_habits.OF_LINES
    y: Array

    @property
    def sides(self) -> tuple[int, int]:
        return 1 + self.dimension, 1

    @cached_property
    def design(self) -> Array:
        return np.column_stack([np.ones(self.n), self.X])

    @cached_property
    def extent(self) -> Array:
        return abs(self.y).max(keepdims=True)

    @cached_property
    def variances(self) -> Array:
        return self.y.var(keepdims=True)

    def model(self, covariance: str = "full") -> classic.RegressionMixture:
        return classic.RegressionMixture(self.X, self.y, covariance)

    def parameters(self, estimate: Estimate) -> classic.Regressions:
        return classic.Regressions(estimate.weights, estimate.locations, estimate.spreads.ravel())

    def residuals(self, locations: Array) -> Array:
        return self.reference.residuals(locations).T[:, :, None]

    def in_residuals(self, differences: Array) -> Array:
        return (differences @ self._root.T)[:, None, :]

    def locate(self, r: Array, s: Scene) -> Array:
        if not self.lam:
            return self.reference.m_step(r).coefficients
        factors = s.at("factors", np.tile(np.arange(self.sides[0]) > 0, (self.K, 1)) * 1.0)
        lines, s.lams = zip(*map(self._lasso, r.T, s.after.locations, factors), strict=True)
        return np.array(lines)

    def _lasso(self, w: Array, line: Array, factors: Array) -> tuple[Array, float]:
        """The line that `_swept` makes of this one, and its λ. `factors` weight the penalty."""
        if factors[0]:
            return _swept(np.sqrt(w)[:, None] * self.design, np.sqrt(w) * self.y, line, factors)
        A, b = self.reference.weighted(w)
        beta, lam = _swept(A, b, line[1:], factors[1:])
        return np.r_[w @ (self.y - self.X @ beta) / w.sum(), beta], lam

    @cached_property
    def _root(self) -> Any:
        return np.linalg.qr(self.design / np.sqrt(self.n), mode="r")

    def _ranking(self) -> Array:
        return self.y - self.design @ least_squares(self.design, self.y)


def structured(scatters: Array, N: Array, theory: Theory) -> Array:
    """Covariances of the theory's kind."""
    own = covariances(scatters, N, theory.shape)
    return covariances(own * N[:, None, None], N, "tied") if theory.shared else own


def _swept(A: Array, b: Array, beta: Array, factors: Array) -> tuple[Array, float]:
    """Each coefficient's best value given the others, at the λ that suits β best; and that λ.

    It is β itself exactly if β solves the lasso. For β = 0, λ is the least that would.
    """
    pull, curvature = A.T @ (b - A @ beta) / len(b), (A**2).mean(axis=0)
    best = pull @ beta / (factors @ abs(beta)) if beta.any() else (abs(pull) / factors).max()
    lam = max(float(best), 0.0)
    free = curvature * beta + pull
    return np.sign(free) * np.maximum(abs(free) - lam * factors, 0) / curvature, lam


def _usable(r: Array) -> Array:
    if not (np.isfinite(r).all() and r.min() >= 0 and r.any(axis=0).all()):
        raise ValueError("these are no weights of rows, or a component has none")
    return r
