"""The executor that `--jobs` and `--scheduler` ask for."""

from opf_verify.errors import InputError, shown
from opf_verify.parallel.base import Executor

MAX_JOBS = 512


def open_executor(
    jobs: int = 1, scheduler: str | None = None, *, isolated: bool = False
) -> Executor:
    """This process, `jobs` local ones, or the Dask cluster at `scheduler`. Use it in a `with`.

    `isolated` gives even a single job a process of its own, for tasks that may crash. Where the
    system has no room for `jobs` processes, the executor's `workers` is smaller.
    """
    if not isinstance(jobs, int) or not 1 <= jobs <= MAX_JOBS:
        raise InputError(f"is {shown(jobs)}; give 1 to {MAX_JOBS}", field="jobs")
    if scheduler is not None:
        if jobs != 1:
            raise InputError("a cluster has its own workers; give jobs or a scheduler, not both")
        from opf_verify.parallel.cluster import ClusterExecutor

        return ClusterExecutor(scheduler)
    if jobs == 1 and not isolated:
        return Executor()
    from opf_verify.parallel.processes import ProcessExecutor

    return ProcessExecutor(jobs)
