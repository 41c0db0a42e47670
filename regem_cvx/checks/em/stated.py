"""The check of steps for a `ConvexModel`. An M-step is judged by the Q that it reaches."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from regem_cvx.checks.base import Attempt, Check, Names, Problem, Settings, select
from regem_cvx.checks.calls import Answer, Caller, accepts, name_of, parameters
from regem_cvx.checks.em.judging import RERUN
from regem_cvx.checks.em.runs import finite, misshapen
from regem_cvx.checks.em.slips import E_STEP, M_STEP
from regem_cvx.checks.em.step import LIMITS, SLIGHT
from regem_cvx.checks.findings import Facts, Finding, Findings, Result
from regem_cvx.checks.naming import SHARP, Miss, Slip, Theory
from regem_cvx.checks.prose import as_python
from regem_cvx.errors import ConvergenceError
from regem_cvx.inputs import EPS, Array, as_count, as_number
from regem_cvx.stated import ConvexModel

HEIGHTS = {"loose": 1e-6, "standard": 1e-9, "tight": 1e-11}  # for each row
STAGES = {"e_step": E_STEP, "m_step": M_STEP, "step": None}
LEGEND = (
    "The departure of an E-step is its largest error in a probability. That of the others is how "
    "far the M-step's objective is below its maximum, for each row, or by how much a constraint is "
    "broken."
)
REMARK = "CVXPY's back ends found the M-step's maximum. It is checked, and not proved."
WEIGHTED = "The penalty had the weight lam={:g}."
NO_LAM = (
    "this model has a penalty, so give its weight as lam: the one that is built into your step, or "
    "any positive number if your step has an argument named lam"
)
IMPRECISE = 'It is off by only {:.2g}, so it would pass with tier="loose".'
BELOW = "The M-step's objective is {:.2g} a row below its maximum, "
LOW = BELOW + "and other values of {} alone would raise it."
APART = BELOW + "which has other values of {}."
OUTSIDE = "It breaks a constraint, or leaves the domain of the log joint. It is off in {}."

Point = dict[str, Array]


@dataclass(frozen=True)
class StatedStep:
    """A user's function, which returns its arrays in the order of `names`."""

    function: Callable[..., Any]

    def __call__(self, given: Any, names: Sequence[str], lam: float) -> Any:
        more = {"lam": lam} if "lam" in parameters(self.function) else {}
        value = self.function(given, **more)
        if isinstance(value, Mapping):
            return (np.zeros(0), *(np.array(value[name], float) for name in names if name in value))
        return value if len(names) <= 1 else np.zeros(0)  # the order of a tuple would be a guess


def as_stated_step(argument: str, function: Any) -> StatedStep:
    if not (accepts(function, 0) or accepts(function, 0, lam=0)):
        takes = "posterior" if argument == "m_step" else "parameters"
        raise ValueError(f"for a ConvexModel, {argument} must be a function f({takes})")
    return StatedStep(function)


@dataclass(frozen=True, eq=False)
class Trial(Problem):
    """One function at one `point`, with the true posterior there and the M-step from that."""

    name: str
    function: str
    point: Point
    posterior: Array
    best: Point


@dataclass(frozen=True, eq=False)
class Off(Miss):
    """What a step returned. Nothing is known of the model, so no slip is."""

    found: Any
    telling = False

    def slips(self) -> Sequence[Slip]:
        return ()

    def offsets(self, theory: Theory) -> Array:
        return np.ones(1)


class StatedCheck(Check):
    """The steps are tried on the way from `start`, and where random posteriors lead."""

    def __init__(
        self,
        model: ConvexModel,
        callers: Mapping[str, Caller],
        labels: Mapping[str, Any],
        settings: Mapping[str, Any],
        problems: Names | None,
    ) -> None:
        self.model = model
        self.callers = callers
        self.settings = settings
        self.tier = settings["tier"]
        self.updates = list(callers) != ["e_step"]
        if self.updates and model.has_penalty and "lam" not in settings:
            raise ValueError(NO_LAM)
        self.lam = as_number("lam", settings.get("lam", 0))
        self.names = {argument: name_of(function) for argument, function in labels.items()}
        self.title = f"EM in steps: {' and '.join(self.names.values())}, ConvexModel"
        trials = [
            Trial(f"{function}-{where}", function, point, r, best)
            for where, point, r, best in self._points(settings.get("start"))
            for function in callers
        ]
        self.problems = select(trials, problems)

    def attempt(self, problem: Trial, settings: Settings | None = None) -> Attempt:
        given = {name: value[()] for name, value in problem.point.items()}
        arguments = {
            "given": problem.posterior if problem.function == "m_step" else given,
            "names": [] if problem.function == "e_step" else list(problem.point),
            "lam": self.lam,
        }
        answer, found = _read(self.callers[problem.function](arguments, {}), problem)
        if answer.trouble:
            status = "skipped" if answer.trouble == "skipped" else "failed"
            return Attempt(
                problem, answer, Result(problem.name, status, None, answer.detail, False)
            )
        size, right = self._measured(problem, found, self.tier)
        result = Result(problem.name, "passed", size, "", False)
        if right:
            return Attempt(problem, answer, result)
        facts = self._facts(problem, found)
        result = replace(result, status="failed", detail="not an EM step", facts=facts)
        return Attempt(problem, answer, result, Off(found))

    def locate(self, attempt: Any) -> Finding:
        trial = attempt.problem
        found = attempt.miss.found
        size, slight = self._measured(trial, found, "loose")
        stage = STAGES[trial.function]
        if slight:
            return Finding("imprecise", IMPRECISE.format(size), (), stage)
        if stage != E_STEP:
            names, message = self._variables_off(trial, found)
            return Finding("unknown", message, (), stage, " and ".join(names))
        if abs(found.sum(axis=1) - 1).max() > SLIGHT:
            return Finding("not-normalised", "Its rows do not sum to 1.", (), stage, "posterior")
        return Finding("unknown", f"It is off by up to {size:.2g}.", (), stage, "posterior")

    def go_further(self, attempts: Sequence[Attempt], found: Findings) -> None:
        """A fault in one function must not hide one in the other."""
        located = {name for fault in found.faults for name in fault.problems}
        for function in self.callers:
            missed = [a for a in attempts if a.miss and a.problem.function == function]
            if missed and not located.intersection(a.problem.name for a in missed):
                found.faults.append(self.locate(missed[0]).on([missed[0].problem]))

    def undecided(self) -> str:
        raise NotImplementedError  # since every miss is located

    def reproduce(self, attempt: Attempt) -> str:
        words = [f"{argument}={name}" for argument, name in self.names.items()]
        options = {"problems": attempt.problem.name, **self.settings}
        if options.pop("start", None) is not None:
            words.append("start=start")
        return RERUN.format(f"check_steps(model, {', '.join(words)}, {as_python(options)})")

    def particulars(self) -> dict[str, Any]:
        weight = (WEIGHTED.format(self.lam),) if self.model.has_penalty else ()
        remarks = (*weight, REMARK) if self.updates else ()
        return {"measures": ("departure",), "legend": LEGEND, "remarks": remarks}

    def _points(self, start: Any) -> Iterator[tuple[str, Point, Array, Point]]:
        """Any point but the user's own is passed over if no step follows from it."""
        rng = np.random.default_rng(as_count("seed", self.settings["seed"], minimum=0))
        r = self.model.possible * 1.0
        best = None
        if start is not None:
            r = self.model.posterior(start)
            best = self.model.m_step(r, self.lam, start=start)
            own = {name: np.array(start[name], float).reshape(best[name].shape) for name in best}
            yield "start", own, r, best
            with suppress(ValueError, ConvergenceError):
                yield "next", *self._stepped(best)
        for j in range(1, 4):
            with suppress(*(ValueError, ConvergenceError) if best else ()):
                shares = (r + 0.02) * self.model.possible * rng.exponential(size=r.shape) ** 3
                shares *= rng.uniform(0.3, 1, r.shape[1])
                shares /= shares.sum(axis=1, keepdims=True)
                yield f"random-{j}", *self._stepped(self.model.m_step(shares, self.lam, start=best))

    def _stepped(self, point: Point) -> tuple[Point, Array, Point]:
        r = self.model.posterior(point)
        return point, r, self.model.m_step(r, self.lam, start=point)

    def _measured(self, trial: Trial, found: Any, tier: str) -> tuple[float, bool]:
        """The departure, and whether the tier allows it."""
        if trial.function == "e_step":
            size = float(abs(found - trial.posterior)[self.model.sample_weight > 0].max())
            return size, size <= LIMITS[tier][0]
        if (violation := self.model.violation(found)) > LIMITS[tier][0]:
            return violation, False
        best = self._Q(trial, trial.best)
        height = min(max(best - self._Q(trial, found), 0.0), 1e99)
        return height, height <= HEIGHTS[tier] + 1000 * EPS * abs(best)

    def _Q(self, trial: Trial, point: Point) -> float:
        return float(np.fmax(self.model.Q(point, trial.posterior, self.lam), -np.inf))

    def _variables_off(self, trial: Trial, found: Point) -> tuple[list[str], str]:
        """Those that are not the best, given the others; or else those unlike the true ones."""
        errors = {k: abs(found[k] - x).max() / (abs(x).max() or 1) for k, x in trial.best.items()}
        unlike = [name for name in errors if errors[name] >= SHARP * min(max(errors.values()), 1)]
        value = self._Q(trial, found)
        if self.model.violation(found) > SLIGHT or not np.isfinite(value):
            return unlike, OUTSIDE.format(" and ".join(unlike))
        height = self._Q(trial, trial.best) - value
        names = []
        for name in unlike:
            with suppress(ValueError, ConvergenceError):
                others = {other: found[other] for other in found if other != name}
                better = self.model.m_step(
                    trial.posterior, self.lam, start=trial.point, hold=others
                )
                if self._Q(trial, better) - value > SHARP * height:
                    names.append(name)
        if names:
            return names, LOW.format(height, " or ".join(names))
        return unlike, APART.format(height, " and ".join(unlike))

    def _facts(self, trial: Trial, found: Any) -> Facts:
        pairs = {"posterior": (found, trial.posterior)}
        values = {}
        if trial.function != "e_step":
            pairs = {name: (found[name], trial.best[name]) for name in found}
            values["the M-step's objective"] = self._Q(trial, found)
            values["its maximum"] = self._Q(trial, trial.best)
        name = max(
            pairs, key=lambda k: np.ptp(pairs[k], axis=0).max() / (abs(pairs[k][1]).max() or 1)
        )
        own, true = pairs[name]
        index = np.unravel_index(abs(own - true).argmax(), own.shape)
        entry = f"{name}[{', '.join(map(str, index))}]" if index else name
        values = {entry: float(own[index]), "in a true step": float(true[index]), **values}
        return {name: value for name, value in values.items() if np.isfinite(value)}


def _read(answer: Answer, trial: Trial) -> tuple[Answer, Any]:
    """The answer with any trouble named, and the posterior or the parameters in it."""
    if answer.trouble == "modified-input":  # each call has its own copy
        answer = replace(answer, trouble="", detail="")
    if answer.trouble not in ("", "wrong-shape", "no-answer"):
        return answer, None
    wanted = {"posterior": trial.posterior} if trial.function == "e_step" else trial.point
    parts = [part for part in answer.parts if part.size][: len(wanted)]
    if [part.squeeze().shape for part in parts] != [x.squeeze().shape for x in wanted.values()]:
        shapes = ", ".join(f"{name} {x.shape}" for name, x in wanted.items())
        return misshapen(
            answer, shapes if trial.function == "e_step" else f"a dict of {shapes}"
        ), None
    found = {k: part.reshape(x.shape) for (k, x), part in zip(wanted.items(), parts, strict=True)}
    return finite(answer, parts), found["posterior"] if trial.function == "e_step" else found
