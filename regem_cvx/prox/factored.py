"""For the nuclear norm on a loss that is not dense: solve at a low rank, then look at all ranks.

    ‖X‖_* = min (‖P‖² + ‖Q‖²)/2   over all PQᵀ = X

So at one rank the problem is smooth in P and Q, and an iteration needs no SVD. As with a working
set, a look at the whole gradient then shows which directions must join.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from regem_cvx.certificate import Gap, duality_gap
from regem_cvx.inputs import Array
from regem_cvx.linalg import thin_svd
from regem_cvx.mstep import MStep
from regem_cvx.prox.lbfgs import lbfgs

FIRST_RANK = 8
ROUGH, FINE = 0.1, 1e-3  # the reduction of the gradient between looks, with newcomers and without
MAX_STRETCH = 300  # iterations between looks
PATIENCE = 8  # looks in a row that neither halve the gap nor reach a new rank


class Atoms(NamedTuple):
    """X = U·diag(s)·Vᵀ, with orthonormal columns in U and in V."""

    U: Array
    s: Array
    V: Array

    @property
    def x(self) -> Array:
        return ((self.U * self.s) @ self.V.T).ravel()


def factored(step: MStep, x: Array, tol: float, max_iter: int) -> tuple[Array, Gap]:
    """Minimise from x, until it meets `tol` or stops making progress."""
    U, s, Vt = thin_svd(x.reshape(step.shape))
    bends = step.loss.column_sizes.reshape(step.shape) ** 2
    atoms, least, highest, patience = Atoms(U, s, Vt.T), math.inf, 0, PATIENCE
    while True:
        atoms = _pruned(step, bends, atoms)
        loss, g = step.loss.evaluate(x := atoms.x)
        gap, rank = duality_gap(step, x, loss, g), len(atoms.s)
        patience -= 1
        if gap.strict < least / 2 or rank > highest:
            least, highest, patience = min(least, gap.strict), max(highest, rank), PATIENCE
        if not (gap.strict > tol and patience and max_iter):
            return x, gap
        atoms = _widened(step, bends, atoms, g.reshape(step.shape))
        reduction = max(ROUGH if len(atoms.s) > rank else FINE, tol / gap.strict / 4)
        atoms, iterations = _descend(step, bends, atoms, reduction, min(max_iter, MAX_STRETCH))
        max_iter -= iterations


def _sizes(step: MStep, bends: Array, atoms: Atoms, g: Array) -> Array:
    """Where a Newton step on its own size would take each atom, if the Hessian were diagonal."""
    U, s, V = atoms
    pulls = -np.einsum("ij,ij->j", U, g @ V)
    return s + (pulls - step.lam) / np.einsum("ij,ij->j", U**2, bends @ V**2)


def _pruned(step: MStep, bends: Array, atoms: Atoms) -> Atoms:
    """Without the atoms that are on their way to zero, which descent would never quite reach."""
    g = step.loss.evaluate(atoms.x)[1].reshape(step.shape)
    kept = (atoms.s > 0) & (_sizes(step, bends, atoms, g) > 0)
    return Atoms(*(part[..., kept] for part in atoms))


def _widened(step: MStep, bends: Array, atoms: Atoms, g: Array) -> Atoms:
    """With the other directions that pull harder than λ; the rank may double."""
    U, s, V = atoms
    if len(U) > len(V):
        return Atoms(*reversed(_widened(step, bends.T, Atoms(V, s, U), g.T)))
    rest = U @ (U.T @ g) - g
    rest -= rest @ V @ V.T
    first = max(len(U) - max(len(s), FIRST_RANK), 0)
    squares, left = eigh(rest @ rest.T, subset_by_index=(first, len(U) - 1), check_finite=False)
    left, pulls = left[:, squares > step.lam**2], np.sqrt(squares[squares > step.lam**2])
    new = Atoms(left, np.zeros(len(pulls)), rest.T @ left / pulls)
    new = new._replace(s=np.maximum(_sizes(step, bends, new, g), 0))
    return Atoms(*map(np.hstack, zip(atoms, new, strict=True)))


def _descend(
    step: MStep, bends: Array, atoms: Atoms, reduction: float, max_iter: int
) -> tuple[Atoms, int]:
    """P lies on Q in one array, each entry of which is scaled to a curvature of 1."""
    n, factors = len(bends), np.vstack([atoms.U, atoms.V]) * np.sqrt(atoms.s)
    curvatures = np.vstack([bends @ factors[n:] ** 2, bends.T @ factors[:n] ** 2])
    scale = 1 / np.sqrt(curvatures + step.lam)

    def objective(z: Array) -> tuple[float, Array]:
        F = scale * z.reshape(scale.shape)
        loss, g = step.loss.evaluate((F[:n] @ F[n:].T).ravel())
        g = g.reshape(step.shape)
        gradient = np.vstack([g @ F[n:], g.T @ F[:n]]) + step.lam * F
        return loss + step.lam * float(np.vdot(F, F)) / 2, (scale * gradient).ravel()

    z, iterations = lbfgs(objective, (factors / scale).ravel(), reduction, max_iter)
    (U, left), (V, right) = map(np.linalg.qr, np.split(scale * z.reshape(scale.shape), [n]))
    turn, s, back = np.linalg.svd(left @ right.T, full_matrices=False)
    return Atoms(U @ turn, s, V @ back.T), iterations
