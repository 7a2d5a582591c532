"""Solvers for product-form queueing networks, on NumPy arrays.

The names listed here are the public interface; the modules behind them may change.
"""

from solvers.interface import Budget, UnsupportedModelError
from solvers.limits import Limits, LossRules
from solvers.measures import Status
from solvers.network import Network
from solvers.norton import flow_equivalent
from solvers.parts import Balancer, Pool, Subsystem
from solvers.registry import METHODS, NAMES
from solvers.solution import Solution, solve
from solvers.tables import BranchingTable, RateTable

__all__ = [
    "METHODS",
    "NAMES",
    "Balancer",
    "BranchingTable",
    "Budget",
    "Limits",
    "LossRules",
    "Network",
    "Pool",
    "RateTable",
    "Solution",
    "Status",
    "Subsystem",
    "UnsupportedModelError",
    "flow_equivalent",
    "solve",
]
