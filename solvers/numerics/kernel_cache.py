"""Compiled kernels on disk. An entry is valid or absent, whatever happens to its writer.

numba's own cache misses edits to a callee's file, and keeps an index apart from its data, which a
failed write leaves pointing at old code. Here an entry is one checksummed file, named for all the
source that went into it.
"""

import contextlib
import functools
import hashlib
import inspect
import logging
import pickle
import sys
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps
from numba.extending import is_jitted

logger = logging.getLogger(__name__)

# Kernels may inline these without naming a kernel of theirs.
_ALWAYS_USED = ("compiled.py", "lanes.py")
_CHECKSUM_BYTES = 32


@functools.cache
def _file_digest(path: Path) -> bytes:
    return hashlib.sha256(path.read_bytes()).digest()


@functools.cache
def _source_digest(module_name: str) -> str:
    """A hash of the module and of every module whose kernels it can reach."""
    modules, waiting = set(), [module_name]
    while waiting:
        name = waiting.pop()
        if name not in modules:
            modules.add(name)
            for value in list(vars(sys.modules[name]).values()):
                if is_jitted(value):
                    waiting.append(value.py_func.__module__)
                elif inspect.ismodule(value) and value.__name__.startswith("solvers."):
                    waiting.append(value.__name__)
    files = {Path(inspect.getfile(sys.modules[name])) for name in modules}
    files.update(Path(__file__).with_name(name) for name in _ALWAYS_USED)
    parts = [numba.__version__.encode(), *map(_file_digest, sorted(files))]
    return hashlib.sha256(b"".join(parts)).hexdigest()[:20]


class _Entries:
    """One kernel's files, in the place of numba's index."""

    def __init__(self, folder: Path, function: Callable[..., Any]) -> None:
        self.folder, self.module = folder, function.__module__
        source = Path(inspect.getfile(function))
        # Read now, so that an upgrade under a live process cannot sign its old code as new.
        for path in (source, *(Path(__file__).with_name(name) for name in _ALWAYS_USED)):
            _file_digest(path)
        python = sys.implementation.cache_tag
        self.stem = f"{source.stem}.{function.__name__}.{python}"

    def _path(self, key: Any) -> Path:
        variant = hashlib.sha256(repr(key).encode()).hexdigest()[:20]
        return self.folder / f"{self.stem}.{_source_digest(self.module)}.{variant}.nbc"

    def load(self, key: Any) -> Any:
        try:
            content = self._path(key).read_bytes()
        except OSError:
            return None
        checksum, pickled = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if hashlib.sha256(pickled).digest() != checksum:
            return None
        stored_key, compiled = pickle.loads(pickled)
        return compiled if stored_key == key else None

    def save(self, key: Any, compiled: Any) -> None:
        path, pickled = self._path(key), dumps((key, compiled))
        partial = path.with_suffix(f".{uuid.uuid4().hex}.partial")
        try:
            partial.write_bytes(hashlib.sha256(pickled).digest() + pickled)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
        for other in self.folder.glob(f"{self.stem}.*"):
            if _source_digest(self.module) not in other.name:
                other.unlink(missing_ok=True)


class KernelCache(FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _Entries(Path(self.cache_path), function)

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        # numba would first import all that it needs to compile, which outlasts a small run.
        rtsys.initialize(target_context)
        compiled = self._load_overload(signature, target_context)
        if compiled is None:
            logger.info("compiling %s", self._py_func.__name__)
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        # A full or read-only disk costs the next run a compilation, and no more.
        with contextlib.suppress(OSError):
            super().save_overload(signature, compiled)
