"""A store as tidy CSV or Parquet, or as NetCDF, streamed."""

import codecs
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import xarray as xr

from solvers.arrays import Integers
from solvers.measures import MEASURES, Status
from sweep.bad_input import BadInputError
from sweep.plan.blocks import slabs
from sweep.replacing import replacing
from sweep.report.bottlenecks import bottlenecks
from sweep.report.errors import ERROR_MEASURES, errors
from sweep.report.results import Results
from sweep.store.dataset import damaged, open_at
from sweep.store.location import Location
from sweep.study.mistakes import match, unknown

FORMATS = {".csv": "csv", ".parquet": "parquet", ".nc": "netcdf", ".netcdf": "netcdf"}

_BOTTLENECK_MEASURES = (
    "bottleneck",
    "bottleneck_utilization",
    "runner_up",
    "headroom",
    "saturated",
    "tied",
    "knee_population",
)
_INNER = ("chain", "station", "count", "percentile")
_ROWS_AT_ONCE = 2**18
# A spreadsheet would run a cell that starts with one of these, also in its full-width form.
_FORMULA_STARTS = tuple("=+-@\t\r\uff1d\uff0b\uff0d\uff20")


def export(
    location: Location, path: Path, select: Sequence[str] = (), measures: Sequence[str] = ()
) -> list[str]:
    """Write the file, whose suffix is its format. Returns the stored measures left out unasked."""
    kind = FORMATS.get(path.suffix.lower())
    if kind is None:
        raise BadInputError(f"{path}: the name must end in .csv, .parquet or .nc")
    results = Results(location)
    chosen, stored = results.select(select), results.manifest.variables
    known = ["status", *stored, *ERROR_MEASURES, *_BOTTLENECK_MEASURES]
    names = []
    for given in measures:
        if match(given, known) is None:
            raise BadInputError(f"--measures: {unknown('measure', given, known)}")
        names.append(str(match(given, known)))
    # Distributions would multiply every other measure's rows by their counts.
    left_out = (
        []
        if names or kind == "netcdf"
        else [n for n in stored if {"count", "percentile"} & set(MEASURES[n].dimensions)]
    )
    left_out = left_out if len(left_out) < len(stored) else []
    names = list(
        dict.fromkeys(["status", *(names or [name for name in stored if name not in left_out])])
    )
    try:
        with replacing(path) as partial:
            if kind == "netcdf":
                whole = _with(open_at(location, lazy_arrays=True), names)
                _write_netcdf(whole.isel(chosen, missing_dims="ignore"), partial)
            else:
                _write_tables(_tables(results, chosen, names, kind), partial, kind, results)
    except ValueError as error:
        raise error if "checksum" not in str(error) else damaged(location, error) from None
    return left_out


def _with(dataset: xr.Dataset, names: list[str]) -> xr.Dataset:
    """Just these variables, derived where they are not stored, and NaN unless the point is ok."""
    for name in dataset.keys() & MEASURES.keys() - {"method"}:
        if name in names or not set(names) <= set(dataset):
            dataset = dataset.assign({name: dataset[name].where(dataset["status"] == Status.OK)})
    for derive, derived in ((errors, ERROR_MEASURES), (bottlenecks, _BOTTLENECK_MEASURES)):
        if wanted := [name for name in names if name in derived]:
            found = derive(dataset)
            for name in set(wanted) - set(found):
                raise BadInputError(f"the store lacks the measure that {name} is derived from")
            dataset = dataset.assign({name: found[name].variable for name in wanted})
    return dataset.drop_vars([name for name in dataset if name not in names])


def _write_netcdf(dataset: xr.Dataset, path: Path) -> None:
    import dask

    dataset = dataset.drop_encoding()
    for name, variable in list(dataset.variables.items()):
        if variable.dtype.kind == "T":
            dataset[name] = variable.to_base_variable().astype(object)
    with dask.config.set(scheduler="synchronous"):
        dataset.to_netcdf(path, engine="h5netcdf")


def _tables(
    results: Results, chosen: Mapping[str, Integers], names: list[str], kind: str
) -> Iterator[pa.Table]:
    """One row for each point and each of the finest dimensions that the measures have."""
    others = {name: positions for name, positions in chosen.items() if name not in results.axes}
    per_point = sum(results.dataset[name].size for name in results.dataset) / math.prod(
        results.shape
    )
    for box in results.selected_boxes(chosen, per_point):
        slab = results.dataset.isel(dict(zip(results.axes, box, strict=True)))
        slab = _with(slab, names).isel(others).load()
        used = {dimension for name in names for dimension in slab[name].dims}
        dimensions = ["solver", *results.axes, *(each for each in _INNER if each in used)]
        coordinates = [
            str(c)
            for c in slab.coords
            if c not in slab.dims and set(slab[c].dims) <= set(dimensions)
        ]
        if not results.dataset["opened"].values.any():
            coordinates.remove("opened")
        shape = tuple(slab.sizes[each] for each in dimensions)
        for part in slabs(shape, (1,) * len(shape), _ROWS_AT_ONCE):
            piece = slab.isel(dict(zip(dimensions, part, strict=True)))
            sizes = {each: piece.sizes[each] for each in dimensions}
            columns = [*dimensions, *sorted(coordinates), *names]
            yield pa.table(
                {
                    name: _column(piece[name].variable.to_base_variable(), sizes, kind)
                    for name in columns
                }
            )


def _column(variable: xr.Variable, sizes: dict[str, int], kind: str) -> Any:
    def spread(values: Any) -> Any:
        return xr.Variable(variable.dims, values).set_dims(sizes).values.ravel()

    values = variable.values
    if "flag_meanings" in variable.attrs:
        return pa.array(variable.attrs["flag_meanings"].split()).take(spread(values))
    if values.dtype.kind not in "OTU":
        return pa.array(spread(values), from_pandas=True)
    texts, codes = np.unique(values.astype(object), return_inverse=True)
    guarded = [
        "'" + text if kind == "csv" and text.startswith(_FORMULA_STARTS) else text for text in texts
    ]
    return pa.array(guarded, pa.string()).take(spread(codes.reshape(values.shape)))


def _write_tables(tables: Iterator[pa.Table], path: Path, kind: str, results: Results) -> None:
    from pyarrow import csv, parquet

    first = next(tables)
    with path.open("wb") as file:
        # Without the mark, a spreadsheet reads accents in the machine's code page.
        if kind == "csv" and not (results.dataset.attrs["study"]).isascii():
            file.write(codecs.BOM_UTF8)
        with (csv.CSVWriter if kind == "csv" else parquet.ParquetWriter)(
            file, first.schema
        ) as writer:
            writer.write_table(first)
            for table in tables:
                writer.write_table(table)
