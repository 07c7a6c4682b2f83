# %% [markdown]
# # 4. From a local answer to a proof
#
# DCA bounds the minimum from *above*: it has a point with that value. A proof needs a bound from
# *below*. The split gives that too. On an interval a convex $h$ lies under its chord, so
#
# $$f(x) \ge g(x) - \text{chord}(x).$$
#
# The right side is convex, and is called a *relaxation*. Halving the interval quarters its error.
# *Branch and bound* keeps halving, and *prunes* each interval whose bound shows that it cannot beat
# the best point so far. Here it is for $g = x^4 - x$ and $h = 3x^2$, whose chord over $[a, b]$ is
# $3(a + b)x - 3ab$.

# %%
import copy

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import dcopt
from dcopt import plots

best, waiting, count = np.inf, [(-2.0, 2.0)], 0
while waiting:
    a, b = waiting.pop()
    t = np.clip(np.cbrt((1 + 3 * (a + b)) / 4), a, b)  # the minimiser of g − chord
    bound = t**4 - t - (3 * (a + b) * t - 3 * a * b)
    best, count = min(best, t**4 - t - 3 * t**2), count + 1
    if bound < best - 1e-4:
        waiting += [(a, (a + b) / 2), ((a + b) / 2, b)]
print(f"the minimum is {best:.4f}, after {count} intervals")

# %% [markdown]
# ## The same with dcopt
#
# dcopt also puts tangents in the place of $g$, so that each relaxation is a linear program. It runs
# descent for good points. `trace=True` keeps what the pictures need, and `tighten=False` turns off
# everything but relaxing, splitting and pruning.

# %%
x = cp.Variable(name="x")
problem = cp.Problem(cp.Minimize(x**4 - 3 * x**2 - x), [x >= -2, x <= 2])
result = dcopt.solve_global(problem, trace=True, tighten=False)
print(f"{result.status}: the minimum is between {result.bound:.5f} and {result.value:.5f}")

plots.relaxations(problem, result)
plt.show()

# %% [markdown]
# An interval is pruned once its relaxation stays above the dotted line, give or take the gap.

# %%
_, (left, right) = plt.subplots(1, 2, figsize=(10, 4.6), width_ratios=[3, 2], layout="constrained")
plots.tree(result, ax=left)
plots.bounds(result, ax=right)
plt.show()

# %% [markdown]
# In two variables the intervals are boxes. They stay large where the function is high, and grow
# small around the minimum.

# %%
v = cp.Variable(2, name="v", bounds=[-2, 2])
wells = cp.Problem(cp.Minimize(cp.sum(v**4) - 2 * cp.sum_squares(v) + 0.6 * v[0] * v[1] + v[0] / 3))
search = dcopt.solve_global(wells, trace=True, tighten=False)
_, panels = plt.subplots(1, 2, figsize=(10, 5), layout="constrained")
for panel, nodes in zip(panels, (15, 40), strict=True):
    plots.boxes(wells, search, nodes, ax=panel)
plt.show()

# %% [markdown]
# With more variables, the number of boxes can grow exponentially. So by default dcopt does more at
# each node: it adds stronger inequalities, and cuts off ranges that cannot beat the best point.

# %%
usual = dcopt.solve_global(wells)
print(f"nodes: {search.nodes} by the textbook, {usual.nodes} by default")

# %% [markdown]
# ## Read the certificate
#
# You need not trust the search. It writes down its claims and its tree. For each node it lists the
# steps that prove the bound: mostly, which inequalities to add up, and with what weights.

# %%
result.certificate.save("proof.json")
document = dcopt.Certificate.load("proof.json").document
print({key: document[key] for key in ("status", "point", "value", "bound")})
for number, node in enumerate(document["nodes"][:3]):
    print(f"node {number}: split {node['split']}, steps", *{s[0]: 0 for s in node["steps"]})

# %% [markdown]
# `verify` calls no solver. It derives each inequality again from *your* problem, adds them up with
# rounding that can only weaken the bound, and checks that the leaves cover the whole range.

# %%
check = dcopt.verify(problem, "proof.json")
print(check.valid, check.reason)

# %% [markdown]
# ## Try to forge it
#
# Claim more than was proven, pass off the other valley as the best, or lose an awkward branch.

# %%
other = -1.1309
forgeries = {
    "a better bound": {"bound": document["bound"] + 0.01},
    "a better value": {"value": -4.0},
    "the other valley": {"point": [[other]], "value": other**4 - 3 * other**2 - other},
    "a lost branch": {"nodes": document["nodes"][:-1]},
}
verdicts = []
for name, changes in forgeries.items():
    verdicts.append(dcopt.verify(problem, dcopt.Certificate(document | changes)))
    print(f"{name}: valid={verdicts[-1].valid}. {verdicts[-1].reason}")

# %% [markdown]
# A valid certificate says that no feasible point is below the bound, and that its point meets the
# constraints to within 1e-6. It does not say that the point is the only minimiser, or near one, or
# that the problem is the one you meant.
#
# ## Exercises
#
# **1.** Forge the proof itself: make every node a leaf by keeping the root alone, without its
# split.

# %% [markdown] tags=["solution"]
# What is left is a correct proof, but only of the root's bound. The claim no longer follows.

# %% tags=["solution"]
stump = copy.deepcopy(document)
stump["nodes"] = [stump["nodes"][0] | {"split": None}]
verdicts.append(dcopt.verify(problem, dcopt.Certificate(stump)))
print(verdicts[-1].reason)

# %% [markdown]
# **2.** Change nothing in the certificate, and offer it for the mirror image of the problem.

# %% tags=["solution"]
mirror = cp.Problem(cp.Minimize(x**4 - 3 * x**2 + x), problem.constraints)
verdicts.append(dcopt.verify(mirror, "proof.json"))
print(verdicts[-1].reason)

# %% [markdown]
# **3.** Stop the search of `wells` after three nodes. Is its certificate worth anything?

# %% [markdown] tags=["solution"]
# Yes. It does not claim `optimal`, but it proves a bound, and so how much could still be gained.

# %% tags=["solution"]
early = dcopt.solve_global(wells, node_limit=3, tighten=False)
partial = dcopt.verify(wells, early.certificate)
print(early.status, partial.valid, partial.reason)
