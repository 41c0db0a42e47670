"""Starts for a mixture of sparse regressions, from independent chains of a Gibbs sampler.

With many features, EM overfits its first guess at which rows belong together. A sampler draws the
labels and the features at random, so a guess survives only while the data keep supporting it.

Each component has a few slots, and a slot holds one feature or none. The chains only have to find
the best mode, so they depart from the posterior in two ways that find it sooner: labels are drawn
a little too evenly, and a feature is favoured if it has fitted the residuals for many steps.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from regem_cvx.estimators.models.base import State
from regem_cvx.estimators.models.mixture import FIRST_BACKGROUND, same_groups
from regem_cvx.estimators.models.regressions import Regressions

Array = NDArray[np.floating]

PRIOR = 0.4  # the variance of a standardised coefficient
BORROWED = 4  # rows' worth of the pooled variance in each component's, so that none collapses
SHARPNESS = 0.85  # the power of the density by which a label is drawn
MEMORY, FAVOUR = 0.05, 2  # the rate of a feature's running score, and that score's weight
COOLING = 6  # last sweeps with no favour, which shed the features that only favour held
ROUND = 50  # slots that are refilled between looks at whether the chains agree
QUORUM, PATIENCE = 3, 15  # sampling ends once so many chains have agreed in so many rounds


def sample(
    model: Regressions, X: Array, y: Array, rng: np.random.Generator, count: int, rounds: int
) -> list[State]:
    """Where each of `count` chains ends, after at most `rounds` rounds.

    Narrow data need few rounds, and those of very wide data are costly.
    """
    (n, p), chains, agreed = X.shape, _Chains(model, X, y, rng, count), 0
    for _ in range(min(1 + 60 * model.K * p // n, p, rounds, int(4000 / p**0.5))):
        for _ in range(max(ROUND // len(chains.slots), 3)):
            chains.sweep(FAVOUR)
        if chains.agree() and (agreed := agreed + 1) == PATIENCE:
            break
    for _ in range(COOLING):
        chains.sweep(favour=0)
    return chains.states()


class _Chains:
    """Arrays are (chain, component, ...), and float32 for speed."""

    def __init__(
        self, model: Regressions, X: Array, y: Array, rng: np.random.Generator, count: int
    ) -> None:
        (n, p), shape = X.shape, (count, 1 if model.symmetric else model.K)
        self.model, self.rng = model, rng
        self.columns = np.vstack([X.T, np.zeros(n)]).astype(np.float32)  # the last is no feature
        self.X = self.columns.T.copy()
        self.squares = self.X**2
        self.slots = np.full((np.clip(min(n // (6 * model.K), p), 5, 30), *shape), p)
        self.coef = np.zeros((*self.slots.shape, 1), np.float32)
        self.intercept: Array = np.zeros((*shape, 1), np.float32)
        self.y = np.tile(y.astype(np.float32), (*shape, 1))
        self.residuals = self.y.copy()
        self.variance = np.ones((*shape, 1), np.float32)
        self.weights = np.full((count, model.K, 1), 1 / model.K, np.float32)
        self.running = np.zeros((*shape, p + 1), np.float32)
        self.noise = rng.gumbel(size=4 * count * model.K * (n + p)).astype(np.float32)

    def sweep(self, favour: float) -> None:
        for slot in range(len(self.slots)):
            if slot % 3 == 0:
                self._draw_labels()
            self._draw_feature(slot, favour)
        if not self.model.symmetric:
            self.residuals += self.intercept
            self.intercept = self._draw_coefficient(np.ones_like(self.y))
            shares = self.rng.gamma(self.sizes + self.sizes.mean() / 2 + 1)
            self.weights[:] = shares / shares.sum(axis=1, keepdims=True)
        squares = (self.member * self.residuals**2).sum(axis=2, keepdims=True) + 1e-3
        pooled = squares.sum(axis=1, keepdims=True) / self.y.shape[2]
        self.variance[:] = (squares + BORROWED * pooled) / self.rng.chisquare(self.sizes + BORROWED)

    def agree(self) -> bool:
        """Whether enough chains group the rows as the likeliest does."""
        joint = np.exp(np.maximum(self._log_joint(), -40))
        if self.model.symmetric:  # each chain has flipped its own signs of y
            joint = np.where(self.y > 0, joint, joint[:, ::-1])
        densities = joint.sum(axis=1, keepdims=True)
        posteriors, best = (joint / densities).mT, np.log(densities).sum(axis=2).argmax()
        return sum(same_groups(posteriors[best], other) for other in posteriors) >= QUORUM

    def states(self) -> list[State]:
        """Each chain's lines, without the features that are there by chance."""
        lines: NDArray = np.zeros(self.running.shape)
        np.add.at(lines, (*np.indices(self.slots.shape)[1:], self.slots), self.coef[..., 0])
        evidence = lines**2 * _inner(self.member, self.squares) / self.variance
        lines = np.where(evidence > 2 * np.log(self.model.structure.size), lines, 0)[..., :-1]
        intercepts: NDArray = self.intercept[..., 0].astype(float)
        if self.model.symmetric:
            lines, intercepts = np.hstack([lines, -lines]), np.tile(intercepts, 2)
        states = map(self.model.start_at, lines, intercepts)
        if self.model.shared:
            return list(states)
        sigmas = np.sqrt(self.variance[..., 0], dtype=float)
        return [replace(state, sigma=sigma) for state, sigma in zip(states, sigmas, strict=True)]

    def _log_joint(self) -> Array:
        residuals = self.residuals
        if self.model.symmetric:
            residuals = np.hstack([residuals, residuals - 2 * self.y])
        heights = np.log(self.weights / np.sqrt(2 * np.pi * self.variance))
        return heights - residuals**2 / (2 * self.variance)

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
        self.spreads = (2 * (_inner(self.member / self.variance, self.squares) + 1 / PRIOR)) ** 0.5

    def _draw_feature(self, slot: int, favour: float) -> None:
        """Refill a slot. A feature's score, squared, is the log-likelihood that it would add."""
        self.residuals += self.coef[slot] * self.columns[self.slots[slot]]
        scores = _inner(self.member * self.residuals / self.variance, self.X) / self.spreads
        self.running += MEMORY * (scores - self.running)
        odds = scores**2 + favour * self.running**2
        price = np.log(len(self.columns) * np.sqrt(1 + PRIOR * self.sizes / self.variance))
        odds[..., -1:] = price  # which an empty slot saves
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


def _inner(rows: Array, X: Array) -> Array:
    """`rows @ X` as one product, which is faster than one for each chain."""
    return (rows.reshape(-1, rows.shape[2]) @ X).reshape(*rows.shape[:2], -1)
