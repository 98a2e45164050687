"""Every way in which a command can end, as a message, an exit code and one JSON document."""

import errno
import json
import traceback
from collections.abc import Callable
from typing import Any

from opf_verify.cli.interrupts import finish_undisturbed, watching_interrupts
from opf_verify.cli.output import ExitCode, open_streams, say, to_stderr, warn
from opf_verify.errors import InputError, SolverCrashError, catching_panics
from opf_verify.parallel import WorkerLostError

_EXHAUSTED = ("ENOSPC", "EDQUOT", "EFBIG", "EMFILE", "ENFILE", "ENOMEM", "EAGAIN")


class UsageError(InputError):
    """A command line that cannot be parsed. `usage` is the whole text to show."""

    def __init__(self, problem: str, usage: str) -> None:
        super().__init__(problem)
        self.usage = usage


def exit_code_of(command: Callable[[], int], *, wants_json: bool, then_exit: bool) -> int:
    """Run a command. Python's own exit code for an exception is 1, which would read as refuted."""
    with watching_interrupts(then_ignore=then_exit) as interrupts:
        stdout = open_streams()
        try:
            with catching_panics():
                code = command()
            finish_undisturbed()
        except (Exception, KeyboardInterrupt) as error:
            finish_undisturbed()
            # Ctrl-C inside compiled code may arrive as any other error.
            stopped = interrupts.seen and not isinstance(error, InputError)
            code, details = _explain(KeyboardInterrupt() if stopped else error)
            if wants_json and not stdout.has_document:
                undecided = {"verdict": "undecided"} if code == ExitCode.UNDECIDED else {}
                # Not `print_json`: what went wrong may be the import of a library that it needs.
                say(json.dumps({"error": details, **undecided}, indent=2, default=str))
        if stdout.failure is None:
            return code
        warn(f"error: standard output cannot be written ({stdout.failure})")
        return ExitCode.BAD_INPUT


def _explain(error: BaseException) -> tuple[int, dict[str, Any]]:
    """Say on standard error what happened; return the exit code and the same for JSON."""
    if isinstance(error, InputError):
        to_stderr(error.usage if isinstance(error, UsageError) else f"opfcert: error: {error}")
        where = {key: getattr(error, key) for key in ("file", "component", "ids", "field")}
        return ExitCode.BAD_INPUT, {"message": str(error), **where}
    if reason := _why_undecided(error):
        warn(f"undecided: {reason}")
        return ExitCode.UNDECIDED, {"message": reason}
    to_stderr("".join(traceback.format_exception(error)).rstrip())
    message = "this is a defect in opfcert, not a verdict on your case; please report it"
    warn(message)
    return ExitCode.DEFECT, {"message": f"{error!r}: {message}"}


def _why_undecided(error: BaseException) -> str | None:
    if isinstance(error, KeyboardInterrupt):
        return "interrupted"
    if isinstance(error, MemoryError):
        return "there is not enough memory"
    if isinstance(error, WorkerLostError | SolverCrashError):
        return str(error)
    if isinstance(error, OSError) and errno.errorcode.get(error.errno or 0) in _EXHAUSTED:
        return f"the system has run out of a resource ({error.strerror})"
    return None
