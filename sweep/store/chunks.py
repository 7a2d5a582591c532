"""Blocks as Zarr chunks. A block's status is written last, and is the only sign that it is done."""

import contextlib
import dataclasses
import functools
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import zarr

from solvers.contract.measures import MEASURES, Status
from solvers.numerics.arrays import AnyArray
from sweep.store.location import Location
from sweep.store.manifest import ERRORS, RECEIPTS, WRITE_LOCK, Manifest, read_manifest

# Writers wait this long for an overwrite or a repair to finish.
_PATIENCE = 600


class StoreWriteError(Exception):
    """The store cannot take the block, through no fault of the block."""


@dataclass(frozen=True)
class Receipt:
    """What a worker returns for a block, and keeps in the store."""

    block: int
    seconds: float
    """Spent on evaluating and solving."""
    estimated_seconds: float
    counts: list[int]
    """Of points, by status."""
    reused: int = 0
    empty: list[str] = dataclasses.field(default_factory=list)
    """The variables that hold only NaN here, and so have no chunk."""


def open_array(location: Location, name: str, mode: Any = "r+") -> Any:
    array = zarr.open_array(location.address, path=name, mode=mode, zarr_format=3)
    return array.with_config({"write_empty_chunks": True})


def count_statuses(status: AnyArray) -> list[int]:
    return np.bincount(status.ravel(), minlength=len(Status)).tolist()


class BlockStore:
    def __init__(self, location: Location, manifest: Manifest, *, writable: bool = False) -> None:
        self.location, self.manifest, self.blocks = location, manifest, manifest.blocks
        mode = "r+" if writable else "r"
        self.array = functools.cache(lambda name: open_array(location, name, mode))

    def region(self, block: int) -> tuple[Any, ...]:
        return self.blocks.solver(block), *self.blocks.selection(block)

    def key(self, name: str, block: int) -> str:
        inner = len(MEASURES[name].dimensions) if name in MEASURES else 0
        return ".".join([f"{name}/c", *map(str, self.blocks.position(block)), *"0" * inner])

    def marked(self) -> Iterator[int]:
        """The blocks that have a status chunk."""
        for name in self.location.names("status"):
            prefix, *parts = name.split(".")
            if (
                prefix == "c"
                and len(parts) == len(self.blocks.counts)
                and all(map(str.isdigit, parts))
            ):
                yield self.blocks.number(tuple(map(int, parts)))

    def status(self, block: int) -> AnyArray | None:
        """None if its chunk is damaged."""
        try:
            return np.asarray(self.array("status")[self.region(block)])
        except (ValueError, RuntimeError):
            return None

    def receipt(self, block: int) -> Receipt | None:
        try:
            return Receipt(**json.loads(self.location.read(f"{RECEIPTS}/{block}") or b""))
        except (ValueError, TypeError):
            return None

    def confirmed_receipt(self, block: int) -> Receipt | None:
        """The block's receipt, if its status is sound and has the same counts."""
        receipt = self.receipt(block)
        if receipt is None:
            return None
        status = self.status(block)
        return receipt if status is not None and count_statuses(status) == receipt.counts else None

    def finished_receipt(self, block: int) -> Receipt | None:
        """The block's receipt, if nothing in it is left to solve."""
        receipt = self.confirmed_receipt(block)
        return receipt if receipt and not receipt.counts[Status.FAILED] else None

    def error(self, block: int) -> str:
        return (self.location.read(f"{ERRORS}/{block}") or b"").decode(errors="replace")

    def write(self, receipt: Receipt, values: Mapping[str, AnyArray], error: str | None) -> Receipt:
        """`values` has `status`, and the variables that are not NaN throughout."""
        block, location = receipt.block, self.location
        stored = [name for name in self.manifest.variables if name in values]
        receipt = dataclasses.replace(
            receipt, empty=[n for n in self.manifest.variables if n not in values]
        )
        try:
            with location.lock(WRITE_LOCK, shared=True, patience=_PATIENCE):
                # A worker of an earlier run may outlive it, and the store be overwritten meanwhile.
                if not self.manifest.fits(read_manifest(location)):
                    raise StoreWriteError(f"{location.address} no longer holds this study")
                if finished := self.finished_receipt(block):
                    return finished
                if error or self.receipt(block):
                    self.clear(block)
                for name in stored:
                    self.array(name)[self.region(block)] = values[name]
                if error:
                    location.write(f"{ERRORS}/{block}", error.encode(errors="replace"))
                location.write(
                    f"{RECEIPTS}/{block}", json.dumps(dataclasses.asdict(receipt)).encode()
                )
                location.sync(self.key(name, block) for name in stored)
                self.array("status")[self.region(block)] = values["status"]
        except OSError as cause:
            # Values with no status would be read as doubtful numbers, and the space is needed.
            with contextlib.suppress(OSError):
                if self.manifest.fits(read_manifest(location)) and not self.finished_receipt(block):
                    self.clear(block)
            raise StoreWriteError(
                f"cannot write to {location.address}: {cause.strerror or cause}"
            ) from None
        return receipt

    def clear(self, block: int) -> None:
        """Make the block pending. Its status goes first."""
        for name in ["status", *self.manifest.variables]:
            self.location.delete(self.key(name, block))
        self.location.delete(f"{ERRORS}/{block}")
