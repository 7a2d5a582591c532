"""Checks a document against the schema, and keeps what is sound so that checking can go on."""

import copy
from typing import Any, TypeVar

from pydantic import ValidationError

from sweep.study.text.mistakes import At, fold, unknown
from sweep.study.text.schema import TAG, Section, sections_in

Checked = TypeVar("Checked", bound=Section)

_EXPECTED = {
    "dict_type": "needs a mapping, such as {name: value}",
    "model_type": "needs a mapping, such as {key: value}",
    "list_type": "needs a list, such as [a, b]",
}


def check_shape(section: type[Checked], data: Any, at: At) -> Checked:
    """Report every unknown key and wrong form, and return the rest."""
    first = True
    while True:
        try:
            return section.model_validate(data)
        except ValidationError as error:
            data = {"": copy.deepcopy(data)}
            for problem in reversed(error.errors(include_url=False, include_input=False)):
                path = [part for part in problem["loc"] if not str(part).startswith(TAG)]
                if first:
                    place = At(at.findings, (*at.path, *path))
                    place.mistake(_message(section, problem["type"], problem["msg"], path))
                _remove(data, ["", *path], emptied=problem["type"] == "model_type")
            data, first = data.get(""), False


def _message(section: type[Section], kind: str, message: str, path: list[str | int]) -> str:
    if kind != "extra_forbidden":
        return _EXPECTED.get(kind, message.removeprefix("Value error, "))
    parts = path[:-1]
    while parts:
        annotation = section.model_fields[str(parts.pop(0))].annotation
        section = sections_in(annotation)[0]
        if parts and any(word in str(annotation)[:6] for word in ("dict", "list")):
            parts.pop(0)
    if fold(str(path[-1])) in section.keys():  # noqa: SIM118
        return "duplicate key, apart from letter case; keep one"
    return unknown("key", str(path[-1]), section.keys())


def _remove(data: Any, path: list[str | int], *, emptied: bool) -> None:
    for position, part in enumerate(path):
        if isinstance(data, dict):
            key = part if part in data else next((k for k in data if fold(k) == part), None)
        elif isinstance(part, int) and part < len(data):
            key = part
        else:
            return
        if key is None:
            return
        inner, further = data[key], path[position + 1 :]
        # The schema wraps a lone value in a list, so the path may have a step that the data lacks.
        if further and isinstance(further[0], int) and not isinstance(inner, list):
            inner = data[key] = [inner]
        if further and isinstance(inner, dict | list):
            data = inner
        elif emptied:
            data[key] = {}
            return
        else:
            del data[key]
            return
