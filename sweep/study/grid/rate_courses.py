"""What the course of a model's rates means for its measures."""

from collections.abc import Sequence

import numpy as np

from solvers import Network
from solvers.networks.top_rates import first_fall, is_unbounded
from sweep.study.model.spec import ModelSpec, names_in


def rates_may_fall(spec: ModelSpec, sample: Network, swept: Sequence[str]) -> bool:
    """Swept rates count, since the sample may miss the points at which they fall."""
    written = [spec.station_rates, [station.chain_rates for station in spec.stations]]
    curves = [*sample.rates.values(), *sample.chain_rates.values()]
    return bool(names_in(written) & set(swept) or sample.rate_tables) or any(
        np.isfinite(first_fall(c)).any() for c in curves
    )


def unsaturable_notes(spec: ModelSpec, sample: Network) -> list[str]:
    unlimited = sample.open_chains & (np.isinf(sample.limits.most()) if sample.limits else True)
    notes = []
    for station, curve in sample.rates.items():
        grows = is_unbounded(curve)
        if grows.any() and ((sample.demands[..., station] > 0) & unlimited).any():
            where = "" if grows.all() else " at some points"
            notes.append(
                f"{spec.stations[station].name} cannot saturate{where}: its rates grow without "
                "limit, so its utilization is 0"
            )
    return notes
