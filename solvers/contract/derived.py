"""Completes a solver's answer: derived measures, and NaN wherever a point is not OK."""

from collections.abc import Mapping

import numpy as np

from solvers.contract.interface import Answer, Request
from solvers.contract.measures import MEASURES, Status
from solvers.networks.batch import Batch
from solvers.networks.joint_tables import RateTable
from solvers.numerics.arrays import AnyArray, Flags, Floats

# With open chains a rate formula has no last customer; its top rate is sought this far.
_OPEN_HORIZON = 1000
# Past this many customers a formula is read only at the populations themselves.
_SCANNED_RATES = 2**20


def complete(batch: Batch, answer: Answer, request: Request) -> dict[str, AnyArray]:
    """Every requested measure, (L, P, ...). Marks as FAILED any OK point with a broken value."""
    values = dict(answer.values)
    with np.errstate(all="ignore"):
        if "throughput" in values:
            throughput = values["throughput"]
            sound = (throughput >= 0) & (throughput < np.inf)
            if "queue_length" in values:
                present = np.einsum("lprm->lpr", values["queue_length"])
                sound &= (present >= 0) & (present < np.inf)
                if "response_time" in request.measures and "response_time" not in values:
                    values["response_time"] = np.where(throughput > 0, present / throughput, np.nan)
            if not sound.all():
                answer.status[(answer.status == Status.OK) & ~sound.all(axis=2)] = Status.FAILED
            if "utilization" in request.measures and "utilization" not in values:
                values["utilization"] = utilization(batch, throughput)

    not_ok = answer.status != Status.OK
    result = {}
    for name in request.measures:
        measure = MEASURES[name]
        if name in values:
            result[name] = values[name]
            result[name][not_ok] = measure.missing
        else:
            shape = batch.shape + request.shape(name, batch.chain_count, batch.station_count)
            result[name] = np.full(shape, measure.missing, dtype=measure.dtype)
    return result


def lacking_measures(results: Mapping[str, AnyArray]) -> dict[str, Flags]:
    """For each of the measures given on request: the OK points that have not all of it."""
    ok, found = results["status"] == Status.OK, {}
    for name, measure in MEASURES.items():
        if measure.on_request and name in results:
            # A percentile may lie beyond the search although its distribution is there.
            values = results.get(measure.follows or name, results[name])
            found[name] = ok & np.isnan(values).reshape(*ok.shape, -1).any(axis=-1)
    return found


def utilization(batch: Batch, throughput: Floats) -> Floats:
    """(L, P, chain, station): throughput x demand / top rate."""
    per_cycle = batch.demands[:, None] / top_rates(batch)[:, :, None]
    return throughput[..., None] * per_cycle


def top_rates(batch: Batch) -> Floats:
    """(L, 1 or P, station): servers, a pool's processors, or the largest rate, times replicas."""
    top = batch.servers[:, None].copy()
    for pool in batch.pools:
        top[:, 0, list(pool.stations)] = pool.processors[:, None]
    for table in batch.tables:
        if isinstance(table, RateTable):
            top[:, 0, list(table.stations)] = table.top_rates
    if any(curve.length is None for curve in batch.rates.values()):
        top = top.repeat(batch.shape[1], axis=1)
    for station, curve in batch.rates.items():
        if curve.length:
            top[:, :, station] = curve.table(curve.length).max(axis=1, keepdims=True)
        else:
            most = _most_present(batch, station)
            count = int(min(most.max(), _SCANNED_RATES))
            running = np.fmax.accumulate(curve.table(count), axis=1)
            top[:, :, station] = np.take_along_axis(running, np.minimum(most, count) - 1, axis=1)
            for far in np.unique(most[most > count]):
                last = np.fmax(top[:, :, station], curve.at(np.array([far - 1])))
                top[:, :, station] = np.where(most >= far, last, top[:, :, station])
    return top * batch.replicas[:, None]


def _most_present(batch: Batch, station: int) -> AnyArray:
    """(L, P): the point's population, at least 1."""
    opened = np.where(batch.arrival_rates * batch.demands[:, :, station] > 0, np.inf, 0)
    if batch.limits:
        opened = np.minimum(opened, batch.limits.most())
    extra = np.where(np.isinf(opened), _OPEN_HORIZON, opened).sum(axis=1, keepdims=True)
    most: AnyArray = np.maximum(batch.populations.sum(axis=2) + extra, 1).astype(np.int64)
    return most
