"""Ctrl-C: it stops the work at once, but not the writing of what the work has found."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass


@dataclass
class Interrupts:
    """`spared` is how many more presses of Ctrl-C are passed over."""

    seen: bool = False
    spared: int = 0

    def __call__(self, *_: object) -> None:
        self.seen = True
        if not self.spared:
            raise KeyboardInterrupt
        self.spared -= 1


# The third press ends even a write that is stuck, as on a pipe that nobody reads.
_PRESSES_SPARED = 2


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
