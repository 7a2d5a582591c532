"""Runs the queue's sweeps on one shared cluster.

Two run at a time: the oldest, so that none starves, and the shortest of the rest, so that a small
sweep never waits for a large one. A sweep that gives way resumes later and loses nothing.
"""

import contextlib
import logging
import shutil
import threading
import time
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

from sweep.bad_input import BadInputError
from sweep.report.writer import write_report
from sweep.run.clusters.choice import ClusterChoice
from sweep.run.events import Notice, Progress
from sweep.run.into_store import run_study
from sweep.service.queue import Queue, State, Sweep
from sweep.store.claim import retire
from sweep.store.location import Folder
from sweep.study.loader import load_mapping
from sweep.study.text.files import Attachments

if TYPE_CHECKING:
    from distributed import Client

logger = logging.getLogger(__name__)

_RECORD_SECONDS = 5
_RECONNECT_SECONDS = 5
# A running sweep gives way only to one this much shorter, and not when it is nearly done.
_SHORTER, _WORTH_PAUSING = 0.5, 10.0


@dataclass
class _Run:
    stop: threading.Event = field(default_factory=threading.Event)
    ended: threading.Event = field(default_factory=threading.Event)
    progress: Progress | None = None
    recorded: float = 0.0


class Dispatcher:
    def __init__(self, data: Path, queue: Queue, cluster: ClusterChoice) -> None:
        self.data, self.queue, self.cluster = data, queue, cluster
        self.runs: dict[str, _Run] = {}
        self.changed, self.closing = threading.Event(), threading.Event()
        # Held while a sweep is started or deleted, so that the two never cross.
        self.lock = threading.Lock()
        self.connection = contextlib.ExitStack()
        self.client: Client | None = None
        self.thread = threading.Thread(target=self._loop, daemon=True)

    def folder(self, identifier: str) -> Path:
        return self.data / "sweeps" / identifier

    def store(self, identifier: str) -> Folder:
        return Folder(self.folder(identifier) / "store.zarr")

    def start(self) -> None:
        """Raises BadInputError if the cluster is out of reach."""
        known = self.queue.all()
        for sweep in known:
            self.queue.move(sweep.id, ["running"], "queued")
        # A kill in the middle of a deletion leaves a folder that no sweep owns.
        for marker in self.data.glob("sweeps/*/deleted"):
            self.queue.remove(marker.parent.name)
            shutil.rmtree(marker.parent)
        shutil.rmtree(self.data / "exports", ignore_errors=True)
        self.client = self.connection.enter_context(self.cluster.connect())
        self.thread.start()

    def close(self) -> None:
        self.closing.set()
        self.changed.set()
        if self.thread.is_alive():
            self.thread.join()
        for run in list(self.runs.values()):
            run.stop.set()
            run.ended.wait(10)
        self.connection.close()

    def live(self, sweep: Sweep) -> Sweep:
        """With the progress of the moment."""
        run = self.runs.get(sweep.id)
        if not run or not run.progress or sweep.state != "running":
            return sweep
        return replace(
            sweep, progress=run.progress.fraction, seconds_left=run.progress.seconds_left
        )

    def delete(self, identifier: str) -> None:
        with self.lock:
            self.queue.move(identifier, ["queued", "running"], "cancelled")
            run = self.runs.get(identifier)
        if run:
            run.stop.set()
            run.ended.wait()
        folder = self.folder(identifier)
        with self.lock:
            folder.mkdir(parents=True, exist_ok=True)
            (folder / "deleted").touch()
            self.queue.remove(identifier)
        retire(self.store(identifier))
        shutil.rmtree(folder, ignore_errors=True)

    def _loop(self) -> None:
        while not self.closing.is_set():
            self.changed.clear()
            try:
                self._reconnect()
                with self.lock:
                    self._dispatch()
            except Exception as error:
                logger.warning("cannot run sweeps, and will try again: %s", error)
                self.closing.wait(_RECONNECT_SECONDS)
            self.changed.wait(1)

    def _reconnect(self) -> None:
        if self.client is None or self.client.status != "running":
            self.client = None
            self.connection.close()
            self.client = self.connection.enter_context(self.cluster.connect())

    def _dispatch(self) -> None:
        active = [self.live(sweep) for sweep in self.queue.all(active_only=True)]

        def urgency(sweep: Sweep) -> float:
            left = sweep.core_seconds * (1 - sweep.progress)
            return left if sweep.state == "queued" else _SHORTER * left * (left > _WORTH_PAUSING)

        wanted = {sweep.id for sweep in active[:1] + sorted(active[1:], key=urgency)[:1]}
        for identifier, run in list(self.runs.items()):
            if identifier not in wanted:
                run.stop.set()
        for identifier in wanted - self.runs.keys():
            if self.queue.move(identifier, ["queued", "running"], "running"):
                run = self.runs[identifier] = _Run()
                threading.Thread(target=self._run, args=(identifier, run), daemon=True).start()

    def _run(self, identifier: str, run: _Run) -> None:
        try:
            try:
                state, error = self._sweep(identifier, run)
            except Exception as cause:
                if not isinstance(cause, BadInputError):
                    logger.exception("the sweep %s failed", identifier)
                state, error = "failed", str(cause) or repr(cause)
            self.queue.move(identifier, ["running"], state, error)
        finally:
            del self.runs[identifier]
            run.ended.set()
            self.changed.set()

    def _sweep(self, identifier: str, run: _Run) -> tuple[State, str | None]:
        def listen(event: Notice | Progress) -> None:
            if isinstance(event, Progress):
                run.progress = event
                if time.monotonic() - run.recorded > _RECORD_SECONDS:
                    run.recorded = time.monotonic()
                    self.queue.record(identifier, event.fraction, None)

        client, store = self.client, self.store(identifier)
        if client is None:
            return "queued", None
        study = load_mapping(self.queue.document(identifier), Attachments({}))
        (self.folder(identifier) / "report.html").unlink(missing_ok=True)
        try:
            result = run_study(study, store, client, listener=listen, stop=run.stop)
        except Exception:
            if client.status != "running":
                return "queued", None
            raise
        statuses = result.tally.statuses
        fraction = (run.progress.fraction if run.progress else 0.0) if statuses["pending"] else 1.0
        self.queue.record(identifier, fraction, statuses)
        if statuses["pending"]:
            # The cluster's loss is not the sweep's failure: it goes on once the cluster is back.
            waits = not result.stopped_by or client.status != "running"
            return ("queued", None) if waits else ("failed", result.stopped_by)
        write_report(store, self.folder(identifier))
        if statuses["failed"]:
            return "failed", f"{statuses['failed']:,} points failed; resuming tries them again"
        return "done", None
