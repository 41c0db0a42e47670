"""First and second derivatives of CVXPY's smooth functions, which it calls atoms.

A rule takes an atom φ, the values of its arguments, and a weight w for each of its entries. It
returns the Jacobian of φ and the Hessian of ⟨w, φ⟩, both over all arguments laid end to end. As in
CVXPY, arrays are flattened by columns.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse, special

from regem_cvx.inputs import Array, Indices

Pair = tuple[Any, Any]
Rule = Callable[[Any, list[Array], Array], Pair]


def elementwise(derivatives: Callable[[Array], Pair]) -> Rule:
    """The rule for a function of one number, from φ′ and φ″/φ′, which overflows later than φ″."""

    def rule(atom: Any, args: list[Array], w: Array) -> Pair:
        slope, bend = derivatives(args[0].ravel("F"))
        curvature = np.where(w == 0, 0, w * slope * bend)
        return sparse.diags_array(np.where(w == 0, 0, slope)), sparse.diags_array(curvature)

    return rule


def power(atom: Any, args: list[Array], w: Array) -> Pair:
    p = float(atom.p.value if atom.p_used is None else atom.p_used)
    x = np.where(w == 0, 1, args[0].ravel("F"))
    curvature = w * p * (p - 1) * x ** (p - 2) if p != 1 else 0 * w
    return sparse.diags_array(p * x ** (p - 1)), sparse.diags_array(curvature)


def entropy(atom: Any, args: list[Array], w: Array) -> Pair:
    x = np.where(w == 0, 1, args[0].ravel("F"))
    return sparse.diags_array(-np.log(x) - 1), sparse.diags_array(-w / x)


def huber(atom: Any, args: list[Array], w: Array) -> Pair:
    x = args[0].ravel("F")
    M = atom.M.value
    return sparse.diags_array(2 * x.clip(-M, M)), sparse.diags_array(np.where(abs(x) < M, 2 * w, 0))


def log_sum_exp(atom: Any, args: list[Array], w: Array) -> Pair:
    p = special.softmax(args[0], axis=atom.axis).ravel("F")
    owner = owners(atom)
    J = sparse.csr_array((p, (owner, range(p.size))))
    return J, sparse.diags_array(w[owner] * p) - J.T @ sparse.diags_array(w) @ J


def quad_over_lin(atom: Any, args: list[Array], w: Array) -> Pair:
    """‖x‖²/y, whose second differential is 2‖dx − (x/y) dy‖²/y."""
    y = args[1].item()
    z = args[0].ravel("F") / y
    owner = owners(atom)
    by_x = sparse.csr_array((2 * z, (owner, range(z.size))))
    J = sparse.hstack([by_x, sparse.csr_array(-np.bincount(owner, z**2)[:, None])])
    D = sparse.hstack([sparse.eye_array(z.size), sparse.csr_array(-z[:, None])])
    return J, D.T @ sparse.diags_array(2 * w[owner] / y) @ D


def quad_form(atom: Any, args: list[Array], w: Array) -> Pair:
    """xᵀPx, for a constant P."""
    x, P = args
    H = P + P.T
    J = sparse.hstack([sparse.csr_array(x.reshape(1, -1) @ H), sparse.csr_array((1, P.size))])
    return J, sparse.block_diag([w * H, sparse.csr_array((P.size, P.size))])


def matrix_frac(atom: Any, args: list[Array], w: Array) -> Pair:
    """tr(XᵀP⁻¹X), whose second differential is 2 tr(DᵀP⁻¹D) for D = dX − dP Z and Z = P⁻¹X."""
    inverse = np.linalg.inv(args[1])
    d = len(inverse)
    Z = inverse @ args[0].reshape(d, -1)
    J = np.r_[2 * Z.ravel("F"), -(Z @ Z.T).ravel()]
    D = np.c_[np.eye(Z.size), -np.kron(Z.T, np.eye(d)) @ _symmetrising(d)]
    return J[None], 2 * w * D.T @ np.kron(np.eye(Z.shape[1]), inverse) @ D


def log_det(atom: Any, args: list[Array], w: Array) -> Pair:
    inverse = np.linalg.inv((args[0] + args[0].T) / 2)
    return inverse.reshape(1, -1), -w * np.kron(inverse, inverse) @ _symmetrising(len(inverse))


def owners(atom: Any) -> Indices:
    """For a sum or the like along an axis: the entry that each entry of the argument goes into."""
    shape = atom.args[0].shape
    axes = range(len(shape)) if atom.axis is None else np.atleast_1d(atom.axis) % len(shape)
    kept = [1 if axis in axes else side for axis, side in enumerate(shape)]
    return np.broadcast_to(np.arange(atom.size).reshape(kept, order="F"), shape).ravel("F")


def _symmetrising(d: int) -> Any:
    """The matrix that takes a flattened d × d matrix to its symmetric part."""
    identity = sparse.eye_array(d * d, format="csr")
    return (identity + identity[np.arange(d * d).reshape(d, d).ravel("F")]) / 2


RULES: dict[str, Rule] = {
    "log": elementwise(lambda x: (1 / x, -1 / x)),
    "log1p": elementwise(lambda x: (1 / (1 + x), -1 / (1 + x))),
    "exp": elementwise(lambda x: (np.exp(x), 1)),
    "logistic": elementwise(lambda x: (special.expit(x), special.expit(-x))),
    "Power": power,
    "PowerApprox": power,
    "entr": entropy,
    "huber": huber,
    "log_sum_exp": log_sum_exp,
    "quad_over_lin": quad_over_lin,
    "QuadForm": quad_form,
    "MatrixFrac": matrix_frac,
    "log_det": log_det,
}

# The atoms with φ(sx) = sφ(x) for s > 0, which can be given their arguments in any units.
HOMOGENEOUS = {"abs", "max", "maximum", "min", "minimum", "sum_largest", "lambda_max"}
HOMOGENEOUS |= {"norm1", "norm_inf", "Pnorm", "PnormApprox", "normNuc", "sigma_max"}
