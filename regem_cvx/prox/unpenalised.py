"""λ = 0: plain least squares, or plain ridge regression, on the design as it is stored."""

import numpy as np
from scipy.linalg import qr

from regem_cvx.certificate import Gap, estimated_gap
from regem_cvx.designs import Dense, Design, fit
from regem_cvx.inputs import Array
from regem_cvx.linalg import MAX_CONDITION, Factor
from regem_cvx.losses import LeastSquares, Ridged, Tasks
from regem_cvx.mstep import MStep


def unpenalised(step: MStep, x: Array, tol: float, max_iter: int) -> tuple[Array, Gap]:
    """The minimiser and its gap. Among many, it is the shortest with the columns at unit norm."""
    if isinstance(step.loss, Ridged):
        x = _ridge(step.loss, tol).ravel()
        return x, estimated_gap(step, x)
    x = step.loss.least(np.zeros(step.size))
    if (gap := estimated_gap(step, x)).strict <= tol:
        return x, gap
    x = x + step.loss.least(x)  # takes out the rounding error of nearly dependent columns
    return x, estimated_gap(step, x)


def _ridge(loss: Ridged, tol: float) -> Array:
    """A ridge term's weight is the same for every task."""
    inner = loss.inner
    if isinstance(inner, Tasks):
        weights = len(inner.B) * loss.d[:: inner.B.shape[1]]
        return _regress(inner.design, inner.B, np.sqrt(weights), tol)
    assert isinstance(inner, LeastSquares)
    return _regress(inner.design, inner.b[:, None], np.sqrt(inner.n * loss.d), tol)


def _regress(design: Design, B: Array, roots: Array, tol: float = 0.0) -> Array:
    """The minimiser of ‖B − AX‖² + ‖diag(roots)·X‖², to within `tol` of that objective."""
    from scipy.sparse import diags_array

    n, p = design.shape
    if isinstance(design, Dense) and n < p:
        return _by_rows(design.over(roots).A, B) / roots[:, None]
    slack = np.sqrt(tol / 2) * roots if tol else None
    return fit(design.stacked(diags_array(roots)), np.pad(B, ((0, p), (0, 0))), slack)


def _by_rows(A: Array, B: Array) -> Array:
    """The minimiser of ‖B − AX‖² + ‖X‖², which is a combination of the few rows of A."""
    factor = Factor.of_gram(A @ A.T + np.eye(len(A)), MAX_CONDITION)
    if factor is not None:
        C = factor.solve(B)
        C += factor.solve(B - A @ (A.T @ C) - C)
        return A.T @ C
    # With the largest columns first, QR keeps the digits of the small ones.
    order = np.argsort(-Dense(A).norms)
    Q, R, rows = qr(A[:, order].T, mode="economic", pivoting=True, check_finite=False)
    X = np.empty((len(order), B.shape[1]))
    X[order] = Q @ _regress(Dense(R.T), B[rows], np.ones(len(A)))
    return X
