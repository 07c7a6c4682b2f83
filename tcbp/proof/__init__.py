"""The checker of a saved policy. It imports nothing from the search, and calls no optimiser."""

from tcbp.proof.policy import Verification, verify

__all__ = ["Verification", "verify"]
