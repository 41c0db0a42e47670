"""Check a loop for the paper's models, one iteration at a time.

Each iterate is judged on the M-step that follows from the user's own previous iterate. Errors do
not pile up that way, so the first iterate that fails is the first that is wrong.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any

import numpy as np

from regem_cvx.checks import efforts, engine
from regem_cvx.checks.base import Attempt, Check, Settings
from regem_cvx.checks.calls import Answer, Caller, name_of, parameters, require_callable
from regem_cvx.checks.child import calling
from regem_cvx.checks.findings import Finding, Findings, merged
from regem_cvx.checks.naming import Slip, Theory
from regem_cvx.checks.paper.cases import Case, with_schedule
from regem_cvx.checks.paper.slips import of_the_loop
from regem_cvx.checks.report import CheckReport
from regem_cvx.checks.solver import experiments
from regem_cvx.checks.solver.families import family_of
from regem_cvx.checks.solver.judge import judge, legend, worst
from regem_cvx.checks.solver.optimality import LeastSquaresMiss
from regem_cvx.checks.solver.running import CANNOT_TELL
from regem_cvx.checks.solver.together import of_all_answers
from regem_cvx.inputs import Array
from regem_cvx.losses import SquaredDistance

IN_THE_E_STEP = Finding(
    "e-step",
    "The fault is in the E-step, though it is none that we know: the same run is right when the "
    "E-step has nothing to do. Compare its output with model.posterior(beta).",
    stage="E-step",
)
CLOSED_FORM = Finding(
    "unknown",
    "Its iterate is not the soft threshold of the E-step's weighted mean, by no slip that we know. "
    "Compare it with model.m_step(beta, lam).",
)
OTHER_MODELS = (
    "That is for the paper's models, whose one parameter is beta. For EM with weights or "
    'variances to fit, name the model, such as "gaussian-mixture"'
)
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
    callback: engine.Callback,
    progress: engine.Progress = None,
) -> CheckReport:
    """See `check_em`. Each model has an E-step, and often a solver, of its own, so is run apart."""
    function = em if regularized else with_schedule(em)
    try:
        require_callable("em", function, list(cases[0].arguments()))
    except ValueError as error:
        raise ValueError(f"{error}. {OTHER_MODELS}") from None
    variant = ", resample=True" if cases[0].resample else ""
    variant += "" if regularized else ", regularized=False"
    where = {"seed": seed, "variant": variant, "function": name_of(em), "tier": tier}
    options = {name: parameter.default for name, parameter in parameters(function).items()}
    of_solver = {name: value for name, value in options.items() if name not in list(options)[:7]}
    with calling(function, timeout) as caller:
        reports = [
            engine.run(_Loop(caller, list(own), tier, where, of_solver), callback, progress)
            for _, own in groupby(cases, lambda case: case.experiment)
        ]
    return _together(reports)


def _together(reports: Sequence[CheckReport]) -> CheckReport:
    return replace(
        reports[0],
        results=tuple(result for report in reports for result in report.results),
        diagnoses=merged(finding for report in reports for finding in report.diagnoses),
        reproduce=next((report.reproduce for report in reports if report.reproduce), ""),
        notes=merged(note for report in reports for note in report.notes),
    )


@dataclass(frozen=True, eq=False)
class _Misses(LeastSquaresMiss):
    """The first iterate of a run that misses. A theory must reproduce the `later` ones too."""

    later: Sequence[LeastSquaresMiss] = ()

    def slips(self) -> Sequence[Slip]:
        family = family_of(self.given.regularizer)
        of_solver = (replace(s, stage="M-step", common=False) for s in family.slips(self))
        return [*of_the_loop(self.problem.case), *of_solver]  # type: ignore[attr-defined]

    def offsets(self, theory: Theory) -> Array:
        each = [LeastSquaresMiss.offsets(miss, theory) for miss in (self, *self.later)]
        return np.concatenate(each) / np.sqrt(len(each))


@dataclass
class _Loop(Check):
    caller: Caller
    problems: list[Case] = field()
    tier: str = field()
    where: dict[str, Any]
    options: dict[str, Any]

    def __post_init__(self) -> None:
        self.title = f"EM loop {self.where['function']}"
        self.efforts = efforts.efforts(self.options)
        self._latest: dict[Case, Attempt] = {}

    def attempt(self, problem: Case, settings: Settings | None = None) -> Attempt:
        """The first iteration that departs stands for the run; or else the worst."""
        steps = self._steps(problem, settings or {})
        chosen = worst(steps)
        result = max((step.result for step in steps), key=lambda result: result.excess or 0.0)
        if chosen.result.status in ("failed", "inconclusive"):
            t = chosen.problem.t
            detail = f"iteration {t}: {chosen.result.detail}"
            result = replace(chosen.result, iteration=t, detail=detail)
        miss = None
        if isinstance(first := chosen.miss, LeastSquaresMiss):
            later = [s.miss for s in steps if isinstance(s.miss, LeastSquaresMiss)][1:]
            miss = _Misses(first.problem, first.given, first.beta, None, later)
        self._latest[problem] = Attempt(problem, chosen.answer, result, miss)
        return self._latest[problem]

    def locate(self, attempt: Attempt) -> Finding | None:
        assert isinstance(attempt.miss, _Misses)
        step = attempt.miss.problem
        finding = experiments.shown_by_the_answer(replace(attempt, problem=step))
        if finding is None and step.orthogonal:  # a closed form cannot have stopped early
            finding = experiments.at_another_lam(replace(attempt, problem=step))
        if finding is None and self._is_in_the_e_step():
            return IN_THE_E_STEP
        if finding is None and isinstance(step.step.loss, SquaredDistance):
            return CLOSED_FORM
        finding = finding or experiments.warned(attempt)
        stages = {"lambda-varies": "schedule", "not-converged": "M-step"}
        return finding and replace(finding, stage=stages.get(finding.code))

    def undecided(self) -> str:
        return (
            f"{CANNOT_TELL} To settle that, check its M-step's solver alone with check_solver, or "
            "give the function optional arguments named max_iter and tol for that solver."
        )

    def reproduce(self, attempt: Attempt) -> str:
        t = attempt.result.iteration or 1
        return REPRODUCE.format(name=attempt.problem.name, t=t, before=t - 1, **self.where)

    def go_further(self, attempts: Sequence[Attempt], found: Findings) -> None:
        of_all_answers([a for a in attempts if a.answer.beta is not None], self.tier, found)

    def shortfall(self, attempts: Sequence[Attempt]) -> str:
        return ""  # a loop may be written for some of the models only

    def particulars(self) -> dict[str, Any]:
        return {"legend": legend(self.tier)}

    def _steps(self, case: Case, settings: Settings) -> list[Attempt]:
        """Judge each iterate in turn, up to the first that cannot be measured."""

        def call(arguments: dict[str, Any], keywords: dict[str, Any]) -> Answer:
            return self.caller(arguments, {**keywords, **settings})

        steps = []
        previous = case.beta0
        for t, answer in enumerate(case.answers(call), start=1):
            if answer.trouble == "not-finite" and case.extreme:
                answer = replace(answer, trouble="overflow")
            steps.append(judge(case.iteration(t, previous), answer, self.tier))
            if answer.beta is None or answer.trouble == "wrong-shape":
                break
            previous = answer.beta
        return steps

    def _is_in_the_e_step(self) -> bool:
        """Whether the control is solved far better than the run that it was made from."""
        results = {case: attempt.result for case, attempt in self._latest.items()}
        control = next((r for case, r in results.items() if case.control), None)
        twin = next((r for case, r in results.items() if case.name == case.experiment), None)
        if not (control and twin and control.status == "passed" and twin.status == "failed"):
            return False
        return (twin.excess or 0.0) > 1e4 * (control.excess or 0.0)
