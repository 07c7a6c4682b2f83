"""Random stage problems, and F computed with none of the product's code."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from tcbp.periods import Period, Scenarios
from tcbp.proof.objective import Continuation
from tcbp.stage import stage_problem
from tcbp.stage.radius import whitened
from tcbp.stage.solver import Options, StageSolver


@dataclass
class Case:
    period: Period
    side: int
    later: dict

    @property
    def problem(self):
        later = {key: (c.mean, c.second_moment) for key, c in self.later.items()}
        return stage_problem(self.period, self.side, 0, later)

    def solver(self, gap=1e-6):
        size = self.period.regimes[0].excess.shape[1]
        key = (0, self.side, 0)
        solver = StageSolver(key, self.period, self.later, np.zeros(size), Options(gap))
        solver.begin(whitened(self.period.regimes[0]))
        return solver

    def moments(self, x, number=float):
        """z, m and F at x, in floats or in ``Fraction``."""
        scenarios = self.period.regimes[0]
        total = sum(map(number, scenarios.probabilities))
        outcomes, mean, second = [], number(0), number(0)
        for returns, p, regime in zip(*vars(scenarios).values(), strict=True):
            z = number(self.side * self.period.gross_rate)
            z += sum(number(r) * number(each) for r, each in zip(returns, x, strict=True))
            later = self.later[1 if z >= 0 else -1, regime]
            mean += number(p) / total * number(later.mean) * z
            second += number(p) / total * number(later.second_moment) * z * z
            outcomes.append(z)
        return outcomes, mean, second - mean * mean - number(self.period.gamma(self.side)) * mean

    def exact(self, x):
        return self.moments(x, Fraction)[2]

    def in_cone(self, x):
        return (self.period.cone @ x >= 0).all()


def random_case(seed, assets=None, scenarios=None, cone=None):
    """Unequal probabilities, one or two regimes, and c and γ of either sign."""
    random = np.random.default_rng(seed)
    assets = assets or int(random.integers(1, 4))
    scenarios = scenarios or int(random.integers(3 * assets + 2, 30))
    regimes = int(random.integers(1, 3))
    excess = random.normal(0.03, 0.2, (scenarios, assets)) + random.normal(0, 0.1, (scenarios, 1))
    leads_to = np.arange(scenarios) % regimes
    data = Scenarios(excess, random.dirichlet(np.full(scenarios, 4.0)), leads_to)
    if cone is None:
        kinds = [np.zeros((0, assets)), np.eye(assets), random.normal(size=(1, assets))]
        cone = kinds[random.integers(3)]
    later = {}
    for side in (1, -1):
        for regime in range(regimes):
            mean = random.uniform(-0.5, 2.0)
            later[side, regime] = Continuation(mean, mean**2 + random.uniform(0.1, 1.0))
    gamma = float(random.choice([-3, -1, 0, 1, 2.5, 5]))
    return Case(Period(1.02, gamma, gamma, cone, (data,)), int(random.choice([1, -1])), later)
