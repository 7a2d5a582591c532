"""The state of a simulation, as arrays of records.

Each node has a virtual clock that runs at the speed which one customer in service gets. A service
ends at a fixed virtual time, so a change of speed touches no customer, however many share it.
"""

from typing import Any, NamedTuple

import numpy as np

from solvers.numerics.arrays import AnyArray, Floats, Integers

# Indices are unsigned, which spares every access the test for counting from the end.
NOBODY = 2**32 - 1
# Kinds of node, after those of `Discipline`.
DELAY, SOURCE = 5, 6
# Kinds of pool: of stations that share processors, of one station's chains, and of a rate table.
SHARED, BY_CHAIN, TABLED = range(3)
# The speed of a source whose customers start at once.
AT_ONCE = 1e200


def _record(floats: str, indices: str, integers: str = "", bits: str = "") -> np.dtype[Any]:
    kinds = {"f8": floats, "u8": bits, "u4": indices, "i4": integers}
    fields = [(name, kind) for kind, names in kinds.items() for name in names.split()]
    return np.dtype(fields, align=True)


# A customer within a cycle; those who think are only counted. `tag` is the virtual time at which
# its service ends, or while it waits the work that is left. `stop` is its place in the itinerary,
# and `visit` differs from it at a balancer. `slot` is the gate whose slot it holds.
JOB = _record(
    "tag work entered queued waited started admitted",
    "chain stop visit node slot child sibling parent before after",
    "round serves",
    "stream",
)
# One replica of a station, a chain's part of one with rates by chain, or a chain's source.
# `places` are in service at once, and `due` is when the first of them ends. `rates` is where its
# speeds start in `tables`, from 0 present, and `counted` the count that they are read at: its own,
# or its pool's. They apply for a `share` of the time. `pace` is 1 unless the node is jammed.
# At a rate table, `joint` is where its speed was read.
NODE = _record(
    "virtual updated speed due servers places share pace",
    "station first pool lines joint",
    "kind present counted serving rates rate_count levels",
)
# A station has a waiting line for each priority, and a second list of those in service.
LINE = _record("", "head tail")
# A class, or a chain's visits to one station. `alone` is the time per unit of work that is known
# without simulating, and so is left out of the tally. `station` is NOBODY for thinking.
STOP = _record(
    "time scv centre spread visits alone",
    "station node gate links branches",
    "replicas level link_count branch_count",
)
LINK = _record("below", "target")
# `ready` customers are thinking, or in an open chain are about to replace one that left.
CHAIN = _record(
    "rate ready rounds",
    "first last links",
    "is_open is_routed present link_count factors factor_count",
    "arrivals cycles",
)
# `room` is a balancer's places there, or at a gate the free slots. In a rate or branching table,
# its values start at `joint`, and each customer there moves the place to read by `stride`.
STATION = _record("room", "head tail joint", "present cells stride")
# Nodes whose speeds depend on each other's counts. `place` is the sum of their strides.
POOL = _record("processors", "first last", "kind present place")
# What is tallied: each stop, then each chain's cycles, its outside arrivals, and at each gate its
# waits and its holding times. `series` is its histogram, whose bins begin at 1 / `scale`.
CELL = _record("scale", "series")
# `horizon` is the time past which the clock has too few digits for the shortest service.
# `populations` is the present row of `moves`.
CLOCK = _record(
    "now horizon left since_rebase",
    "batch free populations",
    "open_present factors factor_count",
)


# One element of an array of records.
Record = Any


class State(NamedTuple):
    clock: AnyArray
    jobs: AnyArray
    nodes: AnyArray
    """The chains' sources come first."""
    lines: AnyArray
    stops: AnyArray
    links: AnyArray
    chains: AnyArray
    stations: AnyArray
    pools: AnyArray
    members: Integers
    """The pools' nodes."""
    cells: AnyArray
    tables: Floats
    """Rates and arrival factors."""
    limits: Floats
    """(limit, chain + 2): the weights, the minimum and the maximum."""
    moves: AnyArray
    """(populations, chain, 2): under loss rules, the row after a departure and after an arrival."""
    joint: Floats
    """The speeds of rate tables and the probabilities of branching tables."""
    times: Floats
    winners: AnyArray
    """With `times`: a tournament over the nodes' next events, whose root is at 1."""
    marks: Floats
    """(station + chain,): when its count last changed."""


class Tallies(NamedTuple):
    """What one stage of a run observes."""

    sums: Floats
    """(batch, cell, 2): the amount observed, and how often."""
    elapsed: Floats
    """(batch,)"""
    present: Floats
    """(batch, chain): at the stations when the batch ended."""
    histograms: AnyArray
    """(group of batches, series, bin)"""
    bin_sums: Floats
    """(series, bin)"""
    occupancy: Floats
    """(station + chain, count): the time spent with that many present. Empty if not wanted."""
    replica_occupancy: Floats
    """The same for the replicas of stations with rates, laid out like `tables`."""
    joint_occupancy: Floats
    """The same for the states of rate tables, laid out like `joint`."""
