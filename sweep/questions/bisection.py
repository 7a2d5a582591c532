"""The furthest value at which some tests pass, by probing a range and then halving it.

It is a generator, so that many searches can share each round of solutions.
"""

from collections.abc import Generator, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

_PROBES = 9
# Half of the 0.1% that is promised.
_PRECISION = 5e-4
# Rounding a mix to whole customers can let a test pass again just after it first fails.
_LOOK_AHEAD = 4
_MOST_ADVANCES = 30


@dataclass(frozen=True)
class Verdict:
    passes: bool
    is_known: bool
    share: float
    """The least slack, as a share of its limit."""
    details: dict[str, Any]


Steps = Generator[list[float], list[Verdict], None]


@dataclass
class Bisection:
    start: float
    goal: float
    """The end of the range that is wanted."""
    is_whole: bool
    seen: dict[float, Verdict] = field(default_factory=dict)

    @property
    def tried(self) -> list[float]:
        """From the start to the goal."""
        return sorted(self.seen, reverse=self.goal < self.start)

    @property
    def value(self) -> float | None:
        return next((each for each in reversed(self.tried) if self.seen[each].passes), None)

    @property
    def beyond(self) -> float | None:
        """The nearest value past the answer, which does not pass."""
        if self.value is None or self.value == self.goal:
            return None
        return self.tried[self.tried.index(self.value) + 1]

    def steps(self) -> Steps:
        yield from self._try(self._spaced(self.start, self.goal, _PROBES))
        if self.value is None:
            yield from self._seek_a_pass()
        for _ in range(_MOST_ADVANCES):
            while self.value is not None and (beyond := self.beyond) is not None:
                if self._are_adjacent(self.value, beyond):
                    break
                yield from self._try(self._spaced(self.value, beyond, 3))
            value = self.value
            if value is None or not self.is_whole:
                return
            ahead = value + np.sign(self.goal - self.start) * np.arange(1, _LOOK_AHEAD + 2)
            yield from self._try(ahead.clip(*sorted((self.start, self.goal))).tolist())
            if self.value == value:
                return

    def _seek_a_pass(self) -> Steps:
        """Targets from both sides leave a window that the probes can miss. Climb to the slack."""
        while self.value is None:
            tried = self.tried
            top = max(range(len(tried)), key=lambda i: self.seen[tried[i]].share)
            middles = [
                self._spaced(tried[top], other, 3)[1]
                for other in tried[max(top - 1, 0) : top + 2]
                if not self._are_adjacent(tried[top], other)
            ]
            if not middles or self.seen[tried[top]].share == -np.inf:
                return
            yield from self._try(middles)

    def _try(self, values: Iterable[float]) -> Steps:
        if fresh := [each for each in dict.fromkeys(values) if each not in self.seen]:
            self.seen.update(zip(fresh, (yield fresh), strict=True))

    def _spaced(self, one: float, other: float, count: int) -> list[float]:
        """Both ends included. A range over decades is cut in equal ratios."""
        is_wide = min(one, other) > 0 and max(one, other) > 30 * min(one, other)
        values = (np.geomspace if is_wide else np.linspace)(one, other, count)
        return list(map(float, np.rint(values) if self.is_whole else values))

    def _are_adjacent(self, one: float, other: float) -> bool:
        if self.is_whole:
            return abs(one - other) <= 1
        least = 1e-12 * abs(self.goal - self.start)
        return abs(one - other) <= max(_PRECISION * min(abs(one), abs(other)), least)
