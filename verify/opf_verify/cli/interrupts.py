"""Ctrl-C: it stops the work at once, but not the writing of what the work has found."""

import _thread
import signal
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import FrameType

# The third press ends even a write that is stuck, as on a pipe that nobody reads.
_PRESSES_SPARED = 2
_RETRY_SECONDS = 0.05


class _Interrupt(KeyboardInterrupt):
    """Once the plain class has passed through an `exec`, `python -m` dies of SIGINT at exit."""


@dataclass
class Interrupts:
    """The handler of Ctrl-C. `spared` is how many more presses are passed over."""

    seen: bool = False
    spared: int = 0

    def __call__(self, _: int, frame: FrameType | None) -> None:
        self.seen = True
        if self.spared:
            self.spared -= 1
        elif _is_importing(frame):
            # A library that is half imported cannot be imported again to write the results.
            _thread.start_new_thread(self._press_again, ())
        else:
            raise _Interrupt

    def _press_again(self) -> None:
        time.sleep(_RETRY_SECONDS)
        if signal.getsignal(signal.SIGINT) is self:
            _thread.interrupt_main()


def _is_importing(frame: FrameType | None) -> bool:
    callers = traceback.walk_stack(frame)
    return any(each.f_code.co_name == "_find_and_load" for each, _ in callers)


@contextmanager
def watching_interrupts(*, then_ignore: bool) -> Iterator[Interrupts]:
    """Record Ctrl-C, as libraries turn it into other errors. An ignored signal stays ignored."""
    interrupts = Interrupts()
    in_charge = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not in_charge or threading.current_thread() is not threading.main_thread():
        yield interrupts
        return
    signal.signal(signal.SIGINT, interrupts)
    try:
        yield interrupts
    finally:
        signal.signal(signal.SIGINT, signal.SIG_IGN if then_ignore else signal.default_int_handler)


def finish_undisturbed() -> None:
    """From here on the command only writes its results, so let it finish."""
    if isinstance(interrupts := signal.getsignal(signal.SIGINT), Interrupts):
        interrupts.spared = _PRESSES_SPARED


@contextmanager
def first_press_deferred(*, wanted: bool) -> Iterator[Interrupts]:
    """Let a step finish that the outputs cannot do without. A second press still ends it."""
    interrupts = signal.getsignal(signal.SIGINT)
    if not wanted or not isinstance(interrupts, Interrupts):
        yield Interrupts()
        return
    interrupts.spared = 1
    try:
        yield interrupts
    finally:
        interrupts.spared = 0
