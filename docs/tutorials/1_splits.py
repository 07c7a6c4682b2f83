# %% [markdown]
# # 1. D.c. functions, and why the split matters
#
# A function is *d.c.* if it is a difference of convex functions, $f = g - h$. That is a wide class.
# It holds every function with continuous second derivatives, and it is closed under sums, products,
# maxima, minima and absolute values. Here is one with two valleys, which cvxpy alone refuses.

# %%
import cvxpy as cp
import matplotlib.pyplot as plt

import dcopt
from dcopt import plots

x = cp.Variable(name="x")
f = x**4 - 3 * x**2 - x
problem = cp.Problem(cp.Minimize(f), [x >= -2, x <= 2])
print("convex by cvxpy's rules:", problem.is_dcp())
print(dcopt.explain(f))

# %%
plots.parts(problem)
plt.show()

# %% [markdown]
# ## What a split is good for
#
# A convex $h$ lies above each of its tangents. Put the tangent at $x_k$ in the place of $h$, and
# the result is a convex function that touches $f$ at $x_k$ and lies above it everywhere:
#
# $$f(x) \le g(x) - h(x_k) - h'(x_k)(x - x_k).$$
#
# This is the *majoriser*. Its minimiser is at least as good as $x_k$, and convex optimisation finds
# it. The d.c. algorithm, DCA, does nothing but repeat that step.

# %%
plots.majorisers(problem, start=0.1)
plt.show()

# %% [markdown]
# ## Splits are not unique
#
# Add any convex function to both $g$ and $h$, and $f$ stays the same. The majoriser does not. It
# exceeds $f$ by exactly the distance from $h$ to its tangent, so the more $h$ curves, the shorter
# the step.

# %%
g, h = dcopt.decompose(f)
plots.splits(problem, 0.1, {"tight": (g, h), "loose": (g + 20 * x**2, h + 20 * x**2)})
plt.show()

# %% [markdown]
# `dcopt.difference(g, h)` makes the solver use your split. Near a smooth minimum each step
# multiplies the distance to it by $h''/g''$, so a loose split converges slowly to the very end.

# %%
runs = {}
for extra in (0, 5, 20):
    split = dcopt.difference(g + extra * x**2, h + extra * x**2)
    loosened = cp.Problem(cp.Minimize(split), problem.constraints)
    runs[f"{extra} x² added"] = dcopt.LocalSolver(loosened, boost=False).descend({x: 0.1})
plots.convergence(runs)
plt.show()

# %% [markdown]
# ## Exercises
#
# **1.** Split $xy$ by hand. Hint: expand $(x + y)^2$ and $(x - y)^2$.

# %% [markdown] tags=["solution"]
# $xy = (x + y)^2 / 4 - (x - y)^2 / 4$, which is also the rule that dcopt uses.

# %% tags=["solution"]
y = cp.Variable(name="y")
print(dcopt.explain(x * y))

# %% [markdown]
# **2.** Split $|x^2 - 1|$, and draw the parts.

# %% [markdown] tags=["solution"]
# For convex $u$ and $v$, $|u - v| = 2 \max(u, v) - (u + v)$, and both terms are convex.

# %% tags=["solution"]
plots.parts(dcopt.difference(2 * cp.maximum(x**2, 1), x**2 + 1))
plt.show()

# %% [markdown]
# **3.** The minimum of $f$ is at $x^* = 1.3008$. Predict the factor by which each step shrinks the
# distance to it when $20 x^2$ is added to both parts. Then measure it.

# %% tags=["solution"]
predicted = (6 + 40) / (12 * 1.3008**2 + 40)
a, b, c = (float(iterate[x]) for iterate in runs["20 x² added"].history[28:31])
measured = (c - b) / (b - a)
print(f"predicted {predicted:.2f}, measured {measured:.2f}")
