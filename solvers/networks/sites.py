"""The sites of a distributed system, and the chains that span them (Bahadori, section 6.3)."""

import numpy as np

from solvers.networks.model import Model
from solvers.numerics.arrays import Flags


def spanning_chains(model: Model) -> Flags:
    """(chain,): the closed chains that join two sites, in any network of the batch.

    Chains that visit few stations are the local ones, so they are placed first. Each founds a
    site, extends the one site that it touches, or spans.
    """
    visits = model.demands.reshape(-1, *model.demands.shape[-2:]).any(axis=0)
    visits = visits & ~model.delay_stations & ~model.open_chains[:, None]
    site = np.full(visits.shape[1], -1)
    spanning = np.zeros(len(visits), dtype=np.bool_)
    for chain in np.argsort(visits.sum(axis=1), kind="stable"):
        touched = set(site[visits[chain]].tolist()) - {-1}
        if len(touched) > 1:
            spanning[chain] = True
        else:
            site[visits[chain]] = touched.pop() if touched else chain
    return spanning
