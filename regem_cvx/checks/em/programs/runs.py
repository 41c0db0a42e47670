"""Ask a program for its answers to one problem, after so many iterations."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from regem_cvx.checks.calls import DIVERGED, Answer, Caller
from regem_cvx.checks.em.programs.layouts import Layout, layouts
from regem_cvx.checks.em.programs.mixtures import MixtureSample, structured
from regem_cvx.checks.em.programs.sample import SLIGHT, Pair, Sample
from regem_cvx.checks.em.programs.subject import Program
from regem_cvx.checks.em.programs.theory import LOCATIONS, Estimate, Theory
from regem_cvx.inputs import Array

EARLY, LATE, LONG, AMPLE = (1, 2, 3, 4), (24, 25), 400, 10_000  # numbers of iterations
ATTEMPTS = 3  # since a right program can draw a start from which a component collapses
FINAL = ("skipped", "timeout", "crash")  # troubles that are not worth a second try


@dataclass
class Asker:
    """How to call one program.

    Attributes
    ----------
    flat : whether to hand over a single column as a vector.
    patient : whether to allow it ample iterations each time, as it refuses to answer sooner.
    """

    program: Program
    caller: Caller
    seed: int
    declared: Theory
    flat: bool = False
    patient: bool = False
    start_form: int = 0  # the last that worked
    modifies: str = ""

    @property
    def counts(self) -> bool:
        """Whether we choose the number of iterations."""
        return self.program.takes("n_iter") and not self.patient

    def run(self, sample: Sample) -> "Run":
        """The first run that gives an answer for each number of iterations, or else the first."""
        run = first = self._started(sample)
        for attempt in range(1, 1 if sample.hazard else ATTEMPTS):
            if run.failure is None or run.failure.trouble in FINAL:
                break
            run = Run(self, sample, run.start, attempt)
        return first if run.failure else run

    def _started(self, sample: Sample) -> "Run":
        """Give it a start in the form that it returns, or failing that, in any that it accepts."""
        if not self.program.takes("start"):
            return Run(self, sample)
        forms = list(start_forms(sample, sample.start, self.declared, self.flat))
        runs = []
        for j in sorted(range(len(forms)), key=lambda j: j != self.start_form):
            runs.append(Run(self, sample, forms[j]))
            answer = runs[-1].answer(2)
            sizes = [part.size for part in answer.parts]
            if not answer.trouble and all(np.size(part) in sizes for part in forms[j]):
                self.start_form = j
                return runs[-1]
            if answer.trouble in FINAL or sample.hazard:
                return runs[-1]
        runs += [] if self.program.needs("start") else [Run(self, sample)]
        return next((run for run in runs if not run.answer(2).trouble), runs[0])


@dataclass(eq=False)
class Run:
    """One problem from one seed. Each `attempt` has another seed and another order of rows."""

    asker: Asker
    sample: Sample
    start: Any = None
    attempt: int = 0
    _answers: dict[int, Answer] = field(default_factory=dict, init=False)

    @cached_property
    def times(self) -> tuple[int, ...]:
        """The numbers of iterations that are asked for. Some loops have no answer after one."""
        if not self.asker.counts:
            return (2,)
        unready = self.answer(1).trouble not in ("", *FINAL) and not self.answer(2).trouble
        early = EARLY[unready:]
        return early[:2] if self.sample.hazard else early + LATE * self.sample.late

    @cached_property
    def failure(self) -> Answer | None:
        """The first answer that holds no estimate."""
        return next((answer for answer in map(self.answer, self.times) if answer.trouble), None)

    def first_nan(self) -> str:
        """A sentence on where its failure begins, if that is a NaN that numpy makes."""
        if self.failure is None or self.failure.trouble not in ("not-finite", "exception"):
            return ""
        t = next(t for t in self.times if self.answer(t).trouble)
        what = self._ask(t, wary=True).detail.partition("FloatingPointError: invalid value ")[2]
        return f" The first NaN is {what}." if what and what not in self.failure.detail else ""

    def collapses(self, layout: Layout) -> bool:
        """Whether true EM fails as well, from its last answer before the failure."""
        if self.failure is None or self.failure.trouble not in ("not-finite", "exception"):
            return False
        end = next(t for t in self.times if self.answer(t).trouble)
        earlier = [t for t in (0, *self.times) if t < end] * self.asker.counts
        for t in reversed(earlier):
            last = self.estimate(t, layout)
            if last and self.sample.noise(last) < SLIGHT:
                later = self.sample.advanced(last, end - t, self.asker.declared)
                return later is None or not self.sample.noise(later) < SLIGHT
        return False

    @property
    def answered(self) -> list[Answer]:
        return [answer for answer in self._answers.values() if not answer.trouble]

    @cached_property
    def repeatable(self) -> bool:
        """Whether the same call gives the same answer."""
        for t in self.times[:2]:
            if (once := self.answer(t)).trouble or (again := self._ask(t)).trouble:
                break
            places = next(layouts(once.parts, self.sample)).places
            first, second = (
                [x.parts[j] for j in places if j < len(x.parts)] for x in (once, again)
            )
            if not _same(first, second, tol=1e-5):
                return False
        return True

    def answer(self, n_iter: int) -> Answer:
        n_iter = n_iter if self.asker.counts else 2
        if n_iter not in self._answers:
            self._answers[n_iter] = self._ask(n_iter)
        return self._answers[n_iter]

    def estimate(self, n_iter: int, layout: Layout) -> Estimate | None:
        answer = self.answer(n_iter)
        return None if answer.trouble else layout.read(answer.parts, self.sample)

    def steps(self, layout: Layout, times: Sequence[int] | None = None) -> list[Pair]:
        """The iterations that can be judged. One that changes nothing was not done."""
        times = times or [t for t in self.times if t in self._answers]
        pairs = (
            self._pair(layout, t, self.estimate(t - 1, layout)) for t in times if t - 1 in times
        )
        return [pair for pair in pairs if pair is not None]

    def evidence(self, layout: Layout, stepwise: bool) -> list[Pair]:
        """Its steps; or failing those its end; or if that is no good, its step from the start."""
        if stepwise and (steps := self.steps(layout)):
            return steps
        end = None if self.failure else self.end(layout, self.times[-1] if stepwise else LONG)
        settled = end and end.matches(Theory(), "loose") and not end.after.coincide()
        if stepwise and not settled:
            before = self.estimate(0, layout)
            if before is None and end is None and isinstance(self.start, tuple):
                before = layout.read(self.start, self.sample)
            end = self._pair(layout, 1, before) or end
        return [end] if end else []

    def end(self, layout: Layout, n_iter: int = LONG) -> Pair | None:
        """Its answer after many iterations, which should be a fixed point."""
        if (last := self.estimate(n_iter, layout)) is None:
            return None
        reported = layout.log_likelihood(self.answer(n_iter).parts, self.sample)
        pair = Pair(self.sample, last, last, None, reported)
        return pair if pair.usable else None

    def stopped(self, layout: Layout) -> bool:
        """Whether its last iteration changed nothing."""
        before, after = (self.estimate(t, layout) for t in (self.times * 2)[-2:])
        return _same(before, after)

    def is_over(self, n_iter: int, layout: Layout) -> bool:
        """Whether it has its final answer after so many iterations."""
        return _same(self.estimate(n_iter, layout), self.estimate(LONG, layout))

    def _pair(self, layout: Layout, t: int, before: Estimate | None) -> Pair | None:
        after = self.estimate(t, layout)
        if before is None or after is None or _same(before, after):
            return None
        pair = Pair(
            self.sample, before, after, t, layout.log_likelihood(self.answer(t).parts, self.sample)
        )
        return _relabelled(pair) if pair.usable else None

    def _ask(self, n_iter: int, wary: bool = False) -> Answer:
        asker, sample = self.asker, self.sample
        rows = np.roll(np.arange(sample.n), 7 * self.attempt)
        given = {
            "X": sample.X[rows, 0] if asker.flat and sample.dimension == 1 else sample.X[rows],
            "y": None if sample.y is None else sample.y[rows],
            "n_components": sample.K,
            "n_iter": AMPLE if asker.patient else n_iter,
            "lam": sample.lam,
            "start": self.start,
            "seed": (ATTEMPTS * asker.seed + self.attempt) % 2**32,
            "wary": wary or (bool(sample.hazard) and not asker.counts),
        }
        answer = asker.caller({}, {k: v for k, v in given.items() if v is not None})
        if answer.trouble == "modified-input":  # each call has its own copy, so no harm is done
            asker.modifies, answer = answer.detail, replace(answer, trouble="", detail="")
        return answer if answer.trouble else _inspected(answer, sample)


def start_forms(sample: Sample, start: Estimate, declared: Theory, flat: bool) -> Iterator[Any]:
    """`start` in each form that programs take one in, the documented one first."""
    if not isinstance(sample, MixtureSample):
        yield sample.parameters(start)
        return
    w, m, S = start

    def spreads(shared: bool, shape: str) -> Any:
        return structured(S * w[:, None, None], w, Theory(shared, shape))

    usual = sample.parameters(Estimate(w, m, spreads(declared.shared, declared.shape)))
    compact = {
        "diagonal": spreads(False, "diagonal").diagonal(axis1=1, axis2=2),
        "spherical": spreads(False, "spherical")[:, 0, 0],
        "tied": spreads(True, "full")[0],
        "tied-diagonal": spreads(True, "diagonal")[0].diagonal(),
        "tied-spherical": spreads(True, "spherical")[0, 0, 0],
    }
    others = [compact[kind] for kind in sorted(compact, key=declared.covariance.__ne__)]
    forms = list(product([w], (m, m.T), (usual[2], *others, usual[2].T)))
    squeezed = [tuple(map(np.squeeze, form)) for form in forms] * (sample.dimension == 1)
    yield from map(usual._make, squeezed + forms if flat else forms + squeezed)
    r = sample.reference.posterior(sample.parameters(start))
    yield from (r, r.T)


def _inspected(answer: Answer, sample: Sample) -> Answer:
    """`answer`, with its trouble named if it holds no finite estimate."""
    layout = next(layouts(answer.parts, sample), None)
    if layout is None:
        shapes = ", ".join(str(part.shape) for part in answer.parts if part.size)
        return replace(answer, trouble="wrong-shape", detail=f"returned the shapes {shapes}")
    largest = np.max([abs(answer.parts[place]).max() for place in layout.places])
    if not largest < DIVERGED:
        what = "NaN" if np.isnan(largest) else f"an entry of {largest:.0e}"
        return replace(answer, trouble="not-finite", detail=f"returned {what}")
    return answer


def _same(a: Sequence[Array] | None, b: Sequence[Array] | None, tol: float = 1e-13) -> bool:
    if a is None or b is None or list(map(np.shape, a)) != list(map(np.shape, b)):
        return False
    return all(abs(x - y).max() <= tol * abs(x).max() for x, y in zip(a, b, strict=True))


def _relabelled(pair: Pair) -> Pair:
    """Some programs sort their components, so that the order can change from step to step."""
    from scipy.optimize import linear_sum_assignment  # slow to import

    if pair.departures(Theory())[LOCATIONS] < SLIGHT:
        return pair
    wanted = pair.scene(Theory()).result.locations
    order = linear_sum_assignment(abs(wanted[:, None] - pair.after.locations).sum(axis=2))[1]
    other = replace(pair, after=Estimate(*(part[order] for part in pair.after)))
    return other if other.departures(Theory())[LOCATIONS] < SLIGHT else pair
