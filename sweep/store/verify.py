"""Finds damaged and missing chunks, and has the next run redo them."""

import contextlib
import itertools
import json
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sweep.store.chunks import BlockStore, count_statuses
from sweep.store.claim import exclusive, without_writers
from sweep.store.location import Location
from sweep.store.manifest import MANIFEST, RECEIPTS, ROOT, require_manifest


@dataclass(frozen=True)
class Fault:
    key: str
    problem: str
    """`missing` or `damaged`."""
    block: int | None = None
    """None for metadata and coordinates."""


def verify(location: Location, *, repair: bool = False) -> tuple[int, list[Fault]]:
    """How many blocks were checked, and the faults."""
    manifest = require_manifest(location)
    store = BlockStore(location, manifest)
    with exclusive(location) if repair else contextlib.nullcontext():
        faults = list(_layout_faults(store))
        unreadable = {fault.key.partition("/")[0] for fault in faults}
        blocks = [] if "status" in unreadable else sorted(store.marked())
        faults += [fault for block in blocks for fault in _block_faults(store, block, unreadable)]
        if repair and faults:
            with without_writers(location):
                for fault in faults:
                    if fault.block is None:
                        location.write(MANIFEST, replace(manifest, laid_out=False).encoded())
                        location.delete(fault.key)
                    else:
                        store.clear(fault.block)
    return len(blocks), faults


def _layout_faults(store: BlockStore) -> Iterator[Fault]:
    for name in ["", *store.manifest.arrays]:
        key = f"{name}/{ROOT}".lstrip("/")
        content = store.location.read(key)
        try:
            json.loads(content or b"")
            array = store.array(name) if name else None
        except (ValueError, TypeError, KeyError):
            yield Fault(key, "missing" if content is None else "damaged")
            continue
        if array is not None and name in store.manifest.coordinates:
            present = set(store.location.names(name))
            for position in itertools.product(*map(range, array.cdata_shape)):
                chunk = ".".join(["c", *map(str, position)])
                if chunk not in present:
                    yield Fault(f"{name}/{chunk}", "missing")
                elif not _reads(array.blocks, position):
                    yield Fault(f"{name}/{chunk}", "damaged")


def _block_faults(store: BlockStore, block: int, unreadable: set[str]) -> Iterator[Fault]:
    status, receipt = store.status(block), store.receipt(block)
    if status is None:
        yield Fault(store.key("status", block), "damaged", block)
    elif receipt is None or receipt.counts != count_statuses(status):
        yield Fault(f"{RECEIPTS}/{block}", "damaged", block)
    else:
        for name in store.manifest.variables:
            key = store.key(name, block)
            if name in receipt.empty or name in unreadable:
                continue
            if not store.location.exists(key):
                yield Fault(key, "missing", block)
            elif not _reads(store.array(name), store.region(block)):
                yield Fault(key, "damaged", block)


def _reads(array: object, index: object) -> bool:
    """Reading checks the checksum."""
    try:
        np.asarray(array[index])  # type: ignore[index]
    except (ValueError, RuntimeError):
        return False
    return True
