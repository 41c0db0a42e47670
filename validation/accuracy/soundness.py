"""No certified bound may ever be below the truth."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

import regem_cvx as rg
from regem_cvx.display import Table
from regem_cvx.inputs import EPS, Array
from validation.accuracy.forms import FORMS, in_form
from validation.accuracy.problems import planted_step, random_step
from validation.accuracy.truth import Truth, exact, norm

TRUTH_ERROR = 1e-45  # relative to the problem's scale; far below what float64 can express


@dataclass(frozen=True)
class Trial:
    """One candidate's certificate beside its true gap and distance.

    These are raised to one rounding error if they are smaller, and are NaN if not verified.
    """

    seed: int
    norm: str
    candidate: str
    certificate: rg.Certificate
    gap: float
    distance: float
    sound: bool


def _hint(step: rg.MStep) -> Array:
    for tol in (1e-10, 1e-6):
        with suppress(rg.ConvergenceError, ValueError):
            return rg.solve(step, rg.Prox(tol, max_iter=2000)).beta
    return np.zeros(step.shape)


def _candidates(best: Array, unit: float, rng: np.random.Generator) -> dict[str, Array]:
    size, noise = np.linalg.norm(best) or unit, rng.standard_normal((3, *best.shape))
    return {
        "rounded minimiser": best,
        "near, same support": best * (1 + 10 ** rng.uniform(-15, -5) * noise[0]),
        "near, dense": best + size * 10 ** rng.uniform(-15, -5) * noise[1],
        "far": best + size * 10 ** rng.uniform(-2, 3) * noise[2],
        "zero": np.zeros_like(best),
    }


def trials(seeds: Iterable[int], form: str = "") -> Iterator[Trial]:
    """Five candidates on the problem of each seed, which may be posed in one of `FORMS`."""
    for seed in seeds:
        step, model = (planted_step(seed), "planted") if seed % 6 == 5 else random_step(seed)[:2]
        if form:
            step, model = in_form(step, form, seed), form
        truth = Truth(step, _hint(step))
        optimum, minimisers = truth.objective(truth.x), truth.minimisers()
        rng = np.random.default_rng([seed, 1])
        for name, beta in _candidates(truth.rounded(), float(truth.unit), rng).items():
            proof, x = rg.certify(step, beta), exact(beta.ravel())
            gap = truth.objective(x) - optimum  # at most the true gap, even if not verified
            distance = max(norm(x - other) for other in minimisers)
            excess = gap - TRUTH_ERROR * truth.at_zero
            sound = (
                proof.gap >= excess
                and (optimum <= 0 or proof.suboptimality >= excess / optimum)
                and (truth.at_zero == 0 or proof.relative_gap >= excess / truth.at_zero)
                and (not truth.verified or proof.distance >= distance - 1e-30 * truth.unit)
            )
            floors = EPS * truth.at_zero, EPS * (norm(truth.x) or truth.unit)
            known = np.maximum(np.array([gap, distance], float), np.array(floors, float))
            known *= 1 if truth.verified else np.nan
            kind = "l1" if model in ("lasso", "gmm", "mcr") else model
            yield Trial(seed, kind, name, proof, known[0], known[1], sound)


def _tightness(pairs: list[tuple[float, float]]) -> str:
    ratios = [bound / truth for bound, truth in pairs if truth > 0 and np.isfinite(bound)]
    return "{:.3g} / {:.3g}".format(*np.quantile(ratios, [0.5, 0.9])) if ratios else "-"


def report(n_problems: int) -> tuple[Table, bool]:
    done, rows = list(trials(range(n_problems))), []
    done += [trial for form in FORMS for trial in trials(range(n_problems // 16), form)]
    for kind in dict.fromkeys((t.norm, t.candidate) for t in sorted(done, key=lambda t: t.norm)):
        group = [t for t in done if (t.norm, t.candidate) == kind]
        rows.append(
            (
                *kind,
                len(group),
                f"{np.mean([np.isfinite(t.certificate.gap) for t in group]):.0%}",
                _tightness([(t.certificate.gap, t.gap) for t in group]),
                f"{np.mean([np.isfinite(t.certificate.distance) for t in group]):.0%}",
                _tightness([(t.certificate.distance, t.distance) for t in group]),
            )
        )
    unsound = [(t.seed, t.norm, t.candidate) for t in done if not t.sound]
    unverified = len({(t.seed, t.norm) for t in done if np.isnan(t.gap)})
    notes = [
        "Ratios are bound over truth (at least one rounding error): median / 90th percentile.",
        f"{len(unsound)} of {len(done)} certificates fall below the truth {unsound[:10] or ''}",
        f"On {unverified} of {len(done) // 5} problems the truth is unverified: only gaps count.",
    ]
    header = ("norm", "candidate", "count", "gap finite", "ratio", "distance finite", "ratio")
    return Table("Soundness of the certificate", header, rows, notes), not unsound
