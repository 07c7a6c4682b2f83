import numpy as np
import pandas as pd
import pytest

import tcbp
from tcbp.market import paper_market


@pytest.fixture(scope="session")
def market():
    return paper_market(512)


@pytest.fixture(scope="session")
def policy(market):
    return tcbp.solve(market, 3, gamma_plus=1, gamma_minus=2)


@pytest.fixture(scope="session")
def tree():
    """Four unequally likely scenarios of two assets: few enough to list every path."""
    returns = [[0.3, 0.1], [-0.2, 0.15], [0.1, -0.25], [-0.1, 0.0]]
    return tcbp.Market.from_returns(returns, 0.01, [0.45, 0.25, 0.2, 0.1], assets=["A", "B"])


@pytest.fixture(scope="session")
def chain():
    calm = tcbp.Market.lognormal([0.1], [[0.02]], 0.02, 64)
    storm = tcbp.Market.lognormal([-0.05], [[0.09]], 0.02, 64)
    return tcbp.RegimeMarket({"calm": calm, "storm": storm}, [[0.8, 0.2], [0.4, 0.6]])


@pytest.fixture(scope="session")
def chain_policy(chain):
    return tcbp.solve(chain, 3)


@pytest.fixture
def prices():
    dates = pd.date_range("2010-01-31", periods=61, freq="ME", name="Date")
    returns = np.random.default_rng(1).normal([0.012, 0.006], [0.05, 0.03], (61, 2))
    return pd.DataFrame(100 * np.cumprod(1 + returns, axis=0), dates, ["A", "B"])
