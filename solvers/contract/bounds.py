"""Bounds on throughput as a solver must give them."""

from solvers.numerics.arrays import Floats

BOUND_MEASURES = frozenset({"throughput_lower", "throughput_upper"})


def widened(lower: Floats, upper: Floats, rounding: Floats | float) -> dict[str, Floats]:
    """The bounds, moved out past their own rounding errors."""
    slack = 1e-12 + rounding
    return {"throughput_lower": lower * (1 - slack), "throughput_upper": upper * (1 + slack)}
