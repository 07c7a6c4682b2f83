"""Choose the numbers of a quadratic bound: its anchor, bend, weights and multipliers."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from dcopt.local.piecewise_qp import KinkedQuadratic, solve_directly
from tcbp.periods import Array
from tcbp.proof.minorants import convexified, parabola_form, with_multipliers
from tcbp.proof.parabolas import Bridges
from tcbp.proof.regions import Region, Rows, expectation
from tcbp.proof.rounding import Bowl, Rejected, bowl

Mix = list[list[float]]
LEAST_BEND = 0.25


@dataclass(frozen=True, eq=False)
class Attempt:
    """One choice of parabolas, and an estimate of the bound that it gives."""

    bridges: Bridges
    bend: float
    anchor: Array  # (y, λ)
    mix: Mix
    form: Array  # convexified
    weights: Array
    minimiser: Array
    multipliers: Array
    value: float
    at_anchor: float
    spread: float  # the mean squared radius in y, for each unit of height; inf if not convex


def quadratic(form: Array, point: Array) -> float:
    return float(point @ (form[:-1, :-1] @ point + 2 * form[-1, :-1]) + form[-1, -1])


def pairs(vector: Array) -> list[list[float]]:
    return [[int(i), float(vector[i])] for i in np.flatnonzero(vector)]


def minimise(form: Array, constraints: Array, level: float) -> tuple[Array, Array, float] | None:
    """The minimiser of a convex form, the multipliers, and the bound that they give."""
    hard = np.full(len(constraints), np.inf)
    curvature, gradient = form[:-1, :-1], 2 * form[-1, :-1]
    problem = KinkedQuadratic(curvature, gradient, constraints[:, :-1], constraints[:, -1], hard)
    solution = solve_directly(problem)
    if solution is None:
        return None
    point, multipliers = solution
    value = quadratic(form, point) - float(multipliers @ (problem.rows @ point + problem.offsets))
    enough = level + 10 * max(1.0, abs(level))
    if value > enough:
        # An empty region has endless multipliers, whose rounding would spoil the proof.
        free = form[-1, -1] - gradient @ np.linalg.solve(curvature, gradient) / 4
        multipliers = multipliers * max(enough - free, 0.0) / max(value - free, 1e-300)
        value = enough
    return point, multipliers, value


def proven(region: Region, form: Array, multipliers: Array) -> Bowl | None:
    try:
        return bowl(with_multipliers(region.frame, form, region.constraints(), multipliers))
    except Rejected:
        return None


class Relaxation:
    """The search for a good quadratic under F on one region."""

    def __init__(self, region: Region, level: float, cutoff: float) -> None:
        self.region, self.level, self.cutoff = region, level, cutoff
        self.rows, self.constraints = Rows(region.frame, region.index), region.constraints()
        self.widths = region.upper - region.lower

    def best(self, anchor: Array, bend: float) -> Attempt | None:
        """Improve the anchor and the bend in turn, while that promises a real gain."""
        anchor = np.clip(anchor, self.region.lower, self.region.upper)
        current = self.attempt(Bridges(self.region, self.rows, bend), bend, anchor, [])
        while current is not None and current.bend and current.spread == math.inf:
            bend = current.bend / 3 if current.bend > LEAST_BEND else 0.0
            current = self.attempt(Bridges(self.region, self.rows, bend), bend, anchor, [])
        if current is None:
            return None
        current, factor = self.settled(current), 3.0
        # Bending spends convexity, so it needs some to spare.
        while self.rows.p.size and current.spread < math.inf and self._alpha_share(current) < 0.5:
            bend = max(factor * current.bend, self._noticeable_bend(current.bridges))
            bridges = Bridges(self.region, self.rows, bend)
            other = self.attempt(bridges, bend, current.anchor, current.mix)
            if other is not None and self._size(other, other.at_anchor) < 0.9 * self._size(current):
                other = self.settled(other)
            if other is not None and self._size(other) < 0.97 * self._size(current):
                # Take longer strides while bending costs little curvature.
                current, factor = other, 20.0 if other.spread < 1.25 * current.spread else 3.0
            elif factor > 3.0:
                factor = 3.0
            elif factor > 1.5 and current.bend and self.region.frame.size > 25:
                factor = 1.5  # splitting is of little use here, so the last gain counts
            else:
                break
        return current

    def _alpha_share(self, attempt: Attempt) -> float:
        """The part of the open gap that the convexifying weights may cause; inf if closed."""
        height = self.cutoff - attempt.value
        return float(attempt.weights @ self.widths**2) / 4 / height if height > 0 else math.inf

    def _noticeable_bend(self, bridges: Bridges) -> float:
        """One that curves a typical bridge downwards by a fraction of F's own curvature."""
        rows, width = self.rows, float(np.mean(self.region.high - self.region.low))
        curvature = float(np.mean(np.minimum(rows.q_plus, rows.q_minus)))
        return max(0.5 * curvature * width / max(float(np.max(bridges.kink)), 1e-6), LEAST_BEND)

    def _size(self, attempt: Attempt, value: float | None = None) -> float:
        height = self.cutoff - (attempt.value if value is None else value)
        return max(height, 1e-300) * attempt.spread

    def settled(self, best: Attempt) -> Attempt:
        """Move the anchor to the minimiser of the relaxation."""
        current: Attempt | None = best
        for _ in range(3):
            if current is None or best.value >= self.cutoff or self._is_settled(current):
                break
            anchor, mix = self._descend(current)
            current = self.attempt(current.bridges, current.bend, anchor, mix)
            if current is not None and current.value > best.value:
                best = current
        return best

    def _is_settled(self, attempt: Attempt) -> bool:
        room = attempt.at_anchor - attempt.value
        return self._feasible(attempt.anchor) and room <= 0.2 * (self.cutoff - attempt.value)

    def _feasible(self, point: Array) -> bool:
        return bool((self.constraints[:, :-1] @ point + self.constraints[:, -1]).min() >= -1e-9)

    def attempt(self, bridges: Bridges, bend: float, anchor: Array, mix: Mix) -> Attempt | None:
        form = parabola_form(self.region, self.rows, bridges.at(self.rows.outcomes(anchor), mix))
        if not np.isfinite(form).all():
            return None
        weights, spread = self._weights(form[:-1, :-1])
        if weights.any():
            form = convexified(self.region, form, weights)
        solution = minimise(form, self.constraints, self.level)
        if solution is None:
            return None
        at_anchor = quadratic(form, anchor)
        return Attempt(bridges, bend, anchor, mix, form, weights, *solution, at_anchor, spread)

    def _weights(self, curvature: Array) -> tuple[Array, float]:
        """Cheap convexifying weights: on λ alone where the form is convex in y."""
        n = len(curvature) - 1
        weights, spread = np.zeros(n + 1), math.inf
        factor, failed = dpotrf(curvature[:n, :n], lower=1)
        if not failed:
            inverse = dtrtri(factor, lower=1)[0]
            spread = float(np.sum(inverse * inverse)) / n
            coupling = float(np.sum((inverse @ curvature[:n, n]) ** 2))
            weights[n] = max(1.02 * coupling - curvature[n, n], 0.0)
            if not weights[n] and spread * np.trace(curvature) < 1e9:
                return weights, spread
        widths = np.maximum(self.widths, 1e-9 * self.widths.max())
        values, vectors = np.linalg.eigh(curvature * np.outer(widths, widths))
        # Either outweigh the concave part row by row, or shift the whole spectrum.
        by_row = np.abs((vectors * np.minimum(values, 0.0)) @ vectors.T).sum(axis=1)
        shift = min(by_row, np.full(n + 1, max(-values[0], 0.0)), key=np.sum)
        shift = 1.05 * shift + 1e-3 * shift.mean() + 1e-8 * abs(values[-1])
        if weights[n] and weights[n] * widths[n] ** 2 < shift.sum():
            return weights, spread
        return shift / widths**2, spread

    def _descend(self, start: Attempt) -> tuple[Array, Mix]:
        """Newton's method on the relaxation that keeps F outside the bridges."""
        rows, bridges, point, mix = self.rows, start.bridges, start.anchor, start.mix
        base = convexified(self.region, self.region.folded.matrix, start.weights)
        z, nothing = rows.outcomes(point), np.zeros(1)
        value = self._value(bridges, base, point, z) if self._feasible(point) else math.inf
        for _ in range(12):
            form = base + expectation(rows, *bridges.at(z, tangent=False), nothing).matrix
            problem, near = self._model(bridges, form, point, z)
            solution = solve_directly(problem)
            if solution is None:
                break
            step = solution[0] - point
            crossing = (
                solution[1][len(self.constraints) :] / problem.prices[len(self.constraints) :]
            )
            shares = np.where(z[near] >= 0, 1 - crossing, crossing)
            on_kink = (crossing > 0) & (crossing < 1)
            mix = [
                [int(i), float(w)]
                for i, w in zip(rows.index[near[on_kink]], shares[on_kink], strict=True)
            ]
            for length in (1.0, 0.4, 0.15, 0.05, 0.01, 0.001):
                trial = point + length * step
                trial_z = rows.outcomes(trial)
                trial_value = self._value(bridges, base, trial, trial_z)
                if trial_value <= value + 1e-13 * abs(value):
                    break
            else:
                break
            point, z, value = trial, trial_z, trial_value
            if step @ problem.curvature @ step <= 0.02 * abs(self.cutoff - value):
                break
        return point, mix

    def _model(
        self, bridges: Bridges, form: Array, point: Array, z: Array
    ) -> tuple[KinkedQuadratic, Any]:
        """The Newton subproblem, with a priced row for each of the nearest convex kinks."""
        rows, frame = self.rows, self.region.frame
        price = 2 * point[-1] + frame.tradeoff
        prices = rows.p * (np.maximum(bridges.kink, 0.0) - price * (rows.c_plus - rows.c_minus))
        # A kink moves the bound by about its price squared.
        near = np.flatnonzero(prices**2 * rows.lengths**2 > 1e-3 * (self.level - self.cutoff))
        most = 2 * frame.size + 8
        if near.size > most:
            near = near[np.argpartition(np.abs(z[near]), most)[:most]]
        sign = np.where(z[near] >= 0, 1.0, -1.0)
        kinks = np.zeros((near.size, frame.size + 2))
        kinks[:, : frame.size], kinks[:, -1] = rows.columns[:-1, near].T, frame.offset
        everything = np.vstack([self.constraints, kinks * sign[:, None]])
        curvature, gradient = form[:-1, :-1], 2 * form[-1, :-1]
        if dpotrf(curvature)[1]:
            damping = self._weights(curvature)[0]
            curvature, gradient = curvature + np.diag(damping), gradient - 2 * damping * point
        prices = np.concatenate([np.full(len(self.constraints), np.inf), np.abs(prices[near])])
        problem = KinkedQuadratic(
            curvature, gradient, everything[:, :-1], everything[:, -1], prices
        )
        return problem, near

    def _value(self, bridges: Bridges, base: Array, point: Array, z: Array) -> float:
        rows, above = self.rows, np.maximum(z, 0.0)
        price = 2 * point[-1] + self.region.frame.tradeoff
        mean = rows.c_minus * z + (rows.c_plus - rows.c_minus) * above
        exact = rows.q_minus * z * z + (rows.q_plus - rows.q_minus) * above * above
        bridged = (bridges.curvature * z + bridges.slope) * z - bridges.drop + bridges.kink * above
        relaxed = np.where(bridges.spanning(z), bridged, exact) - price * mean
        return quadratic(base, point) + float(rows.p @ relaxed)
