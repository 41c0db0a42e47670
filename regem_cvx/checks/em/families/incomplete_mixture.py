"""Gaussians, where NaN marks a gap: f(X, n_components, n_iter) -> weights, means, covariances."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from regem_cvx import classic
from regem_cvx.checks.em.families import gaps, gaussian, normal, normal_slips
from regem_cvx.checks.em.family import Size
from regem_cvx.checks.em.slips import (
    E_STEP,
    LOCATIONS,
    POSTERIOR,
    SPREADS,
    StepSlip,
    slip,
    variant,
    worded,
)
from regem_cvx.checks.em.step import Step, Working
from regem_cvx.checks.naming import SHARP, Theory
from regem_cvx.classic.base import log_density, normalised
from regem_cvx.inputs import Array

GAPS_ONLY = (
    "The weights and the columns that have no gap are right, so the fault is in how it treats "
    "the gaps."
)
OBSERVED = (
    "It takes the {} over the observed entries alone. With no correlations, that has the same "
    "fixed points as EM."
)


def _of_completed_rows(r: Array, w: Working, _: float) -> Array:
    completed, _ = w.problem.conditioned(
        Working(w.problem, {}, used=w.used, r=r), w.before.locations
    )
    residuals = completed - w.before.locations[:, None]
    return normalised(w.prior + np.transpose(list(map(log_density, residuals, w.used))))


def _observed_means(_: Array, w: Working, __: float) -> Array:
    return w.counted.T @ np.nan_to_num(w.problem.X) / (w.counted.T @ ~w.problem.missing)


def _observed_variances(S: Array, w: Working, _: float) -> Array:
    def pooled(terms: Array) -> Array:
        sums = np.einsum("nk,knd->kd", w.counted, terms * ~w.problem.missing)
        matrices = sums[:, None] * normal_slips.eye(S)
        return normal.structured(matrices, np.ones(len(S)), w.problem.covariance).diagonal(0, 1, 2)

    variances = pooled(w.residuals**2) / pooled(np.ones_like(w.residuals))
    return variances[:, None] * normal_slips.eye(S)


OF_INDEPENDENT_COLUMNS = [
    variant(LOCATIONS, "observed-entries", OBSERVED.format("means"), locations=_observed_means),
    variant(SPREADS, "observed-entries", OBSERVED.format("variances"), spreads=_observed_variances),
]
SLIPS = [
    *gaps.OF_GAPS,
    slip(
        POSTERIOR,
        "density",
        "It takes the density of the completed row. The posterior needs that of the observed "
        "entries alone.",
        common=True,
        r=_of_completed_rows,
    ),
    *OF_INDEPENDENT_COLUMNS,
    *(each for each in gaussian.SLIPS if each not in normal_slips.OF_DENSITIES),
]


class GappyClusters(gaps.GapFamily):
    slips = worded(gaps.GapFamily.quantities, SLIPS)
    expected = ("r", "completed", "C")

    @classmethod
    def sizes(cls, takes: Collection[str]) -> Sequence[Size]:
        return [(2, 3, 240), (3, 2, 160), (2, 2, 120), (4, 3, 300), (5, 2, 200)]

    @classmethod
    def drawn(cls, rng: np.random.Generator, size: Size, takes: Collection[str]) -> dict[str, Any]:
        return {"X": gaps.with_gaps(rng, super().drawn(rng, size, takes)["X"])}

    def model(self) -> Any:
        return classic.IncompleteMixture(self.X, sample_weight=self.sample_weight)

    def can_show(self, slip: StepSlip) -> bool:
        if slip.code == "observed-entries":
            return self.covariance not in ("full", "tied")
        return super().can_show(slip)

    def blame(self, step: Step, theory: Theory) -> tuple[str | None, str]:
        """A right posterior does not clear the rest of this E-step."""
        whole = ~self.missing.any(axis=0)
        stage, reason = super().blame(step, theory)
        if stage == E_STEP or stage is None:
            return stage, reason
        if not whole.any():
            return None, ""
        w = step.worked(theory)
        off = [abs(found - wanted) for found, wanted in zip(w.after, w.result, strict=True)]
        there = max(off[0].max(), off[1][:, whole].max(), off[2][:, whole][:, :, whole].max())
        if there < SHARP * max(part.max() for part in off):
            return E_STEP, GAPS_ONLY
        return stage, reason
