# %% [markdown]
# # Solution 1. EM in two dimensions
#
# With more noise the two clusters overlap, and the samples say less about β. The peaks become
# low and broad: they hardly rise above the saddle at β = 0. Most probabilities of the E-step are
# then near one half, each M-step moves little, and EM needs many more iterations.

# %%
import numpy as np

import regem_cvx as rg


def experiment(sigma):
    """The height of the peaks, and the iterations that EM needs to come within 0.001 of one."""
    rng = np.random.default_rng(0)
    signs = rng.choice([-1, 1], 300)
    Y = signs[:, None] * np.array([1.5, 0.8]) + sigma * rng.standard_normal((300, 2))
    model = rg.GaussianMixtureModel(Y, sigma)
    fit = rg.regularized_em(model, [-0.9, 2.0], rg.Schedule.constant(0), n_iter=200)
    height = model.log_likelihood(fit.beta) - model.log_likelihood(np.zeros(2))
    iterations = (np.linalg.norm(fit.betas - fit.beta, axis=1) > 1e-3).sum()
    print(f"sigma = {sigma}: height {height:.3g}, {iterations} iterations")
    return height, iterations


clear_height, clear_iterations = experiment(1)
noisy_height, noisy_iterations = experiment(3)
assert noisy_height < clear_height / 10
assert noisy_iterations > 3 * clear_iterations
