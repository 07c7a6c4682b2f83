# %% [markdown]
# # 6. Time inconsistency, and a policy from your own prices
#
# Set `PRICES` to the path of a file with a column of dates and a column of prices for each asset,
# such as a download or a spreadsheet ([what can be read](../input-files.md)). Until you do, twenty
# years of made-up prices stand in for it.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import tcbp

PRICES = None  # for example "prices.csv"
RATE = 0.002  # the risk-free rate for one month

if PRICES is None:
    PRICES = "made_up_prices.csv"
    shocks = np.random.default_rng(4).standard_normal((241, 3))
    growth = [0.007, 0.003, 0.004] + shocks @ [[0.04, 0.002, 0.01], [0, 0.015, 0], [0, 0, 0.045]]
    dates = pd.date_range("2005-12-31", periods=241, freq="ME", name="Date")
    prices = pd.DataFrame(100 * np.exp(growth.cumsum(axis=0)), dates, ["Stocks", "Bonds", "Gold"])
    prices.round(2).to_csv(PRICES)

returns = tcbp.read_returns(PRICES, frequency="monthly")
market = tcbp.Market.from_returns(returns, risk_free=RATE)
print(returns.agg(["mean", "std"]).round(4))

# %% [markdown]
# ## A plan that its maker will not keep
#
# An investor with wealth 1 wants to minimise $\text{Var}(X_T) - \gamma E[X_T]$ for the wealth $X_T$
# in six months. The best plan, Li and Ng's, says what to hold in each month at each level of
# wealth. Three months later, she solves the same problem for the time that is left, and compares.

# %%
T, gamma = 6, 0.1
plan = tcbp.precommitted(market, horizon=T, gamma=gamma, wealth=1.0)
invested = {}
for wealth in (0.95, 1.0, 1.05, 1.1):
    afresh = tcbp.precommitted(market, horizon=T - 3, gamma=gamma, wealth=wealth)
    invested[wealth] = plan.allocate(3, wealth).sum(), afresh.allocate(0, wealth).sum()
print(pd.DataFrame(invested, ["the plan invests", "she now prefers"]).round(3))

# %% [markdown]
# They differ, so the plan is *time inconsistent*. The cause is the variance. Seen from the start,
# an unusually good outcome adds to it, so the plan gives up gains after good luck. Once the luck
# has happened, it is no longer a risk.
#
# ## A policy that she will keep
#
# A *time-consistent* policy is found backwards. Each month does its best, knowing that later months
# will do the same. The *behavioural* one also lets the appetite for risk grow with the distance
# from a target: by $\gamma^+$ per unit of surplus, like a gambler with the house's money, and by
# $\gamma^-$ per unit of shortage, like one who wants to break even.

# %%
target = 1.1
policy = tcbp.solve(market, horizon=T, gamma_plus=1, gamma_minus=2.5)
print("certified:", policy.certified)
print(policy.allocate(0, wealth=1.0, target=target).round(3))
tcbp.plots.holdings(policy, t=0, target=target)
plt.show()

# %% [markdown]
# At the target, discounted to today, she holds only cash. On each side of it she holds one fund, in
# proportion to the distance. Each fund is the global minimum of a function like that of
# [the last tutorial](5_remark.py).
#
# Consistency has a price. No policy has a better Sharpe ratio than the plan, if the plan is kept.

# %%
rivals = [plan, policy, tcbp.naive(market, T, gamma), tcbp.constant_aversion(market, T, gamma)]
sharpe = {rival.name: rival.moments(wealth=1.0, target=target).sharpe for rival in rivals}
print(pd.Series(sharpe, name="Sharpe ratio").round(3))
tcbp.plots.fan(tcbp.simulate(policy, wealth=1.0, target=target, paths=10_000, keep_paths=True))
plt.show()

# %% [markdown]
# The saved policy carries its proof. That is a proof about these rows of returns, and says nothing
# about next year's.

# %%
policy.save("policy.json")
verdict = tcbp.verify("policy.json")
print(verdict.claim)

# %% [markdown]
# ## Exercises
#
# **1.** Forbid short sales. Which signs must $K^+$ and $K^-$ have?

# %% [markdown] tags=["solution"]
# The amounts are $K$ times the surplus, which is negative below the target. So $K^+ \ge 0 \ge K^-$.

# %% tags=["solution"]
long_only = tcbp.solve(market, T, gamma_plus=1, gamma_minus=2.5, cone=tcbp.Cone.long_only())
print(long_only.K_plus[0].round(2), long_only.K_minus[0].round(2))

# %% [markdown]
# **2.** What does a stronger wish to break even do to the chance of reaching the target, and to the
# worst outcomes?

# %% tags=["solution"]
chances = []
for gamma_minus in (1, 2.5, 5):
    bolder = tcbp.solve(market, T, gamma_plus=1, gamma_minus=gamma_minus)
    final = tcbp.simulate(bolder, wealth=1.0, target=target, paths=20_000).terminal
    chances.append(np.mean(final >= target))
    worst = np.quantile(final, 0.01)
    print(f"γ- = {gamma_minus}: target reached {chances[-1]:.0%}, 1 % end below {worst:.2f}")

# %% [markdown]
# **3.** How much of a fund is noise? Solve again on resamples of the same history.

# %% [markdown] tags=["solution"]
# A great deal. Mean returns are hard to estimate, and no optimiser can make up for that.

# %% tags=["solution"]
short = tcbp.solve(market, horizon=2, gamma_plus=1, gamma_minus=2.5)
tcbp.plots.spread(tcbp.sampling_error(short, resamples=10))
plt.show()
