"""The semidefinite relaxation behind the product rule, solved in low rank.

Each of 1, y and u becomes a vector, and a product becomes an inner product. With u on the sphere
that has z as its diameter, u v = 0 holds by itself. An augmented Lagrangian keeps the other
products nonnegative, and its multipliers are the proof. Single precision is enough to find them.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from tcbp.periods import Array
from tcbp.proof.regions import Indices, Region, Rows
from tcbp.stage.quasi_newton import QuasiNewton, Single

single = np.float32
SPARE_RANK = 16  # columns beyond the number of assets
BARRIER = 0.002  # in units of one scenario's curvature
STIFFNESS = 4e3  # the penalty times the forms' squared lengths; more makes descent too slow
MOMENTUM = single(0.6)
FUND_UNIT = single(0.15)  # y moves every scenario at once, so it takes shorter steps


@dataclass(frozen=True, eq=False)
class Vectors:
    """A point of the relaxation and its multipliers, from which another region's search starts."""

    index: Indices
    fund: Single  # y, variables x rank
    directions: Single  # of u + v, scenarios x rank
    names: tuple[Indices, Indices]  # of the two forms in each product, alike in every region
    weights: Single
    stiffness: float = STIFFNESS

    @classmethod
    def near(cls, anchor: Array, index: Indices) -> Vectors:
        random, rank = (
            np.random.default_rng(0),
            min(len(anchor) + SPARE_RANK, len(anchor) + len(index) + 1),
        )
        fund = 0.02 * random.standard_normal((len(anchor), rank), single)
        directions = 0.1 * random.standard_normal((len(index), rank), single)
        fund[:, 0], directions[:, 0] = anchor, 1.0
        nothing = np.zeros(0, dtype=np.intp)
        return cls(index, fund, directions, (nothing, nothing), np.zeros(0, single))


class Lifting:
    """The augmented Lagrangian on one region. Its forms are numbered as in ``Lifted``."""

    def __init__(self, region: Region, start: Vectors, height: float) -> None:
        """``height`` is the gap that is left to close, which sets how exact the answer must be."""
        self.region, self.rows = region, Rows(region.frame, region.index)
        rows, n = self.rows, region.frame.size
        typical = float(np.sqrt(np.mean(rows.q_plus * rows.q_minus)))
        self.unit = float(rows.p.mean()) * typical  # of the objective: a scenario's curvature is 1
        self.slopes = np.ascontiguousarray(rows.columns[:n].T, dtype=single)
        self.means = np.concatenate([rows.p * rows.c_plus, -rows.p * rows.c_minus]).astype(single)
        seconds = np.concatenate([rows.p * rows.q_plus, rows.p * rows.q_minus]) / self.unit
        self.seconds = seconds.astype(single)[:, None]
        self.linear = np.vstack([np.eye(n + 2)[-1:], region.constraints()]).astype(single)

        nearest = np.minimum(np.searchsorted(start.index, region.index), len(start.index) - 1)
        directions = start.directions[nearest]
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        self.point = np.vstack([start.fund / FUND_UNIT, directions]).ravel()
        self.stiffness = min(1.3 * start.stiffness, STIFFNESS)
        self._choose_products(rows.outcomes(start.fund[:, 0].astype(float)), typical)
        self.multipliers = self._inherited(start)
        self.active, self.previous = self.multipliers.copy(), self.multipliers.copy()
        self.barrier = min(BARRIER, 0.02 * height / (self.unit * start.fund.shape[1]))
        self.ridge = 1e-4 * np.eye(start.fund.shape[1] - 1)
        self.solver = QuasiNewton(self._lagrangian)

    def _choose_products(self, z: Array, typical: float) -> None:
        """Leave out the products of two parts on the usual side: they are rarely negative."""
        region, c, n, k = self.region, len(self.linear), self.region.frame.size, len(z)
        faces, means = c - 2 * n - 2, [c - n - 2, c - 1]
        rare, usual, towards = (c, c + k, -z) if np.median(z) < 0 else (c + k, c, z)
        doubtful = np.sort(np.argsort(towards / self.rows.lengths)[: max(int(0.35 * k), 80)])
        self.chosen = np.concatenate(
            [np.arange(faces), means, rare + np.arange(k), usual + doubtful]
        )
        self.first = faces + 2 + k  # these are multiplied by all that are chosen
        count = len(region.frame.probabilities)
        linear_names = 2 * count + np.roll(np.arange(c), faces)
        self.names = np.concatenate([linear_names, region.index, count + region.index])[self.chosen]

        size = float(np.sqrt(np.mean(z * z))) + 0.1
        scales = np.ones(c + 2 * k)
        scales[1:c] = np.sqrt(n) / (np.linalg.norm(self.linear[1:, :-1], axis=1) + 1e-30)
        scales[1 : 1 + len(region.frame.cone)] /= np.sqrt(n)
        width = region.upper[-1] - region.lower[-1]
        scales[0], scales[means] = size, size / max(width, 0.08 * size * typical**0.5)
        self.penalty = self.stiffness / (0.1 * max(k, 100) * size**2)
        scales *= self.penalty**0.25
        self.scales = scales[self.chosen, None].astype(single)

    def _inherited(self, start: Vectors) -> Single:
        multipliers = np.zeros((self.first, len(self.chosen)), single)
        place = np.full(max(self.names.max(), np.max(start.names, initial=0)) + 1, -1)
        place[self.names] = np.arange(len(self.names))
        a, b = np.sort(place[np.array(start.names)], axis=0)
        kept = (a >= 0) & (a < self.first)
        a, b = a[kept], b[kept]
        multipliers[a, b] = start.weights[kept] / (
            self.scales[a, 0] * self.scales[b, 0] * self.unit
        )
        multipliers[:, : self.first] += multipliers[:, : self.first].T.copy()
        return multipliers

    def descend(self, steps: int) -> None:
        self.point = self.solver.run(self.point, steps)

    def update_multipliers(self) -> None:
        self.multipliers = self.active + MOMENTUM * (self.active - self.previous)
        self.previous = self.active.copy()
        lengths = self.squared_lengths / self.penalty**0.5
        change = self.stiffness / lengths / self.penalty
        if not 0.6 < change < 1.6:
            self.penalty *= change
            self.scales = self.scales * single(change**0.25)
            for multipliers in (self.multipliers, self.previous, self.active):
                multipliers /= single(change**0.5)
            self.solver.memory.clear()

    def products(self) -> tuple[Indices, Indices, Single]:
        """Each weighted product: the places of its two forms among the chosen, and its weight."""
        a, b = np.nonzero(np.triu(self.active, 1))
        return a, b, self.active[a, b] * self.scales[a, 0] * self.scales[b, 0] * single(self.unit)

    def vectors(self) -> Vectors:
        a, b, weights = self.products()
        directions = self.point.reshape(-1, self.fund.shape[1])[len(self.fund) :]
        names = self.names[a], self.names[b]
        return Vectors(self.region.index, self.fund, directions, names, weights, self.stiffness)

    def _lagrangian(self, flat: Single) -> tuple[float, Single]:
        """The value and gradient. The relaxed point and its multipliers are left on ``self``."""
        frame, folded = self.region.frame, self.region.folded.matrix
        c, (k, n) = len(self.linear), self.slopes.shape
        point = flat.reshape(n + k, -1)
        self.fund, directions = point[:n] * FUND_UNIT, point[n:]
        z = self.slopes @ self.fund
        z[:, 0] += frame.offset
        squares = np.einsum("ij,ij->i", z, z)[:, None] + single(1e-12)
        stretch = np.sqrt(squares / np.einsum("ij,ij->i", directions, directions)[:, None])
        both = directions * stretch  # u + v
        forms = np.empty((c + 2 * k, point.shape[1]), single)
        self.parts, u, v = forms[c:], forms[c : c + k], forms[c + k :]
        np.multiply(z + both, 0.5, out=u)
        np.subtract(u, z, out=v)

        xi = np.zeros((n + 2, point.shape[1]))
        xi[:n], xi[-1, 0] = self.fund, 1.0
        undecided_mean = self.means @ self.parts
        xi[n] = self.mean = undecided_mean - folded[n] @ xi
        forms[:c] = self.linear @ xi
        pulled, price = folded @ xi, 2 * self.mean
        price[0] += frame.tradeoff
        force = np.zeros_like(forms)
        np.multiply(self.seconds, self.parts, out=force[c:])
        self.value = float(np.vdot(xi, pulled) - price @ undecided_mean)
        self.value += self.unit * float(np.vdot(force, forms))
        force *= 2
        penalty = self._penalise(forms, force) + self._keep_rank(u[:, 1:], force[c : c + k, 1:])

        on_xi = self.linear.T @ force[:c]
        force[c:] -= self.means[:, None] * (price / self.unit - on_xi[n]).astype(single)
        on_v = force[c + k :]
        on_both = (force[c : c + k] + on_v) * single(0.5)
        along = np.einsum("ij,ij->i", on_both, both)[:, None] / squares
        self.complementary = 2 * self.unit * along.ravel()
        gradient = np.empty_like(point)
        on_fund = on_xi[:n] + 2 * pulled[:n] / self.unit - np.outer(folded[n, :n], on_xi[n])
        gradient[:n] = FUND_UNIT * (self.slopes.T @ (on_both - on_v + along * z) + on_fund)
        np.multiply(on_both - along * both, stretch, out=gradient[n:])
        return self.value / self.unit + penalty, gradient.ravel()

    def _penalise(self, forms: Single, force: Single) -> float:
        """Return the penalty on negative products, and add its gradient to ``force``."""
        scaled, active, first = forms[self.chosen] * self.scales, self.active, self.first
        rare = scaled[first - len(self.slopes) : first]
        self.squared_lengths = float(np.vdot(rare, rare)) + 3 * self.penalty**0.5
        np.matmul(scaled[:first], scaled.T, out=active)
        np.subtract(self.multipliers, active, out=active)
        np.maximum(active, 0, out=active)
        once = active[:, first:]  # the other products stand in the matrix twice
        force[self.chosen] -= np.vstack([active @ scaled, once.T @ scaled[:first]]) * self.scales
        return (float(np.vdot(active, active)) + float(np.einsum("ij,ij->", once, once))) / 4

    def _keep_rank(self, columns: Single, force: Single) -> float:
        """A log-determinant barrier: a column that shrank to zero could never grow back."""
        gram = columns.T @ columns + self.ridge
        factor, failed = dpotrf(gram)
        if failed:
            return 0.0
        inverse = dtrtri(factor)[0]
        force -= columns @ (2 * self.barrier * inverse @ inverse.T).astype(single)
        return -2 * self.barrier * float(np.log(factor.diagonal()).sum())
