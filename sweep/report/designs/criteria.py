"""Expressions over a store's axes and results, such as `response_time[browse] < 0.5`."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from solvers.contract.measures import MEASURES
from solvers.numerics.arrays import AnyArray, Flags
from sweep.bad_input import BadInputError
from sweep.report.analysis.bottlenecks import Candidates
from sweep.report.results import Results
from sweep.study.text.expressions import Expression, parse
from sweep.study.text.mistakes import match, quoted, unknown

_COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "<=": np.less_equal,
    ">=": np.greater_equal,
    "==": lambda left, right: np.isclose(left, right, rtol=1e-9, atol=0),
    "<": np.less,
    ">": np.greater,
}
_INDEXED = re.compile(r"(\w+)\s*\[([^\]]*)\]")
# Over the chains or stations that a term leaves unnamed. The other measures take the largest.
_SUMMED = ("throughput", "throughput_lower", "throughput_upper", "queue_length", "chain_population")

Reader = Callable[[str], AnyArray]


@dataclass(frozen=True)
class _Term:
    measure: str
    chain: int | None
    station: int | None

    def value(self, read: Reader, candidates: Candidates) -> AnyArray:
        values = read(self.measure)
        dimensions = MEASURES[self.measure].dimensions if self.measure in MEASURES else ("chain",)
        if "station" in dimensions:
            values = values if self.chain is None else values[..., self.chain, None, :]
            if self.station is not None:
                return values[..., self.station].sum(axis=-1)
            if self.measure in _SUMMED:
                return values.sum(axis=(-2, -1))
            return candidates.loads(values).max(axis=-1, initial=0)
        if not dimensions or self.chain is not None:
            return values[..., self.chain] if dimensions else values
        return values.sum(axis=-1) if self.measure in _SUMMED else np.fmax.reduce(values, axis=-1)


def _margins(measure: str, read: Reader, stored: Sequence[str]) -> AnyArray | None:
    """A station's measure is taken to be as uncertain, relatively, as its chain's."""
    if f"{measure}_margin" in stored:
        return read(f"{measure}_margin")
    sources = {"utilization": ["throughput"], "queue_length": ["throughput", "response_time"]}
    known = [
        name for name in sources.get(measure, []) if f"{name}_margin" in stored and name in stored
    ]
    if not known:
        return None
    with np.errstate(invalid="ignore"):
        relative = sum(read(f"{name}_margin") / read(name) for name in known)
    return read(measure) * np.asarray(relative)[..., None]


class Formula:
    def __init__(self, text: str, results: Results) -> None:
        self.text, self.results = text, results
        self.candidates = Candidates.of(results.stations, results.description)
        self.terms: dict[str, _Term] = {}
        stored = [
            n
            for n in results.manifest.variables
            if set(MEASURES[n].dimensions) <= {"chain", "station"}
        ]
        self.measures = [*(name for name in stored if name != "method"), "chain_population"]
        self.swept = [
            name for names in results.description.axes.values() for name in names if name != "mix"
        ]
        known = [*self.swept, *results.description.parameters, *self.measures]
        try:
            expression = parse(_INDEXED.sub(self._placeholder, text).strip())
            links = {}
            for given in set(expression.names) - self.terms.keys():
                name = match(given, dict.fromkeys(known))
                if name is None:
                    raise ValueError(unknown("axis, parameter or measure", given, known))
                if name in self.measures:
                    self.terms[name] = _Term(name, None, None)
                links[given] = Expression((name,))
            self.expression = expression.substitute(links)
        except ValueError as error:
            raise BadInputError(f"{quoted(text.strip())}: {error}") from None

    def _placeholder(self, found: re.Match[str]) -> str:
        measure = match(found[1], self.measures)
        if measure is None:
            raise ValueError(unknown("stored measure", found[1], self.measures))
        by_station = measure in MEASURES and "station" in MEASURES[measure].dimensions
        chains, stations = self.results.chains, self.results.stations * by_station
        whole = found[2].strip().strip("'\"")
        parts = (
            [whole]
            if match(whole, [*chains, *stations]) or whole in stations
            else found[2].split(",", 1)
        )
        parts = [part.strip().strip("'\"") for part in parts]
        station = match(parts[-1], stations)
        chain = match(parts[0], chains) if len(parts) == 2 or station is None else None
        if (chain is not None) + (station is not None) != len(
            parts
        ) or measure == "log_normalising_constant":
            wrong = (
                parts[0] if chain is None and (len(parts) == 2 or station is None) else parts[-1]
            )
            raise ValueError(
                unknown("chain or station" if by_station else "chain", wrong, [*chains, *stations])
            )
        name = f"term{len(self.terms)}__"
        self.terms[name] = _Term(
            measure,
            None if chain is None else chains.index(chain),
            None if station is None else stations.index(station),
        )
        return name

    def margin(self, read: Reader, box: Sequence[Any]) -> AnyArray:
        """How far the value moves if each term in turn moves by its margin; 0 with no margins."""
        value, total = self.evaluate(read, box)[0], np.zeros(())
        for name, term in self.terms.items():
            margins = _margins(term.measure, read, self.results.manifest.variables)
            if margins is not None:
                moved = {term.measure: read(term.measure) + np.nan_to_num(margins)}
                changed = {name: term.value(moved.__getitem__, self.candidates)}
                total = total + np.nan_to_num(abs(self.evaluate(read, box, changed)[0] - value))
        return total

    def evaluate(
        self, read: Reader, box: Sequence[Any], changed: Mapping[str, AnyArray] | None = None
    ) -> tuple[AnyArray, Flags]:
        """Its value, and where a term has none because its chain is empty."""
        values: dict[str, Any] = dict(self.results.description.parameters)
        values |= {
            name: self.results.coordinate(name, box).astype(np.float64)
            for name in self.swept
            if name in self.expression.names
        }
        empty: Any = np.False_
        for name, term in self.terms.items():
            values[name] = term.value(read, self.candidates)
            if term.measure == "response_time":
                empty = empty | np.isnan(values[name])
        return np.asarray(self.expression.evaluate(values | dict(changed or {}))), empty


class Constraint:
    def __init__(self, text: str, results: Results) -> None:
        # Names in brackets may hold any character.
        masked = re.sub(r"\[[^\]]*\]", lambda name: "x" * len(name[0]), text)
        found = list(re.finditer("|".join(_COMPARISONS), masked))
        if len(found) != 1:
            raise BadInputError(
                f"--where {quoted(text)}: needs one of {' '.join(_COMPARISONS)}, as in "
                "'response_time[web] < 0.5'"
            )
        self.compare = _COMPARISONS[found[0][0]]
        self.sides = (
            Formula(text[: found[0].start()], results),
            Formula(text[found[0].end() :], results),
        )

    def holds(self, read: Reader, box: Sequence[Any]) -> Flags:
        """An empty chain has no response time to break a constraint with."""
        (left, left_empty), (right, right_empty) = (side.evaluate(read, box) for side in self.sides)
        return np.asarray(self.compare(left, right) | left_empty | right_empty)

    def is_borderline(self, read: Reader, box: Sequence[Any]) -> Flags:
        """Where the two sides are nearer than their margins, so the verdict could go either way."""
        left, right = (side.evaluate(read, box)[0] for side in self.sides)
        return np.asarray(abs(left - right) < sum(side.margin(read, box) for side in self.sides))
