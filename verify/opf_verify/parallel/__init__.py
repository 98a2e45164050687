"""One `map`, run in this process, in local processes or on a Dask cluster."""

from opf_verify.parallel.base import Executor, WorkerLostError
from opf_verify.parallel.choice import open_executor

__all__ = ["Executor", "WorkerLostError", "open_executor"]
