# %% [markdown]
# # Solution 4. Find the bug
#
# The threshold must be λ/L. The two options plant the other bugs.

# %%
from functools import partial

import numpy as np

import regem_cvx as rg


def ista(A, b, lam, drop_n=False, n_steps=5000):
    n = 1 if drop_n else len(A)
    L = np.linalg.norm(A, 2) ** 2 / n
    beta = np.zeros(A.shape[1])
    for _ in range(n_steps):
        v = beta - A.T @ (A @ beta - b) / (n * L)
        beta = np.sign(v) * np.maximum(np.abs(v) - lam / L, 0)
    return beta


def check(solver):
    report = rg.check_solver(solver, problems=["tall", "square", "correlated"])
    print(report, end="\n\n")
    return report


assert check(ista).passed

# %% [markdown]
# Without the n, it minimises ‖b − Aβ‖²/2 + λ‖β‖₁. That is a lasso too, and many books state it
# so. The check finds that the solver is right for that objective, and passes it once it is
# declared.

# %%
report = check(partial(ista, drop_n=True))
assert not report.passed
assert report.objective == rg.Objective(loss="half-sum")

# %% [markdown]
# After 5 steps the answers are too far from the minimum to pass, though no line is wrong. Answers
# alone cannot always tell an unfinished solver from a wrong one. To find out, give it more steps.

# %%
assert not check(lambda A, b, lam: ista(A, b, lam, n_steps=5)).passed
