"""First guesses at a mixture of regressions.

Sparse vectors are sampled. For matrices, the residual r of one regression on all the rows is large
where x has a large part along a difference βⱼ − βₖ. So those differences are the top eigenvectors
of Σᵢ T(rᵢ)xᵢxᵢᵀ for an increasing T, and spectral starts spread the components along them.

Both can miss parallel or narrow lines. Those grow out of the fit with one component fewer.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from regem_cvx.estimators.data import bulk
from regem_cvx.estimators.models.base import State
from regem_cvx.estimators.models.regressions import Regressions
from regem_cvx.estimators.starts.sampler import sample
from regem_cvx.inputs import Array, Indices

QUANTILES = np.linspace(0, 1, 60)  # of the residuals, at which a new component is tried
TRIALS = 1000  # of lines through random rows,
JUDGES = 1000  # and the rows that judge them
SHARE = 0.15  # its weight
WIDTHS = (1 / 3, 1 / 10, 1 / 100)  # its σ, over that of the others


def starts(
    model: Regressions,
    rng: np.random.Generator,
    fit: Callable[..., State | None],
    count: int,
    asked: list[int],
) -> Iterator[State]:
    """`count` starts from the data alone, and those that grow out of a smaller fit."""
    rows = slice(None) if model.flat is None else bulk(model.X, model.y)
    sparse = len(model.structure.shape) == 1
    if model.K == 1:
        yield model.start_at(np.zeros((1, *model.structure.shape)), np.zeros(1))
        return
    X, y = model.X[rows], model.y[rows]
    if sparse:  # a fit that is only a step to a larger one gets a short search
        yield from sample(model, X, y, rng, count, 100 if model.K in asked else 4)
    else:
        yield from _spectral(model, X, y, rng, count)
    if not model.symmetric and (smaller := fit(None, model.K - 1)):
        yield from (_split(smaller, k) for k in range(model.K - 1))
        if sparse and not model.shared:
            yield from _inserted(model, smaller, rng)


def _spectral(
    model: Regressions, X: Array, y: Array, rng: np.random.Generator, count: int
) -> Iterator[State]:
    """Each start is cut down to a low rank, which removes most of its noise."""
    spectrum = _spectrum(model, _with_ones(model, X), y)
    for attempt in range(count):
        lines = _spread(*spectrum, model.K, rng if attempt else None)
        matrices = lines[:, 1:].reshape(model.K, *model.structure.shape)
        U, singular, Vt = np.linalg.svd(matrices, full_matrices=False)
        singular[:, 2 - attempt % 2 :] = 0
        yield model.start_at((U * singular[:, None]) @ Vt, lines[:, 0])


def _with_ones(model: Regressions, X: Array) -> Array:
    """X after a column for the intercept, which is zero if the model has none."""
    return np.column_stack([np.full(len(X), 0.0 if model.symmetric else 1.0), X])


def _spectrum(model: Regressions, Z: Array, y: Array) -> tuple[Array, Array]:
    """The pooled regression on Z, and the directions in which the components differ from it."""
    U, singular, Vt = np.linalg.svd(Z, full_matrices=False)
    whiten = 1 / np.sqrt(singular**2 + Z.shape[1])  # with a ridge, since Z may be wide
    U, back = U * (singular * whiten), Vt.T * whiten
    pooled = back @ (y @ U) * (not model.symmetric)
    squares = (y - Z @ pooled) ** 2
    spread = squares.mean() or 1.0
    T = squares / (squares + spread / 2)  # bounded, so that no few rows decide
    vectors = np.linalg.eigh((U.T * (T - T.mean())) @ U)[1][:, ::-1][:, : model.K + 2]
    vectors = vectors * np.where(y @ U @ vectors < 0, -1, 1)  # LAPACK's sign is arbitrary
    return pooled, (back @ vectors).T * np.sqrt(len(Z) * spread)


def _spread(pooled: Array, directions: Array, K: int, rng: np.random.Generator | None) -> Array:
    """Lines evenly spaced along the top direction or, given `rng`, scattered over the top few."""
    if rng is None:
        return pooled + np.outer(np.linspace(0.8, -0.8, K), directions[0])
    offsets = rng.standard_normal((K, len(directions))) * 0.6 ** np.arange(len(directions))
    offsets -= offsets.mean(axis=0)
    return pooled + 0.8 / np.linalg.norm(offsets, axis=1).max() * offsets @ directions


def _split(state: State, k: int) -> State:
    """`state` with component k in two halves, one above the other."""
    order: Indices = np.append(np.arange(len(state.weights)), k)
    intercept, weights, sigma = state.intercept[order], state.weights[order], state.sigma[order]
    intercept[[k, -1]] += 0.8 * sigma[k] * np.array([1, -1])
    weights[[k, -1]] /= 2
    sigma[[k, -1]] *= 0.6  # which keeps the variance of the two together
    return State(state.coef[order], intercept, weights, sigma, state.background)


def _inserted(model: Regressions, smaller: State, rng: np.random.Generator) -> Iterator[State]:
    """For each width, the line through a few random rows that would raise the likelihood most."""
    rows, p = rng.permutation(model.n_samples)[:JUDGES], model.structure.size
    few = p <= min(model.distinct / model.K / 10, 20)
    features = np.flatnonzero(smaller.support | few)
    Z, y, d = _with_ones(model, model.X[np.ix_(rows, features)]), model.y[rows], len(features)

    # Flat lines and those parallel to a component, at every height, and lines through d + 1 rows.
    slopes = np.vstack([np.zeros(d), smaller.coef[:, features]])
    heights = np.quantile(y - slopes @ Z[:, 1:].T, QUANTILES, axis=1, method="nearest")
    lines = np.column_stack([heights.ravel(), np.tile(slopes, (len(heights), 1))])
    fitted = np.ones(len(lines))  # rows that lie on each line by its making, and are no evidence
    if d <= 8:
        handfuls = rng.integers(len(y), size=(TRIALS, d + 1))
        exact = (np.linalg.pinv(Z[handfuls]) @ y[handfuls][:, :, None])[:, :, 0]
        lines, fitted = np.vstack([lines, exact]), np.append(fitted, np.full(TRIALS, d + 1))
    squares = (y - lines @ Z.T) ** 2

    now = model.mix(smaller)[1][rows]
    for width in np.array(WIDTHS) * (smaller.weights @ smaller.sigma):
        odds = SHARE / (1 - SHARE) / (np.sqrt(2 * np.pi) * width)
        ratios = np.exp(np.clip(-squares / (2 * width**2) - now, -50, 50))
        gains = np.log1p(odds * ratios)
        line = lines[(gains.sum(axis=1) - fitted * gains.max(axis=1)).argmax()]
        yield replace(
            smaller,
            coef=np.vstack([smaller.coef, np.bincount(features, line[1:], p)]),
            intercept=np.append(smaller.intercept, line[0]),
            weights=np.append((1 - SHARE) * smaller.weights, SHARE * smaller.weights.sum()),
            sigma=model.sigma(np.append(smaller.sigma, width) ** 2),
        )
