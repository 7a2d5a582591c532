"""Small linear systems in kernels. Unlike BLAS, the bits do not depend on the thread count."""

from solvers.numerics.arrays import Floats
from solvers.numerics.compiled import kernel


@kernel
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
                for column in range(step + 1, columns):
                    system[row, column] -= factor * system[step, column]
    for step in range(size - 1, -1, -1):
        for column in range(size, columns):
            system[step, column] /= system[step, step]
        for row in range(step):
            for column in range(size, columns):
                system[row, column] -= system[row, step] * system[step, column]
