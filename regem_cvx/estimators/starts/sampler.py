"""Starts for a mixture of sparse regressions, from independent chains of a Gibbs sampler.

With many features, EM overfits its first guess at which rows belong together. A sampler draws the
labels and the features at random, so a guess survives only while the data keep supporting it.

Each component has a few slots, and a slot holds one feature or none. The chains only have to find
the best mode, so they depart from the posterior in two ways that find it sooner: labels are drawn
a little too evenly, and a feature is favoured if it has fitted the residuals for many steps.
"""

import numpy as np

from regem_cvx.estimators.models.base import State
from regem_cvx.estimators.models.mixture import FIRST_BACKGROUND, same_groups
from regem_cvx.estimators.models.regressions import Regressions
from regem_cvx.inputs import Array

FEWEST, MOST = 10, 40  # slots; between these, one for every ten rows of a component
PRIOR = 0.25  # the variance of a standardised coefficient
SHARPNESS = 0.85  # the power of the density by which a label is drawn
MEMORY, FAVOUR = 0.05, 3  # the rate of a feature's running score, and that score's weight
ROUND = 5  # sweeps over the slots
QUORUM = 3  # chains that end the sampling by agreeing with the best, which is one of them


def sample(
    model: Regressions, X: Array, y: Array, rng: np.random.Generator, count: int, rounds: int
) -> list[State]:
    """Where each of `count` chains ends. The wider the data, the longer they may run."""
    n, p = X.shape
    chains = _Chains(model, X, y, rng, count)
    for _ in range(min(1 + 40 * model.K * p // n, p, rounds)):
        for _ in range(ROUND):
            chains.sweep()
        if chains.settled():
            break
    return chains.states()


class _Chains:
    """Arrays are (chain, component, ...). They are float32, which halves the time."""

    def __init__(
        self, model: Regressions, X: Array, y: Array, rng: np.random.Generator, count: int
    ) -> None:
        (n, p), shape = X.shape, (count, 1 if model.symmetric else model.K)
        self.model, self.rng = model, rng
        self.columns = np.vstack([X.T, np.zeros(n)]).astype(np.float32)  # the last is no feature
        self.slots = np.full((max(min(n // (10 * model.K), p, MOST), FEWEST), *shape), p)
        self.coef = np.zeros((len(self.slots), *shape, 1), np.float32)
        self.intercept = np.zeros((*shape, 1), np.float32)
        self.y = np.tile(y.astype(np.float32), (*shape, 1))
        self.residuals = self.y.copy()
        self.variance = np.ones((count, 1, 1), np.float32)  # shared, so no component collapses
        self.weights = np.full((count, model.K, 1), 1 / model.K, np.float32)
        self.scores = np.zeros((*shape, p + 1), np.float32)
        self.noise = rng.gumbel(size=4 * count * model.K * (n + p)).astype(np.float32)

    def sweep(self) -> None:
        for slot in range(len(self.slots)):
            if slot % 2 == 0:
                self._draw_labels()
            self._draw_feature(slot)
        self._draw_the_rest()

    def settled(self) -> bool:
        densities = np.exp(np.maximum(self._log_joint(), -40))
        totals = densities.sum(axis=1, keepdims=True)
        posteriors = (densities / totals).mT
        best = np.log(totals).sum(axis=(1, 2)).argmax()
        return sum(same_groups(posteriors[best], other) for other in posteriors) >= QUORUM

    def states(self) -> list[State]:
        """Each chain's lines, without the features that are there by chance."""
        lines = np.zeros(self.scores.shape)
        np.add.at(lines, (*np.indices(self.slots.shape)[1:], self.slots), self.coef[..., 0])
        evidence = lines**2 * (self.member @ self.columns.T**2) / self.variance
        lines = np.where(evidence > 2 * np.log(lines.shape[2] - 1), lines, 0)[..., :-1]
        intercepts = self.intercept[..., 0].astype(float)
        if self.model.symmetric:
            lines, intercepts = np.hstack([lines, -lines]), np.tile(intercepts, 2)
        return list(map(self.model.start_at, lines, intercepts))

    def _log_joint(self) -> Array:
        residuals = self.residuals
        if self.model.symmetric:
            residuals = np.hstack([residuals, residuals - 2 * self.y])
        return np.log(self.weights / np.sqrt(2 * np.pi * self.variance)) - residuals**2 / (
            2 * self.variance
        )

    def _draw_labels(self) -> None:
        odds = self._perturbed(SHARPNESS * self._log_joint())
        highest = odds.max(axis=1, keepdims=True)
        if self.model.flat is not None:
            stray = np.full_like(highest, self.model.flat + np.log(FIRST_BACKGROUND))
            highest = np.maximum(highest, self._perturbed(SHARPNESS * stray))
        self.member = (odds == highest).astype(np.float32)
        if self.model.symmetric:  # it is one regression, on a y whose signs are unknown
            flips = -2 * self.y * self.member[:, 1:]
            self.y += flips
            self.residuals += flips
            self.member = self.member.sum(axis=1, keepdims=True)
        self.sizes = self.member.sum(axis=2, keepdims=True)

    def _draw_the_rest(self) -> None:
        if not self.model.symmetric:
            self.residuals += self.intercept
            self.intercept = self._draw_coefficient(np.ones_like(self.y))
            shares = self.rng.gamma(self.sizes + self.sizes.mean() / 2 + 1).astype(np.float32)
            self.weights = shares / shares.sum(axis=1, keepdims=True)
        squares = (self.member * self.residuals**2).sum(axis=(1, 2), keepdims=True) + 1e-3
        self.variance[:] = squares / self.rng.chisquare(self.sizes.sum(axis=1, keepdims=True) + 1)

    def _draw_feature(self, slot: int) -> None:
        """Refill a slot. Its odds take each column to have variance 1 within the component."""
        self.residuals += self.coef[slot] * self.columns[self.slots[slot]]
        precision = self.sizes / self.variance + 1 / PRIOR
        scaled = self.member * self.residuals / (self.variance * np.sqrt(2 * precision))
        scores = (scaled.reshape(-1, scaled.shape[2]) @ self.columns.T).reshape(self.scores.shape)
        self.scores += MEMORY * (scores - self.scores)
        odds = scores**2 + FAVOUR * self.scores**2
        odds[..., -1:] = np.log(precision * PRIOR) / 2 + np.log(len(self.columns) - 1)
        self.slots[slot] = self._perturbed(odds).argmax(axis=2)
        self.coef[slot] = self._draw_coefficient(self.columns[self.slots[slot]])

    def _draw_coefficient(self, x: Array) -> Array:
        """Draw the coefficient of x, and take its term out of the residuals."""
        weighted = self.member * x / self.variance
        precision = np.vecdot(weighted, x) + 1 / PRIOR
        noise = self.rng.standard_normal(precision.shape, np.float32) * np.sqrt(precision)
        coef = ((np.vecdot(weighted, self.residuals) + noise) / precision)[..., None]
        self.residuals -= coef * x
        return coef

    def _perturbed(self, odds: Array) -> Array:
        """Log odds plus Gumbel noise, whose largest is a draw. Fresh noise would cost the most."""
        start = self.rng.integers(len(self.noise) - odds.size)
        return odds + self.noise[start : start + odds.size].reshape(odds.shape)
