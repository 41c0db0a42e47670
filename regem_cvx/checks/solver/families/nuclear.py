"""Trace regression: f(A, b, lam), with A of shape (n, p1, p2) and the nuclear norm."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import product
from typing import ClassVar

import numpy as np

from regem_cvx.checks.naming import Slip
from regem_cvx.checks.solver import slips
from regem_cvx.checks.solver.draws import Row
from regem_cvx.checks.solver.families.base import Family, orders
from regem_cvx.checks.solver.optimality import LeastSquaresMiss as Miss
from regem_cvx.inputs import Array
from regem_cvx.regularizers import NuclearNorm

THRESHOLD = "The nuclear norm is the sum of the singular values: threshold those."
LAYOUT = (
    "A matrix is transposed, or is flattened row by row in one place and column by column in "
    "another. Use one order throughout, and return shape (p1, p2). numpy goes by rows; CVXPY's vec "
    "and reshape, R, MATLAB and Julia go by columns."
)
RANK_CAP = "The answer stops at too low a rank. Keep every singular value above the threshold."


class Nuclear(Family):
    name = "nuclear"
    arrays: ClassVar[Mapping[str, int]] = {"A": 3, "b": 1}
    residual = "b - A vec(beta), with vec row by row"
    norm_words = "the nuclear norm"
    weights: tuple[str, ...] = ("sample",)
    designs = ("C", "F")
    is_a_step = True

    def from_files(self, read: Callable[[str], Array], row: Row, shape: tuple[int, ...]) -> Row:
        return replace(row, data=(read("A").reshape(-1, *shape), read("b")))

    def own_slips(self, miss: Miss) -> Iterator[Slip]:
        yield slips.entrywise(THRESHOLD)
        message = f"Its penalty is the Frobenius norm. {THRESHOLD}"
        yield slips.other_norm("entrywise", message, slips.euclidean)
        for design, answer in product(range(3), repeat=2):
            if (design or answer) and not miss.problem.large:
                yield Slip("layout", LAYOUT, {"columns": partial(_misread, design, answer)})

    def limits(self, miss: Miss) -> Iterator[Slip]:
        yield slips.spoilt("rank-cap", RANK_CAP, _of_lower_rank, alone=True)
        yield Slip("rank-cap", RANK_CAP, {"answer": slips.optimal_on_its_support}, alone=True)


def _misread(design: int, answer: int, miss: Miss, _: float) -> Miss:
    A = miss.given.A
    order = orders(miss.beta.shape)
    moved = miss.altered(A=A.reshape(A.shape[0], -1)[:, order[design]].reshape(A.shape))
    return replace(moved, beta=miss.beta.ravel()[order[answer]].reshape(miss.beta.shape))


def _of_lower_rank(best: Array, beta: Array) -> Array:
    U, singular, Vt = np.linalg.svd(best, full_matrices=False)
    singular[NuclearNorm().structure(beta) :] = 0
    return (U * singular) @ Vt
