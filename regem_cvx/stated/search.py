"""The search for the minimum of a stated problem, and the verdict on what it found.

No back end is enough alone, and their statuses mislead. So several are asked, and each one's point
is judged by the user's own objective and constraints. A minimum is accepted if two of them agree on
its value, or if Newton's method settles on a point that none of them beats.
"""

from collections import Counter
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from regem_cvx.display import Table, Tabular
from regem_cvx.errors import ConvergenceError
from regem_cvx.inputs import Array
from regem_cvx.oracle.backends import BACKENDS, Backend
from regem_cvx.stated.expressions import FEASIBLE, Point
from regem_cvx.stated.newton import Descent, descend

if TYPE_CHECKING:
    from regem_cvx.stated.problem import StatedProblem

ORDER = ("CLARABEL", "ECOS", "SCS")  # SCS is the last resort, as it can take minutes
AGREEMENT = 1e-9  # between two values, relatively
LEEWAY = 1e-6  # how much lower a value a FEASIBLE violation may buy, relatively


class UnboundedError(ValueError):
    """The objective has no minimum."""


class InfeasibleError(ValueError):
    """No point meets the constraints."""


@dataclass(frozen=True, eq=False)
class Optimum(Tabular):
    """The best feasible point that was found, and the evidence for it, which is no proof.

    Attributes
    ----------
    point : the value of each variable, by its name.
    value : the objective there.
    disagreement : how far off the nearest value from a back end is, relatively, other than the one
        that gave `point`. It is infinite if there is none.
    backends : the value that each back end came to, or why it has none. Not all may be asked.
    refined : whether Newton's method settled in each entry of `point`, to about ten digits. If
        not, only the value is vouched for, and the point may have half as many digits as that.
    """

    point: dict[str, Array]
    value: float
    disagreement: float
    backends: dict[str, str]
    refined: bool

    def _table(self) -> Table:
        rows = [
            ("least value", f"{self.value:.15g}"),
            *self.backends.items(),
            ("disagreement", f"{self.disagreement:.1e}"),
            ("point refined by Newton's method", "yes" if self.refined else "no"),
        ]
        return Table("A stated problem: checked, and not proved", ("quantity", "value"), rows)


class Search:
    """The work on one problem, at one setting of its Parameters."""

    def __init__(self, problem: "StatedProblem", start: Point | None) -> None:
        self.problem = problem
        self.start = start
        self.backends = [BACKENDS[name] for name in ORDER if BACKENDS[name].installed]
        self.record: dict[str, str] = {}
        self.points: dict[str, dict[str, Array]] = {}
        self.values: dict[str, float] = {}
        self.descents: list[Descent] = []
        zero = {name: np.zeros(variable.shape) for name, variable in problem.variables.items()}
        self.floor = min(1.0, abs(problem.value(start or zero))) or 1.0  # for a minimum near 0

    def least_value(self) -> Optimum:
        """Stop as soon as two back ends agree."""
        for backend in self.backends:
            self.ask(backend)
            if found := self.agreed():
                return found
        for point in (*self.points.values(), self.start):
            self.descend_from(point)
            if found := self.settled(alone=True):
                return found
        raise self.failure()

    def minimiser(self) -> Optimum:
        """Let Newton's method find the point, and stop as soon as a back end bears it out."""
        self.descend_from(self.start)
        for backend in self.backends:
            if backend.name == ORDER[-1] and (self.settled(alone=True) or self.runaway()):
                break
            self.ask(backend)
            if not self.settled(alone=True):
                self.descend_from(self.points.get(backend.name))
            if found := self.settled(alone=False):
                return found
        if found := self.settled(alone=True):
            return found
        # Equal values vouch for no point where Newton's method should have settled and did not,
        # nor where they are equal only in their large terms.
        found = None if any(descent.smooth for descent in self.descents) else self.agreed()
        if found and found.disagreement * abs(found.value) <= AGREEMENT:
            return found
        raise self.failure()

    def ask(self, backend: Backend) -> None:
        self.record[backend.name], point = self.problem.answer(backend)
        if point is not None and (point := self._feasible(point)):
            self.points[backend.name] = point
            self.values[backend.name] = self.problem.value(point)
            self.record[backend.name] = f"{self.values[backend.name]:.15g}"

    def descend_from(self, point: Point | None) -> None:
        if point and np.isfinite(self.problem.value(point)):
            with np.errstate(all="ignore"):
                self.descents.append(descend(self.problem.derivatives, point))

    def agreed(self) -> Optimum | None:
        """The best point, if the next best has the same value and the start has no lower one."""
        if len(self.values) < 2:
            return None
        best, second = sorted(self.values, key=self.values.__getitem__)[:2]
        least = self.values[best]
        disagreement = self._relative(self.values[second], least)
        beaten = self.start and self._relative(self.problem.value(self.start), least) < -LEEWAY
        if disagreement > AGREEMENT or beaten:
            return None
        return Optimum(self.points[best], least, disagreement, self.record, refined=False)

    def settled(self, alone: bool) -> Optimum | None:
        """An end of Newton's method whose value a back end has reached, and none has beaten.

        If `alone`, a strict minimum need not have been reached. Any other must, since rounding
        can make a direction look flat.
        """
        for descent in self.descents:
            if descent.settled and self.problem.violation(descent.point) <= FEASIBLE:
                value = self.problem.value(descent.point)
                gaps = [self._relative(other, value) for other in self.values.values()]
                gap = min(gaps, default=np.inf)
                if gap > -LEEWAY and (gap < LEEWAY or (alone and descent.strict)):
                    return Optimum(descent.point, value, abs(gap), self.record, descent.exact)
        return None

    def runaway(self) -> str | None:
        """A variable that Newton's method sent off, if it stopped short of that from no start."""
        for name in filter(None, (descent.runaway for descent in self.descents)):
            nearest = min(self.descents, key=lambda descent: abs(descent.point[name]).max())
            if nearest.runaway:
                return name
        return None

    def failure(self) -> Exception:
        """One back end's word that there is no minimum is not enough."""
        if name := self.runaway():
            return UnboundedError(f"it still improves as {name!r} grows without end")
        votes = Counter(status.removesuffix("_inaccurate") for status in self.record.values())
        said = "; ".join(f"{name}: {status}" for name, status in self.record.items())
        if votes["unbounded"] > 1 and not any(descent.settled for descent in self.descents):
            return UnboundedError(f"the back ends find that it improves without end ({said})")
        if votes["infeasible"] > 1 and not self.points and not self.start:
            return InfeasibleError(f"no point meets the constraints ({said})")
        return ConvergenceError(
            f"the optimum could not be pinned down ({said}). There may be none. If the data are "
            "far from 0, or far from 1 in size, centre and rescale them"
        )

    def _relative(self, value: float, least: float) -> float:
        return (value - least) / max(abs(least), self.floor)

    def _feasible(self, point: dict[str, Array]) -> dict[str, Array] | None:
        """`point`, moved a little towards the start if it lies just outside, as at log(−1e-13)."""
        if not all(np.isfinite(x).all() for x in point.values()):
            return None
        towards = self.start or point
        for share in (0, 1e-14, 1e-12, 1e-10, 1e-8, 1e-6) if self.start else (0,):
            moved = {k: np.asarray(x + share * (towards[k] - x)) for k, x in point.items()}
            if np.isfinite(self.problem.value(moved)) and self.problem.violation(moved) <= FEASIBLE:
                return moved
        return None
