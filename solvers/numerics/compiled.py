"""The decorators for compiled kernels."""

import contextlib
import logging
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import numba
from numba.extending import is_jitted

from solvers.numerics.kernel_cache import KernelCache, logger

Function = TypeVar("Function", bound=Callable[..., Any])

_thread = threading.local()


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
    if not is_jitted(dispatcher):
        return function  # NUMBA_DISABLE_JIT is set, for debugging.
    # With no writable cache folder, every process compiles for itself.
    with contextlib.suppress(RuntimeError):
        dispatcher._cache = KernelCache(function)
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
