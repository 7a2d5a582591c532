"""What the readers of every form of axis share."""

import math
from fractions import Fraction

from sweep.study.text import maximum_sizes, schema
from sweep.study.text.mistakes import At


def require_only(axis: schema.Section, at: At, form: str, *keys: str) -> None:
    for key in axis.model_fields_set - set(keys):
        (at / ("from" if key == "start" else key)).mistake(f"does not belong in {form}; remove it")


def within_limit(count: float, at: At) -> bool:
    if count > maximum_sizes.AXIS_VALUES:
        at.mistake(f"the axis is over the limit of {maximum_sizes.AXIS_VALUES:,} values; use fewer")
    return count <= maximum_sizes.AXIS_VALUES


def as_written(value: float) -> Fraction:
    """The short fraction or the decimal that was written."""
    short = Fraction(value).limit_denominator(10**6)
    return short if abs(float(short) - value) <= 2 * math.ulp(value) else Fraction(repr(value))
