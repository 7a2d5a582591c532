"""Dask clients: for a local cluster on loopback, or for a scheduler that is running."""

import contextlib
import logging
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sweep.bad_input import BadInputError
from sweep.run.forking import start_template

if TYPE_CHECKING:
    from distributed import Client

_CONNECT_SECONDS = 15
# Without these, the scheduler serves HTTP on port 8787, and on every interface.
LOOPBACK_DASHBOARD = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}


@dataclass(frozen=True)
class ClusterChoice:
    """Where tasks run. By default, on this machine."""

    workers: int | None = None
    scheduler: str | None = None
    cluster_file: str | None = None
    tls_files: tuple[str, str, str] | None = None
    """The certificate authority, the client's certificate and its key."""

    @property
    def is_local(self) -> bool:
        return not (self.scheduler or self.cluster_file)

    def connect(self) -> contextlib.AbstractContextManager["Client"]:
        if self.scheduler:
            return _connected(self.scheduler, self.tls_files)
        if self.cluster_file:
            from sweep.run.batch_system import batch_cluster

            return batch_cluster(self.cluster_file)
        from sweep.run.executors import available_cores

        return _local(self.workers or available_cores())


@contextlib.contextmanager
def _local(workers: int) -> Iterator["Client"]:
    start_template()
    import dask
    from distributed import Client, LocalCluster

    settings = {
        # The driver isolates a block after its first dead worker, so it need not kill four.
        "distributed.scheduler.allowed-failures": 0,
        "distributed.worker.profile.enabled": False,
        # Receipts are all that a worker holds, so there is nothing to spill or to pause for.
        "distributed.worker.memory.target": False,
        "distributed.worker.memory.spill": False,
        "distributed.worker.memory.pause": False,
        "distributed.worker.multiprocessing-method": "forkserver",
    }
    with (
        tempfile.TemporaryDirectory(prefix="qnsweep-", ignore_cleanup_errors=True) as scratch,
        dask.config.set(settings, temporary_directory=scratch),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            memory_limit=0,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs=dict(LOOPBACK_DASHBOARD),
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@contextlib.contextmanager
def _connected(address: str, tls_files: tuple[str, str, str] | None) -> Iterator["Client"]:
    from distributed import Client
    from distributed.security import Security

    # The run says in one line that the scheduler was lost; Dask would add its tracebacks.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    security: Any = None
    if tls_files:
        for name in tls_files:
            if not Path(name).is_file():
                raise BadInputError(f"{name}: there is no such TLS file")
        if address.partition("://")[0] not in ("tls", address):
            raise BadInputError(
                f"{address}: with TLS files, the scheduler's address must be tls://"
            )
        address = "tls://" + address.removeprefix("tls://")
        authority, certificate, key = tls_files
        security = Security(
            tls_ca_file=authority,
            tls_client_cert=certificate,
            tls_client_key=key,
            require_encryption=True,
        )
    try:
        client = Client(address, security=security, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        cure = "check the address" + " and the --tls-* files" * address.startswith("tls")
        raise BadInputError(f"cannot reach the scheduler at {address} ({error}); {cure}") from None
    try:
        yield client
    finally:
        with contextlib.suppress(OSError):
            client.close(timeout=5)
