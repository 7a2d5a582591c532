"""The options of `integral`."""

from dataclasses import dataclass

from solvers.numerics.arrays import require


@dataclass(frozen=True)
class IntegralOptions:
    tolerance: float = 1e-3
    """Relative, on every throughput. The 95% margin is brought to half of it."""
    queue_tolerance: float | None = None
    """On the 95% margin of every queue length, relative to it or to 1% of its chain's population.
    By default 10 x `tolerance`."""
    seed: int = 0
    response_time_tolerance: float | None = None
    """Like `tolerance`, on every response time. By default 10 x `tolerance`."""

    def __post_init__(self) -> None:
        require(1e-9 <= self.tolerance <= 0.5, "tolerance must be from 1e-9 to 0.5")
        for name in ("queue_tolerance", "response_time_tolerance"):
            require(
                getattr(self, name) is None or getattr(self, name) > 0, f"{name} must be above 0"
            )
        require(self.seed in range(2**63), "seed must be a whole number, at least 0")

    @property
    def length_tolerance(self) -> float:
        return self.queue_tolerance or 10 * self.tolerance

    @property
    def time_tolerance(self) -> float:
        return self.response_time_tolerance or 10 * self.tolerance
