"""DataFrames in a study, read just as the same tables in files are."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sweep.study.text.files import Attachments, Files

_DEPTH = 3


@dataclass(frozen=True)
class _WithFrames:
    frames: Attachments
    files: Files

    def _source(self, name: str) -> Files:
        return self.frames if name in self.frames.contents else self.files

    def read(self, name: str, limit: int) -> bytes:
        return self._source(name).read(name, limit)

    def beside(self, name: str) -> Files:
        return self.files.beside(name)

    def shown(self, name: str) -> str:
        return self._source(name).shown(name)


def frames_as_files(data: Mapping[str, Any], files: Files) -> tuple[Mapping[str, Any], Files]:
    """The study with each DataFrame replaced by a name, and the files that then hold them."""
    contents: dict[str, bytes] = {}

    def replaced(value: Any, key: str, depth: int) -> Any:
        if hasattr(value, "to_csv") and hasattr(value, "columns"):
            name = f"DataFrame {len(contents) + 1}"
            # Row numbers are no names.
            named = value.index.dtype.kind != "i" or value.index.name is not None
            contents[name] = value.to_csv(index=named).encode()
            return name if key == "table" else {"table": name, "decimal": "."}
        if isinstance(value, Mapping) and depth < _DEPTH:
            return {name: replaced(item, str(name), depth + 1) for name, item in value.items()}
        return value

    return replaced(data, "", 0), _WithFrames(Attachments(contents), files)
