"""Local worker processes.

The standard library's pools fail every task when one worker dies, cannot stop a task that has
begun, and outlive a parent that is killed. So each worker here has a pipe of its own.
"""

import ctypes
import math
import multiprocessing
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing import resource_tracker
from multiprocessing.connection import wait
from typing import Any, NamedTuple

from opf_verify.parallel.base import Executor, Job, Outcome, call

ATTEMPTS = 3

_PR_SET_PDEATHSIG = 1
# Windows waits on at most 63 handles at once, and the standard library keeps two for itself.
_MOST_WORKERS_ON_WINDOWS = 61
# A worker's pipe, and the two by which it and this process notice each other's death.
_FILES_PER_WORKER = 3
# For starting a worker, for imports, and for the files that a command reads and writes.
_FILES_IN_RESERVE = 24


def most_workers() -> float:
    """How many workers this process has room for."""
    if sys.platform == "win32":
        return _MOST_WORKERS_ON_WINDOWS
    import resource

    import psutil

    limit = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    if limit == resource.RLIM_INFINITY:
        return math.inf
    free = limit - psutil.Process().num_fds() - _FILES_IN_RESERVE
    return max(free // _FILES_PER_WORKER, 1)


class _Worker:
    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")  # a fork would copy solvers' locks
        self.pipe, far_end = context.Pipe()
        self.process = context.Process(target=_serve, args=(far_end,), daemon=True)
        with _interrupts_blocked():
            self.process.start()
        far_end.close()
        self.function: bytes | None = None

    def send(self, function: bytes, item: bytes) -> None:
        with suppress(OSError):  # a death shows when the answer is read
            self.pipe.send((None if function is self.function else function, item))
        self.function = function

    def end(self) -> None:
        self.process.kill()
        self.process.join()
        self.pipe.close()


class _Task(NamedTuple):
    position: int
    item: bytes
    attempt: int


class ProcessExecutor(Executor):
    """Up to `workers` processes, started when first needed and kept from one map to the next."""

    def __init__(self, workers: int) -> None:
        self.workers = int(min(workers, most_workers()))
        self._idle: list[_Worker] = []
        self._every: set[_Worker] = set()

    def _job(self, function: Callable[[Any], Any]) -> Job:
        return _ProcessJob(self, pickle.dumps(function))

    def take(self) -> _Worker:
        if self._idle:
            return self._idle.pop()
        self._every.add(worker := _Worker())
        return worker

    def give_back(self, worker: _Worker) -> None:
        self._idle.append(worker)

    def retire(self, worker: _Worker) -> None:
        worker.end()
        self._every.discard(worker)

    def close(self) -> None:
        self._idle.clear()
        for worker in list(self._every):
            self.retire(worker)


class _ProcessJob(Job):
    def __init__(self, pool: ProcessExecutor, function: bytes) -> None:
        self.slots, self._pool, self._function = pool.workers, pool, function
        self._busy: dict[_Worker, _Task] = {}

    def start(self, index: int, item: Any) -> None:
        self._assign(_Task(index, pickle.dumps(item), attempt=1))

    def _assign(self, task: _Task) -> None:
        while not (worker := self._pool.take()).process.is_alive() and worker.function:
            self._pool.retire(worker)  # it died while idle, which is no fault of this task
        self._busy[worker] = task
        worker.send(self._function, task.item)

    def wait(self) -> tuple[int, Outcome]:
        while True:
            by_pipe: dict[Any, _Worker] = {worker.pipe: worker for worker in self._busy}
            worker = by_pipe[wait(list(by_pipe))[0]]
            try:
                answer = worker.pipe.recv_bytes()
            except (EOFError, OSError):
                self._pool.retire(worker)
                task = self._busy.pop(worker)
                if task.attempt == ATTEMPTS:
                    return task.position, Outcome(lost=True)
                self._assign(task._replace(attempt=task.attempt + 1))
            else:
                self._pool.give_back(worker)
                return self._busy.pop(worker).position, pickle.loads(answer)

    def close(self) -> None:
        while self._busy:
            self._pool.retire(self._busy.popitem()[0])


def _serve(pipe: Any) -> None:
    _leave_interrupts_to_parent()
    _die_with_parent()
    function: Any = None

    def answer(message: tuple[bytes | None, bytes]) -> bytes:
        nonlocal function
        if message[0] is not None:
            function = message[0]
        if isinstance(function, bytes):
            function = pickle.loads(function)
        return pickle.dumps(call(function, pickle.loads(message[1])))

    with suppress(EOFError, OSError):
        while True:
            # The outer call reports what will not pickle, which would otherwise read as a death.
            packed = call(answer, pipe.recv())
            pipe.send_bytes(packed.value or pickle.dumps(packed))


@contextmanager
def _interrupts_blocked() -> Iterator[None]:
    """A worker inherits the block, so Ctrl-C cannot end it with a traceback while it starts."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # starting this helper process would lift the block
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _leave_interrupts_to_parent() -> None:
    """Blocked as well as ignored, since solvers install handlers of their own."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform != "win32":
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})


def _die_with_parent() -> None:
    """Linux ends a worker at once. Elsewhere a thread does, when a solver next frees the GIL."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
