"""The step of a normal with missing entries, and what programs do in its place."""

from functools import cached_property

import numpy as np

from regem_cvx import classic
from regem_cvx.checks.em.programs.sample import FAR_BELOW, Pair, Sample
from regem_cvx.checks.em.programs.spread_habits import OF_SPREADS, UNBIASED, UNCENTRED, eye
from regem_cvx.checks.em.programs.theory import (
    E_STEP,
    LOCATIONS,
    M_STEP,
    SPREADS,
    Change,
    Estimate,
    Habit,
    Scene,
    Theory,
    in_e_step,
    in_m_step,
)
from regem_cvx.inputs import Array, Mask

ADD = "Each row must add S_mm - S_mo inv(S_oo) S_om to the sum of squares, where m are its gaps."
FILL = "It should fill them with mean_m + S_mo inv(S_oo) (x_o - mean_o), where o are the rest."
SKIPS = "It skips the rows that have no gap, {}. They count like any other."


def _marginal(s: Scene) -> Array:
    """Σᵢ Σₘₘ."""
    return s.before.spreads[0] * (s.sample.missing.T.astype(float) @ s.sample.missing)


def _filled(fill: Change) -> Change:
    return lambda X, s, a: np.where(s.sample.missing, fill(X, s, a), X)


def _uncentred(_: Array, s: Scene, __: float) -> Array:
    mean, covariance = s.sample.parameters(s.before)
    return mean + s.sample.reference.posterior((0 * mean, covariance))


def _with_gaps(value: Array, s: Scene, _: float) -> Array:
    return value * s.sample.missing.any(axis=1, keepdims=True)


OF_GAPS = [
    in_e_step(
        "conditional-covariance",
        f"It leaves out the conditional covariance of the gaps, so variances are too small. {ADD}",
        common=True,
        C=lambda C, s, a: 0 * C,
    ),
    *(
        in_e_step("conditional-covariance", f"It adds {what}. {ADD}", C=change)
        for what, change in (
            ("only the diagonal of the conditional covariance", lambda C, s, a: C * eye(C)),
            ("S_mm alone", lambda C, s, a: _marginal(s)),
            ("S_mm + S_mo inv(S_oo) S_om", lambda C, s, a: 2 * _marginal(s) - C),
        )
    ),
    *(
        in_e_step("imputation", f"It fills the gaps {how}. {FILL}", True, completed=_filled(fill))
        for how, fill in (
            ("with the mean", lambda X, s, a: s.before.locations),
            ("with the observed mean", lambda X, s, a: np.nanmean(s.sample.X, axis=0)),
            ("with zeros", lambda X, s, a: 0),
            ("with the wrong sign", lambda X, s, a: 2 * s.before.locations - X),
            ("without centring x_o", _uncentred),
            ("without adding the mean", lambda X, s, a: X - s.before.locations),
        )
    ),
    in_e_step("skipped-rows", SKIPS.format("and leaves zeros there"), True, completed=_with_gaps),
    in_e_step("skipped-rows", SKIPS.format("in the sums and in the count"), True, rows=_with_gaps),
    in_e_step("skipped-rows", SKIPS.format("in the sum of squares"), residuals=_with_gaps),
    in_e_step(
        "skipped-rows",
        SKIPS.format("in the sums, though not in the count"),
        completed=_with_gaps,
        residuals=_with_gaps,
    ),
    in_e_step(
        "skipped-rows",
        "It drops every row that has a gap.",
        True,
        rows=lambda w, s, a: w - _with_gaps(w, s, a),
        C=lambda C, s, a: 0 * C,
    ),
    Habit(
        "not-updated",
        "It never updates the mean.",
        LOCATIONS,
        {"locations": lambda m, s, a: s.before.locations},
        idle=True,
    ),
    *OF_SPREADS,
    UNCENTRED,
    in_m_step(
        SPREADS,
        "divisor",
        "It adds the sum of the conditional covariances without dividing it by n.",
        added=lambda C, s, a: C * s.sample.n,
    ),
    Habit(
        "unbiased",
        f"It divides the completed rows' sum of squares by n - 1, as np.cov does. {UNBIASED}",
        SPREADS,
        {"scatters": lambda S, s, a: S / (1 - 1 / s.sample.n)},
        "choice",
        common=True,
    ),
]


class Gaps(Sample):
    """For "incomplete-normal"."""

    quantities = ("", "mean", "covariance")
    habits = OF_GAPS
    has_weights = False
    confirming = E_STEP

    @cached_property
    def missing(self) -> Mask:
        return np.isnan(self.X)

    @cached_property
    def start(self) -> Estimate:
        mean, sd = np.nanmean(self.X, axis=0), np.nanstd(self.X, axis=0)
        covariance = np.outer(sd, sd) * (np.eye(len(sd)) + 0.3)
        return Estimate(np.ones(1), (mean + sd / 2)[None], covariance[None])

    def model(self, covariance: str = "full") -> classic.IncompleteNormal:
        return classic.IncompleteNormal(self.X)

    def parameters(self, estimate: Estimate) -> classic.Normal:
        return classic.Normal(estimate.locations[0], estimate.spreads[0])

    def step(self, s: Scene) -> Estimate:
        X, C = self.reference.moments((s.before.locations, s.at("used", s.before.spreads)))
        X, C, w = s.at("completed", X), s.at("C", C), s.at("rows", np.ones((self.n, 1)))
        locations = s.at("locations", w.T @ X / w.sum())
        e = s.at("residuals", X - s.at("centres", s.after.locations))
        squares = s.at("scatters", ((w * e).T @ e)[None]) + s.at("added", C)
        spreads = s.at("spreads", squares / s.at("divisor", w.sum(axis=0)))
        return Estimate(np.ones(1), locations, s.at("padded", spreads))

    def uncertainty(self, estimate: Estimate) -> float:
        return float(self.missing.any())

    def stage(self, pair: Pair, theory: Theory) -> str | None:
        """The E-step has no say in the moments of the columns that have no gap."""
        whole, wanted = ~self.missing.any(axis=0), pair.scene(theory).result
        if not whole.any():
            return None
        sd = np.sqrt(pair.before.spreads[0].diagonal())
        means = abs(pair.after.locations - wanted.locations)[0] / sd
        spreads = abs(pair.after.spreads - wanted.spreads)[0] / np.outer(sd, sd)
        there = max(means[whole].max(), spreads[whole][:, whole].max())
        return E_STEP if there < FAR_BELOW * min(max(means.max(), spreads.max()), 0.1) else M_STEP
