"""The slips by which solvers change the problem: each turns ours into the one really solved."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from regem_cvx.checks.diagnosis.conventions import IF_MEANT, conventions
from regem_cvx.checks.diagnosis.evidence import Cause, Fault, Miss
from regem_cvx.checks.storage import column_ranges, columns_times, mean_squares
from regem_cvx.designs import is_sparse
from regem_cvx.geometry import Entries, Geometry, Groups, Spectrum
from regem_cvx.inputs import Array
from regem_cvx.objective import SPREADS
from regem_cvx.regularizers import GroupNorm, L1Norm, Regularizer

ENDS = {0: "first", -1: "last"}


def solver_faults(like: Miss) -> list[Fault]:
    """The faults worth trying on problems like this one, in the order in which they would act."""
    large, norms = like.problem.large, _other_norms(like.geometry)
    if like.problem.is_completion:
        norms = iter(()) if like.given.objective.keeps_seen else norms  # all just leave gaps at 0
        return [*(() if large else _matrix_layouts()), *norms]
    if large:
        return [*conventions(like), *norms]
    layouts = _matrix_layouts() if like.given.A.ndim > 2 else _design_layouts()
    own = [*_scalings(), *norms, *_reweightings(like.geometry)]
    return [*layouts, *_omissions(), *conventions(like), *own]


def _scalings() -> Iterator[Fault]:
    def unrestored(spread: bool | str, miss: Miss) -> Miss:
        scaled = miss.altered(objective=replace(miss.given.objective, standardize=spread))
        return replace(scaled, beta=miss.beta / scaled.given.to_step(np.ones(miss.beta.shape)))

    message = (
        "The solver subtracts the mean of b, but not those of the columns. Do both or neither."
    )
    yield Fault(Cause("intercept", message), lambda m: m.altered(b=m.given.b - m.given.b.mean(0)))
    for spread, (name, *_) in SPREADS.items():
        message = (
            f"The solver divides each column by its {name}, and returns beta on that scale. "
            f"Use the columns as they are.{IF_MEANT} divide beta by the same numbers, and declare "
            f"standardize={spread!r}."
        )
        yield Fault(Cause("standardized", message), partial(unrestored, spread))
    message = (
        "The solver divides each column by its largest magnitude. Use the columns as they are."
    )
    yield _reweighting(
        Cause("standardized", message), lambda m: np.abs(column_ranges(m.given.A)).max(axis=0)
    )


def _reweighting(cause: Cause, weights: Callable[[Miss], Array]) -> Fault:
    return Fault(cause, lambda miss: miss.altered(penalty_weight=weights(miss)))


def _omissions() -> Iterator[Fault]:
    def without_column(j: int, miss: Miss) -> Miss:
        return miss.altered(A=columns_times(miss.given.A, _zero_at(j, miss.given.A.shape[1:])))

    def without_constants(miss: Miss) -> Miss:
        return miss.altered(A=columns_times(miss.given.A, np.less(*column_ranges(miss.given.A))))

    def without_row(i: int, counted: bool, miss: Miss) -> Miss:
        n = len(miss.given.b)
        fewer = miss.altered(sample_weight=_zero_at(i, (n,)))
        return fewer.altered(lam=miss.lam * n / (n - 1) * fewer.given.factor) if counted else fewer

    message = (
        "The solver drops constant columns, as glmnet does even with intercept=FALSE. Negate the "
        "first row of A and of b: the problem stays the same, and no column is constant."
    )
    yield Fault(Cause("constant-column", message), without_constants)
    for j, end in ENDS.items():
        message = f"The {end} coefficient is never updated from 0. Check the bounds of the loop."
        yield Fault(Cause("skipped-coordinate", message), partial(without_column, j))
        message = f"The {end} row of the data is left out. Check the bounds of the loop or slice."
        for counted in (False, True):
            yield Fault(Cause("skipped-row", message), partial(without_row, j, counted))


def _other_norms(geometry: Geometry) -> Iterator[Fault]:
    def swap(code: str, message: str, other: Callable[[Miss], Regularizer]) -> Fault:
        return Fault(Cause(code, message), lambda miss: miss.altered(regularizer=other(miss)))

    def euclidean(miss: Miss) -> Regularizer:
        return GroupNorm(np.zeros(miss.beta.shape))

    entrywise = "The penalty is the sum of the absolute values of the entries."
    if isinstance(geometry, Spectrum):
        fix = "The nuclear norm is the sum of the singular values: threshold those."
        yield swap("entrywise", f"{entrywise} {fix}", lambda _: L1Norm())
        yield swap("entrywise", f"The penalty is the Frobenius norm. {fix}", euclidean)
        return
    yield swap("wrong-norm", "The penalty is the Euclidean norm of the whole of beta.", euclidean)
    if isinstance(geometry, Groups):
        yield swap("entrywise", f"{entrywise} Shrink each group as a whole.", lambda _: L1Norm())


def _reweightings(geometry: Geometry) -> Iterator[Fault]:
    if isinstance(geometry, Spectrum):
        return
    if isinstance(geometry, Entries):
        message = (
            "Coordinate descent thresholds after dividing by h = ||a_j||^2/n, so each penalty is "
            "h times too large. The update is soft(z, lam) / h, not soft(z / h, lam)."
        )
        yield _reweighting(Cause("threshold-order", message), lambda m: mean_squares(m.given.A))
    for j, end in ENDS.items():
        message = f"The {end} coefficient is not penalised, like an intercept. Penalise them all."
        free = partial(lambda j, miss: _zero_at(j, miss.given.A.shape[1:]), j)
        yield _reweighting(Cause("unpenalized", message), free)


def _design_layouts() -> Iterator[Fault]:
    def misread(order: int, miss: Miss) -> Miss:
        if is_sparse(A := miss.given.A):
            raise ValueError("a sparse matrix has no order in memory")
        return miss.altered(A=A.ravel()[_orders(A.shape)[order]].reshape(A.shape))

    message = (
        "The entries of A are read in the wrong order: row-major memory as column-major, or the "
        "reverse. Convert A first (numpy.asfortranarray), or fix the indexing."
    )
    for order in (1, 2):
        yield Fault(Cause("layout", message), partial(misread, order))


def _matrix_layouts() -> Iterator[Fault]:
    def misread(design: int, answer: int, miss: Miss) -> Miss:
        A, orders = miss.given.A, _orders(miss.beta.shape)
        moved = miss.altered(A=A.reshape(A.shape[0], -1)[:, orders[design]].reshape(A.shape))
        return replace(moved, beta=miss.beta.ravel()[orders[answer]].reshape(miss.beta.shape))

    message = (
        "A matrix is transposed, or is flattened row by row in one place and column by column in "
        "another. Use one order throughout, and return shape (p1, p2). numpy goes by rows; "
        "CVXPY's vec and reshape, R, MATLAB and Julia go by columns."
    )
    for design, answer in product(range(3), repeat=2):
        if design or answer:
            yield Fault(Cause("layout", message), partial(misread, design, answer))


def _orders(shape: tuple[int, ...]) -> list[np.ndarray]:
    """The entries of a matrix as they are, written by columns, and read by columns."""
    index = np.arange(shape[0] * shape[1])
    return [index, index.reshape(shape).ravel("F"), index.reshape(shape, order="F").ravel()]


def _zero_at(index: int, shape: tuple[int, ...]) -> Array:
    mask = np.ones(shape)
    mask.flat[index] = 0
    return mask
