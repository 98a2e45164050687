"""A Dask cluster that someone else runs. Its scheduler runs a dead worker's calls again."""

import pickle
import pkgutil
import queue
import secrets
import time
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any

from opf_verify.errors import InputError, listed, require, shown
from opf_verify.parallel.base import Executor, Job, Outcome, WorkerLostError, call
from opf_verify.text import counted

CONNECT_SECONDS = 10.0
# How long a cluster may be without any worker, as while it restarts one, before we give up.
NO_WORKER_SECONDS = 120.0

_POLL_SECONDS = 1.0
_FETCH_SECONDS = 30.0
_FUNCTIONS_KEPT = 4
_NO_SCHEDULER = "the connection to the Dask scheduler was lost"
_INSTALL = "install this version of opfcert on every worker"

# On a worker. Were the function a dependency of its calls, Dask would crowd them onto one worker.
_functions: dict[str, Callable[[Any], Any]] = {}


def _run(token: str, function: bytes | None, item: bytes) -> bytes | None:
    """A pickled Outcome, or None to ask for the function. Dask would take tuples for tasks."""
    known = _functions.get(token)
    if known is None:
        if function is None:
            return None
        known = _functions[token] = pickle.loads(function)
        for old in list(_functions)[:-_FUNCTIONS_KEPT]:
            _functions.pop(old, None)
    return pickle.dumps(call(known, pickle.loads(item)))


class _Call:
    """Unpickling this calls `_run`.

    Dask shuts down a worker that cannot unpickle a task. So the task is `pickle.loads`, which every
    worker has, and on one without opfcert it merely raises an ImportError.
    """

    def __init__(self, *arguments: str | bytes | None) -> None:
        self._arguments = arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return _run, self._arguments


class ClusterExecutor(Executor):
    def __init__(self, address: str) -> None:
        distributed = require("distributed", extra="dask")
        remedy = "give the address that `dask scheduler` prints, such as tcp://127.0.0.1:8786"
        if not address.rpartition("://")[2].rpartition(":")[0].strip():
            # Without an address, Dask would start a cluster of its own.
            raise InputError(f"{shown(address)} has no host and port; {remedy}", field="scheduler")
        try:
            self._client = distributed.Client(
                address, timeout=CONNECT_SECONDS, set_as_default=False
            )
        except (OSError, ValueError, RuntimeError) as error:
            problem = f"no Dask scheduler answers at {shown(address)}"
            raise InputError(f"{problem}; {remedy}", field="scheduler") from error
        try:
            self.workers = max(_threads(self._client), 1)
            _check_workers(self._client)
        except BaseException:
            self.close()
            raise

    def _job(self, function: Callable[[Any], Any]) -> Job:
        return _ClusterJob(self._client, function)

    def close(self) -> None:
        self._client.close()


def _check_workers(client: Any) -> None:
    """Refuse a cluster whose workers cannot import opfcert. Only the standard library is sent."""
    try:
        answers = client.run(pkgutil.resolve_name, f"{__name__}:__name__", on_error="return")
    except OSError as error:
        raise WorkerLostError(_NO_SCHEDULER) from error
    lacking = sorted(worker for worker, found in answers.items() if isinstance(found, ImportError))
    if lacking:
        where = f"{len(lacking)} of {counted(len(answers), 'Dask worker')} ({listed(lacking)})"
        raise InputError(f"opfcert is missing on {where}; {_INSTALL}", field="scheduler")


def _threads(client: Any) -> int:
    try:
        if client.status == "running":
            return int(sum(client.nthreads().values()))
    except OSError:
        pass
    raise WorkerLostError(_NO_SCHEDULER)


class _ClusterJob(Job):
    def __init__(self, client: Any, function: Callable[[Any], Any]) -> None:
        self._client = client
        self._running: dict[Any, tuple[int, bytes]] = {}
        self._ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._counted = self._staffed = time.monotonic()
        self._count_workers()
        self._token, self._function = secrets.token_hex(), pickle.dumps(function)

    def _count_workers(self) -> None:
        threads, self._counted = _threads(self._client), time.monotonic()
        self.slots = max(threads, 1)  # no more, so that no call waits behind a slow one
        if threads:
            self._staffed = self._counted
        elif self._counted - self._staffed > NO_WORKER_SECONDS:
            raise WorkerLostError(
                f"the Dask cluster has had no worker for {NO_WORKER_SECONDS:g} s; start one"
            )

    def start(self, index: int, item: Any) -> None:
        self._submit(index, pickle.dumps(item), with_function=index < self.slots)

    def _submit(self, index: int, item: bytes, *, with_function: bool) -> None:
        if self._client.status != "running":
            raise WorkerLostError(_NO_SCHEDULER)
        function = self._function if with_function else None
        task = pickle.dumps(_Call(self._token, function, item))
        future = self._client.submit(pickle.loads, task, pure=False)
        self._running[future] = index, item
        future.add_done_callback(self._ended.put)

    def wait(self) -> tuple[int, Outcome]:
        while True:
            if time.monotonic() - self._counted > _POLL_SECONDS:
                self._count_workers()
            try:
                future = self._ended.get(timeout=_POLL_SECONDS)
                answer = _answer(future)
            except queue.Empty:
                continue
            except TimeoutError:  # the value died with its worker, and is being made again
                self._ended.put(future)
                continue
            index, item = self._running.pop(future)
            if answer is not None:
                return index, pickle.loads(answer)
            self._submit(index, item, with_function=True)

    def close(self) -> None:
        if self._running and self._client.status == "running":
            with suppress(OSError):
                self._client.cancel(list(self._running))


def _answer(future: Any) -> Any:
    from distributed import KilledWorker

    try:
        return future.result(timeout=_FETCH_SECONDS)
    except TimeoutError:
        raise
    except KilledWorker:
        return pickle.dumps(Outcome(lost=True))
    except (CancelledError, OSError) as error:
        raise WorkerLostError("the Dask cluster dropped the work") from error
    except ImportError as error:
        problem = f"a Dask worker lacks {error.name!r}; {_INSTALL}"
        raise InputError(problem, field="scheduler") from error
