# %% [markdown]
# # 1. EM in two dimensions
#
# Each sample is β* or −β*, plus noise, and nobody tells us which. EM alternates two easy
# problems. The **E-step** asks how likely each sample is to belong to +β, given the current β.
# The **M-step** flips each sample by that belief, and takes the mean.

# %%
import matplotlib.pyplot as plt
import numpy as np

import regem_cvx as rg
from regem_cvx.plots import plot_likelihood

rng = np.random.default_rng(0)
beta_true, sigma, n = np.array([1.5, 0.8]), 1.0, 300
signs = rng.choice([-1, 1], n)
Y = signs[:, None] * beta_true + sigma * rng.standard_normal((n, 2))
model = rg.GaussianMixtureModel(Y, sigma)

# %% [markdown]
# One iteration by hand, and the same from the package. With λ = 0 there is no penalty.

# %%
beta0 = np.array([-0.9, 2.0])
w = model.posterior(beta0)  # E-step
by_hand = (2 * w - 1) @ Y / n  # M-step

plain = rg.Schedule.constant(0)
fit = rg.regularized_em(model, beta0, plain, n_iter=10)
assert np.allclose(fit.betas[1], by_hand)
print(fit)

# %% [markdown]
# No iteration lowers the likelihood. That is all that EM promises.

# %%
climb = [model.log_likelihood(beta) for beta in fit.betas]
assert (np.diff(climb) > -1e-9).all()
print(np.round(climb, 2))

# %% [markdown]
# The surface has two equal peaks, since β and −β describe the same mixture. The start decides
# which one EM climbs, and a start near the valley between them is slow to make up its mind.

# %%
starts = [(-0.9, 2.0), (0.6, -1.9), (2.0, -1.0)]
fits = {f"from {start}": rg.regularized_em(model, start, plain, n_iter=10) for start in starts}

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
points = left.scatter(*Y.T, c=model.posterior(fit.beta), cmap="cividis", s=12, label="samples")
left.plot(*np.array([beta_true, -beta_true]).T, "X", color="black", mec="white", ms=11, label="±β*")
left.set(xlabel="$y_1$", ylabel="$y_2$", title="the last E-step")
left.legend()
figure.colorbar(points, label="probability of belonging to +β")
plot_likelihood(model, fits, right).set_title("the iterates")
plt.show()

# %% [markdown]
# **Try it.** Set `sigma = 3`. What happens to the peaks, and to the speed of EM?
