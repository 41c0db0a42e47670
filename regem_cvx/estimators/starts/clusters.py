"""First guesses at clusters: partitions of views of the data in which they are likely to show.

Clusters that differ in many features make those features vary more, or vary together, and show in
their principal components. Clusters that differ in one feature or direction leave it far from
Gaussian. Each view is cut in two ways that use no random numbers, so a fit depends neither on the
seed nor on the order of rows or columns. Only further starts are random.
"""

from collections.abc import Callable, Iterator
from itertools import cycle, islice

import numpy as np
from scipy.cluster.hierarchy import fcluster, ward
from scipy.spatial.distance import pdist, squareform
from scipy.special import ndtri
from sklearn.cluster import kmeans_plusplus

from regem_cvx.estimators.data import bulk, correlated
from regem_cvx.estimators.models.base import State
from regem_cvx.estimators.models.clusters import Clusters
from regem_cvx.estimators.models.ellipsoids import Ellipsoids
from regem_cvx.inputs import Array, Indices

MOST = 1000  # features in one view
PAIRED = 600  # rows whose every pair is looked at
SIMPLER = {"tied": "diagonal", "full": "tied"}

View = tuple[Indices, Array]  # some features, and the rows in coordinates made from them


def starts(
    model: Clusters, rng: np.random.Generator, fit: Callable[..., State | None], count: int
) -> Iterator[State]:
    """`count` partitions, after the fit with the next simpler kind of covariance."""
    if model.K == 1:
        yield at_means(model, np.zeros((1, model.structure.size)))
        return
    if isinstance(model, Ellipsoids) and model.kind in SIMPLER:
        yield from filter(None, [fit(SIMPLER[model.kind], model.K)])
    rows = _rows(model)
    views = (_by_shape if isinstance(model, Ellipsoids) else _by_variance)(model.X[rows], model.K)
    partitions = list(islice(_partitions(views, model.K, rng), count))
    if isinstance(model, Ellipsoids) and model.kind == "diagonal":
        partitions.append(_shells(model.X[rows], partitions[0][0], model.K))
    for features, labels in partitions:
        w = _memberships(model, rows, labels)
        yield _start(model, w, model.means(w) * np.isin(np.arange(model.structure.size), features))


def at_means(model: Clusters, coef: Array) -> State:
    """Clusters at `coef`, with the spreads of the rows that are nearest to each."""
    rows = _rows(model)
    return _start(model, _memberships(model, rows, _nearest(model.X[rows], coef)), coef, True)


def _rows(model: Clusters) -> Indices:
    """The rows that are no plain outliers, in an order that breaks ties the same in any table."""
    rows = np.arange(model.n_samples)
    if model.flat is not None and (ordinary := bulk(model.X)).sum() >= model.K:
        rows = rows[ordinary]
    return rows[np.argsort((model.X[rows] ** 2).sum(axis=1), kind="stable")]


def _memberships(model: Clusters, rows: Indices, labels: Indices) -> Array:
    w = np.zeros((model.n_samples, model.K))
    w[rows] = np.where(labels[:, None] == np.arange(model.K), 1.0, 1e-6)
    return w


def _start(model: Clusters, w: Array, coef: Array, equal: bool = False) -> State:
    weights, background = model.equal_weights()
    if not (equal or model.symmetric):
        weights = w.sum(axis=0) / w.sum() * (1 - background)
    return model.complete(w, coef, np.zeros(coef.shape[1]), weights, background)


def _by_variance(X: Array, K: int) -> Iterator[View]:
    """For features in one unit: the principal components of those that vary most."""
    order = np.argsort(-(X**2).sum(axis=0), kind="stable")
    for size, depth in (10 * K, K - 1), (MOST, 2 * K), (2 * K, K), (50 * K, K), (K - 1, K):
        yield order[:size], _principal(X[:, order[:size]])[:, :depth]


def _by_shape(X: Array, K: int) -> Iterator[View]:
    """For features in any units: views of those that are correlated or far from Gaussian."""
    (n, p), oddness = X.shape, _oddness(X)
    order = np.argsort(-oddness, kind="stable")[:MOST]
    odd = order[: max((oddness > 3 + np.log(p)).sum(), 1)]
    promising = np.union1d(correlated(X)[:MOST], odd)
    scores = _principal(X[:, promising])
    yield promising, scores[:, : K - 1]
    yield order[:1], X[:, order[:1]]
    few = promising if len(promising) > 1 else order
    few = few if len(few) <= n / 4 else order[: max(n // 4, 1)]
    yield few, _tightest(X[:, few])[:, : K - 1]
    yield promising, scores
    if p > MOST:  # the oddest have outliers or ties, so take those that the whole table follows
        order = np.argsort(-np.linalg.norm(X.T @ _principal(X)[:, : K + 1], axis=1))[:MOST]
    yield order, _principal(X[:, order])[:, : K + 1]


def _partitions(
    views: Iterator[View], K: int, rng: np.random.Generator
) -> Iterator[tuple[Indices, Indices]]:
    """For ever, some features and the k-means labels that they give."""
    seen = []
    for features, points in views:
        seen.append((features, points))
        yield features, _k_means(points, _joined(points, K))
    for features, points in seen:
        yield features, _k_means(points, _divided(points, K))
    for features, points in cycle(seen):
        centres = kmeans_plusplus(points, K, random_state=rng.integers(2**31))[0]
        yield features, _k_means(points, centres)


def _shells(X: Array, features: Indices, K: int) -> tuple[Indices, Indices]:
    """Equal shares of the rows, from the centre outwards, for clusters that differ in spread."""
    scores = _principal(X[:, features])
    radii = np.linalg.norm(scores / (scores.std(axis=0) + 1e-300), axis=1)
    return features, radii.argsort().argsort() * K // len(X)


def _divided(points: Array, K: int) -> Array:
    """K centres, by cutting the most scattered group across its longest axis again and again."""
    groups = [points]
    while len(groups) < K:
        widest = groups.pop(np.argmax([group.var(axis=0).sum() * len(group) for group in groups]))
        above = _principal(widest)[:, 0] > 0
        groups += [widest[side] if side.any() else widest for side in (above, ~above)]
    return np.array([group.mean(axis=0) for group in groups])


def _joined(points: Array, K: int) -> Array:
    """K centres, by Ward's method."""
    points = _thinned(points)
    members = fcluster(ward(points), K, "maxclust") == 1 + np.arange(K)[:, None]
    return members @ points / np.maximum(members.sum(axis=1, keepdims=True), 1)


def _k_means(points: Array, centres: Array) -> Indices:
    for _ in range(5):
        members = _nearest(points, centres) == np.arange(len(centres))[:, None]
        sizes = members.sum(axis=1, keepdims=True)
        centres = np.where(sizes > 0, members @ points / np.maximum(sizes, 1), centres)
    return _nearest(points, centres)


def _nearest(points: Array, centres: Array) -> Indices:
    return ((centres**2).sum(axis=1) - 2 * points @ centres.T).argmin(axis=1)


def _oddness(X: Array) -> Array:
    """n·(1 − W′) for each column, with W′ Shapiro and Francia's. It is about 1 for a Gaussian."""
    n = len(X)
    quantiles = ndtri((np.arange(n) + 0.625) / (n + 0.25))
    spreads = X.std(axis=0) * np.sqrt(n) * np.linalg.norm(quantiles)
    correlations = quantiles @ np.sort(X, axis=0) / np.where(spreads > 0, spreads, np.inf)
    return n * (1 - correlations**2) * (spreads > 0)


def _principal(X: Array) -> Array:
    """The scores on the principal components that are more than rounding."""
    U, singular, _ = np.linalg.svd(X - X.mean(axis=0), full_matrices=False)
    return (U * singular)[:, : max((singular > 1e-5 * singular[0]).sum(), 1)]


def _tightest(X: Array) -> Array:
    """Uncorrelated projections of unit variance, first those in which neighbours differ least.

    Neighbours mostly share a cluster, so these separate clusters whatever their common shape.
    """
    Z = _principal(X)
    Z = Z / (Z.std(axis=0) + 1e-300)
    some = _thinned(Z)
    near = squareform(np.exp(-4 * pdist(some, "sqeuclidean") / np.sqrt(Z.shape[1])))
    vectors = np.linalg.eigh((some.T * near.sum(axis=1) - some.T @ near) @ some)[1]
    return Z @ vectors * np.linspace(1.001, 1, Z.shape[1])  # or rounding picks the longest axis


def _thinned(points: Array) -> Array:
    return points[:: 1 + len(points) // PAIRED]
