"""The executor interface, and the ordering and look-ahead that all executors share."""

import pickle
import traceback
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from itertools import islice
from typing import Any, NamedTuple, Self, TypeVar

from opf_verify.errors import catching_panics

Item = TypeVar("Item")
Value = TypeVar("Value")

# How far an ordered map runs ahead of an item that is slow.
_LOOK_AHEAD_PER_SLOT = 8


class WorkerLostError(RuntimeError):
    """Work could not be finished, because its workers kept dying or the cluster went away."""


class Outcome(NamedTuple):
    """How one call ended. It is `lost` if it took down every worker that tried it."""

    value: Any = None
    error: BaseException | None = None
    lost: bool = False


def call(function: Callable[[Any], Any], item: Any) -> Outcome:
    """Run on a worker: the value, or the exception in a form that survives the trip back."""
    try:
        with catching_panics():
            return Outcome(function(item))
    except Exception as error:
        trace = "In the worker:\n" + traceback.format_exc()
        try:
            portable: Exception = pickle.loads(pickle.dumps(error))
        except Exception:
            portable = RuntimeError(repr(error))
        portable.add_note(trace)
        return Outcome(error=portable)


class Job(ABC):
    """The calls of one `map` that are under way, at most `slots` at a time."""

    slots: int

    @abstractmethod
    def start(self, index: int, item: Any) -> None: ...

    @abstractmethod
    def wait(self) -> tuple[int, Outcome]:
        """Block until a call has ended."""

    @abstractmethod
    def close(self) -> None:
        """Give up the calls that have not ended."""


class Executor:
    """Runs calls in this process. Its subclasses give the same values from other processes."""

    workers = 1

    def map(
        self,
        function: Callable[[Item], Value],
        items: Iterable[Item],
        *,
        ordered: bool = True,
        if_lost: Callable[[Item], Value] | None = None,
    ) -> Generator[Value]:
        """`function` of each item, lazily: `items` may be endless, and the reader may stop early.

        The function, the items and the values must pickle; the function is sent to each worker
        once. An exception is raised where its value would have come. With `ordered` off, values
        come as they finish. A call whose worker dies is run again, so it must be safe to repeat;
        one that keeps killing workers yields `if_lost(item)`, or raises WorkerLostError.
        """
        job = self._job(function)
        if job is None:
            yield from map(function, items)
            return
        with closing(job):
            for item, outcome in _outcomes(job, items, ordered):
                if outcome.error is not None:
                    raise outcome.error
                if not outcome.lost:
                    yield outcome.value
                elif if_lost is not None:
                    yield if_lost(item)
                else:
                    raise WorkerLostError(
                        "one task ended every worker that tried it; they may be short of memory"
                    )

    def _job(self, function: Callable[[Any], Any]) -> Job | None:
        return None

    def close(self) -> None:
        """End the local workers, or leave the cluster."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _outcomes(job: Job, items: Iterable[Any], ordered: bool) -> Generator[tuple[Any, Outcome]]:
    waiting = enumerate(items)
    started: dict[int, Any] = {}  # in order, and not yet handed over
    ended: dict[int, Outcome] = {}
    while True:
        free = job.slots - (len(started) - len(ended))
        room = job.slots * _LOOK_AHEAD_PER_SLOT - len(started)
        for index, item in islice(waiting, max(min(free, room), 0)):
            started[index] = item
            job.start(index, item)
        if not started:
            return
        due = next(iter(started if ordered else ended), None)
        if due is not None and due in ended:
            yield started.pop(due), ended.pop(due)
        else:
            index, ended[index] = job.wait()
