"""What the families with missing entries share: an E-step that fills gaps, and its slips."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from regem_cvx.checks.em.families import normal, normal_slips
from regem_cvx.checks.em.families.gaussian import Clusters
from regem_cvx.checks.em.family import Draw
from regem_cvx.checks.em.slips import POSTERIOR, Change, StepSlip, about, guard, slip, times
from regem_cvx.checks.em.step import Estimate, Working
from regem_cvx.classic.incomplete_normal import conditioned, observed_log_density, patterns_of_gaps
from regem_cvx.inputs import Array, Mask

ADD = "Each row must add S_mm - S_mo inv(S_oo) S_om to the sum of squares, where m are its gaps."
FILL = "It should fill them with mean_m + S_mo inv(S_oo) (x_o - mean_o), where o are the rest."


class GapFamily(Clusters):
    """Gaussians, with NaN for a gap. Each component completes the rows in its own way."""

    has_gaps = True
    least_dimension = 2
    possible_traits = normal.TRAITS

    @classmethod
    def special(cls, draw: Draw, dimensions: Sequence[int]) -> Iterator[Self]:
        yield from super().special(draw, dimensions)
        empty = draw("empty-row", each=80, hazard="edge-case")
        empty.X[5] = np.nan
        yield empty

    @cached_property
    def missing(self) -> Mask:
        return np.isnan(self.X)

    @property
    def expected_units(self) -> Mapping[str, Any]:
        sd = np.sqrt(self.variances)
        return {"r": 1.0, "completed": sd, "C": self.u.sum() * np.outer(sd, sd)}

    def log_densities(self, w: Working, estimate: Estimate) -> Array:
        components = zip(estimate.locations, w.at("used", estimate.spreads), strict=True)
        return np.transpose([observed_log_density(self.X, self._patterns, *c) for c in components])

    def e_step(self, w: Working) -> None:
        if self.K > 1:
            self.posterior(w, w.before)
        else:
            w.r = np.ones((self.n, 1))
            w.at("used", w.before.spreads)
        completed, C = self.conditioned(w, w.before.locations)
        w.at("completed", completed)
        w.at("C", C)

    def conditioned(self, w: Working, means: Array) -> list[Array]:
        """The completed rows, (K, n, d), and the summed covariances of their gaps, (K, d, d)."""
        components = zip(means, w.used, self.u * w.r.T, strict=True)
        each = [conditioned(self.X, self._patterns, *component) for component in components]
        return [np.array(part) for part in zip(*each, strict=True)]

    def residuals(self, w: Working, locations: Array) -> Array:
        return w.completed - locations[:, None]

    def locations(self, w: Working, counted: Array) -> Array:
        return np.einsum("nk,knd->kd", counted, w.completed) / counted.sum(axis=0)[:, None]

    def unseen(self, w: Working) -> Any:
        return w.C

    def fitted(self, r: Array) -> Estimate:
        """As if the columns were independent."""
        completed = np.where(self.missing, np.nanmean(self.X, axis=0), self.X)
        C = (self.u * r.T @ self.missing * self.variances)[:, None] * np.eye(self.dimension)
        return self.m_step(Working(self, {}, r=r, completed=np.array([completed] * self.K), C=C))

    def conserved(self, estimate: Estimate) -> Array:
        """The weights' sum, and the mixture's mean in each column that has no gap."""
        whole = ~self.missing.any(axis=0)
        return np.r_[estimate.weights.sum(), estimate.weights @ estimate.locations[:, whole]]

    @cached_property
    def _patterns(self) -> Any:
        return patterns_of_gaps(self.X, self.u)


def with_gaps(rng: np.random.Generator, X: Array) -> Array:
    """Every row keeps an entry. Except in five dimensions, the first column has no gap."""
    n, d = X.shape
    missing = rng.random((n, d)) < 0.35
    missing[np.arange(n), rng.integers(d, size=n) if d == 5 else 0] = False
    return np.where(missing, np.nan, X)


def _marginal(C: Array, w: Working, _: float) -> Array:
    """Σᵢ rᵢₖ Σₘₘ."""
    missing = w.problem.missing
    return w.before.spreads * ((missing.T * (w.problem.u * w.r.T)[:, None]) @ missing)


def _gap_counts(w: Working) -> Array:
    return w.problem.u * w.r.T @ w.problem.missing


def _uncentred(_: Array, w: Working, __: float) -> Array:
    means = w.before.locations
    return means[:, None] + w.problem.conditioned(w, 0 * means)[0]


def _imputation(how: str, fill: Change) -> StepSlip:
    return slip(
        POSTERIOR,
        "imputation",
        f"It fills the gaps {how}. {FILL}",
        common=True,
        completed=lambda X, w, a: np.where(w.problem.missing, fill(X, w, a), X),
    )


OF_GAPS = [
    slip(
        POSTERIOR,
        "conditional-covariance",
        f"It leaves out the conditional covariance of the gaps, so variances are too small. {ADD}",
        common=True,
        C=times(0),
    ),
    slip(
        POSTERIOR,
        "conditional-covariance",
        f"It adds only the diagonal of the conditional covariance. {ADD}",
        C=lambda C, w, a: C * normal_slips.eye(C),
    ),
    slip(POSTERIOR, "conditional-covariance", f"It adds S_mm alone. {ADD}", C=_marginal),
    _imputation("with the mean", lambda X, w, a: w.before.locations[:, None]),
    _imputation("with the observed mean", lambda X, w, a: np.nanmean(w.problem.X, axis=0)),
    _imputation("with zeros", times(0)),
    _imputation("without centring x_o", _uncentred),
    guard(
        POSTERIOR,
        "It adds {amount:g} to the diagonal of S_oo, the covariance of a row's observed entries.",
        guess=about(1e-4),
        used=lambda S, w, a: S + a * normal_slips.eye(S),
        C=lambda C, w, a: C - a * _gap_counts(w)[:, None] * normal_slips.eye(C),
    ),
    normal_slips.unbiased(
        "divides the completed rows' sum of squares by n - 1, as np.cov does",
        scatters=lambda S, w, a: S / (1 - 1 / w.problem.n),
    ),
]
