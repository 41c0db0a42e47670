"""A whole program shows nothing but its estimate, so it is run again for each iterate.

From the same seed, its answers for T and for T + 1 iterations must be one true step apart.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from typing import Any

from regem_cvx.checks.calls import Answer
from regem_cvx.checks.em.layouts import Layout
from regem_cvx.checks.em.runs import FINAL, Calls, Run, relabelled, same
from regem_cvx.checks.em.step import SLIGHT, Estimate, Step
from regem_cvx.checks.naming import Theory

EARLY = (1, 2, 3, 4)
LATE = (24, 25)
LONG = 400
SLOWEST = 30  # a variant whose steps are shorter than EM's by more would never be seen to settle
TRIES = 3  # since a right program can draw a start from which a component collapses
BREAKDOWNS = ("not-finite", "exception")


@dataclass(eq=False)
class Iterates(Run):
    """One problem from one seed. Each `retry` has another seed, and another order of rows.

    Attributes
    ----------
    start : where a program that takes a start begins, if not at the problem's own.
    """

    calls: Calls
    seed: int
    retry: int = 0
    start: Estimate | None = None
    _answers: dict[int, Answer] = field(default_factory=dict, init=False)

    rescales = True

    def retried(self) -> "Iterates":
        """The first try that has all its answers, or else this one."""
        run = self
        for retry in range(1, 1 if self.problem.extreme else TRIES):
            if run._first_trouble is None or run.answer(run._first_trouble).trouble in FINAL:
                break
            run = replace(self, retry=retry)
        return run if run._first_trouble is None else self

    def answer(self, n_iter: int) -> Answer:
        if n_iter not in self._answers:
            self._answers[n_iter] = self._asked(n_iter)
        return self._answers[n_iter]

    def estimate(self, n_iter: int, layout: Layout) -> Estimate | None:
        return self.read(self.answer(n_iter), layout)

    @property
    def probe(self) -> Answer:
        return self.answer(self.manner.waits[0] if self._waits else 2)

    @property
    def sample(self) -> Answer:
        answered = (self.answer(t) for t in self.times[:2] if t != self._first_trouble)
        return self.probe if not self.probe.trouble else next(answered, self.probe)

    @cached_property
    def times(self) -> tuple[int, ...]:
        """The numbers of iterations that are asked for. Some loops have no answer after one."""
        if self.manner.waits:
            return self.manner.waits[:1] if self._waits else (2,)
        if self.probe.trouble in FINAL:
            return (2,)
        times: tuple[int, ...] = EARLY if self.problem.plain else EARLY[:3]
        if self.answer(1).trouble not in ("", *FINAL) and not self.probe.trouble:
            times = times[1:]
        return times + LATE if self.manner.late and self.problem.late else times

    @cached_property
    def failure(self) -> Answer | None:
        """With the place where numpy first makes a NaN, if it does."""
        if (t := self._first_trouble) is None:
            return None
        answer = self.answer(t)
        if answer.trouble in BREAKDOWNS:
            wary = self._asked(t, wary=True)
            if wary.trouble == "exception" and wary.detail != answer.detail:
                earlier = f"With numpy's warnings as errors, it {wary.detail}"
                return replace(answer, detail=f"{answer.detail.rstrip('.')}. {earlier}")
        return answer

    @cached_property
    def repeatable(self) -> bool:
        """Whether the same call gives the same answer."""
        for t in EARLY[:2]:
            if self.probe.trouble or self.answer(t).trouble:
                continue
            again = self._asked(t, again=True)
            places = next(self.layouts()).places
            first, second = (
                [part for j, part in enumerate(answer.parts) if j in places]
                for answer in (self.answer(t), again)
            )
            if not (again.trouble or same(first, second, tol=1e-5)):
                return False
        return True

    def collapses(self, layout: Layout) -> bool:
        end = self._first_trouble
        if end is None or self.manner.waits or self.answer(end).trouble not in BREAKDOWNS:
            return False
        for t in reversed([t for t in (0, *self.times) if t < end]):
            last = self.estimate(t, layout)
            if last and self.seen(layout).noise(last) < SLIGHT:
                return self.seen(layout).advanced(last, end - t) is None
        return False

    def evidence(self, layout: Layout) -> Iterator[Step]:
        """Its steps; or failing those its end; or if that is no good, its step from the start."""
        if self.manner.waits:
            return filter(None, [self._settled(layout)])
        last = self._first_trouble or self.times[-1] + 1
        steps = self.steps(layout, [t for t in self.times if t < last])
        if first := next(steps, None):
            return chain([first], steps)
        end = None if self._first_trouble else self.end(layout, self.times[-1])
        if end and end.matches({}, "loose") and not end.before.coincide():
            return iter([end])
        return filter(None, [self._first_step(layout, from_given=end is None) or end])

    def _first_step(self, layout: Layout, from_given: bool) -> Step | None:
        """From its answer for no iterations; or else, if `from_given`, from the given start."""
        before = self.estimate(0, layout) if self.probe.trouble not in FINAL else None
        if before is None and from_given and self.manner.form:
            before = layout.read(self.given_start, self.problem)
        return before and self.step(layout, 1, before)

    def steps(self, layout: Layout, times: Sequence[int]) -> Iterator[Step]:
        """Those between neighbours among `times`."""
        each = (self.step(layout, t, self.estimate(t - 1, layout)) for t in times if t - 1 in times)
        return filter(None, each)

    def step(self, layout: Layout, t: int, before: Estimate | None) -> Step | None:
        """Iteration t, if it can be judged. One that changes nothing was not done."""
        after = self.estimate(t, layout)
        if before is None or after is None or same(before, after):
            return None
        step = Step(self.seen(layout), before, after, t, self._reported(t, layout))
        return relabelled(step) if step.usable else None

    def end(self, layout: Layout, n_iter: int = LONG) -> Step | None:
        """Its answer after many iterations, which should be a fixed point."""
        if (last := self.estimate(n_iter, layout)) is None:
            return None
        step = Step(self.seen(layout), last, last, None, self._reported(n_iter, layout))
        return step if step.usable else None

    def is_stuck(self, layout: Layout, theory: Theory) -> bool:
        """Whether it has all but come to rest, at a point from which a true step goes on."""
        step = self.step(layout, LATE[1], self.estimate(LATE[0], layout))
        if step is None or step.after is None or step.matches(theory, "loose"):
            return False
        moved = max(abs(part).max() for part in step.without_units(step.after, step.before))
        return bool(SLOWEST * moved < step.size(theory))

    def is_over(self, n_iter: int, layout: Layout, later: int = LONG) -> bool:
        """Whether it has the same answer after so many iterations as it has later."""
        return same(self.estimate(n_iter, layout), self.estimate(later, layout))

    @cached_property
    def given_start(self) -> Any:
        if not (self.manner.form or self.manner.posterior):
            return None
        start = self.start or self.problem.starts[0]
        if self.manner.form:
            flat = self.manner.flat and self.problem.dimension == 1
            return self.manner.form.write(start, self.problem, flat)
        r = self.problem.expectations(start)["r"]
        return r if self.manner.posterior == "nk" else r.T

    @property
    def _waits(self) -> bool:
        """An extreme problem is not worth many iterations, if the program answers without."""
        return bool(self.manner.waits) and (self.manner.waits[0] > LONG or not self.problem.extreme)

    @cached_property
    def _first_trouble(self) -> int | None:
        return next((t for t in self.times if self.answer(t).trouble), None)

    def _settled(self, layout: Layout) -> Step | None:
        """Its end, after as many waits as bring it nearer to a fixed point."""
        end = self.end(layout, self.times[0])
        for n_iter in self.manner.waits[1:] if self._waits else ():
            if end is None or end.size({}) < SLIGHT / 100:
                break
            last = end.size({})
            end = self.end(layout, n_iter)
            if end and abs(end.size({}) - last) < min(last / 20, SLIGHT):
                break
        return end

    def _reported(self, n_iter: int, layout: Layout) -> float | None:
        return layout.log_likelihood(self.answer(n_iter).parts, self.problem)

    def _asked(self, n_iter: int, wary: bool = False, again: bool | None = None) -> Answer:
        counts = "n_iter" in self.calls.function.roles
        answer = self.calls(
            self.problem,
            self.manner,
            0 if self.manner.posterior else self.retry,
            n_iter=n_iter if counts else None,
            start=self.given_start,
            seed=(TRIES * self.seed + self.retry) % 2**32,
            wary=wary or not (self.problem.plain or counts),
            again=again,  # which no function takes, and which makes this another call
        )
        return self.inspected(answer)
