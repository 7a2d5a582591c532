"""Non-negative numbers with a binary exponent kept beside them, for kernels.

This is dynamic scaling (Lam 1982) in its most general form: every value has its own scale, so
nothing overflows or underflows. A number is the pair (mantissa, exponent), and an array of them
has a last dimension of 2. Arithmetic leaves mantissas to drift; `put` brings them back to [1, 2).
"""

import math

import numpy as np

from solvers.arrays import Floats
from solvers.compiled import inline_kernel, kernel

Scaled = tuple[float, float]

ZERO = (0.0, -1e300)
ONE = (1.0, 0.0)
# Stands in for a zero that must be divided by. No product of a few doubles comes near it.
VANISHING = (1.0, -8000.0)

_BIAS = 1023
_FRACTION_BITS = 52
# An addend this many binary places down is far below rounding, and still no slow subnormal.
_NEGLIGIBLE = -200.0


@inline_kernel
def scaled(value: float) -> Scaled:
    mantissa, exponent = math.frexp(value)
    return (mantissa, float(exponent)) if value > 0 else ZERO


@inline_kernel
def plain(number: Scaled) -> float:
    return math.ldexp(number[0], int(min(max(number[1], -4000.0), 4000.0)))


@inline_kernel
def times(left: Scaled, right: Scaled) -> Scaled:
    return left[0] * right[0], left[1] + right[1]


@inline_kernel
def over(left: Scaled, right: Scaled) -> Scaled:
    return left[0] / right[0], left[1] - right[1]


@kernel
def plus(left: Scaled, right: Scaled) -> Scaled:
    exponent = max(left[1], right[1])
    shift = np.int64(max(-abs(left[1] - right[1]), _NEGLIGIBLE))
    factor = np.int64((shift + _BIAS) << _FRACTION_BITS).view(np.float64)
    larger, smaller = (left[0], right[0]) if left[1] > right[1] else (right[0], left[0])
    return larger + smaller * factor, exponent


@kernel
def normal(number: Scaled) -> Scaled:
    """The same number with its mantissa in [1, 2)."""
    bits = np.float64(number[0]).view(np.int64)
    shift = (bits >> _FRACTION_BITS) - _BIAS
    mantissa = np.int64(bits - (shift << _FRACTION_BITS)).view(np.float64)
    return (mantissa, number[1] + float(shift)) if number[0] > 0 else ZERO


@inline_kernel
def get(array: Floats, index: int) -> Scaled:
    # An unsigned index spares the test for a negative one.
    return array[np.uint64(index), 0], array[np.uint64(index), 1]


@inline_kernel
def put(array: Floats, index: int, number: Scaled) -> None:
    array[np.uint64(index), 0], array[np.uint64(index), 1] = normal(number)


@kernel
def zeros(count: int) -> Floats:
    array = np.empty((count, 2))
    for index in range(count):
        array[index, 0], array[index, 1] = ZERO
    return array


@kernel
def running_product(factors: Floats) -> Floats:
    """1, f0, f0 f1, ...: one more scaled number than there are plain factors."""
    products = zeros(len(factors) + 1)
    put(products, 0, ONE)
    for index in range(len(factors)):
        put(products, index + 1, times(get(products, index), scaled(factors[index])))
    return products


def from_plain(values: Floats) -> Floats:
    mantissa, exponent = np.frexp(values)
    return np.stack([mantissa, np.where(values > 0, exponent, ZERO[1])], axis=-1)


def from_log(logarithms: Floats) -> Floats:
    exponent = np.floor(np.maximum(logarithms / math.log(2), ZERO[1]))
    with np.errstate(over="ignore", invalid="ignore"):
        mantissa = np.where(logarithms > -np.inf, np.exp(logarithms - exponent * math.log(2)), 0)
    return np.stack([mantissa, exponent], axis=-1)


def product(left: Floats, right: Floats) -> Floats:
    """Elementwise, for NumPy code."""
    mantissa, shift = np.frexp(left[..., 0] * right[..., 0])
    exponent = np.where(mantissa > 0, left[..., 1] + right[..., 1] + shift, ZERO[1])
    return np.stack([mantissa, exponent], axis=-1)


def ratio(numerator: Floats, denominator: Floats) -> Floats:
    """Elementwise, as plain numbers."""
    exponent = np.clip(numerator[..., 1] - denominator[..., 1], -4000, 4000).astype(np.int64)
    with np.errstate(all="ignore"):
        quotient: Floats = np.ldexp(numerator[..., 0] / denominator[..., 0], exponent)
    return quotient


def logarithm(numbers: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(numbers[..., 0]) + numbers[..., 1] * math.log(2)
