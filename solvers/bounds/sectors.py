"""Which stations saturate in the limit, over all mixes (Bahadori, section 6.4).

`loads` is (chain, station): each demand over its station's capacity.
"""

from dataclasses import dataclass

import numpy as np

from solvers.arrays import Flags, Floats

_TIE = 1e-9


@dataclass(frozen=True)
class Sector:
    """A range of the first chain's share in which the same stations saturate."""

    start: float
    end: float
    stations: tuple[int, ...]


def never_saturated(loads: Floats) -> Flags:
    """(station,): those inside the convex hull of the others' loads and the origin."""
    from scipy.optimize import linprog

    loads = loads[loads.any(axis=1)]
    loads = loads / loads.max(axis=1, keepdims=True, initial=0)
    never = np.ones(loads.shape[1], dtype=np.bool_)
    dominated = np.any((loads[:, :, None] <= loads[:, None] * (1 - 2 * _TIE)).all(axis=0), axis=1)
    rivals = loads[:, ~dominated].T
    for station in np.flatnonzero(~dominated):
        busiest = linprog(-loads[:, station], rivals, np.ones(len(rivals)))
        never[station] = busiest.fun is not None and -busiest.fun < 1 - _TIE
    return never


def two_chain_sectors(loads: Floats) -> list[Sector]:
    """The sectors from share 0 to share 1. Each chain must load some station.

    The feasible throughputs are a polygon. Along an edge one station saturates. At a corner X
    between stations i and j, both do, for shares from X[0] load[0, i] to X[0] load[0, j].
    """
    first, second = loads
    scaled = loads / loads.max(axis=1, keepdims=True)
    current = int(np.lexsort((first, second))[-1])
    sectors, start = [], 0.0
    while True:
        twins = np.flatnonzero((abs(scaled - scaled[:, [current]]) <= _TIE).all(axis=0))
        ahead = np.flatnonzero(scaled[0] > scaled[0, current] + _TIE)
        if not len(ahead):
            sectors.append(Sector(start, 1.0, tuple(twins.tolist())))
            return [sector for sector in sectors if sector.end > sector.start]
        # The first chain's throughput at which each station ahead would saturate too.
        rates = (second[current] - second[ahead]) / (
            second[current] * first[ahead] - second[ahead] * first[current]
        )
        rate = float(rates.min())
        meeting = ahead[rates <= rate * (1 + _TIE)]
        following = int(meeting[first[meeting].argmax()])
        end, resume = rate * float(first[current]), min(rate * float(first[following]), 1.0)
        sectors.append(Sector(start, end, tuple(twins.tolist())))
        sectors.append(Sector(end, resume, tuple(sorted([*twins.tolist(), *meeting.tolist()]))))
        current, start = following, resume
