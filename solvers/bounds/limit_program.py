"""The convex program that gives the throughputs of a very large population.

With shares b, X tends to the maximiser of the sum of b[r] log X[r] under utilizations of at most
1. The multipliers are the shares of the population that queue at each station.
"""

import numpy as np

from solvers.approximate.fixed_point.bahadori import solve_chow
from solvers.contract.measures import Status
from solvers.numerics.arrays import Flags, Floats, Integers
from solvers.reductions.closed import ClosedNetworks

# Chow's equations at a population this large are the interior path's last point.
_FAR_POPULATION = 1e11
_MOST_STEPS = 300
# Of a utilization from 1. The second is wider, so that a station does not come and go.
_FULL, _OVERLOADED = 1e-13, 1e-11
_LEAST_SINGULAR_VALUE = 1e-7


def limit_throughputs(loads: Floats, shares: Floats, replicas: Floats) -> tuple[Floats, Floats]:
    """(point, chain) throughputs and (point, station) multipliers; NaN and 0 if not found.

    `loads` is (point, chain, station): demand over capacity. A chain with a share must have one.
    Identical queues divide their multiplier equally, and each replica is a queue.
    """
    # A chain with no share has no cycle to protect.
    loads = loads * (shares > 0)[:, :, None]
    multipliers = _start(loads, shares, replicas)
    left: Integers = np.arange(len(loads))
    for _ in range(_MOST_STEPS):
        throughput, excess = _solution(loads[left], shares[left], multipliers[left])
        free, is_optimal = _free_stations(multipliers[left], excess)
        left, free = left[~is_optimal], free[~is_optimal]
        throughput, excess = throughput[~is_optimal], excess[~is_optimal]
        if not len(left):
            break
        roots = throughput / np.sqrt(np.where(shares[left] > 0, shares[left], 1))
        direction, longest = _direction(roots[:, :, None] * loads[left], excess, free)
        multipliers[left] = _moved(loads[left], multipliers[left], direction, longest)
    throughput = _solution(loads, shares, multipliers)[0]
    throughput[left], multipliers[left] = np.nan, 0
    return throughput, multipliers


def _solution(loads: Floats, shares: Floats, multipliers: Floats) -> tuple[Floats, Floats]:
    """The throughputs, and each utilization less 1."""
    cycle = np.einsum("prm,pm->pr", loads, multipliers)
    throughput = np.divide(shares, cycle, out=np.zeros_like(cycle), where=cycle > 0)
    return throughput, np.einsum("pr,prm->pm", throughput, loads) - 1


def _start(loads: Floats, shares: Floats, replicas: Floats) -> Floats:
    networks = ClosedNetworks(
        np.array(loads * replicas[:, None], order="C"),
        np.zeros(shares.shape),
        np.ceil(shares * _FAR_POPULATION).astype(np.int64)[:, None],
        np.array(replicas, order="C"),
        np.zeros((*loads.shape[::2], 0)),
        np.zeros(loads.shape[2], dtype=np.int64),
        np.ones(len(loads), dtype=np.bool_),
    )
    path = solve_chow(networks)
    near = path.values["queue_length"][:, 0].sum(axis=1) / _FAR_POPULATION
    near = np.where(path.status == Status.OK, near, replicas / replicas.sum(axis=1, keepdims=True))
    # This puts right the scale of a chain whose share was rounded up.
    near *= 1 + _solution(loads, shares, near)[1]
    # A tiny chain saturates a station with a tiny multiplier, so each chain judges for itself.
    parts = loads * near[:, None]
    parts /= np.maximum(parts.max(axis=2, keepdims=True, initial=0), np.finfo(np.float64).tiny)
    return np.where(parts.max(axis=1) > -_solution(loads, shares, near)[1], near, 0)


def _free_stations(multipliers: Floats, excess: Floats) -> tuple[Flags, Flags]:
    """Those with a queue; once they are all full, also the most overloaded. And where none is."""
    queued = multipliers > 0
    is_settled = (abs(excess) * queued).max(axis=1, keepdims=True) <= _FULL
    worst = excess.max(axis=1, keepdims=True)
    entering = is_settled & (excess > _OVERLOADED) & (excess >= worst * (1 - 1e-9))
    return queued | entering, is_settled[:, 0] & ~entering.any(axis=1)


def _direction(roots: Floats, excess: Floats, free: Flags) -> tuple[Floats, Floats]:
    """Newton's, and a length of 1. The Hessian is the square of `roots`.

    Stations that nearly tie cannot all be full. Then the direction changes no throughput, and is
    followed until one of them has no queue.
    """
    norms = np.where(free, np.linalg.norm(roots, axis=1), np.inf)
    _, values, basis = np.linalg.svd(roots / norms[:, None], full_matrices=False)
    gradient = excess / norms
    along = np.einsum("pkm,pm->pk", basis, gradient) * (values > _LEAST_SINGULAR_VALUE)
    newton = np.einsum("pkm,pk->pm", basis, along / np.maximum(values, _LEAST_SINGULAR_VALUE) ** 2)
    rest = gradient - np.einsum("pkm,pk->pm", basis, along)
    is_flat = (abs(rest) > _FULL / 2 / norms).any(axis=1, where=free)
    is_flat &= abs(rest).max(axis=1) > 1e-6 * abs(gradient).max(axis=1)
    return np.where(is_flat[:, None], rest, newton) / norms, np.where(is_flat, np.inf, 1)


def _moved(loads: Floats, multipliers: Floats, direction: Floats, longest: Floats) -> Floats:
    """No further than the first multiplier that reaches 0, or cycle time that is halved."""
    direction = np.where(multipliers > 0, direction, np.maximum(direction, 0))
    cycle, change = (np.einsum("prm,pm->pr", loads, each) for each in (multipliers, direction))
    with np.errstate(all="ignore"):
        to_zero = np.where(direction < 0, multipliers / -direction, np.inf)
        to_half = np.where(change < 0, cycle / -change / 2, np.inf)
    length = np.minimum(longest, np.minimum(to_zero.min(axis=1), to_half.min(axis=1)))[:, None]
    length = np.where(np.isfinite(length), length, 0)
    return np.where(to_zero <= length * (1 + 1e-9), 0, multipliers + length * direction)
