"""Put an M-step in units that a conic solver can work in.

The back ends' tolerances are partly absolute, so on badly scaled data they report a wrong answer as
optimal. Ordinary data need one factor for the columns and one for the response. Raw data need a
change of variables around an answer that is already near.
"""

import math

import numpy as np
from scipy.linalg import solve_triangular

from regem_cvx.certificate import rounding_floor
from regem_cvx.inputs import EPS, Array
from regem_cvx.linalg import Factor, compress
from regem_cvx.mstep import MStep
from regem_cvx.oracle.parameters import Posed, Values, too_large
from regem_cvx.oracle.table import form_of, rules_for
from regem_cvx.regularizers import geometry_of

EXPAND_FROM = 200  # columns
ROOM = 100  # a bound that is further off than this is brought in; a later round can pass it


def verbatim(step: MStep, quadratic: bool) -> Posed:
    """The step in the units of its data."""
    form = form_of(step)
    values = form.values(step.loss) | {"lam": np.array(step.lam)}
    constants = too_large(values, step.size, rules_for(step).cones or not quadratic)
    return Posed(form.formula, values, step.regularizer, step.shape, constants)


def rescaled(step: MStep, quadratic: bool) -> Posed:
    """The step with a typical column, and the response, of norm 1."""
    formula, values = _compact(step, quadratic)
    sizes = step.loss.column_sizes
    design = float(np.median(sizes[sizes > 0])) if sizes.any() else 1.0
    response = math.sqrt(2 * step.loss.at_zero) or 1.0
    # Every λ past λ_max has the same answer, and a huge one upsets the back ends.
    values["lam"] = np.array(min(step.lam, step.lam_max + design * response))
    units = dict.fromkeys("Xd", design) | dict.fromkeys("ym", response) | {"G": design**2}
    units |= dict.fromkeys(("c", "lam"), design * response)
    values = {name: v / units.get(name, 1.0) for name, v in values.items()}
    cones = rules_for(step).cones or not quadratic
    constants = ("G",) if "G" in values else too_large(values, step.size, cones)
    unit = response / design
    return Posed(
        formula, values, step.regularizer, step.shape, constants, lambda x: unit * x.ravel()
    )


def _compact(step: MStep, quadratic: bool) -> tuple[str, Values]:
    """A formula and its values: with one square matrix, if that is no more than the loss has."""
    form, S = form_of(step), np.arange(step.size)
    if step.size >= EXPAND_FROM and quadratic and step.size <= 2 * form.rows(step.loss):
        return "expanded", dict(zip("Gc", step.loss.normal_equations(S), strict=True))
    if step.size > form.rows(step.loss):
        return form.formula, form.values(step.loss)
    G, c = step.loss.normal_equations(S)
    factor = Factor.of_gram(G, max_condition=1e6)
    if factor is not None:
        return "mixed_regression", {"X": factor.R, "y": solve_triangular(factor.R, c, trans="T")}
    X, y = compress(*step.loss.as_least_squares())
    return "mixed_regression", {"X": X[: step.size], "y": y[: step.size]}


def correction(step: MStep, x: Array, quadratic: bool) -> Posed:
    """The step in the variable u, where β = x + Tu, and divided by ρ² = 2·objective(x).

    That is ½‖y − Xu‖² + R(offset + Mu), with y = residual/ρ, X = AT/ρ, offset = λx/ρ² and
    M = λT/ρ². Both y and offset are at most 1, and T makes [X; M] orthonormal. No units remain.
    """
    squared = 2 * step.objective(x.reshape(step.shape)) + 1e8 * rounding_floor(step, x) or 1.0
    rho, weight = math.sqrt(squared), min(step.lam, 2 * step.lam_max) / squared
    one_sided = geometry_of(step.regularizer, step.shape).one_sided
    if form_of(step).rows(step.loss):
        A, b = step.loss.as_least_squares()
        X, y = compress(A / rho, (b - A @ x) / rho)
        # An entry at its bound is measured in its own units, or a tolerance there spoils the fit.
        share = np.where(one_sided & (x == 0), 1, 1e3 * EPS)
        ridge = np.hypot(weight, share * step.loss.column_sizes / rho)
        Q, R = np.linalg.qr(np.vstack([X, np.diag(np.where(ridge > 0, ridge, 1))]))
        T = solve_triangular(R, np.eye(step.size), check_finite=False)
        formula, values = "mixed_regression", {"X": Q[: -step.size], "y": y}
        lengths = np.linalg.norm(T, axis=1, keepdims=True)
    else:  # the Hessian is the identity, so a number will do for T
        T = lengths = np.array(rho)
        formula, values = "gaussian_mixture", {"m": -step.loss.evaluate(x)[1] / rho}
    values |= {"M": weight * T, "offset": weight * x}
    if one_sided:  # room + Nu ≥ 0, with each row in its own units
        values |= {"N": T / lengths, "room": np.minimum(x / lengths.ravel(), ROOM)}
    constants = too_large(values, 8 * step.size, rules_for(step).cones or not quadratic)
    return Posed(
        formula, values, step.regularizer, step.shape, constants, lambda u: x + np.dot(T, u.ravel())
    )
