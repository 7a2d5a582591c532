"""The option and the cost that the fixed-point solvers have in common."""

from dataclasses import dataclass

from solvers.contract.interface import Cost
from solvers.networks.batch import Batch
from solvers.numerics.arrays import require
from solvers.reductions.rates import effective_rates_seconds, load_dependent, table_lengths

_COLD_STEPS = 12
_WARM_STEPS = 4


@dataclass(frozen=True)
class Tolerance:
    tolerance: float = 1e-10
    """The relative residual at which the equations count as solved."""

    def __post_init__(self) -> None:
        require(1e-12 <= self.tolerance <= 0.1, "tolerance must be from 1e-12 to 0.1")


def fixed_point_cost(batch: Batch, warm_solves: int = 0) -> Cost:
    """Of one solution from scratch, and then of some nearby."""
    chains, stations = int((~batch.open_chains).sum()), batch.station_count
    step = 2e-7 + chains * (8e-9 * stations + 2e-10 * chains * (3 * stations + chains))
    seconds = step * (_COLD_STEPS + _WARM_STEPS * warm_solves)
    memory = 8.0 * chains * (chains + 8 * stations)
    dependent = load_dependent(batch)
    if not dependent.any():
        return Cost(seconds, memory)
    terms = (table_lengths(batch, batch.populations.sum(axis=2))[..., dependent] + 10).sum(axis=2)
    rounds = 5
    solving = rounds * (seconds + 8e-8 * terms * chains * (1 + warm_solves))
    return Cost(solving + effective_rates_seconds(batch), memory + 40 * terms)
