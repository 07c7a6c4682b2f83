# %% [markdown]
# # 5. Remark 3.1: a trap in a small market
#
# Cui, Li, Li and Shi's portfolio policy holds one fund above a target and another below it. Each
# fund minimises a function $F$ that is not convex, and their Remark 3.1 observes that it is d.c.
# We build one such $F$ in [the model's notation](../model.md): one risky asset, five equally likely
# returns, two periods, and an investor who takes more risk when behind.

# %%
import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import dcopt
import tcbp
from dcopt import plots

returns = np.array([0.19, 0.53, -0.16, 0.30, 0.10])
rate, gamma = 0.02, {+1: 2.0, -1: 5.0}
s, P = 1 + rate, returns - rate

# %% [markdown]
# The last period is plain mean-variance, with the fund
# $K^\pm = \pm\gamma^\pm E[P] / 2\text{Var}(P)$. Over it, a surplus $z$ grows to a final surplus
# with mean $cz$ and second moment $qz^2$. Both numbers depend on the sign of $z$.

# %%
last = {side: side * gamma[side] * P.mean() / (2 * P.var()) for side in (+1, -1)}
c = {side: np.mean(s + P * last[side]) for side in (+1, -1)}
q = {side: np.mean((s + P * last[side]) ** 2) for side in (+1, -1)}
print(f"c+ = {c[+1]:.3f}, c- = {c[-1]:.3f}, q+ = {q[+1]:.3f}, q- = {q[-1]:.3f}")

# %% [markdown]
# ## Split F
#
# In the first period an investor who is one unit short of the target holds $x = -K^-$. The next
# surplus is $z = -s + Px$, the mean of the final one is $m = E[c(z) z]$, and
#
# $$F(x) = E[q(z) z^2] - m^2 - \gamma^- m.$$
#
# The first term is convex. The mean is a weighted sum of the convex functions $\max(z, 0)$ and
# $\max(-z, 0)$. Sort them by the signs of their weights into $m = m_1 - m_2$, with both parts
# convex and nonnegative. Squares of such functions are convex, and
#
# $$-m^2 = (m_1 + m_2)^2 - 2(m_1^2 + m_2^2).$$
#
# The remark assumes signs for the coefficients. This split works for any.

# %%
x = cp.Variable(name="x")
z = -s + P * x
above, below = cp.pos(z), cp.neg(z)
second = cp.mean(q[+1] * cp.square(above) + q[-1] * cp.square(below))
m1 = cp.mean(max(c[+1], 0) * above + max(-c[-1], 0) * below)
m2 = cp.mean(max(-c[+1], 0) * above + max(c[-1], 0) * below)

g = second + cp.square(m1 + m2) + gamma[-1] * m2
h = 2 * (cp.square(m1) + cp.square(m2)) + gamma[-1] * m1
problem = cp.Problem(cp.Minimize(dcopt.difference(g, h)), [cp.abs(x) <= 20])

# %% [markdown]
# ## Descent gets trapped
#
# Holding nothing is the natural start. But $F$ has a ridge wherever a scenario crosses the target,
# and descent from 0 stops before the first one.

# %%
trapped = dcopt.LocalSolver(problem, boost=False, escape=False).descend({x: 0.0})
print(f"{trapped.status} at x = {trapped.point[0]:.3f}, with F = {trapped.value:.4f}")
plots.path(problem, start=0.0, limits=(-3, 9))
plt.show()

# %% [markdown]
# ## Certify the way out
#
# The global search finds the lowest valley, and proves that no point is lower with $x$ within ±20.

# %%
result = dcopt.solve_global(problem, gap=1e-6)
print(f"{result.status} at x = {x.value:.3f}, with F = {result.value:.4f}")
print(dcopt.verify(problem, result.certificate).reason)

# %% [markdown]
# `tcbp.solve` does all of this for every period and both sides, with [bounds](../bounds.md) made
# for $F$. It assumes no range for $x$: it proves one.

# %%
market = tcbp.Market.from_returns(returns[:, None], risk_free=rate)
policy = tcbp.solve(market, horizon=2, gamma_plus=gamma[+1], gamma_minus=gamma[-1])
stage = policy.stage(0, -1)
print(f"K- = {policy.K_minus[0, 0]:.3f}, F = {stage.value:.4f}, certified: {policy.certified}")
policy.save("policy.json")
print(tcbp.verify("policy.json").claim)

# %% [markdown]
# ## Exercises
#
# **1.** Someone publishes the policy with the trapped fund. Refute it.

# %% tags=["solution"]
published = policy.K_minus.copy()
published[0] = -trapped.point
check = tcbp.check_funds(market, policy.K_plus, published, gamma[+1], gamma[-1])
print(check.reason)

# %% [markdown]
# **2.** In this market $c^- < 0$. Use that to find a tighter split. Does it avoid the trap?

# %% [markdown] tags=["solution"]
# Here $m_2 = 0$, so $m$ is convex and nonnegative, and $h = m^2 + \gamma^- m$ will do. Its
# majoriser is lower beyond the ridge, but the trap is the same: a local minimum is $F$'s own.

# %% tags=["solution"]
pairs = {"general": (g, h), "tighter": (second, cp.square(m1) + gamma[-1] * m1)}
plots.splits(problem, 0.0, pairs, limits=(-3, 9))
plt.show()

# %% [markdown]
# **3.** From which starts does descent reach the global minimum?

# %% tags=["solution"]
plots.basins(problem, 60, limits=(-3, 9))
plt.show()
