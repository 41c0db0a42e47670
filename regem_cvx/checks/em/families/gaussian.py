"""A mixture of Gaussians: f(X, n_components, n_iter) -> weights, means, covariances."""

from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any, ClassVar, Self

import numpy as np

from regem_cvx import classic
from regem_cvx.checks.em.families import mixing, normal, normal_slips
from regem_cvx.checks.em.family import Draw, Size, labels
from regem_cvx.checks.em.slips import (
    LOCATIONS,
    SPREADS,
    StepSlip,
    about,
    choice,
    guard,
    slip,
    worded,
)
from regem_cvx.checks.em.step import Estimate, Working
from regem_cvx.inputs import Array


def _shrunk(means: Array, w: Working, amount: float) -> Array:
    return means / (1 + amount / w.counted.sum(axis=0))[:, None]


def _normal_prior(where: str, centre: Callable[[Working], Any]) -> StepSlip:
    """So many more rows at that centre, which count in the sums of squares too."""

    def scatters(S: Array, w: Working, amount: float) -> Array:
        e = (w.centres - centre(w))[:, :, None]
        return S + amount * e @ e.mT

    return choice(
        LOCATIONS,
        "prior",
        f"It shrinks each mean by a normal prior, worth {{amount:g}} rows at {where}.",
        guess=about(0.1),
        locations=lambda m, w, a: centre(w) + _shrunk(m - centre(w), w, a),
        scatters=scatters,
    )


def _wishart_prior(S: Array, w: Working, _: float) -> Array:
    """(NₖSₖ + Λ)/(Nₖ + ν), at the ν and Λ that suit the answer. Both depend on the data."""
    own = w.after.spreads
    N = w.N[:, None, None]
    excess = N * (S - own)
    apart = own - own.mean(axis=0)
    nu = (apart * excess).sum() / (apart**2).sum()
    scale = (nu * own - excess).mean(axis=0)
    proper = 0 < nu < 10 * (S.shape[1] + 2) and np.linalg.eigvalsh(scale).min() > 0
    return (N * S + scale) / (N + nu) if proper else S


SLIPS = [
    *mixing.OF_MIXTURES,
    *mixing.OF_LOCATIONS,
    *mixing.OF_WEIGHTED_ROWS,
    mixing.OVER_N,
    *normal_slips.OF_DENSITIES,
    *normal_slips.OF_SPREADS,
    *normal_slips.OF_MIXED_SPREADS,
    normal_slips.UNCENTRED,
    guard(
        LOCATIONS,
        "It adds {amount:g} to every count, which draws the means towards 0. That matters where "
        "they are large: use max(count, {amount:g}) instead.",
        guess=about(1e-3),
        locations=_shrunk,
        N=lambda N, w, a: N + a,
    ),
    choice(
        LOCATIONS,
        "prior",
        "It shrinks each mean as {amount:g} more rows at the origin would.",
        guess=about(0.1),
        locations=_shrunk,
    ),
    _normal_prior("the mean of the data", lambda w: np.nanmean(w.problem.X, axis=0)),
    _normal_prior("the origin", lambda w: 0),
    choice(
        SPREADS,
        "prior",
        "It shrinks the covariances towards one matrix, as an inverse Wishart prior does.",
        spreads=_wishart_prior,
    ),
    slip(
        SPREADS,
        "uncentred",
        "It centres on the mean of all the data. It should centre on the component's own.",
        centres=lambda c, w, a: 0 * c + np.nanmean(w.problem.X, axis=0),
    ),
    slip(
        SPREADS,
        "divisor",
        "It sums the variances over the d dimensions, and never divides by d.",
        spreads=lambda S, w, a: S * S.shape[1],
    ),
]


class Clusters(normal.NormalFamily):
    named: ClassVar[Any] = classic.Gaussians
    quantities = ("weights", "means", "covariances")
    slips = worded(quantities, SLIPS)
    covariances: ClassVar[tuple[str, ...]] = normal.COVARIANCES
    spread_axes: ClassVar[tuple[str, ...]] = ("kdd", "kd", "k", "dd", "ddk", "dk", "d", "")
    rescalings = {f"X {how}": {"X": f} for how, f in normal.RESCALINGS.items()}  # noqa: RUF012

    @classmethod
    def drawn(cls, rng: np.random.Generator, size: Size, takes: Collection[str]) -> dict[str, Any]:
        d, K, n = size
        z = labels(rng, n, K)
        scales = np.geomspace(0.5, 1.25, K)
        moves = rng.normal(size=(K, d)) / 2 + 1
        moves *= (2.2 * scales / np.linalg.norm(moves, axis=1))[:, None]
        means = np.cumsum(moves, axis=0) - 0.4
        roots = np.array([scale * normal.root(rng, d) for scale in scales])
        return {"X": means[z] + np.einsum("ni,nij->nj", rng.normal(size=(n, d)), roots[z])}

    @classmethod
    def special(cls, draw: Draw, dimensions: Sequence[int]) -> Iterator[Self]:
        yield from super().special(draw, dimensions)
        if not cls.has_gaps and max(dimensions, default=50) >= 50:
            yield draw("fifty-dimensions", d=50, each=300, hazard="underflow").in_units(1e7)

    def model(self) -> Any:
        return classic.GaussianMixture(self.X, sample_weight=self.sample_weight)

    def residuals(self, w: Working, locations: Array) -> Array:
        return self.X - locations[:, None]

    def locations(self, w: Working, counted: Array) -> Array:
        return counted.T @ self.X / counted.sum(axis=0)[:, None]

    def conserved(self, estimate: Estimate) -> Array:
        """The weights' sum, and the mixture's mean and total variance."""
        weights, means, S = estimate
        total = weights @ (S.trace(0, 1, 2) + ((means - weights @ means) ** 2).sum(axis=1))
        return np.r_[weights.sum(), weights @ means, total]

    def can_show(self, slip: StepSlip) -> bool:
        """An inverse Wishart prior can be fitted to any two variances."""
        few = self.K == 2 and (self.dimension == 1 or self.covariance == "spherical")
        return not (few and _wishart_prior in slip.changes.values())
