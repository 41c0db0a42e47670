# %% [markdown]
# # 0. The lasso
#
# We have 40 samples of 60 features, and a response that depends on only 4 of them. Least squares
# cannot help: with more unknowns than equations, it fits the noise exactly. The **lasso** adds a
# charge for the size of the coefficients, and minimises
#
#     ‖b − Aβ‖²/(2n) + λ‖β‖₁
#
# CVXPY takes that as it stands.

# %%
import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import regem_cvx as rg
from regem_cvx.plots import COLOURS

rng = np.random.default_rng(0)
n, p, lam = 40, 60, 0.2
beta_true = np.r_[3, -2, 1.5, -1, np.zeros(p - 4)]
A = rng.standard_normal((n, p))
b = A @ beta_true + 0.5 * rng.standard_normal(n)

variable = cp.Variable(p)
objective = cp.sum_squares(b - A @ variable) / (2 * n) + lam * cp.norm1(variable)
cp.Problem(cp.Minimize(objective)).solve(solver="CLARABEL")

errors = [np.linalg.norm(x - beta_true) for x in (np.linalg.pinv(A) @ b, variable.value)]
print("error of least squares {:.2f}, of the lasso {:.2f}".format(*errors))
assert errors[1] < errors[0] / 2

# %% [markdown]
# Why does it give zeros? Take one unknown, and minimise (β − v)²/2 + t|β|. The corner of |β| holds
# β at 0 until |v| exceeds t. Past that, β is v moved towards 0 by t. This is **soft thresholding**.
#
# It also gives a solver. Hold every coefficient but one, and the lasso is that small problem. So
# solve it for each coefficient in turn, until none moves: **coordinate descent**.


# %%
def soft(v, t):
    return np.sign(v) * np.maximum(np.abs(v) - t, 0)


def lasso(A, b, lam):
    n, p = A.shape
    curvature = (A**2).mean(axis=0)
    beta = np.zeros(p)
    residual = b.copy()
    for _ in range(2000):
        before = beta.copy()
        for j in np.flatnonzero(curvature):  # a column of zeros keeps its coefficient at 0
            residual += A[:, j] * beta[j]
            beta[j] = soft(A[:, j] @ residual / n, lam) / curvature[j]
            residual -= A[:, j] * beta[j]
        if np.abs(beta - before).max() <= 1e-9 * np.abs(beta).max():
            break
    return beta


beta = lasso(A, b, lam)
print(f"{np.count_nonzero(beta)} of {p} coefficients are not 0")
assert np.allclose(beta, variable.value, atol=1e-4)

# %% [markdown]
# How do we know an answer is right, with nothing to compare it to? Look at each feature's
# correlation with the residual, Aᵀ(b − Aβ)/n. At the minimum, and only there, it is λ·sign(βⱼ)
# where βⱼ is not 0, and lies between −λ and λ elsewhere. These are the **optimality conditions**.

# %%
correlation = A.T @ (b - A @ beta) / n
used = beta != 0
assert np.allclose(correlation[used], lam * np.sign(beta[used]))
assert (np.abs(correlation[~used]) <= lam).all()

# %% [markdown]
# One problem is little evidence. `check_solver` tries others, whose answers it has proved. We ask
# for three; leave out `problems` to get them all.

# %%
report = rg.check_solver(lasso, problems=["tall", "wide", "correlated"])
print(report)
assert report.passed

# %% [markdown]
# λ sets how many features are used. As it falls, the true ones enter first, and then the noise.

# %%
lams = np.geomspace(4, 0.04, 30)
path = np.array([lasso(A, b, value) for value in lams])

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
left.semilogx(lams, path[:, 4:], color="0.6", linewidth=0.8)[0].set_label("the other 56")
left.semilogx(lams, path[:, :4], color=COLOURS[0])[0].set_label("the 4 true features")
left.axvline(lam, color="black", linestyle="--", label=f"λ = {lam}")
left.set(xlabel="λ", ylabel=r"$\beta_j$", title="the path of answers", xlim=(4, 0.04))
left.set_ylim(top=5)
left.legend(loc="upper left")
right.hlines([-lam, lam], 0, p, color="black", linestyle="--", label="±λ")
right.plot(np.flatnonzero(used), correlation[used], "o", color=COLOURS[0], label=r"$\beta_j ≠ 0$")
right.plot(np.flatnonzero(~used), correlation[~used], ".", color="0.5", label=r"$\beta_j = 0$")
right.set(xlabel="feature $j$", ylabel="correlation with the residual", ylim=(-0.25, 0.32))
right.set_title("the optimality conditions")
right.legend(ncols=3, loc="upper center")
plt.show()

# %% [markdown]
# **Try it.** Use the optimality conditions to find the smallest λ at which β is 0, and test it.
# Then fit least squares on just the features that the lasso chose at λ = 0.5. Why is that better?
