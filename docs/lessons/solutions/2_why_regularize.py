# %% [markdown]
# # Solution 2. Why plain EM fails when p > n
#
# Try a grid of constants, and compare each with the falling schedule.

# %%
import numpy as np

import regem_cvx as rg

sim = rg.simulate("mlr-sparse", n=150, p=400, omega=1.0)
X, y, sigma = sim.model.X, sim.model.y, sim.model.sigma


def fitted(model, schedule):
    return rg.regularized_em(model, sim.beta0, schedule, n_iter=15).beta


def error(schedule):
    return np.linalg.norm(fitted(sim.model, schedule) - sim.beta_true)


lams = np.geomspace(0.01, 0.15, 8)
errors = np.array([error(rg.Schedule.constant(lam)) for lam in lams])
falling = error(rg.Schedule(lam0=0.15, delta=0.003, kappa=0.7))
print("lam  ", lams.round(3), "\nerror", errors.round(2), f"\nfalling {falling:.2f}")
assert 0 < errors.argmin() < len(lams) - 1
assert errors.min() < 1.5 * falling

# %% [markdown]
# Without β*, cross-validate: fit on some rows, and ask how likely the fit makes the others. That
# finds the good range, at the price of five fits for each λ. The schedule took one fit in all.


# %%
def held_out_likelihood(lam):
    total = 0
    for fold in range(5):
        held = np.arange(len(y)) % 5 == fold
        beta = fitted(rg.MixedRegressionModel(X[~held], y[~held], sigma), rg.Schedule.constant(lam))
        total += rg.MixedRegressionModel(X[held], y[held], sigma).log_likelihood(beta)
    return total


best = np.argmax([held_out_likelihood(lam) for lam in lams])
print(f"cross-validation picks lam = {lams[best]:.3f}, with error {errors[best]:.2f}")
assert errors[best] < 2 * errors.min()
