"""What the driver needs of whatever runs its tasks, and the executor that needs no cluster."""

import queue
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Protocol

from sweep.run.events import COMPILING, Listener
from sweep.run.solving import on_compiling
from sweep.run.worker import run_task
from sweep.store.chunks import Receipt

Task = tuple[int, ...]


class RunStoppedError(Exception):
    """The run cannot go on, through no fault of a block. What is finished stays finished."""


@dataclass(frozen=True)
class Outcome:
    task: Task
    receipts: list[Receipt]
    error: BaseException | None = None


class Executor(Protocol):
    @property
    def slots(self) -> int:
        """How many tasks can run at once, at the moment."""

    def submit(self, task: Task) -> None: ...

    def collect(self, timeout: float) -> list[Outcome]:
        """The tasks that have ended, waiting that long at most for the first."""


def available_cores() -> int:
    """Within the process's affinity and its container's quota."""
    from dask.system import cpu_count

    return int(cpu_count())


def drain(ended: "queue.SimpleQueue[Outcome]", timeout: float) -> list[Outcome]:
    outcomes: list[Outcome] = []
    try:
        while True:
            outcomes.append(ended.get(timeout=0 if outcomes else timeout))
    except queue.Empty:
        return outcomes


class _Threads:
    """The kernels release the GIL. Daemon threads let Ctrl-C end the process mid-block."""

    def __init__(self, job: bytes, slots: int) -> None:
        self.job, self.slots, self.closed = job, slots, False
        self.waiting: queue.SimpleQueue[Task | None] = queue.SimpleQueue()
        self.ended: queue.SimpleQueue[Outcome] = queue.SimpleQueue()
        for _ in range(slots):
            threading.Thread(target=self._work, daemon=True).start()

    def _work(self) -> None:
        while (task := self.waiting.get()) and not self.closed:
            try:
                self.ended.put(Outcome(task, run_task(self.job, task)))
            except Exception as error:
                self.ended.put(Outcome(task, [], error))

    def submit(self, task: Task) -> None:
        self.waiting.put(task)

    def collect(self, timeout: float) -> list[Outcome]:
        return drain(self.ended, timeout)


@contextmanager
def in_process(job: bytes, threads: int, listener: Listener) -> Iterator[Executor]:
    executor = _Threads(job, threads)
    try:
        with on_compiling(lambda: listener(COMPILING)):
            yield executor
    finally:
        executor.closed = True
        for _ in range(threads):
            executor.waiting.put(None)
