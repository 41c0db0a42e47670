"""The check of a whole program, which may also restart, damp its steps or stop by itself."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from regem_cvx.checks.base import Attempt
from regem_cvx.checks.em.family import Family
from regem_cvx.checks.em.iterates import LONG, Iterates
from regem_cvx.checks.em.judging import RERUN, EMCheck
from regem_cvx.checks.em.layouts import forms
from regem_cvx.checks.em.reading import Reading, read
from regem_cvx.checks.em.runs import Calls, Manner
from regem_cvx.checks.em.step import SLIGHT, Step
from regem_cvx.checks.em.stopping import UNFINISHED, gain, judge_stopping
from regem_cvx.checks.findings import Finding, Findings
from regem_cvx.checks.naming import Theory

PATIENCE = (LONG // 4, LONG, 5 * LONG)  # the iterations that a variant of EM is given to settle
AMPLE = 10_000  # those for a program that answers only once it has converged
WEAKER = (
    "Only the weaker test could be run, since {}: its last answer must be a fixed point of EM. "
    "That misses slips of under about 0.1%, and says nothing of the way there."
)
VARIANT = (
    "Its iterations are not single EM steps, but it ends at a fixed point of EM, so only that "
    "weaker test applies. It may keep the best of several starts, or damp or speed up its steps."
)
RESTARTS = (
    "Its answer sometimes jumps to a likelier one, as when the best of several starts is kept. "
    "Between the jumps, its iterations are true EM steps."
)
STAYS = "It stops short of a fixed point, but stays at one when it is started there."
START = "Its first iteration is not one EM step from `start`. {} The later ones are right."
MODIFIES = "It {}. Each call here gets a copy, but a caller's own would be changed."


@dataclass(eq=False)
class ProgramCheck(EMCheck):
    calls: Calls

    def __post_init__(self) -> None:
        super().__post_init__()
        self.title = f"EM program {self.calls.function.label}, {self.battery.model}"

    def reproduce(self, attempt: Attempt) -> str:
        arguments = f"{self.calls.function.name}, {self.battery.model!r}, {self.options(attempt)}"
        return RERUN.format(f"check_em({arguments})")

    def run(self, problem: Family, manner: Manner) -> Iterates:
        unweighted = "fixed-weights" in self.declared.allow
        return Iterates(problem, manner, unweighted, self.calls, self.battery.seed)

    def manners(self) -> Iterator[Manner]:
        manner, wide = self.best(self._options())
        plain = self.battery.plain
        if not self.answers(plain, manner) and self._is_impatient(plain[0], manner):
            manner = replace(manner, waits=(AMPLE,))
        for flat in [manner.flat] if wide else [manner.flat, not manner.flat]:
            each = replace(manner, flat=flat)
            runs = (self.run(problem, each) for problem in plain)
            stepwise = each.waits or (self._counts and all(run.repeatable for run in runs))
            yield each if stepwise else replace(each, waits=(LONG,))

    def first_reading(self) -> Reading | None:
        """Late iterations cost most, so they are asked for only if the early ones show no fault."""
        early = super().first_reading()
        if early is None or early.runs[0].manner.waits or early.explanation.named:
            return early
        steps = [step for each in early.sharpest for step in each if step.t]
        if steps and not any(step.matches(early.explanation.accepted, "loose") for step in steps):
            return early
        return read([self.plain_runs(replace(early.runs[0].manner, late=True))], self.terms)

    @cached_property
    def reading(self) -> Reading | None:
        """Steps that depart by no known slip are no fault if they lead to a fixed point of EM."""
        reading = self.first_reading()
        if reading is None or reading.explanation.named:
            return reading
        return self._at_the_ends(reading) or reading

    def _at_the_ends(self, reading: Reading) -> Reading | None:
        """The reading of its last answers, if they are fixed points though its steps depart."""
        theory = reading.explanation.accepted
        sizes = self._departures(reading)
        manner = replace(reading.runs[0].manner, waits=PATIENCE)
        patient = {run: replace(run, manner=manner) for run in reading.runs}
        for run in sorted(sizes, key=lambda run: run.problem.n * run.problem.K):
            if run.failure or run.is_stuck(reading.layout, theory):
                return None
            end = next(patient[run].evidence(reading.layout), None)
            if end is None or not end.size(theory) < sizes[run] / 10:
                return None
        ends = Reading(list(patient.values()), reading.layout, self.terms)
        if not sizes or 2 * sum(end.telling for end in ends.firsts) < len(ends.firsts):
            return None
        settled = all(end.matches(ends.explanation.theory, self.tier) for end in ends.firsts)
        return ends if settled and all(slip.declares for slip in ends.explanation.named) else None

    def _departures(self, reading: Reading) -> dict[Any, float]:
        """Of each run that has a step which is no true one."""
        theory = reading.explanation.accepted
        sizes = {}
        for run, steps in reading.evidence.items():
            miss = self.terms.departure(self._past_jumps(run, steps, reading) or steps, theory)
            if miss and miss.step.t:
                sizes[run] = miss.step.size(theory)
        return sizes

    def evidence(self, run: Iterates, steps: list[Step]) -> tuple[list[Step], list[Finding]]:
        assert self.reading is not None
        if later := self._past_jumps(run, steps, self.reading):
            return later, [Finding("restarts", RESTARTS)]
        if not steps or steps[0].t or not run.problem.plain:
            return steps, []
        if run.manner.waits == PATIENCE:
            return steps, [Finding("same-fixed-points", VARIANT)]
        notes = [Finding("weaker-test", WEAKER.format(self._why_weaker(run.manner)))]
        if end := self._from_a_fixed_point(run, steps[0], self.reading):
            return [end], [*notes, Finding("given-fixed-point", STAYS)]
        return steps, notes

    def go_further(self, attempts: Sequence[Any], found: Findings) -> None:
        super().go_further(attempts, found)
        if self.calls.modified:
            note = Finding("modified-input", MODIFIES.format(self.calls.modified))
            found.notes.append(note.on(self.battery.plain))

    def beyond_steps(self, reading: Reading, steps: list[Step], found: Findings) -> None:
        super().beyond_steps(reading, steps, found)
        runs: list[Any] = [run for run, own in reading.evidence.items() if own and not run.failure]
        jumps = any(note.code == "restarts" for note in found.notes)
        if jumps or not any(step.t for step in steps):
            return
        theory = reading.explanation.accepted
        judge_stopping([r for r in runs if not r.problem.lam], reading.layout, theory, found)
        found.notes += filter(None, (self._misstart(run, reading, theory) for run in runs))

    @property
    def _counts(self) -> bool:
        return "n_iter" in self.calls.function.roles

    def _options(self) -> Iterator[Manner]:
        family = self.battery.family
        starts = [Manner()]
        if "start" in self.calls.function.roles:
            given = [Manner(form=form) for form in forms(family)]
            given += [Manner(posterior=axes) for axes in ("nk", "kn") if family.quantities[0]]
            starts = given if self.calls.function.needs("start") else given + starts
        types = (False, True) if family.has_counts else (False,)
        for integers, flat, manner in product(types, (False, True), starts):
            yield replace(manner, flat=flat, integers=integers)

    def _is_impatient(self, problem: Family, manner: Manner) -> bool:
        """Whether it raises an error after a few iterations, and answers after many."""
        run = self.run(problem, manner)
        return run.probe.trouble == "exception" and not run.answer(PATIENCE[-1]).trouble

    def _why_weaker(self, manner: Manner) -> str:
        if not self._counts:
            return "it takes no n_iter"
        if manner.waits == (AMPLE,):
            return "it answers only once it has converged"
        return "it cannot be seeded" if manner.waits else "more iterations change nothing"

    def _past_jumps(self, run: Any, steps: list[Step], reading: Reading) -> list[Step]:
        """A true step after the last departure, if every departure was a jump to a likelier fit."""
        theory, named = reading.explanation
        every = [step for each in reading.sharpest for step in each]
        if named or 5 * sum(step.matches(theory, self.tier) for step in every) < len(every):
            return []
        off = [step for step in steps if not step.matches(theory, self.tier)]
        if not (off and off[-1].t and all(_is_jump(step, theory) for step in off)):
            return []
        later = run.steps(reading.layout, range(off[-1].t, off[-1].t + 9))
        return next(([s] for s in later if s.matches(theory, self.tier) and s.telling), [])

    def _from_a_fixed_point(self, run: Iterates, end: Step, reading: Reading) -> Step | None:
        """However early a right program stops, it does not leave a fixed point."""
        theory = reading.explanation.accepted
        if end.matches(theory, self.tier) or run.given_start is None or run.problem.lam:
            return None
        if reading.explanation.named or not 0 < gain(end, theory) < UNFINISHED:
            return None
        if (start := end.problem.advanced(end.before, LONG)) is None:
            return None
        again = replace(run, start=start).end(reading.layout)
        return again if again and again.matches(theory, self.tier) else None

    def _misstart(self, run: Iterates, reading: Reading, theory: Theory) -> Finding | None:
        """How a start is read is the program's own affair, so this is only a note."""
        first = run.estimate(1, reading.layout)
        if first is None or run.manner.form is None or reading.layout.units:
            return None
        either = (run.manner.form, reading.layout)
        starts = list(filter(None, (x.read(run.given_start, run.problem) for x in either)))
        steps = filter(None, (run.step(reading.layout, 1, start) for start in starts))
        if any(step.matches(theory, self.tier) for step in steps):
            return None
        idle = all(map(np.allclose, starts[0], first))
        how = "It does one iteration too few." if idle else "It may ignore or alter it."
        return Finding("start", START.format(how)).on([run.problem])


def _is_jump(step: Any, theory: Theory) -> bool:
    before, after = map(step.problem.log_likelihood, (step.before, step.after))
    return after >= before and step.size(theory) > SLIGHT
