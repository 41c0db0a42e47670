"""Any model whose log joint Jᵢₖ(θ) = log p(row i, hidden class k) is concave in θ.

E-step:  rᵢₖ ∝ exp Jᵢₖ(θ)
M-step:  θ = argmax Σᵢₖ uᵢrᵢₖJᵢₖ(θ) / Σᵢ uᵢ − λR(θ), for sample weights u and a convex penalty R
"""

from collections.abc import Iterable, Mapping
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from regem_cvx.classic.base import as_posterior, as_sample_weight, normalised, shaped
from regem_cvx.em import Iterate, Schedule, iterate
from regem_cvx.inputs import Array, as_count, as_floats, as_number, require_finite
from regem_cvx.models import LatentModel, Surrogate
from regem_cvx.oracle.interrupts import TURN
from regem_cvx.stated.expressions import Point, Values, offending_term
from regem_cvx.stated.problem import Optimum, StatedProblem


class ConvexModel(LatentModel):
    """A model that is stated by its log joint. Its parameters are a dict, by the variables' names.

    Parameters
    ----------
    log_joint : log p(row i, hidden class k), as a concave CVXPY expression of shape (n, K).
    constraints : CVXPY constraints on its variables.
    penalty : a convex expression, which `lam` multiplies.
    sample_weight : (n,) how many times each row counts.
    possible : (n, K) booleans, false where a row cannot have that class.
    """

    def __init__(
        self,
        log_joint: Any,
        constraints: Iterable[Any] = (),
        *,
        penalty: Any = None,
        sample_weight: ArrayLike | None = None,
        possible: ArrayLike | None = None,
    ) -> None:
        import cvxpy as cp

        if not log_joint.is_concave():
            raise ValueError(f"log_joint is not concave: {offending_term(log_joint, 'concave')}")
        self._log_joint = log_joint
        self._penalty = penalty
        self.sample_weight = as_sample_weight(sample_weight, log_joint.shape[0])
        self.possible = (
            np.ones(log_joint.shape, bool) if possible is None else np.array(possible, bool)
        )
        self._shares = cp.Parameter(log_joint.shape, "shares", nonneg=True)  # uᵢrᵢₖ / Σᵢ uᵢ
        self._lam = cp.Parameter(name="lam", nonneg=True)
        Q = cp.sum(cp.multiply(self._shares, log_joint))
        self._stated = StatedProblem(
            -Q if penalty is None else self._lam * penalty - Q, constraints
        )

    def log_joint(self, parameters: Point) -> Array:
        """Jᵢₖ as an (n, K) array, with −∞ where a class is not possible."""
        return np.where(self.possible, Values(self._read(parameters)).of(self._log_joint), -np.inf)

    def posterior(self, parameters: Point) -> Array:
        """The E-step: rᵢₖ, the probability that row i has class k, as an (n, K) array."""
        return normalised(self.log_joint(parameters))

    def log_likelihood(self, parameters: Point) -> float:
        """The log density of the observed data, summed over the rows with their weights."""
        return float(self.sample_weight @ np.logaddexp.reduce(self.log_joint(parameters), axis=1))

    def Q(self, parameters: Point, posterior: ArrayLike, lam: float = 0.0) -> float:
        """What the M-step from `posterior` maximises, at any `parameters`, feasible or not."""
        with TURN:
            return -self._filled(posterior, lam).value(self._read(parameters))

    def violation(self, parameters: Point) -> float:
        """The most by which `parameters` break a constraint; relatively, if its sides exceed 1."""
        return self._stated.violation(self._read(parameters))

    def m_step(
        self,
        posterior: ArrayLike,
        lam: float = 0.0,
        *,
        start: Point | None = None,
        hold: Point | None = None,
    ) -> dict[str, Array]:
        """The parameters that maximise `Q`.

        Parameters
        ----------
        posterior : (n, K) probabilities.
        lam : the weight of the penalty.
        start : feasible parameters, such as the last ones. They help with data in raw units.
        hold : values at which to hold some of the variables.
        """
        held = self._read(hold or {}, whole=False)
        return held | self._maximised(posterior, lam, start and self._read(start), held).point

    def step(self, parameters: Point, lam: float = 0.0) -> dict[str, Array]:
        """The parameters after one iteration."""
        return self.run(parameters, 1, lam)[0].state

    def run(self, start: Point, n_iter: int, lam: float | Schedule = 0.0) -> list[Iterate]:
        """Run EM."""
        schedule = lam if isinstance(lam, Schedule) else Schedule.constant(lam)
        return list(iterate(repeat(self, as_count("n_iter", n_iter)), start, schedule, "prox"))

    def problem(self, parameters: Point, lam: float = 0.0) -> Any:
        """The M-step as a new ``cvxpy.Problem`` in your own variables."""
        import cvxpy as cp

        r, u = self.posterior(parameters), self.sample_weight
        shares = cp.Parameter(r.shape, "shares", value=u[:, None] * r / u.sum(), nonneg=True)
        Q = cp.sum(cp.multiply(shares, self._log_joint))
        if self._penalty is not None:
            Q -= cp.Parameter(name="lam", value=as_number("lam", lam), nonneg=True) * self._penalty
        return cp.Problem(cp.Maximize(Q), self._stated.constraints)

    def e_step(self, state: Point, lam: float) -> Surrogate:
        found = self._maximised(self.posterior(state), lam, self._read(state), {})
        return Surrogate([], update=lambda _: found.point, solved=(found,))

    def _maximised(self, r: ArrayLike, lam: float, start: Point | None, held: Point) -> Optimum:
        with TURN:
            stated = self._filled(r, lam)
            return (stated.holding(held) if held else stated).solve(start)

    def _filled(self, posterior: ArrayLike, lam: float) -> StatedProblem:
        u = self.sample_weight
        self._shares.value = u[:, None] * as_posterior(posterior, len(u)) / u.sum()
        self._lam.value = as_number("lam", lam)
        return self._stated

    def _read(self, parameters: Point, whole: bool = True) -> dict[str, Array]:
        variables = self._stated.variables
        if not isinstance(parameters, Mapping) or (whole and set(parameters) != set(variables)):
            raise ValueError(f"parameters must be a dict with the keys {list(variables)}")
        point = {k: shaped(k, as_floats(k, x), variables[k].shape) for k, x in parameters.items()}
        for name, value in point.items():
            require_finite(name, value)
        return point
