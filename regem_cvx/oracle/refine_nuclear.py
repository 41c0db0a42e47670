"""Refine a nuclear-norm solution by Newton's method on its factors.

‖Γ‖_* is the least (‖L‖² + ‖R‖²)/2 over Γ = LRᵀ. So once the rank r is read off, the problem is

    minimise loss(LRᵀ) + λ(‖L‖² + ‖R‖²)/2    over L (p1 × r) and R (p2 × r),

which is smooth, and whose answer has rank r by construction.
"""

import numpy as np

from regem_cvx.inputs import EPS, Array
from regem_cvx.losses import SquaredDistance
from regem_cvx.mstep import MStep

MAX_NEWTON_STEPS = 12


def refine_nuclear(step: MStep, raw: Array) -> Array:
    """The exact solution with the rank of `raw`."""
    U, singular, Vt = np.linalg.svd(raw, full_matrices=False)
    # Of σᵢ and the slack λ + uᵢᵀGvᵢ, one is zero at the optimum: keep i if the slack is smaller.
    slack = step.lam + np.einsum("ji,jk,ik->i", U, step.gradient(raw), Vt)
    size = singular * step.lam_max**2 / (step.loss.at_zero or 1.0)
    keep = (size > np.abs(slack)) & (step.lam < step.lam_max)
    if not keep.any():
        return np.zeros(step.shape)
    root = np.sqrt(singular[keep])
    L, R = U[:, keep] * root, Vt[keep].T * root

    H = None if isinstance(step.loss, SquaredDistance) else step.loss.hessian(np.arange(step.size))
    best, smallest = raw, np.inf
    for _ in range(MAX_NEWTON_STEPS):
        G = step.gradient(L @ R.T)
        gradient = np.append(G @ R + step.lam * L, G.T @ L + step.lam * R)
        if np.linalg.norm(gradient) < smallest / 2:
            best, smallest = L @ R.T, float(np.linalg.norm(gradient))
        elif smallest < 1e3 * EPS * step.lam_max * np.linalg.norm(root):
            break  # only rounding error is left
        move = _newton_step(H, G, L, R, step.lam, gradient)
        L, R = L - move[: L.size].reshape(L.shape), R - move[L.size :].reshape(R.shape)
    return best


def _newton_step(
    H: Array | None, G: Array, L: Array, R: Array, lam: float, gradient: Array
) -> Array:
    (p1, r), p2 = L.shape, len(R)
    by_R = np.einsum("ik,jl->ijlk", L, np.eye(p2)).reshape(p1 * p2, p2 * r)
    J = np.hstack([np.kron(np.eye(p1), R), by_R])  # the Jacobian of LRᵀ
    hessian = J.T @ (J if H is None else H @ J) + lam * np.eye(len(gradient))
    hessian[: L.size, L.size :] += np.kron(G, np.eye(r))
    hessian[L.size :, : L.size] += np.kron(G.T, np.eye(r))
    # Rotating L and R together changes nothing, which leaves r(r − 1)/2 flat directions.
    curvatures, directions = np.linalg.eigh(hessian)
    curved = np.abs(curvatures) > 100 * EPS * curvatures[-1]
    curved[np.argsort(np.abs(curvatures))[: r * (r - 1) // 2]] = False
    return directions[:, curved] @ (gradient @ directions[:, curved] / curvatures[curved])
