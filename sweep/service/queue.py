"""The accepted sweeps, in SQLite. A change is on disk before it is answered."""

import contextlib
import itertools
import json
import sqlite3
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal

from sweep.bad_input import BadInputError
from sweep.replacing import replacing
from sweep.service.admission import Admitted
from sweep.service.quotas import Quotas, RefusalError

FORMAT_VERSION = 1

State = Literal["queued", "running", "done", "failed", "cancelled"]
ACTIVE: tuple[State, ...] = ("queued", "running")

_SCHEMA = f"""
BEGIN;
CREATE TABLE sweeps (
    position INTEGER PRIMARY KEY AUTOINCREMENT,
    id TEXT NOT NULL UNIQUE,
    name TEXT NOT NULL,
    state TEXT NOT NULL,
    submitted TEXT NOT NULL,
    points INTEGER NOT NULL,
    core_seconds REAL NOT NULL,
    progress REAL NOT NULL DEFAULT 0,
    statuses TEXT,
    error TEXT,
    idempotency_key TEXT UNIQUE,
    identity TEXT NOT NULL,
    study TEXT NOT NULL
);
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""
_SELECT = (
    "SELECT id, name, state, submitted, points, core_seconds, progress, statuses, error FROM sweeps"
)


@dataclass(frozen=True)
class Sweep:
    id: str
    name: str
    state: State
    submitted: str
    points: int
    core_seconds: float
    """Estimated, for the whole sweep."""
    progress: float
    """From 0 to 1, weighted by cost."""
    statuses: dict[str, int] | None
    """Points by status, as of the sweep's last stop."""
    error: str | None
    seconds_left: float | None = None
    """While it is running."""
    note: str | None = None
    """What it is waiting for, after a fault or for want of workers."""


def _sweep(row: Sequence[Any]) -> Sweep:
    *plain, statuses, error = row
    return Sweep(*plain, statuses and json.loads(statuses), error)  # type: ignore[call-arg]


def queue_file(data: Path, given: Path | None) -> Path:
    """Where the queue is. One in the data folder moves to `given`, and leaves a pointer."""
    own, pointer = data / "queue.sqlite", data / "queue.moved"
    given = own if given is None else given.resolve()
    if pointer.exists() and own.exists():
        raise BadInputError(
            f"{data} has two queues, as if an older release had served it: {own} and "
            f"{pointer.read_text()}. To keep the first, delete {pointer}. To keep the second, "
            "move the first away and give --queue"
        )
    if pointer.exists() and not given.exists():
        raise BadInputError(
            f"the queue of {data} was at {pointer.read_text()}; name it with --queue, or delete "
            f"{pointer} to start with an empty one"
        )
    if given != own and own.exists() and not given.exists():
        try:
            with (
                replacing(given) as partial,
                contextlib.closing(sqlite3.connect(own)) as source,
                contextlib.closing(sqlite3.connect(partial)) as target,
            ):
                source.backup(target)
        except sqlite3.Error as error:
            raise BadInputError(f"{own}: cannot move the queue: {error}") from None
    if given != own:
        with replacing(pointer) as partial:
            given.parent.mkdir(parents=True, exist_ok=True)
            Queue(given)
            partial.write_text(str(given))
            if own.exists():
                copies = (data / f"queue.sqlite.before-move{'+' * n}" for n in itertools.count())
                own.replace(next(each for each in copies if not each.exists()))
    return given


class Queue:
    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            with contextlib.closing(sqlite3.connect(path)) as database:
                version = database.execute("PRAGMA user_version").fetchone()[0]
                if version == 0:
                    database.executescript(_SCHEMA)
        except sqlite3.Error as error:
            raise BadInputError(f"{path}: cannot open the queue: {error}") from None
        if version > FORMAT_VERSION:
            raise BadInputError(f"{path} has queue format {version}; upgrade qnsweep to serve it")

    @contextlib.contextmanager
    def _transaction(self, kind: str = "IMMEDIATE") -> Iterator[sqlite3.Connection]:
        with contextlib.closing(sqlite3.connect(self.path, timeout=60)) as database, database:
            database.execute(f"BEGIN {kind}")
            yield database

    def add(self, study: Admitted, key: str | None, quotas: Quotas) -> tuple[Sweep, bool]:
        """The sweep, and whether it is new."""
        with self._transaction() as database:
            known = database.execute(
                "SELECT id, identity FROM sweeps WHERE idempotency_key = ?", [key]
            ).fetchone()
            if known and known[1] != study.identity:
                raise RefusalError(409, "this Idempotency-Key was used for a different study")
            identifier = known[0] if known else uuid.uuid4().hex[:12]
            if not known:
                self._require_room(database, quotas)
                submitted = datetime.now(UTC).isoformat(timespec="seconds")
                database.execute(
                    "INSERT INTO sweeps (id, name, state, submitted, points, core_seconds, "
                    "idempotency_key, identity, study) VALUES (?, ?, 'queued', ?, ?, ?, ?, ?, ?)",
                    [
                        identifier,
                        study.name,
                        submitted,
                        study.plan["points"],
                        study.plan["core_seconds"],
                        key,
                        study.identity,
                        json.dumps(study.document),
                    ],
                )
            return _sweep(
                database.execute(f"{_SELECT} WHERE id = ?", [identifier]).fetchone()
            ), not known

    def _require_room(self, database: sqlite3.Connection, quotas: Quotas) -> None:
        active = database.execute("SELECT count(*) FROM sweeps WHERE state IN (?, ?)", ACTIVE)
        quotas.require("max_queue", active.fetchone()[0] + 1, 429)

    def all(self, *, active_only: bool = False) -> list[Sweep]:
        """The oldest first."""
        where = "WHERE state IN ('queued', 'running')" * active_only
        with self._transaction("DEFERRED") as database:
            return list(map(_sweep, database.execute(f"{_SELECT} {where} ORDER BY position")))

    def get(self, identifier: str) -> Sweep:
        with self._transaction("DEFERRED") as database:
            row = database.execute(f"{_SELECT} WHERE id = ?", [identifier]).fetchone()
        if row is None:
            raise RefusalError(404, "there is no sweep with this id")
        return _sweep(row)

    def document(self, identifier: str) -> dict[str, Any]:
        with self._transaction() as database:
            return json.loads(
                database.execute("SELECT study FROM sweeps WHERE id = ?", [identifier]).fetchone()[
                    0
                ]
            )

    def move(
        self,
        identifier: str,
        sources: Sequence[State],
        target: State,
        error: str | None = None,
        quotas: Quotas | None = None,
    ) -> bool:
        """Change the state, if it is one of the sources; with `quotas`, if the queue has room."""
        with self._transaction() as database:
            row = database.execute("SELECT state FROM sweeps WHERE id = ?", [identifier]).fetchone()
            if row is None or row[0] not in sources:
                return False
            if quotas:
                self._require_room(database, quotas)
            database.execute(
                "UPDATE sweeps SET state = ?, error = ? WHERE id = ?", [target, error, identifier]
            )
            return True

    def record(self, identifier: str, progress: float, statuses: dict[str, int] | None) -> None:
        with self._transaction() as database:
            database.execute(
                "UPDATE sweeps SET progress = ?, statuses = ? WHERE id = ?",
                [progress, statuses and json.dumps(statuses), identifier],
            )

    def remove(self, identifier: str) -> None:
        with self._transaction() as database:
            database.execute("DELETE FROM sweeps WHERE id = ?", [identifier])
