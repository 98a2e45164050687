"""Functions that workers can import, and the means to watch those workers."""

import os
import signal
import sys
import threading
import time
from contextlib import contextmanager
from pathlib import Path

from opf_verify.errors import InputError


@contextmanager
def local_cluster(workers=2):
    """One-thread worker processes. The host is explicit, so nothing but loopback is used."""
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        protocol="tcp://",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=50,
    ) as cluster:
        yield cluster


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)


def is_running(pid):
    import psutil

    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def square(number):
    return number * number


def same(item):
    return item


def process_id(_):
    return os.getpid()


def refuse_three(number):
    if number == 3:
        raise InputError("is three", component="user", ids=["3"])
    return number


class PanicException(BaseException):
    """What a panic in a Rust extension raises."""


def panic(_):
    raise PanicException("index out of bounds")


def hide_opfcert():
    sys.modules.update(dict.fromkeys(["opf_verify", "opf_verify.parallel.cluster"]))


def unpicklable(_):
    return threading.Lock()


def die_once_at_five(marker, number):
    if number == 5 and not marker.exists():
        marker.touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return number * number


def die_at_five(number):
    if number == 5:
        os.kill(os.getpid(), signal.SIGKILL)
    return number


def zero_waits_for(marker, number):
    if number == 0:
        wait_until(marker.exists)
    return number


def hold_the_interpreter(folder):
    """Never frees the GIL, like a solver at work."""
    Path(folder, str(os.getpid())).touch()
    return sum(range(10**11))


class CountsCalls:
    calls = 0

    def __call__(self, _):
        self.calls += 1
        return self.calls
