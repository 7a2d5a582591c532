"""The options of `opened`, and which chains they open at each point."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from solvers.approximate.fixed_point.iteration import Tolerance
from solvers.networks.batch import Batch
from solvers.networks.model import Model
from solvers.networks.sites import spanning_chains
from solvers.networks.top_rates import top_rates
from solvers.numerics.arrays import Flags, Floats, require

_ORDERS = ("least-load", "largest", "spanning")
_REMAINDERS = ("schweitzer", "linearizer", "chow", "bahadori", "bahadori-multilevel")


@dataclass(frozen=True)
class OpenedOptions(Tolerance):
    count: int | None = None
    """By default all the chains that `order` lists or that span sites; otherwise 1."""
    order: str | tuple[int, ...] = field(default="least-load", metadata={"names": "chains"})
    remainder: str | None = None
    """Solves the chains that stay closed, at points where exact is beyond the budget."""
    iterations: int | None = None
    """Of the thesis's alternating iteration, in place of solving for its fixed point."""
    side: Literal["upper", "lower"] = "upper"
    stop: Literal["queue_length", "throughput"] | None = None
    """Alternate until the two sides differ in this by `stop_below` at most (5.8.1, 5.8.2)."""
    stop_below: float = 1e-3

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.order, str):
            require(
                self.order in _ORDERS, f"order must be a list of chains, or {', '.join(_ORDERS)}"
            )
        else:
            object.__setattr__(self, "order", tuple(self.order))
            require(len(set(self.order)) == len(self.order) > 0, "order must name each chain once")
        require(self.count is None or self.count in range(10**6), "count must be a whole number")
        require(
            self.remainder in (None, *_REMAINDERS),
            f"remainder must be one of {', '.join(_REMAINDERS)}",
        )
        require(
            self.iterations is None or self.iterations in range(1, 10_001),
            "iterations must be from 1 to 10000",
        )
        require(self.side in ("upper", "lower"), "side must be upper or lower")
        require(
            self.stop in (None, "queue_length", "throughput"),
            "stop must be queue_length or throughput",
        )
        require(self.stop_below > 0, "stop_below must be above 0")
        require(self.alternates or self.side == "upper", "side needs iterations or stop")

    @property
    def alternates(self) -> bool:
        return bool(self.iterations or self.stop)


def refusal(model: Model, options: OpenedOptions) -> str | None:
    closed = np.flatnonzero(~model.open_chains).tolist()
    if not isinstance(options.order, str) and not set(options.order) <= set(closed):
        return "can open closed chains only, and `order` names another"
    if opened_count(model, options) > len(closed):
        return f"cannot open {opened_count(model, options)} of {len(closed)} closed chains"
    return None


def opened_count(model: Model, options: OpenedOptions) -> int:
    if options.count is not None:
        return int(options.count)
    if options.order == "spanning":
        return int(spanning_chains(model).sum())
    return 1 if isinstance(options.order, str) else len(options.order)


def opened_chains(points: Batch, throughput: Floats, options: OpenedOptions) -> Flags:
    """(point, chain), given an estimate of the throughputs. Ties go to the earlier chain."""
    if options.order == "largest":
        rank = -points.populations[:, 0] * np.ones_like(throughput)
    else:
        loads = throughput[:, :, None] * points.demands / top_rates(points)
        busiest = np.where(points.delay_stations, -1, loads.sum(axis=1)).round(9).argmax(axis=1)
        rank = np.nan_to_num(loads[np.arange(len(loads)), :, busiest].round(9))
    group = np.where(points.open_chains, np.inf, 0)
    if options.order == "spanning":
        group[spanning_chains(points)] = -1
    elif not isinstance(options.order, str):
        group[list(options.order)] = np.arange(-len(options.order), 0)
    order = np.lexsort((rank, np.broadcast_to(group, rank.shape)))
    return np.argsort(order, axis=1) < opened_count(points, options)
