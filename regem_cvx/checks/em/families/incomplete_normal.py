"""One normal, where NaN marks a gap: f(X, n_iter) -> mean, covariance."""

from collections.abc import Collection, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from regem_cvx import classic
from regem_cvx.checks.em.families import gaps, mixing, normal, normal_slips
from regem_cvx.checks.em.family import Size
from regem_cvx.checks.em.slips import E_STEP, M_STEP, POSTERIOR, slip, times, worded
from regem_cvx.checks.em.step import Estimate, Step, Working
from regem_cvx.checks.naming import SHARP, Theory
from regem_cvx.inputs import Array

SKIPS = "It skips the rows that have no gap, {}. They count like any other."
GAPS_ONLY = "The columns that have no gap are right, so the fault is in how it treats the gaps."
EVEN_WHOLE = "It is off even in the columns that have no gap, where the E-step has no say."


def _gappy_rows(value: Array, w: Working, _: float) -> Array:
    return value * w.problem.missing.any(axis=1, keepdims=True)


SLIPS = [
    *gaps.OF_GAPS,
    slip(POSTERIOR, "skipped-rows", SKIPS.format("and leaves zeros there"), completed=_gappy_rows),
    slip(POSTERIOR, "skipped-rows", SKIPS.format("in the sum of squares"), residuals=_gappy_rows),
    slip(
        POSTERIOR,
        "skipped-rows",
        SKIPS.format("in the sums and in the count"),
        u=lambda u, w, a: u * w.problem.missing.any(axis=1),
    ),
    slip(
        POSTERIOR,
        "skipped-rows",
        "It drops every row that has a gap.",
        common=True,
        u=lambda u, w, a: u * ~w.problem.missing.any(axis=1),
        C=times(0),
    ),
    *mixing.OF_LOCATIONS,
    *normal_slips.OF_SPREADS,
    normal_slips.UNCENTRED,
]


class Gaps(gaps.GapFamily):
    named = classic.Normal
    quantities = ("", "mean", "covariance")
    slips = worded(quantities, SLIPS)
    expected = ("completed", "C")
    covariances = ("full",)
    spread_axes = ("dd",)
    confirming = E_STEP

    @classmethod
    def sizes(cls, takes: Collection[str]) -> Sequence[Size]:
        return [(3, 1, 120), (2, 1, 80), (4, 1, 150), (5, 1, 100)]

    @classmethod
    def drawn(cls, rng: np.random.Generator, size: Size, takes: Collection[str]) -> dict[str, Any]:
        d, _, n = size
        X = 1.5 * (rng.normal(size=(n, d)) @ normal.root(rng, d) + rng.normal(size=(n, 1))) + 2
        return {"X": gaps.with_gaps(rng, X)}

    def model(self) -> Any:
        return classic.IncompleteNormal(self.X, sample_weight=self.sample_weight)

    @cached_property
    def starts(self) -> list[Estimate]:
        sd = np.sqrt(self.variances)
        covariance = np.outer(sd, sd) * (np.eye(len(sd)) + 0.3)
        mean = np.nanmean(self.X, axis=0)
        return [
            Estimate(np.ones(1), (mean + shift * sd)[None], size * covariance[None])
            for shift, size in ((0.5, 1.0), (-0.3, 0.6))
        ]

    def uncertainty(self, estimate: Estimate) -> float:
        return float(self.missing.any())

    def blame(self, step: Step, theory: Theory) -> tuple[str | None, str]:
        whole = ~self.missing.any(axis=0)
        if not whole.any():
            return None, ""
        w = step.worked(theory)
        sd = np.sqrt(step.before.spreads[0].diagonal())
        means = abs(w.after.locations - w.result.locations)[0] / sd
        spreads = abs(w.after.spreads - w.result.spreads)[0] / np.outer(sd, sd)
        there = max(means[whole].max(), spreads[whole][:, whole].max())
        if there < SHARP * min(max(means.max(), spreads.max()), 0.1):
            return E_STEP, GAPS_ONLY
        return M_STEP, EVEN_WHOLE
