"""Certificates, and the checker that works from the problem itself."""

from dcopt.proof.certificate import Certificate
from dcopt.proof.checker import Verification, verify

__all__ = ["Certificate", "Verification", "verify"]
