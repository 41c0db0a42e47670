"""Plain least squares on a design, by the cheapest method that its storage and conditioning allow.

Columns that are dependent to within the rounding error of their magnitudes count as dependent.
"""

from collections.abc import Callable

import numpy as np

from regem_cvx.designs.base import MAX_ENTRIES, Design, require_small
from regem_cvx.designs.sparse import Sparse
from regem_cvx.errors import ProblemTooLargeError
from regem_cvx.inputs import EPS, Array
from regem_cvx.linalg import (
    MAX_CONDITION,
    ROUNDING,
    Factor,
    column_norms,
    least_squares,
    row_blocks,
)

MAX_STEPS = 20_000  # of conjugate gradients
PIECE = 16  # terms, whose plain sum is off by no more than a few rounding errors


def fit(design: Design, B: Array, slack: Array | None = None) -> Array:
    """The minimiser of ‖B − AX‖ that is shortest once the columns have unit norm.

    With `slack`, an iterative method may stop short of rounding error, at ‖Aᵀr/slack‖ ≤ ‖r‖.
    """
    n, p = design.shape
    if isinstance(design, Sparse):
        if (X := _iterate(design, B, slack)) is not None:
            return X
    elif p > n:
        return least_squares(design.written_out(), B, design.magnitudes)
    G = design.gram()
    if (factor := _quick_factor(design, G, MAX_CONDITION)) is not None:
        return _solve(design, factor, B, rounds=2)
    return _solve(design, _factor_in_stages(design, G), B, rounds=4)


def factor_of(design: Design, max_condition: float = MAX_CONDITION) -> Factor:
    """The triangular factor of its independent columns, and how the others depend on them."""
    G = design.gram()
    return _quick_factor(design, G, max_condition) or _factor_in_stages(design, G)


def _quick_factor(design: Design, G: Array, max_condition: float) -> Factor | None:
    return Factor.of_gram(G, max_condition, design.magnitudes) or Factor.of_singular_gram(
        G, lambda d: design.correlate(design.dot(d)), design.magnitudes
    )


def _factor_in_stages(design: Design, G: Array) -> Factor:
    """The clear columns by their Gram matrix, and by QR only what they leave of the others."""
    clear = Factor.of_clear_columns(G, design.magnitudes)
    N = clear.null.copy()
    left = np.zeros(N.shape[1])
    for some in row_blocks(N.shape[1], design.shape[0] // 16):
        for _ in range(2):
            N[:, some] -= clear.solve(design.correlate(design.dot(N[:, some])))
        left[some] = column_norms(design.dot(N[:, some]))
    magnitudes = design.magnitudes @ abs(N)
    near = left > ROUNDING * magnitudes
    if not near.any():
        return Factor(clear.kept, clear.R, N)
    require_small(design.shape[0] * near.sum(), "writing out the nearly dependent columns")
    rest = Factor.of(design.dot(N[:, near]), magnitudes[near])
    joining = N[:, near][:, rest.kept]
    own = abs(clear.null[:, near][:, rest.kept])
    own[clear.kept] = 0  # which leaves the 1 that marks each column's own place
    below = np.zeros((len(rest.R), len(clear.R)))
    return Factor(
        np.append(clear.kept, own.argmax(axis=0)),
        np.block([[clear.R, -clear.R @ joining[clear.kept]], [below, rest.R]]),
        np.c_[N[:, ~near], N[:, near] @ rest.null],
    )


def _solve(design: Design, factor: Factor, B: Array, rounds: int) -> Array:
    """The normal equations, solved again for what each round leaves."""
    X = factor.shortest(factor.solve(design.correlate(B)), design.norms)
    for _ in range(rounds - 1):
        X += factor.solve(design.correlate(B - design.dot(X)))
    return X


def _iterate(design: Sparse, B: Array, slack: Array | None) -> Array | None:
    """By conjugate gradients, or None if a factorisation would be quicker."""
    n, p = design.shape
    tasks = B.reshape(n, -1).T
    steps = MAX_STEPS
    if p * p <= MAX_ENTRIES:
        steps = min(p**3 // (100 * (design.entries + n) * len(tasks)), steps)
    if steps < 10:
        return None
    correlate = _careful_correlate(design)
    found = []
    for b in tasks:
        x = _conjugate_gradients(design, correlate, b, steps, slack)
        if x is None and p * p > MAX_ENTRIES:
            raise ProblemTooLargeError(
                f"least squares did not converge in {steps:,} steps of conjugate gradients, and "
                f"{p:,} columns are too many to factorise; a ridge term would make it easier"
            )
        if x is None:
            return None
        found.append(x)
    return np.transpose(found).reshape(p, *B.shape[1:])


def _conjugate_gradients(
    design: Design, correlate: Callable[[Array], Array], b: Array, steps: int, slack: Array | None
) -> Array | None:
    """CGLS on columns of unit norm. It stops when x is exact for columns within rounding of A's.

    To go on from there would be to fit the rounding error of dependent columns.
    """
    squares = np.where(design.norms > 0, design.norms**2, np.inf)
    allowed = ROUNDING * design.magnitudes
    exact = EPS * np.linalg.norm(b)
    x = direction = np.zeros(len(squares))
    r = b.copy()
    size = np.inf
    for _ in range(steps):
        pull = correlate(r)
        misfit = np.linalg.norm(r)
        if misfit <= exact or (abs(pull) <= allowed * misfit).all():
            return x
        if slack is not None and np.linalg.norm(pull / slack) <= misfit:
            return x
        before = size
        guess = pull / squares
        size = float(pull @ guess)
        direction = guess + size / before * direction
        image = design.dot(direction)
        length = size / (image @ image)
        x = x + length * direction
        r -= length * image
    return None


def _careful_correlate(design: Sparse) -> Callable[[Array], Array]:
    """r ↦ Aᵀr. A long column is summed in pieces, so that its error does not grow with it."""
    from scipy.sparse import csr_array

    stored = design.stored
    n, p = design.shape
    counts = np.maximum(-(-np.diff(stored.indptr) // PIECE), 1)
    first = counts.cumsum() - counts
    starts = (stored.indptr[:-1] - PIECE * first).repeat(counts) + PIECE * np.arange(counts.sum())
    ends = np.append(starts, stored.nnz).astype(stored.indptr.dtype)
    pieces = csr_array((stored.data, stored.indices, ends), (len(starts), n))

    def correlate(r: Array) -> Array:
        sums = np.add.reduceat(pieces @ r, first)
        return sums[:p] - design.V @ sums[p:]

    return correlate
