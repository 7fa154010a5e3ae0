"""Workers on a Dask cluster. They run the same pure functions as threads do."""

import logging
import pickle
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from intercensal.common.problems import RefusalError
from intercensal.kernels.workers import IN_TURN, Threads, Workers, in_order, without_numpy_warnings
from intercensal.warehouse.fingerprints import python_fingerprint

_PATIENCE_SECONDS = 30
# More pieces are sent ahead than to threads, because they take longer to arrive.
_FURTHER_AHEAD = 2

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


@contextmanager
def on_cluster(address: str) -> Iterator[Workers]:
    """The workers of the Dask scheduler at this address. Raises RefusalError if it cannot be reached."""
    try:
        from distributed import Client
    except ModuleNotFoundError:
        raise _unavailable("a scheduler is set, but Dask is not installed. Install the extra: [cluster]") from None
    try:
        client = Client(address, timeout=_PATIENCE_SECONDS / 3, set_as_default=False)
    except (OSError, ValueError):
        raise _unavailable(f"no Dask scheduler answers at {address}. Start it, or build without one.") from None
    with _without_client_log(), client:
        yield _Cluster(client)


@contextmanager
def _without_client_log() -> Iterator[None]:
    """Dask logs a traceback for each attempt to reconnect, where the study's own message says enough."""
    logger = logging.getLogger("distributed.client")
    was_disabled, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = was_disabled


class _Cluster:
    """Sends pieces of work to a Dask cluster, and turns each way in which that can fail into a refusal."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._has_no_workers = False

    def map(
        self, work: Callable[[_Item], _Result], items: Iterable[_Item], bytes_needed: float, ahead: int = 2
    ) -> Iterator[_Result]:
        """The result of `work` on each item, in order.

        Dask manages its workers' memory, so `bytes_needed` is not used.
        """
        # A task, not scattered data: each worker fetches it once, and the scheduler can remake it if they die.
        shared = self._submit(_unpack, pickle.dumps(work), python_fingerprint())
        ahead *= _FURTHER_AHEAD * max(1, self._threads())

        def start(item: _Item) -> Callable[[], _Result]:
            return partial(self._wait, self._submit(_run, shared, pickle.dumps(item)))

        return in_order(start, items, ahead)

    def shared_among(self, pieces: int, bytes_needed: float) -> Workers:
        """A piece that is already on a worker does its own work in turn."""
        return IN_TURN

    def __reduce__(self) -> tuple[Any, ...]:
        """A client cannot be pickled. Work that holds this cluster gets a single thread once it is on a worker."""
        return Threads, ()

    def _submit(self, *task: object) -> Any:
        with self._while_connected(), warnings.catch_warnings(action="ignore"):
            return self._client.submit(*task, pure=False)

    def _threads(self) -> int:
        with self._while_connected():
            return sum(self._client.nthreads().values())

    @contextmanager
    def _while_connected(self) -> Iterator[None]:
        """Turns a lost scheduler into a refusal. Dask reports that by many kinds of error."""
        from distributed.comm import CommClosedError

        try:
            yield
        except Exception as error:
            if self._client.status == "running" and not isinstance(error, CancelledError | CommClosedError):
                raise
            raise _unavailable("the Dask scheduler was lost during the build. Start it, and build again.") from None

    def _wait(self, future: Any) -> Any:
        """The future's result. It gives up on a cluster that has no workers, where Dask would wait for ever."""
        from distributed import KilledWorker

        last_seen = time.monotonic()
        while not self._has_no_workers:
            try:
                with self._while_connected():
                    return pickle.loads(future.result(timeout=2))
            except TimeoutError:
                last_seen = time.monotonic() if self._threads() else last_seen
                self._has_no_workers = time.monotonic() - last_seen > _PATIENCE_SECONDS
            except KilledWorker:
                raise _unavailable("each Dask worker that took this study died. Give them more memory.") from None
            except (ImportError, OSError) as error:
                raise _unavailable(f"the Dask cluster cannot run fits: {error}") from None
        raise _unavailable(f"the Dask cluster has had no worker for {_PATIENCE_SECONDS} seconds.")


def _unavailable(text: str) -> RefusalError:
    return RefusalError("cluster_unavailable", text)


def _unpack(work: bytes, fingerprint: str) -> Callable[[Any], Any]:
    """On a worker, unpickle the work, provided that the worker runs the same code as the build."""
    if fingerprint != python_fingerprint():
        raise ImportError("a worker has another version of intercensal. Install the same one everywhere.")
    return pickle.loads(work)


def _run(work: Callable[[Any], Any], item: bytes) -> bytes:
    """On a worker, do the work on one pickled item, and pickle the result."""
    with threadpool_limits(1):
        return pickle.dumps(without_numpy_warnings(work, pickle.loads(item)))
