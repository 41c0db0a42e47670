"""CVXPY's answers to one M-step: first to the step itself, then to corrections of the best."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from regem_cvx.inputs import Array
from regem_cvx.mstep import MStep
from regem_cvx.oracle.backends import Backend
from regem_cvx.oracle.columns import Columns
from regem_cvx.oracle.interrupts import TURN
from regem_cvx.oracle.parameters import Posed
from regem_cvx.oracle.scaling import correction, rescaled

MAX_CORRECTIONS = 8
ORDINARY_SPREAD = 1e6  # between the sizes of columns; past it, only corrections are worth trying
ORDINARY_FIT = 1e-8  # of the loss at zero; likewise for an objective below it


class Compiled:
    """The problems of one run. CVXPY caches for one back end, so each has its own."""

    def __init__(self) -> None:
        self.problems: dict[tuple, tuple[Any, Posed]] = {}

    def filled(self, posed: Posed, backend: Backend) -> Any:
        from regem_cvx.oracle.formulation import QuietProblem, fill, formulate

        # Those with constants are large, so only the latest is kept.
        key = (backend.name, None if posed.constants else posed.outline)
        with TURN:
            if key not in self.problems or not posed.compiles_as(self.problems[key][1]):
                self.problems[key] = QuietProblem(*formulate(posed)), posed
            return fill(self.problems[key][0], posed)


class Search:
    """The work on one step: its working set, and the best point so far."""

    def __init__(self, step: MStep, start: Array, compiled: Compiled, max_iter: int | None) -> None:
        self.step, self.compiled, self.max_iter = step, compiled, max_iter
        self.best, self.least = np.zeros(step.size), step.loss.at_zero
        if start.size == step.size:
            self.offer(start)
        self.columns = Columns(step, self.best)

    def offer(self, beta: Array) -> None:
        """Keep `beta` if it is the best so far."""
        objective = self.step.objective(beta.reshape(self.step.shape))
        if objective <= self.least:
            self.best, self.least = beta.ravel(), objective

    def answers(self, backend: Backend, last: bool) -> Iterator[tuple[str, Array | None]]:
        """Each status, and the answer if there is one. A correction gains about nine digits.

        A back end that gives no answer at all is asked again only if it is the `last`.
        """
        usual, last_resort = backend.tolerances
        sizes = self.step.loss.column_sizes
        if sizes.max() <= ORDINARY_SPREAD * sizes.min(initial=np.inf, where=sizes > 0):
            yield (first := self._answer(backend, usual, correcting=False))
            if first[1] is None and not last:
                return
        tolerances = [usual, usual, last_resort]
        for _ in range(MAX_CORRECTIONS):
            before = self.least
            status, raw = self._answer(backend, tolerances[0], correcting=True)
            yield status, raw
            if not self.least < before / 2:
                tolerances.pop(0)
            if raw is None or not tolerances:
                return

    def _answer(self, backend: Backend, tol: float, correcting: bool) -> tuple[str, Array | None]:
        """Solve on a working set, until no column outside it violates optimality."""
        while True:
            part, quadratic = self.columns.problem(), backend.quadratic
            if correcting or self.least < ORDINARY_FIT * self.step.loss.at_zero:
                posed = correction(part, self.best[self.columns.W], quadratic)
            else:
                posed = rescaled(part, quadratic)
            status, value = backend.run(self.compiled.filled(posed, backend), tol, self.max_iter)
            raw = None if value is None else self.columns.spread(posed.answer(value))
            if raw is None or not np.isfinite(raw).all():
                return status, None
            self.offer(raw)
            if not self.columns.grow(raw):
                return status, raw.reshape(self.step.shape)
