"""Matrix completion: f(M, lam), with NaN where M is unseen, and the nuclear norm."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from regem_cvx.checks.naming import EXACT, ROUGH, Slip
from regem_cvx.checks.solver import slips
from regem_cvx.checks.solver.conventions import losses, ridges
from regem_cvx.checks.solver.draws import Draws, Row
from regem_cvx.checks.solver.families.nuclear import Nuclear
from regem_cvx.checks.solver.optimality import LeastSquaresMiss as Miss
from regem_cvx.checks.solver.problem import SolverProblem
from regem_cvx.checks.solver.storage import stored
from regem_cvx.checks.traits import Trait
from regem_cvx.inputs import Array
from regem_cvx.objective import LOSSES, Objective, Translation


class Completion(Nuclear):
    name = "completion"
    arguments = ("M", "lam")
    arrays: ClassVar[Mapping[str, int]] = {"M": 2}
    residual = "M - beta where M is not NaN"
    usual = Objective(loss="half-sum")
    weights = ()
    is_a_step = False
    units: ClassVar[Mapping[str, tuple[float, float, float]]] = {"M": (0, 1, 0)}

    def require(self, objective: Objective) -> None:
        if objective.intercept or objective.standardize:
            raise ValueError("completion has no columns to standardise, and no intercept")

    def rows(self, draw: Draws) -> Iterator[Row]:
        return _completions(draw)

    def traits(self) -> Sequence[Trait]:
        return ()

    def translate(self, objective: Objective, row: Row, lam: float) -> Translation:
        return objective.translate_completion(row.data[0], lam)

    def values(self, problem: SolverProblem) -> dict[str, Any]:
        return {"M": stored(_as_matrix(problem.data), problem.design)}

    def files(self, given: Translation) -> dict[str, Any]:
        return {"M": _as_matrix(given)}

    def from_files(self, read: Callable[[str], Array], row: Row, shape: tuple[int, ...]) -> Row:
        return replace(row, data=(read("M"),))

    def slips(self, miss: Miss) -> list[Slip]:
        if miss.given.objective.keeps_seen:  # only the gaps tell, which is too little for more
            return [replace(s, changes={"answer": partial(_off_the_gaps, s)}) for s in losses(miss)]
        keeps_seen = Slip(
            "keeps-seen",
            "It returns the seen entries unchanged, and not those of the low-rank matrix.",
            {"answer": _change_where_seen},
            declares=lambda _: {"keeps_seen": True},
        )
        others = [*self.own_slips(miss), *slips.of_the_answer(), *slips.of_the_penalty()]
        return [keeps_seen, *losses(miss), *ridges(miss), *others, *self.limits(miss)]

    def in_units(self, given: Translation, columns: float, response: float) -> Translation:
        return replace(given, b=given.b * response)

    def twin(self, given: Translation, beta: Array, error: Array) -> Translation | None:
        """Every entry is seen, and those that were not are β's."""
        M = _as_matrix(given)
        unseen = np.isnan(M)
        if given.objective.keeps_seen or unseen.mean() < 0.1:
            return None
        weight = LOSSES[given.objective.loss][1]
        seen = len(given.b)
        lam = given.lam * (weight(M.size) / M.size) / (weight(seen) / seen)
        return given.objective.translate_completion(np.where(unseen, beta, M), lam)


def _as_matrix(given: Translation) -> Array:
    M = np.full(given.shape, np.nan)
    M.flat[given._seen] = given.b
    return M


def _off_the_gaps(slip: Slip, miss: Miss, amount: float) -> Array:
    """From the answer under `slip`. The optimality conditions would favour any smaller λ."""
    predicted = miss.problem.like(slip.changes["lam"](miss, amount).given).reference
    gaps = np.linalg.norm(np.delete(miss.beta, miss.given._seen))
    if predicted is None or not gaps:
        raise ValueError("many faults leave the gaps at 0")
    return (miss.beta - predicted) / min(miss.error, float(gaps))


def _change_where_seen(miss: Miss, _: float) -> Array:
    """Beside rounding, since a method that has hardly left M nearly keeps them too."""
    b = miss.given.b
    return (miss.beta.flat[miss.given._seen] - b) / (np.linalg.norm(b) * EXACT / ROUGH)


def _completions(draw: Draws) -> Iterator[Row]:
    def matrix(p1: int, p2: int, seen: float = 0.7, rank: int = 2) -> Array:
        rng = draw.stream("matrix", p1, p2, seen, rank)
        M = rng.standard_normal((p1, rank)) @ rng.standard_normal((rank, p2)) / np.sqrt(rank)
        M += 0.3 + 0.2 * rng.standard_normal(M.shape)
        M.flat[rng.permutation(M.size)[max(round(seen * M.size), 1) :]] = np.nan
        return M

    def row(name: str, about: str, M: Array, fraction: float, patience: int | None = None) -> Row:
        plain = Row(name, about, (M,), fraction)
        return plain if patience is None else replace(plain, extreme=True, patience=patience)

    M = matrix(10, 7)
    yield row("tall", "more rows than columns", M, 0.15)
    yield row("tall-new-lam", "the same data with another lam", M, 0.4)
    yield row("square", "an 8 x 8 matrix", matrix(8, 8), 0.15)
    yield row("wide", "fewer rows than columns", matrix(6, 11), 0.15)
    yield row("few-seen", "two entries in five are seen", matrix(12, 10, 0.4), 0.25)
    yield row("all-seen", "nothing is missing", matrix(6, 5, 1.0), 0.1)
    yield row("small-lam", "lam = 0.01 lam_max", matrix(7, 6, 0.9), 0.01)
    yield row("seen-zeros", "counts, of which many are 0", np.abs(matrix(9, 8)).round(), 0.15)
    yield row(
        "ratings", "whole numbers from 1 to 5", np.clip(np.round(matrix(9, 6) + 3), 1, 5), 0.06
    )
    yield row("near-lam-max", "lam = 0.9 lam_max", M, 0.9)

    emptied = matrix(7, 8)
    emptied[2] = emptied[:, 5] = np.nan
    for edge in (
        row("at-lam-max", "lam = lam_max, so the answer is 0", M, 1.0),
        row("above-lam-max", "lam = 2 lam_max", M, 2.0),
        row("one-unknown", "a 1 x 1 matrix", matrix(1, 1), 0.3),
        row("row-matrix", "a 1 x 6 matrix", matrix(1, 6), 0.2),
        row("column-matrix", "a 6 x 1 matrix", matrix(6, 1), 0.2),
        row("empty-row", "a row and a column are wholly unseen", emptied, 0.2),
        row("zero-response", "every seen entry is 0", 0 * M, 0.5),
    ):
        yield replace(edge, edge=True)

    yield row("big-rank", "a 36 x 32 matrix of rank over 20", matrix(36, 32, 0.9, rank=32), 0.1)
    yield row("big-tall", "1,050 rows", matrix(1050, 2, 0.6, rank=1), 0.3)

    yield row("huge-answer", "entries near 1e8", 1e8 * M, 0.15, 300)
    yield row("small-answer", "entries near 1e-6", 1e-6 * M, 0.15, 0)
    yield row("scaled-down", "entries near 1e-12", 1e-12 * M, 0.15, 0)
    yield row("units", "one problem, in units from 1e-5 to 1e5", matrix(9, 7, 0.85), 0.25, 300)
    yield row("large-mean", "entries near 1,000 that differ by 1", M + 1000, 2e-4, 300)
    yield row("tiny-lam", "lam = 1e-5 lam_max", M, 1e-5, 300)
