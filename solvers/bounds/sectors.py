"""Which stations saturate in the limit, over all mixes (Bahadori, section 6.4).

`loads` is (chain, station): each demand over its station's capacity.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from solvers.numerics.arrays import Flags, Floats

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
    rivals = loads[:, _undominated(loads)].T
    for station in np.flatnonzero(_undominated(loads)):
        busiest = linprog(-loads[:, station], rivals, np.ones(len(rivals)))
        never[station] = busiest.fun is not None and -busiest.fun < 1 - _TIE
    return never


def three_chain_borders(loads: Floats) -> Floats:
    """(segment, end, chain): the borders between sectors, as shares.

    The feasible throughputs are a polyhedron. Where station m is tight at X, it alone saturates
    at the shares X load[:, m]; so each corner and each edge gives borders.
    """
    from scipy.spatial import HalfspaceIntersection

    loads = loads / loads.max(axis=1, keepdims=True)
    limits = np.unique(loads[:, _undominated(loads)].T, axis=0)
    planes = np.concatenate([limits, -np.eye(3)])
    heights = np.concatenate([np.ones(len(limits)), np.zeros(3)])
    inside = np.full(3, 0.25)
    meeting = HalfspaceIntersection(np.column_stack([planes, -heights]), inside).intersections
    corners = np.unique(meeting.round(11), axis=0)
    tight = abs(corners @ planes.T - heights) < _TIE
    segments: list[tuple[Floats, Floats]] = []
    for index, (corner, own) in enumerate(zip(corners, tight[:, : len(limits)], strict=True)):
        segments += itertools.combinations(corner * limits[own], 2)
        for other in np.flatnonzero((tight[:index] & tight[index]).sum(axis=1) >= 2):
            shared = limits[own & tight[other, : len(limits)]]
            segments += [
                (corner * each, corners[other] * each) for each in shared if len(shared) > 1
            ]
    found = np.array(segments).reshape(-1, 2, 3)
    return found[found.max(axis=1).min(axis=1) >= _TIE]


def _undominated(loads: Floats) -> Flags:
    largest_lead: Floats = (loads[:, :, None] - loads[:, None] * (1 - 2 * _TIE)).max(axis=0)
    return largest_lead.min(axis=1) > 0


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
