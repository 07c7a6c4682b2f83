"""The ``tcbp`` command. Its modules import numpy, pandas and cvxpy only inside functions."""

from tcbp.cli.program import main

__all__ = ["main"]
