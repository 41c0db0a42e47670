"""What every check of EM for a built-in model does, however it comes by the steps."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from regem_cvx.checks.base import Attempt, Check, Settings
from regem_cvx.checks.calls import Answer
from regem_cvx.checks.em.attempts import Judged, ended, excused, measured
from regem_cvx.checks.em.battery import Battery, Declaration
from regem_cvx.checks.em.family import Family
from regem_cvx.checks.em.likelihood import misreported
from regem_cvx.checks.em.limits import Limits, limits
from regem_cvx.checks.em.locating import unexplained
from regem_cvx.checks.em.reading import Reading, Terms, read
from regem_cvx.checks.em.remarks import other_covariance, remarks
from regem_cvx.checks.em.runs import FINAL, Manner, Run
from regem_cvx.checks.em.step import SLIGHT, Step
from regem_cvx.checks.findings import Finding, Findings
from regem_cvx.checks.prose import as_python
from regem_cvx.checks.traits import Traits

LEGEND = (
    "The departure is the distance from a true step: weights as ratios, locations in standard "
    "deviations, and covariances after whitening."
)
UNREAD = Answer(None, "wrong-shape", "returned other shapes than on the other problems")
LOOSE = 'Its steps are within {:g} of true ones, so they would pass with tier="loose".'
UNSETTLED = (
    "One more true EM step would still move its last answers. It may be wrong, or it may stop "
    "early. To settle that, give its steps to check_steps; or make it obey n_iter and a seed, and "
    "tighten its tolerance."
)
RERUN = "import regem_cvx as rg\nreport = rg.{}\nassert report.passed, report"


@dataclass(eq=False)
class EMCheck(Check):
    """The plain problems show how to read a program. The others wait until those have gone well."""

    battery: Battery
    tier: str
    _attempts: dict[Any, Judged] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        self.problems = self.battery.chosen
        self.declared: Declaration = self.battery.declared
        self.terms = Terms(self.declared, self.tier)

    @abstractmethod
    def manners(self) -> Iterable[Manner]:
        """The ways of calling that are worth reading answers from, the likeliest first."""

    @abstractmethod
    def run(self, problem: Family, manner: Manner) -> Run: ...

    def evidence(self, run: Any, steps: list[Step]) -> tuple[list[Step], list[Finding]]:
        """The steps that decide a problem, if not these; and the notes that say why."""
        return steps, []

    @cached_property
    def reading(self) -> Reading | None:
        return self.first_reading()

    def first_reading(self) -> Reading | None:
        return read(self._runs, self.terms)

    def attempt(self, problem: Any, settings: Settings | None = None) -> Judged:
        key = problem.name, problem.traits
        if key not in self._attempts:
            self._attempts[key] = self._judged(problem)
        return self._attempts[key]

    def redrawn(self, problem: Any, traits: Traits) -> Family:
        return self.battery.with_traits(problem.name, traits)

    def declaring(self, choices: Mapping[str, Any]) -> Check:
        return replace(self, battery=self.battery.declaring(choices))

    def locate(self, attempt: Any) -> Finding | None:
        return next(iter(self._located(attempt)), None)

    def undecided(self) -> str:
        return UNSETTLED

    def go_further(self, attempts: Sequence[Any], found: Findings) -> None:
        for attempt in attempts:
            own = found.faults if attempt.failed and not attempt.miss else found.notes
            own.extend(note.on([attempt.problem]) for note in attempt.notes)
        found.notes += [f for f in self.limits.findings if f.code not in self.limits.choices]
        self._of_misses([a for a in attempts if a.failed and a.miss], found)
        if self.reading is not None:
            self._of_reading(self.reading, attempts, found)
        if not any(attempt.result.status == "passed" for attempt in attempts):
            assumed = self.battery.family.assumed(self.battery.takes)
            found.notes += [note.on(self.battery.plain) for note in assumed]

    def _of_misses(self, missed: Sequence[Any], found: Findings) -> None:
        if any(fault.code == "unknown" for fault in found.faults):  # one stage may hide the other
            found.faults += [f.on([a.problem]) for a in missed for f in self._located(a)]
        if missed and all(a.miss.is_within("loose") for a in missed) and not found.choices:
            note = Finding("loose-tier", LOOSE.format(SLIGHT))
            found.notes.append(note.on(a.problem for a in missed))

    def _of_reading(self, reading: Reading, attempts: Sequence[Judged], found: Findings) -> None:
        plain = [a.problem for a in attempts if a.steps and a.problem.plain]
        found.notes += [note.on(plain) for note in remarks(reading)]
        right = [step for a in attempts if not a.problem.extreme for step in a.steps]
        if right and not found.faults:
            self._choose(reading, right, found)
        if right and not found.faults:
            self.beyond_steps(reading, right, found)

    def beyond_steps(self, reading: Reading, steps: list[Step], found: Findings) -> None:
        """What else can be wrong in a program whose steps are right."""
        theory = reading.explanation.accepted
        steps = [step for step in steps if step.matches(theory, self.tier)]
        faults, notes = self.battery.family.further(steps, theory, self.tier)
        found.faults += faults + misreported(steps, theory)
        found.notes += notes

    def shortfall(self, attempts: Sequence[Attempt]) -> str:
        plain = [self.attempt(problem) for problem in self.battery.plain]
        unread = [a for a in plain if a.answer.trouble == "wrong-shape"]
        if unread and self.reading is None:
            simplest = min(unread, key=lambda a: (a.problem.K, a.problem.dimension))
            return f"its answers could not be read. It {simplest.answer.detail}"
        if any(a.failed for a in plain):
            return "" if any(a.failed for a in attempts) else "it fails the plain problems"
        return self._too_unsure(plain)

    def _too_unsure(self, plain: Sequence[Attempt]) -> str:
        tried = [a.result for a in plain if a.result.status != "skipped"]
        unsure = [result for result in tried if result.status == "inconclusive"]
        most = len(tried) / 3 if self.battery.data is None else len(tried) - 1
        if unsure and len(unsure) > most:
            return f"{len(unsure)} of {len(tried)} problems show nothing, as {unsure[0].detail}"
        return ""

    def options(self, attempt: Attempt) -> str:
        """The arguments that show it again. What is seen across problems needs them all."""
        names = attempt.problem.name if attempt.failed else "ordinary"
        options = {"problems": names, **self.declared.arguments}
        words = as_python(options | {"tier": self.tier, "seed": self.battery.seed})
        return words if self.battery.data is None else f"{words}, data=data"

    def particulars(self) -> dict[str, Any]:
        return {
            "declaration": self.declared.arguments,
            "measures": ("departure",),
            "legend": LEGEND,
        }

    def best(self, manners: Iterable[Manner]) -> tuple[Manner, bool]:
        """The first that gets the most answers; and whether any has several columns.

        A single column says little, since numpy broadcasts it to whatever it meets.
        """
        wide = [problem for problem in self.battery.plain if problem.dimension > 1]
        counts = {}
        for manner in manners:
            counts[manner] = (self.answers(wide, manner), 0)
            if not counts[manner][0]:
                counts[manner] = (0, self.answers(self.battery.plain, manner))
            if counts[manner] in ((len(wide) or None, 0), (0, len(self.battery.plain))):
                break
        manner = max(counts, key=counts.__getitem__)
        return manner, counts[manner][0] > 0

    def answers(self, problems: Sequence[Family], manner: Manner) -> int:
        """How many of them do not show that the manner is the wrong one."""
        return sum(self.run(problem, manner).probe.trouble in ("", *FINAL) for problem in problems)

    def plain_runs(self, manner: Manner) -> list[Run]:
        return [self.run(problem, manner).retried() for problem in self.battery.plain]

    @cached_property
    def _runs(self) -> list[list[Run]]:
        return [self.plain_runs(manner) for manner in self.manners()]

    @cached_property
    def _plain(self) -> dict[Family, Run]:
        """If no answer can be read, the runs that got furthest."""
        runs = min(self._runs, key=lambda runs: sum(r.probe.trouble == "exception" for r in runs))
        return {run.problem: run for run in (self.reading.runs if self.reading else runs)}

    @cached_property
    def limits(self) -> Limits:
        return limits({p: self._failure(run) for p, run in self._plain.items()}, self.declared)

    def _failure(self, run: Run) -> Answer | None:
        """A collapse is none, if the steps that led to it were true ones."""
        if self.reading is None:
            return run.failure or UNREAD
        if run.failure is None:
            return None if run.typical(self.reading.layout) else UNREAD
        if self.reading.is_sound and not run.problem.extreme and run.collapses(self.reading.layout):
            return None
        return run.failure

    def _judged(self, problem: Family) -> Judged:
        run = self._plain.get(problem)
        if run is None:
            plain = [self.attempt(each).result.status for each in self._plain]
            if "failed" in plain or "passed" not in plain or self.limits.choices:
                return ended(problem, "skipped", "not tried until the plain problems pass")
            run = self.run(problem, next(iter(self._plain.values())).manner).retried()
        failure = self._failure(run)
        if failure and (failure.trouble == "skipped" or problem in self.limits.excused):
            return ended(problem, "skipped", failure.detail)
        if self.reading is None:
            assert failure is not None
            status = "skipped" if failure.trouble == "wrong-shape" else "failed"
            return replace(ended(problem, status, failure.detail), answer=failure)
        attempt = self._measured(run, self.reading)
        if problem.extreme:
            return excused(attempt, failure, run.collapses(self.reading.layout), self.tier)
        if failure is None:
            return attempt
        result = replace(attempt.result, status="failed", detail=failure.detail)
        return replace(attempt, answer=failure, result=result)

    def _measured(self, run: Run, reading: Reading) -> Judged:
        """A problem that is not plain starts from what the plain ones showed, and may show more."""
        explanation = reading.explanation
        if run in reading.evidence:
            steps, notes = self.evidence(run, reading.evidence[run])
        else:
            steps, notes = self.evidence(run, list(run.evidence(reading.layout)))
            accepted = explanation.accepted
            if run.problem.extreme:  # where a guard is no longer slight
                accepted = {s: a for s, a in accepted.items() if not self.terms.is_guard(s, a)}
            explanation = self.terms.explained([steps], accepted)
        stepwise = any(own[0].t for own in reading.sharpest)
        return replace(measured(run.problem, steps, explanation, self.terms, stepwise), notes=notes)

    def _located(self, attempt: Judged) -> list[Finding]:
        """The plain problems are evidence together, so that they tell one story."""
        steps = attempt.steps
        if attempt.problem in self._plain:
            plain = [self.attempt(problem) for problem in self._plain]
            steps = [step for each in plain if each.failed for step in each.steps]
        if not self.terms.departure(attempt.steps, attempt.explanation.theory):
            return []
        return unexplained(steps, attempt.explanation.theory, self.tier)

    def _choose(self, reading: Reading, steps: Sequence[Step], found: Findings) -> None:
        """Sizes and kinds are choices only in a program with no fault, which could mimic one."""
        meant = [f for f in self.limits.findings if f.code in self.limits.choices]
        found.choices |= self.limits.choices
        if finding := other_covariance(reading, steps):
            meant.append(finding)
            found.choices["covariance"] = reading.layout.covariance
        found.meant += meant
        found.faults += meant
