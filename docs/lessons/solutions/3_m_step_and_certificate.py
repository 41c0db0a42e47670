# %% [markdown]
# # Solution 3. An M-step in CVXPY, and its certificate

# %%
import numpy as np

import regem_cvx as rg

sim = rg.simulate("mlr-sparse", n=80, p=120)
second = rg.regularized_em(sim.model, sim.beta0, rg.Schedule.constant(0.08), n_iter=2).beta
step = sim.model.m_step(second, 0.08)
exact = rg.solve(step, "oracle").beta

# %% [markdown]
# Rounding to three decimals moves β by about 0.001, but raises the objective by only about the
# square of that. Rounding keeps the zeros and the signs, and among such vectors the objective is
# a smooth bowl, flat at its bottom. So a small gap promises far less about the distance.

# %%
rounded = rg.certify(step, exact.round(3))
print(rounded)
assert np.linalg.norm(exact.round(3) - exact) <= rounded.distance + 1e-12
assert rounded.gap < 10 * rounded.distance**2

# %% [markdown]
# The zero vector is a bad answer, and it gets a certificate too. A certificate is no pass: it
# bounds how wrong an answer can be, and here the bounds are large.

# %%
zero = rg.certify(step, np.zeros(120))
print(zero)
assert zero.gap >= step.objective(np.zeros(120)) - step.objective(exact) - 1e-12 > 0.01
assert zero.distance >= np.linalg.norm(exact) - 1e-12
