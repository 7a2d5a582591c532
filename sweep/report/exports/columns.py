"""The variables of an export: stored ones, and those derived from them."""

import xarray as xr

from solvers.contract.measures import MEASURES, Status
from sweep.bad_input import BadInputError
from sweep.report.analysis.bottlenecks import bottlenecks
from sweep.report.analysis.errors import ERROR_MEASURES, errors

BOTTLENECK_MEASURES = (
    "bottleneck",
    "bottleneck_utilization",
    "runner_up",
    "headroom",
    "saturated",
    "tied",
    "knee_population",
)
DERIVED_MEASURES = (*ERROR_MEASURES, *BOTTLENECK_MEASURES)


def with_variables(dataset: xr.Dataset, names: list[str]) -> xr.Dataset:
    """Just these variables, derived where they are not stored, and NaN unless the point is ok."""
    for name in dataset.keys() & MEASURES.keys() - {"method"}:
        if name in names or not set(names) <= set(dataset):
            dataset = dataset.assign({name: dataset[name].where(dataset["status"] == Status.OK)})
    for derive, derived in ((errors, ERROR_MEASURES), (bottlenecks, BOTTLENECK_MEASURES)):
        if wanted := [name for name in names if name in derived]:
            found = derive(dataset)
            for name in set(wanted) - set(found):
                raise BadInputError(f"the store lacks the measure that {name} is derived from")
            dataset = dataset.assign({name: found[name].variable for name in wanted})
    return dataset.drop_vars([name for name in dataset if name not in names])
