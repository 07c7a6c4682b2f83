# %% [markdown]
# # 3. Nonconvex constraints and the penalty procedure
#
# Find the point nearest to $(0.1, 0.2)$ that lies outside two overlapping discs. A constraint
# $g(x) - h(x) \le 0$ is treated like an objective: its $h$ gives way to a tangent. Here $h$ is the
# distance from a disc's centre, and the tangent turns "outside the disc" into a half-plane.

# %%
import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import dcopt
from dcopt import plots

x = cp.Variable(2, name="x")
centres = np.array([[-0.7, 0.0], [0.7, 0.0]])
objective = cp.Minimize(cp.sum_squares(x - np.array([0.1, 0.2])))
outside = [cp.norm(x - centre) >= 1 for centre in centres]
problem = cp.Problem(objective, [*outside, cp.abs(x) <= 2])

plots.majorisers(problem, start=[1.7, 1.0], count=2)
plt.show()

# %% [markdown]
# The convexified set lies *inside* the feasible set, and holds the current point if that is
# feasible. So from a feasible start, every step is feasible and no worse.
#
# ## An infeasible start
#
# Between the centres, the two half-planes face away from each other. The step has no solution.

# %%
start = np.array([0.2, 0.0])


def shortfalls(point):
    """By how much x misses each half-plane, with the tangents taken at the given point."""
    normals = [(point - centre) / np.linalg.norm(point - centre) for centre in centres]
    return cp.hstack([1 - n @ (x - centre) for n, centre in zip(normals, centres, strict=True)])


hard = cp.Problem(objective, [shortfalls(start) <= 0])
hard.solve()
print(hard.status)

# %% [markdown]
# The *penalty convex-concave procedure* lets each constraint be violated, at a price $\tau$ that
# grows from step to step. With $\hat h_i$ for the tangent of $h_i$, a step minimises
#
# $$f(x) + \tau \sum_i \max(0, g_i(x) - \hat h_i(x)).$$
#
# That always has a solution. While $\tau$ is small, the point follows the objective across
# infeasible ground. As $\tau$ grows, it is pushed out.

# %%
point, price = start, 0.1
for step in range(1, 7):
    penalty = price * cp.sum(cp.pos(shortfalls(point)))
    cp.Problem(cp.Minimize(objective.expr + penalty)).solve()
    point, price = x.value, 2 * price
    violation = max(float(constraint.violation()) for constraint in outside)
    print(f"step {step}: x = {point.round(3)}, violation {violation:.3f}")

# %% [markdown]
# dcopt does this whenever a point is infeasible. The `value` that it reports is always your
# objective, without the penalty.

# %%
result = dcopt.solve_local(problem, start={x: start})
print(result.status, f"{result.value:.4f}", x.value.round(3))
plots.path(problem, start, penalty_growth=2)
plt.show()

# %% [markdown]
# ## Not found is not the same as not there
#
# In a small box the discs cover everything. Descent can only say that it found no point. The global
# search proves that there is none.

# %%
covered = cp.Problem(objective, [*outside, cp.abs(x) <= 0.6])
statuses = dcopt.solve_local(covered).status, dcopt.solve_global(covered).status
print(*statuses)

# %% [markdown]
# ## Exercises
#
# **1.** Start low in a disc, at $(0.5, -0.9)$. Where does descent end with a heavy first penalty,
# and where with a light one?

# %% [markdown] tags=["solution"]
# A heavy penalty pushes the point out at once, and it is caught in the lower notch. A light one
# lets it cross the discs to the upper notch, which is better.

# %% tags=["solution"]
heights = []
for first in (100.0, 0.01):
    solver = dcopt.LocalSolver(problem, penalty=first, boost=False, escape=False)
    run = solver.descend({x: [0.5, -0.9]})
    heights.append(run.point[1])
    print(f"penalty {first}: x = {run.point.round(3)}, f = {run.value:.4f}")

# %% [markdown]
# **2.** Why can a nonconvex *equation*, such as $\|x\| = 1$, not be convexified without a penalty?

# %% [markdown] tags=["solution"]
# It is two inequalities: inside the disc, and outside it. At a point of the circle the second
# becomes a half-plane that meets the disc in that point alone, so no step is possible. With a
# penalty, a step may leave the circle a little.

# %% [markdown]
# **3.** Place three points in the unit square, as far from each other as possible. The best least
# distance is $\sqrt 6 - \sqrt 2 = 1.0353$.

# %% tags=["solution"]
places, distance = cp.Variable((3, 2), bounds=[0, 1]), cp.Variable()
apart = [cp.norm(places[i] - places[j]) >= distance for i in range(3) for j in range(i)]
spread = dcopt.solve_local(cp.Problem(cp.Maximize(distance), apart), starts=10)
print(f"{spread.value:.4f}")
