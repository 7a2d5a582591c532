"""What a store's model says without solving it: knees, and saturation in the limit."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from solvers.bounds.asymptotic import limit_loads
from solvers.networks.batch import Batch, Flattening
from solvers.networks.network import Network
from solvers.numerics.arrays import AnyArray, Floats
from solvers.reductions.pools import merge_pools
from sweep.bad_input import BadInputError
from sweep.store.dataset import Description
from sweep.store.stored_study import stored_study
from sweep.study.grid.axis import Axis
from sweep.study.study import Study


def has_limit_analysis(study: Study) -> bool:
    """It is for closed chains at stations and pools whose capacities are their own."""
    network = study.base_network()
    plain = not (network.controls_arrivals or network.balancers or network.subsystems)
    return plain and not network.open_chains.all()


def unloaded(network: Network) -> tuple[Floats, Floats]:
    """(..., chain, station) demands over spare capacity, and (..., chain) no-queue cycle times.

    A pool's load stands at its first member. NaN where there is no limit.
    """
    flattening = Flattening.of(network)
    batch: Batch = merge_pools(flattening.flatten(network))
    loads, settled = limit_loads(batch)
    loads[~settled | batch.overloaded()] = np.nan
    alone = np.ones_like(batch.servers)
    for station, curve in batch.rates.items():
        alone[:, station] = curve.table(1)[:, 0]
    cycle = batch.think_times + (batch.demands / alone[:, None]).sum(axis=2)
    shape = network.loading_shape()
    return loads.reshape(shape + loads.shape[1:]), cycle.reshape(shape + cycle.shape[1:])


def unloaded_at(study: Study, values: Mapping[str, AnyArray]) -> tuple[Floats, Floats]:
    """`unloaded` at any values of the swept parameters, which broadcast together."""
    shape = np.broadcast_shapes(*(np.shape(each) for each in values.values()))
    count = int(np.prod(shape))
    settings = {
        "population": np.zeros(count),
        "mix": np.zeros((count, len(study.chains)), dtype=np.int64),
    }
    settings["mix"][:, [name not in study.model.resources.open_chains for name in study.chains]] = 1
    settings |= {
        name: np.broadcast_to(each, shape).ravel().astype(np.float64)
        for name, each in values.items()
    }
    try:
        found = unloaded(
            study.model.network([Axis("point", np.arange(count), settings)], [slice(None)])
        )
    except BadInputError:
        # Some point is one that failed in the sweep too.
        found = (
            np.full((1, len(study.chains), len(study.stations)), np.nan),
            np.full((1, len(study.chains)), np.nan),
        )
    loads, cycle = (
        np.broadcast_to(a, (count, *a.shape[1:])).reshape(shape + a.shape[1:]) for a in found
    )
    return loads, cycle


def knees(loads: Floats, cycle: Floats, populations: AnyArray) -> Floats:
    """The total population at which the no-queue throughputs would fill a station."""
    with np.errstate(all="ignore"):
        rates = np.where(populations > 0, populations / cycle, 0)
        return np.asarray(
            populations.sum(axis=-1) / (rates[..., None, :] @ loads)[..., 0, :].max(axis=-1)
        )


def swept_parameters(study: Study, description: Description) -> list[str]:
    return [
        name for names in description.axes.values() for name in names if name in study.model.names
    ]


def knee_population(dataset: xr.Dataset) -> xr.DataArray:
    study = stored_study(dataset.attrs["study"])
    populations = dataset["chain_population"].reset_coords(drop=True)
    if not has_limit_analysis(study) or tuple(dataset["chain"].values.tolist()) != study.chains:
        return xr.DataArray(np.nan)
    names = swept_parameters(study, Description.of(dataset.attrs))

    def find(counts: AnyArray, *values: AnyArray) -> Floats:
        return knees(*unloaded_at(study, dict(zip(names, values, strict=True))), counts)

    given: list[Any] = [
        populations.variable,
        *(dataset[name].variable.to_base_variable() for name in names),
    ]
    if chunks := dataset["utilization"].variable.chunksizes:
        given = [each.chunk({name: chunks[name] for name in each.dims}) for each in given]
    core: list[list[str]] = [["chain"]] + [[]] * len(names)
    found = xr.apply_ufunc(
        find,
        *given,
        input_core_dims=core,
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"allow_rechunk": True},
    )
    return xr.DataArray(found)
