"""y = b + ⟨x, β⟩ + N(0, σ²), with x Gaussian and some of its entries unseen.

Given its observed entries, xᵢ has mean mᵢ and covariance Vᵢ. Given yᵢ too, with cᵢ = Vᵢβ and
rᵢ = yᵢ − b − ⟨mᵢ, β⟩, they become

    μᵢ = mᵢ + rᵢcᵢ/(σ² + ⟨cᵢ, β⟩)      Cᵢ = Vᵢ − cᵢcᵢᵀ/(σ² + ⟨cᵢ, β⟩)

and the M-step is the paper's: (Σᵢ (yᵢ − b − ⟨μᵢ, β⟩)² + βᵀCᵢβ)/(2n) + λ‖β‖₁.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np
from scipy.linalg import null_space

from regem_cvx.estimators.models.base import SIGMA_FLOOR, Leap, Model, State
from regem_cvx.estimators.models.covariates import (
    ROUGH_ITER,
    Correlated,
    Covariates,
    Independent,
    estimate,
    exact_relations,
    moments,
)
from regem_cvx.estimators.models.shrinkage import shrunk
from regem_cvx.estimators.models.structure import Sparse
from regem_cvx.inputs import Array, Indices
from regem_cvx.linalg import columns
from regem_cvx.losses import LeastSquares
from regem_cvx.models import MissingCovariateModel, Surrogate
from regem_cvx.models.base import log_normal
from regem_cvx.mstep import MStep


@dataclass(frozen=True, eq=False)
class JointState(State):
    """One regression, and the distribution of its covariates."""

    covariates: Covariates = field(kw_only=True)

    def distance(self, other: State) -> float:
        assert isinstance(other, JointState)
        mine, theirs = self.covariates, other.covariates
        changes = (mine.mean - theirs.mean, mine.covariance - theirs.covariance)
        # σ² is what is left of a much larger variance, so its change counts, not its ratio.
        padded = [replace(state, sigma=state.sigma + 1) for state in (self, other)]
        return max(State.distance(*padded), *(float(np.abs(c).max()) for c in changes))


class Posterior:
    """The covariates of each row, given its response too."""

    def __init__(self, prior: Covariates, y: Array, state: State) -> None:
        beta = state.coef[0]
        self.prior, self.c = prior, prior.times(beta)
        self.residual = y - state.intercept[0] - prior.expected @ beta
        self.variance = state.sigma[0] ** 2 + np.maximum(self.c @ beta, 0)

    def log_likelihoods(self) -> Array:
        """log p(yᵢ | the observed entries of xᵢ)."""
        return log_normal(self.residual**2, self.variance)

    def means(self, S: Indices | slice = slice(None)) -> Array:
        """The columns S of the rows μᵢ."""
        means = self.c[:, S] * (self.residual / self.variance)[:, None]
        means += self.prior.expected[:, S]
        return means

    def spread(self, S: Indices) -> Array:
        """The block of ΣᵢCᵢ in the rows and columns S."""
        c = columns(self.c, S)
        c /= np.sqrt(self.variance)[:, None]
        return self.prior.total(S) - c.T @ c

    def score(self, S: Indices) -> Array:
        """The gradient of the log-likelihood in b, β[S] and σ²."""
        pull = self.residual / self.variance
        excess = pull**2 - 1 / self.variance
        slopes = (pull @ self.prior.expected + excess @ self.c)[S]
        return np.concatenate([[pull.sum()], slopes, [excess.sum() / 2]])

    def information(self, S: Indices) -> Array:
        """Fisher's information on the same: what the rows' means give, and their variances."""
        total, rows = np.zeros((len(S) + 2,) * 2), np.ones((len(self.c), len(S) + 1))
        rows[:, 1:] = columns(self.prior.expected, S)
        rows /= np.sqrt(self.variance)[:, None]
        total[:-1, :-1] = rows.T @ rows
        rows[:, :-1], rows[:, -1] = columns(self.c, S), 0.5
        rows /= self.variance[:, None]
        total[1:, 1:] += 2 * (rows.T @ rows)
        return total


class Incomplete(Model):
    """A regression on incomplete rows. Their `kind` is "independent", "full" or "shrunk".

    Correlated covariates are costly to condition on. So the search holds their distribution at
    `prior`, an estimate from X alone, and only the last run updates it. A "shrunk" one
    would never quite settle, so it is held again after ROUGH_ITER updates.
    """

    scaled = False  # whether λ is multiplied by σ², so that EM maximises log-likelihood − nλ‖β‖₁
    _last: tuple[State, Posterior] | None = None

    def __init__(self, X: Array, y: Array, kind: str, sigma: float | None) -> None:
        self.X, self.y, self.fixed_sigma, self.correlated = X, y, sigma, kind != "independent"
        self.n_samples, self.structure = len(X), Sparse(X.shape[1:])
        self._all, self._gaps = np.arange(X.shape[1]), np.isnan(X).sum(axis=0)
        self.prior: Covariates = Independent(X)
        self.shrinks, self._relations = kind == "shrunk", np.zeros((0, X.shape[1]))
        if self.correlated:
            self.prior = estimate(X, self.shrinks)
            self._relations = exact_relations(X, self.prior.covariance)

    def e_step(self, state: State, lam: float, refit: bool = False) -> Surrogate:
        posterior, beta = self.posterior(state), state.coef[0]
        S, lam = np.flatnonzero(beta) if refit else self._all, self.lam(state, lam)
        S = S if lam > 0 else self.identified(S)
        if not self.correlated and lam > 0:  # the paper's M-step needs no p × p matrix
            paper = MissingCovariateModel(self.X, self.y - state.intercept[0], state.sigma[0])
            steps = [paper.m_step(beta, lam)]
        else:
            steps = [self._step(posterior, S, lam)] if len(S) else []

        def update(betas: Sequence[Array]) -> State:
            new = np.zeros_like(beta)
            new[S] = betas[0] if betas else 0
            return self._complete(new, posterior, state.turn)

        return Surrogate(steps, update)

    def lam(self, state: State, lam: float) -> float:
        """The λ of the M-step."""
        return lam * float(state.sigma[0]) ** 2 if self.scaled else lam

    def posterior(self, state: State) -> Posterior:
        """Each state is asked about several times, so the last is remembered."""
        assert isinstance(state, JointState)
        if self._last is None or self._last[0] is not state:
            self._last = state, Posterior(state.covariates, self.y, state)
        return self._last[1]

    def log_likelihood(self, state: State) -> float:
        return float(self.posterior(state).log_likelihoods().sum())

    def n_parameters(self, state: State) -> int:
        return self.structure.dimension(state.coef[0]) + 1 + (self.fixed_sigma is None)

    def collapsed(self, state: State, shrunk: bool) -> bool:
        used = 0 if shrunk else self.structure.dimension(state.coef[0])
        return used > max(self.n_samples - 2, 0)

    def accelerator(self, lam: float) -> Leap:
        return lambda state: self._scored(state, lam)

    def start_at(self, beta: Array) -> State:
        """The state at β."""
        residual = self.y - self.prior.expected @ beta
        intercept, sigma = residual.mean(keepdims=True), self.sigma(residual.var(keepdims=True))
        return JointState(beta[None], intercept, np.ones(1), sigma, covariates=self.prior)

    def identified(self, S: Indices) -> Indices:
        """S without the columns that others in it determine exactly.

        The likelihood cannot tell their coefficients apart, and EM would let them drift for ever.
        """
        if not len(self._relations):
            return S
        within = null_space(np.delete(self._relations, S, axis=1).T, 1e-6).T @ self._relations
        while len(within):
            j = np.flatnonzero(np.abs(within).max(axis=0) > 1e-5)[-1]
            S, within = S[j != S], null_space(within[:, [j]].T).T @ within
        return S

    def reestimated(self, posterior: Posterior, smoothly: bool = False) -> Correlated:
        """The M-step for the distribution of correlated covariates.

        Shrinking has no derivative. `smoothly` stands in for it, by counting `prior` as one further
        row for each of its entries.
        """
        rows, entries = posterior.means(), self.prior.covariance.size
        mean, covariance = moments(rows, posterior.spread(self._all))
        if self.shrinks and smoothly:
            covariance += entries / (entries + len(rows)) * (self.prior.covariance - covariance)
        elif self.shrinks:
            covariance = shrunk(covariance, rows)
        return Correlated(self.X, mean, covariance)

    def _scored(self, state: State, lam: float) -> State:
        """One step of Fisher scoring on b, σ² and the non-zeros of β, if that is an improvement.

        EM moves β at the rate σ²/(σ² + βᵀVβ), which is minute when the gaps hide more than the
        noise does. Scoring is not slowed by that. It is kept only if it raises the likelihood,
        less the penalty that the M-step at `lam` amounts to. The covariates stay as they are.
        """
        beta, variance = state.coef[0], state.sigma[0] ** 2
        S = np.flatnonzero(beta)
        if not self._gaps[S].any() or len(S) >= self.n_samples or len(self.identified(S)) < len(S):
            return state
        posterior, weight = self.posterior(state), self.n_samples * self.lam(state, lam) / variance
        pull = np.concatenate([[0], weight * np.sign(beta[S]), [0]])
        score, information = posterior.score(S) - pull, posterior.information(S)
        if not self.scaled:  # the penalty's weight falls as σ² rises
            information[:, -1] -= pull / variance
        floor = (self.fixed_sigma or SIGMA_FLOOR) ** 2
        held = self.fixed_sigma is not None and self.last
        held |= variance < 1.01 * floor and score[-1] < 0

        def objective(at: State) -> float:
            return self.log_likelihood(at) - weight * np.abs(at.coef).sum()

        to_beat, scale = objective(state), 1 / np.sqrt(np.abs(information.diagonal()) + 1e-300)
        information = information * np.outer(scale, scale) + 1e-12 * np.eye(len(score))
        for size, length in product([-1] if held else [len(score), -1], [1, 0.3]):
            move = np.zeros(len(score))
            move[:size] = np.linalg.solve(information[:size, :size], (scale * score)[:size])
            if variance + length * scale[-1] * move[-1] < variance / 4:  # σ² is kept from the pole
                move[-1] = -0.75 * variance / (length * scale[-1])
                rest = (scale * score)[:-1] - information[:-1, -1] * move[-1]
                move[:-1] = np.linalg.solve(information[:-1, :-1], rest)
            move *= length * scale
            coef = state.coef.copy()
            coef[0, S] += move[1:-1]
            coef *= (lam == 0) | (coef * beta > 0)
            sigma = self.sigma(np.array([variance + move[-1]]))
            moved = replace(state, coef=coef, intercept=state.intercept + move[0], sigma=sigma)
            if objective(moved) >= to_beat:
                return moved
        return state

    def _step(self, posterior: Posterior, S: Indices, lam: float) -> MStep:
        """The centred rows μᵢ on top of a factor of ΣᵢCᵢ, rescaled for those extra rows."""
        M = posterior.means(S)
        M -= M.mean(axis=0)
        values, vectors = np.linalg.eigh(posterior.spread(S))
        A = np.vstack([M, (vectors * np.sqrt(np.maximum(values, 0))).T])
        b = np.append(self.y - self.y.mean(), np.zeros(len(S)))
        scale = np.sqrt(len(A) / len(M))
        return MStep(LeastSquares(scale * A, scale * b), self.structure.norm, lam, S.shape)

    def _complete(self, beta: Array, posterior: Posterior, turn: int) -> State:
        """The intercept, σ and covariates that maximise Q at this β."""
        S, covariates, shared = np.flatnonzero(beta), posterior.prior, posterior.c @ beta
        gain = shared / posterior.variance
        residual = self.y - covariates.expected @ beta - gain * posterior.residual
        hidden = (beta[S] @ covariates.total(S) @ beta[S] - gain @ shared) / len(self.y)
        if self.last and self.correlated and not (self.shrinks and turn == ROUGH_ITER):
            covariates, turn = self.reestimated(posterior), turn + 1
        variance = residual.var(keepdims=True) + hidden
        intercept, sigma = residual.mean(keepdims=True), self.sigma(variance)
        return JointState(
            beta[None], intercept, np.ones(1), sigma, turn=turn, covariates=covariates
        )
