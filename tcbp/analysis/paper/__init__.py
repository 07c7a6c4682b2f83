"""Section 5 of Cui, Li, Li and Shi, computed again and set beside what they printed."""

from tcbp.analysis.paper.reproduction import Reproduction, reproduce

__all__ = ["Reproduction", "reproduce"]
