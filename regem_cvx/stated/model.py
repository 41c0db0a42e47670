"""Any model whose log joint Jᵢₖ(θ) = log p(row i, hidden class k) is concave in θ.

E-step:  rᵢₖ ∝ exp Jᵢₖ(θ)
M-step:  θ = argmax Σᵢₖ uᵢrᵢₖJᵢₖ(θ) / Σᵢ uᵢ − λR(θ), for sample weights u and a convex penalty R
"""

from collections.abc import Iterable
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from regem_cvx.classic.base import as_sample_weight, bayes, marginal, solved
from regem_cvx.em import Iterate, Schedule, iterate
from regem_cvx.errors import ConvergenceError
from regem_cvx.inputs import EPS, Array, as_count, as_number
from regem_cvx.models import LatentModel, Surrogate
from regem_cvx.oracle.interrupts import TURN
from regem_cvx.stated import inputs
from regem_cvx.stated.expressions import FAINT, Point, Values
from regem_cvx.stated.problem import StatedProblem
from regem_cvx.stated.search import Optimum, UnboundedError

ACCURACY = 1e-8  # of a step, relatively


class ConvexModel(LatentModel):
    """A model that is stated by its log joint. Its parameters are a dict, by the variables' names.

    Newton's method finds each M-step, and CVXPY's back ends try to beat it. It is checked, and not
    proved. The variables keep the values that they had.

    Parameters
    ----------
    log_joint : log p(row i, hidden class k), as a concave CVXPY expression of shape (n, K). It may
        have at most 100,000 entries, 3,000 unknowns and 2,000,000 numbers in its data.
    constraints : CVXPY constraints on its variables.
    penalty : a convex expression, which `lam` multiplies.
    sample_weight : (n,) how many times each row counts.
    possible : (n, K) booleans, false where a row cannot have that class.

    Examples
    --------
    >>> import cvxpy as cp
    >>> x, w, rate = np.array([0, 2, 500, 540]), cp.Variable(2, "w"), cp.Variable(2, "rate")
    >>> model = ConvexModel(cp.log(w) + cp.outer(x, cp.log(rate)) - rate, [cp.sum(w) == 1])
    >>> model.step({"w": [0.5, 0.5], "rate": [1, 400]})["rate"]
    array([  1., 520.])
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

        self._log_joint = inputs.as_log_joint(log_joint)
        self._penalty = inputs.as_penalty(penalty)
        self.has_penalty = self._penalty is not None
        self.sample_weight = as_sample_weight(sample_weight, log_joint.shape[0])
        self.possible = inputs.as_possible(possible, log_joint.shape)
        self._shares = cp.Parameter(log_joint.shape, "shares", nonneg=True)  # uᵢrᵢₖ / Σᵢ uᵢ
        self._lam = cp.Parameter(name="lam", nonneg=True)
        self._stated = StatedProblem(-self._objective(self._shares, self._lam), constraints)

    def log_joint(self, parameters: Point) -> Array:
        """Jᵢₖ as an (n, K) array, with −∞ where a class is not possible."""
        point = inputs.as_feasible(parameters, self._stated)
        return np.where(self.possible, Values(point).of(self._log_joint), -np.inf)

    def posterior(self, parameters: Point) -> Array:
        """The E-step: rᵢₖ, the probability that row i has class k, as an (n, K) array."""
        return np.where(self.possible, bayes(self.log_joint(parameters), self.sample_weight), 0)

    def log_likelihood(self, parameters: Point) -> float:
        """The log density of the observed data, summed over the rows with their weights."""
        return marginal(self.log_joint(parameters), self.sample_weight)

    def Q(self, parameters: Point, posterior: ArrayLike, lam: float = 0.0) -> float:
        """What the M-step from `posterior` maximises, at any `parameters`, feasible or not."""
        with TURN:
            return -self._filled(posterior, lam).value(inputs.as_point(parameters, self._stated))

    def violation(self, parameters: Point) -> float:
        """The most by which `parameters` break a constraint, over the size of its terms."""
        return self._stated.violation(inputs.as_point(parameters, self._stated))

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
        held = inputs.as_point(hold or {}, self._stated, whole=False)
        if held.keys() == self._stated.variables.keys():
            return held
        return held | self._maximised(posterior, lam, start, held).point

    def step(self, parameters: Point, lam: float = 0.0) -> dict[str, Array]:
        """The parameters after one iteration."""
        return self.run(parameters, 1, lam)[0].state

    def run(self, start: Point, n_iter: int, lam: float | Schedule = 0.0) -> list[Iterate]:
        """Run EM.

        Parameters
        ----------
        start : the first parameters.
        n_iter : the number of iterations.
        lam : the weight of the penalty, or a `Schedule` of weights.

        Returns
        -------
        list of Iterate
            Each has the parameters as its `state`. Print its ``solutions[0]`` to see how well the
            back ends agreed on the least value of −Q.
        """
        schedule = lam if isinstance(lam, Schedule) else Schedule.constant(lam)
        return list(iterate(repeat(self, as_count("n_iter", n_iter)), start, schedule, "prox"))

    def problem(self, parameters: Point, lam: float = 0.0) -> Any:
        """The M-step as a new ``cvxpy.Problem``. To solve it gives values to your variables.

        Its Parameters are uᵢrᵢₖ/Σᵢuᵢ, as "shares", and "lam".
        """
        import cvxpy as cp

        shares = cp.Parameter(self._shares.shape, "shares", nonneg=True)
        weight = cp.Parameter(name="lam", nonneg=True)
        shares.value, weight.value = self._weights(self.posterior(parameters), lam)
        return cp.Problem(cp.Maximize(self._objective(shares, weight)), self._stated.constraints)

    def read(self, problem: Any) -> dict[str, Array]:
        """The parameters that a solved `problem` stands for."""
        return inputs.as_point(solved(problem), self._stated)

    def e_step(self, state: Point, lam: float) -> Surrogate:
        r = self.posterior(state)
        self._require_accurate(r, state)
        found = self._maximised(r, lam, state, {})
        return Surrogate([], update=lambda _: found.point, solved=(found,))

    def _require_accurate(self, r: Array, parameters: Point) -> None:
        """An error δ in Jᵢₖ moves rᵢₖ by rᵢₖ(1 − rᵢₖ)δ, and δ grows with the terms of Jᵢₖ."""
        point = inputs.as_point(parameters, self._stated)
        terms = np.where(r > 0, Values(point).magnitude(self._log_joint), 0)
        errors = self.sample_weight @ (r * (1 - r) * 2 * EPS * terms)
        for k in np.flatnonzero(errors > ACCURACY * (self.sample_weight @ r)):
            raise ConvergenceError(
                f"the terms of log_joint reach {terms[:, k].max():.0e} in class {k}, so rounding "
                "spoils the E-step; write it with smaller terms, such as about the data's mean"
            )

    def _objective(self, shares: Any, lam: Any) -> Any:
        import cvxpy as cp

        Q = cp.sum(cp.multiply(shares, self._log_joint))
        return Q if self._penalty is None else Q - lam * self._penalty

    def _weights(self, posterior: ArrayLike, lam: float) -> tuple[Array, float]:
        if as_number("lam", lam) and self._penalty is None:
            raise ValueError("this model has no penalty; give it one, or leave out lam")
        u = self.sample_weight
        shares = u[:, None] * inputs.as_posterior(posterior, self.possible, u) / u.sum()
        return np.where(shares > FAINT, shares, 0), float(lam)

    def _filled(self, posterior: ArrayLike, lam: float) -> StatedProblem:
        self._shares.value, self._lam.value = self._weights(posterior, lam)
        return self._stated

    def _maximised(self, r: ArrayLike, lam: float, start: Point | None, held: Point) -> Optimum:
        start = None if start is None else inputs.as_feasible(start, self._stated)
        with TURN:
            stated = self._filled(r, lam)
            try:
                return (stated.holding(held) if held else stated).solve(start, precise=True)
            except UnboundedError as error:
                raise UnboundedError(
                    f"the M-step seems unbounded: {error}. That happens when a component collapses "
                    "onto a few rows, when classes can be separated, or when a constraint is "
                    "missing, such as that weights sum to 1"
                ) from None
