"""Let the shrunken fit of one regression compete with selecting and refitting.

Selection wins where the signal is clear. Where it is faint, or shared among correlated features,
selection stakes everything on a choice that the data cannot make, and shrinking does better.

Both are scored by AIC, whose count of non-zeros is unbiased for the lasso. For the refit it leaves
out the cost of choosing, which is nothing if the choice is clear. So the refit is charged by how
much of the shrunken β lies outside its support, up to about its price in the extended BIC. The
constants were tuned on simulations and on scikit-learn's diabetes data.
"""

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from regem_cvx.estimators.criterion import aic, entry, price
from regem_cvx.estimators.models.base import State
from regem_cvx.estimators.search.base import SMALLEST_LAM, Run
from regem_cvx.estimators.search.path import PathSearch

KAPPA = 0.8  # from one λ to the next
PATIENCE = 6  # values of λ in a row with no lower AIC
TEMPERATURE = 8  # of the weights exp(−AIC/TEMPERATURE) by which log λ is averaged
MARGIN = 2  # by which the shrunken fit must win, since it uses more features
CHARGE = 500  # times the square of the share of ‖β‖² that the refit leaves out


class Contest(PathSearch):
    """A search that ends with the shrunken fit if that promises a smaller error."""

    def conclude(self, chosen: Run, rough: bool = False) -> Run | None:
        state = chosen.state
        selected = state.coef != 0
        # Among more features than rows, shrinking lets in so many that any selection is better.
        if selected.size < self.model.n_samples or not selected.any():
            scaled: Any = copy(self.model)
            scaled.scaled = True
            lasso = replace(self, model=scaled)
            runs = lasso._shrunken(state)
            scores = np.array([aic(self.model, run.state) for run in runs])
            weights = np.exp((scores.min() - scores) / TEMPERATURE)  # the lowest alone is erratic
            rival = runs[round(weights @ np.arange(len(runs)) / weights.sum())]
            squares = rival.state.coef**2
            outside = squares[~selected].sum() / (squares.sum() or 1)
            charge = min(CHARGE * outside**2, 1.5 * price(self.model, state))
            if not selected.any():  # the data may be pure noise, of which AIC would keep some
                charge = -1.5 * entry(self.model)
            if scores.min() + MARGIN < aic(self.model, state) + charge and squares.any():
                run = PathSearch.conclude(replace(lasso, refit=False), rival)
                return run and replace(run, lam=run.solutions[0].step.lam)
        return super().conclude(chosen)

    def _shrunken(self, state: State) -> list[Run]:
        """Penalised EM at each λ, from the one that selects nothing until AIC stops falling."""
        run = self.run(replace(state, coef=np.zeros_like(state.coef)))
        assert run
        runs, lam, lowest, misses = [run], next(self.path(run.state)).lam, np.inf, 0
        while misses < PATIENCE and (lam := KAPPA * lam) > SMALLEST_LAM:
            run = self.run(run.state, lam, refit=False)
            assert run
            if run.solutions[0].step.lam < SMALLEST_LAM:  # σ is on its way to 0
                break
            runs.append(run)
            score = aic(self.model, run.state)
            lowest, misses = (score, 0) if score < lowest else (lowest, misses + 1)
        return runs
