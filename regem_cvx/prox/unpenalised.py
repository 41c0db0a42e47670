"""λ = 0: plain least squares, or plain ridge regression, on the design as it is stored."""

from dataclasses import replace

import numpy as np
from scipy.linalg import cho_solve, qr

from regem_cvx.certificate import Gap, estimated_gap
from regem_cvx.designs import Dense, Design, Sparse, fit
from regem_cvx.inputs import Array
from regem_cvx.linalg import MAX_CONDITION, Factor, column_norms, triangular
from regem_cvx.losses import LeastSquares, Ridged, Tasks
from regem_cvx.mstep import MStep


def unpenalised(step: MStep, x: Array, tol: float, max_iter: int) -> tuple[Array, Gap]:
    """The minimiser and its gap. Among many, it is the shortest with the columns at unit norm."""
    if isinstance(step.loss, Ridged):
        return _ridge(step, step.loss, tol)
    return _checked(step, step.loss.least(np.zeros(step.size)), tol)


def _checked(step: MStep, x: Array, tol: float) -> tuple[Array, Gap]:
    """A least-squares solution, corrected if it needs it, and its gap."""
    if (gap := estimated_gap(step, x)).strict <= tol:
        return x, gap
    x = x + step.loss.least(x)  # takes out the rounding error of nearly dependent columns
    return x, estimated_gap(step, x)


def _ridge(step: MStep, loss: Ridged, tol: float) -> tuple[Array, Gap]:
    """2n times the loss is ‖B − AX‖² + ‖diag(roots)·X‖², with one column a task."""
    assert isinstance(loss.inner, LeastSquares | Tasks)
    design = loss.inner.design
    B = loss.inner.B if isinstance(loss.inner, Tasks) else loss.inner.b[:, None]
    n, p = design.shape
    roots = np.sqrt(n * loss.d[:: B.shape[1]])
    if isinstance(design, Sparse) or p <= n:
        plain = _with_ridge_rows(design, B, roots)
        x = fit(plain.design, plain.B, slack=np.sqrt(tol / 2) * roots).ravel()
        if (gap := estimated_gap(step, x)).strict <= tol:
            return x, gap
        # That gap goes by the ridge term's curvature alone, which is too little beside raw columns.
        return _checked(replace(step, loss=plain), x, tol)
    A = design.over(roots).written_out()
    X, C = _by_rows(A, B)
    residual = B - A @ X
    size = np.sum((residual - C) ** 2) + np.sum((X - A.T @ C) ** 2)  # against the dual point C
    objective = np.sum(residual**2) + np.sum(X**2)
    return (X / roots[:, None]).ravel(), Gap(size / (2 * n), objective / (2 * n), loss.at_zero)


def _with_ridge_rows(design: Design, B: Array, roots: Array) -> Tasks:
    """A multiple of the loss as plain least squares, with one more row for each column."""
    from scipy.sparse import diags_array

    return Tasks(design.stacked(diags_array(roots)), np.pad(B, ((0, len(roots)), (0, 0))))


def _by_rows(A: Array, B: Array) -> tuple[Array, Array]:
    """The minimiser X of ‖B − AX‖² + ‖X‖², and its residual C. They meet X = AᵀC."""
    identity = np.eye(len(A))
    factor = Factor.of_gram(A @ A.T + identity, MAX_CONDITION)
    if factor is not None:
        C = factor.solve(B)
        C += factor.solve(B - A @ (A.T @ C) - C)
        return A.T @ C, C
    # With the largest columns first, QR keeps the digits of the small ones.
    order = np.argsort(-column_norms(A))
    Q, R, rows = qr(A[:, order].T, mode="economic", pivoting=True, check_finite=False)
    X = np.empty((len(order), B.shape[1]))
    square = _with_ridge_rows(Dense(R.T), B[rows], np.ones(len(A)))
    X[order] = Q @ fit(square.design, square.B)
    C = np.empty(B.shape)
    C[rows] = cho_solve((triangular(np.vstack([R, identity])), False), B[rows], check_finite=False)
    return X, C
