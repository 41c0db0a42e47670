"""A program's answers to one problem, however they are got."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from regem_cvx.checks.calls import DIVERGED, Answer, Caller
from regem_cvx.checks.em.family import Family
from regem_cvx.checks.em.functions import Function
from regem_cvx.checks.em.layouts import Layout, documented, layouts, shapes
from regem_cvx.checks.em.slips import LOCATIONS
from regem_cvx.checks.em.step import SLIGHT, Estimate, Step
from regem_cvx.checks.engine import MAX_TIMEOUTS, Progress
from regem_cvx.inputs import Array

FINAL = ("skipped", "timeout", "crash")  # troubles that are not worth a second try
NO_WEIGHTS = 'Return the weights too; or if the model has them fixed, declare allow="fixed-weights"'


@dataclass(frozen=True)
class Manner:
    """One way to call a program.

    Attributes
    ----------
    flat : whether a single column goes in as a vector.
    integers : whether counts go in as integers.
    form : the layout in which parameters go in, if they do.
    posterior : the axes with which a posterior goes in, if one does.
    late : whether to ask for a late iteration, as well as the first few.
    waits : the numbers of iterations to ask for, if only the last answer can be judged.
    """

    flat: bool = False
    integers: bool = False
    form: Layout | None = None
    posterior: str = ""
    late: bool = False
    waits: tuple[int, ...] = ()


@dataclass(eq=False)
class Calls:
    """The calls to one function, of which none is made twice.

    Attributes
    ----------
    modified : what it did to its input, if anything. Each call has a copy, so no harm is done.
    """

    function: Function
    caller: Caller
    progress: Progress = None
    modified: str = ""
    _answers: dict[Any, Answer] = field(default_factory=dict)
    _timeouts: list[Answer] = field(default_factory=list)  # the latest in a row

    def __call__(self, problem: Family, manner: Manner, order: int = 0, **rest: Any) -> Answer:
        """Its answer for the data, with the rows in that `order`, and the `rest`."""
        given = _data(problem, manner, np.roll(np.arange(problem.n), 7 * order)) | rest
        if problem.sample_weight is None and not self.function.needs("sample_weight"):
            del given["sample_weight"]
        given = {role: value for role, value in given.items() if value is not None}
        key = tuple((role, _digest(value)) for role, value in given.items())
        if key not in self._answers:
            if self.progress is not None:
                self.progress(f"running {self.function.label} on {problem.name}")
            self._answers[key] = self._called(given)
        return self._answers[key]

    def _called(self, given: dict[str, Any]) -> Answer:
        if len(self._timeouts) == MAX_TIMEOUTS:
            return self._timeouts[0]
        answer = self.caller({}, given)
        self._timeouts = [*self._timeouts, answer] if answer.trouble == "timeout" else []
        if answer.trouble != "modified-input":
            return answer
        self.modified = answer.detail
        return replace(answer, trouble="", detail="")


def _data(problem: Family, manner: Manner, rows: Any) -> dict[str, Any]:
    given = {role: getattr(problem, role)[rows] for role in problem.data}
    if manner.flat and problem.dimension == 1:
        given["X"] = given["X"][:, 0]
    if manner.integers:
        given["X"] = given["X"].astype(int)
    given |= {role: getattr(problem, role) for role in problem.options}
    return given | {"n_components": problem.K, "sample_weight": problem.u[rows]}


def _digest(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_digest, value))
    return (value.shape, value.dtype, hash(value.tobytes())) if hasattr(value, "dtype") else value


@dataclass(eq=False)
class Run(ABC):
    """One problem, and one manner of calling.

    Attributes
    ----------
    unweighted : whether an answer may leave out the weights, since they are fixed.
    """

    problem: Family
    manner: Manner
    unweighted: bool
    _seen: dict[Any, Family] = field(default_factory=dict, init=False)

    rescales = False  # whether the program may have rescaled the data

    @property
    @abstractmethod
    def probe(self) -> Answer:
        """One answer, which shows whether the manner suits."""

    @property
    @abstractmethod
    def failure(self) -> Answer | None:
        """The first answer that holds nothing to judge."""

    @abstractmethod
    def evidence(self, layout: Layout) -> Iterator[Step]:
        """The steps that can be judged."""

    @property
    def sample(self) -> Answer:
        """An answer that shows the layout, if any does."""
        return self.probe

    def layouts(self) -> Iterator[Layout]:
        if not self.sample.trouble:
            yield from layouts(self.sample.parts, self.problem, self.unweighted)

    def typical(self, layout: Layout) -> Estimate | None:
        return self.read(self.sample, layout)

    def retried(self) -> "Run":
        """A run that was luckier, if luck has a part in it."""
        return self

    def collapses(self, layout: Layout) -> bool:
        """Whether true EM would fail as well."""
        return False

    def read(self, answer: Answer, layout: Layout) -> Estimate | None:
        return None if answer.trouble else layout.read(answer.parts, self.problem)

    def seen(self, layout: Layout) -> Family:
        """The problem that answers in this layout are judged on."""
        key = layout.units, layout.covariance
        if key not in self._seen:
            self._seen[key] = replace(self.problem.rescaled(key[0]), covariance=key[1])
        return self._seen[key]

    def inspected(self, answer: Answer) -> Answer:
        """`answer`, with its trouble named if it holds no finite estimate."""
        if answer.trouble not in ("", "wrong-shape", "no-answer"):
            return answer
        layout = next(layouts(answer.parts, self.problem, self.unweighted), None)
        if layout is not None:
            return finite(answer, [answer.parts[place] for place in layout.places])
        wanted = shapes(documented(self.problem, self.problem.starts[0]))
        if self.problem.has_intercept:
            wanted += ", with each intercept first"
        if next(layouts(answer.parts, self.problem, unweighted=True), None):
            wanted += f". {NO_WEIGHTS}"
        return misshapen(answer, wanted)


def finite(answer: Answer, parts: Sequence[Array]) -> Answer:
    largest = np.max([abs(part).max() for part in parts])
    if largest < DIVERGED:
        return answer
    what = "NaN" if np.isnan(largest) else f"an entry of {largest:.0e}"
    return replace(answer, trouble="not-finite", detail=f"returned {what}")


def misshapen(answer: Answer, wanted: str) -> Answer:
    found = ", ".join(str(part.shape) for part in answer.parts if part.size)
    found = f"the shapes {found}" if found else "no numbers"
    detail = f"returned {found}, in place of {wanted}"
    return replace(answer, trouble=answer.trouble or "wrong-shape", detail=detail)


def same(a: Sequence[Array] | None, b: Sequence[Array] | None, tol: float = 1e-13) -> bool:
    if a is None or b is None or list(map(np.shape, a)) != list(map(np.shape, b)):
        return False
    return all(abs(x - y).max() <= tol * abs(x).max() for x, y in zip(a, b, strict=True))


def relabelled(step: Step) -> Step:
    """Some programs sort their components, so that the order can change from step to step."""
    from scipy.optimize import linear_sum_assignment  # slow to import

    if step.after is None or not SLIGHT < step.departures({})[LOCATIONS] < np.inf:
        return step
    wanted = step.worked({}).result.locations
    order = linear_sum_assignment(abs(wanted[:, None] - step.after.locations).sum(axis=2))[1]
    if (order == np.arange(len(order))).all():
        return step
    other = replace(step, after=Estimate(*(part[order] for part in step.after)))
    return other if other.departures({})[LOCATIONS] < SLIGHT else step
