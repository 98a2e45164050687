"""One line of progress on a terminal. In a log, a count gets a new line every half minute."""

import sys
import time
from collections.abc import Callable
from typing import Any

from opf_verify.text import printable

_REDRAW_SECONDS = 0.1
_LOG_SECONDS = 30.0
_COUNTED = "{n:,} of {total:,} {unit} |{bar}| {elapsed} so far, {remaining} left{postfix}"
_LOGGED = "{n:,} of {total:,} {unit}, {remaining} left"


class Progress:
    """Call it with a line of text, or call `count`. `seconds` is the work's time limit."""

    def __init__(self, unit: str, seconds: float | None, log: Callable[[str], None]) -> None:
        self._unit, self._seconds, self._log = unit, seconds, log
        self._started = self._logged = time.monotonic()
        self._first_done: int | None = None
        self._bar: Any = None
        if sys.stderr.isatty():
            from tqdm import tqdm

            tqdm.monitor_interval = 0  # no thread of its own
            self._bar = tqdm(
                bar_format="{elapsed} {desc}",
                unit=unit,
                leave=False,
                dynamic_ncols=True,
                mininterval=_REDRAW_SECONDS,
                miniters=0,
                smoothing=0,
            )

    def __call__(self, text: str) -> None:
        if self._bar is None:
            return
        if self._seconds is not None:
            left = max(self._seconds - (time.monotonic() - self._started), 0)
            text += f"; at most {self._bar.format_interval(left)} left"
        self._bar.desc = self._bar.postfix = printable(text)
        self._bar.update(0)

    def count(self, done: int, total: int) -> None:
        """What is done at the first call is an earlier run's, and does not count for the pace."""
        if self._first_done is None:
            self._first_done = done
        now = time.monotonic()
        if self._bar is not None:
            self._bar.bar_format, self._bar.total = _COUNTED, total
            self._bar.initial = self._first_done
            self._bar.update(done - self._bar.n)
        elif now - self._logged >= _LOG_SECONDS:
            from tqdm import tqdm

            self._logged = now
            layout: dict[str, Any] = {"bar_format": _LOGGED, "initial": self._first_done}
            self._log(
                tqdm.format_meter(done, total, now - self._started, unit=self._unit, **layout)
            )

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
