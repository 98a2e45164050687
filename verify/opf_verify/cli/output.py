"""What the commands print, and the codes they exit with."""

import re
import shutil
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from enum import IntEnum
from typing import Any

from opf_verify.verdict import Verdict


class ExitCode(IntEnum):
    OK = 0
    REFUTED = 1
    BAD_INPUT = 2
    UNDECIDED = 3
    DEFECT = 4


EXIT_CODE_OF = {
    Verdict.HOLDS: ExitCode.OK,
    Verdict.REFUTED: ExitCode.REFUTED,
    Verdict.UNDECIDED: ExitCode.UNDECIDED,
}

_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_PROGRESS_INTERVAL_SECONDS = 0.1


def _printable(text: str) -> str:
    return _CONTROL.sub(lambda found: repr(found[0])[1:-1], text)


def say(text: str = "") -> None:
    """Print to standard output, with control characters shown instead of obeyed."""
    print(_printable(text))


def warn(text: str) -> None:
    print(_printable(f"opfcert: {text}"), file=sys.stderr)


def print_json(document: Mapping[str, Any]) -> None:
    from opf_verify.formats.json_text import format_json

    sys.stdout.write(format_json(document))


@contextmanager
def progress_line() -> Iterator[Callable[[str], None]]:
    """A callback that keeps one line of progress on a terminal, and is silent elsewhere."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    due = 0.0

    def draw(text: str) -> None:
        width = shutil.get_terminal_size().columns - 1
        print(f"\r{_printable(text)[:width]:<{width}}\r", end="", file=sys.stderr, flush=True)

    def show(text: str) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + _PROGRESS_INTERVAL_SECONDS
            draw(text)

    try:
        yield show
    finally:
        draw("")
