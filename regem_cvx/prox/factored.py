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
from regem_cvx.inputs import Array, Mask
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

    def some(self, which: Mask) -> "Atoms":
        return Atoms(*(part[..., which] for part in self))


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
        atoms = _widened(step, atoms, g.reshape(step.shape))
        reduction = max(ROUGH if len(atoms.s) > rank else FINE, tol / gap.strict / 4)
        atoms, iterations = _descend(step, bends, atoms, reduction, min(max_iter, MAX_STRETCH))
        max_iter -= iterations


def _pruned(step: MStep, bends: Array, atoms: Atoms) -> Atoms:
    """Without the atoms that are on their way to zero, which descent would never quite reach."""
    (U, s, V), g = atoms, step.loss.evaluate(atoms.x)[1].reshape(step.shape)
    slack = step.lam + np.einsum("ij,ij->j", U, g @ V)
    leaving = (s == 0) | (s * np.einsum("ij,ij->j", U**2, bends @ V**2) <= slack)
    lost = atoms.some(leaving).x
    if lost @ step.loss.product(lost) / 2 > (s * slack)[leaving].sum():  # the diagonal misled
        leaving = s == 0
    return atoms.some(~leaving)


def _widened(step: MStep, atoms: Atoms, g: Array) -> Atoms:
    """With the other directions that pull harder than λ, at their best common length."""
    U, s, V = atoms
    rest = U @ (U.T @ g) - g
    new = _largest(rest - rest @ V @ V.T, max(len(s), FIRST_RANK), step.lam)
    new = new._replace(s=new.s - step.lam)
    if len(new.s):
        new = new._replace(s=new.s * (new.s @ new.s) / (new.x @ step.loss.product(new.x)))
    return Atoms(*map(np.hstack, zip(atoms, new, strict=True)))


def _largest(M: Array, count: int, least: float) -> Atoms:
    """Up to `count` of the singular values of M that are above `least`, with their vectors."""
    if len(M) > M.shape[1]:
        return Atoms(*reversed(_largest(M.T, count, least)))
    last = len(M) - 1
    squares, U = eigh(M @ M.T, subset_by_index=(max(len(M) - count, 0), last), check_finite=False)
    U, s = U[:, squares > least**2], np.sqrt(squares[squares > least**2])
    return Atoms(U, s, M.T @ U / s)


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
