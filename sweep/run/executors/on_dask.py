"""Tasks on a Dask cluster."""

import contextlib
import importlib.metadata
import itertools
import queue
import time
import uuid
from collections.abc import Iterator
from concurrent.futures import CancelledError
from typing import Any

from distributed import Client, Future, get_worker

from solvers.numerics.compiled import on_compiling
from sweep.bad_input import BadInputError
from sweep.run import worker
from sweep.run.events import COMPILING, Listener
from sweep.run.executors.interface import Executor, Outcome, RunStoppedError, Task, drain
from sweep.store.chunks import Receipt

_TOPIC = "qnsweep-compiling"
# A larger job is sent once, as a task of its own, instead of with every task.
_LARGEST_INLINE_JOB = 50_000
# A run's first tasks go ahead of other runs' backlogs, so a small sweep is done at once.
_FAVOURED_TASKS = 16
_LOST = "the scheduler was lost"


def solve_blocks(job: bytes, task: Task) -> list[Receipt]:
    own = get_worker()
    try:
        with on_compiling(lambda: own.log_event(_TOPIC, "")):
            return worker.run_task(job, task)
    except worker.UnfitWorkerError as error:
        raise worker.UnfitWorkerError(f"the worker {own.address} {error}") from None


def require_same_version(client: Client) -> None:
    """Name every process with another version of qnsweep, or none."""
    version = importlib.metadata.version
    found = client.run(version, "qnsweep", on_error="return")
    try:
        found["the scheduler"] = client.run_on_scheduler(version, "qnsweep")
    except importlib.metadata.PackageNotFoundError as error:
        found["the scheduler"] = error
    unfit = {
        name: (
            f"has {'no qnsweep' if isinstance(own, Exception) else f'qnsweep {own}'}, but the "
            f"driver has {version('qnsweep')}"
        )
        for name, own in found.items()
        if own != version("qnsweep") and not isinstance(own, OSError)
    }
    _refuse(unfit)


def _require_fit(client: Client, job: bytes) -> None:
    """Name every worker that cannot take the job. Those that join later check themselves."""
    replies = client.run(worker.check_fitness, job, on_error="return")
    # An OSError is a worker that has just left.
    _refuse(
        {name: str(why) for name, why in replies.items() if why and not isinstance(why, OSError)}
    )


def _refuse(unfit: dict[str, str]) -> None:
    if unfit:
        lines = [
            f"{name if name.startswith('the') else f'the worker {name}'} {why}"
            for name, why in unfit.items()
        ]
        raise BadInputError("\n  ".join(["the cluster cannot run this study:", *lines[:20]]))


class _DaskExecutor:
    def __init__(self, client: Client, job: bytes) -> None:
        self.client = client
        self.job: Any = (
            job if len(job) <= _LARGEST_INLINE_JOB else client.submit(bytes, job, pure=False)
        )
        self.futures: dict[Future[Any], Task] = {}
        self.ended: queue.SimpleQueue[Outcome] = queue.SimpleQueue()
        self._slots, self._counted = 0, 0.0
        self.submitted = itertools.count()

    @property
    def slots(self) -> int:
        if time.monotonic() - self._counted > (2 if self._slots else 0.2):
            with self._connected():
                self._slots = sum(self.client.nthreads().values())
            self._counted = time.monotonic()
        return self._slots

    @contextlib.contextmanager
    def _connected(self) -> Iterator[None]:
        if self.client.status != "running":
            raise RunStoppedError(_LOST)
        try:
            yield
        except Exception as error:
            if isinstance(error, OSError | CancelledError) or self.client.status != "running":
                raise RunStoppedError(_LOST) from None
            raise

    def submit(self, task: Task) -> None:
        with self._connected():
            # A new key each time, or Dask would answer a second try with the first one's error.
            future = self.client.submit(
                solve_blocks,
                self.job,
                task,
                key=f"solve-{uuid.uuid4().hex}",
                priority=int(next(self.submitted) < _FAVOURED_TASKS),
            )
        self.futures[future] = task
        future.add_done_callback(self._ended)

    def _ended(self, future: Future[Any]) -> None:
        task = self.futures.get(future, ())
        try:
            outcome = Outcome(task, future.result())
        except CancelledError:
            outcome = Outcome(task, [], RunStoppedError(_LOST))
        except Exception as error:
            outcome = Outcome(task, [], error)
        self.futures.pop(future, None)
        self.ended.put(outcome)

    def collect(self, timeout: float) -> list[Outcome]:
        outcomes = drain(self.ended, timeout)
        with self._connected():
            return outcomes


@contextlib.contextmanager
def on_cluster(
    client: Client, job: bytes, listener: Listener, *, check: bool = True
) -> Iterator[Executor]:
    if check:
        _require_fit(client, job)
    client.subscribe_topic(_TOPIC, lambda _event: listener(COMPILING))
    executor = _DaskExecutor(client, job)
    try:
        yield executor
    finally:
        if executor.futures and client.status == "running":
            with contextlib.suppress(OSError, CancelledError):
                client.cancel(list(executor.futures))
