"""Starts for a mixture of sparse regressions, from independent chains of a Gibbs sampler.

With many features, EM overfits its first guess at which rows belong together. A sampler draws the
labels and the features at random, so a guess survives only while the data keep supporting it.

Each component has a few slots, and each slot holds one feature or none. All chains advance
together, along the first axis of each array.
"""

import numpy as np

from regem_cvx.estimators.models.base import State
from regem_cvx.estimators.models.regressions import Regressions
from regem_cvx.inputs import Array

SLOTS = 8
PRIOR = 1 / 3  # the variance of a standardised coefficient


def sample(
    model: Regressions, X: Array, y: Array, rng: np.random.Generator, count: int
) -> list[State]:
    """The state in which each of `count` chains ends."""
    (n, p), K = X.shape, model.K
    columns = np.vstack([X.T, np.zeros(n)]).astype(np.float32)  # the last stands for no feature
    squares = columns**2
    slots, coef = np.full((count, K, SLOTS), p), np.zeros((count, K, SLOTS), dtype=np.float32)
    intercept, variance = np.zeros((count, K)), np.ones((count, 1, 1), dtype=np.float32)
    residuals = np.tile(y.astype(np.float32), (count, K, 1))
    chain, component = np.indices((count, K))
    for _ in range(min(p, 300)):
        labels = (rng.gumbel(size=residuals.shape) - residuals**2 / (2 * variance)).argmax(axis=1)
        member = (labels[:, None] == np.arange(K)[:, None]).astype(np.float32)
        precision = (member.reshape(-1, n) @ squares.T).reshape(count, K, -1) / variance + 1 / PRIOR
        prices = np.log(precision * PRIOR) / 2 + np.float32(np.log(p))
        prices[..., p] = 0
        for slot in range(SLOTS):
            residuals += coef[..., slot, None] * columns[slots[..., slot]]
            pull = ((member * residuals / variance).reshape(-1, n) @ columns.T).reshape(
                count, K, -1
            )
            odds = pull**2 / (2 * precision) - prices
            odds = np.exp(np.maximum(odds - odds.max(axis=2, keepdims=True), -50)).cumsum(axis=2)
            drawn = (odds < rng.random((count, K, 1), np.float32) * odds[..., -1:]).sum(axis=2)
            d, g = precision[chain, component, drawn], pull[chain, component, drawn]
            slots[..., slot], coef[..., slot] = drawn, g / d + rng.normal(size=d.shape) / d**0.5
            residuals -= coef[..., slot, None] * columns[drawn]
        d = member.sum(axis=2) / variance[..., 0] + 1 / PRIOR
        g = (member * (residuals + intercept[..., None])).sum(axis=2) / variance[..., 0]
        shift = g / d + rng.normal(size=d.shape) / d**0.5 - intercept
        intercept += shift
        residuals -= shift[..., None]
        variance[:, 0, 0] = ((member * residuals**2).sum(axis=(1, 2)) + 1e-3) / rng.chisquare(
            n, count
        )
    lines = np.zeros((count, K, p + 1))
    np.add.at(lines, (chain[..., None], component[..., None], slots), coef)
    return [model.start_at(*start) for start in zip(lines[..., :p], intercept, strict=True)]
