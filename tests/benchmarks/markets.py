"""The markets that the stage benchmarks share."""

import numpy as np

import tcbp
from tests.cases import MARKET_DATA

STOCKS = MARKET_DATA / "stocks20_daily_prices.csv"


def one_factor(assets, scenarios, seed):
    """Yearly lognormal returns with one common factor, and a little alpha in each asset."""
    random = np.random.default_rng(seed)
    beta, own = random.uniform(0.5, 1.5, assets), random.uniform(0.15, 0.35, assets)
    covariance = 0.16**2 * np.outer(beta, beta) + np.diag(own**2)
    mean = 0.03 + 0.06 * beta + random.normal(0, 0.005, assets)
    return tcbp.Market.lognormal(mean, covariance, risk_free=0.03, scenarios=scenarios, seed=seed)


def stocks(count=20, seed=0):
    """Monthly returns of ``count`` of the 20 stocks, drawn at random, at 0.2 % a month."""
    returns = tcbp.read_returns(STOCKS, frequency="monthly")
    chosen = np.sort(np.random.default_rng(seed).permutation(20)[:count])
    return tcbp.Market.from_returns(returns.iloc[:, chosen], risk_free=0.002)
