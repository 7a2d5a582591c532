"""Each station's complement: the network without it."""

from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from typing import TypeVar

Part = TypeVar("Part")
Product = TypeVar("Product")


def complements(
    parts: Sequence[Part], base: Product, include: Callable[[Product, Part], Product]
) -> Iterator[tuple[Part, Product]]:
    """Yield each part, with `base` after including all of the others.

    Halving takes n log n inclusions and holds log n products, and nothing is divided out.
    """
    if len(parts) == 1:
        yield parts[0], base
    elif parts:
        first, second = parts[: len(parts) // 2], parts[len(parts) // 2 :]
        yield from complements(first, reduce(include, second, base), include)
        yield from complements(second, reduce(include, first, base), include)
