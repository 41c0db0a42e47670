"""The values of the CVXPY Parameters for one M-step, and their rescaling."""

import math

import numpy as np

from regem_cvx.inputs import Array
from regem_cvx.losses import ImputedSquares, LeastSquares, SquaredDistance
from regem_cvx.mstep import MStep


def parameter_values(step: MStep) -> dict[str, Array]:
    """New arrays, named as in `formulation`, in the units of the data."""
    loss, lam = step.loss, {"lam": np.array(step.lam)}
    if isinstance(loss, SquaredDistance):
        return lam | {"m": loss.m.copy()}
    if isinstance(loss, LeastSquares):
        return lam | _regression(loss.A, loss.b)
    assert isinstance(loss, ImputedSquares)
    V = loss.missing * loss.direction / np.sqrt(loss.variance)[:, None]
    V /= np.sqrt(np.maximum(loss.missing_counts, 1))
    _, singular, directions = np.linalg.svd(V, full_matrices=False)  # only VᵀV matters
    spread = {
        "d": np.sqrt(loss.missing_counts / len(loss.y)),
        "V": singular[:, None] * directions,
        "k": np.sqrt(np.maximum(1 - singular**2, 0)),
    }
    return lam | _regression(loss.means(), loss.y) | spread


def _regression(X: Array, y: Array) -> dict[str, Array]:
    """X and y over √n. Past p + 1 rows, a QR factorisation gives the same loss with fewer."""
    both = np.column_stack([X, y]) / math.sqrt(len(y))
    if both.shape[0] > both.shape[1]:
        both = np.asarray(np.linalg.qr(both, mode="r"))
    return {"X": both[:, :-1], "y": both[:, -1]}


def rescaled(step: MStep) -> tuple[dict[str, Array], float]:
    """Values with columns and response of norm about 1, and the unit of their solution.

    The back ends' tolerances are partly absolute, so on badly scaled data they report a wrong
    answer as optimal.
    """
    values = parameter_values(step)
    squares = sum(float(np.sum(values[name] ** 2)) for name in ("X", "d") if name in values)
    design = math.sqrt(squares / step.size) or 1.0
    response = math.sqrt(2 * step.loss.at_zero) or 1.0
    # Every λ past λ_max has the same answer, and a huge one upsets the back ends.
    values["lam"] = np.array(min(step.lam, step.lam_max + design * response))
    units = {"X": design, "d": design, "y": response, "m": response, "lam": design * response}
    return {name: v / units.get(name, 1.0) for name, v in values.items()}, response / design
