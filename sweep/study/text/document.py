"""YAML 1.2, JSON or Python data as a tree of mappings, lists and text, with each value's line.

Scalars stay text until the key that holds them says what they are, so a station may be called
`no`, `1` or `null`. Tags are never acted on.
"""

import numbers
import os
import re
import unicodedata
from collections.abc import Iterator, Mapping
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import YAMLError

from sweep.bad_input import BadInputError
from sweep.study.text import maximum_sizes
from sweep.study.text.mistakes import At, quoted

_NULLS = ("", "~", "null", "Null", "NULL")
_COMMA = "inside {...} or [...] a comma ends a value"


def read_yaml(text: str, name: str, at: At) -> Any:
    """The document, whose root stands at `at` in the study."""
    at.findings.record(at.path, (name, 1))
    try:
        return _Reader(YAML(typ="safe", pure=True).parse(_respaced(text)), name).read(at)
    except YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        line = mark.line + 1 if mark else text.count("\n", 0, getattr(error, "position", 0)) + 1
        problem = getattr(error, "problem", None) or getattr(error, "reason", "cannot be read")
        begun = getattr(error, "context_mark", None)
        context = f" ({getattr(error, 'context', '')} at line {begun.line + 1})" if begun else ""
        cure = (
            "indent with spaces"
            if "\\t" in str(problem)
            else "check indentation, brackets and quotes"
        )
        raise BadInputError(f"{name}:{line}: not valid YAML: {problem}{context}; {cure}") from None
    except (AssertionError, OverflowError, UnicodeError, ValueError) as error:
        if isinstance(error, BadInputError):
            raise
        raise BadInputError(f"{name}: not valid YAML: {error}") from None


def _respaced(text: str) -> str:
    """Without the tabs and no-break spaces that YAML rejects and that can mean only one thing."""
    text = text.replace("\xa0", " ")
    if text.lstrip().startswith("{") or not re.search(r"(?m)^ +[^\s#]", text):
        text = re.sub(r"(?m)^\t+", lambda tabs: "  " * len(tabs[0]), text)
    text = re.sub(r"(?m)^[ \t]+(?=#|$)", "", text)
    return re.sub(r"(?<=\S)[ \t]+", lambda gap: gap[0].replace("\t", " "), text)


def _text(value: str) -> str:
    # JSON escapes a character beyond the basic plane as two surrogates.
    joined = value.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
    return unicodedata.normalize("NFC", joined).strip()


class _Reader:
    def __init__(self, stream: Iterator[Any], name: str) -> None:
        self.stream, self.name = stream, name
        self.anchors: dict[str, tuple[Any, int]] = {}
        self.values = self.aliased = 0

    def read(self, at: At) -> Any:
        documents = []
        for event in self.stream:
            if isinstance(event, events.NodeEvent):
                value = self._node(event, at)
                if value is not None:
                    documents.append(value)
                if len(documents) > 1:
                    raise self._error(event, "a second document starts here; keep one per file")
        return documents[0] if documents else None

    def _error(self, event: Any, message: str) -> BadInputError:
        return BadInputError(f"{self.name}:{event.start_mark.line + 1}: {message}")

    def _node(self, event: Any, at: At) -> Any:
        if len(at.path) > maximum_sizes.NESTING:
            raise self._error(
                event, f"nested deeper than the limit of {maximum_sizes.NESTING} levels"
            )
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self.anchors:
                raise self._error(
                    event, f"the alias *{event.anchor} has no finished anchor before it"
                )
            value, size = self.anchors[event.anchor]
            self.values, self.aliased = self.values + size, self.aliased + size
            if self.aliased > maximum_sizes.ALIASED_VALUES:
                raise self._error(
                    event,
                    f"aliases expand past the limit of {maximum_sizes.ALIASED_VALUES:,} values",
                )
            return value
        if event.tag and not re.fullmatch(
            r"tag:yaml.org,2002:(str|int|float|map|seq)|!", event.tag
        ):
            raise self._error(
                event, f"the tag {quoted(event.tag)} has no meaning in a study; remove it"
            )
        before, self.values = self.values, self.values + 1
        if isinstance(event, events.ScalarEvent):
            value = None if event.style is None and event.value in _NULLS else _text(event.value)
        elif isinstance(event, events.SequenceStartEvent):
            value = self._sequence(event, at)
        else:
            value = self._mapping(event, at)
        if event.anchor:
            self.anchors[event.anchor] = value, self.values - before
        return value

    def _sequence(self, start: Any, at: At) -> list[Any]:
        items: list[Any] = []
        tight, previous = [], None
        while not isinstance(event := next(self.stream), events.SequenceEndEvent):
            at.findings.record((*at.path, len(items)), (self.name, event.start_mark.line + 1))
            items.append(self._node(event, at / len(items)))
            if previous is not None:
                tight.append(previous.end_mark.index + 1 == event.start_mark.index)
            previous = event
        # [1,2,3] is three numbers, but [0,5, 1,5] and [1,000] can hardly be.
        pairs_only = not all(tight) and not any(map(min, tight, tight[1:]))
        for index in filter(tight.__getitem__, range(len(tight) * bool(start.flow_style))):
            joined = f"{items[index]},{items[index + 1]}"
            if re.fullmatch(r"-?\d+,\d+" if pairs_only else r"-?\d+,0\d+", joined):
                (at / index).mistake(
                    f"{joined} is ambiguous: {_COMMA}; write a decimal point, no thousands "
                    "separator, and a space after every comma"
                )
        return items

    def _mapping(self, start: Any, at: At) -> dict[str, Any]:
        result: dict[str, Any] = {}
        lines: dict[str, int] = {}
        merged: dict[str, Any] = {}
        previous = None
        while not isinstance(event := next(self.stream), events.MappingEndEvent):
            if not isinstance(event, events.ScalarEvent):
                raise self._error(event, "a key must be a plain name")
            key, line = _text(event.value), event.start_mark.line + 1
            at.findings.record((*at.path, key), (self.name, line))
            following = next(self.stream)
            value = self._node(following, at / key)
            before = result.get(previous) if previous else None
            split = start.flow_style and value is None and isinstance(before, str)
            if (
                split
                and previous
                and (key[:1].isdigit() or str(before).count("(") > str(before).count(")"))
            ):
                joined = quoted(f"{before},{key}")
                (at / previous).mistake(
                    f"{joined} was cut in two: {_COMMA}; write a decimal point and no thousands "
                    "separator, or put an expression in quotes"
                )
                result[previous] = "1"
            elif key == "<<":
                for other in reversed(value if isinstance(value, list) else [value]):
                    if not isinstance(other, dict):
                        raise self._error(event, "<< merges mappings only")
                    merged |= other
            elif key in result:
                (at / key).mistake(f"duplicate key, first given at line {lines[key]}; keep one")
            else:
                result[key], lines[key], previous = value, line, key
        return merged | result


def from_python(data: Any, at: At) -> Any:
    """Python data in the same form. Numbers stay numbers."""
    count = 0

    def convert(value: Any, depth: int) -> Any:
        nonlocal count
        count += 1
        if depth > maximum_sizes.NESTING or count > maximum_sizes.VALUES:
            raise BadInputError(
                f"{at}: past the limit of {maximum_sizes.NESTING} levels or "
                f"{maximum_sizes.VALUES:,} values"
            )
        if hasattr(value, "tolist"):
            value = value.tolist()
        if isinstance(value, Mapping):
            result = {_text(str(key)): convert(item, depth + 1) for key, item in value.items()}
            if len(result) < len(value):
                at.mistake(f"duplicate keys among {quoted(list(value))}; keep one of each")
            return result
        if isinstance(value, list | tuple | range):
            return [convert(item, depth + 1) for item in value]
        if value is None or (isinstance(value, numbers.Real) and not isinstance(value, bool)):
            return value if isinstance(value, int | float | None) else float(value)
        return _text(os.fspath(value) if isinstance(value, os.PathLike) else str(value))

    return convert(data, 0)
