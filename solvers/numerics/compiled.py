"""The decorator for compiled kernels, with a disk cache that is safe to share and never stale."""

import contextlib
import functools
import hashlib
import inspect
import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.extending import is_jitted

Function = TypeVar("Function", bound=Callable[..., Any])

logger = logging.getLogger(__name__)
_thread = threading.local()

# Kernels may inline these without naming a kernel of theirs.
_ALWAYS_USED = ("numerics/compiled.py", "numerics/lanes.py", "contract/measures.py")


def kernel(function: Function) -> Function:
    """Compile on first call. The kernel releases the GIL, and divides by zero as NumPy does."""
    return _compile(function, "never")


def inline_kernel(function: Function) -> Function:
    """A small kernel that is copied into its callers, for use in inner loops."""
    return _compile(function, "always")


def bare_kernel(function: Function) -> Function:
    """A kernel for other kernels only. It makes no arrays, and so counts no references to them.

    Counting is atomic, and for a tuple of arrays it costs more than a small kernel's own work.
    """
    return _compile(function, "never", _nrt=False, no_cpython_wrapper=True)


def bare_step(function: Function) -> Function:
    """A small `bare_kernel`, which the code generator copies into its callers."""
    return _compile(function, "never", _nrt=False, no_cpython_wrapper=True, forceinline=True)


def _compile(function: Function, inline: str, **flags: bool) -> Function:
    # A kernel would otherwise take this from whichever caller first compiled it.
    flags = {"_nrt": True, "forceinline": False, "no_cfunc_wrapper": True} | flags
    dispatcher = numba.njit(function, nogil=True, error_model="numpy", inline=inline, **flags)
    # With no writable cache folder, every process compiles for itself.
    with contextlib.suppress(RuntimeError):
        dispatcher._cache = _SharedCache(function)
    prepare = dispatcher._compile_for_args

    def timed(*arguments: Any) -> Any:
        started = time.perf_counter()
        try:
            return prepare(*arguments)
        finally:
            _thread.preparing = preparing_seconds() + time.perf_counter() - started

    dispatcher._compile_for_args = timed
    return cast(Function, dispatcher)


def preparing_seconds() -> float:
    """How long this thread has spent compiling kernels and loading them: no part of any cost."""
    return float(getattr(_thread, "preparing", 0.0))


@contextlib.contextmanager
def on_compiling(callback: Callable[[], object]) -> Iterator[None]:
    """Call back whenever a kernel is not in the cache."""

    class Handler(logging.Handler):
        def emit(self, _record: logging.LogRecord) -> None:
            callback()

    handler = Handler()
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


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
    files.update(Path(__file__).parents[1] / name for name in _ALWAYS_USED)
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(files))).hexdigest()


class _SharedCache(FunctionCache):  # type: ignore[misc]
    """numba's cache misses edits to a callee's file, and does not lock its index."""

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return super()._index_key(signature, codegen), _source_digest(self._py_func.__module__)

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        compiled = super().load_overload(signature, target_context)
        if compiled is None:
            logger.info("compiling %s", self._py_func.__name__)
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        from filelock import FileLock

        # A full or read-only disk costs the next run a compilation, and no more.
        with contextlib.suppress(OSError), FileLock(Path(self.cache_path, "kernels.lock")):
            super().save_overload(signature, compiled)
