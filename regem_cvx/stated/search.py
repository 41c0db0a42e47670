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
from regem_cvx.stated.derivatives import NotSmoothError
from regem_cvx.stated.expressions import Point
from regem_cvx.stated.newton import Descent, descend

if TYPE_CHECKING:
    from regem_cvx.stated.problem import StatedProblem

ORDER = ("CLARABEL", "ECOS", "SCS")
NEWTON = "Newton's method"
TIGHT = 1e-12  # the tolerance for a back end whose answer must stand as it is
ROUGH = 1e-8  # and for one that Newton's method will finish,
ROUGH_CAP = 500  # which gets at most so many iterations
AGREEMENT = 1e-9  # between two values, relatively
FEASIBLE = 1e-9  # the violation that still counts as none
LEEWAY = 1e-6  # how much lower a value such a violation may buy, relatively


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
    disagreement : how far off the nearest value of another back end is, relatively.
    backends : the value that each back end came to, or why it has none.
    refined : whether Newton's method settled on `point`. If not, its value is good to about
        `disagreement`, and the point itself to about the square root of that.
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
            (f"refined by {NEWTON}", "yes" if self.refined else "no"),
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
        self.descent: Descent | None = None
        zero = {name: np.zeros(variable.shape) for name, variable in problem.variables.items()}
        self.floor = min(1.0, abs(problem.value(start or zero))) or 1.0  # for a minimum near 0

    def least_value(self) -> Optimum:
        """Stop as soon as two back ends agree."""
        for backend in self.backends:
            self.ask(backend, TIGHT, backend.max_iter)
            if found := self.agreed():
                return found
        if found := self.refined():
            return found
        raise self.failure()

    def minimiser(self) -> Optimum:
        """Go on until the point is accurate too, as far as the problem allows."""
        for backend in self.backends:
            if len(self.points) < 2:
                self.ask(backend, ROUGH, min(backend.max_iter, ROUGH_CAP))
        if found := self.refined():
            return found
        if self.descent and self.descent.runaway and self.descent.smooth:
            raise UnboundedError(f"it still improves as {self.descent.runaway!r} grows without end")
        for backend in self.backends:
            self.ask(backend, TIGHT, backend.max_iter)
        if found := self.refined():
            return found
        # Where Newton's method should have settled and did not, equal values vouch for no point.
        if not (self.descent and self.descent.smooth) and (found := self.agreed()):
            return found
        raise self.failure()

    def ask(self, backend: Backend, tolerance: float, cap: int) -> None:
        status, point = self.problem.answer(backend, tolerance, cap)
        if point is not None and (point := self._feasible(point)):
            self.points[backend.name] = point
            self.values[backend.name] = self.problem.value(point)
        self.record[backend.name] = (
            f"{self.values[backend.name]:.15g}" if backend.name in self.values else status
        )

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

    def refined(self) -> Optimum | None:
        """The end of Newton's method, from the best back end's point or else from the start."""
        starts = [self.points[min(self.values, key=self.values.__getitem__)]] if self.values else []
        if self.start and np.isfinite(self.problem.value(self.start)):
            starts.append(dict(self.start))
        for start in starts:
            try:
                with np.errstate(all="ignore"):
                    descent = descend(self.problem.derivatives, self.problem.value, start)
            except NotSmoothError:
                return None
            if self.problem.violation(descent.point) > FEASIBLE:  # of a curved constraint
                return None
            self.descent = descent
            value = self.problem.value(descent.point)
            gaps = [self._relative(other, value) for other in self.values.values()]
            nearest = min(gaps, default=np.inf)
            # Rounding can make a direction look flat, so a back end must bear that out.
            if descent.settled and nearest > -LEEWAY and (nearest < LEEWAY or not descent.flat):
                return Optimum(descent.point, value, abs(nearest), self.record, refined=True)
        return None

    def failure(self) -> Exception:
        """Two back ends must say that there is no minimum, and no point may speak against them."""
        votes = Counter(status.removesuffix("_inaccurate") for status in self.record.values())
        said = "; ".join(f"{name}: {status}" for name, status in self.record.items())
        if votes["unbounded"] > 1:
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
