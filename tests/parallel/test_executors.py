import itertools
import multiprocessing
import os
import socket
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest

from opf_verify.errors import InputError, SolverCrashError
from opf_verify.parallel import WorkerLostError, cluster, open_executor
from tests.parallel import tasks

in_workers = pytest.mark.parametrize("executor", ["processes", "dask"], indirect=True)


@pytest.fixture(scope="module", params=["serial", "processes", "dask"])
def executor(request):
    if request.param == "dask":
        with tasks.local_cluster() as local, open_executor(1, local.scheduler_address) as opened:
            yield opened
    else:
        with open_executor(1 if request.param == "serial" else 2) as opened:
            yield opened


def test_every_executor_keeps_the_contract(executor):
    assert list(executor.map(tasks.square, range(50))) == [n * n for n in range(50)]
    assert list(executor.map(tasks.square, [])) == []
    # Dask would run the first of these, were it passed as it is.
    odd_items = [(abs, -1), [(1, 2), ()], None, "key", {"a": [1]}]
    assert list(executor.map(tasks.same, odd_items)) == odd_items

    endless = itertools.count()
    assert list(itertools.islice(executor.map(tasks.square, endless), 4)) == [0, 1, 4, 9]
    assert next(endless) < 50

    values = executor.map(tasks.refuse_three, range(9))
    assert list(itertools.islice(values, 3)) == [0, 1, 2]
    with pytest.raises(InputError, match="user '3': is three"):
        next(values)

    # Each worker keeps one copy of the function, and with it whatever that has cached.
    assert max(executor.map(tasks.CountsCalls(), range(20))) >= 10


@in_workers
def test_a_slow_item_holds_back_no_unordered_value_and_a_killed_worker_loses_none(
    executor, tmp_path
):
    values = executor.map(partial(tasks.zero_waits_for, tmp_path / "go"), range(6), ordered=False)
    first = next(values)
    (tmp_path / "go").touch()
    assert first != 0
    assert sorted([first, *values]) == list(range(6))

    deadly = partial(tasks.die_once_at_five, tmp_path / "died")
    assert list(executor.map(deadly, range(30))) == [n * n for n in range(30)]
    assert (tmp_path / "died").exists()


def test_an_item_that_always_kills_its_worker_is_reported_and_spares_the_others():
    with open_executor(2) as pool:
        values = pool.map(tasks.die_at_five, range(8), if_lost=lambda item: -item)
        assert list(values) == [0, 1, 2, 3, 4, -5, 6, 7]
        with pytest.raises(WorkerLostError, match="ended every worker"):
            list(pool.map(tasks.die_at_five, [5]))


@in_workers
def test_a_panic_is_an_error_and_not_a_death(executor):
    with pytest.raises(SolverCrashError, match="index out of bounds"):
        list(executor.map(tasks.panic, [1]))


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no limit on open files")
def test_jobs_past_the_limit_on_open_files_run_on_fewer_workers():
    script = (
        "import resource; resource.setrlimit(resource.RLIMIT_NOFILE, (40, 40)); "
        "from opf_verify.parallel import open_executor; pool = open_executor(100); "
        "print(pool.workers, sum(pool.map(abs, range(100))))"
    )
    workers, total = map(int, subprocess.check_output([sys.executable, "-c", script]).split())
    assert (2 <= workers <= 5, total) == (True, 4950)


def test_windows_gets_at_most_61_workers(monkeypatch):
    from opf_verify.parallel.processes import ProcessExecutor

    monkeypatch.setattr(sys, "platform", "win32")
    assert ProcessExecutor(200).workers == 61


def test_a_worker_without_opfcert_is_named_and_left_running():
    from distributed import Client

    with tasks.local_cluster(workers=1) as local, Client(local) as client:
        before = client.run(os.getpid)
        with open_executor(1, local.scheduler_address) as opened_earlier:
            client.run(tasks.hide_opfcert)
            with pytest.raises(InputError, match="a Dask worker lacks 'opf_verify"):
                list(opened_earlier.map(abs, [1]))
        with pytest.raises(
            InputError, match=f"missing on 1 of 1 Dask worker.*{next(iter(before))}"
        ):
            open_executor(1, local.scheduler_address)
        assert client.run(os.getpid) == before


def test_a_value_that_will_not_pickle_is_an_error_and_not_a_death():
    with open_executor(2) as pool, pytest.raises(TypeError, match="pickle"):
        list(pool.map(tasks.unpicklable, [1]))


def test_closing_ends_idle_and_busy_workers(tmp_path):
    before = set(multiprocessing.active_children())
    with open_executor(2) as pool:
        workers = set(pool.map(tasks.process_id, range(2)))
        unfinished = pool.map(partial(tasks.zero_waits_for, tmp_path / "never"), [1, 0])
        assert next(unfinished) == 1
    assert len(workers - {os.getpid()}) == 2
    assert set(multiprocessing.active_children()) <= before


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere a worker waits for the GIL")
def test_workers_die_with_a_killed_parent(tmp_path):
    script = (
        "import sys; from opf_verify.parallel import open_executor; from tests.parallel import "
        "tasks; list(open_executor(2).map(tasks.hold_the_interpreter, [sys.argv[1]] * 2))"
    )
    parent = subprocess.Popen(
        [sys.executable, "-c", script, tmp_path], cwd=Path(__file__).parents[2]
    )
    try:
        tasks.wait_until(lambda: len(os.listdir(tmp_path)) == 2)
    finally:
        parent.kill()
        parent.wait()
    tasks.wait_until(
        lambda: not any(tasks.is_running(int(pid)) for pid in os.listdir(tmp_path)), 30
    )


def test_a_cluster_without_workers_or_scheduler_is_given_up(monkeypatch):
    monkeypatch.setattr(cluster, "NO_WORKER_SECONDS", 0.1)
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 3.0)
    with tasks.local_cluster(workers=0) as local, open_executor(1, local.scheduler_address) as pool:
        with pytest.raises(WorkerLostError, match="no worker"):
            list(pool.map(tasks.square, [1]))
        local.close()
        with pytest.raises(WorkerLostError):
            list(pool.map(tasks.square, [1]))


def test_a_scheduler_that_does_not_answer_is_bad_input(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="no Dask scheduler answers"):
            open_executor(scheduler=f"tcp://127.0.0.1:{silent.getsockname()[1]}")


@pytest.mark.parametrize(
    ("jobs", "scheduler", "message"),
    [(0, None, "1 to"), (10**6, None, "1 to"), (2, "x", "not both"), (1, "", "no host")],
)
def test_bad_choices_are_refused(jobs, scheduler, message):
    with pytest.raises(InputError, match=message):
        open_executor(jobs, scheduler)
