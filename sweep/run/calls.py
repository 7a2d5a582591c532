"""Plain function calls on a cluster, for questions that solve some points and need no store."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import TYPE_CHECKING, Any

from solvers.numerics.compiled import on_compiling
from sweep.bad_input import BadInputError
from sweep.run.clusters.choice import ClusterChoice
from sweep.run.clusters.local import available_cores
from sweep.run.events import COMPILING, Listener, ignore

if TYPE_CHECKING:
    from distributed import Client

# Calls a function with each of the items, and returns its results in their order.
Caller = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]


@contextlib.contextmanager
def caller(where: "ClusterChoice | Client | None", listener: Listener = ignore) -> Iterator[Caller]:
    """On this machine the calls run on threads, since the kernels release the GIL."""
    where = where or ClusterChoice()
    with contextlib.ExitStack() as stack:
        if isinstance(where, ClusterChoice) and where.is_local:
            pool = ThreadPoolExecutor(where.workers or available_cores())
            stack.callback(pool.shutdown, wait=False, cancel_futures=True)
            stack.enter_context(on_compiling(lambda: listener(COMPILING)))
            yield lambda function, items: list(pool.map(function, items))
            return
        from sweep.run.executors.on_dask import require_same_version

        client = stack.enter_context(where.connect()) if isinstance(where, ClusterChoice) else where
        require_same_version(client)

        def call(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
            try:
                return list(client.gather(client.map(function, list(items), pure=False, retries=2)))
            except (OSError, CancelledError) as error:
                raise BadInputError(f"the cluster was lost ({error}); try again") from None

        yield call
