# %% [markdown]
# # Solution 0. The lasso
#
# At β = 0 the residual is b, and every correlation must lie between −λ and λ. So 0 is the answer
# just when λ ≥ ‖Aᵀb‖∞/n.

# %%
import numpy as np

import regem_cvx as rg

rng = np.random.default_rng(0)
n, p = 40, 60
beta_true = np.r_[3, -2, 1.5, -1, np.zeros(p - 4)]
A = rng.standard_normal((n, p))
b = A @ beta_true + 0.5 * rng.standard_normal(n)


def lasso(lam):
    """The package's solver, in place of the lesson's."""
    problem = rg.Objective().translate(A, b, lam)
    return problem.from_step(rg.solve(problem.step, "prox").beta)


lam_max = np.abs(A.T @ b).max() / n
print(f"beta is 0 from lam = {lam_max:.3f} up")
assert np.count_nonzero(lasso(1.001 * lam_max)) == 0
assert np.count_nonzero(lasso(0.999 * lam_max)) == 1

# %% [markdown]
# Soft thresholding does two things. It sets small coefficients to 0, which we want, and it shrinks
# the large ones, which we do not. Least squares on the chosen features undoes the second.

# %%
beta = lasso(0.5)
chosen = beta != 0
refitted = np.zeros(p)
refitted[chosen] = np.linalg.lstsq(A[:, chosen], b)[0]
print("true", beta_true[:4], "lasso", beta[:4].round(2), "refitted", refitted[:4].round(2))
assert (np.abs(beta[:4]) < np.abs(beta_true[:4])).all()
assert np.linalg.norm(refitted - beta_true) < np.linalg.norm(beta - beta_true) / 2
