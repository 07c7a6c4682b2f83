"""Markets as scenarios: from a table, from a lognormal law, or in regimes; and cones."""

from tcbp.market.cone import Cone
from tcbp.market.lognormal import Lognormal
from tcbp.market.market import Market, paper_market
from tcbp.market.regimes import RegimeMarket
from tcbp.market.schedule import AnyMarket, per_period

__all__ = [
    "AnyMarket",
    "Cone",
    "Lognormal",
    "Market",
    "RegimeMarket",
    "paper_market",
    "per_period",
]
