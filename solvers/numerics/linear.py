"""Small linear systems in kernels. Unlike BLAS, the bits do not depend on the thread count."""

import numpy as np

from solvers.numerics.arrays import Floats
from solvers.numerics.compiled import bare_kernel, bare_step


@bare_kernel
def dot(left: Floats, right: Floats) -> float:
    """In four running sums, which the processor can keep going at once."""
    first = second = third = fourth = 0.0
    whole = len(left) - len(left) % 4
    for start in range(0, whole, 4):
        index = np.uint64(start)
        first += left[index] * right[index]
        second += left[index + np.uint64(1)] * right[index + np.uint64(1)]
        third += left[index + np.uint64(2)] * right[index + np.uint64(2)]
        fourth += left[index + np.uint64(3)] * right[index + np.uint64(3)]
    for rest in range(whole, len(left)):
        first += left[rest] * right[rest]
    return (first + second) + (third + fourth)


@bare_step
def add_multiple(target: Floats, factor: float, source: Floats) -> None:
    """A loop from 0 over two plain rows, which the compiler can vectorise."""
    for index in range(len(target)):
        target[index] += factor * source[index]


@bare_kernel
def solve_in_place(system: Floats) -> None:
    """Solve [A | B] by elimination with row pivoting, leaving the solutions in place of B.

    A singular A gives infinities or NaN.
    """
    size, columns = system.shape
    for step in range(size):
        pivot = step
        for row in range(step + 1, size):
            if abs(system[row, step]) > abs(system[pivot, step]):
                pivot = row
        if pivot != step:
            for column in range(step, columns):
                held = system[step, column]
                system[step, column], system[pivot, column] = system[pivot, column], held
        for row in range(step + 1, size):
            factor = system[row, step] / system[step, step]
            if factor != 0:
                for column in range(np.uint64(step + 1), np.uint64(columns)):
                    system[row, column] -= factor * system[step, column]
    for step in range(size - 1, -1, -1):
        for column in range(size, columns):
            system[step, column] /= system[step, step]
        for row in range(step):
            factor = system[row, step]
            for column in range(np.uint64(size), np.uint64(columns)):
                system[row, column] -= factor * system[step, column]
