# %% [markdown]
# # Solution 5. Bring your own norm
#
# First run the lesson, for its norm and its data.

# %%
import runpy
from pathlib import Path

import cvxpy as cp
import numpy as np

import regem_cvx as rg

lesson = runpy.run_path(str(Path(__file__).parents[1] / "5_your_own_norm.py"))
GroupMax = lesson["GroupMax"]

# %% [markdown]
# With the wrong `expression`, the oracle solves a lasso. But its answer is judged by `value` and
# `dual`, which still describe our norm, so it cannot be certified, and the cross-check fails at the
# first M-step. The prox solver has no such trouble, and that points to `expression`.


# %%
class Mistyped(GroupMax):
    def expression(self, beta):
        return cp.norm1(beta)


model = rg.MixedRegressionModel(lesson["X"], lesson["y"], lesson["sigma"], regularizer=Mistyped(8))
report = rg.cross_check(model, lesson["beta0"], lesson["schedule"], n_iter=2)
print(report)
assert not report.passed

# %% [markdown]
# For a solver, take lesson 4's proximal gradient steps, with our prox in place of soft
# thresholding. Nothing else in that method depends on the norm.

# %%
norm = GroupMax(8)


def solver(A, b, lam):
    n, p = A.shape
    L = np.linalg.norm(A, 2) ** 2 / n
    beta = np.zeros(p)
    for _ in range(3000):
        beta = norm.prox(beta - A.T @ (A @ beta - b) / (n * L), lam / L)
    return beta


report = rg.check_solver(solver, norm, problems=["tall", "wide"])
print(report)
assert report.passed
