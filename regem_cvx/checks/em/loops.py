"""Check a loop for the paper's models, one iteration at a time.

Each iterate is judged on the M-step that follows from the user's own previous iterate. Errors do
not pile up that way, so the first iterate that fails is the first that is wrong.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from regem_cvx.checks.calls import Caller, name_of, require_callable
from regem_cvx.checks.child import calling
from regem_cvx.checks.diagnosis import diagnose, merged
from regem_cvx.checks.diagnosis.conventions import IF_MEANT
from regem_cvx.checks.em.cases import Case, with_schedule
from regem_cvx.checks.em.faults import em_faults
from regem_cvx.checks.grading import Attempt, conclude, judge
from regem_cvx.checks.report import CheckReport, Finding, Result
from regem_cvx.checks.tiers import as_tier

UNEXPLAINED = ("unknown", "imprecise", "edge-case")
IN_THE_E_STEP = (
    "The fault is in the E-step, though it is none that we know: the same run is right when the "
    "E-step has nothing to do. Compare its output with model.posterior(beta)."
)
OTHER_MODELS = (
    "That is for the paper's models, whose one parameter is beta. For EM with weights or "
    'variances to fit, name the model "gaussian-mixture", "regression-mixture" or '
    '"incomplete-normal"'
)
MISCOUNTED = "The first iterate returned is beta^{}. Do exactly n_iter iterations."
REPRODUCE = """\
from regem_cvx.testing import assert_optimal, em_battery
case = em_battery(seed={seed}{variant})[{name!r}]
betas = case.iterates({function})
assert_optimal(case.iteration({t}, betas[{before}]).step, betas[{t}], tier={tier!r})"""


def check_loop(
    em: Callable[..., Any],
    cases: Sequence[Case],
    regularized: bool,
    timeout: float | None,
    tier: str,
    seed: int,
    callback: Callable[[Result], object] | None,
) -> CheckReport:
    """See `check_em`."""
    function = em if regularized else with_schedule(em)
    try:
        require_callable("em", function, list(cases[0].arguments()))
    except ValueError as error:
        raise ValueError(f"{error}. {OTHER_MODELS}") from None
    runs = {}
    with calling(function, timeout) as caller:
        for case in cases:
            runs[case] = _attempts(caller, case, tier)
            if callback is not None:
                callback(_summary([attempt.result for attempt in runs[case]]))

    attempts = [attempt for run in runs.values() for attempt in run]
    by_step, findings = conclude(attempts, _diagnose(runs, tier))
    results = [_summary(list(steps)) for _, steps in groupby(by_step, lambda step: step.name)]
    failed = [(c, r) for c, r in zip(cases, results, strict=True) if r.status == "failed"]
    lines = ""
    if failed:
        case, result = min(failed, key=lambda f: (f[0].extreme, f[0].arguments()["X"].size))
        t = result.iteration or 1
        where = {"seed": seed, "name": case.name, "before": t - 1, "t": t, "tier": tier}
        variant = ", resample=True" * case.resample + ", regularized=False" * (not regularized)
        lines = REPRODUCE.format(function=name_of(em), variant=variant, **where)
    return CheckReport(f"EM loop {name_of(em)}", tier, tuple(results), findings, lines)


def _attempts(em: Caller, case: Case, tier: str) -> list[Attempt]:
    """Judge each iterate in turn, up to the first that cannot be measured."""
    attempts, previous = [], case.beta0
    for t, answer in enumerate(case.answers(em), start=1):
        if answer.trouble == "not-finite" and case.extreme:
            answer = replace(answer, trouble="overflow")
        attempts.append(judge(case.iteration(t, previous), answer, tier))
        if answer.beta is None or answer.trouble == "wrong-shape":
            break
        previous = answer.beta
    return attempts


def _summary(steps: Sequence[Result]) -> Result:
    """The first step that departs, or else the worst."""
    for status in ("failed", "inconclusive"):
        for t, step in enumerate(steps, start=1):
            if step.status == status:
                return replace(step, iteration=t, detail=f"iteration {t}: {step.detail}")
    return max(steps, key=lambda step: step.excess or 0.0)


def _diagnose(runs: dict[Case, list[Attempt]], tier: str) -> list[Finding]:
    """Each model by itself, since each has an E-step, and often a solver, of its own."""
    findings = []
    for _, group in groupby(runs, lambda case: case.experiment):
        own = {case: runs[case] for case in group}
        counts = {_first_iterate(case, run[0], tier) for case, run in own.items()}
        if counts in ({0}, {2}):
            names = tuple(case.name for case in own)
            findings.append(Finding("iteration-count", MISCOUNTED.format(*counts), names))
            continue
        attempts = [attempt for run in own.values() for attempt in run]
        found, _ = diagnose(attempts, tier, em_faults(next(iter(own))))
        findings += [_staged(finding, own) for finding in found]
    return merged(findings)


def _first_iterate(case: Case, first: Attempt, tier: str) -> int:
    """Which iterate the first answer really is. Miscounting looks like a fault of the schedule."""
    beta, best = first.answer.beta, first.problem.reference if first.missed else None
    if beta is None or best is None:
        return 1
    if np.array_equal(beta, case.beta0):
        return 0
    return 2 if case.iteration(2, best).height(beta).meets(as_tier(tier)) else 1


def _staged(finding: Finding, runs: dict[Case, list[Attempt]]) -> Finding:
    """Say which part of the loop is at fault, as far as the evidence goes."""
    if finding.code in ("zero-answer", "single-precision"):  # any stage can bring these about
        return finding
    if finding.code not in UNEXPLAINED:
        stage = "schedule" if finding.code in ("lambda-varies", "lambda-ignored") else "M-step"
        message = finding.message.partition(IF_MEANT)[0]  # an M-step has one objective only
        return replace(finding, message=message, stage=finding.stage or stage)
    worst = {case: _summary([attempt.result for attempt in run]) for case, run in runs.items()}
    control = next((result for case, result in worst.items() if case.control), None)
    twin = next((result for case, result in worst.items() if case.name == case.experiment), None)
    if not (control and twin and control.status == "passed" and twin.status == "failed"):
        return finding
    clear = (twin.excess or 0.0) > 1e4 * (control.excess or 0.0)
    return Finding("e-step", IN_THE_E_STEP, finding.problems, "E-step") if clear else finding
