"""The behavioural policy, and the classical policies beside it."""

from tcbp.policies.affine import AffinePolicy
from tcbp.policies.base import Moments, Policy
from tcbp.policies.behavioural import BehaviouralPolicy, RegimePolicy
from tcbp.policies.classical import (
    constant_aversion,
    fixed_weights,
    linear_aversion,
    wealth_aversion,
)
from tcbp.policies.judging import FundsCheck, check_funds
from tcbp.policies.precommitment import PrecommittedPolicy, frontier, naive, precommitted
from tcbp.policies.solving import solve

__all__ = [
    "AffinePolicy",
    "BehaviouralPolicy",
    "FundsCheck",
    "Moments",
    "Policy",
    "PrecommittedPolicy",
    "RegimePolicy",
    "check_funds",
    "constant_aversion",
    "fixed_weights",
    "frontier",
    "linear_aversion",
    "naive",
    "precommitted",
    "solve",
    "wealth_aversion",
]
