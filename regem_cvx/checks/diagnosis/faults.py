"""The ways in which solvers change the problem: each turns ours into the one really solved."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np

from regem_cvx.checks.diagnosis.evidence import Cause
from regem_cvx.checks.diagnosis.posed import Posed
from regem_cvx.inputs import Array
from regem_cvx.mstep import MStep
from regem_cvx.regularizers import L1Norm, Regularizer

ENDS = {0: "first", -1: "last"}


@dataclass(frozen=True, eq=False)
class Fault:
    """A cause, and what it does to a problem."""

    cause: Cause
    apply: Callable[[Posed], Posed]

    @property
    def slot(self) -> str:
        """What it replaces. Two faults cannot replace the same thing."""
        return self.cause.stage or self.cause.code


def solver_faults(step: MStep) -> list[Fault]:
    """The faults possible on problems like `step`, in the order in which they would act."""
    penalty = _matrix_penalties() if len(step.shape) == 2 else _vector_penalties()
    layouts = _matrix_layouts() if len(step.shape) == 2 else _design_layouts()
    return [*layouts, *_omissions(), *_intercepts(), *_standardizations(), *penalty]


def _intercepts() -> Iterator[Fault]:
    both = Cause(
        "intercept",
        "The solver fits an intercept, or centres A and b. The problem has none: turn it off "
        "(fit_intercept=False in scikit-learn, intercept=FALSE in glmnet).",
    )
    response = Cause("intercept", "The solver subtracts the mean of b. Use b as it is given.")
    yield Fault(both, lambda p: replace(p, A=p.A - p.A.mean(axis=0)))
    yield Fault(response, lambda p: replace(p, b=p.b - p.b.mean()))


def _standardizations() -> Iterator[Fault]:
    spreads: list[tuple[str, Callable[[Array], Array]]] = [
        ("standard deviation", lambda A: A.std(axis=0)),
        ("standard deviation", lambda A: A.std(axis=0) * np.sqrt(len(A) / max(len(A) - 1, 1))),
        ("root mean square", lambda A: np.sqrt(np.mean(A**2, axis=0))),
        ("largest magnitude", lambda A: np.abs(A).max(axis=0)),
        ("norm", lambda A: np.linalg.norm(A, axis=0)),
    ]

    def standardize(spread: Callable[[Array], Array], restored: bool, p: Posed) -> Posed:
        scale = spread(p.A)
        scale[scale == 0] = 1
        beta = p.beta * scale.reshape(p.beta.shape) if restored else p.beta
        return replace(p, A=p.A / scale, beta=beta)

    for (name, spread), restored in product(spreads, (True, False)):
        effect = "which reweights the penalty" if restored else "and returns beta on that scale"
        message = (
            f"The solver divides each column by its {name}, {effect}. Use the columns as they "
            "are (standardize=FALSE in glmnet)."
        )
        yield Fault(Cause("standardized", message), partial(standardize, spread, restored))


def _omissions() -> Iterator[Fault]:
    def without_column(j: int, p: Posed) -> Posed:
        return replace(p, A=p.A * _zero_at(j, p.beta.size))

    def without_row(i: int, counted: bool, p: Posed) -> Posed:
        keep = _zero_at(i, len(p.b))
        if counted or len(p.b) == 1:
            return replace(p, A=p.A * keep[:, None], b=p.b * keep)
        return replace(p, A=p.A[keep > 0], b=p.b[keep > 0])

    message = (
        "The solver drops constant columns, as glmnet does even with intercept=FALSE. Negate the "
        "first row of A and of b: the problem stays the same, and no column is constant."
    )
    yield Fault(
        Cause("constant-column", message), lambda p: replace(p, A=p.A * (np.ptp(p.A, 0) > 0))
    )
    for j, end in ENDS.items():
        message = f"The {end} coefficient is never updated from 0. Check the bounds of the loop."
        yield Fault(Cause("skipped-coordinate", message), partial(without_column, j))
        message = f"The {end} row of A and b is left out. Check the bounds of the loop or slice."
        for counted in (False, True):
            yield Fault(Cause("skipped-row", message), partial(without_row, j, counted))


def _vector_penalties() -> Iterator[Fault]:
    def unpenalised(j: int, p: Posed) -> Posed:
        return replace(p, weights=_zero_at(j, p.beta.size))

    message = (
        "The solver keeps beta non-negative. Allow both signs (positive=False in scikit-learn); "
        "soft thresholding is sign(v) * max(|v| - t, 0)."
    )
    yield Fault(Cause("nonnegative", message), lambda p: replace(p, nonnegative=True))
    for j, end in ENDS.items():
        message = f"The {end} coefficient is not penalised, like an intercept. Penalise them all."
        yield Fault(Cause("unpenalized", message), partial(unpenalised, j))
    message = "The penalty is the Euclidean norm of beta. Use the sum of its absolute values."
    yield Fault(Cause("wrong-norm", message), lambda p: replace(p, norm=_Euclidean(), weights=1.0))


def _matrix_penalties() -> Iterator[Fault]:
    fix = "The nuclear norm is the sum of the singular values: threshold those."
    message = f"The penalty is the sum of the absolute values of the entries. {fix}"
    yield Fault(Cause("entrywise", message), lambda p: replace(p, norm=L1Norm()))
    message = f"The penalty is the Frobenius norm. {fix}"
    yield Fault(Cause("entrywise", message), lambda p: replace(p, norm=_Euclidean()))


def _design_layouts() -> Iterator[Fault]:
    def misread(order: int, p: Posed) -> Posed:
        return replace(p, A=p.A.ravel()[_orders(p.A.shape)[order]].reshape(p.A.shape))

    message = (
        "The entries of A are read in the wrong order: row-major memory as column-major, or the "
        "reverse. Convert A first (numpy.asfortranarray), or fix the indexing."
    )
    for order in (1, 2):
        yield Fault(Cause("layout", message), partial(misread, order))


def _matrix_layouts() -> Iterator[Fault]:
    def misread(design: int, answer: int, p: Posed) -> Posed:
        orders = _orders(p.beta.shape)
        beta = p.beta.ravel()[orders[answer]].reshape(p.beta.shape)
        return replace(p, A=p.A[:, orders[design]], beta=beta)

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


def _zero_at(index: int, size: int) -> Array:
    mask = np.ones(size)
    mask[index] = 0
    return mask


class _Euclidean(Regularizer):
    def value(self, beta: Array) -> float:
        return float(np.linalg.norm(beta))

    def dual(self, g: Array) -> float:
        return self.value(g)

    def prox(self, v: Array, threshold: float) -> Array:
        return v * max(1 - threshold / (self.value(v) or 1.0), 0)
