# %% [markdown]
# # Solution 6. A mixture that looks right
#
# The mend is `weights *` in the E-step. The argument `bug` plants each of the others.

# %%
import numpy as np
from scipy.stats import norm

import regem_cvx as rg


def program(bug=None):
    def fit(x, n_components, n_iter):
        weights = np.full(n_components, 1 / n_components)
        means = np.quantile(x, np.linspace(0.1, 0.9, n_components))
        variances = x.var() * weights
        for _ in range(n_iter):
            spreads = variances if bug == "no sqrt" else np.sqrt(variances)
            r = weights * norm.pdf(x[:, None], means, spreads)
            r /= r.sum(axis=1, keepdims=True)
            counts = r.sum(axis=0)
            weights = counts / len(x)
            means = x @ r / counts
            squares = (r * (x[:, None] - means) ** 2).sum(axis=0)
            variances = squares / (len(x) if bug == "over n" else counts)
        return weights, means, variances

    return fit


for bug in (None, "no sqrt", "over n"):
    report = rg.check_em(program(bug), "gaussian-mixture", dimensions=1)
    print(f"--- bug: {bug}\n{report}")
    assert report.passed == (bug is None)

# %% [markdown]
# The usual test catches the missing root: the Gaussians are far too wide, and both settle on the
# mean of all the data. It misses the division by n. That multiplies each variance by its weight,
# but clusters so far apart are told apart all the same, so the weights and means come out right.

# %%
rng = np.random.default_rng(0)
x = np.r_[rng.normal(0, 1, 8000), rng.normal(10, 1, 2000)]

_, means, _ = program("no sqrt")(x, 2, 100)
print(f"no sqrt: means {means.round(2)}")
assert np.allclose(means, x.mean())

weights, means, variances = program("over n")(x, 2, 100)
print(f"over n: weights {weights.round(2)}, means {means.round(1)}, variances {variances.round(2)}")
assert np.allclose(weights, [0.8, 0.2], atol=1e-3)
assert np.allclose(means, [0, 10], atol=0.1)
assert np.allclose(variances, weights, rtol=0.1)
