"""Check the log-likelihood that a program reports."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from regem_cvx.checks.em.guards import AMOUNTS, is_guard
from regem_cvx.checks.em.step import Step, Working
from regem_cvx.checks.em.stopping import gain
from regem_cvx.checks.findings import Finding
from regem_cvx.checks.naming import Miss, Slip, Theory, left, name
from regem_cvx.inputs import Array

CLOSE = 1e-4  # for each row
NEAR = 1e-2
STAGE = "log-likelihood"
RIGHT = "It should be the sum, or the mean, over the rows of the log of each row's density."
UNLESS = "If that number is not meant as the log-likelihood, do not return it."


def _instead(message: str, rows: Callable[[Working], Any]) -> Slip:
    """Another term for each row. `w` has the true `rows`, and the `constant` of each."""
    return Slip(STAGE, message, {"rows": lambda _, w, a: rows(w)})


def _total(terms: Array) -> Array:
    return np.logaddexp.reduce(terms, axis=1)


Q = "That is the M-step's objective, the expected log joint, under the {} posterior."
SLIPS = [
    _instead("Its normaliser lacks the constant (2 pi)^(d/2).", lambda w: w.rows + w.constant),
    _instead(
        "Its normaliser has sqrt(2 pi) for (2 pi)^(d/2).",
        lambda w: w.rows + w.constant - np.log(2 * np.pi) / 2,
    ),
    _instead("It takes logarithms to base 2.", lambda w: w.rows / np.log(2)),
    _instead("It takes logarithms to base 10.", lambda w: w.rows / np.log(10)),
    _instead("It leaves out the weights.", lambda w: _total(w.log_joint - w.prior)),
    _instead("It adds up logs over the components.", lambda w: w.log_joint.sum(axis=1)),
    _instead("It takes only each row's likeliest component.", lambda w: w.log_joint.max(axis=1)),
    _instead(Q.format("current"), lambda w: (w.r * w.log_joint).sum(axis=1)),
    _instead(Q.format("previous"), lambda w: (w.last_r * w.log_joint).sum(axis=1)),
    _instead(
        "It averages the log densities by the posterior.",
        lambda w: (w.r * (w.log_joint - w.prior)).sum(axis=1),
    ),
    _instead("It sums the densities, and takes no log.", lambda w: np.exp(w.rows)),
    _instead(
        "It sums the posterior after normalising it, which gives log 1.", lambda w: 0 * w.rows
    ),
    _instead("It ignores sample_weight.", lambda w: w.rows / w.problem.u),
]
GUARD = Slip("guard", "", {"rows": lambda rows, w, a: np.logaddexp(rows, np.log(a))})


@dataclass(frozen=True, eq=False)
class Reported(Miss):
    """It may be a sum or a mean, of either sign, at this iterate or the one before."""

    step: Any
    accepted: Theory

    def slips(self) -> Sequence[Slip]:
        return SLIPS

    def offsets(self, theory: Theory) -> Array:
        """For each row, how far it is from the nearest number that it could be."""
        problem = self.step.problem
        total = problem.u.sum()
        found = self.step.reported * np.array([1, -1])[:, None] * [1, total, problem.n] / total
        values = [problem.u @ self._rows(w, theory) / total for w in self._workings]
        if theory:
            return abs(np.subtract.outer(found, values)).min(keepdims=True).ravel()
        low, high = sorted(values)
        if self.step.t is None:  # the iterate before is unseen
            low -= 30 * abs(gain(self.step, self.accepted))
        found = np.add.outer(found, [0, problem.constant / total])
        return np.maximum(np.maximum(low - found, found - high), 0).min(keepdims=True).ravel()

    def left(self, theory: Theory) -> Array:
        return np.where(self.offsets(theory) <= CLOSE, 0.0, 1.0)

    def _rows(self, w: Working, theory: Theory) -> Array:
        w.rows = _total(w.log_joint)
        w.theory = theory
        return w.at("rows", w.rows)

    @cached_property
    def _workings(self) -> list[Working]:
        problem = self.step.problem
        entries = 1 if problem.has_intercept else np.isfinite(problem.X).sum(axis=1)
        workings = []
        for estimate in (self.step.before, self.step.after):
            workings.append(w := Working(problem, {}, constant=entries * np.log(2 * np.pi) / 2))
            problem.posterior(w, estimate)
            w.last_r = workings[0].r
        return workings


def _can_be_judged(step: Step) -> bool:
    if step.reported is None or step.after is None or step.problem.lam:
        return False
    return bool(np.isfinite(step.problem.noise(step.after)))


def _is_guarded(misses: Sequence[Reported]) -> bool:
    """Whether log(density + a tiny constant) gives each of them, and mostly matters little."""
    if not np.median([miss.offsets({})[0] for miss in misses]) <= NEAR:
        return False
    return any(all(miss.offsets({GUARD: a})[0] <= CLOSE for miss in misses) for a in AMOUNTS)


def _is_another_objective(slip: Slip, amount: float) -> bool:
    if not slip.declares or slip.code == "not-updated" or is_guard(slip, amount):
        return False
    return slip.code != "ridge" or "used" in slip.changes


def misreported(steps: Sequence[Step], accepted: Theory) -> list[Finding]:
    """A program with a penalty or a prior may report what it climbs, so it is not checked."""
    if any(_is_another_objective(slip, amount) for slip, amount in accepted.items()):
        return []
    every = [Reported(step, accepted) for step in steps if _can_be_judged(step)]
    misses = [miss for miss in every if not miss.offsets({})[0] <= CLOSE]
    if not misses or _is_guarded(misses):
        return []
    step = misses[0].step
    true = step.problem.log_likelihood(step.after)
    message = f"It reports {step.reported:.6g} where the log-likelihood is {true:.6g}."
    finding = Finding(STAGE, f"{message} {RIGHT} {UNLESS}", (), STAGE, STAGE)
    theory = name(misses)
    if theory and all(left(miss, theory)[0] < 1 for miss in misses):
        finding = replace(finding, message=f"{message} {next(iter(theory)).message} {RIGHT}")
    elif max(miss.offsets({})[0] for miss in misses) <= NEAR:
        finding = replace(finding, code="imprecise", message=message)
    return [finding.on(miss.step.problem for miss in misses)]
