# %% [markdown]
# # 2. DCA by hand, and where it stops
#
# Take $f = g - h$ with $g(x) = x^4 - x$ and $h(x) = 3x^2$. A step of DCA from $x_k$ has two parts:
#
# 1. Take a slope of $h$ there: $y_k = h'(x_k) = 6 x_k$.
# 2. Minimise the convex function $g(x) - y_k x$. Here that means $4x^3 - 1 = 6 x_k$.

# %%
import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import dcopt
from dcopt import plots

by_hand = [0.1]
for _ in range(6):
    by_hand.append(np.cbrt((6 * by_hand[-1] + 1) / 4))
print(np.round(by_hand, 4))

# %% [markdown]
# ## The same steps with dcopt
#
# A `LocalSolver` is `init`, `step` and `terminate`. With its two additions turned off, it is the
# algorithm above. There is no step size to tune, and the value never rises.

# %%
x = cp.Variable(name="x")
problem = cp.Problem(cp.Minimize(x**4 - 3 * x**2 - x), [x >= -2, x <= 2])
solver = dcopt.LocalSolver(problem, boost=False, escape=False)

iterates = [solver.init({x: 0.1})]
while (status := solver.terminate(iterates[-1])) is None:
    iterates.append(solver.step(iterates[-1]))
for iterate in iterates[:7]:
    print(f"step {iterate.iteration}: x = {iterate[x]:.4f}, f = {iterate.value:.6f}")
print(status, "after", len(iterates) - 1, "steps")

# %% [markdown]
# ## Critical points that are not minima
#
# DCA stops where a slope of $h$ is also a slope of $g$. Such a point is called *critical*, and
# dcopt says `stationary`, never `optimal`. It can disappoint in three ways.
#
# **It is a local minimum only.** Where DCA ends depends on where it starts.

# %%
plots.basins(problem)
plt.show()

# %% [markdown]
# **It is a saddle.** From a start on the ridge between two valleys, every step stays on the ridge.

# %%
v = cp.Variable(2, name="v")
ridge = cp.Problem(cp.Minimize(v[0] ** 2 + v[1] ** 4 - 2 * v[1] ** 2), [cp.abs(v) <= 1.6])
plots.path(ridge, start=[1.2, 0.0])
plt.show()

# %% [markdown]
# **It is a kink of $h$.** At 0, every number from −1 to 1 is a slope of $|x|$. With the slope 0,
# the majoriser of $x^2 - |x|$ is $x^2$, and DCA stays at a local *maximum*.

# %%
kink = cp.Problem(cp.Minimize(x**2 - cp.abs(x)))
plots.majorisers(kink, start=0.0, count=1, limits=(-1.2, 1.2))
plt.show()

# %% [markdown]
# By default dcopt tries descent from points close by before it stops. That leaves saddles and
# kinks. A local minimum takes more starts, or the [global search](4_proofs.py).

# %%
ends = {}
for name, trap, start in [("saddle", ridge, {v: [1.2, 0.0]}), ("kink", kink, {x: 0.0})]:
    ends[name] = [dcopt.LocalSolver(trap, escape=on).descend(start).value for on in (False, True)]
    print(f"{name}: {ends[name][0]:.4f} without the escape, {ends[name][1]:.4f} with it")

# %% [markdown]
# ## Boosting
#
# The majoriser overestimates $f$, so $f$ often goes on falling beyond the end of a step. *Boosted*
# DCA searches along that line. It is dcopt's other addition, and costs only values of $f$.

# %%
bowl = 4 * cp.sum_squares(v)  # in both parts, to make the split loose
valley = dcopt.difference(cp.sum(v**4) / 4 + (v[0] - v[1]) ** 2 + bowl, 2 * v[0] ** 2 + bowl)
race = plots.boosting(valley, start=[-0.3, 2.0], limits=((-0.8, 2.4), (-0.2, 2.3)))
plt.show()

# %% [markdown]
# ## Exercises
#
# **1.** Find every start from which the hand iteration does not move. Which of them is the border
# between the two basins?

# %% [markdown] tags=["solution"]
# They solve $4x^3 - 6x - 1 = 0$, which is $f'(x) = 0$. The middle one is the local maximum of $f$,
# and the border.

# %% tags=["solution"]
fixed = np.sort(np.roots([4, 0, -6, -1]).real)
sides = [float(solver.descend({x: fixed[1] + shift}).point[0]) for shift in (-0.01, 0.01)]
print("fixed points", fixed.round(4), "and from beside the middle one:", np.round(sides, 4))

# %% [markdown]
# **2.** Prove that a step never raises $f$.

# %% [markdown] tags=["solution"]
# Let $m_k$ be the majoriser at $x_k$. It lies above $f$, the step minimises it, and it touches $f$
# at $x_k$. So $f(x_{k+1}) \le m_k(x_{k+1}) \le m_k(x_k) = f(x_k)$.

# %% [markdown]
# **3.** Make an animation of the first steps, with a slider, for a browser.

# %% tags=["solution"]
plots.animate(problem, start=0.1, frames=4, max_iterations=3).save("dca.html")
