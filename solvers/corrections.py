"""Results that earlier releases got wrong. Stores solve them again, and reports warn of them.

A change to a solver's results needs an entry here, with the next revision. Make it as narrow as
is safe, since each block that it covers is a user's work to be done again.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from solvers.networks.model import Model
from solvers.networks.top_rates import first_fall

# Release 0.1.0 sought a formula's top rate this far.
_NEAR = 1000


@dataclass(frozen=True)
class Correction:
    revision: int
    solvers: tuple[str, ...] | None
    """None for all."""
    reason: str
    """It follows "in the release that solved them,"."""
    applies: Callable[[Model, Any], object] = lambda _model, _options: True
    """Given some points and the solver's options: whether any of them may have been wrong."""
    measure: str | None = None
    """If only this one was wrong."""

    def names(self, solvers: Collection[str]) -> bool:
        return self.solvers is None or any(each in solvers for each in self.solvers)


def _keeps_rising(model: Model, _options: Any) -> bool:
    formulas = [curve for curve in model.rates.values() if curve.length is None]
    return any(
        (c.beyond(_NEAR) > c.table(_NEAR).max(axis=-1, keepdims=True)).any() for c in formulas
    )


def _falls(model: Model, _options: Any) -> bool:
    return any(np.isfinite(first_fall(curve)).any() for curve in model.rates.values())


def _has_tiny_chain(model: Model, _options: Any) -> bool:
    counts = model.populations
    return bool(((counts > 0) & (counts < 1e-6 * counts.sum(axis=-1, keepdims=True))).any())


_NEAR_SATURATION = "response times near saturation could be far off"

CORRECTIONS = (
    Correction(1, ("integral",), f"{_NEAR_SATURATION}, with margins that did not show it"),
    Correction(1, ("linearizer",), _NEAR_SATURATION, lambda model, _: not model.open_chains.all()),
    Correction(1, ("opened",), _NEAR_SATURATION, lambda _, own: own.remainder == "linearizer"),
    Correction(1, ("schweitzer", "opened"), "a station whose rates fall was mistreated", _falls),
    Correction(
        1,
        None,
        "the utilization of a rate formula under open chains was wrong",
        lambda model, own: (
            model.open_chains.any() and not model.limits and _keeps_rising(model, own)
        ),
        "utilization",
    ),
    Correction(
        1,
        ("asymptotic",),
        "the utilization of a rate formula was wrong",
        _keeps_rising,
        "utilization",
    ),
    Correction(
        1,
        ("auto",),
        "a subsystem's cap was approximated, and not simulated",
        lambda model, _: model.has_cap,
    ),
    Correction(1, ("asymptotic",), "a tiny chain's throughput could be off", _has_tiny_chain),
    Correction(
        1,
        ("asymptotic",),
        "the replicas of a tied station got too little of the queue",
        lambda model, _: (model.replicas > 1).any(),
        "queue_length",
    ),
)
REVISION = max(each.revision for each in CORRECTIONS)


def corrections_after(revision: int) -> list[Correction]:
    return [each for each in CORRECTIONS if each.revision > revision]
