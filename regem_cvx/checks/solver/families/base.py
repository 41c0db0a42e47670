"""What a family of problems supplies. The defaults are those of a penalised regression."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from regem_cvx.checks.naming import Slip
from regem_cvx.checks.solver import mixed, regressions, slips
from regem_cvx.checks.solver.certified import Problem, is_large
from regem_cvx.checks.solver.conventions import conventions
from regem_cvx.checks.solver.draws import Draws, Row
from regem_cvx.checks.solver.optimality import LeastSquaresMiss
from regem_cvx.checks.solver.own_data import lam_range, named
from regem_cvx.checks.solver.problem import SolverProblem
from regem_cvx.checks.solver.storage import DESIGNS, columns_times, stored, with_duplicates
from regem_cvx.checks.traits import Trait
from regem_cvx.designs import is_sparse
from regem_cvx.inputs import Array
from regem_cvx.objective import Objective, Translation
from regem_cvx.regularizers import Regularizer


class Family:
    """All that is particular to one penalty. No other file tests its name.

    Attributes
    ----------
    name : as `check_solver` takes it.
    arguments : those of a solver, in order.
    arrays : the data, as `check_solver` takes them, with the number of axes of each.
    residual, norm_words : the problem, for someone who must program it.
    usual : what a solver is taken to minimise if nothing is declared.
    weights, designs : the kinds of weight, and the ways of storing A, that it has problems for.
    units : for each line of units, the powers of its factor on A, b and λ/λ_max.
    remarks : what every report should say.
    is_a_step : whether a solver's arguments are those of `MStep.least_squares`.
    """

    name: str
    arguments: tuple[str, ...] = ("A", "b", "lam")
    arrays: ClassVar[Mapping[str, int]] = {"A": 2, "b": 1}
    residual = "b - A beta"
    norm_words = ""
    usual: Objective | None = Objective()
    weights: tuple[str, ...] = ("sample", "penalty")
    designs: tuple[str, ...] = DESIGNS
    # Where λ is at its least and its greatest, so is its share of λ_max.
    units: ClassVar[Mapping[str, tuple[float, float, float]]] = {
        "A": (1, 0, 0),
        "b": (0, 1, 0),
        "A and b": (1, 1, 0.2),
        "A and 1/b": (1, -1, 0),
    }
    remarks: tuple[str, ...] = ()
    is_a_step = False

    @property
    def title(self) -> str:
        return f"{self.name} penalty"

    @property
    def code(self) -> list[str]:
        """The arguments that choose it, in the lines that reproduce a failure."""
        return [repr(self.name)]

    def require(self, objective: Objective) -> None:
        """Refuse an objective that this penalty cannot have."""
        if objective.keeps_seen:
            raise ValueError("keeps_seen goes with the completion penalty")

    def suits(self, estimator: Any) -> bool:
        """Whether an estimator in the style of scikit-learn has this penalty and not ℓ1."""
        return False

    # The problems.

    def draws(self, seed: int) -> Draws:
        return Draws(self.arrays.get("A") == 3, seed)

    def rows(self, draw: Draws) -> Iterator[Row]:
        """Those that every solver gets."""
        return regressions.regressions(draw)

    def traits(self) -> Sequence[Trait]:
        """Those that the data of any solver can have."""
        return mixed.OF_REGRESSIONS

    def finished(self, row: Row, draw: Draws) -> Row:
        """A row of a plain regression, with whatever else this family needs."""
        return row

    def norm(self, row: Row) -> Regularizer | None:
        """The penalty, unless it is the one that the shape of β implies."""
        return None

    def translate(self, objective: Any, row: Row, lam: float) -> Translation:
        weights = {"sample_weight": row.sample_weight, "penalty_weight": row.penalty_weight}
        A, b = row.data
        return objective.translate(A, b, lam, self.norm(row), **weights)

    def pose(self, objective: Any, row: Row) -> SolverProblem:
        """A row as a problem, with λ at its fraction of λ_max."""
        return self.problem(at_fraction(self.translate(objective, row, 0), row.fraction), row)

    def problem(self, given: Translation, row: Row) -> Problem:
        names = ("extreme", "edge", "patience", "design", "form", "traits")
        flags = {name: getattr(row, name) for name in names}
        return Problem(row.name, row.about, given.step, given=given, slips=self.slips, **flags)

    def on_data(self, objective: Any, row: Row, lams: set[float]) -> list[SolverProblem]:
        """A user's data, with their values of λ and a range of ours."""
        given = self.translate(objective, row, 0)
        axes = given.A.ndim, given.b.ndim
        if "A" in self.arrays and axes != (self.arrays["A"] or axes[0], self.arrays["b"]):
            raise ValueError(
                f"data with A of shape {given.A.shape} and b of shape {given.b.shape} does not "
                f"suit the {self.title}"
            )
        if is_sparse(given.A) and "A" in self.arrays and not is_large(given.step):
            given = replace(given, A=given.A.toarray())  # so that every slip can be tried
        lams = lams | lam_range(given) if "lam" in self.arguments else {0.0}
        falling = sorted(lams, reverse=True)
        return [self.problem(replace(given, lam=lam), named(row, lam)) for lam in falling]

    # The solver's arguments.

    def values(self, problem: SolverProblem) -> dict[str, Any]:
        """Each of its arguments but λ, and the weights that it may take."""
        given = problem.data
        A = stored(given.A, problem.design)
        b = given.b
        if problem.form.duplicates:
            A = with_duplicates(A)
        elif problem.form.integers:
            A = A.astype(np.int64)
        if problem.form.integers:
            b = b.astype(np.int64)
        weights = {"sample": given.sample_weight, "penalty": given.penalty_weight}
        return {"A": A, "b": b, **weights}

    def even_weights(self, problem: SolverProblem) -> dict[str, Array]:
        """For a solver that must always be given weights."""
        n, p = problem.data.A.shape[:2]
        return {"sample": np.ones(n), "penalty": np.ones(p)}

    # A folder.

    def files(self, given: Translation) -> dict[str, Any]:
        return {"A": given.A, "b": given.b}

    def from_files(self, read: Callable[[str], Array], row: Row, shape: tuple[int, ...]) -> Row:
        return replace(row, data=(read("A"), read("b")))

    # The diagnosis.

    def slips(self, miss: LeastSquaresMiss) -> list[Slip]:
        """Those that are worth trying, the likelier first."""
        return [
            *conventions(miss),
            *self.own_slips(miss),
            *slips.of_the_answer(),
            *slips.of_the_penalty(),
            *slips.of_the_design(miss),
            *self.limits(miss),
        ]

    def own_slips(self, miss: LeastSquaresMiss) -> Iterator[Slip]:
        yield from ()

    def limits(self, miss: LeastSquaresMiss) -> Iterator[Slip]:
        yield Slip(
            "stuck-at-zero",
            "The answer is optimal over its non-zeros, but leaves at 0 some that should enter. "
            "Look for screening with no second look, a coefficient never revisited once it is 0, "
            "or a limit on the columns. Before stopping, check the gradient at every zero.",
            {"answer": slips.optimal_on_its_support},
            alone=True,
        )

    def in_units(self, given: Translation, columns: float, response: float) -> Translation:
        return replace(given, A=columns_times(given.A, columns), b=given.b * response)

    def twin(self, given: Translation, beta: Array, error: Array) -> Translation | None:
        """Other data with the same gradient at β, and another curvature along `error`.

        Each column keeps its mean, its length and its product with the residual, and is otherwise
        drawn anew: orthogonal to the others if that is different enough, or else correlated.
        """
        n = len(given.b)
        A = given.A.reshape(n, -1)
        flat = beta.reshape(A.shape[1], *given.b.shape[1:])
        residual = given.b - A @ flat
        kept = np.c_[np.ones(n), residual]
        if given.sample_weight is not None:
            kept *= given.sample_weight[:, None]
        noise = np.random.default_rng(0).standard_normal((n, A.shape[1] + 1))
        Q = np.linalg.qr(np.c_[kept, noise])[0]
        basis, others = np.split(Q, [kept.shape[1]], axis=1)
        if others.shape[1] < noise.shape[1]:
            others = noise - basis @ (basis.T @ noise)
        shared = basis @ (basis.T @ A)
        error = error.reshape(flat.shape)
        before = A.T @ (A @ error)
        for new in (others[:, 1:], others[:, 1:] + others[:, :1]):
            B = shared + new * np.linalg.norm(A - shared, axis=0) / np.linalg.norm(new, axis=0)
            if np.linalg.norm(B.T @ (B @ error) - before) > np.linalg.norm(before) / 5:
                return replace(given, A=B.reshape(given.A.shape), b=B @ flat + residual)
        return None


def at_fraction(given: Translation, fraction: float) -> Translation:
    """The problem with λ at this fraction of λ_max."""
    top = replace(given, lam=0.0).step.lam_max * given.factor
    return replace(given, lam=fraction * (top or 1.0))


def orders(shape: tuple[int, ...]) -> list[np.ndarray]:
    """The entries of a matrix as they are, written by columns, and read by columns."""
    index = np.arange(math.prod(shape))
    return [index, index.reshape(shape).ravel("F"), index.reshape(shape, order="F").ravel()]


def is_kind_of(estimator: Any, word: str) -> bool:
    """Whether its class, or one that it inherits from, has `word` in its name."""
    return any(word in kind.__name__ for kind in type(estimator).__mro__)
