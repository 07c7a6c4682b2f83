"""Pictures of policies and of their results. Each takes ``ax=`` and returns the axes it drew on."""

from tcbp.plots.outcomes import densities, fan, history, sharpe, spread
from tcbp.plots.policies import funds, holdings, mean_variance

__all__ = [
    "densities",
    "fan",
    "funds",
    "history",
    "holdings",
    "mean_variance",
    "sharpe",
    "spread",
]
