"""Answers that share no code with the product: the paper's formulas, and plain enumeration."""

from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

import tcbp


@dataclass
class PaperStage:
    """Section 3 of the paper, term by term, for one period and its later coefficients."""

    P: np.ndarray
    p: np.ndarray
    s: float
    rho: float
    a_plus: float
    a_minus: float
    b_plus: float
    b_minus: float

    def _events(self, K, side):
        y = self.s + K @ self.P.T
        return (y, y >= 0, y < 0) if side > 0 else (y, y <= 0, y > 0)

    def F(self, K, side, gamma):
        """K may be one fund, or one a row."""
        P, p, s, rho = self.P, self.p, self.s, self.rho
        y, first, second = self._events(K, side)
        EP = p @ P
        EPP = P.T @ (p[:, None] * P)
        plus = (self.a_plus * y * first) @ p
        minus = (self.a_minus * y * second) @ p
        return (
            rho**2 * ((K @ (EPP - np.outer(EP, EP))) * K).sum(axis=-1)
            + ((2 * rho * self.a_plus + self.b_plus) * y**2 * first) @ p
            + ((2 * rho * self.a_minus + self.b_minus) * y**2 * second) @ p
            - (plus + minus) ** 2
            - 2 * rho * plus * (s + K @ EP)
            - 2 * rho * minus * (s + K @ EP)
            - side * gamma * (plus + minus)
            - side * rho * gamma * (s + K @ EP)
        )

    def a(self, K, side):
        y, first, second = self._events(K, side)
        return (
            self.rho * (self.p @ self.P) @ K
            + self.p @ (self.a_plus * y * first)
            + self.p @ (self.a_minus * y * second)
        )

    def b(self, K, side):
        P, p, rho = self.P, self.p, self.rho
        y, first, second = self._events(K, side)
        return (
            rho**2 * K @ (P.T @ (p[:, None] * P)) @ K
            + 2 * rho * p @ (self.a_plus * y * (P @ K) * first)
            + 2 * rho * p @ (self.a_minus * y * (P @ K) * second)
            + p @ (self.b_plus * y**2 * first)
            + p @ (self.b_minus * y**2 * second)
        )

    def minimum(self, side, gamma, A):
        """The least F over side * K in the cone A, by enumeration.

        F is one quadratic for each pattern of signs. Its minimiser is a stationary point of one
        of them, on some intersection of kinks and faces of the cone. With one asset these are the
        kinks and the vertices of the parabolas between them.
        """
        P, p, s, rho = self.P, self.p, self.s, self.rho
        count, n = P.shape
        above = np.array(list(product([True, False], repeat=count)))
        a = np.where(above, self.a_plus, self.a_minus)
        c = p * (rho + a)
        q = p * (rho**2 + 2 * rho * a + np.where(above, self.b_plus, self.b_minus))
        tilt, level = c @ P, s * c.sum(axis=1)
        hessians = 2 * (np.einsum("ki,ij,il->kjl", q, P, P) - tilt[:, :, None] * tilt[:, None, :])
        gradients = 2 * s * q @ P - (2 * level + side * gamma)[:, None] * tilt
        planes, offsets = np.vstack([P, A]), np.r_[np.full(count, -s), np.zeros(len(A))]
        candidates = [np.zeros((1, n))]
        for size in range(n + 1):
            for face in map(list, combinations(range(len(planes)), size)):
                system = np.zeros((len(above), n + size, n + size))
                system[:, :n, :n] = hessians
                system[:, n:, :n], system[:, :n, n:] = planes[face], planes[face].T
                right = np.hstack([-gradients, np.tile(offsets[face], (len(above), 1))])
                regular = np.linalg.det(system) != 0
                solved = np.linalg.solve(system[regular], right[regular, :, None])
                candidates.append(solved[:, :n, 0])
        K = np.vstack(candidates)
        K = K[(side * K @ A.T >= -1e-12).all(axis=1) & (np.abs(K).max(axis=1) < 1e5)]
        return self.F(K, side, gamma).min()


def paper_stage(policy, t):
    """The paper's data for period t, with the policy's own coefficients of period t + 1."""
    market = policy.markets[t]
    later = [
        np.append(values, 0.0)[t + 1]
        for values in (policy.a_plus, policy.a_minus, policy.b_plus, policy.b_minus)
    ]
    rho = np.prod([1 + own.risk_free for own in policy.markets[t + 1 :]])
    P = market.returns - market.risk_free
    return PaperStage(P, market.probabilities, 1 + market.risk_free, rho, *later)


def branches(market, regime):
    """(excess return, probability, next regime) of everything that can happen in a period."""
    if isinstance(market, tcbp.Market):
        own, moves = market, np.ones(1)
    else:
        own, moves = market.markets[regime], market.moves[regime]
    moves = np.broadcast_to(moves, (len(own.returns), moves.shape[-1]))
    return [
        (returns - own.risk_free, p * move, following)
        for returns, p, row in zip(own.returns, own.probabilities, moves, strict=True)
        for following, move in enumerate(row)
        if move > 0
    ]


def paths(policy, t, wealth, target=None, regime=0, first=None, until=None):
    """The wealth at the end of every path, and its probability.

    ``first`` replaces the amounts of period t; later periods keep to the policy.
    """
    states = {regime: (np.array([wealth], dtype=float), np.ones(1))}
    for now in range(t, policy.horizon if until is None else until):
        market, reached = policy.markets[now], {}
        for own, (X, chance) in states.items():
            held = policy.holdings(now, X, target, own)
            if now == t and first is not None:
                held = np.array([first])
            for P, p, following in branches(market, own):
                step = ((1 + market.risk_free) * X + held @ P, chance * p)
                reached.setdefault(following, []).append(step)
        states = {own: np.hstack(steps) for own, steps in reached.items()}
    return np.hstack(list(states.values()))


def tree_moments(*arguments, **options):
    X, chance = paths(*arguments, **options)
    mean = chance @ X
    return mean, chance @ (X - mean) ** 2


def best_deviation(policy, t, wealth, tradeoff, target=None, regime=0, A=None):
    """The most by which other amounts in period t alone lower Var − tradeoff × mean."""

    def objective(amounts):
        mean, variance = tree_moments(policy, t, wealth, target, regime, amounts)
        return variance - tradeoff * mean

    held = policy.holdings(t, np.array([wealth]), target, regime)[0]
    n = len(held)
    directions = np.vstack([np.eye(n), np.random.default_rng(0).normal(size=(3, n))])
    steps = np.multiply.outer([-10, -3, -1, -0.1, -1e-3, 1e-3, 0.1, 1, 3, 10], directions)
    trials = np.vstack([held + steps.reshape(-1, n), np.zeros(n)])
    if A is not None:
        trials = trials[(trials @ A.T >= 0).all(axis=1)]
    return objective(held) - min(map(objective, trials))


def small_market(seed, assets=2, scenarios=5, risk_free=0.02):
    """Few scenarios of unequal probability. They may well admit arbitrage."""
    rng = np.random.default_rng(seed)
    returns = rng.normal(0.08, 0.2, (scenarios, assets))
    probabilities = rng.dirichlet(np.full(scenarios, 4.0))
    return tcbp.Market.from_returns(returns, risk_free, probabilities, check=False)
