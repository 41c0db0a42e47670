"""The ℓ1 solver's outer loop: solve exactly on a few columns, then look at all of them."""

import numpy as np

from regem_cvx.certificate import relative_duality_gap
from regem_cvx.inputs import Array
from regem_cvx.mstep import MStep
from regem_cvx.prox.descent import descend
from regem_cvx.prox.pivoting import pivot


class WorkingSet:
    def minimise(self, step: MStep, x: Array, tol: float, max_iter: int) -> tuple[Array, float]:
        best, stalls = np.inf, 0
        for _ in range(max_iter):
            loss, g = step.loss.evaluate(x)
            gap = relative_duality_gap(step, x, loss, g)
            objective = loss + step.lam * np.abs(x).sum()
            stalls += not objective < best
            best = min(best, objective)
            if gap <= tol or stalls > 3:
                break
            score = np.where(x != 0, np.inf, np.abs(g))
            size = min(max(32, 2 * np.count_nonzero(x)), np.count_nonzero(score > 0.8 * step.lam))
            W = np.argsort(-score)[:size]
            G = step.loss.hessian(W)
            c = G @ x[W] - g[W]
            new = pivot(G, c, step.lam, x[W]) if not stalls else None
            new = descend(G, c, step.lam, x[W], max_iter) if new is None else new
            x = np.zeros_like(x)
            x[W] = new
        return x, gap
