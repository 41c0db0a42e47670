# %% [markdown]
# # 7. State your own model
#
# A help desk counts its calls in each of 12 hours, on 40 days. There are two kinds of day, and
# nobody noted which was which. On a day of kind k, the count in hour j is Poisson with rate[k, j].

# %%
import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import regem_cvx as rg
from regem_cvx.plots import COLOURS

rng = np.random.default_rng(0)
truth = np.repeat([[2, 6, 3], [4, 3, 5]], 4, axis=1)
X = rng.poisson(truth[rng.choice(2, 40, p=[0.6, 0.4])])

# %% [markdown]
# EM needs only the *log joint*: the log of the probability that day i is of kind k and has the
# counts that it has. With w[k] for the share of such days, and leaving out a constant, that is
#
#     log w[k] + sum over j of (X[i, j] log rate[k, j] - rate[k, j])
#
# Here is the whole model, and a run.

# %%
w = cp.Variable(2, "w")
rate = cp.Variable((2, 12), "rate")
log_joint = cp.log(w) + X @ cp.log(rate).T - cp.sum(rate, axis=1)
start = {"w": [0.5, 0.5], "rate": np.repeat([[3, 4, 3], [4, 4, 4]], 4, axis=1)}
plain = rg.ConvexModel(log_joint, [cp.sum(w) == 1]).run(start, 10)[-1].state

# %% [markdown]
# Each of the 24 rates rests on about 20 counts, so they are noisy. But we expect the rate to change
# only a few times a day. A *fused* penalty says so: it charges for each jump from hour to hour.
# The M-step now has no formula, and we need none.

# %%
jumps = cp.norm1(cp.diff(rate, axis=1))
model = rg.ConvexModel(log_joint, [cp.sum(w) == 1], penalty=jumps)
lam = 0.04
path = [start, *(now.state for now in model.run(start, 10, lam))]
fused = path[-1]

errors = [np.sqrt(np.mean((fit["rate"] - truth) ** 2)) for fit in (plain, fused)]
print(f"error in the rates: plain {errors[0]:.2f}, fused {errors[1]:.2f}")
assert errors[1] < errors[0]

# %% [markdown]
# Plain EM never lowers the likelihood. With a penalty, what never falls is the *penalised*
# likelihood: the log-likelihood for each row, less lam times the penalty.

# %%
heights = [model.log_likelihood(p) / len(X) - lam * abs(np.diff(p["rate"])).sum() for p in path]
print("penalised likelihood:", np.round(heights, 4))
assert (np.diff(heights) > -1e-12).all()

# %%
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
left.plot(heights, "o-", color=COLOURS[0])
left.set(xlabel="iteration", ylabel="penalised likelihood", title="each step climbs")
hours = np.arange(1, 13)
right.step(hours, truth[0], where="mid", color="0.7", label="truth")
right.plot(hours, plain["rate"][0], "o", color=COLOURS[1], label="plain")
right.step(hours, fused["rate"][0], where="mid", color=COLOURS[0], label="fused")
right.set(xlabel="hour", ylabel="calls an hour", title="the first kind of day")
right.legend()
plt.show()

# %% [markdown]
# **Try it.** On some days the line is down, and the count is 0 whatever the rate. State a model for
# one count a day, with the classes "down" and "working". A day with any calls cannot be "down", so
# you will need `possible=`. Then derive the EM step by hand, and compare.
