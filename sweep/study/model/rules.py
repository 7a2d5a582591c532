"""What each kind of number in a study must be."""

import enum
import math
from typing import Any

import numpy as np

from solvers.networks.network import MAX_POPULATION
from sweep.study.text.expressions import snapped

# 1 - 0.7 - 0.3 is a rounding error away from 0.
_ROUNDING = 1e-15


class Rule(enum.Enum):
    """What a number must be, as messages put it."""

    TIME = "a finite time, at least 0"
    NON_NEGATIVE = "a finite number, at least 0"
    POSITIVE = "a finite number above 0"
    COUNT = "a whole number from 0 to 1e12"
    POSITIVE_COUNT = "a whole number from 1 to 1e12"
    PROBABILITY = "a probability, from 0 to 1"
    ANY = "a finite number"


def conform(value: Any, rule: Rule) -> tuple[Any, Any]:
    """The value with rounding errors taken off its bounds, and where it meets the rule."""
    if rule in (Rule.COUNT, Rule.POSITIVE_COUNT):
        with np.errstate(invalid="ignore"):
            value = snapped(value, 1e-9) + 0.0
        least = rule is Rule.POSITIVE_COUNT
        return value, (value >= least) & (value <= MAX_POPULATION) & (value == np.rint(value))
    if rule is Rule.PROBABILITY:
        return np.clip(value, 0, 1), (value >= -_ROUNDING) & (value <= 1 + _ROUNDING)
    above = (
        value > 0
        if rule is Rule.POSITIVE
        else value > -math.inf
        if rule is Rule.ANY
        else value >= 0
    )
    return value, above & (value < math.inf)
