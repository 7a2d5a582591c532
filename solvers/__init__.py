"""Solvers for product-form queueing networks, on NumPy arrays.

The names listed here are the public interface; the modules behind them may change.
"""

from solvers.interface import Budget, UnsupportedModelError
from solvers.measures import Status
from solvers.network import Network
from solvers.parts import Balancer, Limits, Pool, Subsystem
from solvers.registry import METHODS, NAMES
from solvers.solution import Solution, solve

__all__ = [
    "METHODS",
    "NAMES",
    "Balancer",
    "Budget",
    "Limits",
    "Network",
    "Pool",
    "Solution",
    "Status",
    "Subsystem",
    "UnsupportedModelError",
    "solve",
]
