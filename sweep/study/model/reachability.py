"""Which classes a chain's routing leads to."""

from solvers.numerics.arrays import Flags


def reached(links: Flags, start: Flags) -> Flags:
    """(..., class): the start, and all that the (..., from, to) links lead to from it."""
    while True:
        further = start | (start[..., None] & links).any(axis=-2)
        if (further == start).all():
            return further
        start = further
