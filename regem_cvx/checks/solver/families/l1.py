"""The lasso: f(A, b, lam), with the sum of the absolute values."""

from collections.abc import Iterator
from functools import partial
from itertools import islice

import numpy as np

from regem_cvx.checks.naming import EXACT, Slip
from regem_cvx.checks.solver import slips
from regem_cvx.checks.solver.families.base import Family, orders
from regem_cvx.checks.solver.optimality import LeastSquaresMiss as Miss
from regem_cvx.checks.solver.storage import mean_squares
from regem_cvx.checks.solver.textbook import Update, coordinates, exact, nearest_iterate, soft
from regem_cvx.inputs import Array

UPDATE = (
    "With h = ||a_j||^2/n and the residual r, set beta_j = soft(a_j'r/n + h * beta_j, lam) / h."
)
SWEEPS = 100  # that are replayed
# Updates of coordinate descent that may settle nowhere, so their sweeps are compared.
UPDATES: list[tuple[str, str, Update]] = [
    ("unit-columns", "never divides by h", lambda g, x, h, lam: soft(g + h * x, lam)),
    ("own-term", "leaves out the term h * beta_j", lambda g, x, h, lam: soft(g, lam) / h),
]


class L1(Family):
    name = "l1"
    norm_words = "the l1 norm"
    is_a_step = True

    def own_slips(self, miss: Miss) -> Iterator[Slip]:
        message = "Its penalty is the Euclidean norm of the whole of beta."
        yield slips.other_norm("wrong-norm", message, slips.euclidean)
        if miss.problem.large:
            return
        yield Slip(
            "threshold-order",
            f"Coordinate descent thresholds after dividing by h, and not before. {UPDATE}",
            {"weights": lambda m, _: m.altered(penalty_weight=mean_squares(m.given.A))},
            common=True,
        )
        for j, end in slips.ENDS.items():
            message = f"The {end} coefficient is not penalised, as if it were an intercept."
            yield Slip("unpenalized", message, {"weights": partial(_unpenalised, j)}, common=j == 0)
        for code, what, update in UPDATES:
            message = f"Coordinate descent {what}. {UPDATE}"
            yield Slip(code, message, {"answer": partial(_off_the_sweeps, update)})
        for order in (1, 2):
            message = (
                "The entries of A are read in the wrong order: row-major memory as column-major, "
                "or the reverse. Convert A first (numpy.asfortranarray), or mend the indexing."
            )
            yield Slip("layout", message, {"columns": partial(_misread, order)})


def _unpenalised(j: int, miss: Miss, _: float) -> Miss:
    return miss.altered(penalty_weight=slips.zero_at(j, miss.beta.shape))


def _off_the_sweeps(update: Update, miss: Miss, _: float) -> Array:
    """From the nearest such sweep, beside the distance to the nearest right one."""
    step = miss.given.step
    x = miss.x.ravel()
    within = EXACT * np.linalg.norm(x - miss.given.to_step(miss.best))

    def offset(rule: Update) -> Array:
        """A few sweeps from the answer come back to it, if it is at rest or in a cycle."""
        onward = islice(coordinates(step, rule, x), 1, 5)
        from_zero = nearest_iterate(islice(coordinates(step, rule), SWEEPS + 1), x, within)
        return min((x - other for other in (*onward, from_zero)), key=np.linalg.norm)

    return np.append(offset(update), within) / (np.linalg.norm(offset(exact)) + within)


def _misread(order: int, miss: Miss, _: float) -> Miss:
    A = miss.given.A
    return miss.altered(A=A.ravel()[orders(A.shape)[order]].reshape(A.shape))
