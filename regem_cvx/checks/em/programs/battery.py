"""The data that a program is run on.

Components overlap, and differ in weight and spread: on separated ones a wrong E-step gives the
right posterior. No variance is near 1, where it equals its root, and no mean is near 0.
"""

import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import cycle, islice
from typing import Any

import numpy as np

from regem_cvx.checks.em.programs.gaps import Gaps
from regem_cvx.checks.em.programs.mixtures import Clusters, Lines
from regem_cvx.checks.em.programs.sample import Sample
from regem_cvx.inputs import Array, as_number, as_response, as_rows

MODELS: dict[str, type[Sample]] = {
    "gaussian-mixture": Clusters,
    "regression-mixture": Lines,
    "incomplete-normal": Gaps,
}
# The ordinary problems: the dimension, K and n of each.
MIXTURES = [(2, 3, 300), (3, 2, 200), (1, 2, 240), (2, 2, 150), (1, 3, 360), (4, 3, 400)]
NORMALS = [(3, 1, 120), (2, 1, 80), (4, 1, 150), (5, 1, 100)]
# Whether a program sums or averages its loss, one of these leaves some slopes at 0 and some not.
LAMS = {"small-lam": 0.001, "medium-lam": 0.06, "large-lam": 8.0, "zero-lam": 0.0}
USUAL_LAM = 0.01

Draw = Callable[[np.random.Generator, int, int, int], tuple[Array, Any]]


def battery(
    model: str, seed: int, dimensions: Sequence[int], components: Sequence[int], penalised: bool
) -> Iterator[Sample]:
    """The problems, in the dimensions and with the numbers of components given, if any are."""
    kind = MODELS[model]

    def sample(name: str, d: int, K: int, n: int, **more: Any) -> Sample:
        rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
        settings: dict[str, Any] = {"lam": USUAL_LAM if penalised else None} | more
        X, y = DRAWS[kind](rng, n, d, K)
        return kind(name, X, y, K, **settings)

    usual = MIXTURES if kind.has_weights else NORMALS
    ds, Ks, ns = zip(*usual, strict=True)
    count = max(len(usual), len(dimensions), len(components))
    sizes = list(islice(zip(cycle(dimensions or ds), cycle(components or Ks), cycle(ns)), count))
    for j, (d, K, n) in enumerate(sizes):
        repeats = [size[:2] for size in sizes[:j]].count((d, K))
        name = f"k{K}-" * kind.has_weights + f"d{d}" + f"-{repeats + 1}" * (repeats > 0)
        yield sample(name, d, K, max(n, 20 * K * d), late=j < 3)

    d, K = sizes[0][0], min(K for _, K, _ in sizes)
    for name, lam in LAMS.items() if penalised else ():
        yield sample(name, max(dimensions, default=6), K, max(260, 20 * K * d), lam=lam)

    # One row can lie only √n standard deviations out, and a density underflows at 38.
    far = sample("far-outlier", d, K, 2000 if kind.has_weights else 200, hazard="underflow")
    (far.X if far.y is None else far.y)[0] += 200
    yield far
    near = sample("large-mean", d, K, 200, hazard="cancellation")
    yield replace(near, X=near.X + 1e6, y=None if near.y is None else near.y + 1e6)
    yield _rescaled(sample("small-units", d, K, 200, hazard="absolute-constant"), 1e-3)
    if kind is Clusters and (not dimensions or max(dimensions) >= 50):
        yield _rescaled(sample("fifty-dimensions", 50, K, 300 * K, hazard="underflow"), 1e7)
    if kind is Gaps:
        empty = sample("empty-row", d, K, 80, hazard="edge-case")
        empty.X[5] = np.nan
        yield empty


def own_problems(model: str, data: Any, components: Sequence[int], penalised: bool) -> list[Sample]:
    """A user's data, for each number of components, and for a range of λ if it takes one."""
    kind, y = MODELS[model], None
    lams: dict[str, Any] = {"": None}
    if kind is Lines:
        if not isinstance(data, tuple | list) or len(data) not in (2, 2 + penalised):
            raise ValueError(f"data must be (X, y){' or (X, y, lam)' * penalised}")
        data, y, *own = data
        if penalised:
            lams = {f"-{name}": lam for name, lam in LAMS.items()}
            lams |= {"-own-lam": as_number("lam", own[0])} if own else {}
    elif isinstance(data, tuple) and len(data) == 2 and np.ndim(data[0]) == 2:
        raise ValueError(f"for {model}, data must be X alone")
    X = as_rows("X", np.reshape(data, (-1, 1)) if np.ndim(data) == 1 else data)
    y = None if y is None else as_response("y", y, len(X))
    samples = [
        kind(f"data{f'-k{K}' * kind.has_weights}{suffix}", X, y, K, lam, late=True)
        for K in components or ((2, 3) if kind.has_weights else (1,))
        for suffix, lam in lams.items()
    ]
    samples[0].model()  # so that what it refuses is refused here
    if (constant := np.nanmax(X, axis=0) == np.nanmin(X, axis=0)).any():
        raise ValueError(f"column {constant.argmax()} of X is constant; remove it")
    if len(X) < (needed := samples[-1].K * (X.shape[1] + 2)):
        raise ValueError(f"X has {len(X)} rows, and this model needs at least {needed}")
    return samples


def _rescaled(sample: Sample, unit: float) -> Sample:
    if sample.y is None:
        return replace(sample, X=sample.X * unit)
    return replace(sample, y=sample.y * unit, lam=sample.lam and sample.lam * unit)


def _components(rng: np.random.Generator, n: int, K: int) -> tuple[Any, Array]:
    """Each row's component, and each component's scale."""
    weights = 0.55 ** np.arange(K) + 0.1 / K
    scales = np.geomspace(0.5, 1.25, K)
    return rng.choice(K, n, p=weights / weights.sum()), scales


def _root(rng: np.random.Generator, d: int) -> Array:
    """R, for a covariance RᵀR with correlations."""
    return np.geomspace(1.25, 0.6, d)[:, None] * np.linalg.qr(rng.normal(size=(d, d)))[0]


def _clusters(rng: np.random.Generator, n: int, d: int, K: int) -> tuple[Array, None]:
    z, scales = _components(rng, n, K)
    moves = rng.normal(size=(K, d)) / 2 + 1
    means = np.cumsum(
        2.2 * scales[:, None] * moves / np.linalg.norm(moves, axis=1)[:, None], axis=0
    )
    roots = np.array([scale * _root(rng, d) for scale in scales])
    return means[z] - 0.4 + np.einsum("ni,nij->nj", rng.normal(size=(n, d)), roots[z]), None


def _lines(rng: np.random.Generator, n: int, d: int, K: int) -> tuple[Array, Array]:
    z, scales = _components(rng, n, K)
    X = rng.normal(size=(n, d)) @ _root(rng, d) * np.geomspace(1.3, 0.7, d) + 0.5
    slopes = rng.normal(size=(K, d)) * (np.arange(d) < 3) / 2
    slopes[:, 0] = np.linspace(1.5, -1, K)
    fitted = np.linspace(0.5, 2, K)[z] + (X * slopes[z]).sum(axis=1)
    return X, fitted + scales[z] * rng.normal(size=n)


def _gaps(rng: np.random.Generator, n: int, d: int, K: int) -> tuple[Array, None]:
    """Every row keeps an entry. Except in five dimensions, the first column has no gap."""
    X = 1.5 * (rng.normal(size=(n, d)) @ _root(rng, d) + rng.normal(size=(n, 1))) + 2
    missing = rng.random((n, d)) < 0.35
    missing[np.arange(n), rng.integers(d, size=n) if d == 5 else 0] = False
    return np.where(missing, np.nan, X), None


DRAWS: dict[type[Sample], Draw] = {Clusters: _clusters, Lines: _lines, Gaps: _gaps}
