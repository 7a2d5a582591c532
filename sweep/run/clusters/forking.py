"""Local workers are forked from one template process, which has imported all that they need."""

import contextlib
import multiprocessing
import os
import signal
from collections.abc import Iterator
from multiprocessing import forkserver

_ENVIRONMENT = {
    # Each worker has one core.
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    # A block's arrays are kept for the next, instead of being faulted in again.
    "MALLOC_TRIM_THRESHOLD_": str(2**28),
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
}


def start_template() -> None:
    """Returns at once. The template imports in the background."""
    added = {name: value for name, value in _ENVIRONMENT.items() if name not in os.environ}
    os.environ.update(added)
    try:
        multiprocessing.set_forkserver_preload(["sweep.run.clusters.template"])
        forkserver.ensure_running()
    finally:
        for name in added:
            del os.environ[name]


@contextlib.contextmanager
def ending_template() -> Iterator[None]:
    """For a command that may start a template, and ends soon after."""
    try:
        yield
    finally:
        # Interrupted early, it would end only after its imports, and hold our output open.
        if template := getattr(forkserver._forkserver, "_forkserver_pid", None):
            with contextlib.suppress(ProcessLookupError):
                os.kill(template, signal.SIGKILL)
