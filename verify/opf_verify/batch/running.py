"""Run every piece of a batch on an executor. No piece's trouble costs another its result."""

import traceback
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from opf_verify.batch.journal import Journal
from opf_verify.errors import InputError, SolverCrashError, catching_panics
from opf_verify.parallel import Executor, WorkerLostError

Record = dict[str, Any]


class Piece(NamedTuple):
    """`key` changes when its input does. `load` runs here, as workers may not see the files."""

    key: object
    load: Callable[[], Any]


class Trouble(NamedTuple):
    """Why a piece has no record. `verdict` is unreadable, undecided, or failed for a defect."""

    verdict: str
    reason: str


class Cut(NamedTuple):
    """What a piece had found when Ctrl-C ended it. It is reported, and done again on resuming."""

    record: Record


_INTERRUPTED = Trouble("undecided", "The run was interrupted.")
_LOST = Trouble("undecided", "Every worker that tried this died; they may be short of memory.")


@dataclass
class Runner:
    """After a run, `unfinished` says whether the same run again would have more to do."""

    executor: Executor
    journal: Journal
    progress: Callable[[int, int], None]
    warn: Callable[[str], None]
    unfinished: bool = False

    def run(
        self, work: Callable[[Any], Record | Cut], pieces: Sequence[Piece]
    ) -> list[Record | Trouble]:
        """The record of each piece, in order, even if the run is cut short."""
        done: dict[int, Record | Trouble] = {}
        unreached = _INTERRUPTED
        try:
            self._run(work, pieces, done)
        except KeyboardInterrupt:
            self.unfinished = True
        except WorkerLostError as error:
            self.unfinished = True
            unreached = Trouble("undecided", f"The workers were lost: {error}.")
        return [done.get(position, unreached) for position in range(len(pieces))]

    def _run(
        self,
        work: Callable[[Any], Record | Cut],
        pieces: Sequence[Piece],
        done: dict[int, Record | Trouble],
    ) -> None:
        for position, piece in enumerate(pieces):
            if (record := self.journal.get(piece.key)) is not None:
                done[position] = record
        if done:
            self.warn(f"resuming: an earlier run finished {len(done):,} of {len(pieces):,}")
        self.progress(len(done), len(pieces))
        tasks, attempt = _loaded(pieces, set(done)), partial(_attempt, work)
        for position, ended in self.executor.map(attempt, tasks, ordered=False, if_lost=_lost):
            if isinstance(ended, Cut):
                done[position] = ended.record
                raise KeyboardInterrupt
            done[position] = ended
            if isinstance(ended, Trouble):
                self.unfinished |= ended.verdict == "undecided"
            else:
                self.journal.put(pieces[position].key, ended)
            self.progress(len(done), len(pieces))


def _loaded(pieces: Sequence[Piece], finished: set[int]) -> Iterator[tuple[int, Any]]:
    for position, piece in enumerate(pieces):
        if position not in finished:
            yield position, _or_trouble(piece.load)


def _attempt(work: Callable[[Any], Record | Cut], task: tuple[int, Any]) -> tuple[int, Any]:
    position, loaded = task
    return position, loaded if isinstance(loaded, Trouble) else _or_trouble(partial(work, loaded))


def _lost(task: tuple[int, Any]) -> tuple[int, Any]:
    return task[0], _LOST


def _or_trouble(step: Callable[[], Any]) -> Any:
    try:
        with catching_panics():
            return step()
    except InputError as error:
        return Trouble("unreadable", str(error))
    except (SolverCrashError, MemoryError) as error:
        return Trouble("undecided", f"No answer: {str(error) or 'there is not enough memory'}.")
    except Exception as error:
        traceback.print_exception(error)
        return Trouble("failed", f"A defect in opfcert, not a verdict: {error!r}")
