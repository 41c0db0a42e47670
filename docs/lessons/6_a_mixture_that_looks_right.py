# %% [markdown]
# # 6. A mixture that looks right
#
# This program fits Gaussians to a list of numbers. It converges, and its fits look good. One line
# is wrong.

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import norm

import regem_cvx as rg
from regem_cvx import classic
from regem_cvx.plots import COLOURS


def fit(x, n_components, n_iter):
    weights = np.full(n_components, 1 / n_components)
    means, variances = np.quantile(x, np.linspace(0.1, 0.9, n_components)), x.var() * weights
    for _ in range(n_iter):
        r = norm.pdf(x[:, None], means, np.sqrt(variances))
        r /= r.sum(axis=1, keepdims=True)
        counts = r.sum(axis=0)
        weights, means = counts / len(x), x @ r / counts
        variances = (r * (x[:, None] - means) ** 2).sum(axis=0) / counts
    return weights, means, variances


# %% [markdown]
# The usual test is to draw clusters far apart, and to see whether the fit finds them. It does.

# %%
rng = np.random.default_rng(0)


def draw(distance):
    return np.r_[rng.normal(0, 1, 8000), rng.normal(distance, 1, 2000)]


weights, means, _ = fit(draw(10), 2, 100)
print(f"far apart: weights {weights.round(2)}, means {means.round(1)}")
assert np.allclose(weights, [0.8, 0.2], atol=1e-3)

# %% [markdown]
# That proves little. When each point's cluster is obvious, almost any E-step gives the right
# posterior. Move the clusters together, and the curve still follows the histogram, but the small
# cluster has grown from a fifth of the data to a half.

# %%
x = draw(3)
broken = fit(x, 2, 200)
print(f"overlapping: weights {broken[0].round(2)}, means {broken[1].round(1)}")
assert broken[0][1] > 0.4

# %% [markdown]
# With real data you would not know the true weights. `check_em` does not need them. It runs the
# program for T iterations and for T + 1, and the two answers must be one true EM step apart.

# %%
report = rg.check_em(fit, "gaussian-mixture", dimensions=1)
print(report)
assert (report.diagnoses[0].stage, report.diagnoses[0].code) == ("E-step", "no-weights")

# %% [markdown]
# `r` is the *posterior*: the probability that each point came from each cluster. By Bayes' rule, it
# must be weight times density. Without the weights, the program takes the clusters to be equally
# common, and gives the rare one too many of the points between them.
#
# `check_steps` checks an E-step by itself. Here is the mended one.


# %%
def e_step(x, weights, means, variances):
    r = weights * norm.pdf(x[:, None], means, np.sqrt(variances))
    return r / r.sum(axis=1, keepdims=True)


assert rg.check_steps("gaussian-mixture", e_step=e_step, dimensions=1).passed

# %% [markdown]
# The broken answer is not even a local maximum of the likelihood, since true EM climbs on from it.

# %%
model = classic.GaussianMixture(x[:, None])
path = [broken, *(iterate.state for iterate in model.run(broken, 200))]
mended, heights = path[-1], [model.log_likelihood(parameters) for parameters in path]
print(f"true EM: weights {mended.weights.round(2)}, log-likelihood up {np.ptp(heights):.0f}")
assert abs(mended.weights[1] - 0.2) < 0.02

# %%
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
left.hist(x, 30, density=True, color="0.85")
grid = np.linspace(x.min(), x.max(), 300)[:, None]
for label, (w, m, v), line, colour in zip(
    ("true EM", "broken"), (mended, broken), ("-", "--"), COLOURS, strict=False
):
    density = norm.pdf(grid, m.ravel(), np.sqrt(v.ravel())) @ w
    left.plot(grid, density, line, color=colour, label=f"{label}: small cluster {w[1]:.0%}")
left.set(xlabel="$x$", ylabel="density", ylim=(0, 0.4), title="both fits look plausible")
left.legend()
right.plot(heights, color=COLOURS[0])
right.plot(0, heights[0], "o", color=COLOURS[1], label="where the broken program converged")
right.set(xlabel="steps of true EM", ylabel="log-likelihood", title="only one is a maximum")
right.legend(loc="lower right")
plt.show()

# %% [markdown]
# **Try it.** Mend `fit`, and check it again. Then plant another bug: drop the `np.sqrt`, or divide
# the variances by `len(x)`. Which of them would the usual test have caught?
