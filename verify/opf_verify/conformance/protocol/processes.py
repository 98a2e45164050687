"""Another program as a child process: bounded in time and output, and ended with its children."""

import contextlib
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Sequence
from typing import IO

import psutil

from opf_verify.errors import InputError, shown

MAX_OUTPUT_BYTES = 4 * 2**20
_LOG_BYTES_KEPT = 4000
_POLL_SECONDS = 0.005
_DRAIN_SECONDS = 1.0


class Child:
    """A running command. `output` gathers its standard output, `log` the end of its errors."""

    def __init__(self, command: Sequence[str], *, with_input: bool) -> None:
        self.output, self.log = bytearray(), bytearray()
        self._news = threading.Event()
        self._stopped = False
        try:
            self._process = subprocess.Popen(
                command,
                bufsize=0,
                stdin=subprocess.PIPE if with_input else subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                start_new_session=True,
            )
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", error)
            raise InputError(
                f"the command {shown(command[0])} cannot be started ({reason}); give a program and "
                "its arguments as separate words after --, as in: -- python solver.py"
            ) from error
        self._readers = [
            _in_background(self._read, self._process.stdout, self._keep_output),
            _in_background(self._read, self._process.stderr, self._keep_log),
        ]

    @property
    def exit_code(self) -> int | None:
        return self._process.poll()

    @property
    def flooded(self) -> bool:
        return len(self.output) > MAX_OUTPUT_BYTES

    def _read(self, stream: IO[bytes], keep: Callable[[bytes], None]) -> None:
        with stream:
            while chunk := stream.read(2**16):
                keep(chunk)
                self._news.set()
        self._news.set()

    def _keep_output(self, chunk: bytes) -> None:
        if not self.flooded:
            self.output += chunk

    def _keep_log(self, chunk: bytes) -> None:
        self.log = (self.log + chunk)[-_LOG_BYTES_KEPT:]

    def send(self, data: bytes) -> None:
        """Write to its input without waiting, since it may never read."""

        def write(stream: IO[bytes]) -> None:
            with contextlib.suppress(OSError, ValueError):  # it has ended, which `wait` will see
                rest = memoryview(data)
                while rest:
                    rest = rest[stream.write(rest) :]

        _in_background(write, self._process.stdin)

    def wait(self, seconds: float, ready: Callable[[], bool] = lambda: False) -> bool:
        """Wait until it is `ready`, ends or floods its output. False if time runs out first."""
        deadline = time.monotonic() + seconds
        while not (ready() or self.flooded or self.exit_code is not None):
            if time.monotonic() > deadline:
                return False
            self._news.wait(_POLL_SECONDS)
            self._news.clear()
        return True

    def end_input(self) -> None:
        if self._process.stdin is not None:
            with contextlib.suppress(OSError):
                self._process.stdin.close()

    def stop(self) -> None:
        """Kill it and all that it started, and gather what they had written."""
        if self._stopped:
            return
        _kill_family(self._process.pid)
        self._stopped = True
        self._process.kill()
        self._process.wait()
        self.end_input()
        for reader in self._readers:
            reader.join(_DRAIN_SECONDS)


def _in_background(work: Callable[..., None], *arguments: object) -> threading.Thread:
    thread = threading.Thread(target=work, args=arguments, daemon=True)
    thread.start()
    return thread


def _kill_family(leader: int) -> None:
    """Kill the leader's session and every descendant of it.

    Wrappers such as `timeout` move their command out of the process group, and an orphan is known
    only by its session.
    """
    family: set[psutil.Process] = set()
    for pid in psutil.pids():
        with contextlib.suppress(OSError, psutil.Error):
            if pid == leader or (sys.platform != "win32" and os.getsid(pid) == leader):
                member = psutil.Process(pid)
                family |= {member, *member.children(recursive=True)}
    if sys.platform != "win32":  # one signal, which no new child can outrun
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(leader, signal.SIGKILL)
    for member in family:
        with contextlib.suppress(psutil.Error):
            member.kill()
