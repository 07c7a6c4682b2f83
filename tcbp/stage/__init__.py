"""One stage problem F_t^±: solved by dcopt's DCA, bounded here, searched by dcopt's tree."""

from tcbp.stage.problem import stage_problem

__all__ = ["stage_problem"]
