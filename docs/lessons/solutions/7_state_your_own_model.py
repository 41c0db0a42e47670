# %% [markdown]
# # Solution 7. State your own model
#
# This is the zero-inflated Poisson model. A day that is down has 0 calls for certain, so its log
# joint is just log w[0], and `possible` rules that class out on the other days.

# %%
import cvxpy as cp
import numpy as np

import regem_cvx as rg

rng = np.random.default_rng(0)
x = np.where(rng.random(500) < 0.3, 0, rng.poisson(2.5, 500))

w = cp.Variable(2, "w")
rate = cp.Variable(name="rate")
log_joint = cp.log(w) + cp.outer(x * cp.log(rate) - rate, [0, 1])
possible = np.column_stack([x == 0, np.full(len(x), True)])
model = rg.ConvexModel(log_joint, [cp.sum(w) == 1], possible=possible)

# %% [markdown]
# By hand: Bayes' rule gives the chance that a day with no calls was down. The new share is the mean
# of those chances, and the new rate is all the calls over the expected number of working days.


# %%
def step(down, rate):
    r = np.where(x == 0, down / (down + (1 - down) * np.exp(-rate)), 0)
    return r.mean(), x.sum() / (1 - r).sum()


by_hand = 0.5, 1.0
for now in model.run({"w": [0.5, 0.5], "rate": 1.0}, 10):
    by_hand = step(*by_hand)
    assert np.allclose([now.state["w"][0], now.state["rate"]], by_hand, rtol=1e-8, atol=0)
print(f"down on {by_hand[0]:.0%} of days; otherwise {by_hand[1]:.2f} calls a day")
